"""Digests of the files that a program reads: those of its template, and those that these name."""

import hashlib
import os
import re
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

COMMENTS = "the comments in "  # the name of a part that holds a whole file, and not only its other lines
OUTSIDE = " (outside the template)"

_CHUNK_BYTES = 2**20
_MOST_OUTSIDE_FILES = 200
_STREAMS = ("/dev/std", "/dev/fd/", "/proc/self/")  # these would lead to the logs of this process
# Comment lines of the common decks and scripts. In a fingerprint, a line that is misjudged only changes the
# number of checks.
_COMMENT = re.compile(rb"^[ \t]*(?:\*\*|\*[ \t]|[#!%$;]|//)[^\n]*\n?|^[ \t\r]*\n", re.MULTILINE)
_ABSOLUTE_PATH = re.compile(rb"""(?<![\w./])(?:/|[A-Za-z]:[\\/])[^\s"'`,;()<>|\0]{3,400}""")
# A path with spaces ends at a quotation mark, at a comma or with its line.
_PATH_WITH_SPACES = re.compile(rb"""(?<![\w./])(?:/|[A-Za-z]:[\\/])[^\r\n"'`,\0]{3,400}(?<!\s)""")
_INTERPRETER = re.compile(
    r"(?:(?:ba|da|k|z|t?c|pw|tcl|s)?sh|py|(?:python|pypy|perl|ruby|julia|lua)[\w.]*|[gm]?awk|node|java"
    r"|r|rscript|octave.*|matlab|cmd|powershell|env)(?:\.exe)?",
    re.IGNORECASE,
)


class _Contents(NamedTuple):
    whole: str
    without_comments: str
    paths: frozenset[str]  # the texts in it that look like absolute paths


def file_parts(command: Sequence[str], template: Mapping[str, Path]) -> dict[str, str]:
    """Return the digests of a template's files, of the program, and of the files that any of them names."""
    files = dict(template)
    for path in _outside_files(command, template.values()):
        name = path.name + OUTSIDE
        while name in files:
            name += OUTSIDE
        files[name] = path
    parts = {}
    for name, path in files.items():
        contents = _contents(path)
        parts[f"the file {name}"] = contents.without_comments
        parts[COMMENTS + name] = contents.whole
    return parts


def runs_script(command: Sequence[str]) -> bool:
    """Return whether a command may run a script, and not only a compiled solver on its deck."""
    program = shutil.which(command[0])
    if program is None or not os.access(program, os.R_OK):  # such as a program in the template
        return True
    with open(program, "rb") as stream:
        is_text = b"\0" not in stream.read(1024)
    return is_text or any(_INTERPRETER.fullmatch(os.path.basename(word)) for word in command)


def strip_comments(text: bytes) -> bytes:
    """Return a text without its comment lines and blank lines."""
    return _COMMENT.sub(b"", text)


def _outside_files(command: Sequence[str], template: Iterable[Path]) -> list[Path]:
    """Return the program, and the files that the command and the template name, directly or not."""
    names = [shutil.which(command[0]) or "", *command]
    for word in command:
        names += _paths_in(os.fsencode(word))
    for path in template:
        names += sorted(_contents(path).paths)
    found: list[Path] = []
    for name in names:  # the list grows in the loop
        path = Path(name)
        if path in found or not _is_readable_file(path) or len(found) == _MOST_OUTSIDE_FILES:
            continue
        found.append(path)
        names += sorted(_contents(path).paths)
        names += _named_neighbours(path)
    return found


def _is_readable_file(path: Path) -> bool:
    """Empty files are left out, and with them those of /proc, which change all the time."""
    is_file = path.is_absolute() and os.path.isfile(path) and not str(path).startswith(_STREAMS)
    return is_file and os.path.getsize(path) > 0 and os.access(path, os.R_OK)


def _named_neighbours(script: Path) -> Iterator[str]:
    """Yield the files in the folder of a script that it names, or imports without their suffix."""
    with script.open("rb") as stream:
        text = stream.read(_CHUNK_BYTES)
    if b"\0" in text:
        return
    words = {os.fsdecode(word) for word in re.findall(rb"[\w-]+(?:\.\w+)?", strip_comments(text))}
    for path in sorted(script.parent.glob("*.*")):
        if path.name in words or (path.stem in words and path.suffix == script.suffix):
            yield str(path)


def _paths_in(text: bytes) -> list[str]:
    return [os.fsdecode(path) for path in _ABSOLUTE_PATH.findall(text) + _PATH_WITH_SPACES.findall(text)]


def _contents(path: Path) -> _Contents:
    status = path.stat()
    return _read(path, status.st_size, status.st_mtime_ns, status.st_ctime_ns)


@lru_cache(maxsize=10_000)
def _read(path: Path, *status: int) -> _Contents:
    """Read a file piece by piece. ``status`` is part of the cache's key, so an edited file is read again."""
    whole = hashlib.sha256()
    without_comments = hashlib.sha256()
    paths: set[str] = set()
    with path.open("rb") as stream:
        while chunk := stream.read(_CHUNK_BYTES) + stream.readline(_CHUNK_BYTES):
            whole.update(chunk)
            if b"\0" not in chunk:
                chunk = strip_comments(chunk)
                paths.update(_paths_in(chunk))
            without_comments.update(chunk)
    return _Contents(whole.hexdigest()[:16], without_comments.hexdigest()[:16], frozenset(paths))
