"""The files and the command of a run, with a value in the place of each ``@name@``."""

import hashlib
import os
import re
import shutil
import stat
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePath

from ..storage.pickling import Stored
from ..tables.printed_numbers import write_number
from .template_files import blocks, digest, is_record, own_logs, walk
from .text_encodings import encodings_to_search, is_text

_FORMAT = re.compile(r"(?P<side>[<>]?)[+ ]?#?0?(?P<width>\d*)(?P<kind>(?:\.\d+)?[eEfFgG]|\.\d+|d)?")
_DEFAULT_WIDTH = 20  # CalculiX and Abaqus read no more characters of a number
_KEEP_BYTES = "surrogateescape"  # bytes that an encoding does not know are written back as they were


@dataclass(frozen=True)
class Template(Stored):
    """The template of a program, as it was when the function was made.

    ``names`` are the inputs, and ``root`` is the template's folder or its single file. ``texts`` has the
    text and the encoding of each file that takes a value. ``digests`` has the SHA-256 of every file; it is
    None in a pickle from before format 4. Files and ``folders`` are named as within a run's folder.
    """

    names: list[str]
    root: str | None
    texts: dict[str, tuple[str, str]]
    digests: dict[str, str] | None = None
    folders: list[str] = field(default_factory=list)

    @classmethod
    def of(
        cls, names: list[str], source: str | os.PathLike[str] | None, outputs: Collection[str]
    ) -> "Template":
        """Read a template. Old ``outputs``, run records and this process's logs are left out."""
        if source is None:
            return cls(names, None, {}, {})
        root = Path(source).expanduser().absolute()
        if not root.exists():
            raise FileNotFoundError(f"the template {root} is not there")
        entries = list(walk(root)) if root.is_dir() else [(root.name, root)]
        logs = own_logs() if root.is_dir() else set()
        old_outputs = {os.path.normcase(name) for name in outputs}

        digests: dict[str, str] = {}
        template = cls(names, str(root), {}, digests)
        for name, path in entries:
            if path.is_dir():
                template.folders.append(name)
            elif not path.is_file() or is_record(path):
                continue
            elif text := template._text_with_placeholders(path, name):
                template.texts[name] = text
                digests[name] = _digest_of_text(*text)
            elif os.path.normcase(name) not in old_outputs and path.resolve() not in logs:
                digests[name] = digest(path)
        return template

    def with_digests(self, outputs: Collection[str]) -> "Template":
        """Return the template of an old pickle, tied to its stored texts and to the other files of today."""
        today = Template.of(self.names, self.root, outputs)
        digests = dict(today.digests or {})
        for name, text in self.texts.items():
            digests[name] = _digest_of_text(*text)
        return replace(today, texts=self.texts, digests=digests)

    def files(self) -> dict[str, Path]:
        """Return the path of each file, by its name within a run's folder."""
        if self.root is None:
            return {}
        root = Path(self.root)
        folder = root.parent if root.is_file() else root
        return {name: folder / name for name in self.digests or {}}

    def require_unchanged(self) -> None:
        """Raise ``ValueError`` if a file was edited or removed since the template was read."""
        assert self.digests is not None
        for name, path in self.files().items():
            if not path.is_file():
                change = "has been removed, or cannot be seen from this machine"
            elif digest(path) != self.digests[name]:
                change = "has changed since the function was made"
            else:
                continue
            raise ValueError(
                f"the file {name} of the template {self.root} {change}. Runs of different models must not "
                "mix: restore the file, or make the ProgramFunction again to use the template as it is now"
            )

    def used(self, text: str, where: str) -> set[str]:
        """Return the inputs that have a placeholder in a text. ``where`` names the text in an error."""
        names = set()
        for placeholder in self._pattern().finditer(text):
            name, format_ = placeholder.groups()
            if format_ and not _FORMAT.fullmatch(format_):
                raise ValueError(
                    f"{placeholder[0]} in {where} has no valid format: give a width, as in @{name}:10@, or a "
                    f"format, as in @{name}:12.5e@"
                )
            names.add(name)
        return names

    def fill(self, text: str, values: Sequence[float]) -> str:
        """Return a text with the values of the inputs in the place of their placeholders."""
        by_name = dict(zip(self.names, values))
        return self._pattern().sub(lambda found: _write(by_name[found[1]], found[2] or "", found[0]), text)

    def filled_with_zeros(self, text: str) -> str:
        """Return a text with a 0 in the place of each input's placeholder."""
        return self._pattern().sub("0", text)

    def lay_out(self, folder: Path, values: Sequence[float]) -> None:
        """Write the files of one run into an empty folder."""
        try:
            for name in self.folders:
                (folder / name).mkdir()
            for name, source in self.files().items():
                target = folder / name
                if name in self.texts:
                    text, encoding = self.texts[name]
                    target.write_bytes(self.fill(text, values).encode(encoding, _KEEP_BYTES))
                else:
                    shutil.copy2(source, target)
                target.chmod(stat.S_IMODE(source.stat().st_mode) | stat.S_IWUSR)
        finally:
            self.require_unchanged()  # afterwards, so that an edit during the copy is seen too

    def _text_with_placeholders(self, path: Path, name: str) -> tuple[str, str] | None:
        """Return a file's text and the encoding in which it names the most inputs; None if it has none."""
        start = next(blocks(path), b"")
        encodings = [encoding for encoding in encodings_to_search(start) if is_text(start, encoding)]
        if not encodings or not any(b"@" in block for block in blocks(path)):
            return None
        data = path.read_bytes()
        best = None
        most_names = 0
        for encoding in encodings:
            try:
                text = data.decode(encoding, _KEEP_BYTES)
            except UnicodeDecodeError:
                continue
            count = 0 if "\0" in text else len(self.used(text, name))
            if count > most_names:
                best = (text, encoding)
                most_names = count
        return best

    def _pattern(self) -> re.Pattern[str]:
        names = "|".join(map(re.escape, sorted(self.names, key=len, reverse=True)))
        return re.compile(rf"@({names})(?::([^@\r\n]{{1,20}}))?@")


def within_folder(name: str | os.PathLike[str]) -> str:
    """Return the name of a file of a run, written as ``Template.files`` writes it."""
    path = PurePath(name)
    if path.anchor or ".." in path.parts or not path.parts:
        raise ValueError(f"an output's file must lie in the folder of its own run, got {str(name)!r}")
    return path.as_posix()


def _digest_of_text(text: str, encoding: str) -> str:
    return hashlib.sha256(text.encode(encoding, _KEEP_BYTES)).hexdigest()


def _write(value: float, format_: str, placeholder: str) -> str:
    """Return the text of a value. One that overflows its field is refused: it would shift those after it."""
    parts = _FORMAT.fullmatch(format_)
    assert parts is not None
    width = int(parts["width"] or 0)
    if parts["kind"] == "d":
        if value != round(value):
            raise ValueError(f"{placeholder} takes a whole number, got {value!r}")
        text = format(round(value), format_)
    elif parts["kind"]:
        text = format(value, format_)
    elif parts["side"] == "<":
        text = write_number(value, width or _DEFAULT_WIDTH).ljust(width)
    else:
        text = write_number(value, width or _DEFAULT_WIDTH).rjust(width)
    if 0 < width < len(text):
        raise ValueError(f"{value!r} does not fit in {placeholder}: it takes {len(text)} characters")
    return text
