"""Turns the results that a user hands in into rows with an id, a point and an outcome."""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import openturns as ot

from ..bridge.arrays import Array
from ..support.errors import LostRun
from ..tables.printed_numbers import read_number
from ..tables.result_columns import ColumnNames, Columns, find_columns, rows_of_runs
from ..tables.results_file import read_results
from ..tables.table import Table
from .run_record import Outcome, RunRecord, pack

_FAILURE_MESSAGES = {
    "timeout": f"{TimeoutError.__name__}: the run was told as timed out",
    "lost": f"{LostRun.__name__}: the run was told as lost",
    "error": "the run was told as failed",
    "failed": "the run was told as failed",
}


class ResultRow(NamedTuple):
    """One run. It has an ``id``, a ``point`` or both, unless it is not back: then it has no ``outcome``."""

    where: str
    id: float | None = None
    point: Array | None = None
    outcome: Outcome | None = None


def column_names(record: RunRecord) -> ColumnNames:
    """Return the names of a record's columns. That of the id is none of the model's."""
    inputs = record.identity["inputs"] + record.identity["parameters"]
    outputs = record.identity["outputs"]
    taken = {name.casefold() for name in inputs + outputs}
    id_label = next(label for label in ("id", "job", "job id", "otmetais job") if label not in taken)
    return ColumnNames(id_label, inputs, outputs)


def read_rows(names: ColumnNames, points: Any, outputs: Any = None) -> list[ResultRow]:
    """Return the rows of the arguments of ``DeferredFunction.tell``."""
    if isinstance(points, (str, os.PathLike)):
        if outputs is not None:
            raise ValueError("a file holds its own outputs: leave outputs out")
        return _rows_of_one_table(names, read_results(points, names), is_from_pandas=False)
    if _has_no_rows(points):
        return []
    if isinstance(points, ot.Point):
        points = [list(points)]
    table = Table.of(points, "points", keep_cells=True)
    if outputs is None:
        return _rows_of_one_table(names, table, _is_from_pandas(points))
    output_table = Table.of(outputs, "outputs", keep_cells=True)
    return _rows_of_two_tables(names, table, output_table, _is_from_pandas(outputs))


def _has_no_rows(data: Any) -> bool:
    if isinstance(data, Mapping):
        return all(_has_no_rows(column) for column in data.values())
    return hasattr(data, "__len__") and len(data) == 0


def _is_from_pandas(data: Any) -> bool:
    if isinstance(data, Mapping):
        return any(_is_from_pandas(column) for column in data.values())
    return hasattr(data, "iloc")


def _rows_of_one_table(names: ColumnNames, table: Table, is_from_pandas: bool) -> list[ResultRow]:
    columns = find_columns(table, names)
    if is_from_pandas:
        _empty_nan_cells(table, [*columns.id, *columns.inputs])
    rows = []
    for row in rows_of_runs(table, columns, names):
        if is_from_pandas and any(table.texts(row, [*columns.id, *columns.inputs])):
            _refuse_nan(table, row, columns.outputs)
        elif is_from_pandas and all(_is_nan(cell) for cell in table.cells[row, columns.outputs]):
            continue  # a blank line of the file that pandas read
        outcome = _read_outcome(table, row, columns.outputs)
        rows.append(_read_row(table, row, columns, names, outcome))
    return rows


def _rows_of_two_tables(
    names: ColumnNames, points: Table, outputs: Table, is_from_pandas: bool
) -> list[ResultRow]:
    columns = find_columns(points, names, needs_outputs=False)
    count = len(names.outputs)
    if len(points.cells) == 1 and outputs.cells.shape == (count, 1) and count > 1:
        outputs = _as_one_row(outputs)
    if len(outputs.cells) != len(points.cells):
        raise ValueError(f"points has {len(points.cells)} rows but outputs has {len(outputs.cells)}")
    outputs = outputs.aligned_with(points)
    output_columns = outputs.place(
        names.outputs, outputs.match(names.outputs), outputs.data_columns([], count)
    )

    rows = []
    for row in range(len(points.cells)):
        if is_from_pandas:
            _refuse_nan(outputs, row, output_columns)
        outcome = _read_outcome(outputs, row, output_columns)
        rows.append(_read_row(points, row, columns, names, outcome))
    return rows


def _as_one_row(outputs: Table) -> Table:
    """The outputs of a single run may come as a flat sequence, or as a Series with their names."""
    labels = [key if isinstance(key, str) else "" for key in outputs.keys or [None] * len(outputs.cells)]
    return Table(outputs.argument, outputs.cells.T, labels)


def _is_nan(cell: Any) -> bool:
    return isinstance(cell, (float, np.floating)) and bool(np.isnan(cell))


def _empty_nan_cells(table: Table, columns: list[int]) -> None:
    for row in table.cells:
        for column in columns:
            if _is_nan(row[column]):
                row[column] = None


def _refuse_nan(table: Table, row: int, columns: list[int]) -> None:
    """Raise at a NaN from pandas, unless a word in the row says that the run failed."""
    has_word = any(text.casefold() in _FAILURE_MESSAGES for text in table.texts(row, columns))
    if not has_word and any(_is_nan(cell) for cell in table.cells[row, columns]):
        raise ValueError(
            f"{table.where(row)}: in pandas, NaN is ambiguous: it may be a run that failed, or an empty cell "
            "for a run that is not back. Leave out the runs that are not back with dropna(), or mark the "
            'failed ones with astype(object).fillna("nan"), or give the path of the file'
        )


def _read_row(
    table: Table, row: int, columns: Columns, names: ColumnNames, outcome: Outcome | None
) -> ResultRow:
    where = table.where(row)
    if outcome is None:
        return ResultRow(where)
    number = None
    point = None
    if any(table.texts(row, columns.id)):
        number = float(_read_numbers(table, row, columns.id)[0])
    if any(table.texts(row, columns.inputs)):
        point = _read_numbers(table, row, columns.inputs)
    if number is None and point is None:
        raise ValueError(f"{where}: it has a result, but no {names.id} and no inputs")
    return ResultRow(where, number, point, outcome)


def _read_outcome(table: Table, row: int, columns: list[int]) -> Outcome | None:
    """Return None for a run that is not back."""
    texts = [text.casefold() for text in table.texts(row, columns)]
    if not any(texts):
        return None
    for text in texts:
        if text in _FAILURE_MESSAGES:
            return Outcome(b"", _FAILURE_MESSAGES[text])
    if "nan" in texts:
        return Outcome(pack([np.nan] * len(columns)), "")
    return Outcome(pack(_read_numbers(table, row, columns, may_fail=True)), "")


def _read_numbers(table: Table, row: int, columns: list[int], may_fail: bool = False) -> Array:
    """Return the numbers in some cells. They must be finite, unless they are outputs, which ``may_fail``."""
    values = []
    for column, text in zip(columns, table.texts(row, columns)):
        value = read_number(text)
        if value is None or not (may_fail or np.isfinite(value)):
            label = table.labels[column] or column
            message = f"{table.where(row)}: column {label!r} has {text!r}, and needs a number"
            if may_fail:
                message += (
                    ', or for a failed run "nan", "error", "timeout" or "lost". If the solver could not '
                    "start, as without a licence, leave the cell empty and make the run again"
                )
            raise ValueError(message)
        values.append(value)
    return np.array(values, float)
