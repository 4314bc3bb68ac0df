"""Warps: maps of the limit-state value g that keep its sign, and make a skewed output look Gaussian."""

from dataclasses import dataclass

import numpy as np

from ..bridge.arrays import Array
from ..storage.pickling import Stored

WARP_PENALTY = 4.0  # in log-likelihood: a warp must be clearly better than the identity
_LEAST_RUNS = 8  # with fewer, a warp that fits better may do so by chance
# The least share of distinct values for a warp to be tried. With many ties, the likelihood would reward a
# warp for stretching the space around a tie.
_LEAST_DISTINCT_SHARE = 0.8
# The candidates are on two grids, whose unit is this quantile of |g|. Finer grids fit a little better, and
# each candidate takes time in every evaluation of the likelihood.
_TYPICAL_QUANTILE = 0.7
_ASINH_KNEES = np.array([3.0, 1.0, 0.3, 0.1, 0.01])
_LOG_POLE_DISTANCES = np.geomspace(2e-4, 10, 24)  # from the pole of a logarithm to the nearest value


@dataclass(frozen=True)
class Warp(Stored):
    """A function of g that is 0 at 0, with slope ``1 / unit`` there. Up to a factor, the ``kind`` gives:

    - "identity": g.
    - "asinh": asinh(g / knee).
    - "log": log(1 + g / knee). A negative ``knee`` mirrors it, for values that are bounded above.
    - "fold": g / (1 + (g / knee)^2). It turns a pole of the output into one more smooth zero.
    """

    kind: str = "identity"
    knee: float = 1.0
    unit: float = 1.0

    def __call__(self, g: Array) -> Array:
        if self.kind == "identity":
            return g / self.unit
        if self.kind == "fold":
            return np.sin(2 * np.arctan(g / self.knee)) * (self.knee / self.unit / 2)
        function = np.arcsinh if self.kind == "asinh" else np.log1p
        return function(g / self.knee) * (self.knee / self.unit)

    def inverse(self, warped: Array) -> Array:
        """Return the limit-state values. For a fold, they are those of the branch where |g| <= knee."""
        if self.kind == "identity":
            return warped * self.unit
        if self.kind == "fold":
            return self.knee * np.tan(np.arcsin(np.clip(2 * warped * self.unit / self.knee, -1, 1)) / 2)
        function = np.sinh if self.kind == "asinh" else np.expm1
        return self.knee * function(np.clip(warped * (self.unit / self.knee), -300, 300))

    def log_slope(self, g: Array) -> Array:
        """Return the logarithm of the warp's derivative at each value."""
        if self.kind in ("identity", "fold"):  # a fold is never compared with another warp, so needs none
            return np.zeros(len(g)) - np.log(self.unit)
        ratio = g / self.knee
        inverse_slope = np.hypot(1, ratio) if self.kind == "asinh" else 1 + ratio
        return -np.log(self.unit) - np.log(inverse_slope)

    def in_domain(self, g: Array) -> Array:
        """Return whether each value is in the warp's domain. That of a logarithm ends at its pole."""
        least_ratio = -1 if self.kind == "log" else -np.inf
        return g / self.knee > least_ratio

    def within_domain(self, g: Array) -> Array:
        """Return the warped values. Those beyond the pole of a logarithm are taken just before it."""
        return self(np.where(self.in_domain(g), g, (1e-6 - 1) * self.knee))

    def of_intervals(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Return the warped ends of intervals, which are cut just before the pole of a logarithm."""
        low = self.within_domain(low)
        return low, np.maximum(self.within_domain(high), low + 1e-9)

    @property
    def is_steep_at_zero(self) -> bool:
        """Whether a value near the limit state may say little of how near the run is to it."""
        return self.kind == "asinh"

    # What only a ``LearntWarp``, which is a table, can have

    @property
    def plateau_edges(self) -> tuple[float, float]:
        """The warped values under and over which the output has a plateau; infinite where it has none."""
        return -np.inf, np.inf

    @property
    def lowest_level_end(self) -> float | None:
        """The warped value at which the lowest level of a table ends."""
        return None

    @property
    def warp_of_exact_range(self) -> "Warp | None":
        """The formula that a table follows where the values themselves are used, if anywhere."""
        return None

    def jumps(self, side: int) -> bool:
        """Return whether the output jumps at the low (-1) or high (1) end of that range."""
        return False


@dataclass(frozen=True)
class CandidateWarps:
    """The warps among which a likelihood chooses. Each gives the (n,) values ``g`` unit variance.

    ``values`` is (n, warps): the values under each warp. ``log_slopes`` has the mean log slope of each warp,
    less that of the first.
    """

    g: Array
    warps: list[Warp]
    values: Array
    log_slopes: Array

    @classmethod
    def folding(cls, g: Array, knee: float) -> "CandidateWarps":
        """Return the only candidate for an output with a pole."""
        unit = float(Warp("fold", knee)(g).std())
        warp = Warp("fold", knee, unit)
        return cls(g, [warp], warp(g)[:, None], np.zeros(1))

    @classmethod
    def of(cls, g: Array, allowed: bool = True, all_values: Array | None = None) -> "CandidateWarps":
        """Return the identity and then, if they are ``allowed``, warps that suit the range of the values.

        That is the range of ``all_values``, if ``g`` is only a part of those.
        """
        warps = []
        values = []
        mean_log_slopes = []
        for kind, knees in _candidate_knees(g if all_values is None else all_values, allowed).items():
            # This is done at every refit. For speed, one warp with a column of knees stands for a whole kind.
            unscaled = Warp(kind, knees[:, None])  # type: ignore[arg-type]
            units = row_scales(np.atleast_2d(unscaled(g)))
            scaled = Warp(kind, knees[:, None], units[:, None])  # type: ignore[arg-type]
            warps += [Warp(kind, float(knee), float(unit)) for knee, unit in zip(knees, units)]
            values.append(scaled(g))
            mean_log_slopes.append(scaled.log_slope(g).mean(axis=1))
        log_slopes = np.concatenate(mean_log_slopes)
        return cls(g, warps, np.vstack(values).T.copy(), log_slopes - log_slopes[0])


def row_scales(values: Array) -> Array:
    """Return a positive scale for each row: its standard deviation, computed without overflow.

    A constant row gets its absolute value instead, and a row of zeros gets 1.
    """
    largest = np.abs(values).max(axis=1)
    largest = np.where(largest > 1e-290, largest, 1.0)
    stds = largest * (values / largest[:, None]).std(axis=1)
    return np.where(stds > 1e-12 * largest, stds, largest)


def _candidate_knees(g: Array, allowed: bool) -> dict[str, Array]:
    """Return the knees to try for each kind of warp, the identity first."""
    knees = {"identity": np.ones(1)}
    if not allowed or len(g) < _LEAST_RUNS or len(np.unique(g)) <= _LEAST_DISTINCT_SHARE * len(g):
        return knees
    typical = float(np.quantile(np.abs(g), _TYPICAL_QUANTILE))
    knees["asinh"] = typical * _ASINH_KNEES

    # A pole lies beyond all the values and 0. Its distance must not be lost when added to a huge value.
    distances = typical * _LOG_POLE_DISTANCES
    lowest = min(g.min(), 0.0)
    highest = max(g.max(), 0.0)
    with_pole_below = np.maximum(distances, -1e-9 * lowest) - lowest
    with_pole_above = -np.maximum(distances, 1e-9 * highest) - highest
    knees["log"] = np.column_stack([with_pole_below, with_pole_above]).ravel()
    return knees
