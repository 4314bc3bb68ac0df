"""The stopping rule of a gradient-enhanced kriging (theory/aids, "Gradients")."""

from dataclasses import dataclass

import numpy as np

from ..bridge.arrays import Array, Generator
from ..estimation.assessment import Assessment
from ..running.purposes import KINK_CHECK
from ..running.target import Target
from ..running.tasks import Request, Task
from ..sampling.population import resample
from ..surrogate.learner import Learner
from .step import ESTIMATE_AGAIN, Answer, Step

_CANDIDATES = 30  # likely points, of which the one with the largest difference is run


@dataclass
class KinkCheck:
    """Before stopping, runs the point where a kink between two gradients would matter most.

    A kriging rounds a kink off, and states a small error there. The tangent plane of the nearest run does
    not. So a kink can only matter where those two predict different signs.
    """

    learner: Learner
    target: Target
    rng: Generator
    negligible: float = (
        0.15  # the probability of different signs that is borne, as a part of the target error
    )
    needed_runs: int = 2  # in a row that must agree with the kriging
    # A run agrees if it is within so many standard deviations, or within this part of the difference.
    deviations: float = 2.0
    part_of_difference: float = 0.15
    _agreeing_runs: int = 0

    def review(self, step: Step, may_stop: bool) -> Task[Answer]:
        if not may_stop or self._agreeing_runs >= self.needed_runs:
            return None
        assessment = step.assessment
        limit_state = self.learner.limit_state
        points = assessment.surrogate.embed(assessment.posterior.points)
        masses, differences = _compare_with_tangents(assessment, points)
        is_negligible = masses.sum() ** 2 <= self.negligible**2 * self.target.variance(assessment.probability)
        if is_negligible or limit_state.budget.remaining < step.reserve + 2:
            return None
        row = max(resample(masses, _CANDIDATES, self.rng), key=differences.__getitem__)
        condition = int(assessment.posterior.member[row])
        kriging = assessment.surrogate.kriging(condition)

        runs = yield Request(KINK_CHECK, points[[row]])
        values = self.learner.shift_to_cell_edges(limit_state.problem.g_values(runs.outputs))[:, condition]
        standard_deviation = kriging.predict(runs.points)[1]
        allowed = np.maximum(self.deviations * standard_deviation, self.part_of_difference * differences[row])
        agrees = (kriging.errors(values, kriging.mean(runs.points), allowed) <= 1).all()
        self._agreeing_runs = self._agreeing_runs + 1 if agrees else 0
        return ESTIMATE_AGAIN


def _compare_with_tangents(assessment: Assessment, points: Array) -> tuple[Array, Array]:
    """Compare the kriging's mean with the nearest tangent plane, at the population's standard points.

    Return the weight of each point at which their signs differ, and the size of each difference.
    """
    surrogate = assessment.surrogate
    masses = np.zeros(len(points))
    differences = np.zeros(len(points))
    for kriging, condition in zip(surrogate.members, surrogate.conditions):
        rows = assessment.posterior.member == condition
        if rows.any():
            tangents = kriging.nearest_tangent(points[rows])
            means = kriging.mean(points[rows])
            masses[rows] = assessment.population.weights[rows] * ((tangents <= 0) != (means <= 0))
            differences[rows] = np.abs(tangents - means)
    return masses, differences
