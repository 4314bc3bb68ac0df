"""The candidate observation models of an output (theory/outputs, "One hidden output").

An output that has a plateau, jumps, or is missing at some runs is taken as a non-decreasing function of a
smooth hidden output. The kriging is of that hidden output. An observation model says what each run tells
of it: its value, or only its rank among the runs.

Some runs may have nothing to do with the hidden output. They are *set apart*: left out of its kriging. A
second kriging, a classifier, then learns the *border* of their region from signs alone.

In this module, an infinite limit-state value g stands for a failed run, which is one that gave no value. It
is -inf if the user's policy counts such a run as a failure, and +inf otherwise. A ``side`` is -1 for the low
end of the values and 1 for the high end.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..bridge.arrays import Array
from ..kriging.fit import KrigingSettings
from ..kriging.observed import ObservedOrder
from ..kriging.trends import affordable_trends

# The settings of a border's kriging, which observes only signs.
BORDER = KrigingSettings(observed=ObservedOrder())
# A failed run gets a placeholder value, which lies beyond the other values by this share of their range.
_PLACEHOLDER_OFFSET = 0.1
# The fewest distinct values that count as the regular part of an output, beside its outliers and plateaus.
_LEAST_DISTINCT_VALUES = 4
# So many values on each side show a jump. With n of them, a gap looks like one with a chance of 4^(1 - n).
_VALUES_BESIDE_JUMP = 7
# With fewer runs, a model of ranks cannot be told from chance.
_LEAST_RUNS_FOR_RANKS = 8
# With more runs, a model of ranks takes too long to fit.
_MOST_RUNS_FOR_RANKS = 500


class TrainingData(NamedTuple):
    """The arguments of a kriging fit: (n, d) standard points, their (n,) values of g, and the settings."""

    design: Array
    g: Array
    settings: KrigingSettings


@dataclass(frozen=True)
class ObservationChoice:
    """A choice of observation model for one output, with the runs that it applies to.

    Attributes
    ----------
    kind
        "values": each run gives its value. "order": each run gives only its rank. "ends": each run gives its
        value, except that runs beyond a jump, runs on a plateau and failed runs give only their ranks.
    ranks_failed_runs
        If true, failed runs are ranked beyond all the others. If false, they are set apart.
    outlier_side
        The side whose outliers are set apart too, or 0 for neither side.
    """

    kind: str = "values"
    ranks_failed_runs: bool = False
    outlier_side: int = 0

    def sets_apart(self, g: Array) -> Array:
        """Return whether each run is left out of the kriging of the output."""
        is_apart = np.zeros(g.shape, bool)
        if not self.ranks_failed_runs:
            is_apart |= np.isinf(g)
        if self.outlier_side:
            is_apart |= self.outlier_side * g > outlier_level(g, self.outlier_side)
        return is_apart

    def training_data(self, points: Array, g: Array, settings: KrigingSettings) -> TrainingData:
        """Return what the kriging is fitted to under this observation model, given all the runs."""
        is_kept = ~self.sets_apart(g)
        points = points[is_kept]
        g = g[is_kept]
        if settings.slopes is not None:
            settings = replace(settings, slopes=settings.slopes[is_kept])
        if self.kind == "values":
            return TrainingData(points, g, settings)

        has_value = np.isfinite(g)
        g = _with_placeholders(g)
        exact_range = _regular_range(g, has_value) if self.kind == "ends" else None
        settings = replace(settings, observed=ObservedOrder(exact_range), rounding=None)
        return TrainingData(points, g, settings)

    def is_refuted(self, g: Array, settings: KrigingSettings) -> bool:
        """Return whether it takes the values as exact although they show a plateau.

        A smooth output never has the same lowest or highest value at two runs.
        """
        is_exact = self.kind == "values" and settings.rounding is None
        return is_exact and _has_plateau(g[~self.sets_apart(g)])


# The default: every run that has a value gives that value.
VALUES = ObservationChoice()


def observation_choices(
    g: Array, settings: KrigingSettings, may_set_outliers_apart: bool
) -> list[ObservationChoice]:
    """Return the observation models that are worth trying on these runs. ``VALUES`` comes first.

    ``may_set_outliers_apart`` says whether outliers may be set apart.
    """
    has_choice = settings.method.adapts_to_output() and settings.observed.is_smooth(settings)
    if not has_choice or not _LEAST_RUNS_FOR_RANKS <= len(g) <= _MOST_RUNS_FOR_RANKS:
        return [VALUES]

    candidates = [VALUES]
    is_quantised = settings.rounding is not None
    if may_set_outliers_apart and not is_quantised:
        candidates += _candidates_with_outliers_apart(g)

    finite = g[np.isfinite(g)]
    has_failed_runs = np.isinf(g).any()
    if not is_quantised and _has_regular_values(finite):
        if has_failed_runs:
            candidates.append(ObservationChoice("ends", ranks_failed_runs=True))
        if _has_irregular_end(finite):
            candidates.append(ObservationChoice("ends"))
    if settings.warping:
        if has_failed_runs:
            candidates.append(ObservationChoice("order", ranks_failed_runs=True))
        if len(finite) >= _LEAST_RUNS_FOR_RANKS and np.ptp(finite) > 0:
            candidates.append(ObservationChoice("order"))
    return candidates


def _candidates_with_outliers_apart(g: Array) -> list[ObservationChoice]:
    """Return an observation model for each side whose outliers can be set apart."""
    failed = g[np.isinf(g)]
    candidates = []
    for side in (-1, 1):
        kept = g[~ObservationChoice(outlier_side=side).sets_apart(g)]
        has_outliers = len(kept) + len(failed) < len(g)
        # There is one border, so the failed runs must be on the same side as the outliers.
        has_one_border = (side * failed > 0).all()
        # Only the values of safe runs can warn of another failure mode.
        keeps_safe_runs = (kept > 0).any()
        if has_outliers and has_one_border and keeps_safe_runs and len(kept) >= _LEAST_DISTINCT_VALUES:
            kind = "ends" if _has_plateau(kept) and _has_regular_values(kept) else "values"
            candidates.append(ObservationChoice(kind, outlier_side=side))
    return candidates


def outlier_level(g: Array, side: int) -> float:
    """Return the level that ``side * g`` exceeds at the outliers of that side; inf if there are none.

    Outliers lie beyond a gap that is wider than the range of the other values. The level is the middle of
    that gap. It is never negative, so the outliers are all failures or all safe. A ``side`` of 0 has none.
    """
    levels = np.unique(side * g[np.isfinite(g)])
    if not side or len(levels) < _LEAST_DISTINCT_VALUES:
        return np.inf
    # Gap i lies between the levels i and i + 1. It counts if it ends beyond the limit state.
    gaps = np.where(levels[1:] > 0, np.diff(levels), 0)
    first = _LEAST_DISTINCT_VALUES - 2  # the earlier gaps have too few values before them
    widest = first + int(gaps[first:].argmax())
    if gaps[widest] <= levels[widest] - levels[0]:
        return np.inf
    middle = float(levels[widest] + levels[widest + 1]) / 2
    return max(middle, 0.0)


def jump_level(g: Array, side: int) -> float:
    """Return the level that ``side * g`` exceeds at outliers and beyond a sharp jump; inf without either."""
    return min(outlier_level(g, side), _sharp_jump_level(g, side))


def has_sharp_jump(g: Array) -> bool:
    """Return whether the values show a sharp jump on either side."""
    return any(np.isfinite(_sharp_jump_level(g, side)) for side in (-1, 1))


def _sharp_jump_level(g: Array, side: int) -> float:
    """Return the middle of the first gap above 0 in ``side * g`` that is a sharp jump; inf if none is.

    Such a gap is wider than the spans of the values next to it, on both sides together.
    """
    levels = np.unique(side * g[np.isfinite(g)])
    count = _VALUES_BESIDE_JUMP
    starts = np.arange(count - 1, len(levels) - count)  # the level just before each gap
    gaps = levels[starts + 1] - levels[starts]
    spans = levels[starts + count] - levels[starts + 1 - count] - gaps
    is_jump = (gaps > spans) & (levels[starts] > 0)
    middles = levels[starts] + gaps / 2
    return float(middles[is_jump].min(initial=np.inf))


def border_settings(points: Array) -> KrigingSettings:
    """Return the settings of a border's kriging, with a linear trend if there are enough points for one."""
    up_to_linear = affordable_trends(*points.shape)[:2]
    return replace(BORDER, trend=up_to_linear[-1])


def signs(is_apart: Array, side: float) -> Array:
    """Return the values that a border is fitted to: ``side`` at the runs set apart, ``-side`` elsewhere."""
    return np.where(is_apart, 1.0, -1.0) * np.sign(side)


def _with_placeholders(g: Array) -> Array:
    """Return g with each infinite value replaced by one a little beyond the finite values and 0."""
    finite = g[np.isfinite(g)]
    low = min(finite.min(), 0)
    high = max(finite.max(), 0)
    offset = _PLACEHOLDER_OFFSET * ((high - low) or 1.0)
    return g.clip(low - offset, high + offset)


def _has_plateau(finite: Array) -> bool:
    """Return whether several runs share the lowest value, or the highest."""
    _, counts = np.unique(finite, return_counts=True)
    return bool(counts[0] > 1 or counts[-1] > 1)


def _has_regular_values(finite: Array) -> bool:
    """Return whether enough distinct values are neither beyond a jump nor on a plateau."""
    low, high = _regular_range(finite, np.ones(len(finite), bool))
    regular = finite[(low < finite) & (finite < high)]
    return len(np.unique(regular)) >= _LEAST_DISTINCT_VALUES


def _has_irregular_end(finite: Array) -> bool:
    """Return whether there is a jump or a plateau at either end of the values."""
    low, high = _regular_range(finite, np.ones(len(finite), bool))
    return bool(np.isfinite(low) or np.isfinite(high))


def _regular_range(g: Array, has_value: Array) -> tuple[float, float]:
    """Return the open interval of g that holds no jump, plateau or placeholder. Its ends may be infinite.

    ``has_value`` is false at the failed runs, where g is a placeholder.
    """
    return _first_irregular_value(g, has_value, -1), _first_irregular_value(g, has_value, 1)


def _first_irregular_value(g: Array, has_value: Array, side: int) -> float:
    """Return one end of the ``_regular_range``."""
    outward = side * g
    extreme = outward[has_value].max()
    is_beyond_jump = has_value & (outward > jump_level(g[has_value], side))
    is_placeholder = ~has_value & (outward > extreme)
    is_irregular = is_beyond_jump | is_placeholder
    is_extreme = outward == extreme
    if is_extreme.sum() > 1:  # a plateau
        is_irregular |= has_value & is_extreme
    return side * outward[is_irregular].min(initial=np.inf)
