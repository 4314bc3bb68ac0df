"""Physical space to standard space and back."""

from collections.abc import Mapping

import numpy as np
import openturns as ot

from ..bridge.arrays import Array
from ..bridge.printed_forms import kind_of
from ..storage.pickling import Stored
from .atoms import Atoms
from .spherical import SphericalLaw
from .transformations import _Affine, _Joint, _Whole, support

_STEP = 1e-5


class StandardSpace(Stored):
    """The standard space of a distribution's random inputs; constant inputs are left out of it.

    With ``normal=True`` a Student space is carried along its rays onto a normal one, which is what
    kriging and Crank-Nicolson moves work in. ``native`` is the law of OpenTURNS' standard space.

    ``free`` has the input behind each coordinate. The ``hidden`` variables of a hierarchical law, which the
    model never sees, are numbered after the inputs, and have the last coordinates.
    """

    hidden: tuple[str, ...] = ()
    is_rebuilt = False  # whether it stands in for OpenTURNS' own reading of the law
    _map: _Affine | _Joint | _Whole | None = None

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
            self._map = _Affine(distribution.getImplementation(), located=True)
        else:
            self._map = self._assemble(distribution, by_differences)
        self.native = self._map.law
        self.dimension = len(self.free)
        self.law = SphericalLaw(self.dimension) if normal else self.native

    def _lay_out(self, names: list[str], free: Array, constants: Array, hidden: tuple[str, ...] = ()) -> None:
        """The constructor of a subclass that has its own map, from a normal space."""
        self.names, self.constants, self.hidden = names, constants, hidden
        self.free = np.concatenate([free, len(names) + np.arange(len(hidden))]).astype(int)
        self.dimension = len(self.free)
        self.law = self.native = SphericalLaw(self.dimension)
        self.is_rebuilt = True

    def _assemble(self, distribution: ot.Distribution, by_differences: bool) -> _Joint | _Whole:
        marginals = [distribution.getMarginal(i) for i in range(len(self.names))]
        for i, marginal in enumerate(marginals):
            low, high = support(marginal)
            if low[0] == high[0]:
                self.constants[i], self.free = low[0], self.free[self.free != i]
        random, indices = [marginals[i] for i in self.free], self.free.tolist()
        if len(random) <= 1 or distribution.hasIndependentCopula():
            return _Joint(random, None)
        if kind_of(distribution) == "JointDistribution" or by_differences:
            copula = distribution.getCopula()
            copula = copula if len(random) == len(marginals) else copula.getMarginal(indices)
            return _Joint(random, copula, by_differences)
        if discrete := [self.names[i] for i in self.free if not marginals[i].isContinuous()]:
            raise ValueError(f"input {discrete[0]} is not continuous, and depends on others with no copula")
        return _Whole(distribution.getMarginal(indices))

    @property
    def variables(self) -> list[str]:
        """The names of the inputs, and then of the hidden variables."""
        return [*self.names, *self.hidden]

    @property
    def axes(self) -> list[str]:
        """The name of each coordinate."""
        return np.array(self.variables)[self.free].tolist()

    def to_physical(self, points: Array) -> Array:
        """(n, dimension) standard points to finite (n, inputs) physical points."""
        assert self._map is not None
        physical = np.tile(self.constants, (len(points), 1))
        pending = np.arange(len(points) if self.dimension else 0)
        for shrink in 0.9 ** np.arange(40):
            if not pending.size:
                return physical
            values = self._map.to_physical(self.law.carry(shrink * points[pending], self.native))
            physical[np.ix_(pending, self.free)] = values
            pending = pending[~np.isfinite(values).all(axis=1)]
        raise ValueError(f"the distribution's transformation is not finite at {points[pending[0]]}")

    def to_standard(self, points: Array) -> Array:
        """The inverse of ``to_physical``. Where many points have the same inputs, it gives a likely one."""
        if self._map is None or not self.dimension:
            return np.empty((len(points), 0))
        return self.native.carry(self._map.to_standard(points[:, self.free]), self.law)

    @property
    def atoms(self) -> Mapping[int, Atoms]:
        """By coordinate, for each discrete or mixed input."""
        return self._map.atoms if isinstance(self._map, _Joint) else {}

    def uneven_quantiles(self) -> dict[int, tuple[Array, Array]]:
        """By coordinate, a table of each input that may not be a smooth function of it."""
        return self._map.uneven_quantiles() if isinstance(self._map, _Joint) else {}

    @property
    def is_discrete(self) -> Array:
        return np.isin(np.arange(self.dimension), list(self.atoms))

    @property
    def is_movable(self) -> Array:
        """By input: whether it can take a value right next to any that it has taken."""
        return np.isin(np.arange(len(self.names)), self.free[~self.is_discrete])

    @property
    def is_finite(self) -> bool:
        """Whether no input has a continuous part."""
        return sum(not atoms.is_mixed for atoms in self.atoms.values()) == self.dimension

    def snap(self, points: Array) -> Array:
        """The one standard point that stands for all those with the same physical inputs."""
        if not isinstance(self._map, _Joint) or not self.atoms:
            return points
        return self.native.carry(self._map.snap(self.law.carry(points, self.native)), self.law)

    def pull_back(self, point: Array, gradient: Array, across_atoms: float = _STEP) -> Array:
        """Physical gradients, one or a row each, as gradients in standard space, at a standard point."""
        if self.law == self.native and isinstance(self._map, _Affine):
            return self._map.pull_back(gradient)
        steps = np.where(self.is_discrete, across_atoms, _STEP)
        if isinstance(self._map, _Joint) and self._map.independent:  # the Jacobian is diagonal
            ends = self.to_physical(np.array([point + steps, point - steps]))
            return ((ends[0] - ends[1]) * gradient)[..., self.free] / (2 * steps)
        rises = self.to_physical(point + np.diag(steps)) - self.to_physical(point - np.diag(steps))
        return (rises @ gradient.T).T / (2 * steps)

    def embed(self, points: Array) -> Array:
        """Points in OpenTURNS' standard space: its native law, with 0 for each constant input."""
        full = np.zeros((len(points), len(self.variables)))
        full[:, self.free] = self.law.carry(points, self.native)
        return full

    def share_out(self, squares: Array) -> Array:
        """Importance factors for all the variables, from positive numbers for the random ones."""
        factors = np.zeros(len(self.variables))
        factors[self.free] = squares / squares.sum() if squares.any() else 1 / len(squares)
        return factors

    def typical_steps(self) -> Array:
        """For each input, about one standard deviation; defined even where the variance is not."""
        axes = np.diag(np.where(self.is_discrete, 2.0, 0.5))
        steps = np.abs(self.to_physical(axes) - self.to_physical(-axes)).max(axis=0)
        return np.where(steps > 0, steps, np.where(self.constants != 0, np.abs(self.constants), 1.0))
