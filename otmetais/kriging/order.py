"""Runs that tell only their place in the order of the outputs (theory/outputs, "One hidden output").

Each run is tied to its neighbour on the way to the threshold, and the gap between them is known to be
positive. Runs with equal outputs are all tied to the same neighbour, so each says a half-line.
"""

from typing import Any

import numpy as np
from scipy import special, stats

from ..bridge.arrays import Array
from .cells import Sites
from .learnt_warp import EXACT, LearntWarp, Stretch, signed
from .observation_models import OrderOnly
from .observations import AMPLITUDE_PULL, NUGGET_PULL, likelihood_weights
from .process import SMALLEST_NUGGET, Factors, Kriging
from .propagation import propagate

_FIRST_AMPLITUDE = 0.3
_SCALE_ERROR = 1e-3  # of the one observation that gives the hidden output its unit spread
_FIRST_GAP = 1.0  # spreads within which the threshold is taken to lie, while all runs are on one side of it
_JITTER = 1e-12
_CROWD = 6  # the runs nearest the threshold: where the output reaches it, they stop short of it once in 32


class Order:
    """The parameters are the logarithms of the nugget and of the process variance.

    Over a ``stretch`` of the margins, the gaps are known but for one bend, which is common to them all.
    """

    bounds = np.log([(SMALLEST_NUGGET, 1e-3), (1e-7, 1e4)])
    has_prior = True
    is_rough = False
    is_exact = False
    # An order cannot rule out a gentle bend, whose height goes as the amplitude over the squared scale. The
    # flat prior is on that: one on the amplitude alone would only lengthen the scales.
    scale_pull = 4 * AMPLITUDE_PULL

    def __init__(self, margins: Array, stretch: Stretch | None = None) -> None:
        self.margins, self._stretch, size = margins, stretch, len(margins)
        # Signs alone set no bound on the amplitude, so there a plane is preferred until they refute it.
        self._amplitude_pull = AMPLITUDE_PULL * (-1 if len(np.unique(margins)) > 2 else 1)
        ranks = stats.rankdata(np.append(signed(margins), 0.0))
        scores = special.ndtri(ranks / (size + 2))
        self.values = (scores[:-1] - scores[-1]) / (scores[:-1].std() or 1.0)
        self._links, nearest = _links(margins), np.abs(margins).argmin()
        gaps, is_one_sided = self._links @ self.values, (margins > 0).all() or (margins <= 0).all()
        low, high, variances = np.zeros(size), np.full(size, np.inf), np.square(gaps + 0.1)
        self._bend_covariance: Array | float = 0.0  # of the gaps
        self._bend = np.zeros(size)
        if stretch is None:
            high[nearest] = _FIRST_GAP if is_one_sided else np.inf
            centred = self.values - self.values.mean()
            self._links = np.vstack([self._links, centred / (centred @ centred)])
            ends = 1.0, 1.0, 1.0, _SCALE_ERROR**2 / 3
            low, high, gaps, variances = map(np.append, (low, high, gaps, variances), ends)
        else:
            is_inside = stretch.holds(margins)
            known = self._links @ stretch.values(margins)
            is_exact = np.abs(self._links) @ ~is_inside == 0
            is_root = is_exact & (np.abs(self._links).sum(axis=1) == 1)
            is_open = is_root & (not is_one_sided and is_root.sum() == 1 and _stops_short(margins[is_inside]))
            low[is_exact] = high[is_exact] = known[is_exact]
            low[is_open] = 0
            gaps[is_exact] = (low + high)[is_exact] / 2
            variances[is_exact] = ((high - low) ** 2 / 12 + (EXACT * np.maximum(known, 1)) ** 2)[is_exact]
            self._bend = is_exact * (self._links @ _parabola(stretch.values(margins), is_inside))
            self._bend_covariance = np.outer(self._bend, self._bend)
        self._ends, self._first = (low, high), Sites(gaps, variances)
        self._sites = self._first

    def start(self, nugget: float, previous: Kriging | None = None) -> Array:
        variance = (
            previous.variance
            if previous is not None and previous.models_hidden_output()
            else _FIRST_AMPLITUDE
        )
        return np.log([nugget, variance]).clip(*self.bounds.T)

    def weigh(self, correlation: Array, regressors: Array, own: Array) -> tuple[float, Array, Array]:
        cost, factors, sites = self._propagate(correlation, regressors, own)
        weights = likelihood_weights(factors, factors.residuals(sites.values) / np.exp(own[1] / 2))
        weights = self._links.T @ weights @ self._links
        in_nugget = 0.5 * np.exp(own[0]) * weights.trace()
        slopes = np.array([in_nugget, 0.5 * np.vdot(weights, correlation) + in_nugget])
        pulls = np.array([NUGGET_PULL, self._amplitude_pull])
        return cost + pulls @ (own - self.bounds[:, 0]), weights, slopes + pulls

    def settle(
        self, correlation: Array, regressors: Array, own: Array
    ) -> tuple[float, Factors, dict[str, Any]]:
        """The sites on the gaps are turned into observations of the runs, whose errors are correlated."""
        cost, _, sites = self._propagate(correlation, regressors, own, is_kept=True)
        variance, size = float(np.exp(own[1])), len(correlation)
        sums = np.linalg.inv(self._links[:size])
        values, blur = sums @ sites.values[:size], (sums * sites.variances[:size]) @ sums.T
        bend = sums @ self._bend
        blur += np.outer(bend, bend)
        for link, value, error in zip(self._links[size:], sites.values[size:], sites.variances[size:]):
            gain = blur @ link / (link @ blur @ link + error)
            values, blur = values + gain * (value - link @ values), blur - np.outer(gain, blur @ link)
        blur = (blur + blur.T) / (2 * variance)
        factors = Factors.of(correlation, regressors, float(np.exp(own[0])), blur)
        hidden = values - blur @ (factors.whiten.T @ factors.residuals(values))
        warp = LearntWarp.through(self.margins, hidden, self._stretch)
        return (
            cost,
            factors,
            {
                "warp": warp,
                "observation_model": OrderOnly(warp),
                "sites": values,
                "blur": blur,
                "amplitude": variance,
            },
        )

    def _propagate(
        self, correlation: Array, regressors: Array, own: Array, is_kept: bool = False
    ) -> tuple[float, Factors, Sites]:
        links = self._links
        matrix = links @ (correlation + np.exp(own[0]) * np.eye(len(correlation))) @ links.T
        matrix += self._bend_covariance / np.exp(own[1])
        cost, factors, sites, ahead = propagate(
            matrix, links @ regressors, _JITTER, own[1], self._ends, self._sites, is_kept
        )
        self._sites = ahead or self._first
        return cost, factors, sites


def _parabola(values: Array, is_inside: Array) -> Array:
    """How far each value moves when their scale bends by one deviation.

    It keeps 0 and the mean slope, so that the Jacobian of the likelihood is, to
    second order, a standard normal prior on its height. Where the values crowd far from 0, that prior would
    let the scale turn back before it gets there, and is narrowed.
    """
    centre = values[is_inside].mean()
    reach = max(float(np.linalg.norm(values[is_inside] - centre)), abs(centre))
    return values * (values / 2 - centre) / (reach or np.inf)


def _stops_short(margins: Array) -> bool:
    """Whether values on one side of the threshold crowd short of it, so that the output jumps over."""
    nearest = np.unique(np.abs(margins))[:_CROWD]
    return bool(nearest[0] > np.ptp(nearest))


def _links(margins: Array) -> Array:
    """Row i takes the hidden values to the gap between run i and its neighbour, or the threshold."""
    links = np.zeros((len(margins), len(margins)))
    for way, is_on_side in ((1, margins > 0), (-1, margins <= 0)):
        rows = np.flatnonzero(is_on_side)
        _, firsts, levels = np.unique(way * margins[rows], return_index=True, return_inverse=True)
        links[rows, rows] = way
        links[rows[levels > 0], rows[firsts[levels[levels > 0] - 1]]] = -way
    return links
