"""The likelihood of runs that give only their order (theory/outputs, "One hidden output").

The process is a hidden output. Each run is linked to its neighbour in the order, on the side of the
threshold; the nearest runs are linked to the threshold itself. What is observed is the *gap* in the hidden
output along each link, and all that is known of a gap is that it is positive. Runs with equal outputs are all
linked to the same neighbour, so each of them only gives a half-line.

Inside an *exact range* of the limit-state values, the gaps are known. They keep one common uncertainty: the
scale of the values may bend, like a parabola.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from ..bridge.arrays import Array
from .expectation_propagation import Propagated, Sites, propagate
from .factors import Factors
from .learnt_warp import EXACT_HALF_WIDTH, ExactRange, LearntWarp, below_threshold_if_zero
from .likelihood import Conditioning, Evaluation, correlation_weights
from .observation_models import OrderOnly
from .priors import NUGGET_PENALTY, VARIANCE_REWARD
from .process import SMALLEST_NUGGET, Kriging

_FIRST_VARIANCE = 0.3  # of the process, where a search starts with no earlier fit
_SCALE_ERROR = 1e-3  # of the extra observation that gives the hidden output its unit variance
# While all the runs are on one side of the threshold, it is taken to lie within this distance of the nearest,
# in standard deviations of the hidden values.
_LARGEST_FIRST_GAP = 1.0
_GAP_NUGGET = 1e-12
# This many runs nearest the threshold decide whether the output jumps over it. An output that does not jump
# is mistaken for one that does once in 32 times.
_RUNS_NEAR_THRESHOLD = 6


@dataclass(frozen=True)
class _Gaps:
    """Linear observations of the hidden output. The first n are the gaps of the n runs."""

    links: Array  # a row for each observation, which maps the n hidden values to it
    low: Array
    high: Array
    first_sites: Sites  # from which expectation propagation starts
    bend: Array | None = None  # how far each gap moves when the scale bends by one standard deviation


class OrderLikelihood:
    """The parameters are the log nugget and log process variance. See ``likelihood.Likelihood``."""

    bounds = np.log([(SMALLEST_NUGGET, 1e-3), (1e-7, 1e4)])
    has_prior = True
    is_noisy = False
    is_exact = False
    # An order cannot rule out a gentle curvature, which goes as the standard deviation of the process over
    # the squared scale. The prior is flat in that ratio. One that was flat in the standard deviation alone
    # would only lengthen the scales.
    curvature_weight = 4 * VARIANCE_REWARD

    def __init__(self, g: Array, exact_range: ExactRange | None = None) -> None:
        self.values = _normal_scores(g)
        self._g = g
        self._exact_range = exact_range
        if exact_range is None:
            self._gaps = _gaps_of_order(g, self.values)
        else:
            self._gaps = _gaps_with_exact_range(g, self.values, exact_range)
        bend = self._gaps.bend
        self._bend_covariance = 0.0 if bend is None else np.outer(bend, bend)
        self._start = self._gaps.first_sites  # each propagation starts where the last one ended
        # Signs alone set no upper bound on the variance. The prior then prefers a small variance, and so a
        # plane, until the signs contradict it.
        has_only_signs = len(np.unique(g)) <= 2
        self._variance_penalty = VARIANCE_REWARD if has_only_signs else -VARIANCE_REWARD

    def start(self, nugget: float, previous: Kriging | None = None) -> Array:
        variance = _FIRST_VARIANCE
        if previous is not None and previous.models_hidden_output():
            variance = previous.variance
        return np.log([nugget, variance]).clip(*self.bounds.T)

    def evaluate(self, correlation: Array, regressors: Array, parameters: Array) -> Evaluation:
        log_nugget, log_variance = parameters
        cost, factors, sites, _ = self._propagate(correlation, regressors, parameters)
        gap_weights = correlation_weights(factors, factors.residuals(sites.values) / np.exp(log_variance / 2))
        weights = self._gaps.links.T @ gap_weights @ self._gaps.links
        through_nugget = 0.5 * np.exp(log_nugget) * weights.trace()
        gradient = np.array([through_nugget, 0.5 * np.vdot(weights, correlation) + through_nugget])
        penalty_rates = np.array([NUGGET_PENALTY, self._variance_penalty])
        penalty = penalty_rates @ (parameters - self.bounds[:, 0])
        return Evaluation(cost + penalty, weights, gradient + penalty_rates)

    def condition(self, correlation: Array, regressors: Array, parameters: Array) -> Conditioning:
        log_nugget, log_variance = parameters
        variance = float(np.exp(log_variance))
        propagated = self._propagate(correlation, regressors, parameters, is_final=True)
        values, covariance = self._observations_of_runs(propagated.sites)
        noise_covariance = (covariance + covariance.T) / (2 * variance)
        factors = Factors.of(correlation, regressors, float(np.exp(log_nugget)), noise_covariance)
        hidden_means = values - noise_covariance @ (factors.inverse_lower.T @ factors.residuals(values))
        warp = LearntWarp.through(self._g, hidden_means, self._exact_range)
        return Conditioning(
            propagated.cost,
            factors,
            self._g,
            warp,
            OrderOnly(warp),
            sites=values,
            noise_variance=noise_covariance,
            fitted_variance=variance,
        )

    def _observations_of_runs(self, sites: Sites) -> tuple[Array, Array]:
        """Return the sites of the gaps as (n,) observations of the runs, with their noise covariance."""
        size = len(self._g)
        links = self._gaps.links
        # A run's hidden value is the sum of the gaps between it and the threshold.
        summation = np.linalg.inv(links[:size])
        values = summation @ sites.values[:size]
        covariance = (summation * sites.variances[:size]) @ summation.T
        if self._gaps.bend is not None:
            bend = summation @ self._gaps.bend
            covariance += np.outer(bend, bend)
        # Any further observation is taken in by a Kalman update.
        for link, value, variance in zip(links[size:], sites.values[size:], sites.variances[size:]):
            gain = covariance @ link / (link @ covariance @ link + variance)
            values = values + gain * (value - link @ values)
            covariance = covariance - np.outer(gain, covariance @ link)
        return values, covariance

    def _propagate(
        self, correlation: Array, regressors: Array, parameters: Array, is_final: bool = False
    ) -> Propagated:
        """Run expectation propagation on the gaps."""
        log_nugget, log_variance = parameters
        links = self._gaps.links
        gap_correlation = links @ (correlation + np.exp(log_nugget) * np.eye(len(correlation))) @ links.T
        gap_correlation += self._bend_covariance / np.exp(log_variance)
        intervals = (self._gaps.low, self._gaps.high)
        result = propagate(
            gap_correlation, links @ regressors, _GAP_NUGGET, log_variance, intervals, self._start, is_final
        )
        self._start = result.next_start or self._gaps.first_sites
        return result


def _normal_scores(g: Array) -> Array:
    """Return a first guess of the hidden values: normal quantiles of the ranks, with the threshold at 0."""
    ranks = stats.rankdata(np.append(below_threshold_if_zero(g), 0.0))
    scores = special.ndtri(ranks / (len(g) + 2))
    of_runs = scores[:-1]
    of_threshold = scores[-1]
    return (of_runs - of_threshold) / (of_runs.std() or 1.0)


def _positive_gaps(g: Array, guess: Array) -> _Gaps:
    """Return gaps that are only known to be positive, with wide sites around a guess of the hidden values."""
    links = _links(g)
    gaps = links @ guess
    return _Gaps(links, np.zeros(len(g)), np.full(len(g), np.inf), Sites(gaps, np.square(gaps + 0.1)))


def _gaps_of_order(g: Array, guess: Array) -> _Gaps:
    """Return the gaps of a pure order, and one more observation that fixes the hidden output's scale."""
    gaps = _positive_gaps(g, guess)
    if _is_one_sided(g):
        gaps.high[np.abs(g).argmin()] = _LARGEST_FIRST_GAP
    # The regression slope of the hidden values on the guess is observed to be 1.
    centred = guess - guess.mean()
    sites = gaps.first_sites
    return _Gaps(
        links=np.vstack([gaps.links, centred / (centred @ centred)]),
        low=np.append(gaps.low, 1.0),
        high=np.append(gaps.high, 1.0),
        first_sites=Sites(np.append(sites.values, 1.0), np.append(sites.variances, _SCALE_ERROR**2 / 3)),
    )


def _gaps_with_exact_range(g: Array, guess: Array, exact_range: ExactRange) -> _Gaps:
    """Return gaps that are known between runs of the exact range, and only positive elsewhere."""
    gaps = _positive_gaps(g, guess)
    is_inside = exact_range.holds(g)
    warped = exact_range.values(g)
    known_gaps = gaps.links @ warped
    is_known = np.abs(gaps.links) @ ~is_inside == 0
    low = np.where(is_known, known_gaps, gaps.low)
    high = np.where(is_known, known_gaps, gaps.high)

    # If the output jumps over the threshold, the gap to the threshold may be anything up to its known size.
    is_last_gap = is_known & (np.abs(gaps.links).sum(axis=1) == 1)
    if not _is_one_sided(g) and is_last_gap.sum() == 1 and _stops_short_of_threshold(g[is_inside]):
        low[is_last_gap] = 0

    uniform = Sites.uniform(low[is_known], high[is_known])
    sites = gaps.first_sites
    sites.values[is_known] = uniform.values
    sites.variances[is_known] = (
        uniform.variances + (EXACT_HALF_WIDTH * np.maximum(known_gaps[is_known], 1)) ** 2
    )
    bend = np.where(is_known, gaps.links @ _parabola(warped, is_inside), 0.0)
    return _Gaps(gaps.links, low, high, sites, bend)


def _parabola(values: Array, is_inside: Array) -> Array:
    """Return how far each value moves when their scale bends by one standard deviation.

    The parabola keeps 0 and the mean slope. To second order, the Jacobian of the likelihood is then a
    standard normal prior on its height. Where the values crowd far from 0, that prior would let the scale
    turn back before it reaches 0, so the parabola is made lower.
    """
    centre = values[is_inside].mean()
    extent = max(float(np.linalg.norm(values[is_inside] - centre)), abs(centre))
    return values * (values / 2 - centre) / (extent or np.inf)


def _is_one_sided(g: Array) -> bool:
    """Return whether all the runs are safe, or all fail."""
    return bool((g > 0).all() or (g <= 0).all())


def _stops_short_of_threshold(g: Array) -> bool:
    """Return whether the values nearest the threshold are further from it than from each other."""
    nearest = np.unique(np.abs(g))[:_RUNS_NEAR_THRESHOLD]
    return bool(nearest[0] > np.ptp(nearest))


def _links(g: Array) -> Array:
    """Return the (n, n) matrix whose row i maps the hidden values to the gap of run i."""
    links = np.zeros((len(g), len(g)))
    for sign, is_on_side in ((1, g > 0), (-1, g <= 0)):
        rows = np.flatnonzero(is_on_side)
        # Level 0 is the distinct value nearest the threshold. The first run of a level stands for it.
        _, first_of_level, levels = np.unique(sign * g[rows], return_index=True, return_inverse=True)
        has_neighbour = levels > 0
        neighbours = rows[first_of_level[levels[has_neighbour] - 1]]
        links[rows, rows] = sign
        links[rows[has_neighbour], neighbours] = -sign
    return links
