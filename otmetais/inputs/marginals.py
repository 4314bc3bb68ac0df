"""Detecting the marginals whose CDF or support OpenTURNS gets wrong, and replacing them by tables."""

import numpy as np
import openturns as ot
from scipy import special, stats

from ..bridge.arrays import Array, to_sample
from ..bridge.printed_forms import holds_posterior, kind_of
from .transformations import quantile, support

# The check of the quantiles against the density.
_CHECKED_SCORES = np.linspace(-4.9, 4.7, 13)  # the normal scores at which they are compared
_HALF_STEP = 1e-3  # half the width of the interval around each score
_TOLERANCE = 0.1  # on the relative error of the probability of an interval
_RESOLUTION = 1e-9  # relative to the spread: quantiles that are closer differ only by rounding error

# The histogram that replaces a continuous marginal. Its bins widen as a sinh, away from the median.
_LOCATION_DRAWS = 64  # the sample that gives the median and the interquartile range
_BIN_EDGES = 4001
_FINE_WIDTH = 10.0  # in interquartile ranges: the distance over which the bins are about equally wide
_MAX_RADIUS = 1e6  # in units of that distance: how far the bins may reach
_NEGLIGIBLE_MASS = 1e-18  # bins with less probability are dropped from both ends

# The table that replaces a discrete marginal.
_MAX_VALUES = 100_000
_INTEGER_CHECK_DRAWS = 20_000  # the sample that must hold only whole numbers


def has_accurate_quantiles(marginal: ot.Distribution) -> bool:
    """Return whether the quantiles agree with the density far into the tails, where no sample can tell.

    Small intervals of known probability are placed with the quantiles. The density must give each of them
    that probability.
    """
    if kind_of(marginal) in ("", "Normal"):  # a distribution written in Python ("") may have no density
        return True
    if not marginal.isContinuous():
        return True
    if holds_posterior(marginal):
        return False
    scores = (_CHECKED_SCORES + _HALF_STEP * np.array([[-1], [0], [1]])).ravel()
    low, middle, high = quantile(marginal, special.ndtr(-np.abs(scores)), scores > 0).reshape(3, -1)
    masses = (high - low) * np.ravel(marginal.computePDF(to_sample(middle[:, None])))
    expected_masses = 2 * _HALF_STEP * stats.norm.pdf(_CHECKED_SCORES)
    is_wrong = np.abs(masses / expected_masses - 1) > _TOLERANCE

    # Next to a bound, an interval may be too narrow for floating-point numbers. It then proves nothing.
    spread = np.subtract(*np.quantile(middle, [0.6, 0.4]))
    is_resolved = high - low > _RESOLUTION * (spread + np.abs(middle))
    distance_to_bound = np.min(np.abs(middle - np.array(support(marginal))), axis=0)
    is_inside = distance_to_bound > np.sqrt(_RESOLUTION) * spread
    return (is_wrong & (is_resolved | is_inside)).sum() <= 1  # the density may jump at one of the scores


def repaired(marginal: ot.Distribution) -> ot.Distribution:
    """Return the same distribution, in a form whose quantiles and support are reliable."""
    if marginal.isContinuous():
        return marginal if has_accurate_quantiles(marginal) else _histogram(marginal)
    if not marginal.isDiscrete():
        return marginal
    try:
        marginal.getSupport()
    except RuntimeError:
        return _value_table(marginal)
    return marginal


def _histogram(marginal: ot.Distribution) -> ot.Distribution:
    """Return a fine histogram of a continuous marginal, from its density, which need not integrate to 1."""
    draws = np.ravel(marginal.getSample(_LOCATION_DRAWS))
    centre = np.median(draws)
    width = _FINE_WIDTH * np.subtract(*np.quantile(draws, [0.75, 0.25]))
    low, high = np.ravel(support(marginal))
    ends = np.clip(centre + _MAX_RADIUS * width * np.array([-1, 1]), low, high)
    for _ in range(2):  # the second pass covers only the range where the first has found probability
        first, last = np.arcsinh((ends - centre) / width)
        edges = centre + width * np.sinh(np.linspace(first, last, _BIN_EDGES))
        masses = _bin_masses(marginal, edges)
        occupied = np.flatnonzero(masses > _NEGLIGIBLE_MASS * masses.sum())
        ends = edges[[occupied[0], occupied[-1] + 1]]
    return ot.Distribution(ot.Histogram(edges.tolist(), (masses / masses.sum()).tolist()))


def _bin_masses(marginal: ot.Distribution, edges: Array) -> Array:
    """Return the probability of each bin, up to a common factor, by two-point Gauss quadrature."""
    nodes = (edges[1:] + edges[:-1]) / 2 + np.outer([-1, 1], np.diff(edges)) / np.sqrt(12)
    logs = np.ravel(marginal.computeLogPDF(to_sample(nodes.reshape(-1, 1)))).reshape(2, -1)
    return np.exp(logs - logs.max()).sum(axis=0) * np.diff(edges)


def _value_table(marginal: ot.Distribution) -> ot.Distribution:
    """Return a distribution on whole numbers as a table of values and probabilities, from its CDF."""
    bounds = marginal.getRange()
    low = np.floor(bounds.getLowerBound()[0])
    high = np.ceil(bounds.getUpperBound()[0])
    draws = np.ravel(marginal.getSample(_INTEGER_CHECK_DRAWS))
    if not high - low < _MAX_VALUES or (draws != np.round(draws)).any():
        raise ValueError(f"OpenTURNS does not list the values of a discrete {kind_of(marginal)}")
    values: Array = np.arange(low, high + 1)
    cumulated = np.ravel(marginal.computeCDF(to_sample(values[:, None] + 0.5)))
    masses = np.diff(cumulated, prepend=0.0)
    table = ot.FiniteDiscreteDistribution(to_sample(values[masses > 0, None]), masses[masses > 0].tolist())
    return ot.Distribution(table)
