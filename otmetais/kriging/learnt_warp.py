"""The map between limit-state values and a hidden output, as far as the runs show it.

A *level* is one distinct limit-state value. Several runs share a level on a plateau. A *side* is -1 for the
low end of the values and 1 for the high end (theory/outputs, "One hidden output").
"""

from dataclasses import dataclass, field, replace

import numpy as np

from ..bridge.arrays import Array
from ..storage.pickling import Stored
from .warping import Warp

EXACT_HALF_WIDTH = 1e-6  # of the interval that stands for an exact value, in units of the hidden output
_LEAST_SLOPE = 0.05  # at either end of a bend, which must keep increasing
# The output jumps between two runs if its warped value changes this many times more than the hidden output.
# A smaller change may only show a lack of runs.
_JUMP_RATIO = 2.0


@dataclass(frozen=True)
class ExactRange(Stored):
    """The exact range: the open interval of limit-state values in which a run gives more than its rank.

    There, the hidden output is the value under the ``warp`` and then under a ``Bend``.
    """

    low: float
    high: float
    warp: Warp = Warp()

    def holds(self, g: Array) -> Array:
        """Return whether each value is inside the range, and in the domain of the warp."""
        return (self.low < g) & (g < self.high) & self.warp.in_domain(g)

    def values(self, g: Array) -> Array:
        """Return the warped values, with 0 for those outside the range."""
        return self.warp(np.where(self.holds(g), g, 0.0))

    def end(self, side: int) -> float:
        """Return the end of the range on one side. It is infinite if no run lies beyond."""
        return self.high if side > 0 else self.low


@dataclass(frozen=True)
class Bend(Stored):
    """An increasing function: a parabola between the two ``ends``, and its tangents beyond them.

    ``slopes`` are its derivatives at the ends, and ``first`` is its value at the lower end.
    """

    ends: tuple[float, float] = (0.0, 1.0)
    slopes: tuple[float, float] = (1.0, 1.0)
    first: float = 0.0

    @classmethod
    def through(cls, values: Array, hidden: Array) -> "Bend":
        """Return the least-squares fit of ``hidden`` on ``values``; only a shift if they are too few."""
        if len(np.unique(values)) < 3:
            return cls(first=float(np.mean(hidden - values)))
        low = values.min()
        width = np.ptp(values)
        offsets = values - low
        # The coefficients of these columns are the first value, and the slopes at the two ends.
        quadratic = offsets**2 / (2 * width)
        columns = np.column_stack([np.ones(len(offsets)), offsets - quadratic, quadratic])
        first, *slopes = np.linalg.lstsq(columns, hidden, rcond=None)[0]
        return cls((low, low + width), tuple(np.maximum(slopes, _LEAST_SLOPE)), first)

    def __call__(self, values: Array) -> Array:
        inside = np.clip(values, *self.ends)
        slope = np.interp(inside, self.ends, self.slopes)
        along_parabola = (inside - self.ends[0]) * (self.slopes[0] + slope) / 2
        along_tangent = (values - inside) * slope
        return self.first + along_parabola + along_tangent

    def inverse(self, hidden: Array) -> Array:
        hidden_ends = self(np.array(self.ends))
        inside = np.clip(hidden, *hidden_ends)
        # The squared slope of a parabola is linear in its value.
        slope = np.sqrt(np.interp(inside, hidden_ends, np.square(self.slopes)))
        along_parabola = 2 * (inside - self.first) / (self.slopes[0] + slope)
        along_tangent = (hidden - inside) / slope
        return self.ends[0] + along_parabola + along_tangent


@dataclass(frozen=True)
class LearntWarp(Warp):
    """A map from limit-state values to the hidden output that never decreases, as a table of levels.

    The threshold is one of the levels. Beyond the table, the output stays at the outermost level if that is a
    plateau. Otherwise it goes on with the mean slope of the outer quarter of the table.

    Attributes
    ----------
    g_values
        The levels, in increasing order.
    lows, highs
        The least and the greatest hidden value of the runs at each level.
    counts
        The number of runs at each level.
    exact_range, bend
        The exact range, if there is one, and the bend of its scale. Inside it they replace the table.
    """

    kind: str = "learnt"
    g_values: Array = field(default_factory=lambda: np.zeros(1))
    lows: Array = field(default_factory=lambda: np.zeros(1))
    highs: Array = field(default_factory=lambda: np.zeros(1))
    counts: Array = field(default_factory=lambda: np.zeros(1))
    exact_range: ExactRange | None = None
    bend: Bend = Bend()

    @classmethod
    def through(cls, g: Array, hidden: Array, exact_range: ExactRange | None = None) -> "LearntWarp":
        """Return the table of runs with these limit-state values and these estimated hidden values."""
        hidden = np.where(g > 0, np.maximum(hidden, 0), np.minimum(hidden, 0))
        # The threshold is added as one more run.
        levels, level_of_run = np.unique(np.append(below_threshold_if_zero(g), 0.0), return_inverse=True)
        with_threshold = np.append(hidden, 0.0)
        ranges = np.full((len(levels), 2), [np.inf, -np.inf])
        np.minimum.at(ranges[:, 0], level_of_run, with_threshold)
        np.maximum.at(ranges[:, 1], level_of_run, with_threshold)
        # The estimates may be slightly out of order, and the map must not decrease.
        lows, highs = np.sort(ranges.ravel()).reshape(-1, 2).T
        table = cls(g_values=levels, lows=lows, highs=highs, counts=np.bincount(level_of_run))
        if exact_range is None:
            return table
        is_inside = exact_range.holds(g)
        bend = Bend.through(exact_range.warp(g[is_inside]), hidden[is_inside])
        return replace(table, exact_range=exact_range, bend=bend, unit=exact_range.warp.unit)

    def __call__(self, g: Array) -> Array:
        from_table = np.interp(g, self.g_values, (self.lows + self.highs) / 2)
        if self.exact_range is None:
            return from_table
        return np.where(self.exact_range.holds(g), self.bend(self.exact_range.values(g)), from_table)

    def inverse(self, hidden: Array) -> Array:
        """Return the limit-state value for each value of the hidden output."""
        from_table = self._inverse_from_table(hidden)
        exact_range = self.exact_range
        if exact_range is None:
            return from_table
        g = exact_range.warp.inverse(self.bend.inverse(hidden)).clip(exact_range.low, exact_range.high)
        for side in (-1, 1):
            end = exact_range.end(side)
            if not np.isfinite(end):
                continue
            outer = self._first_level_beyond(end)
            last_inside, first_outside = self._hidden_values_around(outer, side)
            if self.jumps(side) or self.counts[outer] > 1:
                # A jump or a plateau begins halfway between the runs, or at the threshold if that is there.
                is_next_to_threshold = self.g_values[outer - side] == 0
                edge = 0.0 if is_next_to_threshold else (first_outside + last_inside) / 2
                beyond = side * np.maximum(side * from_table, side * end)
            else:
                edge = last_inside
                beyond = from_table
            g = np.where(side * (hidden - edge) > 0, beyond, g)
        return g

    def log_slope(self, g: Array) -> Array:
        """Return zeros: an order has probabilities, and no density that would need a Jacobian."""
        return np.zeros(len(g))

    def jumps(self, side: int) -> bool:
        """Return whether the output leaves the exact range on this side far faster than the hidden output."""
        if self.exact_range is None or not np.isfinite(self.exact_range.end(side)):
            return False
        outer = self._first_level_beyond(self.exact_range.end(side))
        levels = self.g_values[[outer - side, outer]]
        warp = self.exact_range.warp
        if not warp.in_domain(levels).all():
            return True
        last_inside, first_outside = self._hidden_values_around(outer, side)
        return np.ptp(warp(levels)) > _JUMP_RATIO * abs(first_outside - last_inside)

    def intervals(self, g: Array) -> tuple[Array, Array]:
        """Return bounds on each hidden value: tight in the exact range, and else ``neighbour_values``."""
        if self.exact_range is None:
            return self.neighbour_values(g)
        exact = self(g) + EXACT_HALF_WIDTH * np.array([[-1], [1]])
        low, high = np.where(self.exact_range.holds(g), exact, self.neighbour_values(g))
        return low, high

    def neighbour_values(self, g: Array) -> tuple[Array, Array]:
        """Return the hidden values of the levels just under and just over each g; infinite if there is none.

        A level that is equal to g does not count.
        """
        g = below_threshold_if_zero(g)
        under = np.searchsorted(self.g_values, g) - 1  # -1 if there is none, which picks the appended value
        over = np.searchsorted(self.g_values, g, "right")
        return np.append(self.highs, -np.inf)[under], np.append(self.lows, np.inf)[over]

    @property
    def is_steep_at_zero(self) -> bool:
        return self.exact_range is None

    @property
    def plateau_edges(self) -> tuple[float, float]:
        low = self.lows[1] if self.counts[0] > 1 else -np.inf
        high = self.highs[-2] if self.counts[-1] > 1 else np.inf
        return low, high

    @property
    def lowest_level_end(self) -> float:
        return self.lows[1]

    @property
    def warp_of_exact_range(self) -> Warp | None:
        return None if self.exact_range is None else self.exact_range.warp

    def _first_level_beyond(self, end: float) -> int:
        """Return the row of the level at an end of the exact range, which is the first one outside it."""
        return int(np.searchsorted(self.g_values, below_threshold_if_zero(np.array(end))))

    def _hidden_values_around(self, outer: int, side: int) -> tuple[float, float]:
        """Going outwards, return the last hidden value before the level ``outer``, and the first at it."""
        if side > 0:
            return self.highs[outer - 1], self.lows[outer]
        return self.lows[outer + 1], self.highs[outer]

    def _inverse_from_table(self, hidden: Array) -> Array:
        """Return limit-state values by interpolation in the table, and by extrapolation beyond it."""
        knots = np.column_stack([self.lows, self.highs]).ravel()
        levels = self.g_values.repeat(2)
        quarter = max(2, len(knots) // 4)
        extrapolation = 0.0 * hidden
        for outermost, inner in ((0, quarter), (-1, -1 - quarter)):
            if self.counts[outermost] != 1:  # a plateau goes on
                continue
            span = knots[outermost] - knots[inner]
            if span:
                spans_beyond = np.maximum((hidden - knots[outermost]) / span, 0)
                extrapolation += spans_beyond * (levels[outermost] - levels[inner])
        return np.interp(hidden, knots, levels) + extrapolation


def below_threshold_if_zero(g: Array) -> Array:
    """Return the values, with 0 made slightly negative: a run at 0 fails, and is not the threshold itself."""
    return np.where(g == 0, -np.finfo(float).tiny, g)
