"""The Nataf and Rosenblatt transformations of one distribution.

They are assembled from the marginals and the copula, because OpenTURNS' ready-made ones crash on a
``StudentCopula``, take 20 s to build for 1,000 normal inputs, and keep constant inputs as dimensions.

Each class has ``to_physical`` and ``to_standard``, which take and return (n, dimension) points, and
``standard_distribution``, the distribution of the standard points. A probability is passed as a "signed
tail": the smaller of the two tail probabilities, and whether it is the upper one. This keeps both ends
accurate.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import openturns as ot
from scipy import linalg, special

from ..bridge.arrays import Array, to_sample
from ..bridge.printed_forms import kind_of
from ..storage.pickling import Stored
from .atoms import Atoms
from .spherical import SphericalDistribution

SMALLEST_TAIL = 1e-15  # some quantile functions give inf below this
# The finite-difference step in a copula's CDF. A longer step smooths kinks; a shorter one has more rounding
# error.
_COPULA_STEP = 1e-3  # relative to the distance to the nearer of 0 and 1
_MIN_COPULA_STEP = 1e-7  # relative to the value itself
_BISECTIONS = 14  # of the inversion of a conditional CDF, before a last linear interpolation
_TAIL_CHECK_RADIUS = 5.0  # the distance in standard space at which a copula's inverse must be finite
_TABLE_SCORES = np.linspace(-7, 7, 1401)  # the normal scores at which an input with kinks is tabulated


def correlation_factor(elliptical: Any) -> Array | None:
    """Return the Cholesky factor of an elliptical distribution's or copula's correlation matrix.

    Return None if that matrix is the identity.
    """
    matrix = np.array(elliptical.getR() if hasattr(elliptical, "getR") else elliptical.getShapeMatrix())
    if np.count_nonzero(matrix) == len(matrix):
        return None
    return np.linalg.cholesky(matrix)


def degrees_of_freedom(elliptical: Any) -> float | None:
    """Return the degrees of freedom of a Student distribution or copula, and None for a normal one."""
    return elliptical.getNu() if hasattr(elliptical, "getNu") else None


class _OpenTURNSTransformation(Stored):
    """OpenTURNS' own transformation, for a distribution or copula with no structure to exploit."""

    def __init__(self, distribution: ot.Distribution) -> None:
        standard = distribution.getStandardDistribution().getImplementation()
        self.standard_distribution = SphericalDistribution(
            distribution.getDimension(), degrees_of_freedom(standard)
        )
        self._forward = distribution.getIsoProbabilisticTransformation()
        self._inverse = distribution.getInverseIsoProbabilisticTransformation()

    def to_physical(self, points: Array) -> Array:
        limit = self.standard_distribution.coordinate(np.array(SMALLEST_TAIL))
        return np.array(self._inverse(to_sample(points.clip(-limit, limit))))

    def to_standard(self, points: Array) -> Array:
        return np.array(self._forward(to_sample(points)))


class _FiniteDifferenceCopula(_OpenTURNSTransformation):
    """The Rosenblatt transformation of a copula of two inputs, from finite differences of its CDF.

    It serves a copula that is written in Python, or that has no density. Physical points are in [0, 1]².
    """

    def __init__(self, copula: ot.Distribution) -> None:
        self.standard_distribution = SphericalDistribution(2)
        self._copula = copula

    def to_physical(self, points: Array) -> Array:
        limit = float(self.standard_distribution.coordinate(np.array(SMALLEST_TAIL)))
        first = special.ndtr(points[:, 0].clip(-limit, limit))
        target = special.ndtr(points[:, 1])

        # Bisect on the normal score of the second input, until its conditional CDF is the target.
        low = np.full(len(points), -limit)
        high = np.full(len(points), limit)
        cdf_at_low = np.zeros(len(points))
        cdf_at_high = np.ones(len(points))
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            cdf = self._conditional_cdf(first, special.ndtr(middle))
            is_above = cdf >= target
            low = np.where(is_above, low, middle)
            high = np.where(is_above, middle, high)
            cdf_at_low = np.where(is_above, cdf_at_low, cdf)
            cdf_at_high = np.where(is_above, cdf, cdf_at_high)
        fraction = (target - cdf_at_low) / np.maximum(cdf_at_high - cdf_at_low, np.finfo(float).tiny)
        second = special.ndtr(low + fraction * (high - low))
        return np.column_stack([first, second])

    def to_standard(self, points: Array) -> Array:
        first, second = points.T
        ranks = np.column_stack([first, self._conditional_cdf(first, second)])
        return special.ndtri(ranks.clip(SMALLEST_TAIL, 1 - SMALLEST_TAIL))

    def _conditional_cdf(self, first: Array, second: Array) -> Array:
        """Return the CDF of the second input given the first: the copula's derivative in the first."""
        step = np.maximum(_COPULA_STEP * np.minimum(first, 1 - first), _MIN_COPULA_STEP * first)
        low = first - step
        high = np.minimum(first + step, 1)
        at_low = self._cdf(low, second)
        at_high = self._cdf(high, second)
        return (at_high - at_low) / (high - low)

    def _cdf(self, first: Array, second: Array) -> Array:
        return np.ravel(self._copula.computeCDF(to_sample(np.column_stack([first, second]))))


class _AffineTransformation(Stored):
    """The affine transformation of a multivariate normal or Student distribution.

    With ``located=False`` it only correlates the coordinates, which gives the latent vector of a copula.
    """

    def __init__(self, elliptical: Any, located: bool) -> None:
        self.standard_distribution = SphericalDistribution(
            elliptical.getDimension(), degrees_of_freedom(elliptical)
        )
        self._factor = correlation_factor(elliptical)
        self._centre = np.array(elliptical.getMu()) if located else 0.0
        self._scale = np.array(elliptical.getSigma()) if located else 1.0

    def to_physical(self, points: Array) -> Array:
        if self._factor is not None:
            points = points @ self._factor.T
        return self._centre + self._scale * points

    def to_standard(self, points: Array) -> Array:
        points = (points - self._centre) / self._scale
        if self._factor is None:
            return points
        return linalg.solve_triangular(self._factor, points.T, lower=True).T

    def pull_back(self, gradient: Array) -> Array:
        """Convert a gradient in the physical inputs into a gradient in standard space."""
        scaled = self._scale * gradient
        return scaled if self._factor is None else scaled @ self._factor


class _MarginalsAndCopula(Stored):
    """The transformation of marginals and a copula, which is None for independent inputs.

    ``_latent`` is the copula's own transformation. It gives correlated normal or Student values if it is an
    ``_AffineTransformation``, and uniform values if it is a ``_OpenTURNSTransformation``.
    """

    atoms: Mapping[int, Atoms] = {}

    def __init__(
        self, marginals: list[ot.Distribution], copula: ot.Distribution | None, by_differences: bool = False
    ) -> None:
        self._marginals = marginals
        self.atoms = {i: Atoms(one) for i, one in enumerate(marginals) if not one.isContinuous()}
        self.independent = copula is None
        self._latent = None if copula is None else _copula_transformation(copula, by_differences)
        self.standard_distribution = (
            SphericalDistribution(len(marginals))
            if self._latent is None
            else self._latent.standard_distribution
        )

    def to_physical(self, points: Array) -> Array:
        tails, uppers = self._tails(points)
        values = np.empty(points.shape)
        for i, (marginal, tail, upper) in enumerate(zip(self._marginals, tails.T, uppers.T)):
            is_continuous = np.ones(len(points), bool)
            if i in self.atoms:
                index, is_on_atom = self.atoms[i].locate(np.where(upper, -1, 1) * special.ndtri(tail))
                values[:, i] = self.atoms[i].values[index]
                is_continuous = ~is_on_atom
            values[is_continuous, i] = quantile(marginal, tail[is_continuous], upper[is_continuous])
        return values

    def to_standard(self, points: Array) -> Array:
        tails = np.empty(points.shape)
        uppers = np.empty(points.shape, bool)
        for i, marginal in enumerate(self._marginals):
            tails[:, i], uppers[:, i] = signed_tail(marginal, points[:, i])
        for i, atoms in self.atoms.items():
            index, is_on_atom = atoms.find(points[:, i])
            middles = atoms.middles[index[is_on_atom]]
            tails[is_on_atom, i] = special.ndtr(-np.abs(middles))
            uppers[is_on_atom, i] = middles > 0
        return self._from_tails(tails, uppers)

    def nonsmooth_quantiles(self) -> dict[int, tuple[Array, Array]]:
        """Return a table (normal scores, values) for each independent input that may jump or have kinks."""
        if not self.independent:
            return {}
        tables = {}
        for i, marginal in enumerate(self._marginals):
            if i not in self.atoms and kind_of(marginal) in ("Histogram", "Mixture"):
                breaks = special.ndtri([marginal.computeCDF(x) for x in marginal.getSingularities()])
                scores = np.unique([*_TABLE_SCORES, *(breaks - 1e-7), *(breaks + 1e-7)])
                scores = scores[np.isfinite(scores)]
                values = quantile(marginal, special.ndtr(-np.abs(scores)), scores > 0)
                tables[i] = (scores, values)
        return tables

    def scores(self, points: Array) -> Array:
        """Return the normal score of each input at some standard points: the normal value of equal rank."""
        if self.standard_distribution.nu is None and not isinstance(self._latent, _OpenTURNSTransformation):
            return points if self._latent is None else self._latent.to_physical(points)
        tail, upper = self._tails(points)
        return np.where(upper, -1, 1) * special.ndtri(np.maximum(tail, SMALLEST_TAIL))

    def snap(self, points: Array) -> Array:
        """Return the standard points with each input that is on an atom moved to the atom's middle."""
        scores = self.scores(points).copy()
        for i, atoms in self.atoms.items():
            scores[:, i] = atoms.snap(scores[:, i])
        if self._latent is None:
            return scores
        return self._from_tails(special.ndtr(-np.abs(scores)), scores > 0)

    def _tails(self, points: Array) -> tuple[Array, Array]:
        """Return the signed tail of each input at some standard points."""
        latent = points if self._latent is None else self._latent.to_physical(points)
        if isinstance(self._latent, _OpenTURNSTransformation):
            return np.minimum(latent, 1 - latent), latent > 0.5
        return self.standard_distribution.tail(np.abs(latent)), latent > 0

    def _from_tails(self, tail: Array, upper: Array) -> Array:
        """Return the standard points at which the inputs have these signed tails."""
        if isinstance(self._latent, _OpenTURNSTransformation):
            return self._latent.to_standard(np.where(upper, 1 - tail, tail).clip(None, 1 - SMALLEST_TAIL))
        latent = np.where(upper, 1, -1) * self.standard_distribution.coordinate(tail)
        return latent if self._latent is None else self._latent.to_standard(latent)


def _copula_transformation(
    copula: ot.Distribution, by_differences: bool
) -> _AffineTransformation | _OpenTURNSTransformation:
    """Choose the transformation of a copula. ``by_differences`` applies to a copula of two inputs."""
    if kind_of(copula) in ("NormalCopula", "StudentCopula"):
        return _AffineTransformation(copula.getImplementation(), located=False)
    if copula.getDimension() == 2 and (by_differences or not _has_usable_inverse(copula)):
        return _FiniteDifferenceCopula(copula)
    return _OpenTURNSTransformation(copula)


def _has_usable_inverse(copula: ot.Distribution) -> bool:
    """Return whether OpenTURNS' inverse transformation of a copula of two inputs can be used."""
    if not kind_of(copula):  # a copula written in Python has only a slow numerical inverse
        return False
    far_points = _TAIL_CHECK_RADIUS * np.vstack([np.eye(2), -np.eye(2)])
    return bool(
        np.isfinite(_OpenTURNSTransformation(copula).to_physical(far_points)).all()
    )  # Plackett's gives NaN there


def quantile(marginal: ot.Distribution, tail: Array, upper: Array) -> Array:
    """Return the values that have these signed tails. They lie strictly inside the support."""
    if kind_of(marginal) == "Normal":
        parameters = marginal.getParameter()  # unpacking an ot.Point takes longer than all the rest
        mean = parameters[0]
        sigma = parameters[1]
        return mean + sigma * np.where(upper, -1, 1) * special.ndtri(np.maximum(tail, 1e-300))
    values = np.empty(len(tail))
    for is_upper in (False, True):
        chosen = upper == is_upper
        if chosen.any():
            levels = ot.Point(np.maximum(tail[chosen], SMALLEST_TAIL).tolist())
            values[chosen] = np.asarray(marginal.computeQuantile(levels, is_upper))[:, 0]
    low, high = support(marginal)
    return values.clip(np.nextafter(low[0], np.inf), np.nextafter(high[0], -np.inf))


def signed_tail(marginal: ot.Distribution, values: Array) -> tuple[Array, Array]:
    """Return the smaller of the two tail probabilities at each value, and whether it is the upper one."""
    sample = to_sample(values[:, None])
    below = np.asarray(marginal.computeCDF(sample))[:, 0]
    above = np.asarray(marginal.computeComplementaryCDF(sample))[:, 0]
    return np.maximum(np.minimum(below, above), 1e-30), above < below


def support(distribution: ot.Distribution) -> tuple[Array, Array]:
    """Return the lower and the upper bounds of the inputs, infinite where there is none."""
    box = distribution.getRange()
    return (
        np.where(list(box.getFiniteLowerBound()), box.getLowerBound(), -np.inf),
        np.where(list(box.getFiniteUpperBound()), box.getUpperBound(), np.inf),
    )
