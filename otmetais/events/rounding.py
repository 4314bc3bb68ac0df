"""Detecting that an output is quantised, as when a solver prints few digits (theory/outputs, "Rounding").

A quantised output takes its values on a grid. The values of the grid are called levels, and the interval that
is rounded to a level is called its cell.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from ..bridge.arrays import Array
from ..storage.pickling import Stored
from .problem import Condition

_MIN_LEVELS = 4  # the distinct values that are needed to show a grid; an output with fewer is step-like
# The finest grids that are looked for. A finer one changes no probability, and cannot be told from chance
# within the error of a float.
_MAX_STEPS = 20_000  # over the range of the outputs
_MAX_DIGITS = 6  # significant digits
_FLOAT_ERROR = 4e-16  # the relative rounding error of a float
_ON_LEVEL = 1e-6  # as a fraction of a step: a threshold this near a level is on it


@dataclass(frozen=True)
class Rounding(Stored):
    """The quantisation of a value: each level stands for a cell of a smooth output that is not observed.

    A cell is ``step`` wide, or one unit of the last of ``digits`` significant digits if that is more. Either
    may be 0. ``edge`` is the border between the last safe cell and the first failing one. The condition holds
    where the smooth output is below ``edge`` if ``sign`` is +1, and above it if ``sign`` is -1.
    """

    step: float
    digits: int = 0
    edge: float = 0.0
    sign: float = 1.0

    def widths(self, values: Array) -> Array:
        """Return the width of the cell at each value."""
        if not self.digits:
            return np.full(np.shape(values), self.step)
        return np.maximum(self.step, 10.0 ** (_decades(values) + 1 - self.digits))

    def needs_run_at_threshold(self, condition: Condition, values: Array) -> bool:
        """Return whether the threshold is on a level of the grid, and none of ``values`` is that level.

        Only a run at that level can tell on which side it falls: 29 times 0.1 is a little over 2.9.
        """
        width = float(self.widths(np.array(condition.threshold)))
        is_on_level = abs(abs(condition.threshold - self.edge) / width - 0.5) < _ON_LEVEL
        return is_on_level and not (np.abs(values - condition.threshold) < _ON_LEVEL * width).any()

    def cells(self, g: Array) -> tuple[Array, Array]:
        """Return the lower and upper ends of the cells around some limit-state values.

        All are measured from ``edge``, and no cell crosses it.
        """
        half_widths = self.widths(self.edge + self.sign * g) / 2
        low = g - half_widths
        high = g + half_widths
        is_safe = g > 0
        return np.where(is_safe, np.maximum(low, 0), low), np.where(is_safe, high, np.minimum(high, 0))


def find_rounding(condition: Condition, values: Array) -> Rounding | None:
    """Return the quantisation of the ``values`` that a condition compares, or None if they show none."""
    levels, counts = np.unique(values, return_counts=True)
    if len(levels) < _MIN_LEVELS:
        return None
    grid = Rounding(_common_step(levels), _significant_digits(levels), sign=condition.sign)
    is_regular = bool(grid.step or grid.digits)
    repeated_inner_levels = (counts[1:-1] > 1).sum()
    if not is_regular and repeated_inner_levels < 2:  # a single repeated value is a plateau
        return None

    # The observed levels next to the threshold, on each side.
    is_upper = _is_upper(condition, levels)
    below = levels[~is_upper].max(initial=-np.inf)
    above = levels[is_upper].min(initial=np.inf)
    gap = above - below
    # Ties next to the threshold show a coarser grid there, as when a rounded value has been transformed.
    has_ties = np.isfinite(gap) and counts[(levels == below) | (levels == above)].sum() > 3
    if has_ties and gap > 1.5 * grid.widths(np.array([below, above])).max():
        return replace(grid, step=float(gap), edge=float(below + above) / 2)
    if not is_regular:
        return None
    below = max(below, _next_level(grid, condition, levels, -1))
    above = min(above, _next_level(grid, condition, levels, 1))
    return replace(grid, edge=float(below + above) / 2)


def _is_upper(condition: Condition, values: Array) -> Array:
    """Return whether each value is on the upper side of the threshold. The condition decides for a tie."""
    is_tie_upper = condition.strict == (condition.sign > 0)
    return values >= condition.threshold if is_tie_upper else values > condition.threshold


def _next_level(grid: Rounding, condition: Condition, levels: Array, side: int) -> float:
    """Return the level of the grid that is nearest the threshold, on its upper (1) or lower (-1) side.

    ``levels`` are those that have been observed.
    """
    threshold = condition.threshold
    width = float(grid.widths(np.array(threshold + side * 1e-9 * abs(threshold))))
    # A grid of equal steps passes through the observed levels. A grid of digits passes through 0.
    has_equal_steps = width == grid.step
    origin = float(levels[np.abs(levels - threshold).argmin()]) if has_equal_steps else 0.0
    position = (threshold - origin) / width
    if abs(position - round(position)) > _ON_LEVEL:
        steps = math.ceil(position) if side > 0 else math.floor(position)
        return origin + width * steps
    # The threshold is on a level. If that level has been observed, take it exactly as the model returns it.
    level = origin if has_equal_steps and round(position) == 0 else threshold
    if _is_upper(condition, np.array(level)) == (side > 0):
        return level
    return level + side * width


def _common_step(levels: Array) -> float:
    """Return the largest step of which all the gaps between the sorted levels are multiples, or 0."""
    span = float(levels[-1] - levels[0])
    tolerance = 1e-13 + 4 * _FLOAT_ERROR * float(np.abs(levels).max()) / span
    max_steps = int(min(_MAX_STEPS, 0.1 / np.sqrt(tolerance)))
    # Look for a common denominator, ``steps``, of the positions of the inner levels in the span.
    positions = (levels[1:-1] - levels[0]) / span
    steps = 1
    while True:
        is_off_grid = np.abs(positions - np.round(positions * steps) / steps) > tolerance
        positions = positions[is_off_grid]
        if not len(positions):
            break
        fraction = Fraction(float(positions[0])).limit_denominator(max(max_steps, 1))
        steps = math.lcm(steps, fraction.denominator)
        if steps > max_steps or abs(float(fraction) - positions[0]) > tolerance:
            return 0.0
        positions = positions[1:]
    # One huge value, such as an error code, makes all the other levels look like a single one.
    multiples = np.unique(np.round((levels - levels[0]) / span * steps))
    if len(multiples) < _MIN_LEVELS:
        return 0.0
    return float(f"{span / steps:.12g}")


def _significant_digits(levels: Array) -> int:
    """Return the fewest significant digits that write all the levels, or 0 if it takes too many."""
    values = np.abs(levels[levels != 0])
    scaled = np.outer(10.0 ** np.arange(_MAX_DIGITS), values / 10.0 ** _decades(values))
    fits = (np.abs(scaled - np.round(scaled)) <= 10 * _FLOAT_ERROR * scaled).all(axis=1)
    return int(fits.argmax()) + 1 if fits.any() else 0


def _decades(values: Array) -> Array:
    """Return the exponent of each value in scientific notation."""
    return np.floor(np.log10(np.maximum(np.abs(values), 1e-290)) + 1e-12)
