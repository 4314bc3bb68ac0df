"""The map from the hidden output to the user's, as far as the runs show it (theory/outputs)."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..bridge.arrays import Array
from ..storage.pickling import Stored
from .warping import Warp

EXACT = 1e-6  # the half-width, in spreads, of the cell of an exact value
_LEAST_SLOPE = 0.05  # at the end of a bend, which must not turn back
_JUMP = 2.0  # times the rise that the stretch would have, for a gap to be more than a lack of runs


@dataclass(frozen=True)
class Stretch(Stored):
    """The margins between ``low`` and ``high``: under a ``warp`` and a ``Bend``, the hidden output."""

    low: float
    high: float
    warp: Warp = Warp()

    def holds(self, margins: Array) -> Array:
        return (self.low < margins) & (margins < self.high) & self.warp.reaches(margins)

    def values(self, margins: Array) -> Array:
        """0 for those that it does not hold."""
        return self.warp(np.where(self.holds(margins), margins, 0.0))


@dataclass(frozen=True)
class Bend(Stored):
    """A rising parabola between the ``ends``, and its tangents beyond them. It starts at ``first``."""

    ends: tuple[float, float] = (0.0, 1.0)
    slopes: tuple[float, float] = (1.0, 1.0)
    first: float = 0.0

    @classmethod
    def through(cls, values: Array, hidden: Array) -> "Bend":
        low, width = values.min(), np.ptp(values)
        if len(np.unique(values)) < 3:
            return cls(first=float(np.mean(hidden - values)))
        steps = values - low
        rise = steps**2 / (2 * width)
        columns = np.column_stack([np.ones(len(steps)), steps - rise, rise])
        first, *slopes = np.linalg.lstsq(columns, hidden, rcond=None)[0]
        return cls((low, low + width), tuple(np.maximum(slopes, _LEAST_SLOPE)), first)

    def __call__(self, values: Array) -> Array:
        inside = np.clip(values, *self.ends)
        slope = np.interp(inside, self.ends, self.slopes)
        return self.first + (inside - self.ends[0]) * (self.slopes[0] + slope) / 2 + (values - inside) * slope

    def inverse(self, hidden: Array) -> Array:
        heights = self(np.array(self.ends))
        inside = np.clip(hidden, *heights)
        slope = np.sqrt(np.interp(inside, heights, np.square(self.slopes)))
        return self.ends[0] + 2 * (inside - self.first) / (self.slopes[0] + slope) + (hidden - inside) / slope


@dataclass(frozen=True)
class LearntWarp(Warp):
    """A map that never decreases, as a table: each distinct margin, with the range of its hidden values.

    The threshold is a row of it. The outermost margins hold on beyond it if they are tied, and else go on
    at the slope of the outer quarter.
    """

    kind: str = "learnt"
    margins: Array = field(default_factory=lambda: np.zeros(1))
    lows: Array = field(default_factory=lambda: np.zeros(1))
    highs: Array = field(default_factory=lambda: np.zeros(1))
    counts: Array = field(default_factory=lambda: np.zeros(1))
    stretch: Stretch | None = None
    bend: Bend = Bend()

    @classmethod
    def through(cls, margins: Array, hidden: Array, stretch: Stretch | None = None) -> "LearntWarp":
        levels, rows = np.unique(np.append(signed(margins), 0.0), return_inverse=True)
        hidden = np.append(np.where(margins > 0, np.maximum(hidden, 0), np.minimum(hidden, 0)), 0.0)
        ends = np.full((len(levels), 2), [np.inf, -np.inf])
        np.minimum.at(ends[:, 0], rows, hidden)
        np.maximum.at(ends[:, 1], rows, hidden)
        lows, highs = np.sort(ends.ravel()).reshape(-1, 2).T
        table = cls(margins=levels, lows=lows, highs=highs, counts=np.bincount(rows))
        if stretch is None:
            return table
        is_inside = stretch.holds(margins)
        bend = Bend.through(stretch.warp(margins[is_inside]), hidden[:-1][is_inside])
        return replace(table, stretch=stretch, bend=bend, unit=stretch.warp.unit)

    def __call__(self, margin: Array) -> Array:
        value, stretch = np.interp(margin, self.margins, (self.lows + self.highs) / 2), self.stretch
        if stretch is None:
            return value
        return np.where(stretch.holds(margin), self.bend(stretch.values(margin)), value)

    def inverse(self, value: Array) -> Array:
        beyond, stretch = self._from_table(value), self.stretch
        if stretch is None:
            return beyond
        margin = stretch.warp.inverse(self.bend.inverse(value)).clip(stretch.low, stretch.high)
        for level, way in ((stretch.low, -1), (stretch.high, 1)):
            if not np.isfinite(level):
                continue
            end, (near, far) = self._end(way), (self.lows, self.highs)[::way]
            if self.jumps(way) or self.counts[end] > 1:
                # The edge lies between the runs, or on the threshold if that does.
                edge = bool(self.margins[end - way]) * (near[end] + far[end - way]) / 2
                outer = way * np.maximum(way * beyond, way * level)
            else:
                edge, outer = far[end - way], beyond
            margin = np.where(way * (value - edge) > 0, outer, margin)
        return margin

    def jumps(self, way: int) -> bool:
        """Whether the output leaves the stretch, at one end, far faster than the hidden one does."""
        if self.stretch is None or not np.isfinite(self.stretch.high if way > 0 else self.stretch.low):
            return False
        end, (near, far) = self._end(way), (self.lows, self.highs)[::way]
        ends, warp = self.margins[[end - way, end]], self.stretch.warp
        return not warp.reaches(ends).all() or np.ptp(warp(ends)) > _JUMP * abs(near[end] - far[end - way])

    def _end(self, way: int) -> int:
        """The row of the first level beyond the stretch."""
        assert self.stretch is not None
        return int(
            np.searchsorted(
                self.margins, signed(np.array(self.stretch.high if way > 0 else self.stretch.low))
            )
        )

    def _from_table(self, value: Array) -> Array:
        knots, margins = np.column_stack([self.lows, self.highs]).ravel(), self.margins.repeat(2)
        inner = max(2, len(knots) // 4)
        beyond = 0.0 * value
        for end, other in ((0, inner), (-1, -1 - inner)):
            if self.counts[end] == 1 and (run := knots[end] - knots[other]):
                beyond += np.maximum((value - knots[end]) / run, 0) * (margins[end] - margins[other])
        return np.interp(value, knots, margins) + beyond

    def log_slope(self, margin: Array) -> Array:
        return np.zeros(len(margin))

    def cells(self, margins: Array) -> tuple[Array, Array]:
        """Their ``places``, or within the stretch their own values."""
        if self.stretch is None:
            return self.places(margins)
        exact = self(margins) + EXACT * np.array([[-1], [1]])
        low, high = np.where(self.stretch.holds(margins), exact, self.places(margins))
        return low, high

    @property
    def is_steep_at_zero(self) -> bool:
        return self.stretch is None

    @property
    def lowest_level_end(self) -> float:
        return self.lows[1]

    @property
    def warp_of_exact_range(self) -> Warp | None:
        return None if self.stretch is None else self.stretch.warp

    @property
    def flats(self) -> tuple[float, float]:
        """The hidden values under and over which the output is level; infinite where it is not."""
        low = self.lows[1] if self.counts[0] > 1 else -np.inf
        return low, self.highs[-2] if self.counts[-1] > 1 else np.inf

    def places(self, margins: Array) -> tuple[Array, Array]:
        """For each margin, the hidden values of the levels next to it, whether or not it is one itself."""
        below, above = neighbours(self.margins, margins)
        return np.append(self.highs, -np.inf)[below], np.append(self.lows, np.inf)[above]


def signed(margins: Array) -> Array:
    """A failing run on the threshold is kept apart from it."""
    return np.where(margins == 0, -np.finfo(float).tiny, margins)


def neighbours(levels: Array, margins: Array) -> tuple[Array, Array]:
    """The index of the next of the sorted levels under each margin, and over it; -1 and the size for none."""
    return np.searchsorted(levels, signed(margins)) - 1, np.searchsorted(levels, signed(margins), "right")
