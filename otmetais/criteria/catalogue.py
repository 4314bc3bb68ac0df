"""The published criteria (Li 2012, chapter 3; Echard et al. 2011; Dubourg et al. 2013)."""

import numpy as np
from scipy import special

from ..bridge.arrays import Array, Generator
from ..kriging.kernels import squared_distances
from ..sampling.mixture_fit import cluster
from ..sampling.population import resample
from ..support import checks
from ..surrogate.posterior import Posterior
from ..surrogate.surrogate import Surrogate
from .criterion import Criterion
from .selection import Candidates, Thinning, thin_light_points

# A point's variance is mostly noise if runs can remove less than this part of it.
_MOSTLY_NOISE = 0.5


def _normal_density(value: Array) -> Array:
    return np.exp(-0.5 * value**2) / np.sqrt(2 * np.pi)


def _mean_excess(value: Array) -> Array:
    """Return E[max(0, value - Z)] for a standard normal Z."""
    return value * special.ndtr(value) + _normal_density(value)


def _correlation(candidates: Candidates) -> Array:
    """Return the (m, m) correlations, strictly between -1 and 1. Noise lowers them, the diagonal too."""
    standard_deviation = candidates.standardDeviation
    return (candidates.covariance / np.outer(standard_deviation, standard_deviation)).clip(
        -1 + 1e-12, 1 - 1e-12
    )


class SURCriterion(Criterion):
    r"""Stepwise uncertainty reduction: the run that leaves the least expected uncertainty.

    With :math:`\pi` the probability that a point fails after the run, :math:`\tau = \min(\pi, 1 - \pi)`
    and :math:`\nu = \pi(1 - \pi)`, the criteria are the expectations of :math:`(\int\sqrt\tau)^2` (J1),
    :math:`(\int\sqrt\nu)^2` (J2), :math:`\int\tau` (J3) and :math:`\int\nu` (J4). Scores are their negatives.
    Where most of the variance is the model's own noise, no run can settle the sign of a point. J4 is then the
    variance that the run removes from the failure probability itself.

    Parameters
    ----------
    kind : {"J1", "J2", "J3", "J4"}
        J3 and J4 have closed forms, for batches too. J1 and J2 use Gauss-Hermite quadrature.
    quadratureSize : int
        The number of nodes for J1 and J2.
    """

    def __init__(self, kind: str = "J4", quadratureSize: int = 12) -> None:
        self._kind = checks.choice(kind, "kind", ("J1", "J2", "J3", "J4"))
        self._quadratureSize = checks.integer(quadratureSize, "quadratureSize", 2)

    def computeScores(self, candidates: Candidates) -> Array:
        u = candidates.mean / candidates.standardDeviation
        correlation = _correlation(candidates)  # [possible run, point]
        if self._kind == "J4" and (correlation.diagonal() < _MOSTLY_NOISE).mean() > 0.5:
            return self._variance_removed(u, correlation, candidates)
        correlation *= np.sqrt(np.reshape(candidates.telling, (-1, 1)))
        if self._kind in ("J1", "J2"):
            return -self._by_quadrature(u, correlation, candidates.weights)
        return -self._in_closed_form(u, correlation, candidates)

    def _variance_removed(self, u: Array, correlation: Array, candidates: Candidates) -> Array:
        """Return the variance that each run would remove from the failure probability, to first order."""
        u_before_batch = u * np.sqrt(1 - candidates.explained)
        return np.square(correlation @ (candidates.weights * _normal_density(u_before_batch)))

    def _in_closed_form(self, u: Array, correlation: Array, candidates: Candidates) -> Array:
        """Return J3 or J4 for each run, by Owen's T function. In theory/sur, rho is ``1 - left_after``."""
        # The shares of each point's variance that the batch leaves, before and after this run.
        left_before = 1 - candidates.explained
        left_after = left_before * (1 - correlation**2)
        denominator = 2 - left_after if self._kind == "J4" else np.maximum(1 - left_after, 1e-300)
        u_before_batch = u * np.sqrt(left_before)
        return 2 * special.owens_t(u_before_batch, np.sqrt(left_after / denominator)) @ candidates.weights

    def _by_quadrature(self, u: Array, correlation: Array, weights: Array) -> Array:
        """Return J1 or J2 for each run, by Gauss-Hermite quadrature over the value that it may give."""
        nodes, node_weights = np.polynomial.hermite_e.hermegauss(self._quadratureSize)
        scale = 1 / np.sqrt(1 - correlation**2)
        total = np.zeros(len(u))
        for node, node_weight in zip(nodes, node_weights / node_weights.sum()):
            tau = special.ndtr(-np.abs(u + correlation * node) * scale)  # the misclassification probability
            uncertainty = tau if self._kind == "J1" else tau * (1 - tau)
            total += node_weight * (np.sqrt(uncertainty) @ weights) ** 2
        return total


class TargetedIMSECriterion(Criterion):
    """The run that removes the most kriging variance near the limit state.

    Parameters
    ----------
    window : float
        Widens the band that counts as near, in units of the spread of the design's outputs.
    """

    def __init__(self, window: float = 0.0) -> None:
        self._window = checks.positive(window, "window", zero=True)

    def computeScores(self, candidates: Candidates) -> Array:
        variance = candidates.standardDeviation**2
        width = np.sqrt(self._window**2 + variance / (1 - candidates.explained))
        nearness = _normal_density(candidates.mean / width) / width
        return _correlation(candidates) ** 2 @ (candidates.weights * nearness * variance)


class RanjanCriterion(Criterion):
    r"""The family of Ranjan and Bichon: :math:`E[\max(0, (\kappa\sigma)^\delta - |g|^\delta)]`.

    Parameters
    ----------
    kappa : float
        The half-width of the band, in kriging standard deviations.
    delta : {1, 2}
        1 is the expected feasibility function, 2 is Ranjan's criterion.
    """

    _pointwise = True

    def __init__(self, kappa: float = 2.0, delta: int = 2) -> None:
        if delta not in (1, 2):
            raise ValueError(f"delta must be 1 or 2, got {delta!r}")
        self._kappa = checks.positive(kappa, "kappa")
        self._delta = delta

    def computeScores(self, candidates: Candidates) -> Array:
        # Both cases are the closed forms of Li, section 3.4.3.
        standard_deviation = candidates.standardDeviation
        centre = -np.abs(candidates.mean) / standard_deviation
        high = centre + self._kappa
        low = centre - self._kappa
        if self._delta == 1:
            return standard_deviation * (_mean_excess(high) - 2 * _mean_excess(centre) + _mean_excess(low))
        in_band = special.ndtr(high) - special.ndtr(low)
        band_term = (self._kappa**2 - 1 - centre**2) * in_band
        return standard_deviation**2 * (band_term - low * _normal_density(high) + high * _normal_density(low))


class EFFCriterion(RanjanCriterion):
    """Bichon's expected feasibility function, on a band of ``kappa`` standard deviations each side."""

    def __init__(self, kappa: float = 2.0) -> None:
        super().__init__(kappa, delta=1)

    def __repr__(self) -> str:
        return f"EFFCriterion(kappa={self._kappa!r})"


class UCriterion(Criterion):
    r"""The point whose sign is least certain. Scores are :math:`-U = -|\mu|/\sigma`."""

    _pointwise = True

    def computeScores(self, candidates: Candidates) -> Array:
        return -np.abs(candidates.mean) / candidates.standardDeviation


class KMeansCriterion(Criterion):
    """The refinement of the published Meta-IS: the cluster centres of the predicted failures.

    Parameters
    ----------
    size : int, optional
        The least number of points in a batch. By default twice the dimension, at most 50.
    """

    def __init__(self, size: int | None = None) -> None:
        self._size = None if size is None else checks.integer(size, "size")

    def computeScores(self, candidates: Candidates) -> Array:
        """Return minus the distance to the centre of the predicted failures: the choice for one point."""
        masses = candidates.weights * special.ndtr(-candidates.mean / candidates.standardDeviation)
        centre = np.average(candidates.points, axis=0, weights=masses + 1e-300)
        return -np.linalg.norm(candidates.points - centre, axis=1)

    def _batch_size(self, dimension: int) -> int:
        return self._size or min(2 * dimension, 50)

    def _select(
        self,
        surrogate: Surrogate,
        posterior: Posterior,
        weights: Array,
        size: int,
        rng: Generator,
        pending: Array,
        thinning: Thinning = thin_light_points,
    ) -> Array:
        """Return the points nearest to ``size`` cluster centres of a sample of the predicted failures."""
        rows = resample(weights * posterior.probability() + 1e-300, max(1000, 5 * size), rng)
        sample = posterior.points[rows]
        is_new = surrogate.is_new(sample, pending)
        if is_new.any():
            sample = sample[is_new]
        centres, _ = cluster(sample, size, rng)
        nearest_rows = squared_distances(centres, sample).argmin(axis=1)
        return np.unique(sample[nearest_rows], axis=0)
