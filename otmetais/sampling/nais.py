"""Non-parametric adaptive importance sampling (NAIS) on a surrogate (Menz et al., section 4)."""

import numpy as np

from ..bridge.arrays import Array, Generator
from ..surrogate.surrogate import Surrogate
from .adaptation import PROPOSAL_INFLATION
from .population import effective_size, resample
from .proposals import Isotropic, KernelDensity, Mixture, Proposal, draw
from .splitting import SMALLEST_PROBABILITY, find_level

_DRAWS = 2000  # at each level; more give a better proposal, and take longer
_KERNELS = 250  # more give a better proposal, whose density takes longer to compute
_LEVEL_RATIO = 0.05  # of a level's probability to the last; a lower one takes fewer levels, and loses regions
_MOST_LEVELS = 30
_INFLATED_WEIGHT = (
    0.5  # of the failures of a kriging inflated by ``PROPOSAL_INFLATION``, against 1 for its own failures
)
# Bounds on the standard deviations that set the bandwidths, so that regions far apart do not widen them.
_SPREAD_BOUNDS = (0.7, 1.3)
# The shares of the kernels and of a wide normal distribution, which costs efficiency and finds lost regions.
_SHARES = np.array([0.8, 0.2])


def adapt_kernels(surrogate: Surrogate, rng: Generator) -> Proposal:
    """Return a kernel density proposal that covers the surrogate's failure domain.

    At each step, kernels are put on points that are weighted by P(g <= level), and the level falls towards
    0. A wide normal distribution keeps a share, so that a region missed at one level can be found again.
    """
    dimension = surrogate.dimension
    proposal: Proposal = Isotropic(dimension)
    probability = 1.0
    level = np.inf
    for _ in range(_MOST_LEVELS):
        is_last_step = level == 0  # the level 0 is fitted twice
        points, ratios = draw(proposal, _DRAWS, rng)
        prediction = surrogate.posterior(points)
        if not is_last_step:
            level = find_level(prediction, ratios / _DRAWS, _LEVEL_RATIO * probability)
        posterior = prediction.at(level)
        masses = ratios * posterior.probability() / _DRAWS
        probability = float(masses.sum())
        if probability < SMALLEST_PROBABILITY:
            break
        inflated_masses = ratios * posterior.probability(PROPOSAL_INFLATION)
        weights = masses / probability + _INFLATED_WEIGHT * inflated_masses / inflated_masses.sum()
        wide = Isotropic.reaching(dimension, 0.1 * probability)
        proposal = Mixture([_fit_kernels(points, weights, rng), wide], _SHARES)
        if is_last_step:
            break
    return proposal


def _fit_kernels(points: Array, weights: Array, rng: Generator) -> KernelDensity:
    """Return a kernel density of weighted points (n, d), with the bandwidths of Silverman's rule."""
    dimension = points.shape[1]
    centres = points[resample(weights, _KERNELS, rng)]
    size = min(effective_size(weights), _KERNELS)
    factor = (4 / (dimension + 2) / size) ** (1 / (dimension + 4))
    return KernelDensity(centres, factor * centres.std(axis=0).clip(*_SPREAD_BOUNDS))
