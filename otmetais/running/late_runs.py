"""Runs that a study starts and does not wait for (clusters, "Without waiting").

Unless the study is asynchronous, each is back as soon as it has been started.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from ..bridge.arrays import Array
from .runner import Runner

_TURNS = 8  # over which the runs that end while the study thinks are averaged


@dataclass
class Group:
    """Standard points that were started together. ``take`` hands out those that are ``for_design``."""

    points: Array
    physical: Array
    numbers: Array
    outputs: Array
    is_back: Array
    is_taken: Array
    for_design: bool


class LateRuns:
    """Which runs came back at each turn goes into the journal, so that a replay sees them in that order."""

    def __init__(self, runner: Runner, dimension: int) -> None:
        self._runner, self._budget, self._dimension = runner, runner.budget, dimension
        self._groups: list[Group] = []
        self._started = 0
        self._unattended: deque[int] = deque([0], _TURNS)
        self._ahead = 0  # runs that are queued for the workers that fall free during a turn

    @property
    def free(self) -> int:
        """How many runs should be started now."""
        return self._budget.block_size + self._ahead - self._budget.promised

    @property
    def expected(self) -> Array:
        """The points of the design that are still to come."""
        points = [group.points[~group.is_taken] for group in self._groups if group.for_design]
        return np.vstack([np.empty((0, self._dimension)), *points])

    def start(self, points: Array, physical: Array, for_design: bool = True) -> Group:
        """What the budget cannot pay for ends the study; while other runs are out, it is left out instead."""
        runner, budget = self._runner, self._budget
        if budget.is_asynchronous:
            budget.check_clock()
            if len(points) and not budget.promised:
                budget.require_calls()
            size = runner.launches.start(physical)
            outputs, budget.promised = np.full((size, runner.width), np.nan), budget.promised + size
        else:
            size, outputs = len(points), runner.evaluate(physical)
        numbers, self._started = self._started + np.arange(size), self._started + size
        states = np.full(size, not budget.is_asynchronous), np.zeros(size, bool)
        self._groups.append(Group(points[:size], physical[:size], numbers, outputs, *states, for_design))
        return self._groups[-1]

    def wait(self, least: int = 1) -> None:
        """Until so many more runs are back, or all; and a worker is free."""
        out = [(group, row) for group in self._groups for row in np.flatnonzero(~group.is_back)]
        if not out:
            return
        physical = np.array([group.physical[row] for group, row in out])
        numbers = np.array([group.numbers[row] for group, row in out])
        is_back = self._wait(physical, numbers, min(least, len(out)))
        self._budget.promised -= int(is_back.sum())
        for place, outputs in zip(np.flatnonzero(is_back), self._runner.evaluate(physical[is_back])):
            group, row = out[place]
            group.outputs[row], group.is_back[row] = outputs, True

    def add_to_design(self, group: Group) -> None:
        group.for_design = True
        self._groups = [*(one for one in self._groups if one is not group), group]

    def take(self) -> tuple[Array, Array]:
        """The points and outputs that have come back for the design."""
        runs = [(np.empty((0, self._dimension)), np.empty((0, self._runner.width)))]
        for group in self._groups:
            rows = group.is_back & ~group.is_taken & group.for_design
            runs.append((group.points[rows], group.outputs[rows]))
            group.is_taken |= rows
        self._groups = [group for group in self._groups if not group.is_back.all()]
        points, outputs = zip(*runs)
        return np.vstack(points), np.vstack(outputs)

    def _wait(self, physical: Array, numbers: Array, least: int) -> Array:
        launches, records = self._runner.launches, self._runner.records
        if not records.journal.has("back"):
            self._unattended.append(sum(launches.are_back(physical)) * (not records.is_deferred))
            self._ahead = min(int(np.ceil(np.mean(self._unattended))), self._budget.block_size)
            while sum(back := launches.are_back(physical)) < max(least, 1 - self.free):
                launches.wait(physical)
            records.journal.follow("back", numbers[back], np.array(self._ahead))
            return np.array(back)
        stored, ahead = records.journal.follow("back")
        is_back, self._ahead = np.isin(numbers, stored), int(ahead)
        return is_back if is_back.sum() >= max(least, 1 - self.free) else self._wait(physical, numbers, least)
