"""The stopping rules that choose the points while the kriging knows little of where the model fails."""

from dataclasses import dataclass

import numpy as np

from ..bridge.arrays import Array, Generator
from ..estimation.assessment import Assessment
from ..events.logic import branches
from ..exploration.exploration_points import far_from_runs, points_at_level, spread_normal_points
from ..sampling.population import resample
from ..support.errors import Halt, Status
from ..surrogate.learner import Learner
from .step import Answer, Enrich, Step

SHOW_FAILURE = "check the event, or give likely failing points to setInitialDesign()"


@dataclass
class FirstFailure:
    """Goes on until the kriging predicts failure and, if it ``needs_run``, a run of the model has failed.

    It ends the study once the runs come no nearer to failure.
    """

    learner: Learner
    rng: Generator
    # The search ends after so many runs without progress, plus two for each of up to as many inputs.
    # Progress is to lower the least value of g by this part. They trade the calls that are wasted on an
    # impossible event against giving up too soon.
    patience: int = 20
    least_progress: float = 0.05
    needs_run: bool = True
    steps_per_deviation: float = 4  # while all outputs are equal, the runs move out by 1 in so many steps
    _steps: int = 0
    _lowest_value: float = np.inf
    _runs_without_progress: int = 0

    def review(self, step: Step, may_stop: bool) -> Answer:
        needs_failing_run = self.needs_run and step.passes > 0 and not self.learner.has_failure
        if step.assessment.predicts_failure and not needs_failing_run:
            return None
        self._steps += 1
        self._require_progress(step.batch_size)
        points = self._choose_points(step.assessment, step.batch_size)
        return Enrich(step.assessment.surrogate.embed(points))

    def _choose_points(self, assessment: Assessment, size: int) -> Array:
        """Return points that are predicted to fail, or else in turn uncertain ones and far corners."""
        surrogate = assessment.surrogate
        if self.learner.has_constant_outputs:
            spread = 1 + self._steps / self.steps_per_deviation
            return spread_normal_points(surrogate.design, spread, size, self.rng)
        masses = assessment.population.weights * assessment.probabilities
        if assessment.predicts_failure:
            masses = masses * (assessment.posterior.mean <= 0)
        elif self._steps % 2 == 0 or not masses.any():
            return far_from_runs(surrogate, size, self.rng)
        return assessment.posterior.points[np.unique(resample(masses, size, self.rng))]

    def _require_progress(self, batch_size: int) -> None:
        lowest = self.learner.lowest_g_value
        size, dimension = self.learner.points.shape
        self._runs_without_progress += batch_size
        if self._steps == 1 or lowest < self._lowest_value - self.least_progress * abs(lowest):
            self._lowest_value = lowest
            self._runs_without_progress = 0
        allowed = max(self.patience + 2 * min(dimension, self.patience), 3 * batch_size)
        if self._runs_without_progress < allowed:
            return
        if self.learner.has_failure:
            raise Halt(
                Status.FAILURE, f"the model fails, but on too small a domain to measure: {SHOW_FAILURE}"
            )
        raise Halt(
            Status.FAILURE,
            f"the search gave up after {size} points, as its runs came no nearer: {SHOW_FAILURE}",
        )


@dataclass
class PredictedLimitState:
    """Runs points on the predicted limit state, while the kriging of a hidden output is very uncertain.

    Such a kriging knows only the order of the runs, as on a plateau. The criterion would try the likeliest
    inputs, where one more safe run tells next to nothing.
    """

    learner: Learner
    rng: Generator
    least_variation: float = 0.5  # the kriging's coefficient of variation above which the rule acts
    criterion_period: int = 3  # the criterion still chooses at one iteration in so many
    _steps: int = 0

    def review(self, step: Step, may_stop: bool) -> Answer:
        surrogate = step.assessment.surrogate
        members = zip(surrogate.conditions, surrogate.members)
        hidden = [int(condition) for condition, kriging in members if kriging.models_hidden_output()]
        has_left_plateau = self.learner.has_failure or surrogate.members[0].plateau_edges[1] < np.inf
        if step.passes or not hidden or not has_left_plateau:
            return None
        if not self._is_uncertain_in(step.assessment, hidden):
            return None
        self._steps += 1
        if self._steps % self.criterion_period == 0:
            return None

        if len(hidden) == 1 and not surrogate.shared_groups and hidden[0] in branches(surrogate.rule):
            surrogate = surrogate.restricted(hidden[0])
        # If the output has a plateau until near failure, a run just past its edge tells most.
        level = 0.0
        plateau_edge = surrogate.members[0].plateau_edges[1]
        if len(surrogate.members) == 1 and plateau_edge < np.inf:
            level = max(plateau_edge / 2, 0)
        points = points_at_level(surrogate, level, step.batch_size, self.rng)
        return Enrich(surrogate.embed(points)) if len(points) else None

    def _is_uncertain_in(self, assessment: Assessment, conditions: list[int]) -> bool:
        """Return whether the estimate is very uncertain, and mostly because of these conditions."""
        if not assessment.kriging_variance > (self.least_variation * assessment.probability) ** 2:
            return False
        misclassified = assessment.population.weights * assessment.posterior.misclassification()
        is_theirs = np.isin(assessment.posterior.member, conditions)
        return bool(2 * misclassified[is_theirs].sum() >= misclassified.sum())
