"""Finds the run that a row of results belongs to, by its id or by its rounded inputs."""

import numpy as np

from ..bridge.arrays import Array
from ..tables.result_columns import ColumnNames
from .jobs import all_jobs
from .run_record import OUTPUTS, Key, RunRecord, pack, unpack

_DIGITS = 6  # that a spreadsheet keeps
ROUNDING = 10.0 ** (1 - _DIGITS)  # the relative size of the last of those digits


class RunFinder:
    """A point may have been rounded to six digits, or to as many of its input's range.

    While no run is awaited, a point that the record does not know is a new run. ``unasked`` collects those.
    """

    def __init__(self, record: RunRecord, names: ColumnNames) -> None:
        jobs = all_jobs(record)
        self.unasked: set[Key] = set()
        self._id_label = names.id
        self._by_id: dict[float, Key] = {job.id: job.key for job in jobs}
        self._is_waiting = any(job.is_wanted and job.key not in record.outcomes for job in jobs)
        finished = [key for key in record.copy() if key[0] == OUTPUTS]
        self._keys = dict.fromkeys([*self._by_id.values(), *finished])
        self._points = unpack(b"".join(point for _, point in self._keys)).reshape(-1, len(names.inputs))
        self._ranges = np.ptp(self._points, axis=0) if self._keys else 0.0

    def by_id(self, number: float, point: Array | None, where: str) -> Key:
        """Return the run of a job. If the row has a ``point`` too, it must be that job's."""
        key = self._by_id.get(number)
        if key is None:
            raise ValueError(
                f"{where}: no job has the {self._id_label} {number:.15g}. Each record has its own ids, so "
                "these may be the results of another record. Copy the ids from the command ask, with all "
                "their digits. To bring runs of the same model from elsewhere, give their inputs and no id"
            )
        if point is not None and (np.abs(point - unpack(key[1])) > self._tolerance(point)).any():
            raise ValueError(
                f"{where}: job {number:.15g} is at {unpack(key[1]).tolist()}, not at {point.tolist()}; "
                f"keep {_DIGITS} digits of the inputs, or leave their columns out"
            )
        return key

    def by_point(self, point: Array, where: str) -> Key:
        """Return the one run that these inputs fit."""
        key = (OUTPUTS, pack(point + 0.0))
        if key in self._keys:
            return key
        near = self._points_within(point, self._tolerance(point))
        if len(near) > 1:
            near = self._points_within(point, _half_of_last_digit(point))
            if len(near) != 1:
                raise ValueError(
                    f"{where}: its digits fit several runs; give more of them, or the {self._id_label}"
                )
        if len(near):
            return OUTPUTS, pack(near[0])
        if self._is_waiting:
            raise ValueError(f"{where}: no run was asked for at {point.tolist()}, to {_DIGITS} digits")
        self.unasked.add(key)
        return key

    def _tolerance(self, point: Array) -> Array:
        return ROUNDING * np.maximum(np.abs(point), self._ranges)

    def _points_within(self, point: Array, tolerance: Array) -> Array:
        near = self._points[np.abs(self._points[:, 0] - point[0]) <= tolerance[0]]  # a quick first sieve
        return near[(np.abs(near - point) <= tolerance).all(axis=1)]


def _half_of_last_digit(point: Array) -> Array:
    with np.errstate(divide="ignore"):
        return 0.51 * ROUNDING * 10 ** np.floor(np.log10(np.abs(point)))
