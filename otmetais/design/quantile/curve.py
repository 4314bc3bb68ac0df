"""A surrogate's tail probability against the level of the output (theory/design, "Quantiles").

A *level* is a value of the kriged limit-state function g. Its tail probability is that of g lying under it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from ...bridge.arrays import Array, Generator
from ...estimation.assessment import Assessment
from ...sampling.estimate import Estimate
from ...sampling.splitting import MEAN_ONLY, PARTICLES, Stage, find_level, split
from ...storage.pickling import Stored
from ...support.confidence import Z_95
from ...surrogate.surrogate import Surrogate

_MOST_STAGES = 20  # of splitting
# The population of an estimate serves for the probabilities within a factor 4 of it. Splitting serves beyond.
_NEAR_LOG_RATIO = np.log(4)
_NEAR_POINTS = 17  # of the curve, within that factor
_POINTS_PER_STAGE = 6  # of the curve, for each stage of splitting
_CURVE_END = 0.1  # the curve goes on to this fraction of the estimated probability


def _splitting_stages(surrogate: Surrogate, probability: float, size: int, rng: Generator) -> list[Stage]:
    """Run splitting on the kriging's mean with ``size`` particles, until a stage is under ``probability``."""
    stages = []
    for stage in split(surrogate, size, rng, caution=MEAN_ONLY, lowest=-np.inf):
        stages.append(stage)
        if stage.masses.sum() <= probability or len(stages) == _MOST_STAGES:
            break
    return stages


def level_with_probability(assessment: Assessment, probability: float, rng: Generator) -> float:
    """Return the level that has this tail ``probability``, for the kriging's mean plus the model's noise."""
    population = assessment.population
    posterior = assessment.posterior.noise_only
    present_probability = max(float(population.mean(posterior.probability())), 1e-300)
    is_near = abs(np.log(present_probability / probability)) < _NEAR_LOG_RATIO
    if not is_near:
        last_stage = _splitting_stages(assessment.surrogate, probability, PARTICLES, rng)[-1]
        population = last_stage.population
        posterior = last_stage.posterior
    return find_level(posterior, population.weights, probability, -np.inf)


class _LogCurve(NamedTuple):
    """A curve on decreasing ``levels``. ``logs`` (n, 3) has the log probability, and its band's two ends."""

    levels: Array
    logs: Array

    def interpolate(self, levels: Array | float, values: Array) -> Array:
        """Return ``values``, which are given at this curve's levels, at other ``levels``."""
        return np.asarray(np.interp(levels, self.levels[::-1], values[::-1]))


@dataclass(frozen=True)
class ExceedanceCurve(Stored):
    """The tail ``probabilities`` at ``outputs``, from the likeliest to the rarest.

    ``lows`` and ``highs`` are the ends of their 95% band.
    """

    outputs: Array
    probabilities: Array
    lows: Array
    highs: Array

    @classmethod
    def of(
        cls, assessment: Assessment, corrected: float, to_output: Callable[[Array], Array], rng: Generator
    ) -> "ExceedanceCurve":
        """Return the curve that has the ``corrected`` probability at the assessment's own level, 0.

        ``to_output`` converts levels to values of the model's output.
        """
        far = _splitting_curve(assessment.surrogate, _CURVE_END * assessment.probability, rng)
        far = _adjusted(far, corrected)
        near = _near_curve(assessment, corrected, far)
        # The far curve continues the near one at both ends, where that keeps the whole monotonic.
        is_before = (far.levels > near.levels[0]) & (far.logs[:, 0] > near.logs[0, 0])
        is_after = (far.levels < near.levels[-1]) & (far.logs[:, 0] < near.logs[-1, 0])
        levels = np.concatenate([far.levels[is_before], near.levels, far.levels[is_after]])
        logs = np.vstack([far.logs[is_before], near.logs, far.logs[is_after]])
        probabilities, lows, highs = np.exp(logs.T).clip(1e-300, 1)
        return cls(to_output(levels), probabilities, lows, highs)

    def output_at(self, probabilities: Array, tail_sign: float) -> Array:
        """Return the outputs that have these tail ``probabilities``; infinite beyond the curve's ends.

        ``tail_sign`` is 1 for an upper tail, and -1 for a lower one.
        """
        logs = np.minimum.accumulate(np.log(self.probabilities))
        return np.interp(-np.log(probabilities), -logs, self.outputs, -tail_sign * np.inf, tail_sign * np.inf)


def _near_curve(assessment: Assessment, corrected: float, far: _LogCurve) -> _LogCurve:
    """Return the curve near the estimate, from its own population, scaled to pass through ``corrected``.

    Its band has the relative width of the ``far`` curve's.
    """
    weights = assessment.population.weights
    uninflated = assessment.posterior.inflated(1 / assessment.surrogate.caution)
    factors = np.exp(np.linspace(_NEAR_LOG_RATIO, -_NEAR_LOG_RATIO, _NEAR_POINTS))
    factors = factors[factors * max(corrected, assessment.probability) < 1]
    levels = np.array(
        [find_level(uninflated, weights, factor * assessment.probability, -np.inf) for factor in factors]
    )
    offsets = [far.interpolate(levels, column - far.logs[:, 0]) for column in far.logs.T]
    return _LogCurve(levels, np.log(corrected * factors)[:, None] + np.column_stack(offsets))


def _adjusted(curve: _LogCurve, corrected: float) -> _LogCurve:
    """Return the curve of splitting, adjusted to have the ``corrected`` probability at level 0.

    Splitting drifts a little at each stage. So the adjustment grows with the log probability, up to there.
    """
    drift = np.log(corrected) - curve.interpolate(0.0, curve.logs[:, 0])
    fractions = (curve.logs[:, :1] / np.log(corrected)).clip(0, 1)
    return _LogCurve(curve.levels, curve.logs + drift * fractions)


def _splitting_curve(surrogate: Surrogate, probability: float, rng: Generator) -> _LogCurve:
    """Return the curve down to this ``probability``, by splitting on the kriging's mean."""
    stages = _splitting_stages(surrogate, probability, 2 * PARTICLES, rng)
    previous_level = float(np.quantile(stages[0].posterior.mean, 0.8))
    rows = []
    for stage in stages:
        population = stage.population
        particle_stds = surrogate.posterior(population.points).reducible_std
        for level in np.linspace(previous_level, stage.level, _POINTS_PER_STAGE + 1)[1:]:
            chances = stage.posterior.at(level).probability()
            tail = max(float(population.mean(chances)), 1e-300)
            variation = np.sqrt(population.variance(chances)) / tail
            kriging_std = np.average(particle_stds, weights=chances + 1e-300)
            rows.append((level, tail, variation, kriging_std))
        previous_level = stage.level
    levels, tails, variations, kriging_stds = np.array(rows).T
    lows, highs = _band(levels, tails, variations, kriging_stds)
    return _LogCurve(levels, np.log(np.column_stack([tails, lows, highs]).clip(1e-300)))


def _band(levels: Array, tails: Array, variations: Array, kriging_stds: Array) -> tuple[Array, Array]:
    """Return the lower and upper ends of the 95% band of the probabilities ``tails``.

    Two errors of the reliability index are combined. One moves all the kriging's means together, by their
    standard deviations. The other is the particles' sampling error, whose coefficients are ``variations``.
    """
    indices = -special.ndtri(tails.clip(1e-300, 1 - 1e-9))
    if np.diff(levels).max() < 0:
        index_slopes = np.abs(np.gradient(indices, levels))
    else:  # some levels are equal, so only the mean slope is defined
        index_slopes = np.full(len(levels), np.ptp(indices) / max(np.ptp(levels), 1e-300))
    half_widths = Z_95 * np.hypot(kriging_stds * index_slopes, variations / np.maximum(indices, 1))
    return special.ndtr(-indices - half_widths), special.ndtr(half_widths - indices)


@dataclass(frozen=True, kw_only=True)
class QuantileEstimate(Estimate):
    """The probability of a threshold near the quantile, and the curve that leads to the quantile itself."""

    curve: ExceedanceCurve

    @property
    def allows_several_outputs(self) -> bool:
        return False
