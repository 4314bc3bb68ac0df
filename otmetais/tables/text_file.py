"""A table from a text file, as scripts, editors and spreadsheets save it."""

import codecs
import csv
import io
import os
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from .table import Table

_MARKS = {  # the longer ones first
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_SEPARATORS = ",;\t| "
_MOST_TITLE_LINES = 50
_WORKBOOKS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_GROUPED = re.compile(r"(?<=\d)[ '\xa0\u202f\u2019](?=\d{3}(\D|$))")
# By decimal sign: numbers that are written with it, the other sign parting their thousands or not.
_WRITTEN = {
    sign: re.compile(rf"[+\u2212-]?(\d*|[1-9]\d{{0,2}}(\{other}\d{{3}})+)(\{sign}\d*)?([eEdD][+-]?\d+)?")
    for sign, other in (".,", ",.")
}


def encoding_of(data: bytes) -> str | None:
    """One that gives the bytes back, byte-order mark included; None for a binary file."""
    marked = [name for mark, name in _MARKS.items() if data.startswith(mark)]
    unmarked = "utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le"
    for name in marked or ([unmarked] if 0 in data else ["utf-8", "cp1252", "latin-1"]):
        try:
            text = data.decode(name)
        except UnicodeDecodeError:
            continue
        if "\0" not in text and (marked or 0 not in data or 3 * data.count(0) > len(data)):
            return name
    return None


def read_table(path: str | os.PathLike[str], names: Sequence[str]) -> Table:
    """Its header is the first line that has all these ``names``. "-" is the standard input."""
    data = sys.stdin.buffer.read() if path == "-" else Path(path).expanduser().read_bytes()
    if (encoding := None if data.startswith(_WORKBOOKS) else encoding_of(data)) is None:
        raise ValueError(f"{path} is not a text file: save it as CSV")
    text = data.decode(encoding).removeprefix("\ufeff").rstrip("\x1a")
    for separator in _SEPARATORS:
        rows = _rows(text, separator, path)
        for _, (_, labels) in zip(range(_MOST_TITLE_LINES), rows):
            labels = labels[separator == " " and labels[0] == "#" :]
            if len(Table(str(path), np.empty((0, len(labels))), labels).match(names)) == len(names):
                return _table(str(path), labels, list(rows))
    raise ValueError(
        f"{path} has no header with the outputs {Table.listed(names)}: it begins with {text[:60]!r}"
        if text.strip()
        else f"{path} is empty"
    )


def _rows(text: str, separator: str, path: object) -> Iterator[tuple[int, list[str]]]:
    """Those that are not blank, with the numbers of their lines."""
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            if any(cells := [cell.strip() for cell in cells]):
                yield reader.line_num, cells
    except csv.Error as error:
        raise ValueError(f"{path}, line {reader.line_num}: {error}") from None


def _table(name: str, labels: list[str], rows: list[tuple[int, list[str]]]) -> Table:
    """Files that were joined repeat their header."""
    rows = [
        (line, cells)
        for line, cells in rows
        if [cell.lstrip("\ufeff") for cell in cells] != labels
        and not re.match(r"#(\s|$|[a-zA-Z]+\s)", cells[0])
    ]
    cells = np.full((len(rows), len(labels)), "", object)
    for row, (line, texts) in zip(cells, rows):
        if any(texts[len(labels) :]):
            raise ValueError(f"{name}, line {line}: it has {len(texts)} cells, and the header {len(labels)}")
        row[: len(texts)] = [_GROUPED.sub("", text) for text in texts[: len(labels)]]
    table = Table(name, cells, labels, lines=[line for line, _ in rows])
    of_file = _sure_signs(cells.ravel())
    for column in cells.T:
        signs = _sure_signs(column) or of_file or {"."}
        column[:] = [_with_point(text, signs, table.where(row)) for row, text in enumerate(column)]
    return table


def _signs(text: str) -> set[str]:
    """The decimal signs with which a text is a number."""
    return {sign for sign, pattern in _WRITTEN.items() if pattern.fullmatch(text)}


def _sure_signs(texts: Iterable[str]) -> set[str]:
    return {sign for signs in map(_signs, texts) if len(signs) == 1 for sign in signs}


def _with_point(text: str, usual: set[str], where: str) -> str:
    """1,234 and 1.234 are read as decimals if their column has that sign alone, and are refused if not."""
    signs, own = _signs(text), {*text} & {*_WRITTEN}
    if len(signs) > 1 and own and own != usual:
        raise ValueError(
            f"{where}: {text!r} may hold a decimal sign or part the thousands: write it otherwise"
        )
    if not signs or not own:
        return text
    return (
        text.replace(",", "")
        if (own if len(signs) > 1 else signs) == {"."}
        else text.replace(".", "").replace(",", ".")
    )
