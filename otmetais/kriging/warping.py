"""Maps of the margin that keep its sign, so that a skewed model can look Gaussian."""

from dataclasses import dataclass

import numpy as np

from ..bridge.arrays import Array
from ..storage.pickling import Stored

WARP_PENALTY = 4.0  # in log-likelihood: a warp must clearly beat the identity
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

    @property
    def is_steep_at_zero(self) -> bool:
        """Whether a value near the limit state may say little of how near the run is to it."""
        return self.kind == "asinh"

    @property
    def flats(self) -> tuple[float, float]:
        """The warped values under and over which the output has a plateau; infinite where it has none."""
        return -np.inf, np.inf

    @property
    def lowest_level_end(self) -> float | None:
        """For a table, the warped value at which its lowest level ends. A formula has no levels."""
        return None

    @property
    def warp_of_exact_range(self) -> "Warp | None":
        """For a table, the formula that holds where the values themselves are used, if anywhere."""
        return None

    def jumps(self, way: int) -> bool:
        """Return whether the output jumps at its low (-1) or high (1) end. A formula never does."""
        return False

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
