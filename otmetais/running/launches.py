"""Runs that are handed to a record's workers before the call that will ask for their outputs."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from ..bridge.arrays import Array
from . import patience
from .budget import Budget
from .caller import guarded
from .records import RecordedRun, Records


class _Launch(NamedTuple):
    """A physical point, and the runs of recorded functions that its evaluation begins with."""

    point: Array
    runs: list[RecordedRun]


class Launches:
    """Starts the runs behind physical points, and tells which have finished."""

    def __init__(self, records: Records, budget: Budget) -> None:
        self._records = records
        self._budget = budget
        self._launches: dict[bytes, _Launch] = {}

    def start(self, points: Array) -> int:
        """Start as many of these points as the budget allows. Return their number."""
        budget = self._budget
        new_runs: list[RecordedRun] = []
        count = 0
        for point in points:
            known = self._launches.get(point.tobytes())
            runs = self._records.runs_of(point) if known is None else known.runs
            runs_by_recorder = Counter(id(run.recorder) for run in runs)
            budget.runs_per_point = max([budget.runs_per_point, *runs_by_recorder.values()])
            if count >= budget.remaining:
                break
            self._launches[point.tobytes()] = _Launch(point, runs)
            count += 1
            if known is None:
                new_runs += runs
        self._records.start(new_runs)
        return count

    def are_finished(self, points: Array) -> Array:
        """Return whether each point can be evaluated without waiting for a run that was started."""
        return np.array([not self._unfinished_runs(point) for point in points], bool)

    def wait(self, points: Array) -> None:
        """Wait until a run of these points ends, or for a moment. Deferred runs end the study instead."""
        runs = [run for point in points for run in self._unfinished_runs(point)]
        recorders = {id(run.recorder): run.recorder for run in runs}
        with patience.limited_by(self._budget.check_time):
            guarded(lambda: [recorder.wait() for recorder in recorders.values()])

    def forget(self, points: Array) -> None:
        """Drop points whose outputs the study has now."""
        if self._launches:
            for point in points:
                self._launches.pop(point.tobytes(), None)

    def withdraw(self) -> list[Array]:
        """Take back the points that no worker has begun, the last one first. Return the others."""
        for name, launch in reversed(list(self._launches.items())):
            withdrawn = [run.recorder.withdraw(run.key) for run in launch.runs]
            if any(withdrawn):
                del self._launches[name]
        return [launch.point for launch in self._launches.values()]

    def _unfinished_runs(self, point: Array) -> list[RecordedRun]:
        launch = self._launches.get(point.tobytes())
        if launch is None:
            return []
        return [run for run in launch.runs if run.recorder.awaits(run.key)]
