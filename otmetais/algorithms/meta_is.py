"""Metamodel-based importance sampling (Dubourg, Sudret and Deheeger, 2013)."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from .. import _checks
from .._report import Rows
from ..enrichment.assessment import Assessment
from ..sampling.estimate import Estimate
from .correction import Correction
from .kriging_base import KrigingReliabilityAlgorithm
from .kriging_result import KrigingReliabilityResult
from .kriging_solver import KrigingSolver, Setup
from .run import Run

_LEAST_CORRECTION = 20


class MetaISResult(KrigingReliabilityResult):
    """The result of :class:`MetaIS`. The probability is the augmented one times the correction factor."""

    def getAugmentedProbability(self) -> float:
        r"""The probability according to the kriging, :math:`E[\pi]`."""
        return float(self._detail("variances")[-1, 1])

    def getAugmentedProbabilityStandardDeviation(self) -> float:
        """The sampling error of :meth:`getAugmentedProbability`."""
        return float(np.sqrt(self._detail("variances")[-1, 2]))

    def getCorrectionFactor(self) -> float:
        """What the true model makes of the augmented probability; 1 if the run ended before correcting."""
        augmented = self.getAugmentedProbability()
        return self.getProbabilityEstimate() / augmented if augmented else np.nan

    def getCorrectionFactorStandardDeviation(self) -> float:
        """The error of :meth:`getCorrectionFactor`."""
        augmented, details = self.getAugmentedProbability(), self._estimate.details
        variance = details.get("correction_variance", self._detail("variances")[-1, 3])
        return float(np.sqrt(variance)) / augmented if augmented else np.nan

    def getCorrectionCallsNumber(self) -> int:
        """The number of runs in the correction sample. None of them trained the kriging."""
        return self._estimate.details.get("correction_size", 0)

    def _method_rows(self) -> Rows:
        if not self.getCorrectionCallsNumber():
            return super()._method_rows()
        augmented = (
            f"{self.getAugmentedProbability():.4e} +/- {self.getAugmentedProbabilityStandardDeviation():.1e}"
        )
        factor = f"{self.getCorrectionFactor():.4f} +/- {self.getCorrectionFactorStandardDeviation():.4f}"
        return [
            ("augmented probability", f"{augmented} ({len(self._detail('design'))} design points)"),
            ("correction factor", f"{factor} ({self.getCorrectionCallsNumber()} runs)"),
        ]


class MetaIS(KrigingReliabilityAlgorithm):
    """Kriging, then a correction on the true model.

    The kriging gives an augmented probability at no cost. Fresh runs of the model then measure what it
    got wrong, so that the estimate does not rest on the kriging being right. This is the method to try
    first, up to about a hundred inputs.

    Parameters
    ----------
    event : :class:`openturns.RandomVector`
        The failure event.

    See Also
    --------
    KrigingReliabilityAlgorithm, ReliabilityAlgorithm : The shared settings.
    MetaISResult

    Examples
    --------
    >>> algo = otmetais.MetaIS(otmetais.usecases.load("roof-truss").event)
    >>> algo.setMaximumCoefficientOfVariation(0.02)
    >>> algo.run()
    >>> algo.getResult().hasConverged()
    True
    """

    _result_class = MetaISResult

    def __init__(self, event: Any) -> None:
        super().__init__(event)
        self._correction = "margin"
        self._refinement = "economy"

    def setCorrection(self, correction: str) -> None:
        """Choose where the correction's runs go.

        ``"margin"`` (default) puts most where the kriging's sign is in doubt. ``"ratio"`` is the published
        estimator, which draws them from the predicted failures.
        """
        self._correction = _checks.choice(correction, "correction", ("margin", "ratio"))

    def getCorrection(self) -> str:
        """Where the correction's runs go."""
        return self._correction

    def setRefinement(self, refinement: str) -> None:
        """Choose when the design stops growing.

        ``"economy"`` (default): once a new point saves less than one correction run.
        ``"leave-one-out"``, as published: once there are 30 points and the leave-one-out correction factor
        lies between 0.1 and 10. ``"none"``: the initial design is kept as it is.
        """
        self._refinement = _checks.choice(refinement, "refinement", ("economy", "leave-one-out", "none"))

    def getRefinement(self) -> str:
        """When the design stops growing."""
        return self._refinement

    def _solver(self, run: Run) -> "_Solver":
        return _Solver(run, self._setup(), self._correction == "margin", self._refinement)


class _Solver(KrigingSolver):
    least_calls_after_design = 2

    def __init__(self, run: Run, setup: Setup, on_margin: bool, refinement: str) -> None:
        super().__init__(run, setup)
        self._on_margin, self._refinement = on_margin, refinement
        self._correction: Correction | None = None
        self.survey.is_corrected = True
        self.enrichment.exploring &= refinement == "economy"

    def solve(self) -> None:
        self.start()
        while not self._correct(self._refine()):
            pass

    def satisfied(self, assessment: Assessment) -> bool:
        if self._refinement == "leave-one-out":
            return _passes_leave_one_out(assessment)
        # The runs needed fall about as the square of the design's size N, so a point saves 2/N of them.
        wanted = (1 - self.survey.share) * self.run.target.variance(assessment.probability)
        needed = self._new_correction(assessment, on_margin=True).runs_needed(wanted)
        return needed <= max(self._least_runs(), len(self.learner.points) / 2)

    def conclude(self, hurried: bool) -> Estimate:
        estimate, correction = super().conclude(hurried), self._correction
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
            return self.survey.settle(self.learner.surrogate)
        remaining = self.run.budget.remaining
        self.enrichment.reserve = max(2, min(max(_LEAST_CORRECTION, remaining // 4), 2 * remaining // 3, 500))
        return self.enrichment.run(self.satisfied)

    def _correct(self, assessment: Assessment) -> bool:
        """Run the model until the target is met. False if its runs were better spent on the kriging."""
        run, problem = self.run, self.run.limit_state.problem
        self.final, self._correction = assessment, self._new_correction(assessment, self._on_margin)
        correction, outputs = self._correction, []
        while True:
            rows = correction.draw(run.budget.whole_blocks(1), run.rng)
            points = assessment.population.points[rows]
            outputs.append(run.limit_state.outputs(points))
            margins = problem.margins(outputs[-1])
            correction.add(rows, problem.failed(margins), self.learner.check(points, margins))
            probability, variance = self._corrected(correction)
            if correction.size >= 5:
                run.report(probability, variance)
            if self._should_relearn(correction, probability):
                self.final = self._correction = None
                self.learner.absorb(assessment.population.points[correction.rows], np.vstack(outputs))
                return False
            if correction.size >= self._least_runs() and run.target.met(probability, variance):
                return True

    def _least_runs(self) -> int:
        """A kriging that was not refined has had no check yet, so it gets a longer one."""
        return _LEAST_CORRECTION if self._refinement != "none" else 10 * _LEAST_CORRECTION

    def _should_relearn(self, correction: Correction, probability: float) -> bool:
        if self._refinement != "economy" or not self._on_margin:
            return False
        if self.run.budget.remaining < max(2 * _LEAST_CORRECTION, 1.5 * self.enrichment.reserve):
            return False
        wanted = self.run.target.variance(probability) - correction.sampling_variance
        ahead = correction.runs_needed(wanted) - correction.size
        return correction.is_contradicted or (
            correction.size >= 10 and ahead > 3 * _LEAST_CORRECTION + len(self.learner.points)
        )

    def _new_correction(self, assessment: Assessment, on_margin: bool) -> Correction:
        wanted = np.sqrt(self.run.target.variance(assessment.probability))
        return Correction(
            assessment, on_margin, float(np.clip(wanted / max(assessment.probability, 1e-300), 0.005, 0.1))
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
    return assessment.surrogate.size >= 30 and all(0.1 <= factor <= 10 for factor in factors)
