"""The density from which a correction draws its runs (theory/meta_is)."""

from typing import NamedTuple

import numpy as np

from ...bridge.arrays import Array
from ...estimation.assessment import Assessment
from ...sampling.adaptation import WIDE_REACH
from ...sampling.proposals import Isotropic

# The density is a mixture of four parts: the margin of uncertainty, a band around the limit state, the
# predicted failure domain, and a wide distribution. The first gives the least variance if the kriging is
# right. The other three bound the variance if it is not.
_SHARES = np.array([0.55, 0.15, 0.1, 0.2])
# A noisy model has a wide margin and a long correction, so smaller shares give as many runs in those three.
_SHARES_WITH_NOISE = np.array([0.88, 0.0, 0.04, 0.08])
_SHAPES_ON_LIMIT_STATE = np.array([0.5, 1.0, 0.5, 0.0])  # the value of each part's shape where the mean is 0

_INFLATION = 1.5  # of the standard deviation that shapes the margin: a few more runs, against large weights
_NEGLECTED_PROBABILITY = 0.15  # of misclassification that the margin may leave out, in target errors
_BAND_PROBABILITY = 2  # in target errors
_ALWAYS_IN_MARGIN = 1e-3  # a point's own misclassification probability, above which it is in the margin
_LEAST_REACH = 1e-11  # the probability of the furthest region that the wide part meets


class Density(NamedTuple):
    """The chance of each point of a population to be drawn, and what that means for one run's term.

    ``largest_term`` is the term of a misclassified point on the limit state. ``predicted_variance`` is the
    variance of a term if the kriging is right.
    """

    chances: Array
    largest_term: float
    predicted_variance: float


def published_density(assessment: Assessment) -> Density:
    """Return the density of Dubourg et al., in proportion to pi f. It gives their ratio estimator."""
    masses = assessment.population.weights * np.maximum(assessment.probabilities, 1e-16)
    return Density(masses / masses.sum(), float(masses.sum()), 0.0)


def margin_density(assessment: Assessment, error: float, wide: Array) -> Density:
    """Return the default density, for a target standard deviation ``error``. ``wide`` is a ``widening``.

    The surest points are left out of the margin while their misclassified probability is far under the target
    error. For a rare event, the square root of that probability would otherwise outweigh all the rest. The
    band keeps testing a kriging that is sure of itself.
    """
    posterior = assessment.posterior
    weights = assessment.population.weights
    misclassification = posterior.misclassification()
    is_neglected = _lowest(misclassification, weights * misclassification, _NEGLECTED_PROBABILITY * error)
    in_margin = ~is_neglected | (misclassification > _ALWAYS_IN_MARGIN)
    in_band = _lowest(np.abs(posterior.mean), weights, _BAND_PROBABILITY * error)
    inflated = posterior.misclassification(_INFLATION)
    shapes = np.array(
        [in_margin * np.sqrt(inflated * (1 - inflated)), in_band, assessment.probabilities, wide]
    )

    # The ratio q/f of the two densities is the sum of the shapes, each over its mean under f, times its
    # share.
    means = shapes @ weights
    misclassified_by_noise = (
        weights @ posterior.noise_only.misclassification() if posterior.noise.any() else 0.0
    )
    shares = _SHARES_WITH_NOISE if misclassified_by_noise > _BAND_PROBABILITY * error else _SHARES
    factors = np.where(means > 0, shares, 0) / means.clip(1e-300)
    factors /= factors @ means
    ratios = factors @ shapes

    # If the kriging is right, a run's term (1_F - pi) f/q has the variance E_f[pi (1 - pi) f/q].
    sign_variances = misclassification * (1 - misclassification)
    predicted_variance = float(weights[in_margin] @ (sign_variances[in_margin] / ratios[in_margin]))
    largest_term = 1 / (factors @ _SHAPES_ON_LIMIT_STATE or 1.0)
    return Density(weights * ratios, float(max(largest_term, _BAND_PROBABILITY * error)), predicted_variance)


def widening(assessment: Assessment) -> Array:
    """Return at each point the ratio to f of a density wide enough to meet a small region anywhere."""
    points = assessment.posterior.points
    dimension = assessment.surrogate.dimension
    wide = Isotropic.reaching(dimension, max(WIDE_REACH * assessment.probability, _LEAST_REACH))
    log_ratios = wide.log_density(points) - Isotropic(dimension).log_density(points)
    return np.exp(log_ratios.clip(None, 600))


def _lowest(keys: Array, masses: Array, total: float) -> Array:
    """Return a mask of the points with the lowest keys, whose masses add up to ``total``."""
    order = np.argsort(keys)
    count = np.searchsorted(np.cumsum(masses[order]), total)
    mask = np.zeros(len(keys), bool)
    mask[order[:count]] = True
    return mask
