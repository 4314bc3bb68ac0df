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

_MOSTLY_NOISE = 0.5  # part of a variance that runs can remove, under which J4 aims at the probability itself


def _density(value: Array) -> Array:
    return np.exp(-0.5 * value**2) / np.sqrt(2 * np.pi)


def _correlation(candidates: Candidates) -> Array:
    deviation = candidates.standardDeviation
    return (candidates.covariance / np.outer(deviation, deviation)).clip(-1 + 1e-12, 1 - 1e-12)


class SURCriterion(Criterion):
    r"""Stepwise uncertainty reduction: the run that leaves the least expected uncertainty.

    With :math:`\pi` the probability that a point fails after the run, :math:`\tau = \min(\pi, 1 - \pi)`
    and :math:`\nu = \pi(1 - \pi)`, the criteria are the expectations of :math:`(\int\sqrt\tau)^2` (J1),
    :math:`(\int\sqrt\nu)^2` (J2), :math:`\int\tau` (J3) and :math:`\int\nu` (J4). Scores are their negatives.
    Where a rough model's noise is most of the doubt, no run settles a sign; J4 is then the variance that the
    run removes from the probability itself.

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
        safety, correlation = candidates.mean / candidates.standardDeviation, _correlation(candidates)
        if self._kind == "J4" and (correlation.diagonal() < _MOSTLY_NOISE).mean() > 0.5:
            return np.square(
                correlation @ (candidates.weights * _density(safety * np.sqrt(1 - candidates.explained)))
            )
        correlation *= np.sqrt(np.reshape(candidates.telling, (-1, 1)))
        if self._kind in ("J1", "J2"):
            return -self._by_quadrature(safety, correlation, candidates.weights)
        before = 1 - candidates.explained
        left = before * (1 - correlation**2)  # [run, point]: the share of variance that the batch leaves
        # The closed forms with Owen's T are in theory/sur; 1 - left is the rho of that page.
        slope = np.sqrt(left / (2 - left if self._kind == "J4" else np.maximum(1 - left, 1e-300)))
        return -2 * special.owens_t(safety * np.sqrt(before), slope) @ candidates.weights

    def _by_quadrature(self, safety: Array, correlation: Array, weights: Array) -> Array:
        nodes, masses = np.polynomial.hermite_e.hermegauss(self._quadratureSize)
        scale, total = 1 / np.sqrt(1 - correlation**2), np.zeros(len(safety))
        for node, mass in zip(nodes, masses / masses.sum()):
            doubt = special.ndtr(-np.abs(safety + correlation * node) * scale)
            total += mass * (np.sqrt(doubt if self._kind == "J1" else doubt * (1 - doubt)) @ weights) ** 2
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
        nearness = _density(candidates.mean / width) / width
        return _correlation(candidates) ** 2 @ (candidates.weights * nearness * variance)


class RanjanCriterion(Criterion):
    r"""The family of Ranjan and Bichon: :math:`E[\max(0, (\kappa\sigma)^\delta - |g|^\delta)]`.

    Parameters
    ----------
    kappa : float
        The half-width of the band, in kriging deviations.
    delta : {1, 2}
        1 is the expected feasibility function, 2 is Ranjan's criterion.
    """

    _pointwise = True

    def __init__(self, kappa: float = 2.0, delta: int = 2) -> None:
        if delta not in (1, 2):
            raise ValueError(f"delta must be 1 or 2, got {delta!r}")
        self._kappa, self._delta = checks.positive(kappa, "kappa"), delta

    def computeScores(self, candidates: Candidates) -> Array:
        deviation, kappa = candidates.standardDeviation, self._kappa
        centre = -np.abs(candidates.mean) / deviation
        high, low = centre + kappa, centre - kappa
        if self._delta == 1:  # both cases are the closed forms of Li, section 3.4.3
            ramps = [edge * special.ndtr(edge) + _density(edge) for edge in (high, centre, low)]
            return deviation * (ramps[0] - 2 * ramps[1] + ramps[2])
        inside = special.ndtr(high) - special.ndtr(low)
        return deviation**2 * (
            (kappa**2 - 1 - centre**2) * inside - low * _density(high) + high * _density(low)
        )


class EFFCriterion(RanjanCriterion):
    """Bichon's expected feasibility function, on a band of ``kappa`` deviations each side."""

    def __init__(self, kappa: float = 2.0) -> None:
        super().__init__(kappa, delta=1)

    def __repr__(self) -> str:
        return f"EFFCriterion(kappa={self._kappa!r})"


class UCriterion(Criterion):
    r"""The point whose sign is least sure. Scores are :math:`-U = -|\mu|/\sigma`."""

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
        """Nearness to the centre of the predicted failures, which is the choice for a batch of one."""
        masses = candidates.weights * special.ndtr(-candidates.mean / candidates.standardDeviation)
        return -np.linalg.norm(candidates.points - np.average(candidates.points, 0, masses + 1e-300), axis=1)

    def _batch_size(self, dimension: int) -> int:
        return self._size or min(2 * dimension, 50)

    def _select(
        self,
        surrogate: Surrogate,
        posterior: Posterior,
        weights: Array,
        size: int,
        rng: Generator,
        expected: Array,
        thinning: Thinning = thin_light_points,
    ) -> Array:
        rows = resample(weights * posterior.probability() + 1e-300, max(1000, 5 * size), rng)
        sample = posterior.points[rows]
        new = surrogate.is_new(sample, expected)
        sample = sample[new] if new.any() else sample
        centres = cluster(sample, size, rng)[0]
        return np.unique(sample[squared_distances(centres, sample).argmin(axis=1)], axis=0)
