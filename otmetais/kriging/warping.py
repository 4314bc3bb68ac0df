"""Maps of the margin that keep its sign, so that a skewed model can look Gaussian."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..bridge.arrays import Array
from ..storage.pickling import Stored

WARP_PENALTY = 4.0  # in log-likelihood: a warp must clearly beat the identity
EXACT = 1e-6  # the half-width, in spreads, of the cell of an exact value
_JUMP = 2.0  # times the rise that the stretch would have, for a gap to be more than a lack of runs
_LEAST_POINTS, _LEAST_DISTINCT = 8, 0.8  # for a warp to be told from chance
# Knees, and gaps from the pole of a logarithm to the nearest margin, in units of this quantile of the
# margins' size. Finer grids fit a little better, and each candidate costs time in every likelihood.
_TYPICAL_QUANTILE = 0.7
_ASINH_KNEES, _LOG_GAPS = np.array([3.0, 1.0, 0.3, 0.1, 0.01]), np.geomspace(2e-4, 10, 24)


@dataclass(frozen=True)
class Warp(Stored):
    """The identity, asinh(g/knee) or log(1 + g/knee), scaled to have slope ``1/unit`` at 0.

    A negative knee mirrors the logarithm, for a margin that is bounded above. The "fold", g/(1 + (g/knee)^2),
    turns an output's pole into one more smooth zero; its inverse is the inner branch.
    """

    kind: str = "identity"
    knee: float = 1.0
    unit: float = 1.0

    def __call__(self, margin: Array) -> Array:
        if self.kind == "identity":
            return margin / self.unit
        if self.kind == "fold":
            return np.sin(2 * np.arctan(margin / self.knee)) * (self.knee / self.unit / 2)
        bend = np.arcsinh if self.kind == "asinh" else np.log1p
        return bend(margin / self.knee) * (self.knee / self.unit)

    def reaches(self, margins: Array) -> Array:
        """Whether each margin is on this side of a logarithm's pole."""
        return margins / self.knee > (-1 if self.kind == "log" else -np.inf)

    def of_cells(self, low: Array, high: Array) -> tuple[Array, Array]:
        """The ends of cells, cut off just before a logarithm's pole."""
        low, high = (self(np.where(self.reaches(end), end, (1e-6 - 1) * self.knee)) for end in (low, high))
        return low, np.maximum(high, low + 1e-9)

    def inverse(self, value: Array) -> Array:
        if self.kind == "identity":
            return value * self.unit
        if self.kind == "fold":
            return self.knee * np.tan(np.arcsin(np.clip(2 * value * self.unit / self.knee, -1, 1)) / 2)
        unbend = np.sinh if self.kind == "asinh" else np.expm1
        return self.knee * unbend(np.clip(value * (self.unit / self.knee), -300, 300))

    def log_slope(self, margin: Array) -> Array:
        if self.kind in ("identity", "fold"):  # a fold is never compared with another warp
            return np.zeros(len(margin)) - np.log(self.unit)
        ratio = margin / self.knee
        return -np.log(self.unit) - np.log(np.hypot(1, ratio) if self.kind == "asinh" else 1 + ratio)


@dataclass(frozen=True)
class Stretch(Stored):
    """The margins between ``low`` and ``high``: under a ``warp``, and but for a shift, the hidden output."""

    low: float
    high: float
    warp: Warp = Warp()

    def holds(self, margins: Array) -> Array:
        return (self.low < margins) & (margins < self.high) & self.warp.reaches(margins)

    def values(self, margins: Array) -> Array:
        """0 for those that it does not hold."""
        return self.warp(np.where(self.holds(margins), margins, 0.0))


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
    shift: float = 0.0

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
        shift = np.mean(hidden[:-1][is_inside] - stretch.warp(margins[is_inside]))
        return replace(table, stretch=stretch, shift=shift, unit=stretch.warp.unit)

    def __call__(self, margin: Array) -> Array:
        value, stretch = np.interp(margin, self.margins, (self.lows + self.highs) / 2), self.stretch
        if stretch is None:
            return value
        return np.where(stretch.holds(margin), stretch.values(margin) + self.shift, value)

    def inverse(self, value: Array) -> Array:
        beyond, stretch = self._from_table(value), self.stretch
        if stretch is None:
            return beyond
        margin = stretch.warp.inverse(value - self.shift).clip(stretch.low, stretch.high)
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


@dataclass(frozen=True)
class CandidateWarps:
    """The identity first, then warps that suit the range of the margins; all give them unit spread.

    ``values`` (n, warps) are the margins under each, and ``log_slopes`` the mean log slopes, less the
    identity's.
    """

    margins: Array
    warps: list[Warp]
    values: Array
    log_slopes: Array

    @classmethod
    def folding(cls, margins: Array, knee: float) -> "CandidateWarps":
        warp = Warp("fold", knee, float(Warp("fold", knee)(margins).std()))
        return cls(margins, [warp], warp(margins)[:, None], np.zeros(1))

    @classmethod
    def of(cls, margins: Array, allowed: bool = True) -> "CandidateWarps":
        """All the knees of a kind are worked out at once, since this is done at every refit."""
        warps, values, slopes = [], [], []
        for kind, knees in _knees(margins, allowed).items():
            column = knees[:, None]
            units = spreads(np.atleast_2d(Warp(kind, column)(margins)))  # type: ignore[arg-type]
            together = Warp(kind, column, units[:, None])  # type: ignore[arg-type]
            warps += [Warp(kind, float(knee), float(unit)) for knee, unit in zip(knees, units)]
            values.append(together(margins))
            slopes.append(together.log_slope(margins).mean(axis=1))
        log_slopes = np.concatenate(slopes)
        return cls(margins, warps, np.vstack(values).T.copy(), log_slopes - log_slopes[0])


def spreads(values: Array) -> Array:
    """The deviation of each row, safe from overflow; its size where it is constant, and 1 where it is 0."""
    sizes = np.abs(values).max(axis=1)
    sizes = np.where(sizes > 1e-290, sizes, 1.0)
    deviations = sizes * (values / sizes[:, None]).std(axis=1)
    return np.where(deviations > 1e-12 * sizes, deviations, sizes)


def _knees(margins: Array, allowed: bool) -> dict[str, Array]:
    """Margins with many ties get no warp: the likelihood would reward stretching the gap around a tie."""
    knees = {"identity": np.ones(1)}
    if allowed and len(margins) >= _LEAST_POINTS and len(np.unique(margins)) > _LEAST_DISTINCT * len(margins):
        typical = float(np.quantile(np.abs(margins), _TYPICAL_QUANTILE))
        gaps, low, high = typical * _LOG_GAPS, min(margins.min(), 0.0), max(margins.max(), 0.0)
        knees["asinh"] = typical * _ASINH_KNEES
        # A gap must survive being added to a huge margin.
        knees["log"] = np.column_stack(
            [np.maximum(gaps, -1e-9 * low) - low, -np.maximum(gaps, 1e-9 * high) - high]
        ).ravel()
    return knees
