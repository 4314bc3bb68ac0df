"""The search for an active subspace (theory/kriging, "Learned directions").

It optimises the axes and the diagonal of a ``ActiveSubspaceKernel``, with the likelihood's own
``parameters``.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ..bridge.arrays import Array
from .kernels import ActiveSubspaceKernel, distance_factor, matern_and_slope, squared_distances
from .likelihood import Likelihood, cost_in_coordinates
from .priors import curvature_prior, typical_scale
from .process import Kriging

_MOST_AXES = 10  # more axes make predictions slower; with fewer, the diagonal must stand in for directions
_RIDGE_PENALTY = 2.0  # on the squared axes and diagonal; it only keeps the scales from becoming very short
# The penalty, for each input, of dividing the diagonal's share of the kernel by e. Without it, a few axes
# turn until they interpolate a small design exactly. With much more, a true subspace takes more runs to find.
_DIAGONAL_BARRIER = 1.0
# The search is preconditioned again after each round of so many likelihoods. It ends when a round gains less
# than _LEAST_GAIN, in log density.
_EVALUATIONS_PER_ROUND = 15
_LEAST_GAIN = 0.5
_DIAGONAL_STEP = 0.5  # the unit of the search, in the logarithm of the diagonal
_MOST_DIAGONAL_STEPS = 8  # in one round
_SHORTEST_AXIS = 1e-2  # relative to the longest, when a search starts: an axis of length 0 would never grow

# The first kernel takes its axes from the gradients of another kriging, at this many of the latest runs.
_GRADIENT_POINTS = 100
# Its longest axis and its diagonal, in inverse typical scales, and what is added to each squared relative
# length. Longer axes let weak directions in, and make the search take more steps.
_FIRST_AXIS_LENGTH = 2.0
_FIRST_DIAGONAL = 0.7
_FIRST_LENGTH_FLOOR = 0.05
_NU = 2.5  # the regularity of the Matern kernel


def first_subspace_kernel(reference: Kriging) -> ActiveSubspaceKernel:
    """Return a kernel to start from, whose axes are the directions in which another kriging is steepest."""
    dimension = reference.design.shape[1]
    gradients = reference.slopes(reference.design[-_GRADIENT_POINTS:])
    _, singular_values, directions = np.linalg.svd(gradients, full_matrices=False)
    relative_sizes = singular_values / max(singular_values[0], 1e-300)
    lengths = _FIRST_AXIS_LENGTH * np.sqrt(relative_sizes + _FIRST_LENGTH_FLOOR)
    inverse_scale = 1 / typical_scale(dimension)
    axes = inverse_scale * (directions.T * lengths)[:, :_MOST_AXES]
    return ActiveSubspaceKernel(axes, np.full(dimension, inverse_scale * _FIRST_DIAGONAL), _NU)


class Optimum(NamedTuple):
    """The least cost that a search has found, and where."""

    cost: float
    kernel: ActiveSubspaceKernel
    parameters: Array


class SubspaceCost(NamedTuple):
    """A penalised cost, and its gradient in each group of hyperparameters."""

    value: float
    in_axes: Array
    in_log_diagonal: Array
    in_parameters: Array


@dataclass(frozen=True)
class SubspaceSearch:
    """The search on one design, with the (n, p) basis functions of one trend."""

    design: Array
    regressors: Array
    likelihood: Likelihood

    def run(self, start: ActiveSubspaceKernel, parameters: Array, rounds: int) -> Optimum:
        """Return the optimum after at most so many rounds."""
        directions, lengths, _ = np.linalg.svd(start.axes, full_matrices=False)
        shortest = _SHORTEST_AXIS * max(lengths[0], start.diagonal_inverse_scales.max())
        kernel = ActiveSubspaceKernel(
            directions * np.maximum(lengths, shortest), start.diagonal_inverse_scales, start.nu
        )
        optimum = Optimum(np.inf, kernel, parameters)
        for _ in range(rounds):
            cost_before = optimum.cost
            optimum = self._one_round(optimum.kernel, optimum.parameters)
            if cost_before - optimum.cost < _LEAST_GAIN:
                break
        return optimum

    def cost(self, kernel: ActiveSubspaceKernel, parameters: Array) -> SubspaceCost:
        """Return the likelihood's cost, plus the ridge penalty, the barrier and the curvature prior."""
        axes = kernel.axes
        diagonal = kernel.diagonal_inverse_scales
        dimension, rank = axes.shape
        value, in_coordinates, in_parameters = cost_in_coordinates(
            kernel.coordinates(self.design), parameters, self.regressors, self.likelihood, kernel.nu
        )

        squared_norm = np.square(axes).sum() + diagonal @ diagonal
        barrier = -_DIAGONAL_BARRIER * np.log(diagonal**2 / squared_norm).sum() / 2
        value += _RIDGE_PENALTY * squared_norm + barrier
        log_scale_ratio = -np.log(squared_norm * typical_scale(1) ** 2) / 2
        curvature_cost, curvature_slope = curvature_prior(log_scale_ratio, self.likelihood.curvature_weight)
        value += curvature_cost

        # Through the squared norm, the three penalties add this multiple of each entry to its derivative.
        shrinkage = 2 * _RIDGE_PENALTY + (_DIAGONAL_BARRIER * dimension - curvature_slope) / squared_norm
        inputs = distance_factor(kernel.nu) * self.design
        in_axes = inputs.T @ in_coordinates[:, :rank] + shrinkage * axes
        in_diagonal = np.einsum("ij,ij->j", inputs, in_coordinates[:, rank:]) + shrinkage * diagonal
        return SubspaceCost(value, in_axes, diagonal * in_diagonal - _DIAGONAL_BARRIER, in_parameters)

    def _one_round(self, start: ActiveSubspaceKernel, parameters: Array) -> Optimum:
        """Run L-BFGS-B briefly. Its variables are steps of the axes and diagonal, and then the parameters."""
        preconditioner = self._preconditioner(start, parameters)
        axes_end = start.axes.size
        kernel_end = axes_end + len(start.diagonal_inverse_scales)

        def kernel_at(variables: Array) -> ActiveSubspaceKernel:
            axes_steps = variables[:axes_end].reshape(start.axes.shape)
            diagonal_steps = variables[axes_end:kernel_end].clip(-_MOST_DIAGONAL_STEPS, _MOST_DIAGONAL_STEPS)
            diagonal = start.diagonal_inverse_scales * np.exp(_DIAGONAL_STEP * diagonal_steps)
            return ActiveSubspaceKernel(start.axes + preconditioner @ axes_steps, diagonal, start.nu)

        def objective(variables: Array) -> tuple[float, Array]:
            cost = self.cost(kernel_at(variables), variables[kernel_end:])
            in_axes_steps = (preconditioner @ cost.in_axes).ravel()
            in_diagonal_steps = _DIAGONAL_STEP * cost.in_log_diagonal
            return cost.value, np.concatenate([in_axes_steps, in_diagonal_steps, cost.in_parameters])

        unbounded = np.full(kernel_end, np.inf)
        low, high = self.likelihood.bounds.T
        found = optimize.minimize(
            objective,
            np.append(np.zeros(kernel_end), parameters),
            jac=True,
            method="L-BFGS-B",
            bounds=optimize.Bounds(np.append(-unbounded, low), np.append(unbounded, high)),
            options={"maxfun": _EVALUATIONS_PER_ROUND, "maxls": 6, "ftol": 1e-5, "gtol": 0.03},
        )
        kernel = kernel_at(found.x)
        # These orthogonal axes give the same distances.
        directions, lengths, _ = np.linalg.svd(kernel.axes, full_matrices=False)
        orthogonal = ActiveSubspaceKernel(directions * lengths, kernel.diagonal_inverse_scales, start.nu)
        return Optimum(found.fun, orthogonal, found.x[kernel_end:])

    def _preconditioner(self, kernel: ActiveSubspaceKernel, parameters: Array) -> Array:
        """Return the (d, d) inverse square root of the log determinant's curvature in a new axis.

        If the output varies along few directions, a step of an axis out of them costs thousands of times more
        than a step within them.
        """
        coordinates = kernel.coordinates(self.design)
        correlation, decay = matern_and_slope(squared_distances(coordinates, coordinates), kernel.nu)
        contrasts = self.likelihood.condition(correlation, self.regressors, parameters).factors.contrasts()
        pair_weights = contrasts.T @ contrasts * decay
        np.fill_diagonal(pair_weights, 0)
        inputs = distance_factor(kernel.nu) * self.design
        curvature = inputs.T @ (pair_weights @ inputs - pair_weights.sum(axis=1)[:, None] * inputs)
        eigenvalues, eigenvectors = np.linalg.eigh(curvature)
        return eigenvectors / np.sqrt(np.abs(eigenvalues) + 2 * _RIDGE_PENALTY) @ eigenvectors.T
