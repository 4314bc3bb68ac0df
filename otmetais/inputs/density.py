"""A law of two or three inputs from its density alone, as for a posterior (theory/inputs, "Posteriors")."""

import numpy as np
import openturns as ot
from scipy import interpolate, linalg, special

from ..bridge.arrays import Array, chunks, to_sample
from .space import StandardSpace
from .transformations import support

NODES = {2: 401, 3: 81}  # on each axis, by the number of inputs: seconds, against an error of 1% at 1e-5
_REACH, _FINE = 30.0, 3.0  # in deviations: the nodes widen as a sinh beyond the second
_DRAWS, _BLOCK = 400, 2000
_DEPTH = 200.0  # the log density is cut off this far under its top


class DensitySpace(StandardSpace):
    """Rosenblatt's transformation on a grid, for inputs that are freed of their bounds and whitened."""

    def __init__(self, law: ot.Distribution, names: list[str]) -> None:
        dimension = len(names)
        self._lay_out(names, np.arange(dimension), np.zeros(dimension))
        self._low, self._high = support(law)
        draws = self._unbound(np.array(law.getSample(_DRAWS)))
        self._centre, self._factor = draws.mean(axis=0), np.linalg.cholesky(np.cov(draws.T))
        self._nodes = _FINE * np.sinh(np.linspace(-1, 1, NODES[dimension]) * np.arcsinh(_REACH / _FINE))
        grid = np.stack(np.meshgrid(*[self._nodes] * dimension, indexing="ij"), axis=-1)
        points, stretches = self._bound(self._centre + grid.reshape(-1, dimension) @ self._factor.T)
        logs = np.nan_to_num(np.ravel(law.computeLogPDF(to_sample(points))) + stretches, nan=-np.inf)
        self._tables = [np.maximum(logs - logs.max(), -_DEPTH).reshape(grid.shape[:-1])]
        while self._tables[0].ndim > 1:  # the log densities of the first one, two and three axes
            self._tables.insert(0, np.log(np.exp(self._tables[0]) @ np.gradient(self._nodes)))

    def to_physical(self, points: Array) -> Array:
        white = np.empty(points.shape)
        for block in chunks(len(points), _BLOCK):
            for axis in range(self.dimension):
                pairs = zip(points[block, axis], self._scores(white[block, :axis]))
                white[block, axis] = [np.interp(score, scores, self._nodes) for score, scores in pairs]
        return self._bound(self._centre + white @ self._factor.T)[0]

    def to_standard(self, points: Array) -> Array:
        white = linalg.solve_triangular(self._factor, (self._unbound(points) - self._centre).T, lower=True).T
        white, standard = white.clip(self._nodes[0], self._nodes[-1]), np.empty(points.shape)
        for block in chunks(len(points), _BLOCK):
            for axis in range(self.dimension):
                pairs = zip(white[block, axis], self._scores(white[block, :axis]))
                standard[block, axis] = [np.interp(value, self._nodes, scores) for value, scores in pairs]
        return standard

    def _scores(self, earlier: Array) -> Array:
        """For each row of the earlier axes, the normal score of each node of the next."""
        size, axis = earlier.shape
        logs = np.tile(self._tables[0], (size, 1))
        if axis:
            logs = interpolate.interpn([self._nodes] * axis, self._tables[axis], earlier)
        masses = np.diff(self._nodes) * np.exp(logs[:, :-1]) * special.exprel(np.diff(logs))
        masses = np.pad(masses / masses.sum(axis=1, keepdims=True), [(0, 0), (1, 1)], constant_values=1e-300)
        below, above = masses.cumsum(axis=1)[:, :-1], masses[:, ::-1].cumsum(axis=1)[:, -2::-1]
        return np.where(below < above, 1, -1) * special.ndtri(np.minimum(below, above))

    def _unbound(self, points: Array) -> Array:
        """By a logarithm at each finite bound."""
        gaps = np.array([points - self._low, self._high - points])
        logs = np.where(np.isfinite(gaps), np.log(np.maximum(gaps, 1e-300)), 0)
        return np.where(np.isfinite(gaps).any(axis=0), logs[0] - logs[1], points)

    def _bound(self, values: Array) -> tuple[Array, Array]:
        """The inverse, and the logarithm of its Jacobian but for a constant."""
        points, stretches = values.copy(), np.zeros(len(values))
        for i, (low, high, column) in enumerate(zip(self._low, self._high, values.T.clip(-700, 700))):
            if np.isfinite(low) and np.isfinite(high):
                points[:, i] = low + (high - low) * special.expit(column)
                stretches += special.log_expit(column) + special.log_expit(-column)
            elif np.isfinite(low) or np.isfinite(high):
                end, way = (low, 1) if np.isfinite(low) else (high, -1)
                points[:, i] = end + way * np.exp(way * column)
                stretches += way * column
        return points, stretches
