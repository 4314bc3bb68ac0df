"""Tells a noisy output from one that the design has not yet resolved (theory/outputs, "Roughness").

The design alone cannot tell them apart: both look like a smooth trend plus scatter. So when scatter explains
the runs best, the model is run very close to an earlier run. Only noise changes the output much between such
near-replicates.
"""

from dataclasses import dataclass

import numpy as np

from ..bridge.arrays import Array, unit
from ..events.output_noise import NOISE_DISTANCE
from ..kriging.comparison import rank_costs, total_cost
from ..kriging.fit import noisy_alternatives
from ..kriging.process import Kriging
from .condition_fit import ConditionFit
from .observation_choices import VALUES

# Differences between near-replicates, as parts of the suspected noise. Lower limits would take a kink for
# noise.
_SMOOTH_DIFFERENCE = 0.1  # if all are smaller, the output is smooth
_NOISY_DIFFERENCE = 0.2  # if their median is larger, it is noisy
_REPLICATES_FOR_MEDIAN = 3
_LEAST_NOISE_SHARE = 0.5  # of the leave-one-out standard deviation, for noise to be worth a run

# By how much, in log density, a kriging with noise must predict better than the chosen one.
_GAIN_ON_SMALL_DESIGN = 3.0
_GAIN_ON_LARGE_DESIGN = -3.0
_GAIN_AFTER_FALSE_ALARM = -13.0  # before stopping; one near-replicate can look smooth by chance
_LARGE_DESIGN = 20  # runs, plus so many for each input
_LARGE_DESIGN_PER_INPUT = 3

_GROWTH_BETWEEN_LOOKS = 1.2  # of the design
_GROWTH_AFTER_FALSE_ALARM = 1.5
_LEAST_SPARE_RUNS = 6  # beyond the number of inputs; with fewer, any output looks like noise


@dataclass(frozen=True)
class SuspectedNoise:
    """A kriging of one condition that takes its output to be noisy."""

    condition: int
    kriging: Kriging

    def near_replicates(self, done: int, size: int) -> Array:
        """Return ``size`` more points after the ``done`` ones, beside the runs nearest the limit state."""
        originals = self.kriging.design[self._original_rows(done, size)]
        rng = np.random.default_rng([len(self.kriging.g_values), done])
        return originals + NOISE_DISTANCE * unit(rng.standard_normal(originals.shape))

    def is_confirmed(self, points: Array, g_values: Array) -> bool | None:
        """Return whether the near-replicates so far show noise, or None if more of them are needed."""
        differences = self._differences(points[None], g_values[None])
        if differences.max() < _SMOOTH_DIFFERENCE:
            return False
        if len(differences) < _REPLICATES_FOR_MEDIAN:
            return None
        return bool(np.median(differences) > _NOISY_DIFFERENCE)

    def mirror_images(self, near_replicates: Array) -> Array:
        """Return the points that are as far from the same original runs, on their other side."""
        return 2 * self.kriging.design[self._original_rows(0, len(near_replicates))] - near_replicates

    def is_confirmed_by_mirror_images(self, points: Array, g_values: Array) -> bool:
        """Return whether noise still shows in the near-replicates followed by their mirror images.

        An error in the kriging's slope cancels in each such pair.
        """
        differences = self._differences(np.array(np.split(points, 2)), np.array(np.split(g_values, 2)))
        return bool(differences.max() > _SMOOTH_DIFFERENCE)

    def _original_rows(self, done: int, size: int) -> Array:
        """Return rows of the design. Those on a plateau come last, since no noise shows there."""
        values = self.kriging.g_values
        _, levels, counts = np.unique(values, return_inverse=True, return_counts=True)
        is_on_plateau = (counts[levels] > 1) & (self.kriging.rounding is None)
        order = np.argsort(np.where(is_on_plateau, np.inf, np.abs(values)))
        return np.resize(np.roll(order, -done), size)

    def _differences(self, point_sets: Array, g_values: Array) -> Array:
        """Return how much more each near-replicate differs from its original than the kriging explains.

        The unit is the suspected noise. With several sets of near-replicates, they are averaged first.
        """
        kriging = self.kriging
        rows = self._original_rows(0, point_sets.shape[1])
        originals = kriging.g_values[rows]
        means = [kriging.mean(points) for points in point_sets]
        expected = kriging.warp(originals) + means - kriging.mean(kriging.design[rows])
        errors = g_values[..., self.condition] - kriging.warp.inverse(expected)
        differences = np.nan_to_num(np.abs(errors.mean(axis=0)))
        if kriging.rounding is not None:  # a smooth output may just have crossed into the next cell
            low, high = kriging.rounding.cells(originals)
            differences = np.where(differences > 1.5 * (high - low), differences, 0.0)
        noise = np.sqrt(kriging.variance * kriging.factors.nugget)
        return differences * np.exp(kriging.warp.log_slope(originals)) / noise


class NoiseWatch:
    """Looks for signs of noise each time that the design has grown enough."""

    def __init__(self) -> None:
        self._size_at_last_look = 0
        self._size_at_last_suspect = 0

    def find_suspect(self, fits: dict[int, ConditionFit], is_last_look: bool) -> SuspectedNoise | None:
        """Return the first of these conditions that looks noisy, if it is time to look."""
        if not fits:
            return None
        size, dimension = next(iter(fits.values())).chosen.design.shape
        if not self._is_due(size, dimension, is_last_look):
            return None
        self._size_at_last_look = size
        is_large = size >= _LARGE_DESIGN + _LARGE_DESIGN_PER_INPUT * dimension
        gain = _GAIN_ON_LARGE_DESIGN if is_large else _GAIN_ON_SMALL_DESIGN
        if is_last_look:
            # A design stops early just when its noise happens to look smooth, so no fit can rule noise out.
            gain = _GAIN_AFTER_FALSE_ALARM if self._size_at_last_suspect else -np.inf
        for condition, fit in fits.items():
            kriging = _noisy_kriging(fit, gain)
            if kriging is not None:
                self._size_at_last_suspect = size
                return SuspectedNoise(condition, kriging)
        return None

    def _is_due(self, size: int, dimension: int, is_last_look: bool) -> bool:
        if size < max(dimension + _LEAST_SPARE_RUNS, _GROWTH_AFTER_FALSE_ALARM * self._size_at_last_suspect):
            return False
        if is_last_look:
            return size > self._size_at_last_look
        return size >= _GROWTH_BETWEEN_LOOKS * self._size_at_last_look


def _noisy_kriging(fit: ConditionFit, gain: float) -> Kriging | None:
    """Return a kriging with noise that predicts better than the chosen one by ``gain``, or None."""
    if fit.has_clear_modes:  # they explain what looks like noise
        return None
    chosen = fit.of_values
    has_few_levels = len(np.unique(chosen.g_values)) < _LEAST_SPARE_RUNS
    if chosen.variance < 1e-9 or has_few_levels or fit.settings.fold:
        return None
    if chosen.rounding is not None:  # its nugget is already fitted freely
        return chosen if _is_mostly_noise(chosen) else None
    try:
        noisy = min(
            filter(_is_mostly_noise, noisy_alternatives(chosen, fit.settings)), key=total_cost, default=None
        )
    except np.linalg.LinAlgError:
        return None
    if noisy is None:
        return None
    if fit.observation_choice != VALUES:  # another observation model explains what the plain values cannot
        is_better = rank_costs(noisy).sum() < fit.cost - gain
    else:
        is_better = total_cost(noisy) < total_cost(chosen, may_be_noise=True) - gain
    return noisy if is_better else None


def _is_mostly_noise(kriging: Kriging) -> bool:
    """Return whether the fitted noise is most of the prediction error, and more than rounding explains."""
    noise = np.sqrt(kriging.variance * kriging.factors.nugget)
    if kriging.rounding is not None:
        cell_width = np.median(np.diff(kriging.cells(kriging.g_values), axis=0))
        if noise < 0.5 * cell_width:
            return False
    return bool(noise > _LEAST_NOISE_SHARE * np.median(kriging.leave_one_out()[1]))
