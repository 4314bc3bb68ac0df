"""Checks that the cells of a text file stand in the columns for which they were meant."""

import re

from .decimal_signs import could_be_number
from .header import Header, Row
from .result_columns import Columns

# Two neighbouring cells, with a space between them, that may be the halves of one number.
_SPLIT_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2} \d{3}([.,]\d*)?")
_SPLIT_DECIMALS = re.compile(r"[+-]?\d+ \d+([eE][+-]?\d+)?")


def refuse_extra_cells(source: str, rows: list[Row], header: Header) -> None:
    """Raise if a row has a filled cell beyond the header's last column."""
    width = len(header.labels)
    for line, cells in rows:
        if any(cells[width:]):
            raise ValueError(
                f"{source}, line {line}: it has {len(cells)} cells, and the header {width}. Put quotes "
                "around a cell that holds the separator, and give every column a name"
            )


def refuse_split_numbers(
    source: str, rows: list[Row], header: Header, columns: Columns, separator: str
) -> None:
    """Raise if a number such as ``1,767.9`` may have been split, and have pushed a cell into a spare column.

    Two cells such as ``1`` and ``767.9`` are trusted only if every spare column that has a number in their
    row has one in all rows, and if some row has no such pair there.
    """
    if separator not in ", ":
        return
    rows = [row for row in rows if all(could_be_number(_cell(row, column)) for column in columns.outputs)]
    last_read = max(columns.all)
    spare = range(last_read + 1, len(header.labels))
    optional = [column for column in spare if not all(could_be_number(_cell(row, column)) for row in rows)]

    for column in range(last_read + 1):
        if column in columns.id:
            continue
        suspects = [row for row in rows if _SPLIT_THOUSANDS.fullmatch(_pair(row, column))]
        is_in_every_row = len(suspects) == len(rows)
        if separator == "," and not any("." in _cell(row, column) for row in rows):
            suspects += [row for row in rows if _SPLIT_DECIMALS.fullmatch(_pair(row, column))]
        for row in suspects:
            if any(could_be_number(_cell(row, one)) for one in (spare if is_in_every_row else optional)):
                first, second = row.cells[column : column + 2]
                raise ValueError(
                    f"{source}, line {row.line}: {first + separator + second!r} may be one number or two "
                    "cells, so it is ambiguous. Write one number with a decimal point and nothing between "
                    f"its thousands. If these are two cells, write the first as {first}.0"
                )


def refuse_blank_results(
    source: str, rows: list[Row], header: Header, columns: Columns, lines: list[str]
) -> None:
    """Raise if, between spaces, a blank may have let a later column's number take the place of a result."""
    for column in columns.outputs:
        with_numbers = [row for row in rows if could_be_number(_cell(row, column))]
        misplaced = _under_next_label(with_numbers, header, column, lines)
        for row in with_numbers:
            if len(row.cells) < len(header.labels) or row in misplaced:
                raise ValueError(
                    f"{source}, line {row.line}: a cell is blank, and spaces do not show which, so "
                    f"{row.cells[column]!r} may not belong to {header.labels[column]!r}. Fill every cell, "
                    "leave out a run that is not back, or separate the cells with commas"
                )


def _under_next_label(rows: list[Row], header: Header, column: int, lines: list[str]) -> list[Row]:
    """In a file with aligned columns, return the rows that are blank under this column's label."""
    label_spans = _word_spans(lines[header.line - 1].replace("#", " ", 1))
    if len(label_spans) != len(header.labels) or column + 1 == len(label_spans):
        return []
    label_start, label_end = label_spans[column]
    next_label_start = label_spans[column + 1][0]

    misplaced = []
    is_aligned = False
    for row in rows:
        line = lines[row.line - 1]
        start, end = _word_spans(line)[column]
        if start < label_end and label_start < end <= next_label_start:
            is_aligned = True
        elif (
            end > next_label_start and not line[label_start:label_end].strip() and line[:start].endswith("  ")
        ):
            misplaced.append(row)
    return misplaced if is_aligned else []


def _word_spans(line: str) -> list[tuple[int, int]]:
    return [word.span() for word in re.finditer(r"\S+", line)]


def _cell(row: Row, column: int) -> str:
    return row.cells[column] if column < len(row.cells) else ""


def _pair(row: Row, column: int) -> str:
    return f"{_cell(row, column)} {_cell(row, column + 1)}"
