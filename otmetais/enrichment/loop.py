"""The enrichment loop that all kriging algorithms run."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._arrays import Array, Generator
from ..model.errors import Halt, Status
from ..sampling.population import resample
from .assessment import Assessment
from .criterion import Criterion
from .learner import Learner
from .probes import blind_spots, far_corners
from .survey import Survey

_QUIET_STEPS = 2


@dataclass
class Enrichment:
    """Adds runs until an algorithm's own test passes, and passes again under scrutiny.

    It ends only when the model has really failed at least once, the test has held before and after a
    run, probes of the blind spots have met no surprise, and a fresh population agrees.
    """

    learner: Learner
    survey: Survey
    criterion: Criterion
    rng: Generator
    report: Callable[[Assessment], None]
    probing: bool = True
    reserve: int = 0  # calls that the algorithm needs afterwards
    _fruitless: int = 0
    _dull_probes: int = 0

    def run(self, satisfied: Callable[[Assessment], bool]) -> Assessment:
        quiet, budget = 0, self.learner.limit_state.budget
        while True:
            budget.check_clock()
            if budget.remaining <= self.reserve > 0:
                return self.survey.settle(self.learner.surrogate)
            assessment = self.survey.assess(self.learner.surrogate)
            self.report(assessment)
            quiet = quiet + 1 if assessment.sees_failure and satisfied(assessment) else 0
            if not assessment.sees_failure or (quiet and not self.learner.has_failure):
                self._seek_failure(assessment)
                continue
            if quiet >= _QUIET_STEPS:
                if self._probe(assessment):
                    continue
                assessment = self.survey.settle(self.learner.surrogate)
                if assessment.sees_failure and satisfied(assessment):
                    return assessment
                quiet = _QUIET_STEPS - 1
            self.step(assessment)

    def step(self, assessment: Assessment) -> None:
        """Run the model where the criterion says."""
        surrogate, weights = assessment.surrogate, assessment.population.weights
        self.learner.learn(self.criterion._select(surrogate, assessment.belief, weights, self.batch_size(), self.rng))

    def batch_size(self) -> int:
        """One point at a time while that pays; a large design takes batches, to keep refits few."""
        size, dimension = self.learner.points.shape
        growth = size // 12 if dimension > 15 else size // 15 - 8
        budget = self.learner.limit_state.budget
        wanted = budget.whole_blocks(max(self.criterion._batch_size(dimension), growth))
        return max(1, min(wanted, budget.remaining - self.reserve))

    def _seek_failure(self, assessment: Assessment) -> None:
        """Go where failure is predicted; if it is nowhere, take turns between doubt and empty space."""
        size = self.batch_size()
        self._fruitless += 1
        if self._fruitless > 20 + min(2 * assessment.surrogate.dimension, 20) // size:
            if self.learner.has_failure:
                raise Halt(Status.FAILURE, "the model fails, but on too small a domain to measure")
            raise Halt(Status.FAILURE, f"the search gave up after {len(self.learner.points)} points")
        masses = assessment.population.weights * assessment.probabilities
        if assessment.sees_failure:
            masses = masses * (assessment.belief.mean <= 0)
        elif self._fruitless % 2 == 0 or not masses.any():
            return self.learner.learn(far_corners(assessment.surrogate, size, self.rng))
        self.learner.learn(assessment.belief.points[np.unique(resample(masses, size, self.rng))])

    def _probe(self, assessment: Assessment) -> bool:
        """Run the model in a blind spot, unless enough such runs in a row were as predicted."""
        surrogate, budget = assessment.surrogate, self.learner.limit_state.budget
        patience = 8 if surrogate.dimension <= 3 else 2 + surrogate.size // 15
        if not self.probing or self._dull_probes >= patience or not budget.remaining:
            return False
        points: Array = blind_spots(surrogate, assessment.probability, self.batch_size(), self.rng)
        if not len(points):
            return False
        self.learner.learn(points)
        surprised = self.learner.surprises[-len(points) :].max() > 3 * surrogate.inflation
        self._dull_probes = 0 if surprised else self._dull_probes + len(points)
        return True
