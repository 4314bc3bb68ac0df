"""The Nataf and Rosenblatt transformations of one distribution.

They are assembled from the marginals and the copula, because OpenTURNS' ready-made ones crash on a
``StudentCopula``, take 20 s to build for 1,000 normal inputs, and keep constant inputs as dimensions.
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
from .spherical import SphericalLaw

SMALLEST_TAIL = 1e-15  # some quantile functions give inf below this
# A copula is differenced over this part of the way to its nearer edge, but no less than the second figure:
# the blur of a kink, against rounding error.
_COPULA_STEP, _LEAST_COPULA_STEP = 1e-3, 1e-7
_HALVINGS, _FAR = 14, 5.0
_TABLE_SCORES = np.linspace(-7, 7, 1401)


def correlation_factor(elliptical: Any) -> Array | None:
    """Cholesky factor of the correlation of an elliptical law or copula; None if it is the identity."""
    matrix = np.array(elliptical.getR() if hasattr(elliptical, "getR") else elliptical.getShapeMatrix())
    return None if np.count_nonzero(matrix) == len(matrix) else np.linalg.cholesky(matrix)


def degrees_of_freedom(elliptical: Any) -> float | None:
    return elliptical.getNu() if hasattr(elliptical, "getNu") else None


class _Whole(Stored):
    """OpenTURNS' own transformation, for a distribution or copula with no structure to exploit."""

    def __init__(self, distribution: ot.Distribution) -> None:
        standard = distribution.getStandardDistribution().getImplementation()
        self.law = SphericalLaw(distribution.getDimension(), degrees_of_freedom(standard))
        self._forward = distribution.getIsoProbabilisticTransformation()
        self._inverse = distribution.getInverseIsoProbabilisticTransformation()

    def to_physical(self, points: Array) -> Array:
        limit = self.law.coordinate(np.array(SMALLEST_TAIL))
        return np.array(self._inverse(to_sample(points.clip(-limit, limit))))

    def to_standard(self, points: Array) -> Array:
        return np.array(self._forward(to_sample(points)))


class _Differenced(_Whole):
    """A copula of two inputs, from its CDF alone: for one written in Python, or one with no density."""

    def __init__(self, copula: ot.Distribution) -> None:
        self.law, self._copula = SphericalLaw(2), copula

    def to_physical(self, points: Array) -> Array:
        limit = float(self.law.coordinate(np.array(SMALLEST_TAIL)))
        first, wanted = special.ndtr(points[:, 0].clip(-limit, limit)), special.ndtr(points[:, 1])
        ends = np.tile([[-limit], [limit]], len(points))
        ranks, rows = np.tile([[0.0], [1.0]], len(points)), np.arange(len(points))
        for _ in range(_HALVINGS):
            middle = ends.mean(axis=0)
            rank = self._rank(first, special.ndtr(middle))
            side = (rank >= wanted).astype(int)
            ends[side, rows], ranks[side, rows] = middle, rank
        part = (wanted - ranks[0]) / np.maximum(ranks[1] - ranks[0], np.finfo(float).tiny)
        return np.column_stack([first, special.ndtr(ends[0] + part * (ends[1] - ends[0]))])

    def to_standard(self, points: Array) -> Array:
        ranks = np.column_stack([points[:, 0], self._rank(*points.T)])
        return special.ndtri(ranks.clip(SMALLEST_TAIL, 1 - SMALLEST_TAIL))

    def _rank(self, first: Array, second: Array) -> Array:
        """Of the second input, given the first."""
        step = np.maximum(_COPULA_STEP * np.minimum(first, 1 - first), _LEAST_COPULA_STEP * first)
        low, high = first - step, np.minimum(first + step, 1)
        below, above = (
            np.ravel(self._copula.computeCDF(to_sample(np.column_stack([end, second]))))
            for end in (low, high)
        )
        return (above - below) / (high - low)


class _Affine(Stored):
    """A multivariate normal or Student law, or the latent vector of its copula."""

    def __init__(self, elliptical: Any, located: bool) -> None:
        self.law = SphericalLaw(elliptical.getDimension(), degrees_of_freedom(elliptical))
        self._factor = correlation_factor(elliptical)
        self._centre = np.array(elliptical.getMu()) if located else 0.0
        self._scale = np.array(elliptical.getSigma()) if located else 1.0

    def to_physical(self, points: Array) -> Array:
        return self._centre + self._scale * (points if self._factor is None else points @ self._factor.T)

    def to_standard(self, points: Array) -> Array:
        points = (points - self._centre) / self._scale
        if self._factor is None:
            return points
        return linalg.solve_triangular(self._factor, points.T, lower=True).T

    def pull_back(self, gradient: Array) -> Array:
        return self._scale * gradient if self._factor is None else (self._scale * gradient) @ self._factor


class _Joint(Stored):
    """Marginals and a copula. Probabilities travel as signed tails, to keep both ends accurate."""

    atoms: Mapping[int, Atoms] = {}

    def __init__(
        self, marginals: list[ot.Distribution], copula: ot.Distribution | None, by_differences: bool = False
    ) -> None:
        self._marginals = marginals
        self.atoms = {i: Atoms(one) for i, one in enumerate(marginals) if not one.isContinuous()}
        self.independent = copula is None
        self._latent: _Affine | _Whole | None = None
        if copula is not None and kind_of(copula) in ("NormalCopula", "StudentCopula"):
            self._latent = _Affine(copula.getImplementation(), located=False)
        elif copula is not None:
            is_differenced = len(marginals) == 2 and (by_differences or not _reaches_its_tails(copula))
            self._latent = _Differenced(copula) if is_differenced else _Whole(copula)
        self.law = SphericalLaw(len(marginals)) if self._latent is None else self._latent.law

    def to_physical(self, points: Array) -> Array:
        tails, uppers = self._tails(points)
        values = np.empty(points.shape)
        for i, (marginal, tail, upper) in enumerate(zip(self._marginals, tails.T, uppers.T)):
            rest = np.ones(len(points), bool)
            if i in self.atoms:
                index, is_on = self.atoms[i].locate(np.where(upper, -1, 1) * special.ndtri(tail))
                values[:, i], rest = self.atoms[i].values[index], ~is_on
            values[rest, i] = quantile(marginal, tail[rest], upper[rest])
        return values

    def to_standard(self, points: Array) -> Array:
        pairs = [signed_tail(marginal, column) for marginal, column in zip(self._marginals, points.T)]
        tail, upper = (np.column_stack(part) for part in zip(*pairs))
        for i, atoms in self.atoms.items():
            index, is_on = atoms.find(points[:, i])
            middles = atoms.middles[index[is_on]]
            tail[is_on, i], upper[is_on, i] = special.ndtr(-np.abs(middles)), middles > 0
        return self._from_tails(tail, upper)

    def uneven_quantiles(self) -> dict[int, tuple[Array, Array]]:
        """For each independent input that may jump or have kinks, a table of it against its score."""
        tables = {}
        for i, marginal in enumerate(self._marginals if self.independent else ()):
            if i not in self.atoms and kind_of(marginal) in ("Histogram", "Mixture"):
                breaks = special.ndtri([marginal.computeCDF(x) for x in marginal.getSingularities()])
                scores = np.unique([*_TABLE_SCORES, *(breaks - 1e-7), *(breaks + 1e-7)])
                scores = scores[np.isfinite(scores)]
                tables[i] = scores, quantile(marginal, special.ndtr(-np.abs(scores)), scores > 0)
        return tables

    def scores(self, points: Array) -> Array:
        """The standard normal value that has the same rank as each input."""
        if self.law.nu is None and not isinstance(self._latent, _Whole):
            return points if self._latent is None else self._latent.to_physical(points)
        tail, upper = self._tails(points)
        return np.where(upper, -1, 1) * special.ndtri(np.maximum(tail, SMALLEST_TAIL))

    def snap(self, points: Array) -> Array:
        scores = self.scores(points).copy()
        for i, atoms in self.atoms.items():
            scores[:, i] = atoms.snap(scores[:, i])
        return scores if self._latent is None else self._from_tails(special.ndtr(-np.abs(scores)), scores > 0)

    def _tails(self, points: Array) -> tuple[Array, Array]:
        latent = points if self._latent is None else self._latent.to_physical(points)
        if isinstance(self._latent, _Whole):
            return np.minimum(latent, 1 - latent), latent > 0.5
        return self.law.tail(np.abs(latent)), latent > 0

    def _from_tails(self, tail: Array, upper: Array) -> Array:
        if isinstance(self._latent, _Whole):
            return self._latent.to_standard(np.where(upper, 1 - tail, tail).clip(None, 1 - SMALLEST_TAIL))
        latent = np.where(upper, 1, -1) * self.law.coordinate(tail)
        return latent if self._latent is None else self._latent.to_standard(latent)


def _reaches_its_tails(copula: ot.Distribution) -> bool:
    """A copula written in Python has only a slow numerical inverse, and Plackett's gives NaN in its tails."""
    ends = _FAR * np.vstack([np.eye(2), -np.eye(2)])
    return bool(kind_of(copula)) and bool(np.isfinite(_Whole(copula).to_physical(ends)).all())


def quantile(marginal: ot.Distribution, tail: Array, upper: Array) -> Array:
    if kind_of(marginal) == "Normal":
        own = marginal.getParameter()  # unpacking an ot.Point takes longer than all the rest
        return own[0] + own[1] * np.where(upper, -1, 1) * special.ndtri(np.maximum(tail, 1e-300))
    values = np.empty(len(tail))
    for side in (False, True):
        if (chosen := upper == side).any():
            levels = ot.Point(np.maximum(tail[chosen], SMALLEST_TAIL).tolist())
            values[chosen] = np.asarray(marginal.computeQuantile(levels, side))[:, 0]
    low, high = support(marginal)
    return values.clip(np.nextafter(low[0], np.inf), np.nextafter(high[0], -np.inf))


def signed_tail(marginal: ot.Distribution, values: Array) -> tuple[Array, Array]:
    """The smaller of the two tail probabilities at each value, and whether it is the upper one."""
    sample = to_sample(values[:, None])
    below = np.asarray(marginal.computeCDF(sample))[:, 0]
    above = np.asarray(marginal.computeComplementaryCDF(sample))[:, 0]
    return np.maximum(np.minimum(below, above), 1e-30), above < below


def support(distribution: ot.Distribution) -> tuple[Array, Array]:
    """Lower and upper bounds of the inputs, infinite where there is none."""
    box = distribution.getRange()
    return (
        np.where(list(box.getFiniteLowerBound()), box.getLowerBound(), -np.inf),
        np.where(list(box.getFiniteUpperBound()), box.getUpperBound(), np.inf),
    )
