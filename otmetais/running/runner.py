"""The one place that calls the user's model, and charges its runs to the budget."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager, suppress

import numpy as np
import openturns as ot

from ..bridge.arrays import Array
from ..events.causes import Policies, by_cause, failed_output
from ..support.errors import Halt, ModelEvaluationError, RunFailure, UnreliableModel
from . import patience
from .budget import Budget
from .caller import Caller
from .failed_runs import SolverHealthCheck, cause_of, describe_point, describe_values, kind_of_failure
from .launches import Launches
from .records import Mode, Records

_FALLBACK_STEP = 1e-5  # OpenTURNS' own step of finite differences, for where an analytic gradient fails


class Runner:
    """Evaluates functions at physical points, block by block within a budget, and keeps every finished run.

    One call is one input point, evaluated once by each solver. A run that raises or is not finite has NaN
    for its outputs, and a message. Under the policy "error" it ends the study. Under the other policies,
    ``watch`` spends some calls on whether the solver still works, at points that it moves in the ``movable``
    inputs.
    """

    def __init__(
        self,
        functions: list[ot.Function],
        names: list[str],
        budget: Budget,
        policies: Policies = "error",
        after_block: Callable[[], None] = lambda: None,
        movable: Array | None = None,
    ) -> None:
        self.functions = functions
        self.names = names
        self.budget = budget
        self._policies = by_cause(policies)
        self._tolerates_failures = any(policy != "error" for policy in self._policies.values())
        self._after_block = after_block
        self._caller = Caller(functions)
        self.records = Records(self._caller, functions)
        self.launches = Launches(self.records, budget)
        self.watch = self._new_watch(np.ones(len(names), bool) if movable is None else movable)

        self._first_columns = np.cumsum([0, *(function.getOutputDimension() for function in functions)])
        self.width = int(self._first_columns[-1])  # the number of outputs
        self.size = 0  # the number of runs that were asked for
        self.messages: list[str] = []  # of the failed runs
        self.checks: list[tuple[Array, Array]] = []  # the point and the outputs of each run of the watch
        self._inputs = [np.empty((0, len(names)))]
        self._outputs = [np.empty((0, self.width))]
        self._block_messages: list[str] = []  # one for each run of the present block; "" for a success
        self._runs_one_by_one = False
        self._knows_cost_of_point = False

    @property
    def has_only_failed(self) -> bool:
        """Whether the study went on after failed runs, and never had one that succeeded."""
        return self._tolerates_failures and bool(self.messages) and not self.watch.has_worked

    def runs(self) -> tuple[Array, Array]:
        """Return the inputs and the outputs of all the runs that were asked for, in order."""
        self._inputs = [np.vstack(self._inputs)]
        self._outputs = [np.vstack(self._outputs)]
        return self._inputs[0], self._outputs[0]

    def evaluate(self, points: Array) -> Array:
        """Return the (n, outputs) values at (n, inputs) points. Raises ``Halt`` when the budget is spent."""
        outputs = np.empty((len(points), self.width))
        if self.budget.is_asynchronous or self.records.is_deferred:
            self.launches.start(points)
        done = 0
        while done < len(points):
            self._wait_for(points[done : done + self.budget.block_size])
            block = points[done : done + self._begin_block()]
            self._block_messages = []
            values = self._run_block(block)
            if self._tolerates_failures:
                self._review_failures(block, values)
            outputs[done : done + len(block)] = values
            done += len(block)
            self.records.note_progress(calls=self.budget.calls)
            self._after_block()
        return outputs

    def gradient(self, point: Array, columns: Sequence[int]) -> Array:
        """Return the analytic (inputs, columns) derivatives of some outputs of one function, at one point.

        Where that gradient fails, finite differences are taken, and their runs are counted. They are NaN
        next to a failed run.
        """
        self.budget.check_clock()
        if self.budget.counts_gradients:
            self.budget.require_runs()
        self.budget.gradient_calls += 1
        index = int(np.searchsorted(self._first_columns, columns[0], side="right")) - 1
        try:
            return self._caller.gradient(index, point)[:, np.array(columns) - self._first_columns[index]]
        except RunFailure:
            steps = _FALLBACK_STEP * np.eye(len(point))
            above, below = np.split(self.evaluate(np.vstack([point + steps, point - steps])), 2)
            return (above - below)[:, columns] / (2 * _FALLBACK_STEP)

    @contextmanager
    def gathering(self) -> Iterator[None]:
        """Wait for the runs under way at the end of the block, unless Ctrl-C or the time limit ends it."""
        has_gathered = False
        try:
            yield
            self._gather()
            has_gathered = True
        except UnreliableModel:
            raise
        except (Halt, ModelEvaluationError):
            self._gather()
            has_gathered = True
            raise
        finally:
            self.records.stop(has_gathered)

    def close(self) -> None:
        """Bring the copies of each model up to date, at the end of a study."""
        self._caller.close()

    def _new_watch(self, movable: Array) -> SolverHealthCheck:
        decisive = [cause for cause, policy in self._policies.items() if policy in ("failure", "safe")]
        if self.records.is_deferred:  # each test would cost the user a trip, and the user sees the runs
            decisive = []
        ignored = [cause for cause, policy in self._policies.items() if policy == "ignore"]
        return SolverHealthCheck(
            self._test_solver, self._forget_failed_runs, self.names, movable, decisive, ignored
        )

    def _wait_for(self, points: Array) -> None:
        while not self.launches.are_finished(points).all():
            self.launches.wait(points)

    def _gather(self) -> None:
        """Take back the runs that have not begun, and keep the others as they finish."""
        points = np.reshape(self.launches.withdraw(), (-1, len(self.names)))
        self.budget.pending = 0
        with suppress(Halt):
            self._wait_for(points)
        for point in points[self.launches.are_finished(points)]:
            try:
                self._run_singly(point[None])
            except UnreliableModel:
                raise
            except (Halt, ModelEvaluationError):
                continue

    def _review_failures(self, points: Array, outputs: Array) -> None:
        """Let the watch test the failed runs of a block. It writes into ``outputs`` where one then succeeds.

        In the study's list of runs, such a failed run changes places with the test that succeeded.
        """
        had_failed = np.isnan(outputs[:, 0])
        self.watch.review(points, outputs, self._block_messages)
        for row in np.flatnonzero(had_failed & ~np.isnan(outputs[:, 0])):
            all_outputs = self.runs()[1]
            all_outputs[row - len(points)] = outputs[row]
            test_outputs = next(values for point, values in self.checks[::-1] if (point == points[row]).all())
            test_outputs[:] = np.nan

    def _test_solver(self, point: Array, is_repeat: bool) -> tuple[Array, str]:
        """Make one run for the watch. Return its outputs and its message, which is empty for a success."""
        self._begin_block()
        with self.records.in_mode(Mode.AGAIN if is_repeat else Mode.EXACT):
            values, message = self._attempt(point[None], is_replay=False)
        if not message and not np.isfinite(values).all():
            message = describe_values(values[0])
        if message and not is_repeat:  # a failure that is confirmed counts once
            self.messages.append(message)
        self.checks.append((point, np.full(self.width, np.nan) if message else values[0].copy()))
        return values[0], message

    def _forget_failed_runs(self, kinds: set[str]) -> None:
        self.records.forget_failed_runs(lambda message: kind_of_failure(message) in kinds)

    def _begin_block(self) -> int:
        """Count a block, and return its largest size."""
        budget = self.budget
        budget.check_clock()
        budget.require_calls()
        affordable = budget.remaining
        if not self._knows_cost_of_point:  # until then, the worst case must fit in the budget
            affordable = max(1, affordable // self._caller.max_runs_per_point)
        budget.count_block()
        return min(1 if self._runs_one_by_one else budget.block_size, affordable)

    def _run_block(self, points: Array) -> Array:
        """Run one block. A model of single points gets them singly, so that an error costs only one run."""
        if self._caller.is_pointwise or len(points) == 1:
            return self._run_singly(points)
        try:
            values = self._call(points)
        except RunFailure as failure:
            return self._locate_failures(points, failure)
        except BaseException:
            self._keep_recorded(points)
            raise
        return self._keep(points, values)

    def _run_singly(self, points: Array, is_replay: bool = False) -> Array:
        """Run points one at a time. Replays are free, so all are kept before a failure is raised."""
        outputs = []
        errors = []
        for point in points[:, None]:
            if not is_replay:
                self.budget.require_runs()
            values, message = self._attempt(point, is_replay)
            try:
                outputs.append(self._keep(point, values, message))
            except ModelEvaluationError as error:
                errors.append(error)
                if self._caller.is_pointwise:
                    break
        if errors:
            raise errors[0]
        return np.vstack(outputs)

    def _attempt(self, point: Array, is_replay: bool) -> tuple[Array, str]:
        """Return the (1, outputs) values at one point, and the message if the model raised."""
        try:
            values = self._caller.evaluate(point) if is_replay else self._call(point)
        except RunFailure as failure:
            return np.full((1, self.width), np.nan), str(failure)
        return values, ""

    def _call(self, points: Array) -> Array:
        """Evaluate the functions, and charge the budget with the runs of the solver that ran most."""
        runs: Counter[Hashable] = Counter()
        try:
            with patience.limited_by(self.budget.check_time):
                values = self._caller.evaluate(points, runs)
        finally:
            spent = max([len(points), *runs.values()])
            self.budget.calls += spent
            self.budget.runs_per_point = max(self.budget.runs_per_point, int(np.ceil(spent / len(points))))
        self._knows_cost_of_point = True
        return values

    def _keep(self, points: Array, values: Array, message: str = "") -> Array:
        """Add runs to the study's list, and return their outputs. Raises if a failure must end the study."""
        has_failed = np.asarray(~np.isfinite(values).all(axis=1))
        cause = cause_of(message) if message else "nan"
        outputs = np.where(has_failed[:, None], failed_output(cause), values)
        self._inputs.append(points.copy())
        self._outputs.append(outputs)
        self.size += len(points)
        self.launches.forget(points)
        for point, row in zip(points[~has_failed], values[~has_failed]):
            self.records.journal.confirm(point, row)

        messages = [""] * len(points)
        for row in np.flatnonzero(has_failed):
            messages[row] = message or describe_values(values[row])
            self.messages.append(messages[row])
        self._block_messages += messages
        if has_failed.any() and self._policies[cause] == "error":
            first = int(has_failed.argmax())
            raise ModelEvaluationError(
                f"the model failed at {describe_point(points[first], self.names)}: {messages[first]}\n"
                "Finished runs are kept in getResult(). To go on, say what such a run means with "
                'setFailedRunPolicy("failure"), "safe" or "ignore"; for this cause alone, give '
                f'"{cause}" as a second argument.'
            )
        return outputs

    def _keep_recorded(self, points: Array) -> None:
        """Keep the first runs of a block that was cut short, as far as a record has saved them."""
        for point in points:
            values = self.records.recall(point)
            if values is None or not np.isfinite(values).all():
                return
            self._keep(point[None], values[None])

    def _locate_failures(self, points: Array, failure: RunFailure) -> Array:
        """Fetch the runs of a block one by one, since an exception has lost the outputs of them all.

        A recorded function replays them for free. Any other model runs them again, so it gets single points
        from now on.
        """
        is_replay = failure.is_recorded
        self._runs_one_by_one = not is_replay
        affordable = len(points) if is_replay else self.budget.affordable
        if affordable >= len(points) or self._tolerates_failures:
            return self._run_singly(points, is_replay)
        if affordable:
            self._run_singly(points[:affordable])
        raise ModelEvaluationError(
            f"the model failed on one of {len(points)} points, and the budget leaves no call to find out "
            f"which: {points.tolist()}: {failure}"
        )
