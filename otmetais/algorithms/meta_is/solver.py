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
from ...sampling.estimate import Estimate
from .correction import Correction

# Runs of a correction, and of one whose kriging has had no check yet: calls, against the chance of meeting
# none of the kriging's mistakes.
_LEAST_CORRECTION, _LEAST_UNCHECKED_CORRECTION = 20, 200
# The part of the budget that the refinement leaves to the correction, and its bounds.
_RESERVE_DIVISOR, _MOST_RESERVE = 4, 500
_RUNS_TO_REPORT, _RUNS_TO_JUDGE = 5, 10  # before a correction's estimate, and its cost, mean anything
# A correction is given up for more learning if it has this many runs ahead beyond the design's size, and
# this many reserves are left to start again.
_DEAR_CORRECTION, _RESERVES_TO_RELEARN = 60, 1.5
_NOISE_ALLOWANCE = 2  # times the runs that a rough model's noise is forecast to take, which scatter widely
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
        needed = self._new_correction(assessment, on_margin=True).runs_needed(wanted)
        return needed <= max(
            self._least_runs(), self._runs_for_noise(assessment, wanted) + len(self.learner.points) / 2
        )

    def _runs_for_noise(self, assessment: Assessment, wanted: float) -> float:
        """The correction that a rough model needs, however well the kriging knows its mean."""
        if not assessment.posterior.noise.any():
            return 0.0
        settled = replace(assessment, posterior=assessment.posterior.settled)
        return self._new_correction(settled, on_margin=True).runs_needed(wanted)

    def conclude(self, quickly: bool) -> Estimate:
        estimate, correction = super().conclude(quickly), self._correction
        if correction is None or correction.size < 2:
            return estimate
        details = {
            **estimate.details,
            "correction_size": correction.size,
            "correction_variance": correction.variance,
        }
        probability, variance = self._corrected(correction)
        terms = (estimate.terms[0], correction.term())
        return replace(estimate, probability=probability, variance=variance, terms=terms, details=details)

    def _refine(self) -> Assessment:
        if self._refinement == "none":
            return self.integrator.assess_finally(self.learner.surrogate)
        remaining = self.run.budget.remaining
        wanted = max(_LEAST_CORRECTION, remaining // _RESERVE_DIVISOR)
        self._reserve = max(self.least_calls_after_design, min(wanted, 2 * remaining // 3, _MOST_RESERVE))
        return self.enrichment.run(self._reserve)

    def _correct(self, assessment: Assessment) -> bool:
        """Run the model until the target is met. False if its runs were better spent on the kriging."""
        run, problem = self.run, self.run.limit_state.problem
        self.final, self._correction = assessment, self._new_correction(assessment, self._on_margin)
        correction, runs = self._correction, []
        while True:
            rows = correction.draw(run.budget.whole_blocks(1), run.rng)
            points = assessment.population.points[rows]
            runs.append((points, run.limit_state.outputs(points)))
            margins = problem.margins(runs[-1][1])
            counted = ~np.isnan(margins).any(axis=1) | (problem.policy != "ignore")
            if not counted.any():
                continue
            correction.add(
                rows[counted], problem.failed(margins)[counted], self.learner.check(points, margins)[counted]
            )
            probability, variance = self._corrected(correction)
            if correction.size >= _RUNS_TO_REPORT:
                run.report(probability, variance)
            if self._should_relearn(correction, probability):
                self.final = self._correction = None
                self.learner.absorb(*map(np.vstack, zip(*runs)))
                return False
            if correction.size >= self._least_runs() and run.target.met(probability, variance):
                return True

    def _least_runs(self) -> int:
        return _LEAST_CORRECTION if self._refinement != "none" else _LEAST_UNCHECKED_CORRECTION

    def _should_relearn(self, correction: Correction, probability: float) -> bool:
        if self._refinement != "economy" or not self._on_margin:
            return False
        if self.run.budget.remaining < max(2 * _LEAST_CORRECTION, _RESERVES_TO_RELEARN * self._reserve):
            return False
        wanted = self.run.target.variance(probability) - correction.sampling_variance
        ahead = correction.runs_needed(wanted) - correction.size
        if correction.is_contradicted and not correction.assessment.posterior.noise.any():
            return True
        dear = _DEAR_CORRECTION + len(self.learner.points)
        is_dear = correction.size >= _RUNS_TO_JUDGE and ahead > dear
        return is_dear and ahead > dear + _NOISE_ALLOWANCE * self._runs_for_noise(
            correction.assessment, wanted
        )

    def _new_correction(self, assessment: Assessment, on_margin: bool) -> Correction:
        wanted = np.sqrt(self.run.target.variance(assessment.probability))
        return Correction(
            assessment, on_margin, float(np.clip(wanted / max(assessment.probability, 1e-300), *_VARIATIONS))
        )

    @staticmethod
    def _corrected(correction: Correction) -> tuple[float, float]:
        probability = float(np.clip(correction.assessment.probability + correction.value, 0, 1))
        return probability, correction.sampling_variance + correction.variance


def _passes_leave_one_out(assessment: Assessment) -> bool:
    """Dubourg et al. (2013), section 4.2, for each kriging that has seen a failure."""
    factors = []
    for kriging in assessment.surrogate.members:
        mean, deviation = kriging.leave_one_out()
        if (failed := kriging.margins <= 0).any():
            factors.append(np.mean(failed / np.maximum(special.ndtr(-mean / deviation), 1e-16)))
    low, high = _PUBLISHED_FACTORS
    return assessment.surrogate.size >= _PUBLISHED_DESIGN and all(low <= factor <= high for factor in factors)
