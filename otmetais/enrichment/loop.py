"""The enrichment loop that all kriging algorithms run."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._arrays import Generator
from ..model.errors import Halt, Status
from ..sampling.population import resample
from .assessment import Assessment
from .criterion import Criterion
from .learner import Learner
from .probes import far_corners
from .scrutiny import Scrutiny
from .survey import Survey


@dataclass
class Enrichment:
    """Adds runs until an algorithm's own test passes, and passes again under scrutiny.

    It ends only when the model has really failed at least once, the test has held before and after a
    run, a search for other regions has met none, and a fresh population agrees.
    """

    learner: Learner
    survey: Survey
    criterion: Criterion
    rng: Generator
    report: Callable[[Assessment], None]
    exploring: bool = True
    reserve: int = 0  # calls that the algorithm needs afterwards, for a correction
    sequential_size: int = 30
    _fruitless: int = 0
    _steps_at_jump: int = 0

    def __post_init__(self) -> None:
        self._scrutiny = Scrutiny(self.learner, self.rng)

    def run(self, satisfied: Callable[[Assessment], bool]) -> Assessment:
        quiet, budget = 0, self.learner.limit_state.budget
        while not budget.remaining <= self.reserve > 0:
            budget.check_clock()
            assessment = self.survey.assess(self.learner.surrogate)
            self.report(assessment)
            quiet = quiet + 1 if assessment.sees_failure and satisfied(assessment) else 0
            if not assessment.sees_failure or (quiet and not self.learner.has_failure):
                self._seek_failure(assessment)
                continue
            ending = self._is_continuous(quiet > 0) and quiet >= self._quiet_steps()
            if (ending or self._is_last_chance()) and self._explore(assessment):
                continue
            if ending:
                assessment = self.survey.settle(self.learner.surrogate)
                if assessment.sees_failure and satisfied(assessment):
                    return assessment
            self.step(assessment)
        return self.survey.wind_up(self.learner.surrogate, effort=8)

    def step(self, assessment: Assessment) -> None:
        """Run the model where the criterion says."""
        surrogate, weights = assessment.surrogate, assessment.population.weights
        self.learner.learn(
            self.criterion._select(surrogate, assessment.belief, weights, self.batch_size(), self.rng)
        )

    def batch_size(self) -> int:
        """One point at a time while that pays; a large design takes batches, to keep refits few."""
        size, dimension = self.learner.points.shape
        growth = size // 12 if dimension > 15 else (size - self.sequential_size) // 12
        budget = self.learner.limit_state.budget
        wanted = budget.whole_blocks(max(self.criterion._batch_size(dimension), growth))
        return max(1, min(wanted, budget.remaining - self.reserve))

    def _quiet_steps(self) -> int:
        """A limit state that took many runs to learn is asked for one more, unless a correction follows."""
        return 3 if len(self.learner.points) > 24 and not self.reserve else 2

    def _is_last_chance(self) -> bool:
        """Whether a long enrichment is about to be cut short, with a correction still to come."""
        spare = self.learner.limit_state.budget.remaining - self.reserve
        return self.reserve > 0 and spare < len(self.learner.points) // 4 > 15

    def _explore(self, assessment: Assessment) -> bool:
        """True if the search for other regions has changed the kriging."""
        budget = self.learner.limit_state.budget
        if not self.exploring:
            return False
        changed = self._scrutiny.has_added_runs(
            assessment, self.batch_size(), budget.remaining - self.reserve
        )
        if not changed and not self.reserve:
            budget.require_calls()  # the search may have been cut short
        return changed

    def _is_continuous(self, satisfied: bool) -> bool:
        """A kriging misjudges its own error at a jump. Only a correction on the true model mends that."""
        self._steps_at_jump = self._steps_at_jump + 1 if self.learner.jumps and not self.reserve else 0
        if self._steps_at_jump >= (8 if satisfied else 40):
            raise Halt(
                Status.FAILURE, "the output jumps across the threshold: use EllipticalCEAMIS or MetaIS"
            )
        return not self._steps_at_jump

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
