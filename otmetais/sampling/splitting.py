"""Sequential Monte Carlo on a surrogate, through the densities P(g <= level) f."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from ..bridge.arrays import Array, Generator
from ..surrogate.posterior import Posterior
from ..surrogate.surrogate import Surrogate
from .population import Population, resample

PARTICLES = 1000  # of a stage: time, against the noise of its level
SMALLEST_PROBABILITY = 1e-18
MEAN_ONLY = 1e-3  # the factor on the deviation that leaves the kriging's mean
# The step of the moves is tuned to this acceptance, from this start, at this gain and down to this size.
_ACCEPTANCE, _FIRST_STEP, _GAIN, _SHORTEST_STEP = 0.35, 0.8, 1.5, 0.02


@dataclass(frozen=True)
class Stage:
    """Particles spread over the previous level, weighted back to the input law, and the next level."""

    population: Population
    posterior: Posterior
    level: float

    @property
    def masses(self) -> Array:
        """What each particle adds to the probability of the level."""
        return self.population.weights * self.posterior.at(self.level).probability()


def find_level(posterior: Posterior, weights: Array, probability: float, lowest: float = 0.0) -> float:
    """The level that g stays under with the given probability, but not less than ``lowest``."""

    def excess(level: float) -> float:
        return weights @ posterior.at(level).probability() / probability - 1

    top = float((posterior.mean + 8 * posterior.deviation).max())
    bottom = lowest if np.isfinite(lowest) else float((posterior.mean - 8 * posterior.deviation).min())
    if top <= bottom or excess(bottom) >= 0:
        return bottom
    if excess(top) <= 0:
        return top
    tolerance = max(0.01 * posterior.deviation.min(), 1e-7 * (top - bottom))
    return optimize.brentq(excess, bottom, top, xtol=tolerance, disp=False)


def split(
    surrogate: Surrogate,
    size: int,
    rng: Generator,
    ratio: float = 0.1,
    moves: int = 3,
    caution: float = 1.0,
    lowest: float = 0.0,
) -> Iterator[Stage]:
    """Stages down to the ``lowest`` level, each ``ratio`` times as likely as the one before.

    ``caution`` multiplies the kriging's deviation. The stages end early where the
    probability falls under ``SMALLEST_PROBABILITY``.
    """
    surrogate = replace(surrogate, inflation=caution * surrogate.inflation)
    posterior = surrogate.posterior(rng.standard_normal((size, surrogate.dimension)))
    family, heights, probability, step = np.arange(size), np.ones(size), 1.0, _FIRST_STEP
    for _ in range(int(2 * np.log(SMALLEST_PROBABILITY) / np.log(ratio)) + 2):  # a flat output makes no way
        population = Population(posterior.points, probability / size / heights, size, family)
        stage = Stage(
            population, posterior, find_level(posterior, population.weights, ratio * probability, lowest)
        )
        yield stage
        masses = stage.masses
        probability = float(masses.sum())
        if stage.level == lowest or probability < SMALLEST_PROBABILITY:
            return
        rows = resample(masses, size, rng)
        family = family[rows]
        posterior, heights, step = move(surrogate, posterior[rows], stage.level, step, moves, rng)


def move(
    surrogate: Surrogate, particles: Posterior, level: float, step: float, moves: int, rng: Generator
) -> tuple[Posterior, Array, float]:
    """Preconditioned Crank-Nicolson moves, made in place. Also returns P(g <= level) and the tuned step."""
    heights = particles.at(level).probability()
    for _ in range(moves):
        noise = rng.standard_normal(particles.points.shape)
        proposed = surrogate.posterior(np.sqrt(1 - step**2) * particles.points + step * noise)
        new_heights = proposed.at(level).probability()
        accepted = rng.random(len(heights)) * heights < new_heights
        particles.overwrite(accepted, proposed[accepted])
        heights[accepted] = new_heights[accepted]
        step = float(np.clip(step * np.exp(_GAIN * (accepted.mean() - _ACCEPTANCE)), _SHORTEST_STEP, 1.0))
    return particles, np.maximum(heights, 1e-280), step
