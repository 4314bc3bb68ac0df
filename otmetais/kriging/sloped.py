"""A kriging that has seen slopes too, along the axes of its kernel (theory/aids, "Gradients")."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..bridge.arrays import Array
from .kernels import MappedKernel, squared_distances, stretch
from .process import Factors, Kriging
from .trends import SeparableTrend
from .warping import WARP_PENALTY

_WORTH = 0.5  # of an exact run, for each slope


@dataclass(frozen=True)
class SlopedKriging(Kriging):
    """The runs in ``rows`` have ``gradients`` of the warped margin, each with an error of its own.

    The kernel is Matern 3/2 or 5/2, with the same diagonal for all inputs. ``slope_nugget`` is that error's
    variance, over that of a slope along the first axis. ``shape`` holds what the fit needs to go on from
    here.
    """

    kernel: MappedKernel
    trend: SeparableTrend
    rows: Array = field(default_factory=lambda: np.empty(0, int))
    gradients: Array = field(default_factory=lambda: np.empty((0, 0)))
    slope_nugget: float = 0.0
    shape: tuple[float, ...] = ()

    @cached_property
    def _cached_axes(self) -> tuple[Array, Array]:
        """Their unit directions, and the kernel's rate along each."""
        lengths = np.linalg.norm(self.kernel.axes, axis=0)
        return self.kernel.axes / lengths, stretch(self.kernel.nu) * np.hypot(
            lengths, self.kernel.diagonal_map[0]
        )

    def uses_gradients(self) -> bool:
        return True

    def complexity_penalty(self, may_be_noise: bool = False) -> float:
        """Its trend comes from the gradients, and so takes no degrees of freedom from the values."""
        return 0.0 if self.warp.kind == "identity" else WARP_PENALTY / 2

    @property
    def directions(self) -> Array:
        """(d, k): all those along which the mean is known to vary, but for a sum over the inputs."""
        return np.column_stack([self._cached_axes[0], self.trend.coefficients[0]])

    @property
    def told(self) -> float:
        return len(self.design) + _WORTH * len(self.rows) * self.kernel.axes.shape[1]

    @property
    def observations(self) -> Array:
        return np.append(self.values, self._along(self.gradients))

    @cached_property
    def _cached_factors(self) -> Factors:
        size, rows, rates = len(self.design), self.rows, self._cached_axes[1]
        across, first, second = self._parts(self.design)
        places = self._places(self.design[rows])
        gaps = (places[:, None] - places).transpose(2, 0, 1)
        block = -(second[rows][:, rows] * gaps)[:, :, None, :] * gaps.transpose(1, 0, 2)
        block[range(len(rates)), :, range(len(rates))] += first[rows][:, rows]
        matrix = np.block([[across[:size], across[size:].T], [across[size:], block.reshape(places.size, -1)]])
        of_slopes = self._along(self.trend.slopes(self.design[rows]))
        regressors = np.vstack([self.trend(self.design), np.column_stack([0 * of_slopes, of_slopes])])
        sizes = np.square(self.gradients).sum(axis=1)
        blur = (
            self.slope_nugget
            * first[0, 0]
            * np.outer(np.square(rates[0] / rates), (1 + sizes / sizes.mean()) / 2)
        )
        return Factors.of(matrix, regressors, self.nugget, np.append(np.zeros(size), blur))

    def mean(self, points: Array) -> Array:
        coefficients, weights, _ = self._cached_solution
        parts = [weights @ self._parts(points[rows])[0] for rows in self.blocks(len(points))]
        return self.trend(points) @ coefficients + np.concatenate([np.empty(0), *parts])

    def slopes(self, points: Array) -> Array:
        (coefficients, weights, _), (directions, rates) = self._cached_solution, self._cached_axes
        size, (_, first, second) = len(self.design), self._parts(points)
        own = weights[size:].reshape(len(rates), -1).T
        reach = (
            own @ self._places(points).T - (own * self._places(self.design[self.rows])).sum(axis=1)[:, None]
        )
        pulls = weights[:size, None] * first
        pulls[self.rows] += second[self.rows] * reach
        moves = pulls.T @ self.design - pulls.sum(axis=0)[:, None] * points
        axes, diagonal = self.kernel.axes, self.kernel.diagonal_map
        slopes = stretch(self.kernel.nu) ** 2 * (moves @ axes @ axes.T + moves * diagonal**2)
        return (
            slopes
            + first[self.rows].T @ own * rates @ directions.T
            + coefficients[1] * self.trend.slopes(points)
        )

    def accurate_slopes(self, points: Array) -> Array:
        return self.slopes(points)

    def nearest_tangent(self, points: Array) -> Array:
        """What the nearest gradient predicts by itself, with the trend's own bend."""
        known, factor = self.design[self.rows], self._cached_solution[0][1]
        rows = squared_distances(self.kernel.coordinates(points), self._cached_known[0][self.rows]).argmin(
            axis=1
        )
        heights = self.values[self.rows] - factor * self.trend(known)[:, 1]
        slopes = self.gradients - factor * self.trend.slopes(known)
        rises = np.einsum("ij,ij->i", slopes[rows], points - known[rows])
        return heights[rows] + rises + factor * self.trend(points)[:, 1]

    def leave_one_out(self) -> tuple[Array, Array]:
        """A run's slopes are left out with its value."""
        size, contrasts, weights = len(self.design), self.factors.contrasts(), self._cached_solution[1]
        shares = 1 / np.maximum(np.square(contrasts[:, :size]).sum(axis=0), 1e-12)
        errors = weights[:size] * shares
        own = np.column_stack([self.rows, np.arange(size, len(weights)).reshape(-1, len(self.rows)).T])
        blocks = contrasts.T[own]
        lengths = np.linalg.norm(blocks, axis=2) + 1e-150
        blocks = blocks / lengths[:, :, None]
        inverses = np.linalg.inv(blocks @ blocks.transpose(0, 2, 1) + 1e-12 * np.eye(own.shape[1]))[:, 0]
        inverses /= lengths * lengths[:, :1]
        errors[self.rows], shares[self.rows] = (inverses * weights[own]).sum(axis=1), inverses[:, 0]
        return self.values - errors, np.sqrt(self.variance * np.maximum(shares, self.factors.nugget))

    def _with_design(self, points: Array) -> tuple[Array, Array, Array]:
        across = self._parts(points)[0]
        return across, across, np.ones(len(points))

    def _places(self, points: Array) -> Array:
        directions, rates = self._cached_axes
        return points @ directions * rates

    def _along(self, gradients: Array) -> Array:
        """Slopes in the kernel's own coordinates, axis by axis."""
        directions, rates = self._cached_axes
        return (gradients @ directions / rates).T.ravel()

    @cached_property
    def _cached_known(self) -> tuple[Array, Array]:
        return self.kernel.coordinates(self.design), self._places(self.design[self.rows])

    def _parts(self, points: Array) -> tuple[Array, Array, Array]:
        """The correlations of all observations with some values; and the factors of two derivatives of k."""
        known, places = self._cached_known
        distances = np.sqrt(squared_distances(known, self.kernel.coordinates(points)))
        decay, across = np.exp(-distances), np.empty((len(known) + places.size, len(points)))
        if self.kernel.nu == 1.5:
            first, second = decay, decay / np.maximum(distances, 1e-12)
            across[: len(known)] = (1 + distances) * decay
        else:
            first, second = (1 + distances) * decay / 3, decay / 3
            across[: len(known)] = 3 * first + distances**2 * second
        of_slopes = across[len(known) :].reshape(*places.T.shape, len(points))
        np.subtract(self._places(points).T[:, None], places.T[:, :, None], out=of_slopes)
        of_slopes *= first[self.rows]
        return across, first, second
