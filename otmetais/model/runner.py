"""The one place that spends a budget on the user's model."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np
import openturns as ot

from .._arrays import Array
from .budget import Budget
from .caller import Caller
from .errors import RECORDED_FAILURE, ModelEvaluationError, RunFailure

_FALLBACK_STEP = 1e-5  # OpenTURNS' own, for a point where an analytic gradient fails


def describe_point(point: Array, names: Sequence[str]) -> str:
    return "[" + ", ".join(f"{name}={value!r}" for name, value in zip(names, point.tolist())) + "]"


class Runner:
    """Evaluates models block by block within a budget, and keeps every finished run.

    One call is one input point, evaluated once by each solver. A run that raises or is not finite has
    NaN outputs; it ends the study with an error unless ``tolerate_failures`` is set.
    """

    def __init__(
        self,
        functions: list[ot.Function],
        names: list[str],
        budget: Budget,
        tolerate_failures: bool = False,
        after_block: Callable[[], None] = lambda: None,
    ) -> None:
        self.functions, self.names, self.budget = functions, names, budget
        self.tolerate_failures = tolerate_failures
        self._caller = Caller(functions)
        self._edges = np.cumsum([0, *(function.getOutputDimension() for function in functions)])
        self.width = int(self._edges[-1])
        self.size = self.failed_runs = 0
        self._after_block = after_block
        self._inputs = [np.empty((0, len(names)))]
        self._outputs = [np.empty((0, self.width))]
        self._one_by_one = self._knows_cost = False

    def runs(self) -> tuple[Array, Array]:
        """Inputs and outputs of all the runs so far, in order."""
        self._inputs, self._outputs = [np.vstack(self._inputs)], [np.vstack(self._outputs)]
        return self._inputs[0], self._outputs[0]

    def evaluate(self, points: Array) -> Array:
        """(n, inputs) physical points to (n, outputs). Raises ``Halt`` when the budget says so."""
        outputs = np.empty((len(points), self.width))
        done = 0
        while done < len(points):
            self.budget.check_clock()
            self.budget.require_calls()
            block = points[done : done + self._block_size()]
            self.budget.blocks += 1
            outputs[done : done + len(block)] = self._run_block(block)
            done += len(block)
            self._after_block()
        return outputs

    def gradient(self, point: Array, columns: Sequence[int]) -> Array:
        """The analytic (inputs, columns) derivatives of some outputs of one function, at one point.

        Where that gradient fails, counted differences stand in; they are NaN next to a tolerated failure.
        """
        self.budget.check_clock()
        self.budget.gradient_calls += 1
        index = int(np.searchsorted(self._edges, columns[0], side="right")) - 1
        try:
            return self._caller.gradient(index, point)[:, np.array(columns) - self._edges[index]]
        except RunFailure:
            steps = _FALLBACK_STEP * np.eye(len(point))
            above, below = np.split(self.evaluate(np.vstack([point + steps, point - steps])), 2)
            return (above - below)[:, columns] / (2 * _FALLBACK_STEP)

    def _block_size(self) -> int:
        """Until a point has shown what it costs, the worst case must fit in the budget."""
        budget = self.budget
        safe = budget.remaining if self._knows_cost else max(1, budget.remaining // self._caller.most_runs)
        return min(1 if self._one_by_one else budget.block_size, safe)

    def _run_block(self, points: Array) -> Array:
        """A model of single points gets them singly, so that an error or Ctrl-C costs only one run."""
        if self._caller.is_pointwise or len(points) == 1:
            return self._run_singly(points)
        try:
            values = self._call(points)
        except RunFailure as failure:
            return self._locate_failures(points, str(failure))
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
            try:
                values, message = self._caller.evaluate(point) if is_replay else self._call(point), ""
            except RunFailure as failure:
                values, message = np.full((1, self.width), np.nan), str(failure)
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
        runs: Counter[object] = Counter()
        try:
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
        self._outputs.append(np.where(failed[:, None], np.nan, values))
        self.size += len(points)
        self.failed_runs += int(failed.sum())
        if failed.any() and not self.tolerate_failures:
            first = int(failed.argmax())
            raise ModelEvaluationError(
                f"the model failed at {describe_point(points[first], self.names)}: "
                f"{message or f'it returned {values[first].tolist()}'}\n"
                "Finished runs are kept in getResult(). To go on, say what such a run means with "
                'setFailedRunPolicy("failure"), "safe" or "ignore".'
            )
        return self._outputs[-1]

    def _keep_recorded(self, points: Array) -> None:
        """Of a block that was cut short, the leading runs that a record has saved."""
        for point in points:
            values = self._caller.recall(point)
            if values is None or not np.isfinite(values).all():
                return
            self._keep(point[None], values[None])

    def _locate_failures(self, points: Array, message: str) -> Array:
        """An exception takes the outputs of its whole block with it: fetch them again one by one.

        A recorded function replays them for free. Any other model pays, so it gets single points from now on.
        """
        is_replay = RECORDED_FAILURE in message
        self._one_by_one = not is_replay
        affordable = len(points) if is_replay else self.budget.affordable
        if affordable >= len(points) or self.tolerate_failures:
            return self._run_singly(points, is_replay)
        if affordable:
            self._run_singly(points[:affordable])
        raise ModelEvaluationError(
            f"the model failed on one of {len(points)} points, and the budget leaves no call to find out "
            f"which: {points.tolist()}: {message}"
        )
