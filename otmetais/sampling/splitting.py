"""Splitting (subset simulation) on a surrogate.

Particles move through the densities P(g <= level) f, where f is the standard normal density, P is the
kriging's probability, and the level falls from stage to stage.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from ..bridge.arrays import Array, Generator
from ..surrogate.posterior import Posterior
from ..surrogate.surrogate import Surrogate
from .population import Population, resample

PARTICLES = 1000  # in a stage; more take longer, and make its level less noisy
SMALLEST_PROBABILITY = 1e-18  # a smaller one is treated as 0
MEAN_ONLY = 1e-3  # a factor on the kriging standard deviation so small that only the mean counts

# The step of the Markov moves lies in (0, 1], where 1 proposes an independent point.
_FIRST_STEP = 0.8
_SHORTEST_STEP = 0.02
_TARGET_ACCEPTANCE = 0.35  # the step is tuned towards this acceptance rate
_TUNING_GAIN = 1.5  # the change in the log of the step, per unit of error in the acceptance rate


@dataclass(frozen=True)
class Stage:
    """The particles of the previous level, the prediction at them, and the next ``level``.

    The weights of the ``population`` refer to the input distribution.
    """

    population: Population
    posterior: Posterior
    level: float

    @property
    def masses(self) -> Array:
        """What each particle adds to the estimate of P(g <= level)."""
        return self.population.weights * self.posterior.at(self.level).probability()


def find_level(posterior: Posterior, weights: Array, probability: float, lowest: float = 0.0) -> float:
    """Return the level at which weighted points give P(g <= level) = ``probability``; at least ``lowest``."""

    def relative_excess(level: float) -> float:
        return weights @ posterior.at(level).probability() / probability - 1

    top = float((posterior.mean + 8 * posterior.standard_deviation).max())
    bottom = (
        lowest if np.isfinite(lowest) else float((posterior.mean - 8 * posterior.standard_deviation).min())
    )
    if top <= bottom or relative_excess(bottom) >= 0:
        return bottom
    if relative_excess(top) <= 0:
        return top
    tolerance = max(0.01 * posterior.standard_deviation.min(), 1e-7 * (top - bottom))
    return optimize.brentq(relative_excess, bottom, top, xtol=tolerance, disp=False)


def split(
    surrogate: Surrogate,
    size: int,
    rng: Generator,
    ratio: float = 0.1,
    moves: int = 3,
    caution: float = 1.0,
    lowest: float = 0.0,
) -> Iterator[Stage]:
    """Yield stages of ``size`` particles, down to the ``lowest`` level.

    Each level is ``ratio`` times as likely as the one before, and the particles make ``moves`` Markov moves
    in it. ``caution`` multiplies the kriging standard deviation. The stages end early if the probability
    falls under ``SMALLEST_PROBABILITY``.
    """
    surrogate = replace(surrogate, inflation=caution * surrogate.inflation)
    posterior = surrogate.posterior(rng.standard_normal((size, surrogate.dimension)))
    family = np.arange(size)
    likelihoods = np.ones(size)  # P(g <= previous level) at each particle
    probability = 1.0
    step = _FIRST_STEP
    # On a plateau the level does not fall, so the number of stages needs a bound.
    most_stages = int(2 * np.log(SMALLEST_PROBABILITY) / np.log(ratio)) + 2
    for _ in range(most_stages):
        population = Population(posterior.points, probability / size / likelihoods, size, family)
        level = find_level(posterior, population.weights, ratio * probability, lowest)
        stage = Stage(population, posterior, level)
        yield stage
        masses = stage.masses
        probability = float(masses.sum())
        if level == lowest or probability < SMALLEST_PROBABILITY:
            return
        rows = resample(masses, size, rng)
        family = family[rows]
        posterior, likelihoods, step = move(surrogate, posterior[rows], level, step, moves, rng)


def move(
    surrogate: Surrogate, particles: Posterior, level: float, step: float, moves: int, rng: Generator
) -> tuple[Posterior, Array, float]:
    """Move the particles in place by preconditioned Crank-Nicolson steps, which keep P(g <= level) f.

    Return the particles, P(g <= level) at each, and the tuned step.
    """
    likelihoods = particles.at(level).probability()
    for _ in range(moves):
        normals = rng.standard_normal(particles.points.shape)
        proposed = surrogate.posterior(np.sqrt(1 - step**2) * particles.points + step * normals)
        proposed_likelihoods = proposed.at(level).probability()
        is_accepted = rng.random(len(likelihoods)) * likelihoods < proposed_likelihoods
        particles.overwrite(is_accepted, proposed[is_accepted])
        likelihoods[is_accepted] = proposed_likelihoods[is_accepted]
        factor = np.exp(_TUNING_GAIN * (is_accepted.mean() - _TARGET_ACCEPTANCE))
        step = float(np.clip(step * factor, _SHORTEST_STEP, 1.0))
    return particles, np.maximum(likelihoods, 1e-280), step
