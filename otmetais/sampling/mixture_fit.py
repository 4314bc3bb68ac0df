"""The fit of a Gaussian mixture to a weighted sample, for use as an importance sampling proposal."""

import warnings
from dataclasses import replace

import numpy as np
from scipy.cluster import vq

from ..bridge.arrays import Array, Generator
from .population import effective_size, resample
from .proposals import Gaussian, GaussianMixture
from .splitting import PARTICLES

_MOST_CLUSTERS = 8  # more clusters fit more regions, but their centres are noisier
_CLUSTER_PENALTY = 0.75  # the cost of one fitted coordinate, when the number of clusters is chosen
_TIGHT_SHARE = 0.65  # of a cluster's draws, for the Gaussian that fits it closely
_HEAVY_SHARE = 0.35  # of a cluster's draws, for the Gaussian with heavier tails
_EVEN_WEIGHT = 0.3  # spread evenly over the clusters, against 1 that is spread by their probability
_LEAST_INPUTS_FOR_WIDTH = 15  # for the standard deviation common to a cluster's inputs to be fitted
_LEAST_SIZE_FOR_WIDTH = 10  # likewise, in effective points
# The least common variance. A lower one is more efficient where failure depends on the radius, but gives the
# weights a heavier tail.
_LEAST_VARIANCE = 0.3


def fit_mixture(
    points: Array, weights: Array, independence: float, rng: Generator, may_be_thin: bool = False
) -> GaussianMixture:
    """Return a mixture fitted to weighted points (n, d), with as many clusters as the sample supports.

    ``independence`` is in (0, 1]. It multiplies the effective sample size, and is 1 for independent points.
    If the sample ``may_be_thin`` in some direction, few clusters are tried too, since those can learn that.
    """
    dimension = points.shape[1]
    sample = points[resample(weights, PARTICLES + 10 * dimension, rng)]
    independent_size = max(independence * effective_size(weights), 2.0)
    size = 1 / (1 / independent_size + 0.5 / len(sample))  # resampling adds noise of its own
    if dimension <= _MOST_CLUSTERS and not may_be_thin:
        return _fit_clusters(sample, _MOST_CLUSTERS, size, rng)
    fits = [_fit_clusters(sample, count, size, rng) for count in (1, 2, 4, _MOST_CLUSTERS)]
    costs = [
        _CLUSTER_PENALTY * len(fit.parts) * dimension / size - fit.log_density(sample).mean() for fit in fits
    ]
    return fits[int(np.argmin(costs))]


def cluster(points: Array, count: int, rng: Generator) -> tuple[Array, Array]:
    """Return up to ``count`` k-means centres, and the label of each point. A cluster may be empty."""
    count = min(count, len(np.unique(points[:, 0])))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return vq.kmeans2(points, count, iter=6, minit="++", seed=rng, check_finite=False)


def _fit_clusters(sample: Array, count: int, size: float, rng: Generator) -> GaussianMixture:
    """Return a mixture with two Gaussians for each of ``count`` clusters. ``size`` is the effective size.

    One fits the cluster closely, for efficiency. The other has no standard deviation under 1, which keeps
    the importance weights from growing large in the tails.
    """
    labels = cluster(sample, count, rng)[1] if count > 1 else np.zeros(len(sample), int)
    parts = []
    shares = []
    for label in np.unique(labels):
        members = sample[labels == label]
        share = len(members) / len(sample)
        tight = fit_gaussian(members, share * size)
        heavy = replace(tight, scales=np.maximum(tight.scales, 1.0), width=max(tight.width, 1.0))
        weight = share + _EVEN_WEIGHT / count
        parts += [tight, heavy]
        shares += [_TIGHT_SHARE * weight, _HEAVY_SHARE * weight]
    return GaussianMixture(parts, np.array(shares))


def fit_gaussian(members: Array, size: float) -> Gaussian:
    """Return a Gaussian fitted to the points of one cluster, whose effective number is ``size``.

    A principal axis gets its own standard deviation only if its variance lies outside the range that
    sampling noise would give (Marchenko-Pastur).
    """
    centre = members.mean(axis=0)
    dimension = len(centre)
    offsets = members - centre
    width = _common_width(offsets, size)
    if size < 3 * dimension:
        return Gaussian(centre, np.empty((dimension, 0)), np.empty(0), width)
    variances, axes = np.linalg.eigh(offsets.T @ offsets / len(members))
    noise = np.sqrt(dimension / size)
    ratios = variances / width**2
    is_significant = (ratios < 0.8 * (1 - noise) ** 2) | (ratios > 1.2 * (1 + noise) ** 2)
    # Widen the fit by its own noise, and narrow axes twice: noise makes the least variances too small.
    scales = (1.1 + noise) * np.sqrt(np.maximum(variances[is_significant], 1e-6))
    scales *= np.where(ratios[is_significant] < 1, 1 + noise, 1.0)
    return Gaussian(centre, axes[:, is_significant], scales, width)


def _common_width(offsets: Array, size: float) -> float:
    """Return the standard deviation that most inputs have in a cluster, or 1 if it is not clearly different.

    It differs where failure lies inside or outside the important ring.
    """
    dimension = offsets.shape[1]
    if dimension < _LEAST_INPUTS_FOR_WIDTH or size < _LEAST_SIZE_FOR_WIDTH:
        return 1.0
    variance = float(np.median(np.square(offsets).mean(axis=0))) * size / (size - 2)
    # The mean square of d inputs has the standard deviation sqrt(2 / d). To ignore a difference of that size
    # would multiply the variance of the weights by e.
    if abs(variance - 1) > np.sqrt(2 / dimension):
        return np.sqrt(max(variance, _LEAST_VARIANCE))
    return 1.0
