"""The parameters of a distribution: their labels, and small changes to them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import openturns as ot

from ..bridge.arrays import Array
from ..bridge.printed_forms import kind_of

_CHANGE, _CLOSE_ENOUGH = 1e-4, (0.03, 30)  # of a difference: rounding error, against curvature


@dataclass(frozen=True)
class Nudge:
    """A distribution with one parameter a little lower and a little higher, ``span`` apart."""

    low: ot.Distribution
    high: ot.Distribution
    span: float

    def slope(self, measure: Callable[[ot.Distribution], Array]) -> Array:
        with np.errstate(invalid="ignore"):
            return (measure(self.high) - measure(self.low)) / self.span


def nudge(
    distribution: ot.Distribution, index: int, measure: Callable[[ot.Distribution], Array]
) -> Nudge | None:
    """A step that changes a unit-free ``measure`` by about 1e-4, whatever the parameter's own unit.

    It is one-sided on the edge of the parameter's domain, and None if the parameter cannot move.
    """
    values = np.array(distribution.getParameter())
    step, found = 1e-5 * (abs(values[index]) or 1.0), None
    for _ in range(8):
        sides = [_moved(distribution, values, index, sign * step) for sign in (-1, 1)]
        if all(side is None for side in sides):
            step /= 1000
            continue
        low, high = (distribution if side is None else side for side in sides)
        found = Nudge(low, high, step * sum(side is not None for side in sides))
        change = np.nan_to_num(np.abs(found.slope(measure)), nan=np.inf, posinf=np.inf).mean() * found.span
        if _CLOSE_ENOUGH[0] < change / _CHANGE < _CLOSE_ENOUGH[1]:
            break
        step *= np.clip(_CHANGE / max(change, 1e-300), 1e-4, 1e4)
    return found


def _moved(distribution: ot.Distribution, values: Array, index: int, step: float) -> ot.Distribution | None:
    moved, changed = ot.Distribution(distribution.getImplementation()), values.copy()
    changed[index] += step
    try:
        moved.setParameter(changed.tolist())
    except (TypeError, RuntimeError):
        return None
    return moved


def labels(distribution: ot.Distribution, inputs: list[str]) -> list[str]:
    """Names for a reader, such as "sigma of load", where OpenTURNS has "sigma_0_X1"."""
    names, kind = list(distribution.getParameterDescription()), kind_of(distribution)
    if kind in ("Normal", "Student"):
        found = ["nu"] * (kind == "Student") + [
            f"{moment} of {name}" for name in inputs for moment in ("mu", "sigma")
        ]
    elif kind == "JointDistribution":
        marginals = zip(distribution.getImplementation().getDistributionCollection(), inputs)
        found = [
            f"{own.removesuffix('_0')} of {name}"
            for marginal, name in marginals
            for own in marginal.getParameterDescription()
        ]
    else:
        return names
    pairs = (f"correlation of {first}, {second}" for i, second in enumerate(inputs) for first in inputs[:i])
    return found + [next(pairs, name) if name.startswith("R_") else name for name in names[len(found) :]]
