"""The scheduler: it takes requests for runs, and is all that knows how the runs are made.

Runs may be made one by one, in blocks, on asynchronous workers or by hand, or be replayed from a record. The
scheduler keeps the journal, spends the budget, starts the runs, waits for them, and passes them to the
design. The code outside this folder only says which points it wants, and why.
"""

from functools import cached_property
from typing import Protocol

import numpy as np

from ..bridge.arrays import Array
from ..events.logic import Rule
from ..inputs.space import StandardSpace
from .jacobians import Jacobians
from .ordered_runs import OrderedRuns
from .pending_runs import Group, PendingRuns
from .purposes import INITIAL_DESIGN, Purpose, Use
from .runner import Runner
from .spare_runs import draws_kind, spare_runs
from .tasks import Job, Poll, Request, Result, Runs, Task


class Design(Protocol):
    """The runs that a surrogate is fitted to."""

    points: Array

    def require_room(self, size: int) -> None:
        """End the study if the design cannot take so many more runs."""

    def expect_in_full(self, points: Array) -> None:
        """Take note of runs that have been started, and whose gradients are wanted too."""

    def absorb(self, points: Array, outputs: Array) -> None:
        """Add finished runs, and fit the surrogate again."""


class Scheduler:
    """Schedules the runs of one model in one study. All points are in the standard space."""

    design: Design  # set by the learner, in a study that has a surrogate

    def __init__(self, runner: Runner, space: StandardSpace) -> None:
        self._runner = runner
        self._budget = runner.budget
        self._journal = runner.records.journal
        self._space = space
        self._pending = PendingRuns(runner, space.dimension)
        self._direct_runs: list[tuple[Array, Array]] = []  # the points and outputs of ``evaluate``

    # Asking for runs

    def begin(self, task: Task[Result]) -> Job[Result]:
        """Run a task until it ends, or until it needs runs that have not finished."""
        return Job(task, self)

    def submit(self, request: Request) -> Poll:
        """Start the runs of a request. Return a function that gives them once they have all finished.

        If the budget cannot pay for them all, the study ends.
        """
        chosen, points = self._points_of(request)
        is_affordable = len(points) <= self._budget.remaining
        if not is_affordable:
            self.finish_pending_runs()
        group = self._start(request.purpose, points, may_go_on=is_affordable)

        def poll() -> Runs | None:
            if not group.is_finished.all():
                return None
            if group.joins_design:
                self._pass_to_design()
            return Runs(chosen, group.points, group.outputs)

        return poll

    def run(self, request: Request) -> Runs:
        """Make the runs of a request, and wait for them."""
        poll = self.submit(request)
        while (runs := poll()) is None:
            self._pending.wait()
        return runs

    def add_to_design(self, request: Request, min_count: int = 1) -> None:
        """Start runs whose outputs only the design needs, and then call ``collect``.

        Runs beyond the budget are left out while others are pending. Otherwise they end the study.
        """
        _, points = self._points_of(request)
        self._start(request.purpose, points)
        self.collect(min_count)

    def evaluate(self, points: Array) -> Array:
        """Run the model at these points, wait, and return its outputs.

        The journal does not keep the points.
        """
        outputs = self._runner.evaluate(self._space.to_physical(points))
        self._direct_runs.append((points, outputs))
        return outputs

    def finished_runs(self) -> tuple[Array, Array]:
        """Return the points and the outputs of all the finished runs, whatever their purpose."""
        points, outputs = zip(*self._pending.finished_runs(), *self._direct_runs)
        return np.vstack(points), np.vstack(outputs)

    def run_initial_design(
        self, points: Array, given: Array, given_inputs: Array | None, min_count: int, *known: Array
    ) -> tuple[Array, Array]:
        """Start the first runs, wait for ``min_count`` of them, and return the finished points and outputs.

        ``given`` holds the user's own points. They are run too if there are ``given_inputs``, which are the
        same points in physical space, to the last digit. The design also has the ``known`` points.
        """
        points = self._with_spare_runs(INITIAL_DESIGN, points, np.vstack([given, *known]))
        points = self.commit(INITIAL_DESIGN, points)
        physical = self._space.to_physical(points)
        if given_inputs is not None:
            points = np.vstack([given, points])
            physical = np.vstack([given_inputs, physical])
        self._pending.start(points, physical, joins_design=True)
        self._pending.wait(min_count)
        return self._pending.take_design_runs()

    def new_sample(self) -> OrderedRuns:
        """Return an empty Monte Carlo sample, whose runs count in the order of their draws."""
        return OrderedRuns(self._pending, self._space, self._budget)

    def commit(self, purpose: Purpose, choice: Array) -> Array:
        """Write a random choice to the journal, and return it.

        A resumed study gets the stored one instead.
        """
        if not len(choice) or not purpose.is_random:
            return choice
        return self._journal.follow(purpose.stored_name, choice)[0]

    def commit_draws(self, rule: Rule, design_size: int, *columns: Array) -> tuple[Array, ...]:
        """Commit to the draws of a correction, for the event with this rule and a design of this size.

        The first column holds their standard points. The others hold whatever goes with them.
        """
        return self._journal.follow(draws_kind(rule, design_size), *columns)

    # Gradients

    @cached_property
    def _jacobians(self) -> Jacobians:
        return Jacobians(self._runner)

    def expect_jacobians(self, points: Array) -> None:
        """Say that the model's gradients will be wanted at these points, so that free workers can begin."""
        if self._budget.is_asynchronous:
            self._jacobians.start(self._space.to_physical(points))

    def jacobians(self, points: Array) -> Array:
        """Return the model's (n, inputs, outputs) physical derivatives. They are NaN where none was had."""
        return self._jacobians.at(self._space.to_physical(points))

    # Runs that have not finished

    @property
    def pending_count(self) -> int:
        """The number of runs that have been started, and have not finished."""
        return self._budget.pending

    @property
    def pending_design_points(self) -> Array:
        """The points that are about to join the design."""
        return self._pending.design_points

    def collect(self, min_count: int = 1) -> None:
        """Wait until ``min_count`` runs have finished and a worker is free. Then update the design."""
        self._pending.wait(min_count)
        self._pass_to_design()

    def finish_pending_runs(self) -> None:
        """Wait for all the pending runs, and pass the design those that are meant for it."""
        self.collect(self._budget.pending)

    # How many runs to ask for

    @property
    def worker_count(self) -> int:
        """The number of runs that take no longer together than one does."""
        return self._budget.block_size

    @property
    def least_batch_size(self) -> int:
        """The smallest number of runs to ask for that leaves no worker idle."""
        return 1 if self._budget.is_asynchronous else self._budget.block_size

    def whole_blocks(self, size: int) -> int:
        """Return the size for runs that are all waited for: rounded up to keep all workers busy."""
        return self._budget.whole_blocks(size)

    def batch_size(self, wanted: int, is_enough: bool = False) -> int:
        """Return the size for a batch of the design.

        If the ``wanted`` size ``is_enough``, workers may idle.
        """
        if not self._budget.is_asynchronous:
            return self._budget.whole_blocks(wanted)
        if is_enough:
            return min(self._pending.free_workers, wanted)
        return self._pending.free_workers

    def batch_size_for_check(self, needed: int, usual: int) -> int:
        """Return how many runs to start now, for a check that passes after ``needed`` good runs in a row.

        Asynchronous workers get them all at once. Otherwise the ``usual`` number is run, so that the
        surrogate learns from them before the next ones are chosen.
        """
        return needed if self._budget.is_asynchronous else usual

    def initial_design_size(self, usual: int, min_count: int, others: int) -> int:
        """Return the size for a first design, which is run together with some ``others``.

        The first fit needs ``min_count`` runs. With asynchronous workers, so many must have finished when
        the first worker becomes idle.
        """
        budget = self._budget
        if budget.is_asynchronous:
            return max(usual, min_count + budget.block_size - 1)
        return budget.whole_blocks(usual + others) - others

    def _points_of(self, request: Request) -> tuple[Array, Array]:
        """Return the points to run for a request, before and after its ``embed``."""
        chosen = request.points
        if request.purpose.takes_spare_runs:
            chosen = self._with_spare_runs(request.purpose, chosen, self.design.points)
        chosen = self.commit(request.purpose, chosen)
        if request.embed is None:
            return chosen, chosen
        return chosen, request.embed(chosen)

    def _with_spare_runs(self, purpose: Purpose, points: Array, design: Array) -> Array:
        """Return the points, with the first ones replaced by runs that the record holds unused."""
        if not len(points) or self._journal.has(purpose.stored_name):
            return points
        spare = spare_runs(self._runner, self._space, points, design)
        return np.vstack([spare, points[len(spare) :]])

    def _start(self, purpose: Purpose, points: Array, may_go_on: bool = True) -> Group:
        """Start runs. Unless the study ``may_go_on`` meanwhile, wait for them."""
        joins_design = purpose.use is not Use.NONE
        if joins_design:
            self.design.require_room(len(points))
        start = self._pending.start if may_go_on else self._pending.run
        group = start(points, self._space.to_physical(points), joins_design)
        if purpose.use is Use.FULL_DESIGN:
            self.design.expect_in_full(group.points)
        return group

    def _pass_to_design(self) -> None:
        points, outputs = self._pending.take_design_runs()
        if len(points):
            self.design.absorb(points, outputs)
