"""Results that come from outside: which run each row is, and whether the record agrees with it."""

from typing import Any, NamedTuple

import numpy as np

from ..bridge.arrays import Array
from ..support.errors import LostRun
from ..tables.printed_numbers import read_number
from ..tables.table import Table
from .jobs import all_jobs
from .run_record import OUTPUTS, Key, Outcome, RunRecord, pack, unpack

_DIGITS = 6  # that a spreadsheet keeps
_SLACK = 10.0 ** (1 - _DIGITS)
_WORDS = {
    "timeout": f"{TimeoutError.__name__}: the run was told as timed out",
    "lost": f"{LostRun.__name__}: the run was told as lost",
    **dict.fromkeys(("error", "failed"), "the run was told as failed"),
}


class Told(NamedTuple):
    """Counts of rows."""

    new: int
    known: int
    empty: int


def id_label(record: RunRecord) -> str:
    """That of the column of the jobs' numbers, which must be none of the model's."""
    taken = {name.casefold() for names in _names(record) for name in names}
    return next(label for label in ("id", "job", "job id", "otmetais job") if label not in taken)


def tell(record: RunRecord, points: Table, outputs: Table | None = None) -> Told:
    """All the rows are stored, or none. A run that has failed may be told a success, but not the reverse."""
    with record.writing():
        record.refresh()
        finder, (id_column, inputs, table, columns) = _Finder(record), _layout(record, points, outputs)
        runs = []
        for row in range(len(points.cells)):
            if (outcome := _outcome(table, row, columns)) is not None:
                number = _numbers(points, row, id_column) if _are_filled(points, row, id_column) else None
                point = (
                    _numbers(points, row, inputs)
                    if number is None or _are_filled(points, row, inputs)
                    else None
                )
                runs.append((table.where(row), finder.find(number, point, points.where(row)), outcome))
        mended, new = {key for _, key, outcome in runs if not outcome.has_failed}, dict[Key, Outcome]()
        for where, key, outcome in runs:
            known = new.get(key) or record.outcomes.get(key)
            if outcome.has_failed and key in mended:
                continue
            if known is None or (known.has_failed and not outcome.has_failed):
                new[key] = outcome
            elif not known.has_failed and not _agree(known, outcome):
                told = "a failure" if outcome.has_failed else unpack(outcome.value).tolist()
                source = "an earlier row" if key in new else "the record"
                raise ValueError(
                    f"{where}: it has {told} for a run of which {source} has {unpack(known.value).tolist()}"
                )
        record.add_all(new, [key for key in new if key in finder.unasked])
    record.refresh()
    return Told(len(new), len(runs) - len(new), len(points.cells) - len(runs))


def _names(record: RunRecord) -> tuple[list[str], list[str]]:
    return record.identity["inputs"] + record.identity["parameters"], record.identity["outputs"]


def _layout(
    record: RunRecord, points: Table, other: Table | None
) -> tuple[list[int], list[int], Table, list[int]]:
    """The columns of the id and of the inputs, if any; and the table and the columns of the outputs."""
    inputs, outputs = _names(record)
    found, count = points.match([*inputs, *outputs, id_label(record)]), len(inputs)
    id_column = [found.pop(count + len(outputs))] if count + len(outputs) in found else []
    of_inputs = {index: column for index, column in found.items() if index < count}
    of_outputs = {index - count: column for index, column in found.items() if index >= count}
    if other is None and not any(points.labels):
        columns = points.place([*inputs, *outputs], {}, range(len(points.labels)))
        return [], columns[:count], points, columns[count:]
    if other is None and len(of_outputs) < len(outputs):
        missing = [name for index, name in enumerate(outputs) if index not in of_outputs]
        raise ValueError(f"{points.argument} has no column for the outputs {points.listed(missing)}")
    if id_column and not of_inputs:
        placed = []
    else:
        placed = points.place(
            inputs, of_inputs, points.data_columns([*id_column, *of_outputs.values()], count)
        )
    if other is None:
        return id_column, placed, points, [of_outputs[index] for index in range(len(outputs))]
    if len(points.cells) == 1 and other.cells.shape == (len(outputs), 1):
        other = Table(other.argument, other.cells.T, [""] * len(outputs))
    if len(other.cells) != len(points.cells):
        raise ValueError(f"points has {len(points.cells)} rows but outputs has {len(other.cells)}")
    other = other.beside(points)
    return (
        id_column,
        placed,
        other,
        other.place(outputs, other.match(outputs), other.data_columns([], len(outputs))),
    )


def _text(cell: Any) -> str:
    return "" if cell is None or str(cell) == "<NA>" else str(cell).strip()


def _are_filled(table: Table, row: int, columns: list[int]) -> bool:
    return any(map(_text, table.cells[row, columns]))


def _numbers(table: Table, row: int, columns: list[int], may_fail: bool = False) -> Array:
    values = [read_number(_text(cell)) for cell in table.cells[row, columns]]
    for column, value in zip(columns, values):
        if value is None or not (may_fail or np.isfinite(value)):
            advice = ', or for a failed run "nan", "error", "timeout" or "lost"' * may_fail
            raise ValueError(
                f"{table.where(row)}: column {table.labels[column] or column!r} has "
                f"{_text(table.cells[row, column])!r}, and needs a number{advice}"
            )
    return np.array(values, float)


def _outcome(table: Table, row: int, columns: list[int]) -> Outcome | None:
    """None for a run that is not back."""
    texts = [_text(cell).casefold() for cell in table.cells[row, columns]]
    if message := next((_WORDS[text] for text in texts if text in _WORDS), ""):
        return Outcome(b"", message)
    if "nan" in texts:
        return Outcome(pack([np.nan] * len(columns)), "")
    return Outcome(pack(_numbers(table, row, columns, may_fail=True)), "") if any(texts) else None


def _agree(known: Outcome, told: Outcome) -> bool:
    return not told.has_failed and np.allclose(unpack(told.value), unpack(known.value), _SLACK, 0)


class _Finder:
    """A point may have been rounded to six digits, or to as many of its input's range."""

    def __init__(self, record: RunRecord) -> None:
        jobs = all_jobs(record)
        self.unasked: set[Key] = set()
        self._by_id = {job.id: job.key for job in jobs}
        self._is_waiting = any(job.is_wanted and job.key not in record.outcomes for job in jobs)
        self._keys = dict.fromkeys(
            [*self._by_id.values(), *(key for key in record.copy() if key[0] == OUTPUTS)]
        )
        self._points = unpack(b"".join(point for _, point in self._keys)).reshape(-1, len(_names(record)[0]))
        self._ranges = np.ptp(self._points, axis=0) if self._keys else 0.0
        self._label = id_label(record)

    def find(self, number: Array | None, point: Array | None, where: str) -> Key:
        if number is not None:
            if (key := self._by_id.get(number[0])) is None:
                raise ValueError(f"{where}: no job has the {self._label} {number[0]:g}")
            if point is not None and (np.abs(point - unpack(key[1])) > self._slack(point)).any():
                raise ValueError(
                    f"{where}: job {number[0]:g} is at {unpack(key[1]).tolist()}, not at {point.tolist()}; "
                    f"keep {_DIGITS} digits of the inputs, or leave their columns out"
                )
            return key
        if point is None or not len(point):
            raise ValueError(f"{where}: it has no {self._label}")
        if (key := (OUTPUTS, pack(point + 0.0))) in self._keys:
            return key
        near = self._within(point, self._slack(point))
        with np.errstate(divide="ignore"):
            half_digit = 0.51 * _SLACK * 10 ** np.floor(np.log10(np.abs(point)))
        if len(near) > 1 and len(near := self._within(point, half_digit)) != 1:
            raise ValueError(f"{where}: its digits fit several runs; give more of them, or the {self._label}")
        if len(near):
            return OUTPUTS, pack(near[0])
        if self._is_waiting:
            raise ValueError(f"{where}: no run was asked for at {point.tolist()}, to {_DIGITS} digits")
        self.unasked.add(key)
        return key

    def _slack(self, point: Array) -> Array:
        return _SLACK * np.maximum(np.abs(point), self._ranges)

    def _within(self, point: Array, slack: Array) -> Array:
        near = self._points[np.abs(self._points[:, 0] - point[0]) <= slack[0]]
        return near[(np.abs(near - point) <= slack).all(axis=1)]
