"""The gradients of all of an event's models, within the budget and on their workers."""

from collections.abc import Hashable
from contextlib import suppress
from functools import partial

import numpy as np
import openturns as ot

from ..bridge import interrupts
from ..bridge.arrays import Array
from ..bridge.printed_forms import kind_of, python_models
from ..support.errors import RunFailure
from . import patience
from .caller import Unfolded, guarded
from .runner import Runner
from .sharing import SharedRuns


class Jacobians:
    """The marginals of one model share a gradient. That of a composition runs its inner model again."""

    def __init__(self, runner: Runner) -> None:
        self._runner, self._budget = runner, runner.budget
        shared, self._gradients = SharedRuns([]), dict[Hashable, tuple[Unfolded, ot.Gradient]]()
        self._columns: list[tuple[Hashable, list[int]]] = []
        self._calls = self._reruns = 0
        self._paid: set[bytes] = set()
        for index, function in enumerate(runner.functions):
            unfolded, models = Unfolded(function), python_models([function.getEvaluation()])
            whole, name, columns = unfolded.function, index, list(range(function.getOutputDimension()))
            if _is_plain_marginal(function) and hasattr(models[0], "_gradient"):
                whole, name = ot.Function(models[0]), -id(shared.elder(models[0]))
                columns = list(function.getEvaluation().getImplementation().getIndices())
            self._columns.append((name, columns))
            if name not in self._gradients:
                shielded = ot.AggregatedFunction([interrupts.shield(whole.getInputDimension()), whole])
                self._gradients[name] = unfolded, shielded.getGradient()
                self._calls += bool(models)
                inner = python_models([whole.getGradient()])
                self._reruns += any(not hasattr(model, "recorded_models") for model in inner)
        self._calls = max(self._calls, 1)

    def start(self, points: Array) -> None:
        """Pay for as many as the budget allows, and hand them to any workers."""
        budget, records = self._budget, self._runner.records
        for point in points:
            if (
                point.tobytes() in self._paid
                or budget.affordable * budget.runs_per_point < self._calls + self._reruns
            ):
                continue
            self._paid.add(point.tobytes())
            budget.gradient_calls, budget.calls = (
                budget.gradient_calls + self._calls,
                budget.calls + self._reruns,
            )
            records.start(
                records.gradient_tickets([partial(self._one, name, point) for name in self._gradients])
            )

    def at(self, points: Array) -> Array:
        """(n, inputs, outputs); NaN where a gradient fails, or the budget has nothing left for it."""
        self._budget.check_clock()
        self.start(points)
        found = np.full((*points.shape, self._runner.width), np.nan)
        for point, row in zip(points, found):
            if point.tobytes() in self._paid:
                self._paid.remove(point.tobytes())
                self._budget.check_time()
                with patience.limited_by(self._budget.check_time), suppress(RunFailure):
                    wholes = {name: self._one(name, point) for name in self._gradients}
                    row[:] = np.hstack([wholes[name][:, columns] for name, columns in self._columns])
        return found

    def _one(self, name: Hashable, point: Array) -> Array:
        unfolded, gradient = self._gradients[name]
        return guarded(lambda: np.array(gradient.gradient(unfolded.fill(point).tolist())))[
            unfolded.inputs, 1:
        ]


def _is_plain_marginal(function: ot.Function) -> bool:
    """Of a Python model itself."""
    kinds = kind_of(function.getEvaluation()), kind_of(function.getGradient())
    if (
        kinds != ("MarginalEvaluation", "MarginalGradient")
        or len(python_models([function.getEvaluation()])) != 1
    ):
        return False
    return not kind_of(function.getEvaluation().getImplementation().getEvaluation())
