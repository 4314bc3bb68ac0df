"""Bayesian subset simulation (Li, 2012, chapter 4)."""

from dataclasses import replace
from typing import Any

import numpy as np

from .. import _checks
from ..enrichment.assessment import Assessment
from ..enrichment.particles import ParticleSurvey
from ..sampling.adaptation import CAUTION
from ..sampling.estimate import Estimate
from ..sampling.splitting import SMALLEST_PROBABILITY, Stage, find_level, split
from .kriging_base import KrigingReliabilityAlgorithm
from .kriging_solver import KrigingSolver, Setup
from .levels import BayesianSubsetSimulationResult, Steps, describe_levels
from .run import Run

_PARTICLES = 1000
_LOOSE = 0.25  # misclassified share of a level's probability that is good enough to go on from
_MOST_STEPS_A_LEVEL = 8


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

    _result_class = BayesianSubsetSimulationResult

    def __init__(self, event: Any) -> None:
        super().__init__(event)
        self._ratio = 0.1
        self._estimator = "importance-sampling"

    def setConditionalProbability(self, conditionalProbability: float) -> None:
        """Set the probability of each level given the one before (0.1 by default)."""
        self._ratio = _checks.fraction(conditionalProbability, "conditionalProbability")

    def getConditionalProbability(self) -> float:
        """The probability of each level given the one before."""
        return self._ratio

    def setEstimator(self, estimator: str) -> None:
        """Choose how the final kriging is integrated.

        ``"importance-sampling"`` (default) draws independent points from a mixture fitted to the particles.
        ``"splitting"`` is the published product of ratios, with a variance that holds the particles'
        correlation; it needs about fifty times the computation for the same precision.
        """
        self._estimator = _checks.choice(estimator, "estimator", ("importance-sampling", "splitting"))

    def getEstimator(self) -> str:
        """How the final kriging is integrated."""
        return self._estimator

    def _steps(self) -> dict[str, Any]:
        return self.getResult()._steps()

    def _solver(self, run: Run) -> "_Solver":
        return _Solver(run, self._setup(), self._ratio, self._estimator == "splitting")


class _Solver(KrigingSolver):
    def __init__(self, run: Run, setup: Setup, ratio: float, by_splitting: bool) -> None:
        survey = ParticleSurvey(run.target, run.rng, ratio, run.budget.check_clock) if by_splitting else None
        super().__init__(run, setup, survey)
        self._ratio = ratio
        self._calls_at_level: list[int] = []
        self._arrived = False

    def solve(self) -> None:
        self.start()
        flat_levels = 0
        while not self._arrived:
            lowest = self._lowest_margin()
            steps = self._learn_level()
            flat_levels = flat_levels + 1 if steps > 2 and self._lowest_margin() >= 0.99 * lowest > 0 else 0
            self._arrived |= flat_levels == 2  # g gives no lead, and the last level's search has to decide
            if not self._arrived:
                self._calls_at_level.append(self.run.budget.calls)
        self.finish(self.enrichment.run(self.satisfied))

    def conclude(self, hurried: bool) -> Estimate:
        estimate = super().conclude(hurried)
        if not self.learner.is_fitted:
            return estimate
        stages = split(self.learner.surrogate, (1 if hurried else 3) * _PARTICLES, self.run.rng, self._ratio)
        levels = describe_levels(list(stages), estimate, self._calls_at_level, self.run.budget.calls)
        levels["learnt"] = None if self._arrived else len(self._calls_at_level)
        return replace(estimate, details={**estimate.details, "levels": levels})

    def _learn_level(self) -> int:
        """Enrich until the next level is roughly known, its threshold following the kriging. Counts steps."""
        probability = self._ratio ** (len(self._calls_at_level) + 1)
        population = self._particles(probability).population
        for step in range(_MOST_STEPS_A_LEVEL):
            self.run.budget.check_clock()
            surrogate = self.learner.surrogate
            prediction = surrogate.predict(population.points)
            level = find_level(prediction, population.weights, probability)
            now = Assessment(surrogate, population, prediction.at(level), 0)
            self._arrived = level == 0 or probability < SMALLEST_PROBABILITY
            doubt = population.mean(now.belief.misclassification())
            if probability < SMALLEST_PROBABILITY or doubt <= _LOOSE * now.probability:
                break
            self.enrichment.step(now)
            if step == 0:
                self.report(self.survey.assess(self.learner.surrogate))
        return step

    def _lowest_margin(self) -> float:
        return float(np.nanmin(self.learner.margins, initial=np.inf))

    def _particles(self, probability: float) -> Stage:
        """Particles around the level of that probability, brought from the start with a cautious kriging.

        Starting afresh lets a region come back that an earlier kriging had wrongly ruled out.
        """
        for stage in split(self.learner.surrogate, _PARTICLES, self.run.rng, caution=CAUTION):
            plain = stage.prediction.at(stage.level).probability(1 / CAUTION)
            if stage.population.mean(plain) < 2 * probability:
                break
        return stage
