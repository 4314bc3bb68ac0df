"""The parameters of a distribution: their labels, and finite differences with respect to them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import openturns as ot

from ..bridge.arrays import Array
from ..bridge.printed_forms import kind_of

# The mean change that a step aims at. A smaller one has more rounding error, a larger one more curvature.
_TARGET_CHANGE = 1e-4
_LEAST_RATIO = 0.03  # of the change to its target, for a step to be accepted
_GREATEST_RATIO = 30
_MOST_TRIAL_STEPS = 8


@dataclass(frozen=True)
class Perturbation:
    """A distribution with one parameter a little lower and a little higher, ``span`` apart."""

    low: ot.Distribution
    high: ot.Distribution
    span: float

    def derivative(self, quantity: Callable[[ot.Distribution], Array]) -> Array:
        """Return the finite-difference derivative of ``quantity`` with respect to the parameter."""
        with np.errstate(invalid="ignore"):
            return (quantity(self.high) - quantity(self.low)) / self.span


def perturb(
    distribution: ot.Distribution, index: int, quantity: Callable[[ot.Distribution], Array]
) -> Perturbation | None:
    """Return a perturbation of parameter ``index`` that changes ``quantity`` by about 1e-4.

    The quantity must have no unit, so that the step suits the parameter whatever its own unit. The step is
    one-sided on the edge of the parameter's domain. Return None if the parameter cannot move at all.
    """
    values = np.array(distribution.getParameter())
    step = 1e-5 * (abs(values[index]) or 1.0)
    perturbation = None
    for _ in range(_MOST_TRIAL_STEPS):
        low = _shifted(distribution, values, index, -step)
        high = _shifted(distribution, values, index, step)
        if low is not None and high is not None:
            perturbation = Perturbation(low, high, 2 * step)
        elif low is not None:
            perturbation = Perturbation(low, distribution, step)
        elif high is not None:
            perturbation = Perturbation(distribution, high, step)
        else:
            step /= 1000
            continue
        slopes = np.nan_to_num(np.abs(perturbation.derivative(quantity)), nan=np.inf, posinf=np.inf)
        change = slopes.mean() * perturbation.span
        if _LEAST_RATIO < change / _TARGET_CHANGE < _GREATEST_RATIO:
            break
        step *= np.clip(_TARGET_CHANGE / max(change, 1e-300), 1e-4, 1e4)
    return perturbation


def _shifted(distribution: ot.Distribution, values: Array, index: int, step: float) -> ot.Distribution | None:
    """Return a copy with ``step`` added to one of the parameter ``values``; None if OpenTURNS refuses it."""
    shifted = ot.Distribution(distribution.getImplementation())
    new_values = values.copy()
    new_values[index] += step
    try:
        shifted.setParameter(new_values.tolist())
    except (TypeError, RuntimeError):
        return None
    return shifted


def parameter_labels(distribution: ot.Distribution, input_names: list[str]) -> list[str]:
    """Return a readable label for each parameter: "sigma of load" where OpenTURNS has "sigma_0_X1"."""
    names = list(distribution.getParameterDescription())
    kind = kind_of(distribution)
    labels = []
    if kind in ("Normal", "Student"):
        if kind == "Student":
            labels.append("nu")
        for input_name in input_names:
            labels += [f"mu of {input_name}", f"sigma of {input_name}"]
    elif kind == "JointDistribution":
        marginals = distribution.getImplementation().getDistributionCollection()
        for marginal, input_name in zip(marginals, input_names):
            for name in marginal.getParameterDescription():
                labels.append(f"{name.removesuffix('_0')} of {input_name}")
    else:
        return names
    # The other parameters describe the dependence. Correlations come row by row, from the lower triangle.
    correlation_labels = (
        f"correlation of {first}, {second}"
        for row, second in enumerate(input_names)
        for first in input_names[:row]
    )
    for name in names[len(labels) :]:
        if name.startswith("R_"):
            labels.append(next(correlation_labels, name))
        else:
            labels.append(name)
    return labels
