"""One analysis by Meta-IS: refine the kriging, then correct it on the true model (theory/meta_is)."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ...base.kriging_analysis import KrigingAnalysis, Setup
from ...base.study import Study
from ...enrichment.rules import Confirmation, Continuity
from ...enrichment.step import StoppingRule
from ...estimation.assessment import Assessment
from ...estimation.goal import SamplingGoal
from ...estimation.importance import ImportanceIntegrator
from ...sampling.estimate import CorrectionDetails, Estimate
from .correction import Correction
from .correction_loop import CorrectionLoop

# The least runs of a correction: calls, against the chance of meeting none of the kriging's mistakes.
LEAST_CORRECTION = 20
_LEAST_CORRECTION_WITHOUT_REFINEMENT = 200

_RESERVE_DIVISOR = 4  # the refinement leaves this part of the budget to the correction
_LARGEST_RESERVE = 500
_RESERVE_FACTOR = 2  # on the runs that a correction is predicted to need, once that is known
_RESERVES_TO_GIVE_UP = 1.5  # that must be left for a correction to be given up and begun again
_RUNS_TO_REPORT = 5  # before a correction's estimate means anything
_SHAPED_VARIATIONS = 0.005, 0.1  # the range of target errors that the correction's density is shaped for

# The published stopping rule.
_PUBLISHED_DESIGN_SIZE = 30
_PUBLISHED_FACTORS = 0.1, 10


@dataclass(frozen=True)
class _StudyTarget:
    """The goal of a correction that aims at the study's own target.

    It may be given up while ``calls_to_give_up`` are left. ``unseen_variance`` is the part of the target
    that is kept for missed modes.
    """

    study: Study
    least_runs: int
    calls_to_give_up: float
    unseen_variance: float

    def whole_variance(self, correction: Correction) -> float:
        return self.study.target.variance(correction.probability) - self.unseen_variance

    def is_met(self, correction: Correction) -> bool:
        probability, variance = correction.estimate()
        return self.study.target.met(probability, variance + self.unseen_variance)

    def may_give_up(self) -> bool:
        return self.study.budget.remaining >= self.calls_to_give_up

    def report(self, correction: Correction) -> None:
        if correction.size >= _RUNS_TO_REPORT:
            probability, variance = correction.estimate()
            self.study.report(probability, variance + self.unseen_variance)


class MetaISAnalysis(KrigingAnalysis):
    """``on_margin`` chooses the default density of the correction. ``refinement`` is as in its setter."""

    least_calls_after_design = 2

    def __init__(self, study: Study, setup: Setup, on_margin: bool, refinement: str) -> None:
        goal = SamplingGoal(study.target, is_corrected=True)
        setup = replace(setup, exploring=setup.exploring and refinement == "economy")
        super().__init__(study, setup, ImportanceIntegrator(goal, study.rng, study.budget.check_clock))
        self._on_margin = on_margin
        self._refinement = refinement
        self._correction: Correction | None = None
        self._reserve = 0

    def accuracy_rules(self) -> list[StoppingRule]:
        """Return lenient rules, since the correction measures the kriging's error, at a jump too."""
        return [Continuity(self.learner, bears_jumps=True), Confirmation(self.learner, largest_error=np.inf)]

    def solve(self) -> None:
        self.start()
        is_corrected = False
        while not is_corrected:
            assessment = self._refine()
            # The runs of the correction are not held against the kriging, since its estimate counts them.
            reason = self.enrichment.objection(assessment)
            is_corrected = self._correct(assessment)
        if reason is not None:
            raise reason

    def satisfied(self, assessment: Assessment) -> bool:
        """Return whether more refinement would cost more runs than it saves in the correction.

        The runs of a correction fall about as the square of the design's size N. So one more point saves 2/N
        of them, and is worth making while they are more than N/2.
        """
        if self._refinement == "leave-one-out":
            return _passes_leave_one_out(assessment)
        variance = self._correction_variance(assessment)
        correction = self._new_correction(assessment, on_margin=True)
        design_cost = len(self.learner.points) + self.study.budget.counted_gradients
        allowed = correction.runs_for_noise(variance) + design_cost / 2
        return correction.runs_needed(variance) <= max(self._least_runs(), allowed)

    def unseen_variance(self, assessment: Assessment) -> float:
        """Return the variance for what the correction seldom meets: small modes, and the tail of a noise."""
        of_tail = assessment.probability**2 * assessment.noise_errors.tail_variance if self._on_margin else 0
        return super().unseen_variance(assessment) + of_tail

    def conclude(self, quickly: bool) -> Estimate:
        estimate = super().conclude(quickly)
        correction = self._correction
        if correction is None or correction.size < 2:
            return estimate
        details = CorrectionDetails(correction.size - correction.repeats, correction.variance)
        probability, variance = correction.estimate()
        variance += self.unseen_variance(correction.assessment)
        if self.is_very_uncertain(probability, variance) and estimate.probability > 0:
            # So short a correction says less than the kriging does. It only widens the error bar.
            return replace(estimate, variance=max(estimate.variance, variance))
        terms = (estimate.terms[0], correction.term())
        return replace(estimate, probability=probability, variance=variance, terms=terms, correction=details)

    def _refine(self) -> Assessment:
        if self._refinement == "none":
            self.study.limit_state.scheduler.finish_pending_runs()
            return self.integrator.assess_finally(self.learner.surrogate)
        self._reserve = reserve_for_correction(self.study.budget.remaining)
        assessment = self.enrichment.run(self._reserve)
        if self.study.budget.remaining > self._reserve or not assessment.predicts_failure:
            return assessment
        # The reserve has ended the refinement. If the correction needs far less, the rules get the rest.
        correction = self._new_correction(assessment, self._on_margin)
        needed = max(self._least_runs(), correction.runs_needed(self._correction_variance(assessment)))
        if _RESERVE_FACTOR * needed >= self.study.budget.remaining:
            return assessment
        self._reserve = int(_RESERVE_FACTOR * needed)
        return self.enrichment.run(self._reserve)

    def _correction_variance(self, assessment: Assessment) -> float:
        """Return the part of the target's variance that is left to the correction."""
        variance = (1 - self.integrator.goal.share) * self.study.target.variance(assessment.probability)
        return variance - self.unseen_variance(assessment)

    def _correct(self, assessment: Assessment) -> bool:
        """Correct an assessment until the target is met. Return False if its runs went to the design."""
        self.final = assessment
        self._correction = self._new_correction(assessment, self._on_margin)
        loop = CorrectionLoop(self._correction, self.learner, self.study.limit_state.problem, self.study.rng)
        unseen_variance = self.unseen_variance(assessment)
        if loop.run(_StudyTarget(self.study, self._least_runs(), self._calls_to_give_up(), unseen_variance)):
            probability, variance = self._correction.estimate()
            has_skipped_search = self.search_waiver.holds(assessment) and not self.mode_search.is_complete
            if not has_skipped_search or self.study.target.is_exceeded(
                probability, variance + unseen_variance
            ):
                return True
            self.search_waiver.is_withdrawn = True
        self.final = None
        self._correction = None
        loop.add_runs_to_design()
        self.study.limit_state.scheduler.collect(min_count=0)
        return False

    def _least_runs(self) -> int:
        usual = _LEAST_CORRECTION_WITHOUT_REFINEMENT if self._refinement == "none" else LEAST_CORRECTION
        return self.setup.variant.stopping.least_correction_size(usual)

    def _calls_to_give_up(self) -> float:
        """Return the calls that must be left to give a correction up. The published methods never do."""
        if self._refinement != "economy" or not self._on_margin:
            return np.inf
        return max(2 * LEAST_CORRECTION, _RESERVES_TO_GIVE_UP * self._reserve)

    def _new_correction(self, assessment: Assessment, on_margin: bool) -> Correction:
        error = np.sqrt(self.study.target.variance(assessment.probability))
        least, largest = np.multiply(_SHAPED_VARIATIONS, assessment.probability)
        return Correction(assessment, on_margin, float(np.clip(error, least, largest)))


def reserve_for_correction(remaining: int) -> int:
    """Return how many of the remaining calls the enrichment must leave to a correction."""
    wanted = max(LEAST_CORRECTION, remaining // _RESERVE_DIVISOR)
    return max(MetaISAnalysis.least_calls_after_design, min(wanted, 2 * remaining // 3, _LARGEST_RESERVE))


def _passes_leave_one_out(assessment: Assessment) -> bool:
    """Return the test of Dubourg et al. (2013), section 4.2, on each kriging that has seen a failure."""
    if assessment.surrogate.size < _PUBLISHED_DESIGN_SIZE:
        return False
    low, high = _PUBLISHED_FACTORS
    for kriging in assessment.surrogate.members:
        failed = kriging.g_values <= 0
        if failed.any():
            mean, standard_deviation = kriging.leave_one_out()
            factor = np.mean(failed / np.maximum(special.ndtr(-mean / standard_deviation), 1e-16))
            if not low <= factor <= high:
                return False
    return True
