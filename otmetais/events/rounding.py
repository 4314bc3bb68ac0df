"""Finding the grid on which a model prints an output (theory/outputs, "Rounding")."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from ..bridge.arrays import Array
from ..storage.pickling import Stored
from .problem import Condition

_LEAST_LEVELS = 4  # distinct values that show a grid; an output with fewer is step-like
# The finest grids that are looked for, as steps over the outputs' range and as significant digits. A finer
# one changes no probability, and cannot be told from chance within the error of a float.
_MOST_STEPS, _MOST_DIGITS, _FLOAT_ERROR = 20_000, 6, 4e-16
_ON_LEVEL = 1e-6  # of a step: a threshold this near a level is on it


@dataclass(frozen=True)
class Rounding(Stored):
    """Each value stands for a cell of a smooth, hidden output.

    Cells are ``step`` wide, or as wide as the last of so many significant ``digits`` if that is more. The
    condition holds where the hidden output is beyond ``edge``, on the side that ``sign`` gives.
    """

    step: float
    digits: int = 0
    edge: float = 0.0
    sign: float = 1.0

    def widths(self, values: Array) -> Array:
        if not self.digits:
            return np.full(np.shape(values), self.step)
        return np.maximum(self.step, 10.0 ** (_decades(values) + 1 - self.digits))

    def awaits_level(self, condition: Condition, values: Array) -> bool:
        """Whether the threshold is on a level of the grid that none of the values has."""
        width = float(self.widths(np.array(condition.threshold)))
        is_on_level = abs(abs(condition.threshold - self.edge) / width - 0.5) < _ON_LEVEL
        return is_on_level and not (np.abs(values - condition.threshold) < _ON_LEVEL * width).any()

    def cells(self, margins: Array) -> tuple[Array, Array]:
        """The ends of the cells whose middles have these margins to the edge."""
        halves = self.widths(self.edge + self.sign * margins) / 2
        low, high = margins - halves, margins + halves
        return np.where(margins > 0, np.maximum(low, 0), low), np.where(
            margins > 0, high, np.minimum(high, 0)
        )


def find_rounding(condition: Condition, values: Array) -> Rounding | None:
    """The grid of the values that a condition compares, if they show one."""
    levels, counts = np.unique(values, return_counts=True)
    if len(levels) < _LEAST_LEVELS:
        return None
    grid = Rounding(_common_step(levels), _digits(levels), sign=condition.sign)
    is_regular = bool(grid.step or grid.digits)
    if not is_regular and (counts[1:-1] > 1).sum() < 2:  # fewer are an output that goes level
        return None
    is_upper = _is_upper(condition, levels)
    below, above = levels[~is_upper].max(initial=-np.inf), levels[is_upper].min(initial=np.inf)
    # Ties next to the threshold show a coarser grid there, as when a rounded value has been transformed.
    is_tied = np.isfinite(above - below) and counts[(levels == below) | (levels == above)].sum() > 3
    if is_tied and above - below > 1.5 * grid.widths(np.array([below, above])).max():
        return replace(grid, step=float(above - below), edge=float(below + above) / 2)
    if not is_regular:
        return None
    below = max(below, _next_level(grid, condition, levels, -1))
    above = min(above, _next_level(grid, condition, levels, 1))
    return replace(grid, edge=float(below + above) / 2)


def _is_upper(condition: Condition, values: Array) -> Array:
    """Whether values are on the same side of the condition as large ones."""
    is_tie_upper = condition.strict == (condition.sign > 0)
    return values >= condition.threshold if is_tie_upper else values > condition.threshold


def _next_level(grid: Rounding, condition: Condition, levels: Array, way: int) -> float:
    """The level of the grid that is nearest the threshold, on its upper (1) or lower (-1) side."""
    threshold = condition.threshold
    width = float(grid.widths(np.array(threshold + way * 1e-9 * abs(threshold))))
    anchor = float(levels[np.abs(levels - threshold).argmin()]) if width == grid.step else 0.0
    place = (threshold - anchor) / width
    if abs(place - round(place)) > _ON_LEVEL:
        return anchor + width * (math.ceil(place) if way > 0 else math.floor(place))
    on_it = anchor if round(place) == 0 and width == grid.step else threshold  # as the model returns it
    return on_it if _is_upper(condition, np.array(on_it)) == (way > 0) else on_it + way * width


def _common_step(levels: Array) -> float:
    """The largest step whose multiples separate all the sorted levels, or 0."""
    span = float(levels[-1] - levels[0])
    ratios, steps = (levels[1:-1] - levels[0]) / span, 1
    tolerance = 1e-13 + 4 * _FLOAT_ERROR * float(np.abs(levels).max()) / span
    most = int(min(_MOST_STEPS, 0.1 / np.sqrt(tolerance)))
    while len(ratios := ratios[np.abs(ratios - np.round(ratios * steps) / steps) > tolerance]):
        fraction = Fraction(float(ratios[0])).limit_denominator(max(most, 1))
        steps = math.lcm(steps, fraction.denominator)
        if steps > most or abs(float(fraction) - ratios[0]) > tolerance:
            return 0.0
        ratios = ratios[1:]
    multiples = np.unique(np.round((levels - levels[0]) / span * steps))  # a sentinel dwarfs all other levels
    return float(f"{span / steps:.12g}") if len(multiples) >= _LEAST_LEVELS else 0.0


def _digits(levels: Array) -> int:
    """The fewest significant digits that write all the levels, or 0."""
    values = np.abs(levels[levels != 0])
    scaled = np.outer(10.0 ** np.arange(_MOST_DIGITS), values / 10.0 ** _decades(values))
    fits = (np.abs(scaled - np.round(scaled)) <= 10 * _FLOAT_ERROR * scaled).all(axis=1)
    return int(fits.argmax()) + 1 if fits.any() else 0


def _decades(values: Array) -> Array:
    return np.floor(np.log10(np.maximum(np.abs(values), 1e-290)) + 1e-12)
