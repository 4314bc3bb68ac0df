"""The one place that spends a budget on the user's model."""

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
from .failed_runs import SolverWatch, cause_of, describe_point, describe_values, kind_of_failure
from .launches import Launches
from .records import Mode, Records

_FALLBACK_STEP = 1e-5  # OpenTURNS' own, for a point where an analytic gradient fails


class Runner:
    """Evaluates models block by block within a budget, and keeps every finished run.

    One call is one input point, evaluated once by each solver. A run that raises or is not finite has
    NaN outputs, and a message. Under the policy "error" it ends the study. Under the others, a ``watch``
    spends some calls on whether the solver works, at points that move in the ``movable`` inputs.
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
        self.functions, self.names, self.budget = functions, names, budget
        self._policies = by_cause(policies)
        self.tolerate_failures = {*self._policies.values()} != {"error"}
        self._caller = Caller(functions)
        self.records = Records(self._caller, functions)
        self.launches = Launches(self.records, budget)
        self._edges = np.cumsum([0, *(function.getOutputDimension() for function in functions)])
        self.width = int(self._edges[-1])
        self.size = 0
        self.messages: list[str] = []  # of the failed runs
        self.checks: list[tuple[Array, Array]] = []  # the watch's runs
        movable = np.ones(len(names), bool) if movable is None else movable
        verdicts = [cause for cause, policy in self._policies.items() if policy in ("failure", "safe")]
        verdicts *= not self.records.is_deferred  # each test would cost a trip, and the user sees the runs
        ignored = [cause for cause, policy in self._policies.items() if policy == "ignore"]
        self.watch = SolverWatch(self._check, self._forget, names, movable, verdicts, ignored)
        self._after_block = after_block
        self._inputs = [np.empty((0, len(names)))]
        self._outputs = [np.empty((0, self.width))]
        self._block_messages: list[str] = []
        self._one_by_one = self._knows_cost = False

    @property
    def has_only_failed(self) -> bool:
        return self.tolerate_failures and bool(self.messages) and not self.watch.has_worked

    def runs(self) -> tuple[Array, Array]:
        """Inputs and outputs of all the runs that were asked for, in order."""
        self._inputs, self._outputs = [np.vstack(self._inputs)], [np.vstack(self._outputs)]
        return self._inputs[0], self._outputs[0]

    def evaluate(self, points: Array) -> Array:
        """(n, inputs) physical points to (n, outputs). Raises ``Halt`` when the budget says so."""
        outputs = np.empty((len(points), self.width))
        done = 0
        if self.budget.is_asynchronous or self.records.is_deferred:
            self.launches.start(points)
        while done < len(points):
            self._wait_for(points[done : done + self.budget.block_size])
            block, self._block_messages = points[done : done + self._begin_block()], []
            values = self._run_block(block)
            if self.tolerate_failures:
                self._review(block, values)
            outputs[done : done + len(block)] = values
            done += len(block)
            self._after_block()
        return outputs

    @contextmanager
    def gathering(self) -> Iterator[None]:
        """Around a study. Unless Ctrl-C or its time limit ends it, the runs under way are waited for."""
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
        """At the end of a study."""
        self._caller.close()

    def gradient(self, point: Array, columns: Sequence[int]) -> Array:
        """The analytic (inputs, columns) derivatives of some outputs of one function, at one point.

        Where that gradient fails, counted differences stand in; they are NaN next to a tolerated failure.
        """
        self.budget.check_clock()
        if self.budget.counts_gradients:
            self.budget.require_runs()
        self.budget.gradient_calls += 1
        index = int(np.searchsorted(self._edges, columns[0], side="right")) - 1
        try:
            return self._caller.gradient(index, point)[:, np.array(columns) - self._edges[index]]
        except RunFailure:
            steps = _FALLBACK_STEP * np.eye(len(point))
            above, below = np.split(self.evaluate(np.vstack([point + steps, point - steps])), 2)
            return (above - below)[:, columns] / (2 * _FALLBACK_STEP)

    def _wait_for(self, points: Array) -> None:
        while not all(self.launches.are_back(points)):
            self.launches.wait(points)

    def _gather(self) -> None:
        points = np.reshape(self.launches.withdraw(), (-1, len(self.names)))
        self.budget.promised = 0
        with suppress(Halt):
            self._wait_for(points)
        for point in points[self.launches.are_back(points)]:
            try:
                self._run_singly(point[None])
            except UnreliableModel:
                raise
            except (Halt, ModelEvaluationError):
                continue

    def _review(self, points: Array, outputs: Array) -> None:
        """A failed run that the watch mends changes places with the check that did so."""
        before = np.isnan(outputs[:, 0])
        self.watch.review(points, outputs, self._block_messages)
        for row in np.flatnonzero(before & ~np.isnan(outputs[:, 0])):
            self.runs()[1][row - len(points)] = outputs[row]
            next(values for point, values in self.checks[::-1] if (point == points[row]).all())[:] = np.nan

    def _check(self, point: Array, again: bool) -> tuple[Array, str]:
        self._begin_block()
        with self.records.in_mode(Mode.AGAIN if again else Mode.EXACT):
            values, message = self._attempt(point[None], is_replay=False)
        message = message or ("" if np.isfinite(values).all() else describe_values(values[0]))
        if message and not again:  # a failure that is confirmed counts once
            self.messages.append(message)
        self.checks.append((point, np.where(bool(message), np.nan, values[0])))
        return values[0], message

    def _forget(self, kinds: set[str]) -> None:
        self.records.forget_failures(lambda message: kind_of_failure(message) in kinds)

    def _attempt(self, point: Array, is_replay: bool) -> tuple[Array, str]:
        try:
            return self._caller.evaluate(point) if is_replay else self._call(point), ""
        except RunFailure as failure:
            return np.full((1, self.width), np.nan), str(failure)

    def _begin_block(self) -> int:
        """Its largest size. Until a point has shown what it costs, the worst case must fit in the budget."""
        budget = self.budget
        budget.check_clock()
        budget.require_calls()
        safe = budget.remaining if self._knows_cost else max(1, budget.remaining // self._caller.most_runs)
        budget.count_block()
        return min(1 if self._one_by_one else budget.block_size, safe)

    def _run_block(self, points: Array) -> Array:
        """A model of single points gets them singly, so that an error or Ctrl-C costs only one run."""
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
        """Replays are free, so all are kept before a failure among them is raised."""
        outputs, errors = [], []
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

    def _call(self, points: Array) -> Array:
        runs: Counter[Hashable] = Counter()
        try:
            with patience.limited_by(self.budget.check_time):
                values = self._caller.evaluate(points, runs)
        finally:
            spent = max([len(points), *runs.values()])
            self.budget.calls += spent
            self.budget.runs_per_point = max(self.budget.runs_per_point, -(-spent // len(points)))
        self._knows_cost = True
        return values

    def _keep(self, points: Array, values: Array, message: str = "") -> Array:
        failed: Array = np.asarray(~np.isfinite(values).all(axis=1))
        self._inputs.append(points.copy())
        cause = cause_of(message) if message else "nan"
        self._outputs.append(np.where(failed[:, None], failed_output(cause), values))
        self.size += len(points)
        self.launches.forget(points)
        for point, row in zip(points[~failed], values[~failed]):
            self.records.journal.confirm(point, row)
        messages = [message or describe_values(row) if bad else "" for row, bad in zip(values, failed)]
        self._block_messages += messages
        self.messages += filter(None, messages)
        if failed.any() and self._policies[cause] == "error":
            first = int(failed.argmax())
            raise ModelEvaluationError(
                f"the model failed at {describe_point(points[first], self.names)}: {messages[first]}\n"
                "Finished runs are kept in getResult(). To go on, say what such a run means with "
                'setFailedRunPolicy("failure"), "safe" or "ignore"; for this cause alone, give '
                f'"{cause}" as a second argument.'
            )
        return self._outputs[-1]

    def _keep_recorded(self, points: Array) -> None:
        """Of a block that was cut short, the leading runs that a record has saved."""
        for point in points:
            values = self.records.recall(point)
            if values is None or not np.isfinite(values).all():
                return
            self._keep(point[None], values[None])

    def _locate_failures(self, points: Array, failure: RunFailure) -> Array:
        """An exception takes the outputs of its whole block with it: fetch them again one by one.

        A recorded function replays them for free. Any other model pays, so it gets single points from now on.
        """
        is_replay = failure.is_recorded
        self._one_by_one = not is_replay
        affordable = len(points) if is_replay else self.budget.affordable
        if affordable >= len(points) or self.tolerate_failures:
            return self._run_singly(points, is_replay)
        if affordable:
            self._run_singly(points[:affordable])
        raise ModelEvaluationError(
            f"the model failed on one of {len(points)} points, and the budget leaves no call to find out "
            f"which: {points.tolist()}: {failure}"
        )
