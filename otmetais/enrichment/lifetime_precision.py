"""The stopping rule that makes a study meet its target at every instant of a lifetime (theory/systems)."""

import numpy as np

from ..bridge.arrays import Array, Generator
from ..estimation.assessment import Assessment
from ..estimation.goal import SamplingGoal
from ..estimation.lifetime_curve import DRAWS, CurveSampler, LifetimeGoal, tie_to_event
from ..estimation.lifetime_models import ChosenModel, ModelChooser
from ..events.instants import Instants
from ..evidence.conditional_integrator import importance_integrator
from ..evidence.evidence_learner import EvidenceLearner
from ..evidence.posterior_sampler import input_sampler
from ..sampling.estimate import LifetimeDetails
from ..surrogate.first_design import distinct_rows
from ..surrogate.learner import Learner
from ..surrogate.surrogate import Surrogate
from .batches import Batches
from .step import WAIT, Answer, Enrich, Step

# Parts of the variance that the target allows.
EVENT_SHARE = 0.8  # for the event's own estimate, whose error the last instants inherit
_CURVE_SHARE = 0.9  # for any instant; the rest allows for the event's estimate, which may still change
_SAMPLING_SHARE = 0.1  # for sampling the surrogate, which costs no call
_WORKING_DRAWS = 15_000  # while the kriging's error is too large; more take longer
_MOST_DRAWS = 5e6
# The instants that get runs at each step. More of them take fewer fits, and a few more calls.
_INSTANTS_A_STEP = 3
_SEPARATION = 1.5  # the least ratio between the probabilities of two such instants


class LifetimePrecision:
    """Before stopping, adds runs for the instants whose error is furthest above the goal's."""

    def __init__(
        self,
        learner: Learner,
        evidence: EvidenceLearner | None,
        batches: Batches,
        goal: LifetimeGoal,
        rng: Generator,
    ) -> None:
        self._learner = learner
        self._evidence = evidence
        self._batches = batches
        self._goal = goal
        self._rng = rng
        self._chooser = ModelChooser(Instants.of(learner.limit_state.problem))
        self._accepted: tuple[Surrogate, LifetimeDetails] | None = None

    def review(self, step: Step, may_stop: bool) -> Answer:
        if not may_stop or self._accepted_curve() is not None:
            return None
        if step.is_waiting or len(self._learner.limit_state.scheduler.pending_design_points):
            return WAIT
        chosen = self._choose_model()
        sampler = self._sampler(chosen)
        curve = sampler.curve(_WORKING_DRAWS)
        if self._variance_ratios(curve, is_working=True).max() <= _CURVE_SHARE:
            curve = self._final_curve(sampler, curve)
            is_out_of_draws = self._sampling_ratio(curve) > _CURVE_SHARE  # no run of the model would help
            if is_out_of_draws or self._variance_ratios(curve).max() <= _CURVE_SHARE:
                self._accepted = self._learner.surrogate, curve
                return None
        return Enrich(self._points(chosen, curve, step.reserve))

    def curve(self) -> LifetimeDetails:
        """Return the curve of the runs so far, whether it meets the goal or not."""
        accepted = self._accepted_curve()
        if accepted is not None:
            return accepted
        return self._sampler(self._choose_model()).curve()

    def _sampler(self, chosen: ChosenModel) -> CurveSampler:
        inputs = input_sampler(None if self._evidence is None else self._evidence.surrogate, self._rng)
        return CurveSampler(chosen, self._goal, inputs, self._rng)

    def _accepted_curve(self) -> LifetimeDetails | None:
        """Return the curve that let the study stop, unless the surrogate has changed since."""
        if self._accepted is None or self._accepted[0] is not self._learner.surrogate:
            return None
        return self._accepted[1]

    def _choose_model(self) -> ChosenModel:
        return self._chooser.choose(self._learner.surrogate, self._learner.points, self._learner.g_values)

    def _final_curve(self, sampler: CurveSampler, working: LifetimeDetails) -> LifetimeDetails:
        """Return a curve from enough draws for its sampling error to be a small part of the goal's."""
        needed = _WORKING_DRAWS * self._sampling_ratio(working) / _SAMPLING_SHARE
        return sampler.curve(np.clip(needed, DRAWS, _MOST_DRAWS))

    def _sampling_ratio(self, curve: LifetimeDetails) -> float:
        """Return the largest ratio of a sampling variance to the variance that the goal allows."""
        variances = np.square(curve.sampling_errors).sum(axis=1)
        return float((variances / self._goal.variances(curve.probabilities)).max())

    def _variance_ratios(self, curve: LifetimeDetails, is_working: bool = False) -> Array:
        """Return each instant's variance over the goal's, if the event's estimate uses all of its share.

        The sampling error of a working curve is left out, since more draws will remove it.
        """
        if is_working:
            curve = curve.without_sampling_error()
        probability = max(float(curve.probabilities[-1]), 1e-100)
        tied = tie_to_event(curve, probability, EVENT_SHARE * self._goal.target.variance(probability))
        return tied.variances / self._goal.variances(tied.probabilities)

    def _points(self, chosen: ChosenModel, curve: LifetimeDetails, reserve: int) -> Array:
        """Return the points that the criterion chooses for a few of the least precise instants."""
        probabilities = curve.probabilities
        ratios = np.square(curve.kriging_errors).sum(axis=1) / self._goal.variances(probabilities)
        least_ratio = min(ratios.max(), _CURVE_SHARE) / 2
        batches: list[Array] = []
        while len(batches) < _INSTANTS_A_STEP and ratios.max() >= least_ratio:
            instant = int(ratios.argmax())
            assessment = self._assess(chosen.best.until(instant))
            batches.append(self._batches.choose(assessment, reserve, True))
            low, high = probabilities[instant] * np.array([1 / _SEPARATION, _SEPARATION])
            ratios[(low <= probabilities) & (probabilities <= high)] = -1
        points = np.vstack(batches)
        spare_calls = max(self._learner.limit_state.budget.remaining - reserve, 1)
        return points[distinct_rows(points)][:spare_calls]

    def _assess(self, surrogate: Surrogate) -> Assessment:
        check_clock = self._learner.limit_state.budget.check_clock
        goal = SamplingGoal(self._goal.target)
        return importance_integrator(goal, self._rng, self._evidence, check_clock).assess(surrogate)
