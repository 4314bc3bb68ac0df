"""The krigings of one condition, kept up to date as the runs come."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..bridge.arrays import Array
from ..events.rounding import Rounding
from ..kriging.comparison import chance_of_being_better
from ..kriging.fit import KrigingSettings, fit_all, refit
from ..kriging.process import Kriging

_RIVALS, _LEAST_CHANCE = 2, 0.02  # runners-up whose estimate is heard: time, against a narrower view
_TIE_GAP = 0.1  # of the median margin, by which runs on the threshold are moved off it
# Cells narrower than this part of the median margin are taken as exact values, which fit much faster.
_COARSE = 3e-3


@dataclass
class ConditionFit:
    """``krigings`` has the chosen one first."""

    settings: KrigingSettings
    krigings: list[Kriging] = field(default_factory=list)

    @property
    def chosen(self) -> Kriging:
        return self.krigings[0]

    def describe(self, margins: Array, rounding: Rounding | None, is_rough: bool, noise: float) -> bool:
        """Say what is known of the output. True if it is of another kind than the last fit took it for."""
        if rounding is not None:
            low, high = rounding.cells(margins)
            rounding = rounding if np.median(high - low) > _COARSE * np.median(np.abs(margins)) else None
        before = self.settings
        self.settings = replace(before, rounding=rounding, is_rough=is_rough, noise=noise)
        return (before.rounding is None, before.is_rough) != (rounding is None, is_rough)

    def update(self, points: Array, margins: Array, afresh: bool, tune: bool) -> None:
        margins = _untie(margins)
        if afresh or not self.krigings:
            self.krigings = fit_all(points, margins, self.settings, self.krigings)
        else:
            self.krigings[0] = refit(points, margins, self.settings, self.chosen, tune)

    def rivals(self) -> list[tuple[float, Kriging]]:
        """The runners-up on today's runs, each with its chance of being better."""
        chosen, *others = self.krigings
        rivals = [
            refit(chosen.design, chosen.margins, self.settings, one, tune=False) for one in others[:_RIVALS]
        ]
        pairs = [(chance_of_being_better(rival, chosen), rival) for rival in rivals]
        return [pair for pair in pairs if pair[0] > _LEAST_CHANCE]


def _untie(margins: Array) -> Array:
    """A model that saturates on the threshold leaves the sign in doubt for ever: move those runs off it."""
    tied = np.abs(margins) <= np.finfo(float).tiny
    if tied.sum() < 2:
        return margins
    gap = _TIE_GAP * np.median(np.abs(margins[~tied])) if not tied.all() else 1.0
    return np.where(tied, np.where(margins > 0, gap, -gap), margins)
