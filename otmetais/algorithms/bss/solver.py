"""One run of Bayesian subset simulation: learn level by level, then refine the last (theory/bss)."""

import numpy as np

from ...base.kriging_solver import KrigingSolver, Setup
from ...base.run import Run
from ...estimation.assessment import Assessment
from ...estimation.subset import SplittingIntegrator
from ...sampling.adaptation import CAUTION
from ...sampling.estimate import Estimate
from ...sampling.splitting import PARTICLES, SMALLEST_PROBABILITY, Stage, find_level, split
from .levels import SubsetEstimate, describe_levels

_FINAL_PARTICLES = 3000  # for the levels that the result shows
# A level is left once this share of its probability, at most, is misclassified, or after so many steps:
# calls spent away from the limit state, against being led astray.
_LOOSE, _MOST_STEPS_A_LEVEL = 0.25, 8
# A level is flat if it took over so many steps and left this part of the lowest margin. After two in a row
# g gives no lead, and the search for a first failure has to decide.
_FLAT_STEPS, _FLAT_PART, _MOST_FLAT_LEVELS = 2, 0.99, 2


class BSSSolver(KrigingSolver):
    def __init__(self, run: Run, setup: Setup, ratio: float, by_splitting: bool) -> None:
        integrator = (
            SplittingIntegrator(run.target, run.rng, run.budget.check_clock, ratio) if by_splitting else None
        )
        super().__init__(run, setup, integrator)
        self._ratio = ratio
        self._calls_at_level: list[int] = []
        self._arrived = False

    def solve(self) -> None:
        self.start()
        flat_levels = 0
        while not self._arrived:
            lowest = self._lowest_margin()
            steps = self._learn_level()
            is_flat = steps > _FLAT_STEPS and lowest > 0 and self._lowest_margin() >= _FLAT_PART * lowest
            flat_levels = flat_levels + 1 if is_flat else 0
            self._arrived |= flat_levels == _MOST_FLAT_LEVELS
            if not self._arrived:
                self._calls_at_level.append(self.run.budget.calls)
        self.finish(self.enrichment.run())

    def conclude(self, quickly: bool) -> Estimate:
        estimate = super().conclude(quickly)
        if not self.learner.is_fitted:
            return estimate
        stages = split(
            self.learner.surrogate, PARTICLES if quickly else _FINAL_PARTICLES, self.run.rng, self._ratio
        )
        learnt = None if self._arrived else len(self._calls_at_level)
        levels = describe_levels(list(stages), estimate, self._calls_at_level, self.run.budget.calls, learnt)
        return SubsetEstimate(**vars(estimate), levels=levels)

    def _learn_level(self) -> int:
        """Enrich until the next level is roughly known, its threshold following the kriging. Counts steps."""
        probability = self._ratio ** (len(self._calls_at_level) + 1)
        population = self._particles(probability).population
        for step in range(_MOST_STEPS_A_LEVEL):
            self.run.budget.check_clock()
            surrogate = self.learner.surrogate
            prediction = surrogate.posterior(population.points)
            level = find_level(prediction, population.weights, probability)
            now = Assessment(surrogate, population, prediction.at(level), 0)
            self._arrived = level == 0 or probability < SMALLEST_PROBABILITY
            doubt = population.mean(
                now.posterior.misclassification() - now.posterior.settled.misclassification()
            )
            if probability < SMALLEST_PROBABILITY or doubt <= _LOOSE * now.probability:
                break
            self.learner.enrich(self.batches.choose(now))
            self.learner.test_roughness()
            if step == 0:
                self.report(self.integrator.assess(self.learner.surrogate))
        return step

    def _lowest_margin(self) -> float:
        return float(np.nanmin(self.learner.margins, initial=np.inf))

    def _particles(self, probability: float) -> Stage:
        """Particles around the level of that probability, brought from the start with a cautious kriging.

        Starting afresh lets a region come back that an earlier kriging had wrongly ruled out.
        """
        for stage in split(self.learner.surrogate, PARTICLES, self.run.rng, caution=CAUTION):
            plain = stage.posterior.at(stage.level).probability(1 / CAUTION)
            if stage.population.mean(plain) < 2 * probability:
                break
        return stage
