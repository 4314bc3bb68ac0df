"""Checking OpenTURNS' CDF of an ``ot.CompoundDistribution`` in its tails.

OpenTURNS integrates over the random parameters with fixed nodes. If the conditioned distribution is narrow,
it falls between the nodes, and the tails are wrong.
"""

import numpy as np
import openturns as ot
from scipy import special, stats

from ..bridge.arrays import Array, to_sample
from .hierarchy import HierarchySpace

_TAIL_SCORES = np.array([2.5, 3.1, 3.7, 4.3])  # the normal scores at which both tails are checked
_PARAMETER_DRAWS = 1024  # the size of the importance sample of the parameters
_IMPORTANCE_SCALE = 2.5  # its standard deviation in standard space, large enough to reach the tails
_BATCHES = 4  # the parts of that sample, whose scatter gives the sampling error
_TOLERANCE = 0.02  # on the relative error of a tail probability, beyond the sampling error


def has_accurate_tails(distribution: ot.Distribution, space: HierarchySpace) -> bool:
    """Return whether the extreme quantiles of each marginal have the tail probabilities that they should.

    ``space`` is the exact form of the same distribution. With it, each tail probability is estimated as a
    mean of the conditional tail probability over the parameters.
    """
    if not space.hidden:
        return True
    tails = special.ndtr(-_TAIL_SCORES)
    hidden, weights = _importance_sample(len(space.hidden))
    quantiles = [_tail_quantiles(distribution.getMarginal(i), tails) for i in range(len(space.names))]
    cdfs = [
        [conditional.getMarginal(i).computeCDF(values) for i, values in enumerate(quantiles)]
        for conditional in space.conditional_distributions(hidden)
    ]
    at_lower, at_upper = np.split(np.array(cdfs)[..., 0], 2, axis=2)  # each (draws, inputs, tails)
    ratios = weights[:, None, None] * np.concatenate([at_lower, 1 - at_upper], axis=1) / tails
    batch_means = ratios.reshape(_BATCHES, -1, *ratios.shape[1:]).mean(axis=1)
    errors = np.abs(batch_means.mean(axis=0) - 1)
    return bool((errors <= _TOLERANCE + 2 * batch_means.std(axis=0)).all())


def _importance_sample(dimension: int) -> tuple[Array, Array]:
    """Return quasi-random points of a wide normal distribution, and their weights for the standard one."""
    ranks = stats.qmc.Sobol(dimension, seed=0).random(_PARAMETER_DRAWS)
    points = _IMPORTANCE_SCALE * special.ndtri(ranks)
    ratios = _IMPORTANCE_SCALE * stats.norm.pdf(points) / stats.norm.pdf(points / _IMPORTANCE_SCALE)
    return points, np.prod(ratios, axis=1)


def _tail_quantiles(marginal: ot.Distribution, tails: Array) -> ot.Sample:
    """Return the lower quantiles of these tail probabilities, followed by the upper ones."""
    lower = marginal.computeQuantile(tails.tolist(), False)
    upper = marginal.computeQuantile(tails.tolist(), True)
    return to_sample(np.vstack([lower, upper]))
