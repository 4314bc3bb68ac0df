"""Learning the directions along which a response varies (theory/kriging, "Learned directions")."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from ..bridge.arrays import Array
from .kernels import MappedKernel, matern_and_slope, squared_distances, stretch
from .likelihood import bend_prior, likelihood_and_pulls, typical_scale
from .observations import Observations
from .process import Kriging

MOST_AXES = 10  # with more, each prediction is dearer; with fewer, the diagonal must stand in for directions
_RIDGE = 2.0  # on the squared entries of the map: only keeps the scales from becoming absurdly short
# The price, an input, of dividing the diagonal's part of the map by e. Without it a few axes bend to
# interpolate a small design exactly; with much more, a true ridge takes more runs to be believed.
_BARRIER = 1.0
# The search is scaled afresh after so many likelihoods, until a round gains less than this in log density.
_ROUND, _LEAST_GAIN = 15, 0.5
_DIAGONAL_STEP, _LONGEST_STEP = 0.5, 8  # the unit of the search in the diagonal's logarithm, and its bound
_SHORTEST_AXIS = 1e-2  # of the longest, at the start of a search: an axis of length 0 would never grow
_SLOPE_POINTS = 100  # the latest runs, at which a first map reads another kriging's slopes
# A first map, in inverse typical scales: its longest axis, the least squared part of that for another, and
# its diagonal. Starting wide lets weak directions in, and takes more steps.
_FIRST_AXIS, _FIRST_FLOOR, _FIRST_DIAGONAL = 2.0, 0.05, 0.7
_NU = 2.5


def first_map(guide: Kriging) -> MappedKernel:
    """The directions in which another kriging is steepest, and some of every input."""
    dimension, points = guide.design.shape[1], guide.design[-_SLOPE_POINTS:]
    _, sizes, rows = np.linalg.svd(guide.slopes(points), full_matrices=False)
    lengths = _FIRST_AXIS * np.sqrt(sizes / max(sizes[0], 1e-300) + _FIRST_FLOOR)
    unit = 1 / typical_scale(dimension)
    return MappedKernel(
        unit * (rows.T * lengths)[:, :MOST_AXES], np.full(dimension, unit * _FIRST_DIAGONAL), _NU
    )


@dataclass(frozen=True)
class MapSearch:
    """The penalised restricted likelihood of a map, on one design and trend."""

    design: Array
    regressors: Array
    seen: Observations

    def run(self, start: MappedKernel, own: Array, rounds: int) -> tuple[float, MappedKernel, Array]:
        """The least cost found, with its map and the observations' own parameters."""
        directions, lengths, _ = np.linalg.svd(start.axes, full_matrices=False)
        least = _SHORTEST_AXIS * max(lengths[0], start.diagonal_map.max())
        cost = np.inf
        kernel = MappedKernel(directions * np.maximum(lengths, least), start.diagonal_map, start.nu)
        for _ in range(rounds):
            before, (cost, kernel, own) = cost, self._descend(kernel, own)
            if before - cost < _LEAST_GAIN:
                break
        return cost, kernel, own

    def cost(self, kernel: MappedKernel, own: Array) -> tuple[float, Array, Array, Array]:
        """The value, and its slopes in the axes, the logarithm of the diagonal and ``own``."""
        axes, diagonal, (dimension, rank) = kernel.axes, kernel.diagonal_map, kernel.axes.shape
        coordinates, inputs = kernel.coordinates(self.design), stretch(kernel.nu) * self.design
        value, pulls, own_slopes = likelihood_and_pulls(
            coordinates, own, self.regressors, self.seen, kernel.nu
        )
        total = np.square(axes).sum() + diagonal @ diagonal
        value += _RIDGE * total - _BARRIER * np.log(diagonal**2 / total).sum() / 2
        bend, push = bend_prior(-np.log(total * typical_scale(1) ** 2) / 2, self.seen.scale_pull)
        value += bend
        shrinking = 2 * _RIDGE + (_BARRIER * dimension - push) / total
        in_axes = inputs.T @ pulls[:, :rank] + shrinking * axes
        in_diagonal = (
            diagonal * (np.einsum("ij,ij->j", inputs, pulls[:, rank:]) + shrinking * diagonal) - _BARRIER
        )
        return value, in_axes, in_diagonal, own_slopes

    def _descend(self, start: MappedKernel, own: Array) -> tuple[float, MappedKernel, Array]:
        shape, count, scaling = start.axes.shape, start.axes.size, self._scaling(start, own)
        end = count + shape[0]

        def kernel_at(steps: Array) -> MappedKernel:
            diagonal = start.diagonal_map * np.exp(
                _DIAGONAL_STEP * steps[count:end].clip(-_LONGEST_STEP, _LONGEST_STEP)
            )
            return MappedKernel(start.axes + scaling @ steps[:count].reshape(shape), diagonal, start.nu)

        def objective(steps: Array) -> tuple[float, Array]:
            value, in_axes, in_diagonal, in_own = self.cost(kernel_at(steps), steps[end:])
            return value, np.concatenate([(scaling @ in_axes).ravel(), _DIAGONAL_STEP * in_diagonal, in_own])

        free, (low, high) = np.full(end, np.inf), self.seen.bounds.T
        first = np.append(np.zeros(end), own)
        options = {"maxfun": _ROUND, "maxls": 6, "ftol": 1e-5, "gtol": 0.03}
        bounds = optimize.Bounds(np.append(-free, low), np.append(free, high))
        found = optimize.minimize(
            objective, first, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        kernel = kernel_at(found.x)
        directions, lengths, _ = np.linalg.svd(kernel.axes, full_matrices=False)
        return (found.fun, MappedKernel(directions * lengths, kernel.diagonal_map, start.nu), found.x[end:])

    def _scaling(self, kernel: MappedKernel, own: Array) -> Array:
        """The inverse root of the log determinant's curvature in a new axis.

        Near a ridge, a step across it costs thousands of times more than a step along it.
        """
        coordinates, inputs = kernel.coordinates(self.design), stretch(kernel.nu) * self.design
        correlation, decay = matern_and_slope(squared_distances(coordinates, coordinates), kernel.nu)
        contrasts = self.seen.settle(correlation, self.regressors, own)[1].contrasts()
        links = contrasts.T @ contrasts * decay
        np.fill_diagonal(links, 0)
        values, vectors = np.linalg.eigh(inputs.T @ (links @ inputs - links.sum(axis=1)[:, None] * inputs))
        return vectors / np.sqrt(np.abs(values) + 2 * _RIDGE) @ vectors.T
