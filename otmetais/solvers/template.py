"""The files and the command of a run, with a value in the place of each ``@name@``."""

import os
import re
import shutil
import stat
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePath

from ..storage.pickling import Stored
from .text_encodings import encodings_to_search

_FORMAT = re.compile(r"([<>]?)[+ ]?#?0?(\d*)((?:\.\d+)?[eEfFgG]|\.\d+|d)?")
_MOST_DIGITS = 17


@dataclass(frozen=True)
class Template(Stored):
    """``texts`` holds the files that take a value, with their encodings. The others are copied."""

    names: list[str]
    root: str | None
    texts: dict[str, tuple[str, str]]

    @classmethod
    def of(cls, names: list[str], source: str | os.PathLike[str] | None) -> "Template":
        root = None if source is None else Path(source).expanduser().absolute()
        if root is not None and not root.exists():
            raise FileNotFoundError(f"the template {root} is not there")
        template = cls(names, None if root is None else str(root), {})
        for name, path in template.files():
            data = path.read_bytes() if path.is_file() else b""
            most_names = 0
            for encoding in encodings_to_search(data):
                try:
                    text = data.decode(encoding, "surrogateescape")
                except UnicodeDecodeError:
                    continue
                if "\0" not in text and len(template.used(text, name)) > most_names:
                    most_names = len(template.used(text, name))
                    template.texts[name] = text, encoding
        return template

    def files(self) -> Iterator[tuple[str, Path]]:
        """With its folders, and by their names within a run's folder."""
        if self.root is None:
            return
        if os.path.isfile(self.root):
            yield Path(self.root).name, Path(self.root)
            return
        for parent, folders, files in os.walk(self.root, onerror=_raise, followlinks=True):
            for path in (Path(parent, name) for name in [*folders, *files]):
                yield path.relative_to(self.root).as_posix(), path

    def used(self, text: str, where: str) -> set[str]:
        """The inputs that have a place in a text."""
        places = list(self._pattern().finditer(text))
        for place in places:
            if place[2] and not _FORMAT.fullmatch(place[2]):
                raise ValueError(
                    f"{place[0]} in {where} has no valid format: give a width, as in @{place[1]}:10@, or a "
                    f"format, as in @{place[1]}:12.5e@"
                )
        return {place[1] for place in places}

    def fill(self, text: str, values: Sequence[float]) -> str:
        by_name = dict(zip(self.names, values))
        return self._pattern().sub(lambda place: _write(by_name[place[1]], place[2] or "", place[0]), text)

    def lay_out(self, folder: Path, values: Sequence[float], outputs: Collection[str]) -> None:
        """Old ``outputs`` are left out. One that takes values too is dated 1970, so that a rewrite shows."""
        for name, source in self.files():
            target = folder / name
            if source.is_dir():
                target.mkdir()
            elif name in self.texts or name not in outputs:
                if name in self.texts:
                    text, encoding = self.texts[name]
                    target.write_bytes(self.fill(text, values).encode(encoding, "surrogateescape"))
                else:
                    shutil.copy2(source, target)
                target.chmod(stat.S_IMODE(source.stat().st_mode) | stat.S_IWUSR)
                if name in outputs:
                    os.utime(target, (0, 0))

    def _pattern(self) -> re.Pattern[str]:
        names = "|".join(map(re.escape, sorted(self.names, key=len, reverse=True)))
        return re.compile(rf"@({names})(?::([^@\r\n]{{1,20}}))?@")


def within_folder(name: str | os.PathLike[str]) -> str:
    """The name of a file of a run, as ``files`` gives it."""
    path = PurePath(name)
    if path.is_absolute() or ".." in path.parts or not path.parts:
        raise ValueError(f"an output's file must lie in the folder of its own run, got {str(name)!r}")
    return path.as_posix()


def _raise(error: OSError) -> None:
    raise error


def _write(value: float, format_: str, place: str) -> str:
    """A field that overflowed would shift all those after it."""
    parts = _FORMAT.fullmatch(format_)
    assert parts is not None
    side, width, kind = parts[1] or ">", int(parts[2] or 0), parts[3]
    if kind == "d":
        if value != round(value):
            raise ValueError(f"{place} takes a whole number, got {value!r}")
        text = format(round(value), format_)
    else:
        text = format(value, format_) if kind else format(_fitted(value, width), f"{side}{width or ''}")
    if 0 < width < len(text):
        raise ValueError(f"{value!r} does not fit in {place}: it takes {len(text)} characters")
    return text


def _fitted(value: float, width: int) -> str:
    """With all its digits, or those that fit; and with a point, where Fortran would imply one."""
    text = re.sub(r"^(-?\d+)e", r"\1.0e", str(value))
    if not width or len(text) <= width:
        return text
    texts = [
        re.sub(r"e\+?(-?)0*(?=\d)", r"e\1", format(value, f"#.{digits}{kind}"))
        for digits in range(_MOST_DIGITS)
        for kind in "fe"
    ]
    fitting = (one for one in texts if len(one) <= width and (float(one) or not value))
    return min(fitting, key=lambda one: abs(float(one) - value), default=text)
