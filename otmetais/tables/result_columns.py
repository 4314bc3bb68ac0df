"""Which columns of a table of results hold the id, the inputs and the outputs, and which rows are runs."""

import re
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .decimal_signs import could_be_number
from .printed_numbers import read_number
from .table import Table, has_unit

FAILURE_WORDS = ("nan", "error", "failed", "timeout", "lost")

_SUMMARY_WORD = re.compile(r"(grand )?(totals?|sum|average)\W*", re.IGNORECASE)
_ROUNDING_OF_TOTALS = 1e-3  # relative to the largest number in the column


class ColumnNames(NamedTuple):
    """The names that the header of a table of results may have."""

    id: str
    inputs: list[str]
    outputs: list[str]

    @property
    def all(self) -> list[str]:
        return [*self.inputs, *self.outputs, self.id]


@dataclass(frozen=True)
class Columns:
    """The numbers of the columns that are read. A list is empty if the table lacks that part."""

    id: list[int]
    inputs: list[int]
    outputs: list[int]

    @property
    def all(self) -> list[int]:
        return [*self.id, *self.inputs, *self.outputs]


def match_columns(table: Table, names: ColumnNames) -> dict[str, int]:
    """Return the column of each name that a label stands for."""
    return {names.all[index]: column for index, column in table.match(names.all).items()}


def find_columns(table: Table, names: ColumnNames, needs_outputs: bool = True) -> Columns:
    """Find the columns by their labels. A table without labels has the inputs, and then the outputs."""
    count = len(names.inputs)
    if needs_outputs and not any(table.labels):
        in_order = table.place([*names.inputs, *names.outputs], {}, range(len(table.labels)))
        return Columns([], in_order[:count], in_order[count:])

    found = match_columns(table, names)
    outputs = [found[name] for name in names.outputs if name in found]
    if needs_outputs and len(outputs) < len(names.outputs):
        raise missing_outputs_error(table, names)

    id_column = [found[names.id]] if names.id in found else []
    named_inputs = {index: found[name] for index, name in enumerate(names.inputs) if name in found}
    if id_column and not named_inputs:
        return Columns(id_column, [], outputs)
    candidates = table.data_columns([*id_column, *outputs], count)
    return Columns(id_column, table.place(names.inputs, named_inputs, candidates), outputs)


def missing_outputs_error(table: Table, names: ColumnNames) -> ValueError:
    """Return the error for a header that lacks an output, or has one twice."""
    found = match_columns(table, names)
    missing = [name for name in names.outputs if name not in found]
    for name in missing:
        alike = [label for label in table.labels if replace(table, labels=[label]).match([name])]
        if len(alike) > 1:
            return ValueError(
                f"{table.argument} has several columns for the output {name!r}: {table.listed(alike)}. "
                "Keep one, and remove or rename the others"
            )
    return ValueError(
        f"{table.argument} has no header with the outputs {table.listed(missing)}: its columns are "
        f"{table.listed(table.labels)}. Name the column of each output as the model does"
    )


def rows_of_runs(table: Table, columns: Columns, names: ColumnNames) -> range:
    """Return the rows without a row of units under the header, and without totals at the end."""
    start = 0
    end = len(table.cells)
    if not any(table.labels):
        return range(end)
    if end > 0 and _is_row_of_units(table, columns):
        _check_units(table, columns, names)
        start = 1
    while end > start and not any(table.texts(end - 1, columns.all)):
        end -= 1

    last = end - 1
    while end - 1 > start and _is_row_of_totals(table, end - 1, columns, is_last=end - 1 == last):
        end -= 1
    if end <= last and not any(_has_identity(table, row, columns) for row in range(start, end)):
        end = last + 1  # there is no run to sum up, so these rows are runs that lack their id
    return range(start, end)


def _is_row_of_units(table: Table, columns: Columns) -> bool:
    texts = table.texts(0, columns.all)
    if not any(texts):
        return False
    return not any(could_be_number(text) or text.casefold() in FAILURE_WORDS for text in texts)


def _check_units(table: Table, columns: Columns, names: ColumnNames) -> None:
    """Raise if the first row gives another unit than a name such as "stress [MPa]" does."""
    labels = list(table.labels)
    for column, text in zip(columns.all, table.texts(0, columns.all)):
        unit = text.strip("[](){} ")
        if unit.strip("-:=") and not has_unit(labels[column]):
            labels[column] += f" [{unit}]"
    replace(table, labels=labels).match(names.all)


def _has_identity(table: Table, row: int, columns: Columns) -> bool:
    """Whether the row has an id or, in a table without ids, all its inputs."""
    return all(could_be_number(text) for text in table.texts(row, columns.id or columns.inputs))


def _is_row_of_totals(table: Table, row: int, columns: Columns, is_last: bool) -> bool:
    """Whether the row has a word in place of its id. The very last row may also have nothing there."""
    identity = table.texts(row, columns.id or sorted(columns.inputs))[0]
    if columns.id and could_be_number(identity):
        return False
    if _SUMMARY_WORD.fullmatch(table.texts(row, [0])[0]):
        return True
    if identity[:1].isalpha() and not could_be_number(identity):
        return True
    if not is_last or (columns.id and identity):
        return False
    return not any(table.texts(row, columns.inputs)) or _sums_up(table, row, columns)


def _sums_up(table: Table, last: int, columns: Columns) -> bool:
    """Whether a row's inputs and outputs are the sums of those above it, and so are not those of a run.

    Means count too where the other rows have ids. Elsewhere, such a row may be the centre of a design.
    """
    for column in [*columns.inputs, *columns.outputs]:
        numbers = [read_number(table.texts(row, [column])[0]) for row in range(last + 1)]
        total = numbers.pop()
        above = np.array([number for number in numbers if number is not None and np.isfinite(number)])
        if total is None or len(above) < 2:
            return False
        expected = [above.sum(), above.mean()] if columns.id else [above.sum()]
        if not np.isclose(expected, total, rtol=0, atol=_ROUNDING_OF_TOTALS * np.abs(above).max()).any():
            return False
    return True
