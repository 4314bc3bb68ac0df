"""Physical space to standard space and back.

The maps are OpenTURNS' Nataf and Rosenblatt transformations, assembled from the marginals and the
copula because the ready-made ones crash on a ``StudentCopula``, take 20 s to build for 1,000 normal
inputs, and keep constant inputs as dimensions.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import openturns as ot
from scipy import linalg, special

from .._arrays import Array, to_sample
from .._introspection import kind_of
from .atoms import Atoms
from .spherical import SphericalLaw

_SMALLEST_TAIL = 1e-15  # some quantile functions give inf below this


def correlation_factor(elliptical: Any) -> Array | None:
    """Cholesky factor of the correlation of an elliptical law or copula; None if it is the identity."""
    matrix = np.array(elliptical.getR() if hasattr(elliptical, "getR") else elliptical.getShapeMatrix())
    return None if np.count_nonzero(matrix) == len(matrix) else np.linalg.cholesky(matrix)


def degrees_of_freedom(elliptical: Any) -> float | None:
    return elliptical.getNu() if hasattr(elliptical, "getNu") else None


class _Whole:
    """OpenTURNS' own transformation, for a distribution or copula with no structure to exploit."""

    def __init__(self, distribution: ot.Distribution) -> None:
        standard = distribution.getStandardDistribution().getImplementation()
        self.law = SphericalLaw(distribution.getDimension(), degrees_of_freedom(standard))
        self._forward = distribution.getIsoProbabilisticTransformation()
        self._inverse = distribution.getInverseIsoProbabilisticTransformation()

    def to_physical(self, points: Array) -> Array:
        limit = self.law.coordinate(np.array(_SMALLEST_TAIL))
        return np.array(self._inverse(to_sample(points.clip(-limit, limit))))

    def to_standard(self, points: Array) -> Array:
        return np.array(self._forward(to_sample(points)))


class _Affine:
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


class _Joint:
    """Marginals and a copula. Probabilities travel as signed tails, to keep both ends accurate."""

    atoms: Mapping[int, Atoms] = {}

    def __init__(self, marginals: list[ot.Distribution], copula: Any) -> None:
        self._marginals = marginals
        self.atoms = {i: Atoms(one) for i, one in enumerate(marginals) if not one.isContinuous()}
        self.independent = copula is None
        self._latent: _Affine | _Whole | None = None
        if copula is not None:
            elliptical = copula.getClassName() in ("NormalCopula", "StudentCopula")
            self._latent = _Affine(copula, located=False) if elliptical else _Whole(copula)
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

    def scores(self, points: Array) -> Array:
        """The standard normal value that has the same rank as each input."""
        if self.law.nu is None and not isinstance(self._latent, _Whole):
            return points if self._latent is None else self._latent.to_physical(points)
        tail, upper = self._tails(points)
        return np.where(upper, -1, 1) * special.ndtri(np.maximum(tail, _SMALLEST_TAIL))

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
            return self._latent.to_standard(np.where(upper, 1 - tail, tail).clip(None, 1 - _SMALLEST_TAIL))
        latent = np.where(upper, 1, -1) * self.law.coordinate(tail)
        return latent if self._latent is None else self._latent.to_standard(latent)


def quantile(marginal: ot.Distribution, tail: Array, upper: Array) -> Array:
    if kind_of(marginal) == "Normal":
        mean, deviation = marginal.getParameter()
        return mean + deviation * np.where(upper, -1, 1) * special.ndtri(np.maximum(tail, 1e-300))
    values = np.empty(len(tail))
    for side in (False, True):
        if (chosen := upper == side).any():
            levels = ot.Point(np.maximum(tail[chosen], _SMALLEST_TAIL).tolist())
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


class StandardSpace:
    """The standard space of a distribution's random inputs; constant inputs are left out of it.

    With ``normal=True`` a Student space is carried along its rays onto a normal one, which is what
    kriging and Crank-Nicolson moves work in. ``native`` is the law of OpenTURNS' standard space.
    """

    def __init__(self, distribution: ot.Distribution, names: list[str], normal: bool = True) -> None:
        distribution = ot.Distribution(distribution)
        implementation = distribution.getImplementation()
        self.names = names
        self.free = np.arange(len(names))
        self.constants = np.zeros(len(names))
        self._map: _Affine | _Joint | _Whole
        if kind_of(distribution) in ("Normal", "Student"):
            self._map = _Affine(implementation, located=True)
        else:
            self._map = self._assemble(distribution)
        self.native = self._map.law
        self.dimension = len(self.free)
        self.law = SphericalLaw(self.dimension) if normal else self.native

    def _assemble(self, distribution: ot.Distribution) -> _Joint | _Whole:
        marginals = [distribution.getMarginal(i) for i in range(len(self.names))]
        for i, marginal in enumerate(marginals):
            low, high = support(marginal)
            if low[0] == high[0]:
                self.constants[i], self.free = low[0], self.free[self.free != i]
        if not self.free.size:
            raise ValueError("every input is constant: the event has no randomness")
        random, indices = [marginals[i] for i in self.free], self.free.tolist()
        if len(random) == 1 or distribution.hasIndependentCopula():
            return _Joint(random, None)
        if kind_of(distribution) == "JointDistribution":
            copula = distribution.getCopula()
            copula = copula if len(random) == len(marginals) else copula.getMarginal(indices)
            return _Joint(random, copula.getImplementation())
        if discrete := [self.names[i] for i in self.free if not marginals[i].isContinuous()]:
            raise ValueError(
                f"input {discrete[0]} is discrete and depends on others: write the inputs as an "
                "ot.JointDistribution of marginals and a copula"
            )
        return _Whole(distribution.getMarginal(indices))

    def to_physical(self, points: Array) -> Array:
        """(n, dimension) standard points to finite (n, inputs) physical points."""
        physical = np.tile(self.constants, (len(points), 1))
        pending = np.arange(len(points))
        for shrink in 0.9 ** np.arange(40):
            if not pending.size:
                return physical
            values = self._map.to_physical(self.law.carry(shrink * points[pending], self.native))
            physical[np.ix_(pending, self.free)] = values
            pending = pending[~np.isfinite(values).all(axis=1)]
        raise ValueError(f"the distribution's transformation is not finite at {points[pending[0]]}")

    def to_standard(self, points: Array) -> Array:
        """The inverse of ``to_physical``."""
        return self.native.carry(self._map.to_standard(points[:, self.free]), self.law)

    @property
    def atoms(self) -> Mapping[int, Atoms]:
        """By coordinate, for each discrete or mixed input."""
        return self._map.atoms if isinstance(self._map, _Joint) else {}

    @property
    def is_discrete(self) -> Array:
        return np.isin(np.arange(self.dimension), list(self.atoms))

    @property
    def is_finite(self) -> bool:
        """Whether no input has a continuous part."""
        return sum(not atoms.is_mixed for atoms in self.atoms.values()) == self.dimension

    def snap(self, points: Array) -> Array:
        """The one standard point that stands for all those with the same physical inputs."""
        if not isinstance(self._map, _Joint) or not self.atoms:
            return points
        return self.native.carry(self._map.snap(self.law.carry(points, self.native)), self.law)

    def pull_back(self, point: Array, gradient: Array) -> Array:
        """A physical gradient as a gradient in standard space, at a standard point."""
        if self.law == self.native and isinstance(self._map, _Affine):
            return self._map.pull_back(gradient)
        step = 1e-5
        if isinstance(self._map, _Joint) and self._map.independent:  # the Jacobian is diagonal
            ends = self.to_physical(np.array([point + step, point - step]))
            return ((ends[0] - ends[1]) * gradient)[self.free] / (2 * step)
        shifts = step * np.eye(self.dimension)
        return (self.to_physical(point + shifts) - self.to_physical(point - shifts)) @ gradient / (2 * step)

    def embed(self, points: Array) -> Array:
        """Points in OpenTURNS' standard space: its native law, with 0 for each constant input."""
        full = np.zeros((len(points), len(self.names)))
        full[:, self.free] = self.law.carry(points, self.native)
        return full

    def share_out(self, squares: Array) -> Array:
        """Importance factors for all the inputs, from positive numbers for the random ones."""
        factors = np.zeros(len(self.names))
        factors[self.free] = squares / squares.sum() if squares.any() else 1 / len(squares)
        return factors

    def typical_steps(self) -> Array:
        """For each input, about one standard deviation; defined even where the variance is not."""
        axes = np.diag(np.where(self.is_discrete, 2.0, 0.5))
        steps = np.abs(self.to_physical(axes) - self.to_physical(-axes)).max(axis=0)
        return np.where(steps > 0, steps, np.where(self.constants != 0, np.abs(self.constants), 1.0))
