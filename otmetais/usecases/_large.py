"""Problems whose number of inputs can be large."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import openturns as ot
from scipy import special

from ..bridge.arrays import Array
from ._case import UseCase


def _function(dimension: int, values: Callable[[Any], Array], slopes: Callable[[Any], Array]) -> ot.Function:
    """Return a model with the output g, from a function of a sample and the gradient at a point."""
    function = ot.PythonFunction(dimension, 1, func_sample=values, gradient=slopes)
    function.setOutputDescription(["g"])
    return function


def _lognormal_sum(size: int, probability: float) -> UseCase:
    """Return a sum of lognormal inputs, which fails three standard deviations above its mean."""
    names = [f"x{i + 1}" for i in range(size)]
    model = ot.SymbolicFunction(names, [f"{size} + 0.6 * sqrt({size}) - ({' + '.join(names)})"])
    model.setOutputDescription(["g"])
    marginal = ot.ParametrizedDistribution(ot.LogNormalMuSigma(1.0, 0.2, 0.0))
    distribution = ot.JointDistribution([marginal] * size)
    distribution.setDescription(names)
    return UseCase(model, distribution, probability)


def _plane_values(beta: float, sample: Any) -> Array:
    points = np.asarray(sample)
    halves = points.reshape(len(points), 2, -1).sum(axis=2)
    return beta - np.abs(halves).sum(axis=1, keepdims=True) / np.sqrt(points.shape[1])


def _plane_slopes(point: Any) -> Array:
    halves = np.asarray(point).reshape(2, -1)
    signs = np.where(halves.sum(axis=1) < 0, 1.0, -1.0)
    return np.repeat(signs, halves.shape[1])[:, None] / np.sqrt(halves.size)


def _four_planes(dimension: int, beta: float) -> UseCase:
    """Return g = beta - max(|a + b|, |a - b|) / sqrt(d), where a and b sum the two halves of the inputs."""
    tail = 2 * special.ndtr(-beta)
    model = _function(dimension, partial(_plane_values, beta), _plane_slopes)
    return UseCase(model, ot.Normal(dimension), float(tail * (2 - tail)))


_STEPS = 400  # the time steps of the Duffing oscillator, over 2 seconds
_LOADS = 100  # its random inputs: the amplitudes of the harmonics of its load


@cache
def _duffing_forces() -> Array:
    """Return the (half-steps, loads) force of each load on a unit mass (Chiron, section 5.3.2)."""
    spacing = 30 * np.pi / _LOADS
    phases = np.outer(np.linspace(0, 2, 2 * _STEPS + 1), spacing * np.arange(1, _LOADS // 2 + 1))
    return -np.sqrt(0.01 * spacing) * np.hstack([np.cos(phases), np.sin(phases)])


def _duffing_step(
    z: Any, v: Any, start: Any, middle: Any, end: Any, mass: Any, stiffness: Any
) -> tuple[Any, Any]:
    """Return z and v = z' after a classical Runge-Kutta step of m z'' + c z' + k (z + z^3) = f.

    ``start``, ``middle`` and ``end`` are f / m at those times of the step. All may be numbers or arrays.
    """
    damping = 200 * np.pi / mass
    spring = stiffness / mass
    h = 2 / _STEPS

    def acceleration(force: Any, z: Any, v: Any) -> Any:
        return force - damping * v - spring * (z + z * z * z)

    a1 = acceleration(start, z, v)
    v2 = v + h / 2 * a1
    a2 = acceleration(middle, z + h / 2 * v, v2)
    v3 = v + h / 2 * a2
    a3 = acceleration(middle, z + h / 2 * v2, v3)
    v4 = v + h * a3
    a4 = acceleration(end, z + h * v3, v4)
    return z + h / 6 * (v + 2 * (v2 + v3) + v4), v + h / 6 * (a1 + 2 * (a2 + a3) + a4)


def _duffing_path(forces: Any, mass: Any, stiffness: Any) -> list[tuple[Any, Any]]:
    """Return (displacement, velocity) at the start and after each step, given the force at each half-step."""
    states = [(0.0, 1.5)]
    for step in range(0, 2 * _STEPS, 2):
        start, middle, end = forces[step : step + 3]
        states.append(_duffing_step(*states[-1], start, middle, end, mass, stiffness))
    return states


def _duffing_values(sample: Any) -> Array:
    """Return g, which fails if the last displacement is outside (-0.06, 0.1). A row holds loads, m and k."""
    points = np.array(sample)
    forces = _duffing_forces() @ points[:, :-2].T
    mass = points[:, -2]
    stiffness = points[:, -1]
    if len(points) == 1:  # plain numbers are twenty times faster
        path = _duffing_path(forces[:, 0].tolist(), mass.item(), stiffness.item())
    else:
        path = _duffing_path(forces, mass, stiffness)
    z, _ = path[-1]
    return np.minimum(0.1 - z, z + 0.06).reshape(-1, 1)


def _duffing_slopes(point: Any) -> Array:
    """Return the gradient of g in the loads, m and k, by the adjoint of the Runge-Kutta scheme.

    The Jacobian of each step in its seven arguments comes from complex steps, which are exact to rounding.
    """
    *loads, mass, stiffness = point
    forces = _duffing_forces() @ loads
    states = np.array(_duffing_path(forces.tolist(), mass, stiffness))
    arguments = np.broadcast_arrays(
        *states[:-1].T, forces[:-1:2], forces[1::2], forces[2::2], mass, stiffness
    )
    perturbed = np.array(arguments)[:, :, None] + 1e-30j * np.eye(7)[:, None, :]
    jacobians = 1e30 * np.array(_duffing_step(*perturbed)).imag.transpose(1, 0, 2)  # (steps, 2, 7)
    is_nearer_upper_limit = states[-1, 0] > 0.02
    adjoint = np.array([-1.0 if is_nearer_upper_limit else 1.0, 0.0])  # the gradient of g in (z, v)
    by_argument = np.empty((_STEPS, 7))  # the gradient of g in the arguments of each step
    for step in reversed(range(_STEPS)):
        by_argument[step] = adjoint @ jacobians[step]
        adjoint = by_argument[step, :2]
    by_force = np.append(by_argument[:, 2:4], 0.0)
    by_force[2::2] += by_argument[:, 4]  # the force at the end of a step is that at the start of the next
    return np.append(by_force @ _duffing_forces(), by_argument[:, 5:].sum(axis=0))[:, None]


def _duffing() -> UseCase:
    full = _function(102, _duffing_values, _duffing_slopes)
    full.setInputDescription([*(f"X{i}" for i in range(100)), "m", "k"])
    model = ot.ParametricFunction(full, [100, 101], [1000.0, 1000.0 * (2 * np.pi) ** 2])
    return UseCase(model, ot.Normal(100), 1.53e-4, modelGradient=[7.64e-6, -1.841e-7])


_DEFAULT_LEVEL = 0.5 * np.sqrt(250)  # a loan of the portfolio defaults if its input is above this


def _defaults(sample: Any) -> Array:
    return 62.5 - (np.asarray(sample) > _DEFAULT_LEVEL).sum(axis=1, keepdims=True)


def _smooth_defaults(sample: Any) -> Array:
    """Return ``_defaults`` with each indicator replaced by a normal CDF, as a smooth search function."""
    return 62.5 - special.ndtr(np.asarray(sample) - _DEFAULT_LEVEL).sum(axis=1, keepdims=True)


def _smooth_default_slopes(point: Any) -> Array:
    return -np.exp(-0.5 * (np.asarray(point)[:, None] - _DEFAULT_LEVEL) ** 2) / np.sqrt(2 * np.pi)


def _portfolio() -> UseCase:
    """Return a portfolio of 250 loans with Student inputs, which fails if over a quarter of them default."""
    correlation = np.where(np.eye(250), 1.0, 0.0625 / 8.5)
    distribution = ot.Student(4.0, [0.0] * 250, [np.sqrt(8.5)] * 250, ot.CorrelationMatrix(correlation))
    model = ot.PythonFunction(250, 1, func_sample=_defaults)
    model.setOutputDescription(["g"])
    return UseCase(
        model,
        distribution,
        8.12492e-3,
        searchFunction=_function(250, _smooth_defaults, _smooth_default_slopes),
    )


BUILDERS: dict[str, Callable[[], UseCase]] = {
    "lognormal-sum-2": partial(_lognormal_sum, 2, 4.92264e-3),
    "lognormal-sum-50": partial(_lognormal_sum, 50, 1.90893e-3),
    "lognormal-sum-100": partial(_lognormal_sum, 100, 1.73488e-3),
    "four-planes-200": partial(_four_planes, 200, 5.0),
    "four-planes-1000": partial(_four_planes, 1000, 5.0),
    "four-planes-200-near": partial(_four_planes, 200, 3.5),
    "duffing": _duffing,
    "portfolio": _portfolio,
}
