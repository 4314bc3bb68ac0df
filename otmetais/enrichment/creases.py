"""The stopping rule of a kriging that has seen gradients (theory/aids, "Gradients")."""

from dataclasses import dataclass

import numpy as np

from ..bridge.arrays import Array, Generator
from ..kriging.process import Kriging
from ..running.late_runs import Group
from ..running.target import Target
from ..sampling.population import resample
from ..surrogate.learner import Learner
from .step import ESTIMATE_AGAIN, WAIT, GoOn, Step

_CHOICE = 30  # likely points, of which the one with the widest gap is run


@dataclass
class Creases:
    """Before stopping, run where a kink between two gradients would matter most.

    The kriging rounds a kink off, and is sure of that. The nearest tangent plane has it right.
    """

    learner: Learner
    target: Target
    rng: Generator
    negligible: float = 0.15  # of the error aimed at: the probability on which the two may differ
    patience: int = 2  # runs in a row that bear the kriging out, within these parts of a deviation or a gap
    deviations: float = 2.0
    least_part: float = 0.15
    _held: int = 0
    _out: tuple[Group, Kriging, int, Array] | None = None  # and its condition, and the error allowed

    def review(self, step: Step, may_stop: bool) -> GoOn | None:
        if self._out is None and may_stop and self._held < self.patience:
            self._start(step)
        if self._out is None:
            return None
        group, kriging, condition, allowed = self._out
        if not group.is_back.all():
            return WAIT
        margins = self.learner.hidden(self.learner.limit_state.problem.margins(group.outputs))[:, condition]
        errors = kriging.errors(margins, kriging.mean(group.points), allowed)
        self._out, self._held = None, (self._held + 1) * bool((errors <= 1).all())
        self.learner.collect(None)
        return ESTIMATE_AGAIN

    def _start(self, step: Step) -> None:
        assessment, limit_state = step.assessment, self.learner.limit_state
        surrogate, posterior = assessment.surrogate, assessment.posterior
        points, masses, gaps = surrogate.embed(posterior.points), *np.zeros((2, len(posterior.mean)))
        for member, condition in zip(surrogate.members, surrogate.conditions):
            if (rows := posterior.member == condition).any():
                tangents, means = member.nearest_tangent(points[rows]), member.mean(points[rows])
                masses[rows] = assessment.population.weights[rows] * ((tangents <= 0) != (means <= 0))
                gaps[rows] = np.abs(tangents - means)
        is_negligible = masses.sum() ** 2 <= self.negligible**2 * self.target.variance(assessment.probability)
        if is_negligible or limit_state.budget.remaining < step.reserve + 2:
            return
        row = max(resample(masses, _CHOICE, self.rng), key=gaps.__getitem__)
        kriging, point = (
            surrogate.kriging(condition := int(posterior.member[row])),
            limit_state.planned("crease", points[[row]]),
        )
        allowed = np.maximum(self.deviations * kriging.predict(point)[1], self.least_part * gaps[row])
        self._out = self.learner.start(point, in_full=True), kriging, condition, allowed
