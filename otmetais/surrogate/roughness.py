"""Telling a rough output from one that the design has not yet resolved (theory/outputs, "Roughness").

The runs alone cannot: both look like a smooth trend plus scatter. So when scatter explains them best, the
model is run next to an earlier run. Only noise changes the output much over so short a way.
"""

from dataclasses import dataclass

import numpy as np

from ..bridge.arrays import Array, unit
from ..events.texture import NOISE_DISTANCE
from ..kriging.comparison import place_costs, total_cost
from ..kriging.fit import with_noise
from ..kriging.process import Kriging
from .condition_fit import ConditionFit

# Parts of the suspected noise: a first twin that differs by less clears the model, and otherwise the median
# of so many must differ by the second. Lower limits would take a kink for noise.
_SMOOTH_GAP, _ROUGH_GAP, _TWINS = 0.1, 0.2, 3
_NOISE_PART = 0.5  # of the left-out errors, for noise to be worth a run
# In log density, by how much noise must predict better than the chosen kriging: while the design is young,
# once it is old, and when it is about to be trusted. A small design stops early just when its noise happens
# to look smooth, so the last is generous: a run spent on a smooth model, against a confident wrong answer.
_EARLY_GAIN, _LATE_GAIN, _LAST_GAIN = 3.0, -3.0, -13.0
_OLD_DESIGN, _OLD_RUNS_AN_INPUT = 20, 3
_GROWTH_TO_LOOK, _GROWTH_TO_ASK_AGAIN = 1.2, 1.5  # of the design; the second after a twin has come out smooth
_SPARE_RUNS = 6  # beyond the inputs, under which any output looks like noise


@dataclass(frozen=True)
class Suspicion:
    """A kriging of one condition that takes it to be rough."""

    condition: int
    kriging: Kriging

    def twins(self, done: int, size: int) -> Array:
        """The next points to run. They go beside the runs nearest the limit state."""
        known = self.kriging.design[self._rows(done, size)]
        ways = np.random.default_rng([len(self.kriging.margins), done]).standard_normal(known.shape)
        return known + NOISE_DISTANCE * unit(ways)

    def verdict(self, points: Array, margins: Array) -> bool | None:
        """Whether the twins so far confirm it, by all their margins; None if they are too few."""
        gaps = self._gaps(points[None], margins[None])
        if gaps.max() < _SMOOTH_GAP:
            return False
        return bool(np.median(gaps) > _ROUGH_GAP) if len(gaps) >= _TWINS else None

    def mirrors(self, twins: Array) -> Array:
        """As far from the same runs, on their other side."""
        return 2 * self.kriging.design[self._rows(0, len(twins))] - twins

    def outlasts_slope(self, points: Array, margins: Array) -> bool:
        """From the twins and then their mirrors. An error in the kriging's slope cancels in each pair."""
        pairs = (np.array(np.split(one, 2)) for one in (points, margins))
        return bool(self._gaps(*pairs).max() > _SMOOTH_GAP)

    def _rows(self, done: int, size: int) -> Array:
        """Those on a flat come last: the output does not move there, whatever its noise or its slope."""
        margins = self.kriging.margins
        _, levels, counts = np.unique(margins, return_inverse=True, return_counts=True)
        is_level = (counts[levels] > 1) & (self.kriging.rounding is None)
        return np.resize(np.roll(np.argsort(np.where(is_level, np.inf, np.abs(margins))), -done), size)

    def _gaps(self, sets: Array, margins: Array) -> Array:
        """How much more twins differ than the kriging explains, in units of the noise, averaged over sets."""
        rows = self._rows(0, sets.shape[1])
        kriging, known = self.kriging, self.kriging.margins[rows]
        expected = kriging.warp(known) + [*map(kriging.mean, sets)] - kriging.mean(kriging.design[rows])
        misses = margins[..., self.condition] - kriging.warp.inverse(expected)
        gaps = np.nan_to_num(np.abs(misses.mean(axis=0)))
        if kriging.rounding is not None:  # a smooth output may just have crossed into the next cell
            low, high = kriging.rounding.cells(known)
            gaps *= gaps > 1.5 * (high - low)
        return (
            gaps * np.exp(kriging.warp.log_slope(known)) / np.sqrt(kriging.variance * kriging.factors.nugget)
        )


class RoughnessWatch:
    """Raises a suspicion now and then."""

    def __init__(self) -> None:
        self._looked_at = self._asked_at = 0

    def suspect(self, fits: dict[int, ConditionFit], is_last_look: bool) -> Suspicion | None:
        size, dimension = next(iter(fits.values())).chosen.design.shape if fits else (0, 0)
        due = self._looked_at + 1 if is_last_look else _GROWTH_TO_LOOK * self._looked_at
        if size < max(due, dimension + _SPARE_RUNS, _GROWTH_TO_ASK_AGAIN * self._asked_at):
            return None
        self._looked_at = size
        is_old = size >= _OLD_DESIGN + _OLD_RUNS_AN_INPUT * dimension
        gain = _LAST_GAIN if is_last_look else _LATE_GAIN if is_old else _EARLY_GAIN
        for condition, fit in fits.items():
            if (kriging := _as_rough(fit, gain)) is not None:
                self._asked_at = size
                return Suspicion(condition, kriging)
        return None


def _as_rough(fit: ConditionFit, gain: float) -> Kriging | None:
    chosen = fit.of_values
    is_step_like = len(np.unique(chosen.margins)) < _SPARE_RUNS
    if chosen.variance < 1e-9 or is_step_like or fit.settings.fold:
        return None
    if chosen.rounding is not None:  # its own nugget is free
        return chosen if _is_mostly_noise(chosen) else None
    try:
        noisy = min(filter(_is_mostly_noise, with_noise(chosen, fit.settings)), key=total_cost, default=None)
    except np.linalg.LinAlgError:
        return None
    if noisy is not None and fit.chosen is not chosen:  # another reading explains what the values cannot
        return noisy if place_costs(noisy).sum() < fit.cost - gain else None
    is_better = noisy is not None and total_cost(noisy) < total_cost(chosen, may_be_noise=True) - gain
    return noisy if is_better else None


def _is_mostly_noise(kriging: Kriging) -> bool:
    noise = np.sqrt(kriging.variance * kriging.factors.nugget)
    if kriging.rounding is not None and noise < 0.5 * np.median(
        np.diff(kriging.cells(kriging.margins), axis=0)
    ):
        return False
    return bool(noise > _NOISE_PART * np.median(kriging.leave_one_out()[1]))
