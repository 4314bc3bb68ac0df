"""Marginals whose CDF or support OpenTURNS gets wrong, and tables that stand in for them."""

import numpy as np
import openturns as ot
from scipy import special, stats

from ..bridge.arrays import Array, to_sample
from ..bridge.printed_forms import holds_posterior, kind_of
from .transformations import quantile, support

# The scores at which a density is held against its quantiles, the half-step, and the gap that is borne at all
# but one of them: a density may well jump at one.
_SCORES, _STEP, _TOLERANCE = np.linspace(-4.9, 4.7, 13), 1e-3, 0.1
_RESOLVED = 1e-9  # of the spread: quantiles that are closer than this are their own rounding error
_DRAWS, _BINS, _REACH, _FINE = 64, 4001, 1e6, 10.0  # the bins widen as a sinh, out to so many spreads
_NEGLIGIBLE = 1e-18
_MOST_VALUES, _VALUE_DRAWS = 100_000, 20_000


def has_sound_quantiles(marginal: ot.Distribution) -> bool:
    """Whether they agree with the density far into the tails, where no sample can tell."""
    kind = kind_of(marginal)
    if kind in ("", "Normal") or not marginal.isContinuous():  # a Python law may have no density of its own
        return True
    if holds_posterior(marginal):
        return False
    scores = _SCORES + _STEP * np.array([[-1], [0], [1]])
    low, middle, high = quantile(marginal, special.ndtr(-np.abs(scores.ravel())), scores.ravel() > 0).reshape(
        3, -1
    )
    spread = np.subtract(*np.quantile(middle, [0.6, 0.4]))
    masses = (high - low) * np.ravel(marginal.computePDF(to_sample(middle[:, None])))
    is_off = np.abs(masses / (2 * _STEP * stats.norm.pdf(_SCORES)) - 1) > _TOLERANCE
    is_resolved = high - low > _RESOLVED * (spread + np.abs(middle))
    is_inside = np.min(np.abs(middle - np.array(support(marginal))), axis=0) > np.sqrt(_RESOLVED) * spread
    return (is_off & (is_resolved | is_inside)).sum() <= 1


def repaired(marginal: ot.Distribution) -> ot.Distribution:
    """The same law, in a form whose quantiles and support can be relied on."""
    if marginal.isContinuous():
        return marginal if has_sound_quantiles(marginal) else _histogram(marginal)
    if not marginal.isDiscrete():
        return marginal
    try:
        marginal.getSupport()
    except RuntimeError:
        return _value_table(marginal)
    return marginal


def _histogram(marginal: ot.Distribution) -> ot.Distribution:
    """From the density alone, which need not integrate to 1."""
    draws = np.ravel(marginal.getSample(_DRAWS))
    centre, width = np.median(draws), _FINE * np.subtract(*np.quantile(draws, [0.75, 0.25]))
    ends = np.clip(centre + _REACH * width * np.array([-1, 1]), *np.ravel(support(marginal)))
    for _ in range(2):  # the second time, over the range that holds any probability
        first, last = np.arcsinh((ends - centre) / width)
        edges = centre + width * np.sinh(np.linspace(first, last, _BINS))
        nodes = (edges[1:] + edges[:-1]) / 2 + np.outer([-1, 1], np.diff(edges)) / np.sqrt(12)
        logs = np.ravel(marginal.computeLogPDF(to_sample(nodes.reshape(-1, 1)))).reshape(2, -1)
        masses = np.exp(logs - logs.max()).sum(axis=0) * np.diff(edges)
        held = np.flatnonzero(masses > _NEGLIGIBLE * masses.sum())
        ends = edges[[held[0], held[-1] + 1]]
    return ot.Distribution(ot.Histogram(edges.tolist(), (masses / masses.sum()).tolist()))


def _value_table(marginal: ot.Distribution) -> ot.Distribution:
    """From the CDF alone, for a law on whole numbers."""
    box = marginal.getRange()
    low, high = np.floor(box.getLowerBound()[0]), np.ceil(box.getUpperBound()[0])
    draws = np.ravel(marginal.getSample(_VALUE_DRAWS))
    if not high - low < _MOST_VALUES or (draws != np.round(draws)).any():
        raise ValueError(f"OpenTURNS does not list the values of a discrete {kind_of(marginal)}")
    values: Array = np.arange(low, high + 1)
    masses = np.diff(np.ravel(marginal.computeCDF(to_sample(values[:, None] + 0.5))), prepend=0.0)
    return ot.Distribution(
        ot.FiniteDiscreteDistribution(to_sample(values[masses > 0, None]), masses[masses > 0].tolist())
    )
