"""One run of Meta-IS: refine the kriging, then correct it on the true model (theory/meta_is)."""

from dataclasses import replace

import numpy as np
from scipy import special

from ...base.kriging_solver import KrigingSolver, Setup
from ...base.run import Run
from ...enrichment.rules import Confirmation, Continuity
from ...enrichment.step import StoppingRule
from ...estimation.assessment import Assessment
from ...estimation.goal import SamplingGoal
from ...estimation.importance import ImportanceIntegrator
from ...sampling.estimate import CorrectionDetails, Estimate
from .correction import Correction

# Runs of a correction, and of one whose kriging has had no check yet: calls, against the chance of meeting
# none of the kriging's mistakes.
LEAST_CORRECTION, _LEAST_UNCHECKED_CORRECTION = 20, 200
# The part of the budget that the refinement leaves to the correction, and its bounds.
_RESERVE_DIVISOR, _MOST_RESERVE = 4, 500
_RUNS_TO_REPORT = 5  # before a correction's estimate means anything
_RESERVES_TO_RELEARN = 1.5  # that must be left for a correction to be given up and begun again
_VARIATIONS = 0.005, 0.1  # the range of errors that the correction's density is shaped for
_PUBLISHED_DESIGN, _PUBLISHED_FACTORS = 30, (0.1, 10)


class MetaISSolver(KrigingSolver):
    least_calls_after_design = 2

    def __init__(self, run: Run, setup: Setup, on_margin: bool, refinement: str) -> None:
        goal = SamplingGoal(run.target, is_corrected=True)
        setup = replace(setup, exploring=setup.exploring and refinement == "economy")
        super().__init__(run, setup, ImportanceIntegrator(goal, run.rng, run.budget.check_clock))
        self._on_margin, self._refinement = on_margin, refinement
        self._correction: Correction | None = None
        self._reserve = 0

    def accuracy_rules(self) -> list[StoppingRule]:
        """The correction measures the kriging's error, at a jump too."""
        return [Continuity(self.learner, bears_jumps=True), Confirmation(self.learner, largest_error=np.inf)]

    def solve(self) -> None:
        self.start()
        while not self._correct(self._refine()):
            pass

    def satisfied(self, assessment: Assessment) -> bool:
        if self._refinement == "leave-one-out":
            return _passes_leave_one_out(assessment)
        # The runs needed fall about as the square of the design's size N, so a point saves 2/N of them.
        wanted = (1 - self.integrator.goal.share) * self.run.target.variance(assessment.probability)
        correction = self._new_correction(assessment, on_margin=True)
        allowed = (
            correction.runs_for_noise(wanted)
            + (len(self.learner.points) + self.run.budget.spent - self.run.budget.calls) / 2
        )
        return correction.runs_needed(wanted) <= max(self._least_runs(), allowed)

    def conclude(self, quickly: bool) -> Estimate:
        estimate, correction = super().conclude(quickly), self._correction
        if correction is None or correction.size < 2:
            return estimate
        details = CorrectionDetails(correction.size - correction.repeats, correction.variance)
        probability, variance = correction.estimate()
        terms = (estimate.terms[0], correction.term())
        return replace(estimate, probability=probability, variance=variance, terms=terms, correction=details)

    def _refine(self) -> Assessment:
        if self._refinement == "none":
            self.learner.collect(self.run.budget.promised)
            return self.integrator.assess_finally(self.learner.surrogate)
        self._reserve = reserve_for_correction(self.run.budget.remaining)
        return self.enrichment.run(self._reserve)

    def _correct(self, assessment: Assessment) -> bool:
        """Run the model until the target is met. False if its runs were better spent on the kriging."""
        run, correction = self.run, self._new_correction(assessment, self._on_margin)
        self.final, self._correction = assessment, correction
        probability, least = assessment.probability, self._least_runs()
        while True:
            correction.extend(
                self.learner, run.limit_state.problem, run.rng, least, run.target.variance(probability)
            )
            if not correction.size:
                continue
            probability, variance = correction.estimate()
            if correction.size >= _RUNS_TO_REPORT:
                run.report(probability, variance)
            if self._may_relearn() and correction.is_failing(
                run.target.variance(probability), len(self.learner.points)
            ):
                self.final = self._correction = None
                correction.give_up(run.limit_state)
                self.learner.collect(0)
                return False
            if (
                correction.size >= least
                and run.target.met(probability, variance)
                and not correction.is_waiting
            ):
                return True

    def _least_runs(self) -> int:
        usual = LEAST_CORRECTION if self._refinement != "none" else _LEAST_UNCHECKED_CORRECTION
        return self.setup.variant.stopping.least_correction_size(usual)

    def _may_relearn(self) -> bool:
        has_room = self.run.budget.remaining >= max(
            2 * LEAST_CORRECTION, _RESERVES_TO_RELEARN * self._reserve
        )
        return has_room and self._refinement == "economy" and self._on_margin

    def _new_correction(self, assessment: Assessment, on_margin: bool) -> Correction:
        wanted = np.sqrt(self.run.target.variance(assessment.probability))
        probability = assessment.probability
        return Correction(
            assessment, on_margin, float(np.clip(wanted, *np.multiply(_VARIATIONS, probability)))
        )


def reserve_for_correction(remaining: int) -> int:
    wanted = max(LEAST_CORRECTION, remaining // _RESERVE_DIVISOR)
    return max(MetaISSolver.least_calls_after_design, min(wanted, 2 * remaining // 3, _MOST_RESERVE))


def _passes_leave_one_out(assessment: Assessment) -> bool:
    """Dubourg et al. (2013), section 4.2, for each kriging that has seen a failure."""
    factors = []
    for kriging in assessment.surrogate.members:
        mean, deviation = kriging.leave_one_out()
        if (failed := kriging.margins <= 0).any():
            factors.append(np.mean(failed / np.maximum(special.ndtr(-mean / deviation), 1e-16)))
    low, high = _PUBLISHED_FACTORS
    return assessment.surrogate.size >= _PUBLISHED_DESIGN and all(low <= factor <= high for factor in factors)
