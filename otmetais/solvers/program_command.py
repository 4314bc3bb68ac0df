"""Checking a program's command before any run."""

import codecs
import os
import re
import shutil
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from .file_parts import strip_comments
from .template import Template
from .template_files import blocks

_BATCH_SUFFIXES = (".bat", ".cmd")
_SPECIAL_IN_BATCH = re.compile(r'[&|<>^%"\r\n]')
_ANY_PLACEHOLDER = re.compile(rb"(?<![A-Za-z_])@[A-Za-z_]\w*(?::[<>+#\d.eEfFgGd]+)?@")


def checked_command(command: Any, template: Template, optional: Collection[str]) -> list[str]:
    """Return the words of a command, once its program is found and each input has a placeholder.

    The ``optional`` inputs need none. A program of the template starts with "./" in the result. One on the
    PATH keeps its bare name, because other machines may have it elsewhere.
    """
    is_one_text = isinstance(command, (str, bytes, os.PathLike))
    words = [] if is_one_text else [str(word) for word in command]
    if not words:
        raise TypeError(
            f'command must be a list of words, such as ["ccx", "plate"]: no shell splits {command!r}'
        )
    _require_placeholders(words, template, optional)
    program, path = _find_program(words[0], template)
    if os.name == "nt" and path.lower().endswith(_BATCH_SUFFIXES):
        for word in words[1:]:
            if special := _SPECIAL_IN_BATCH.search(template.filled_with_zeros(word)):
                raise ValueError(
                    f"Windows would act on the {special[0]!r} in an argument of the batch file {words[0]!r}: "
                    "write that argument into a batch file of the template instead"
                )
    return [program, *words[1:]]


def refuse_unknown_placeholders(command: list[str], template: Template) -> None:
    """Raise ``ValueError`` for a placeholder that names no input. Many programs would read it as 0."""
    for where, text in _unfilled_texts(command, template):
        if unknown := _ANY_PLACEHOLDER.search(strip_comments(text.removeprefix(codecs.BOM_UTF8))):
            raise ValueError(
                f"{where} has {unknown[0].decode()}, which is not among the inputs {template.names}. If "
                "the program needs that text as it is, pass default_checks=False"
            )


def _unfilled_texts(command: list[str], template: Template) -> Iterator[tuple[str, bytes]]:
    """Yield the parts of the command and of the text files that no input replaces, each with its place."""
    for word in command:
        yield "the command", template.filled_with_zeros(word).encode(errors="replace")
    for name, path in template.files().items():
        if name in template.texts:
            text, _ = template.texts[name]
            yield name, template.filled_with_zeros(text).encode(errors="replace")
        else:
            yield from ((name, block) for block in blocks(path) if b"@" in block and b"\0" not in block)


def _require_placeholders(words: list[str], template: Template, optional: Collection[str]) -> None:
    used = set(optional)
    for word in words:
        used |= template.used(word, "the command")
    for file, (text, _) in template.texts.items():
        used |= template.used(text, file)
    for name in template.names:
        if name not in used:
            raise ValueError(
                f"the input {name!r} appears nowhere: write @{name}@ in the command or in a text file of the "
                f"template. If only the event uses it, pass pass_through=[{name!r}]"
            )


def _find_program(word: str, template: Template) -> tuple[str, str]:
    """Return the program as a run will name it, and its path on this machine."""
    files = template.files()
    is_bare = not os.path.dirname(word)
    if is_bare and (found := shutil.which(word)):
        for name, path in files.items():
            if path.samefile(found):  # Windows also searches the current folder, which may be the template
                return f"./{name}", found
        return word, found
    for name, path in files.items():
        if Path(name) == Path(word):  # on Windows, paths compare without their case
            if not shutil.which(str(path)):
                raise PermissionError(f"the program {word!r} is not executable")
            return f"./{name}", str(path)
    if not is_bare:
        absolute = os.path.abspath(os.path.expanduser(word))
        if found := shutil.which(absolute):
            return found, found
        if os.path.isfile(absolute):
            raise PermissionError(f"the program {word!r} is not executable")
    raise FileNotFoundError(f"the program {word!r} is not found, on the PATH or in the template")
