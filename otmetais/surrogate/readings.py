"""What the runs are taken to say of the hidden output (theory/outputs, "One hidden output").

An infinite margin stands for a failed run, on the side that the policy gives it.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..bridge.arrays import Array
from ..kriging.fit import KrigingSettings
from ..kriging.observed import ObservedOrder
from ..kriging.trends import affordable_trends

# Of a second hidden quantity, which is known by its sign alone.
BORDER = KrigingSettings(observed=ObservedOrder())
_STAND_IN = 0.1  # of the margins' range: how far beyond the others a failed run is shown
_LEAST_LEVELS = 4
_LEAST_RUNS, _MOST_RUNS = 8, 500  # for an order: to be told from chance, and to be fitted in good time


@dataclass(frozen=True)
class Reading:
    """Of the ``kind`` "values", "order", or "ends": values, but only the order of the outliers at either end.

    ``with_failures`` takes failed runs to lie beyond all the others. Without it they are set apart, behind
    a border of their own; and so are the outliers at the least (-1) or greatest (1) end, which is ``apart``.
    """

    kind: str = "values"
    with_failures: bool = False
    apart: int = 0

    def sets_apart(self, margins: Array) -> Array:
        is_apart = np.isinf(margins) & (not self.with_failures)
        return (
            is_apart | (self.apart * margins > outliers_edge(margins, self.apart)) if self.apart else is_apart
        )

    def view(
        self, points: Array, margins: Array, settings: KrigingSettings
    ) -> tuple[Array, Array, KrigingSettings]:
        """The design, margins and settings of this reading's kriging."""
        kept = ~self.sets_apart(margins)
        points, margins = points[kept], margins[kept]
        settings = settings if settings.slopes is None else replace(settings, slopes=settings.slopes[kept])
        if self.kind == "values":
            return points, margins, settings
        ran = np.isfinite(margins)
        ends = np.array([min(margins[ran].min(), 0), max(margins[ran].max(), 0)])
        margins = margins.clip(*(ends + _STAND_IN * (np.ptp(ends) or 1.0) * np.array([-1, 1])))
        stretch = _inner_range(margins, ran) if self.kind == "ends" else None
        return points, margins, replace(settings, observed=ObservedOrder(stretch), rounding=None)

    def is_refuted(self, margins: Array, settings: KrigingSettings) -> bool:
        """No smooth output ties at an end."""
        is_exact = self.kind == "values" and settings.rounding is None
        return is_exact and _has_level_end(margins[~self.sets_apart(margins)])


VALUES = Reading()


def readings_of(margins: Array, settings: KrigingSettings, may_part: bool) -> list[Reading]:
    """Those that are worth a thought, the values first. Unless it ``may_part``, no outlier is set apart."""
    has_choice = settings.method.adapts_to_output() and settings.observed.is_smooth(settings)
    if not has_choice or not _LEAST_RUNS <= len(margins) <= _MOST_RUNS:
        return [VALUES]
    failed, readings = margins[np.isinf(margins)], [VALUES]
    for side in (-1, 1) if may_part and settings.rounding is None else ():
        rest = margins[~Reading(apart=side).sets_apart(margins)]
        if (
            len(rest) + len(failed) < len(margins)
            and (side * failed > 0).all()
            and len(rest) >= _LEAST_LEVELS
            and (rest > 0).any()  # only safe values can warn of another mode
        ):
            is_level = _has_level_end(rest) and _has_values(rest)
            readings.append(Reading("ends" if is_level else "values", apart=side))
    known = margins[np.isfinite(margins)]
    has_values = settings.rounding is None and _has_values(known)
    offers = {
        Reading("ends", True): has_values and len(failed),
        Reading("ends"): has_values and _has_ends(known),
        Reading("order", True): settings.warping and len(failed),
        Reading("order"): settings.warping and len(known) >= _LEAST_RUNS and np.ptp(known) > 0,
    }
    return readings + [reading for reading, is_offered in offers.items() if is_offered]


def outliers_edge(margins: Array, side: int) -> float:
    """What ``side`` times a margin must pass to be an outlier, all of which fail or else are all safe.

    They lie beyond a gap that is wider than the range of the other runs.
    """
    levels = np.unique(side * margins[np.isfinite(margins)])
    if not side or len(levels) < _LEAST_LEVELS:
        return np.inf
    gaps = np.where(levels[1:] > 0, np.diff(levels), 0)[_LEAST_LEVELS - 2 :]
    before = int(gaps.argmax()) + _LEAST_LEVELS - 2
    if gaps.max() <= levels[before] - levels[0]:
        return np.inf
    return max(float(levels[before] + levels[before + 1]) / 2, 0.0)


def border_settings(points: Array) -> KrigingSettings:
    return replace(BORDER, trend=affordable_trends(*points.shape)[:2][-1])


def signs(is_apart: Array, side: float) -> Array:
    """The margins of a border."""
    return np.where(is_apart, 1.0, -1.0) * np.sign(side)


def _has_values(known: Array) -> bool:
    low, high = _inner_range(known, np.ones(len(known), bool))
    return len(np.unique(known[(low < known) & (known < high)])) >= _LEAST_LEVELS


def _has_level_end(known: Array) -> bool:
    return bool((np.unique(known, return_counts=True)[1][[0, -1]] > 1).any())


def _has_ends(known: Array) -> bool:
    return _has_values(known) and bool(np.isfinite(_inner_range(known, np.ones(len(known), bool))).any())


def _inner_range(margins: Array, ran: Array) -> tuple[float, float]:
    """The first level, on either side, of the outliers or of the stand-ins for failed runs."""
    ends = []
    for side in (-1, 1):
        values = side * margins
        is_beyond = np.where(ran, values > outliers_edge(margins[ran], side), values > values[ran].max())
        is_beyond |= ran & (values == values[ran].max()) & (np.sum(values == values[ran].max()) > 1)
        ends.append(side * values[is_beyond].min(initial=np.inf))
    return ends[0], ends[1]
