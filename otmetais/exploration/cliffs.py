"""Borders between safe and failing runs at which the output shows no sign of passing through 0."""

from collections.abc import Container
from dataclasses import dataclass

import numpy as np

from ..bridge.arrays import Array
from ..kriging.kernels import squared_distances
from ..kriging.process import Kriging
from ..surrogate.first_design import default_design_size
from ..surrogate.learner import Learner
from ..surrogate.readings import VALUES

_NEAR_ZERO = 0.2  # of a typical margin: larger would miss small jumps, smaller would suspect a young design
_TOWERING = 1.5  # typical margins on both sides, which hint at a pole even between runs that are far apart
_HALVINGS = 10  # calls wasted on a true jump, against taking a steep output for one
_FORESEEN = 0.2  # of the least margin: where left-out runs err by less, any jump is that of an input
_POLE_GROWTH = 5  # of both margins, as a border is closed in on, that tells a pole from a jump


@dataclass(frozen=True)
class Cliff:
    """Two runs on either side of one condition's border, and the sizes of their margins."""

    condition: int
    safe: Array
    failing: Array
    heights: tuple[float, float]

    def is_jump(self, learner: Learner) -> bool:
        """Close in on the border, and give the learner what it needs to go on.

        The other runs stay out of the design, which they would only crowd.
        """
        limit_state, kriging = learner.limit_state, learner.fits[self.condition].as_values()
        ends, size = np.array([self.safe, self.failing]), limit_state.budget.block_size
        heights, latest = np.array(self.heights), {}
        for _ in range(int(np.ceil(_HALVINGS / np.log2(size + 1)))):
            line = np.linspace(ends[0], ends[1], size + 2)
            outputs = limit_state.outputs(line[1:-1])
            margins = learner.hidden(limit_state.problem.margins(outputs))[:, self.condition]
            sizes = np.nan_to_num(_sizes(kriging, margins))
            first = int(np.append(margins <= 0, True).argmax())
            ends, heights = line[first : first + 2], np.insert(heights, 1, sizes)[first : first + 2]
            latest.update(
                {row == first: (line[row + 1], outputs[row]) for row in (first - 1, first) if 0 <= row < size}
            )
            is_pole = heights.min() > _POLE_GROWTH * max(min(self.heights), _typical(kriging))
            if is_pole:
                learner.ensemble.fold(self.condition, _typical(kriging))
            if is_pole or sizes.min() < _NEAR_ZERO * min(self.heights):
                row = [sizes.argmin()]
                learner.absorb(line[1:-1][row], outputs[row])
                return False
        if learner.fits[self.condition].may_order:
            points, outputs = map(np.array, zip(*latest.values()))
            learner.absorb(points, outputs, is_refuted=True)
        return True


def _typical(kriging: Kriging) -> float:
    """The size of a margin before the runs have crowded the limit state."""
    return float(np.median(np.abs(kriging.margins[: default_design_size(kriging.design.shape[1])]))) or 1.0


def _sizes(kriging: Kriging, margins: Array) -> Array:
    """How far each margin is from 0, beyond what its rounding and noise explain."""
    sizes = np.abs(margins) - 2 * kriging.noise * kriging.warp.unit
    if kriging.rounding is not None:
        low, high = kriging.rounding.cells(margins)
        sizes -= high - low
    return np.maximum(sizes, 0)


def find_cliff(learner: Learner, cleared: Container[bytes] = ()) -> Cliff | None:
    """Neighbours that both tower over the other runs; or the closest pair, if no margin is near 0.

    ``cleared`` holds the runs from which a bisection has already found a way down to 0.
    """
    closest, is_all_far = None, True
    for index, fit in learner.fits.items():
        kriging = fit.as_values()
        is_safe = kriging.margins > 0
        if is_safe.all() or not is_safe.any() or fit.settings.fold:
            continue
        sizes = _sizes(kriging, kriging.margins)
        safe, failing = kriging.design[is_safe], kriging.design[~is_safe]
        distances = np.sqrt(squared_distances(safe, failing))
        rows, columns = np.arange(len(safe)), distances.argmin(axis=1)
        heights, gaps = np.array([sizes[is_safe], sizes[~is_safe][columns]]), distances[rows, columns]
        is_towering = heights.min(axis=0) / _typical(kriging) > np.maximum(_TOWERING, gaps)
        is_towering &= [point.tobytes() not in cleared for point in safe]
        best = np.argmin(np.where(is_towering, gaps, np.inf) if is_towering.any() else gaps)
        middle = (safe[rows[[best]]] + failing[columns[[best]]]) / 2
        if not np.allclose(learner.limit_state.space.snap(middle), middle):  # a discrete input differs
            return None
        closest = Cliff(index, safe[rows[best]], failing[columns[best]], tuple(heights[:, best]))
        if is_towering.any():
            return closest
        is_all_far &= fit.reading == VALUES and sizes.min() > _NEAR_ZERO * np.median(sizes)
        if is_all_far and fit.settings.uneven:
            errors = kriging.warp.inverse(kriging.leave_one_out()[0]) - kriging.margins
            is_all_far = np.abs(errors).max() > _FORESEEN * sizes.min()
    return closest if is_all_far else None
