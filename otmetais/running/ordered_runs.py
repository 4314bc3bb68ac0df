"""Random draws that count in the order in which they were drawn, whatever the order in which they finish."""

from collections import deque
from collections.abc import Hashable

import numpy as np

from ..bridge.arrays import Array
from ..inputs.space import StandardSpace
from .budget import Budget
from .pending_runs import Group, PendingRuns


class OrderedRuns:
    """The runs of one Monte Carlo sample.

    Runs in which the structure fails are often the slow ones, so counting runs as they finish would bias an
    estimate. A run is therefore handed out only once all the earlier ones have finished.
    """

    def __init__(self, pending: PendingRuns, space: StandardSpace, budget: Budget) -> None:
        self._pending = pending
        self._space = space
        self._budget = budget
        self._groups: list[Group] = []
        self._run_of: dict[Hashable, tuple[Group, int]] = {}
        self._queue: deque[tuple[Group, int]] = deque()  # the run of each draw that has not been handed out

    def __len__(self) -> int:
        """Return the number of draws that have been started, and not handed out."""
        return len(self._queue)

    def next_size(self, missing: float) -> int:
        """Return how many draws to start now, if about so many are ``missing`` from the finished ones.

        It ends the study if the budget is spent and no run is pending.
        """
        budget = self._budget
        if not budget.pending:
            budget.require_calls()
        if not budget.is_asynchronous:
            return budget.whole_blocks(1)
        size = min(self._pending.free_workers, budget.remaining)
        if self._queue:
            size = int(min(size, np.ceil(missing - len(self._queue))))
        return size

    def start(self, points: Array, names: list[Hashable]) -> int:
        """Start runs at standard points. Return how many of the first ones the budget has allowed.

        Draws that have the same name share one run.
        """
        new_rows = {name: row for row, name in enumerate(names) if name not in self._run_of}
        new_points = points[list(new_rows.values())]
        group = self._pending.start(new_points, self._space.to_physical(new_points), joins_design=False)
        self._groups.append(group)
        for name, row in zip(new_rows, range(len(group.points))):
            self._run_of[name] = group, row
        for count, name in enumerate(names):
            if name not in self._run_of:
                return count
            self._queue.append(self._run_of[name])
        return len(names)

    def next_outputs(self) -> list[Array]:
        """Wait for a run to finish, and return the outputs of the draws whose turn has come, if any."""
        self._pending.wait()
        outputs = []
        while self._queue:
            group, row = self._queue[0]
            if not group.is_finished[row]:
                break
            outputs.append(group.outputs[row])
            self._queue.popleft()
        return outputs

    def add_to_design(self) -> None:
        """Give the sample up, and let all its runs join the design."""
        for group in self._groups:
            self._pending.add_to_design(group)
