"""The standard space of two or three inputs of which only the density is reliable, as for a posterior.

See theory/inputs, "Posteriors".
"""

import numpy as np
import openturns as ot
from scipy import interpolate, linalg, special

from ..bridge.arrays import Array, chunks, to_sample
from .atoms import normal_score
from .space import StandardSpace
from .transformations import support

# The nodes on each axis of the grid, by the number of inputs. These take seconds, and give an error of up to
# 1% at a probability of 1e-5.
NODES = {2: 401, 3: 81}
_GRID_RADIUS = 30.0  # in standard deviations
_FINE_RADIUS = 3.0  # in standard deviations: beyond it, the spacing of the nodes grows as a sinh
_WHITENING_DRAWS = 400  # the sample that gives the mean and the covariance
_BLOCK_SIZE = 2000  # points that are transformed together, which bounds the memory
_LOG_DENSITY_RANGE = 200.0  # the log density is cut off this far under its maximum


class DensitySpace(StandardSpace):
    """The Rosenblatt transformation, computed from the density on a grid.

    The inputs are first made unbounded by logarithms, and then whitened (centred and decorrelated). The grid
    is in these whitened coordinates. ``_tables[k]`` is the log density of the first k + 1 of them.
    """

    def __init__(self, distribution: ot.Distribution, names: list[str]) -> None:
        dimension = len(names)
        self._set_coordinates(names, np.arange(dimension), np.zeros(dimension))
        self._low, self._high = support(distribution)
        draws = self._to_unbounded(np.array(distribution.getSample(_WHITENING_DRAWS)))
        self._centre = draws.mean(axis=0)
        self._factor = np.linalg.cholesky(np.cov(draws.T))
        even_nodes = np.linspace(-1, 1, NODES[dimension]) * np.arcsinh(_GRID_RADIUS / _FINE_RADIUS)
        self._nodes = _FINE_RADIUS * np.sinh(even_nodes)
        self._tables = [self._log_density_on_grid(distribution)]
        while self._tables[0].ndim > 1:
            marginal_density = np.exp(self._tables[0]) @ np.gradient(self._nodes)  # integrates the last axis
            self._tables.insert(0, np.log(marginal_density))

    def to_physical(self, points: Array) -> Array:
        whitened = np.empty(points.shape)
        for block in chunks(len(points), _BLOCK_SIZE):
            for axis in range(self.dimension):
                pairs = zip(points[block, axis], self._conditional_scores(whitened[block, :axis]))
                whitened[block, axis] = [np.interp(score, scores, self._nodes) for score, scores in pairs]
        physical, _ = self._from_unbounded(self._centre + whitened @ self._factor.T)
        return physical

    def to_standard(self, points: Array) -> Array:
        offsets = self._to_unbounded(points) - self._centre
        whitened = linalg.solve_triangular(self._factor, offsets.T, lower=True).T
        whitened = whitened.clip(self._nodes[0], self._nodes[-1])
        standard = np.empty(points.shape)
        for block in chunks(len(points), _BLOCK_SIZE):
            for axis in range(self.dimension):
                pairs = zip(whitened[block, axis], self._conditional_scores(whitened[block, :axis]))
                standard[block, axis] = [np.interp(value, self._nodes, scores) for value, scores in pairs]
        return standard

    def _log_density_on_grid(self, distribution: ot.Distribution) -> Array:
        """Return the log density of the whitened coordinates at the nodes, shifted to a maximum of 0."""
        grid = np.stack(np.meshgrid(*[self._nodes] * self.dimension, indexing="ij"), axis=-1)
        unbounded = self._centre + grid.reshape(-1, self.dimension) @ self._factor.T
        points, log_jacobians = self._from_unbounded(unbounded)
        logs = np.ravel(distribution.computeLogPDF(to_sample(points))) + log_jacobians
        logs = np.nan_to_num(logs, nan=-np.inf)
        return np.maximum(logs - logs.max(), -_LOG_DENSITY_RANGE).reshape(grid.shape[:-1])

    def _conditional_scores(self, earlier: Array) -> Array:
        """Return the (n, nodes) normal scores of the nodes of axis k, given (n, k) earlier coordinates."""
        size, axis = earlier.shape
        if axis == 0:
            logs = np.tile(self._tables[0], (size, 1))
        else:
            logs = interpolate.interpn([self._nodes] * axis, self._tables[axis], earlier)
        # The probability between each two nodes, for a log density that is linear between them.
        masses = np.diff(self._nodes) * np.exp(logs[:, :-1]) * special.exprel(np.diff(logs))
        masses = masses / masses.sum(axis=1, keepdims=True)
        masses = np.pad(masses, [(0, 0), (1, 1)], constant_values=1e-300)  # keeps the end scores finite
        below = masses.cumsum(axis=1)[:, :-1]
        above = masses[:, ::-1].cumsum(axis=1)[:, -2::-1]
        return normal_score(below, above)

    def _to_unbounded(self, points: Array) -> Array:
        """Return log(x - low) - log(high - x), without the term of an infinite bound; x if both are."""
        distances = np.array([points - self._low, self._high - points])
        is_bounded = np.isfinite(distances)
        logs = np.where(is_bounded, np.log(np.maximum(distances, 1e-300)), 0)
        return np.where(is_bounded.any(axis=0), logs[0] - logs[1], points)

    def _from_unbounded(self, values: Array) -> tuple[Array, Array]:
        """Invert ``_to_unbounded``. Return the points, and the log Jacobian at each, up to a constant."""
        points = values.copy()
        log_jacobians = np.zeros(len(values))
        columns = values.T.clip(-700, 700)  # exp overflows beyond
        for i, (low, high, column) in enumerate(zip(self._low, self._high, columns)):
            if np.isfinite(low) and np.isfinite(high):
                points[:, i] = low + (high - low) * special.expit(column)
                log_jacobians += special.log_expit(column) + special.log_expit(-column)
            elif np.isfinite(low):
                points[:, i] = low + np.exp(column)
                log_jacobians += column
            elif np.isfinite(high):
                points[:, i] = high - np.exp(-column)
                log_jacobians -= column
        return points, log_jacobians
