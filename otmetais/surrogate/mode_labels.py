"""Labellings: which mode gave each run of an output that is the least of several (theory/modes).

A mode's *hazard* at a run is its density at the run's value, over its chance of lying above that value. The
density of the least of the modes is the sum of their hazards, times the chance that all lie above. A run
most likely comes from the mode of the greatest hazard.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from ..bridge.arrays import Array
from ..kriging.bent_plane import OutputRuns
from ..kriging.fit import Effort
from ..kriging.mode_fit import FittedMode, fit_mode
from ..kriging.mode_table import Mode, ModeTable
from ..kriging.observation_models import STUDENT_DEGREES_OF_FREEDOM, student_costs
from ..kriging.settings import KrigingSettings

# In log density: one more mode must predict the runs so much better. A larger penalty is slower to accept a
# real mode, and spends fewer runs on one that is not.
_MODE_PENALTY = 5.0
_LEAST_GAIN_TO_MOVE = 0.3  # in log hazard, for a run to change its mode
_MOST_SWEEPS = 5  # in which runs change their modes


class Fits(NamedTuple):
    """How each of m values fits each mode. All are (m, modes)."""

    scores: Array  # how many standard deviations it lies above the prediction
    log_hazards: Array
    log_survivals: Array  # of the chance that the mode lies above it

    @classmethod
    def of(cls, modes: Sequence[Mode], values: Array, table: ModeTable, floor: float) -> "Fits":
        """Return the fits under Student predictions, with the constant of ``left_out_costs`` left out.

        A value under the ``floor`` only says that it lies there. Its hazard is the chance of that.
        """
        degrees = STUDENT_DEGREES_OF_FREEDOM
        is_deep = (values < floor)[:, None]
        values = np.maximum(values, floor)
        scores = table.scores(modes, values)
        warps = [mode.kriging.warp for mode in modes]
        log_slopes = np.column_stack([warp.log_slope(values * warp.in_domain(values)) for warp in warps])
        log_densities = log_slopes - np.log(table.stds) - student_costs(scores)

        exists = special.stdtr(degrees, -table.border_u)
        above = special.stdtr(degrees, table.border_u) + exists * special.stdtr(degrees, -scores)
        log_survivals = np.where(is_deep, 0, _log(above))
        log_chances = np.where(is_deep, _log(special.stdtr(degrees, scores)), log_densities)
        return cls(scores, _log(exists) + log_chances - log_survivals, log_survivals)


def _log(chances: Array) -> Array:
    return np.log(np.maximum(chances, 1e-300))


@dataclass(frozen=True)
class Labelling:
    """The mode of each run, and the modes that are fitted to those ``labels``."""

    runs: OutputRuns
    labels: Array
    fitted: list[FittedMode]

    @property
    def modes(self) -> tuple[Mode, ...]:
        return tuple(one.mode for one in self.fitted)

    @property
    def covers_space(self) -> bool:
        """Whether some mode has no border, so that the output has a value everywhere."""
        return any(mode.border is None for mode in self.modes)

    @cached_property
    def left_out(self) -> Array:
        """The (4, n, modes) ``ModeTable`` at the runs, each as predicted from the other runs."""
        return np.stack([one.left_out for one in self.fitted], axis=-1)

    @cached_property
    def fits(self) -> Fits:
        return Fits.of(self.modes, self.runs.values, ModeTable(*self.left_out), self.runs.floor)

    @cached_property
    def run_costs(self) -> Array:
        """The negative log density of each run's value, given the other runs."""
        log_hazards = special.logsumexp(self.fits.log_hazards, axis=1)
        log_hazards[self.runs.is_deep] = self.fits.log_hazards[self.runs.is_deep].max(axis=1)
        return -log_hazards - self.fits.log_survivals.sum(axis=1)

    @cached_property
    def cost(self) -> float:
        """The number that compares it to other labellings, and to the ``total_cost`` of a kriging."""
        penalty = max(mode.kriging.complexity_penalty() for mode in self.modes)
        parts = sum(1 if mode.border is None else 2 for mode in self.modes)
        return float(self.run_costs.sum()) + penalty + _MODE_PENALTY * (parts - 1)

    def likeliest_labels(self) -> Array:
        """Return the likeliest mode of each run. A mode of a single run pays for half of its penalty."""
        is_alone = np.bincount(self.labels)[self.labels] == 1
        log_hazards = self.fits.log_hazards.copy()
        log_hazards[np.arange(len(self.labels)), self.labels] += (
            _LEAST_GAIN_TO_MOVE - is_alone * _MODE_PENALTY / 2
        )
        return log_hazards.argmax(axis=1)


class LabellingFitter:
    """Fits modes to labels of the same runs. A mode whose runs it has seen before is not fitted again."""

    def __init__(self, runs: OutputRuns, settings: KrigingSettings) -> None:
        self.runs = runs
        self._settings = settings
        self._modes: dict[bytes, FittedMode] = {}

    def settle(self, labels: Array, earlier: Sequence[FittedMode], effort: Effort) -> Labelling:
        """Fit modes to the labels, and then move runs to their likeliest modes while that lowers the cost."""
        best = self._fit(labels, earlier, effort)
        for _ in range(_MOST_SWEEPS):
            moved = self._fit(best.likeliest_labels(), best.fitted, Effort.KEEP)
            if not moved.cost < best.cost:
                break
            best = moved
        return best

    def _fit(self, labels: Array, earlier: Sequence[FittedMode], effort: Effort) -> Labelling:
        """Each fit starts from the ``earlier`` mode that had most of its runs."""
        _, labels = np.unique(labels, return_inverse=True)
        modes = []
        for label in range(labels.max() + 1):
            rows = np.flatnonzero(labels == label)
            key = rows.tobytes()
            if key not in self._modes:
                overlaps = [np.isin(rows, mode.rows).sum() for mode in earlier]
                start = earlier[int(np.argmax(overlaps))]
                self._modes[key] = fit_mode(self.runs, rows, self._settings, start, effort)
            modes.append(self._modes[key])
        return Labelling(self.runs, labels, modes)
