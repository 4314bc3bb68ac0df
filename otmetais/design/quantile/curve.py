"""A surrogate's tail probability against the level of the output (theory/design, "Quantiles")."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from ...bridge.arrays import Array, Generator
from ...estimation.assessment import Assessment
from ...sampling.estimate import Estimate
from ...sampling.splitting import MEAN_ONLY, PARTICLES, Stage, find_level, split
from ...storage.pickling import Stored
from ...support.confidence import BAND
from ...surrogate.surrogate import Surrogate

_MOST_STAGES = 20
_NEAR, _NEAR_POINTS = np.log(4), 17  # the population of the estimate serves within this factor of it
_POINTS_A_STAGE, _BEYOND = 6, 0.1  # of the curve, which goes on to this part of the probability


def _stages(surrogate: Surrogate, probability: float, size: int, rng: Generator) -> list[Stage]:
    """Through the levels of the kriging's mean, the last of which is rarer than the probability."""
    stages = []
    for stage in split(surrogate, size, rng, caution=MEAN_ONLY, lowest=-np.inf):
        stages.append(stage)
        if stage.masses.sum() <= probability or len(stages) == _MOST_STAGES:
            break
    return stages


def level_of(assessment: Assessment, probability: float, rng: Generator) -> float:
    """The level that the kriging's mean, with the model's noise, passes with this probability."""
    population, posterior = assessment.population, assessment.posterior.settled
    if not abs(np.log(max(float(population.mean(posterior.probability())), 1e-300) / probability)) < _NEAR:
        last = _stages(assessment.surrogate, probability, PARTICLES, rng)[-1]
        population, posterior = last.population, last.posterior
    return find_level(posterior, population.weights, probability, -np.inf)


@dataclass(frozen=True)
class Curve(Stored):
    """Tail probabilities at ``outputs``, from the likeliest to the rarest, with a 95% band."""

    outputs: Array
    probabilities: Array
    lows: Array
    highs: Array

    @classmethod
    def of(
        cls, assessment: Assessment, corrected: float, to_output: Callable[[Array], Array], rng: Generator
    ) -> "Curve":
        """``corrected`` is the probability at the assessment's own level, which the curve goes through."""
        weights, surrogate = assessment.population.weights, assessment.surrogate
        likeliest = assessment.posterior.inflated(1 / surrogate.caution)
        factors = np.exp(np.linspace(_NEAR, -_NEAR, _NEAR_POINTS))
        factors = factors[factors * max(corrected, assessment.probability) < 1]
        near = np.array(
            [find_level(likeliest, weights, k * assessment.probability, -np.inf) for k in factors]
        )
        far = _far_rows(surrogate, _BEYOND * assessment.probability, rng)
        logs = np.log(far[:, 1:].clip(1e-300))
        # Splitting drifts a little at each stage, so its curve is bent to meet the estimate.
        drift = np.log(corrected) - np.interp(0.0, far[::-1, 0], logs[::-1, 0])
        logs += drift * (logs[:, :1] / np.log(corrected)).clip(0, 1)
        gaps = [np.interp(near, far[::-1, 0], (logs[:, k] - logs[:, 0])[::-1]) for k in range(3)]
        rows = np.column_stack([near, np.log(corrected * factors)[:, None] + np.column_stack(gaps)])
        far = np.column_stack([far[:, 0], logs])
        above, below = (
            (way * far[:, :2] > way * rows[end, :2]).all(axis=1) for way, end in ((1, 0), (-1, -1))
        )
        rows = np.vstack([far[above], rows, far[below]])
        return cls(to_output(rows[:, 0]), *np.exp(rows[:, 1:].T).clip(1e-300, 1))

    def output_at(self, probabilities: Array, way: float) -> Array:
        """Infinite beyond the curve's ends; ``way`` is 1 for an upper tail and -1 for a lower one."""
        logs = np.minimum.accumulate(np.log(self.probabilities))
        return np.interp(-np.log(probabilities), -logs, self.outputs, -way * np.inf, way * np.inf)


def _far_rows(surrogate: Surrogate, probability: float, rng: Generator) -> Array:
    """Level, probability and band. The band moves every mean together, and adds the particles' own error."""
    rows, stages = [], _stages(surrogate, probability, 2 * PARTICLES, rng)
    above = float(np.quantile(stages[0].posterior.mean, 0.8))
    for stage in stages:
        population, posterior = stage.population, stage.posterior
        doubt = surrogate.posterior(population.points).reducible
        for level in np.linspace(above, stage.level, _POINTS_A_STAGE + 1)[1:]:
            chances = posterior.at(level).probability()
            middle = max(float(population.mean(chances)), 1e-300)
            rows.append(
                (
                    level,
                    middle,
                    np.sqrt(population.variance(chances)) / middle,
                    np.average(doubt, weights=chances + 1e-300),
                )
            )
        above = stage.level
    levels, middles, variations, doubts = np.array(rows).T
    indices = -special.ndtri(middles.clip(1e-300, 1 - 1e-9))
    rate = np.ptp(indices) / max(np.ptp(levels), 1e-300)
    rates = np.abs(np.gradient(indices, levels)) if np.diff(levels).max() < 0 else np.full(len(levels), rate)
    spans = BAND * np.hypot(doubts * rates, variations / np.maximum(indices, 1))
    return np.column_stack([levels, middles, special.ndtr(-indices - spans), special.ndtr(spans - indices)])


@dataclass(frozen=True, kw_only=True)
class QuantileEstimate(Estimate):
    """The probability of a threshold near the quantile, and the curve that leads to the quantile itself."""

    curve: Curve

    @property
    def allows_several_outputs(self) -> bool:
        return False
