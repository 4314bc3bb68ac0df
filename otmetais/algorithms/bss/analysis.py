"""One analysis by Bayesian subset simulation: learn level by level, then refine the last (theory/bss)."""

import numpy as np

from ...base.kriging_analysis import KrigingAnalysis, Setup
from ...base.study import Study
from ...enrichment.step import Step
from ...estimation.assessment import Assessment
from ...estimation.subset import SplittingIntegrator
from ...sampling.adaptation import PROPOSAL_INFLATION
from ...sampling.estimate import Estimate
from ...sampling.splitting import PARTICLES, SMALLEST_PROBABILITY, Stage, find_level, split
from .levels import SubsetEstimate, describe_levels

_FINAL_PARTICLES = 3000  # for the levels that the result shows

# A level is left once at most this share of its probability is misclassified, or after so many steps. They
# trade calls far from the limit state against following a wrong direction.
_MISCLASSIFIED_SHARE = 0.25
_MOST_STEPS_PER_LEVEL = 8

# A level has made no progress if it went beyond this step, counted from 0, and left this part of the lowest
# g. After so many such levels in a row, g gives no direction, and the search for a first failure takes over.
_STALLED_STEPS = 2
_STALLED_PART = 0.99
_MOST_STALLED_LEVELS = 2


class BSSAnalysis(KrigingAnalysis):
    """``ratio`` is the conditional probability of each level.

    ``by_splitting`` chooses the final estimator.
    """

    def __init__(self, study: Study, setup: Setup, ratio: float, by_splitting: bool) -> None:
        integrator = None
        if by_splitting:
            integrator = SplittingIntegrator(study.target, study.rng, study.budget.check_clock, ratio)
        super().__init__(study, setup, integrator)
        self._ratio = ratio
        self._calls_at_level: list[int] = []
        self._is_at_last_level = False

    def solve(self) -> None:
        self.start()
        stalled_levels = 0
        while not self._is_at_last_level:
            lowest = self._lowest_value()
            steps = self._learn_level()
            has_stalled = (
                steps > _STALLED_STEPS and lowest > 0 and self._lowest_value() >= _STALLED_PART * lowest
            )
            stalled_levels = stalled_levels + 1 if has_stalled else 0
            if stalled_levels == _MOST_STALLED_LEVELS:
                self._is_at_last_level = True
            if not self._is_at_last_level:
                self._calls_at_level.append(self.study.budget.calls)
        self.finish(self.enrichment.run())

    def conclude(self, quickly: bool) -> Estimate:
        estimate = super().conclude(quickly)
        if not self.learner.is_fitted or self.evidence is not None:
            return estimate
        particles = PARTICLES if quickly else _FINAL_PARTICLES
        stages = list(split(self.learner.surrogate, particles, self.study.rng, self._ratio))
        learnt = None if self._is_at_last_level else len(self._calls_at_level)
        levels = describe_levels(stages, estimate, self._calls_at_level, self.study.budget.calls, learnt)
        return SubsetEstimate(**vars(estimate), levels=levels)

    def _learn_level(self) -> int:
        """Enrich until the next level is roughly known, and return the number of the last step.

        The level's probability is fixed, so its threshold moves as the kriging changes.
        """
        probability = self._ratio ** (len(self._calls_at_level) + 1)
        population = self._particles_around(probability).population
        is_out_of_reach = probability < SMALLEST_PROBABILITY
        for step in range(_MOST_STEPS_PER_LEVEL):
            self.study.budget.check_clock()
            surrogate = self.learner.surrogate
            prediction = surrogate.posterior(population.points)
            level = find_level(prediction, population.weights, probability)
            at_level = Assessment(surrogate, population, prediction.at(level), 0)
            self._is_at_last_level = level == 0 or is_out_of_reach
            if is_out_of_reach or _is_roughly_known(at_level):
                break
            self.enrichment.enrich(self.batches.choose(at_level))
            self.enrichment.ask(self.noise_check, Step(at_level, passes=0), may_stop=False)
            if step == 0:
                self.report(self.integrator.assess(self.learner.surrogate))
        return step

    def _lowest_value(self) -> float:
        return float(np.nanmin(self.learner.g_values, initial=np.inf))

    def _particles_around(self, probability: float) -> Stage:
        """Return particles around the level of this probability, moved there with a cautious kriging.

        They start from the inputs' distribution each time. So a region comes back that an earlier kriging
        had wrongly ruled out.
        """
        for stage in split(self.learner.surrogate, PARTICLES, self.study.rng, caution=PROPOSAL_INFLATION):
            without_caution = stage.posterior.at(stage.level).probability(1 / PROPOSAL_INFLATION)
            if stage.population.mean(without_caution) < 2 * probability:
                break
        return stage


def _is_roughly_known(level: Assessment) -> bool:
    """Return whether the kriging misclassifies little of a level, apart from what noise does."""
    posterior = level.posterior
    misclassified = level.population.mean(
        posterior.misclassification() - posterior.noise_only.misclassification()
    )
    return bool(misclassified <= _MISCLASSIFIED_SHARE * level.probability)
