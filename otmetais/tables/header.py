"""Finding the header among the first rows of a file, and making a table of the rows under it."""

import re
from collections.abc import Iterable
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from .result_columns import ColumnNames, match_columns, missing_outputs_error
from .table import Table

_MOST_TITLE_ROWS = 50
_COMMENT = re.compile(r"#(\s|$|[a-zA-Z]+\s)")  # unlike a spreadsheet's #VALUE! or #N/A


class Row(NamedTuple):
    """The cells of a row that is not blank, and the number of its line in the file."""

    line: int
    cells: list[Any]


class Header(NamedTuple):
    """A row that may be the header, and how well it fits the names."""

    line: int
    labels: list[str]
    has_outputs: bool
    identifies_runs: bool  # by an id, or by all the inputs
    matches: int

    @property
    def rank(self) -> tuple[bool, int]:
        return self.has_outputs, self.matches

    def require_outputs(self, source: str, names: ColumnNames) -> None:
        """Raise unless this is a header with all the outputs."""
        if not self.labels:
            raise ValueError(f"{source} is empty")
        if not self.has_outputs:
            raise missing_outputs_error(_without_rows(source, self.labels), names)


def find_header(source: str, rows: Iterable[Row], names: ColumnNames) -> Header:
    """Return the first of the rows that fit the names best. Titles may stand above it."""
    headers = []
    for line, cells in islice(rows, _MOST_TITLE_ROWS):
        labels = [str(cell) for cell in cells]
        found = match_columns(_without_rows(source, labels), names)
        has_outputs = all(name in found for name in names.outputs)
        identifies_runs = names.id in found or all(name in found for name in names.inputs)
        headers.append(Header(line, labels, has_outputs, identifies_runs, len(found)))
    return max(headers, key=lambda header: header.rank, default=Header(0, [], False, False, -1))


def rows_under(header: Header, rows: Iterable[Row]) -> list[Row]:
    """Return the rows under the header, without comments, and without the headers of joined files."""
    kept = []
    for row in rows:
        texts = [str(cell).lstrip("\ufeff") for cell in row.cells]
        if row.line > header.line and texts != header.labels and not _COMMENT.match(texts[0]):
            kept.append(row)
    return kept


def make_table(source: str, header: Header, rows: list[Row]) -> Table:
    """Return a table as wide as the header. Short rows end in empty cells."""
    width = len(header.labels)
    cells = np.full((len(rows), width), "", object)
    for index, row in enumerate(rows):
        kept = row.cells[:width]
        cells[index, : len(kept)] = kept
    return Table(source, cells, header.labels, lines=[row.line for row in rows])


def _without_rows(source: str, labels: list[str]) -> Table:
    return Table(source, np.empty((0, len(labels))), labels)
