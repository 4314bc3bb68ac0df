"""Bayesian subset simulation (Li, 2012, chapter 4)."""

from typing import Any

from ...base.kriging_algorithm import KrigingReliabilityAlgorithm
from ...base.study import Study
from ...support import checks
from .analysis import BSSAnalysis
from .result import BayesianSubsetSimulationResult, Steps


class BayesianSubsetSimulation(Steps, KrigingReliabilityAlgorithm):
    """Very small probabilities: subset simulation on a kriging that learns level by level.

    Particles move towards the failure domain through levels of the output. At each level a few runs,
    placed by SUR, make the kriging good enough to go on; at the last they meet the target. The number of
    particles and the stopping rule follow from the target.

    Parameters
    ----------
    event : :class:`openturns.RandomVector`
        The failure event.

    See Also
    --------
    KrigingReliabilityAlgorithm, ReliabilityAlgorithm : The shared settings.
    BayesianSubsetSimulationResult
    """

    _estimates_probability = True
    _result_class = BayesianSubsetSimulationResult

    def __init__(self, event: Any) -> None:
        super().__init__(event)
        self._conditional_probability = 0.1  # the conditional probability of a level
        self._estimator = "importance-sampling"

    def setConditionalProbability(self, conditionalProbability: float) -> None:
        """Set the probability of each level given the one before (0.1 by default)."""
        self._conditional_probability = checks.fraction(conditionalProbability, "conditionalProbability")

    def getConditionalProbability(self) -> float:
        """The probability of each level given the one before."""
        return self._conditional_probability

    def setEstimator(self, estimator: str) -> None:
        """Choose how the final kriging is integrated.

        ``"importance-sampling"`` (default) draws independent points from a mixture fitted to the particles.
        ``"splitting"`` is the published product of ratios, with a variance that holds the particles'
        correlation; it needs about fifty times the computation for the same precision.
        """
        self._estimator = checks.choice(estimator, "estimator", ("importance-sampling", "splitting"))

    def getEstimator(self) -> str:
        """How the final kriging is integrated."""
        return self._estimator

    def _subset_result(self) -> BayesianSubsetSimulationResult:
        return self.getResult()

    def _check_settings(self) -> None:
        super()._check_settings()
        self._refuse_with_evidence(
            self._estimator == "splitting", "splitting", 'setEstimator("importance-sampling")'
        )

    def _new_analysis(self, study: Study) -> BSSAnalysis:
        return BSSAnalysis(
            study, self._setup(), self._conditional_probability, self._estimator == "splitting"
        )
