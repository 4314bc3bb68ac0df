"""Finds out whether an output jumps across its threshold, or has a pole there."""

from collections.abc import Container
from dataclasses import dataclass

import numpy as np

from ..bridge.arrays import Array
from ..kriging.kernels import squared_distances
from ..kriging.process import Kriging
from ..running.purposes import BISECTION
from ..running.tasks import Request, Task
from ..surrogate.condition_fit import ConditionFit
from ..surrogate.first_design import default_design_size
from ..surrogate.learner import Learner
from ..surrogate.observation_choices import VALUES

# A value of g counts as near 0 under this part of a typical one. A larger part would miss small jumps, and a
# smaller one would suspect every small design.
_NEAR_ZERO = 0.2
_HIGH = 1.5  # typical values of g on both sides, which point to a pole even between runs that are far apart
_HALVINGS = 10  # of a bisection: calls wasted on a true jump, against taking a steep output for one
_POLE_GROWTH = 5  # of g at both ends during a bisection, which tells a pole from a jump
_WELL_PREDICTED = 0.2  # of the least |g|: if leave-one-out errors are smaller, any jump is that of an input


@dataclass(frozen=True)
class SuspectedJump:
    """A safe and a failing run of one condition. ``heights`` holds how far g is from 0 at each."""

    condition: int
    safe: Array
    failing: Array
    heights: tuple[float, float]

    @property
    def distance(self) -> float:
        """The distance between the two runs, in standard space."""
        return float(np.linalg.norm(self.safe - self.failing))

    def bisect(self, learner: Learner) -> Task[bool]:
        """Narrow the interval between the two runs, and return whether g jumps there.

        The learner gets the run that shows a pole or a value near 0, or else the two on either side of the
        jump. The other runs stay out of the design, since they lie too close together.
        """
        limit_state = learner.limit_state
        kriging = learner.fits[self.condition].as_values()
        size = limit_state.scheduler.worker_count
        ends = np.array([self.safe, self.failing])
        heights = np.array(self.heights)
        runs_at_ends: dict[str, tuple[Array, Array]] = {}
        for _ in range(int(np.ceil(_HALVINGS / np.log2(size + 1)))):
            line = np.linspace(ends[0], ends[1], size + 2)
            runs = yield Request(BISECTION, line[1:-1])
            values = learner.shift_to_cell_edges(limit_state.problem.g_values(runs.outputs))[
                :, self.condition
            ]
            new_heights = np.nan_to_num(_heights(kriging, values))

            safe_count = int(np.append(values <= 0, True).argmax())  # new runs before the first that fails
            ends = line[safe_count : safe_count + 2]
            heights = np.insert(heights, 1, new_heights)[safe_count : safe_count + 2]
            if safe_count > 0:
                runs_at_ends["safe"] = runs.points[safe_count - 1], runs.outputs[safe_count - 1]
            if safe_count < size:
                runs_at_ends["failing"] = runs.points[safe_count], runs.outputs[safe_count]

            is_pole = heights.min() > _POLE_GROWTH * max(min(self.heights), _typical_height(kriging))
            if is_pole:
                learner.fitter.fold(self.condition, _typical_height(kriging))
            if is_pole or new_heights.min() < _NEAR_ZERO * min(self.heights):
                lowest = [new_heights.argmin()]
                learner.absorb(runs.points[lowest], runs.outputs[lowest])
                return False

        fit = learner.fits.get(self.condition)
        if fit is not None and fit.may_use_ranks:
            points, outputs = map(np.array, zip(*runs_at_ends.values()))
            learner.absorb(points, outputs, is_refuted=True)
        return True


def find_suspected_jump(learner: Learner, bisected: Container[bytes] = ()) -> SuspectedJump | None:
    """Return two neighbouring runs between which g may jump, or None.

    First choice is the closest pair at which g is high on both sides, unless its safe run has been
    ``bisected`` before. If no output has come near 0 at all, it is the closest pair of any. An output whose
    pair differs in a discrete input is left out, since that explains its jump.
    """
    high_pairs = []
    other_pairs = []
    has_come_near_zero = False
    for condition, fit in learner.fits.items():
        kriging = fit.as_values()
        is_safe = kriging.g_values > 0
        if is_safe.all() or not is_safe.any() or fit.settings.fold:
            continue
        pair, is_high = _closest_pair(condition, kriging, bisected)
        middle = (pair.safe[None] + pair.failing[None]) / 2
        if not np.allclose(learner.limit_state.space.snap(middle), middle):
            continue
        if is_high:
            high_pairs.append(pair)
        else:
            other_pairs.append(pair)
            has_come_near_zero = has_come_near_zero or not _stays_far_from_zero(fit, kriging)
    if not high_pairs and has_come_near_zero:
        return None
    return min(high_pairs or other_pairs, key=lambda pair: pair.distance, default=None)


def _closest_pair(condition: int, kriging: Kriging, bisected: Container[bytes]) -> tuple[SuspectedJump, bool]:
    """Return a safe run with its nearest failing run, and whether g is high at both.

    Such pairs come first.
    """
    is_safe = kriging.g_values > 0
    safe = kriging.design[is_safe]
    failing = kriging.design[~is_safe]
    all_distances = np.sqrt(squared_distances(safe, failing))
    nearest = all_distances.argmin(axis=1)
    distances = all_distances[np.arange(len(safe)), nearest]
    all_heights = _heights(kriging, kriging.g_values)
    heights = np.array([all_heights[is_safe], all_heights[~is_safe][nearest]])

    is_high = heights.min(axis=0) / _typical_height(kriging) > np.maximum(_HIGH, distances)
    is_high &= [point.tobytes() not in bisected for point in safe]
    if is_high.any():
        distances = np.where(is_high, distances, np.inf)
    best = distances.argmin()
    pair = SuspectedJump(condition, safe[best], failing[nearest[best]], tuple(heights[:, best]))
    return pair, bool(is_high.any())


def _stays_far_from_zero(fit: ConditionFit, kriging: Kriging) -> bool:
    """Return whether no run has come near g = 0, and the kriging has no explanation for that."""
    heights = _heights(kriging, kriging.g_values)
    if fit.observation_choice != VALUES or not heights.min() > _NEAR_ZERO * np.median(heights):
        return False
    if not fit.settings.non_smooth_inputs:
        return True
    errors = kriging.warp.inverse(kriging.leave_one_out()[0]) - kriging.g_values
    return bool(np.abs(errors).max() > _WELL_PREDICTED * heights.min())


def _typical_height(kriging: Kriging) -> float:
    """Return the median of |g| over the first design, before the runs gathered at the limit state."""
    first_values = kriging.g_values[: default_design_size(kriging.design.shape[1])]
    return float(np.median(np.abs(first_values))) or 1.0


def _heights(kriging: Kriging, values: Array) -> Array:
    """Return how far each value of g is from 0, beyond what its rounding and noise explain."""
    heights = np.abs(values) - 2 * kriging.noise * kriging.warp.unit
    if kriging.rounding is not None:
        low, high = kriging.rounding.cells(values)
        heights -= high - low
    return np.maximum(heights, 0)
