"""Finds out whether an output is the worst of several modes, and which gave each run (theory/modes)."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..bridge.arrays import Array
from ..kriging.bent_plane import OutputRuns
from ..kriging.fit import Effort
from ..kriging.mode_fit import FittedMode
from ..kriging.mode_table import Mode, ModeTable, without_border
from ..kriging.multimodal import MultimodalKriging
from ..kriging.process import Kriging
from ..kriging.settings import KrigingSettings
from ..kriging.trends import PolynomialTrend
from ..kriging.warping import Warp
from .mode_labels import Fits, Labelling, LabellingFitter
from .mode_moves import SURPRISING_SCORE, Move, merge, set_outlier_apart, split_by_slopes, split_into_planes

_LEAST_SPARE_RUNS = 6  # beyond the number of inputs; on a smaller design, no run is a surprise
_MOST_MODES = 16
_MOST_NEW_MODES = 4  # from the surprising runs of one batch
# Several modes must lower the cost of each run by this much. Among many labellings, some predict the
# left-out runs a little better by chance.
_LEAST_GAIN_PER_RUN = 0.15
# With this gain for each run, no other model of the output is tried any more.
_CLEAR_GAIN_PER_RUN = 2.0
# The moves that are tried in turn, until so many have failed. More take time, and find the modes sooner.
_MOVES: tuple[Move, ...] = (split_into_planes, merge, split_by_slopes, set_outlier_apart)
_MOVES_WITH_ONE_MODE: tuple[Move, ...] = (
    split_into_planes,
    split_by_slopes,
    split_into_planes,
    set_outlier_apart,
)
_FAILED_MOVES = {Effort.KEEP: 2, Effort.TUNE: 5, Effort.CHOOSE: 8}
_FAILED_MOVES_WITH_ONE_MODE = {Effort.KEEP: 0, Effort.TUNE: 0, Effort.CHOOSE: 4}
# Beyond so many times its typical safe value, g is a sentinel, or comes from products and differences of
# quantities that span decades. No warp then makes its modes smooth. The least of several is seldom high.
_HIGHEST_VALUE = 12
_LOWEST_VALUE = 1e4


@dataclass
class ModeInference:
    """Keeps the best labelling that it has found for ``sign * g``, and improves it as runs come in.

    The ``sign`` is that of ``MultimodalKriging``. ``gain`` is by how much the modes lower the cost.
    """

    sign: int
    gain: float = 0.0
    _labelling: Labelling | None = None
    _move_count: int = 0

    def update(
        self, single: Kriging, earlier: Kriging | None, settings: KrigingSettings, effort: Effort
    ) -> MultimodalKriging | None:
        """Return a kriging with several modes, if it predicts better than the ordinary kriging ``single``.

        That holds all the runs. ``earlier`` is the ordinary kriging of the update before, if any.
        """
        size, dimension = single.design.shape
        previous = self._labelling
        self._labelling = None
        self.gain = 0.0
        if size < dimension + _LEAST_SPARE_RUNS or not np.ptp(single.g_values):
            return None
        signed = self._with_sign(single)
        usual = signed if previous is None else previous.modes[np.bincount(previous.labels).argmax()].kriging
        runs = OutputRuns(single.design, signed.g_values, settings.warping, usual.warp)
        fitter = LabellingFitter(runs, settings)
        with_one_mode = _with_one_mode(runs, signed)

        best: Labelling | None = with_one_mode
        if previous is not None:
            candidates = _extended_labels(runs, previous.modes, previous.labels)
            best = _best_of(fitter, None, candidates, previous.fitted, effort)
        elif earlier is not None and self.sign > 0:  # a run that is surprisingly high hides no failure
            _, *with_new_modes = _extended_labels(runs, [Mode(earlier)], np.zeros(len(earlier.design), int))
            best = _best_of(fitter, best, with_new_modes, with_one_mode.fitted, Effort.TUNE)
        best = self._improved(fitter, best or with_one_mode, effort)

        gain = with_one_mode.cost - best.cost
        if len(best.modes) < 2 or gain < 0:
            return None
        self._labelling = best
        self.gain = gain
        return self._as_kriging(best, single) if gain > _LEAST_GAIN_PER_RUN * size else None

    def _with_sign(self, kriging: Kriging) -> Kriging:
        """Return the same kriging, of ``sign * g``."""
        if self.sign > 0:
            return kriging
        warp = kriging.warp
        if warp.kind == "log":
            warp = replace(warp, knee=-warp.knee)
        return replace(kriging, g_values=-kriging.g_values, warp=warp)

    def _improved(self, fitter: LabellingFitter, best: Labelling, effort: Effort) -> Labelling:
        """Return the labelling after the moves that lower its cost."""
        # The study's own generator is left alone.
        rng = np.random.default_rng([len(best.labels), self._move_count])
        allowed = (_FAILED_MOVES if len(best.modes) > 1 else _FAILED_MOVES_WITH_ONE_MODE)[effort]
        failures = 0
        for _ in range(3 * allowed):
            moves = _MOVES if len(best.modes) > 1 else _MOVES_WITH_ONE_MODE
            labels = moves[self._move_count % len(moves)](best, rng)
            self._move_count += 1
            moved = _best_of(fitter, best, [] if labels is None else [labels], best.fitted, Effort.TUNE)
            if moved is best:
                failures += 1
            if failures == allowed:
                break
            best = moved or best
        return best

    def _as_kriging(self, labelling: Labelling, single: Kriging) -> MultimodalKriging:
        return MultimodalKriging(
            single.design,
            single.g_values,
            single.kernel,
            PolynomialTrend(0),
            Warp(unit=float(np.median(np.abs(single.g_values))) or 1.0),
            modes=labelling.modes,
            sign=self.sign,
            floor=labelling.runs.floor,
            labels=labelling.labels,
            left_out=labelling.left_out,
            single=single,
        )


@dataclass
class ModeModels:
    """The inference of modes for one output. ``kriging`` is None while an ordinary one predicts best."""

    kriging: MultimodalKriging | None = None
    _inferences: list[ModeInference] = field(default_factory=list)  # one for each sign, the better first
    _earlier: Kriging | None = None

    @property
    def is_clearly_better(self) -> bool:
        """Whether the modes predict so much better that no other model could catch up."""
        if self.kriging is None or self.kriging.has_jumps():  # borders can imitate other models
            return False
        return self._inferences[0].gain > _CLEAR_GAIN_PER_RUN * len(self.kriging.design)

    def update(self, single: Kriging, settings: KrigingSettings, effort: Effort, is_allowed: bool) -> None:
        """Take in the new runs of the ordinary kriging ``single``."""
        earlier = self._earlier
        if earlier is None or not np.array_equal(earlier.design, single.design[: len(earlier.design)]):
            earlier = None
            self._inferences = [ModeInference(1), ModeInference(-1)]
        self._earlier = single
        self.kriging = None
        if not is_allowed or not _suits_modes(single, settings):
            return
        settings = replace(settings, slopes=None, low_fidelity=None)
        better, other = self._inferences
        self.kriging = better.update(single, earlier, settings, effort)
        if self.is_clearly_better or (self.kriging is not None and effort is not Effort.CHOOSE):
            return
        of_other = other.update(single, earlier, settings, effort)
        if other.gain > better.gain:
            self._inferences.reverse()
            self.kriging = of_other


def _spans_decades(kriging: Kriging) -> bool:
    """Return whether g reaches far beyond its typical safe value, on either side."""
    values = kriging.g_values
    if not values.max() > 0:
        return False
    at_origin = kriging.warp.inverse(kriging.mean(np.zeros((1, kriging.design.shape[1]))))[0]
    typical = max(at_origin, np.quantile(values[values > 0], 0.6))
    return bool(values.max() > _HIGHEST_VALUE * typical or -values.min() > _LOWEST_VALUE * typical)


def _suits_modes(single: Kriging, settings: KrigingSettings) -> bool:
    """Return whether the values are exact and of one scale, the kernel is free, and nothing else helps."""
    is_exact = settings.rounding is None and settings.observed.is_smooth(settings)
    is_free = settings.covariance_model is None and settings.trend is None
    uses_other_data = single.uses_gradients() or single.trend.uses_low_fidelity()
    is_possible = is_exact and is_free and settings.method.adapts_to_output() and not uses_other_data
    return is_possible and not _spans_decades(single)


def _with_one_mode(runs: OutputRuns, kriging: Kriging) -> Labelling:
    """Return the labelling that an ordinary kriging of all the runs stands for."""
    rows = np.arange(len(runs.values))
    fitted = FittedMode(Mode(kriging), rows, without_border(*kriging.leave_one_out()), kriging)
    return Labelling(runs, np.zeros(len(rows), int), [fitted])


def _extended_labels(runs: OutputRuns, modes: Sequence[Mode], labels: Array) -> list[Array]:
    """Return the ``labels`` of the older runs, with the likeliest modes of the new runs after them.

    If some new runs lie far under all the modes, also return labels in which they begin new modes.
    """
    table = ModeTable.at(modes, runs.points[len(labels) :])
    fits = Fits.of(modes, runs.values[len(labels) :], table, runs.floor)
    likeliest = fits.log_hazards.argmax(axis=1)
    scores = np.where(table.border_means < 0, fits.scores, -np.inf).max(axis=1)
    surprising = np.argsort(scores)[: min((scores < SURPRISING_SCORE).sum(), _MOST_NEW_MODES)]
    if not len(surprising):
        return [np.append(labels, likeliest)]
    with_new_modes = likeliest.copy()
    with_new_modes[surprising] = len(modes) + np.arange(len(surprising))
    return [np.append(labels, likeliest), np.append(labels, with_new_modes)]


def _best_of(
    fitter: LabellingFitter,
    best: Labelling | None,
    candidates: list[Array],
    earlier: list[FittedMode],
    effort: Effort,
) -> Labelling | None:
    """Return the labelling of least cost, among ``best`` and those that the candidate labels settle to."""
    for labels in candidates:
        if len(np.unique(labels)) > _MOST_MODES:
            continue
        with contextlib.suppress(np.linalg.LinAlgError):
            settled = fitter.settle(labels, earlier, effort)
            if settled.covers_space and (best is None or settled.cost < best.cost):
                best = settled
        effort = min(effort, Effort.TUNE)
    return best
