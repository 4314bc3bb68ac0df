"""The runs that a study has started, and whose outputs it has not used yet.

In an asynchronous study they finish in any order (clusters, "Without waiting"). In any other study, each run
has finished as soon as it has been started.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from ..bridge.arrays import Array
from .runner import Runner

_FINISHED = "back"  # the journal's stored name for the runs that had finished at each wait
_RECENT_WAITS = 8  # over which the runs that finish between two waits are averaged


@dataclass
class Group:
    """Runs that were started together, with one row for each.

    ``numbers`` count the study's runs in the order in which they were started. ``is_taken`` marks those that
    have been handed to the design, which happens only if the group ``joins_design``.
    """

    points: Array
    physical: Array
    numbers: Array
    outputs: Array
    is_finished: Array
    is_taken: Array
    joins_design: bool


class PendingRuns:
    """Starts groups of runs and waits for them.

    The journal keeps which runs had finished at each wait, so that a replay sees them in the same order.
    """

    def __init__(self, runner: Runner, dimension: int) -> None:
        self._runner = runner
        self._budget = runner.budget
        self._dimension = dimension
        self._groups: list[Group] = []
        self._all_groups: list[Group] = []
        self._started_count = 0
        self._finished_between_waits: deque[int] = deque([0], _RECENT_WAITS)
        self._queued_ahead = 0  # runs for the workers that will fall free while the study computes

    @property
    def free_workers(self) -> int:
        """The number of runs that should be started now."""
        return self._budget.block_size + self._queued_ahead - self._budget.pending

    @property
    def design_points(self) -> Array:
        """The standard points that will join the design, and have not yet."""
        points = [group.points[~group.is_taken] for group in self._groups if group.joins_design]
        return np.vstack([np.empty((0, self._dimension)), *points])

    def start(self, points: Array, physical: Array, joins_design: bool) -> Group:
        """Start runs at these points, which are given in both spaces.

        Runs beyond the budget end the study. While other runs are pending, they are left out instead.
        """
        budget = self._budget
        if not budget.is_asynchronous:
            return self.run(points, physical, joins_design)
        budget.check_clock()
        if len(points) and not budget.pending:
            budget.require_calls()
        size = self._runner.launches.start(physical)
        budget.pending += size
        outputs = np.full((size, self._runner.width), np.nan)
        return self._add_group(points[:size], physical[:size], outputs, joins_design, is_finished=False)

    def run(self, points: Array, physical: Array, joins_design: bool) -> Group:
        """Make runs at these points, and wait for them all."""
        outputs = self._runner.evaluate(physical)
        return self._add_group(points, physical, outputs, joins_design, is_finished=True)

    def wait(self, min_count: int = 1) -> None:
        """Wait until ``min_count`` more runs have finished, or all of them, and a worker is free."""
        pending = [(group, row) for group in self._groups for row in np.flatnonzero(~group.is_finished)]
        if not pending:
            return
        physical = np.array([group.physical[row] for group, row in pending])
        numbers = np.array([group.numbers[row] for group, row in pending])
        is_finished = self._wait_for_some(physical, numbers, min(min_count, len(pending)))
        self._budget.pending -= int(is_finished.sum())
        finished_outputs = self._runner.evaluate(physical[is_finished])
        for index, outputs in zip(np.flatnonzero(is_finished), finished_outputs):
            group, row = pending[index]
            group.outputs[row] = outputs
            group.is_finished[row] = True

    def add_to_design(self, group: Group) -> None:
        """Let a group join the design, although it was started for another purpose."""
        group.joins_design = True
        others = [other for other in self._groups if other is not group]
        self._groups = [*others, group]

    def take_design_runs(self) -> tuple[Array, Array]:
        """Return the standard points and the outputs of the design's runs that have finished since last."""
        points = [np.empty((0, self._dimension))]
        outputs = [np.empty((0, self._runner.width))]
        for group in self._groups:
            if group.joins_design:
                rows = group.is_finished & ~group.is_taken
                points.append(group.points[rows])
                outputs.append(group.outputs[rows])
                group.is_taken |= rows
        self._groups = [group for group in self._groups if not group.is_finished.all()]
        return np.vstack(points), np.vstack(outputs)

    def finished_runs(self) -> list[tuple[Array, Array]]:
        """Return the standard points and the outputs of the finished runs of each group so far."""
        return [(one.points[one.is_finished], one.outputs[one.is_finished]) for one in self._all_groups]

    def _add_group(
        self, points: Array, physical: Array, outputs: Array, joins_design: bool, is_finished: bool
    ) -> Group:
        size = len(points)
        numbers = self._started_count + np.arange(size)
        self._started_count += size
        group = Group(
            points, physical, numbers, outputs, np.full(size, is_finished), np.zeros(size, bool), joins_design
        )
        self._groups.append(group)
        self._all_groups.append(group)
        return group

    def _wait_for_some(self, physical: Array, numbers: Array, min_count: int) -> Array:
        """Return which of the pending runs count as finished: as the journal has it, or else as they are."""
        journal = self._runner.records.journal
        while journal.has(_FINISHED):
            stored_numbers, queued_ahead = journal.follow(_FINISHED)
            self._queued_ahead = int(queued_ahead)
            is_finished = np.isin(numbers, stored_numbers)
            if self._are_enough(is_finished, min_count):
                return is_finished
        launches = self._runner.launches
        is_finished = launches.are_finished(physical)
        self._update_queued_ahead(int(is_finished.sum()))
        while not self._are_enough(is_finished, min_count):
            launches.wait(physical)
            is_finished = launches.are_finished(physical)
        journal.follow(_FINISHED, numbers[is_finished], np.array(self._queued_ahead))
        return is_finished

    def _are_enough(self, is_finished: Array, min_count: int) -> bool:
        needed_for_a_free_worker = 1 - self.free_workers
        return bool(is_finished.sum() >= max(min_count, needed_for_a_free_worker))

    def _update_queued_ahead(self, finished_count: int) -> None:
        """Queue as many runs as usually finish between two waits. Deferred runs keep no worker waiting."""
        self._finished_between_waits.append(0 if self._runner.records.is_deferred else finished_count)
        usual = int(np.ceil(np.mean(self._finished_between_waits)))
        self._queued_ahead = min(usual, self._budget.block_size)
