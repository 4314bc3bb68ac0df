"""Non-parametric adaptive importance sampling on a surrogate (Menz et al., section 4)."""

import numpy as np

from ..bridge.arrays import Generator
from ..surrogate.surrogate import Surrogate
from .adaptation import CAUTION
from .population import effective_size, resample
from .proposals import Isotropic, KernelDensity, Mixture, Proposal, draw
from .splitting import SMALLEST_PROBABILITY, find_level

_SAMPLE, _CENTRES = 2000, 250  # a level: the fit of the proposal, against the time of each density
_RATIO, _MOST_LEVELS = 0.05, 30  # of one level's probability to the last: fewer levels, against lost regions
_CAUTIOUS_WEIGHT = 0.5  # of the points that would fail with a larger deviation, against 1 for the others
_SPREADS = 0.7, 1.3  # bounds on those behind the bandwidth, so that far-apart regions do not widen it
_SHARES = np.array([0.8, 0.2])  # of the kernels and of the wide law: efficiency, against a lost region


def adapt_kernels(surrogate: Surrogate, rng: Generator) -> Proposal:
    """Kernels on points weighted by their probability of lying under a level, which falls to 0.

    A wide normal law keeps a share at every step, so that a region missed at one level can come back.
    """
    dimension = surrogate.dimension
    proposal: Proposal = Isotropic(dimension)
    probability, level = 1.0, np.inf
    for _ in range(_MOST_LEVELS):
        points, weights = draw(proposal, _SAMPLE, rng)
        prediction, arrived = surrogate.posterior(points), level == 0
        level = 0.0 if arrived else find_level(prediction, weights / _SAMPLE, _RATIO * probability)
        posterior = prediction.at(level)
        masses = weights * posterior.probability() / _SAMPLE
        probability = float(masses.sum())
        if probability < SMALLEST_PROBABILITY:
            break
        cautious = weights * posterior.probability(CAUTION)
        masses = masses / probability + _CAUTIOUS_WEIGHT * cautious / cautious.sum()
        centres = points[resample(masses, _CENTRES, rng)]
        silverman = (4 / (dimension + 2) / min(effective_size(masses), _CENTRES)) ** (1 / (dimension + 4))
        kernels = KernelDensity(centres, silverman * centres.std(axis=0).clip(*_SPREADS))
        proposal = Mixture([kernels, Isotropic.reaching(dimension, 0.1 * probability)], _SHARES)
        if arrived:
            break
    return proposal
