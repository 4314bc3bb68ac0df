"""The isoprobabilistic transformation between the physical space of the inputs and standard space."""

from collections.abc import Mapping

import numpy as np
import openturns as ot

from ..bridge.arrays import Array
from ..bridge.printed_forms import kind_of
from ..storage.pickling import Stored
from .atoms import Atoms
from .spherical import SphericalDistribution
from .transformations import _AffineTransformation, _MarginalsAndCopula, _OpenTURNSTransformation, support

_STEP = 1e-5  # of the finite differences of the transformation, in standard space
# Where the transformation is not finite, the standard point is multiplied by these factors until it is.
_SHRINK_FACTORS = 0.9 ** np.arange(40)


class StandardSpace(Stored):
    """The standard space of a distribution's random inputs. Constant inputs have no coordinate in it.

    With ``normal=True``, a Student space is transformed into a normal one by changing the radii, because
    kriging and Crank-Nicolson moves work in a normal space. With ``by_differences=True``, a copula of two
    inputs is inverted from finite differences of its CDF.

    Attributes
    ----------
    names : list of str
        The names of all the inputs.
    hidden : tuple of str
        The names of the random parameters of a hierarchical distribution, which the model never sees. These
        hidden variables are numbered after the inputs, and have the last coordinates.
    free : array of int, shape (dimension,)
        The index of the variable of each coordinate.
    constants : array, shape (inputs,)
        The value of each constant input. The entries of the other inputs mean nothing.
    standard_distribution : SphericalDistribution
        The distribution of the standard points that the methods take and return.
    native : SphericalDistribution
        The distribution in OpenTURNS' standard space.
    is_rebuilt : bool
        Whether the space replaces OpenTURNS' own transformation.
    """

    hidden: tuple[str, ...] = ()
    is_rebuilt = False
    _map: _AffineTransformation | _MarginalsAndCopula | _OpenTURNSTransformation | None = None

    def __init__(
        self,
        distribution: ot.Distribution,
        names: list[str],
        normal: bool = True,
        by_differences: bool = False,
    ) -> None:
        distribution = ot.Distribution(distribution)
        self.names = names
        self.free = np.arange(len(names))
        self.constants = np.zeros(len(names))
        if kind_of(distribution) in ("Normal", "Student"):
            self._map = _AffineTransformation(distribution.getImplementation(), located=True)
        else:
            self._map = self._assemble(distribution, by_differences)
        self.native = self._map.standard_distribution
        self.dimension = len(self.free)
        self.standard_distribution = SphericalDistribution(self.dimension) if normal else self.native

    def _set_coordinates(
        self, names: list[str], free: Array, constants: Array, hidden: tuple[str, ...] = ()
    ) -> None:
        """Set the attributes of a subclass that has its own transformation, to a standard normal space.

        It is called in place of ``__init__``. Here ``free`` lists only the random inputs.
        """
        self.names = names
        self.constants = constants
        self.hidden = hidden
        self.free = np.concatenate([free, len(names) + np.arange(len(hidden))]).astype(int)
        self.dimension = len(self.free)
        self.native = SphericalDistribution(self.dimension)
        self.standard_distribution = self.native
        self.is_rebuilt = True

    def _assemble(
        self, distribution: ot.Distribution, by_differences: bool
    ) -> _MarginalsAndCopula | _OpenTURNSTransformation:
        """Move constant inputs from ``free`` to ``constants``. Return the transformation of the others."""
        marginals = [distribution.getMarginal(i) for i in range(len(self.names))]
        for i, marginal in enumerate(marginals):
            low, high = support(marginal)
            if low[0] == high[0]:
                self.constants[i] = low[0]
                self.free = self.free[self.free != i]
        indices = self.free.tolist()
        random_marginals = [marginals[i] for i in indices]
        if len(indices) <= 1 or distribution.hasIndependentCopula():
            return _MarginalsAndCopula(random_marginals, None)
        if kind_of(distribution) == "JointDistribution" or by_differences:
            copula = distribution.getCopula()
            if len(indices) < len(marginals):
                copula = copula.getMarginal(indices)
            return _MarginalsAndCopula(random_marginals, copula, by_differences)
        for i in indices:
            if not marginals[i].isContinuous():
                raise ValueError(
                    f"input {self.names[i]} is not continuous, and depends on others with no copula"
                )
        return _OpenTURNSTransformation(distribution.getMarginal(indices))

    @property
    def variables(self) -> list[str]:
        """The names of the inputs, and then of the hidden variables."""
        return [*self.names, *self.hidden]

    @property
    def axes(self) -> list[str]:
        """The name of each coordinate."""
        return np.array(self.variables)[self.free].tolist()

    def to_physical(self, points: Array) -> Array:
        """Return the finite (n, inputs) physical points of (n, dimension) standard points."""
        assert self._map is not None
        physical = np.tile(self.constants, (len(points), 1))
        if not self.dimension or not len(points):
            return physical
        rows = np.arange(len(points))  # those that have no finite image yet
        for factor in _SHRINK_FACTORS:
            values = self._map.to_physical(
                self.standard_distribution.transform_radii(factor * points[rows], self.native)
            )
            physical[np.ix_(rows, self.free)] = values
            rows = rows[~np.isfinite(values).all(axis=1)]
            if not rows.size:
                return physical
        raise ValueError(f"the distribution's transformation is not finite at {points[rows[0]]}")

    def to_standard(self, points: Array) -> Array:
        """Return the (n, dimension) standard points of (n, inputs) physical points.

        Where many standard points lead to the same inputs, a likely one is returned.
        """
        if self._map is None or not self.dimension:
            return np.empty((len(points), 0))
        return self.native.transform_radii(
            self._map.to_standard(points[:, self.free]), self.standard_distribution
        )

    @property
    def atoms(self) -> Mapping[int, Atoms]:
        """The atoms of each discrete or mixed input, by coordinate."""
        return self._map.atoms if isinstance(self._map, _MarginalsAndCopula) else {}

    def nonsmooth_quantiles(self) -> dict[int, tuple[Array, Array]]:
        """Return a table (normal scores, values) for each coordinate whose input may jump or have kinks."""
        return self._map.nonsmooth_quantiles() if isinstance(self._map, _MarginalsAndCopula) else {}

    @property
    def is_discrete(self) -> Array:
        """For each coordinate, whether its variable is discrete or mixed."""
        return np.isin(np.arange(self.dimension), list(self.atoms))

    @property
    def is_movable(self) -> Array:
        """For each input, whether it is random and continuous, so that a tiny change gives a valid value."""
        return np.isin(np.arange(len(self.names)), self.free[~self.is_discrete])

    @property
    def is_finite(self) -> bool:
        """Whether no input has a continuous part."""
        return sum(not atoms.is_mixed for atoms in self.atoms.values()) == self.dimension

    def snap(self, points: Array) -> Array:
        """Replace each standard point by the one that represents all those with the same physical inputs.

        Only discrete and mixed inputs make a difference: see ``Atoms``.
        """
        if not isinstance(self._map, _MarginalsAndCopula) or not self.atoms:
            return points
        return self.native.transform_radii(
            self._map.snap(self.standard_distribution.transform_radii(points, self.native)),
            self.standard_distribution,
        )

    def pull_back(self, point: Array, gradient: Array, across_atoms: float = _STEP) -> Array:
        """Convert a gradient in the physical inputs into a gradient in standard space, at a standard point.

        ``gradient`` has shape (inputs,) or (outputs, inputs). ``across_atoms`` is the finite-difference step
        in the coordinates of discrete inputs.
        """
        if self.standard_distribution == self.native and isinstance(self._map, _AffineTransformation):
            return self._map.pull_back(gradient)
        steps = np.where(self.is_discrete, across_atoms, _STEP)
        if isinstance(self._map, _MarginalsAndCopula) and self._map.independent:  # the Jacobian is diagonal
            forward, backward = self.to_physical(np.array([point + steps, point - steps]))
            return ((forward - backward) * gradient)[..., self.free] / (2 * steps)
        changes = self.to_physical(point + np.diag(steps)) - self.to_physical(point - np.diag(steps))
        return (changes @ gradient.T).T / (2 * steps)

    def embed(self, points: Array) -> Array:
        """Return standard points as (n, variables) points of OpenTURNS' standard space, 0 for a constant."""
        full = np.zeros((len(points), len(self.variables)))
        full[:, self.free] = self.standard_distribution.transform_radii(points, self.native)
        return full

    def importance_factors_from(self, squares: Array) -> Array:
        """Return importance factors that add up to 1, one for each variable and 0 for a constant.

        They are proportional to ``squares``, which has a non-negative number for each coordinate. They are
        equal if all of these are 0.
        """
        factors = np.zeros(len(self.variables))
        factors[self.free] = squares / squares.sum() if squares.any() else 1 / len(squares)
        return factors

    def typical_steps(self) -> Array:
        """Return about one standard deviation of each input, even of one that has no finite variance.

        An input that does not vary gets the magnitude of its constant, or 1 if that is 0.
        """
        moves = np.diag(np.where(self.is_discrete, 2.0, 0.5))
        steps = np.abs(self.to_physical(moves) - self.to_physical(-moves)).max(axis=0)
        fallbacks = np.where(self.constants != 0, np.abs(self.constants), 1.0)
        return np.where(steps > 0, steps, fallbacks)
