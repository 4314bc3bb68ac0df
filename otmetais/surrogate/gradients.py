"""The model's own gradient, as an aid (theory/aids, "Gradients")."""

from dataclasses import replace

import numpy as np

from ..bridge.arrays import Array, unit
from ..kriging.fit import KrigingSettings
from ..kriging.process import Kriging
from ..running.limit_state import LimitState
from .aid import Aid

CONTRADICTED = "the values contradict the gradient"
_MOST_GRADIENTS = 80  # beyond them, each would keep few of its slopes
_FIRST_SIZES = 6, 10
# The steps of the runs that test the gradient, until one agrees within this factor. The longer ones get past
# a rough or rounded output. A smaller error is left to the slopes' nugget.
_TEST_STEPS, _AGREEMENT = (0.05, 0.2, 0.4), 1.6
_TELLING = 0.2  # the least cosine between a step and a gradient that it tests


class Gradients(Aid):
    name = "the gradient"

    def __init__(self, limit_state: LimitState) -> None:
        super().__init__()
        self._limit_state = limit_state
        self._slopes: dict[bytes, Array] = {}  # by point: (conditions, inputs)

    @property
    def is_wanted(self) -> bool:
        return (
            self.is_paid_for
            and len(self._slopes) < _MOST_GRADIENTS
            and self._limit_state.problem.thickening is None
        )

    def first_size(self, dimension: int) -> int:
        return int(np.clip(_FIRST_SIZES[0] + dimension // 4, *_FIRST_SIZES))

    def prepare(self, points: Array) -> None:
        if self.is_wanted and self._limit_state.budget.is_asynchronous:
            self._limit_state.jacobians.start(self._limit_state.space.to_physical(points))

    def observe(self, points: Array, outputs: Array, is_worth: Array) -> None:
        is_new = np.array([point.tobytes() not in self._slopes for point in points], bool)
        rows = np.flatnonzero(is_worth & is_new & self.is_wanted & ~np.isnan(outputs).all(axis=1))
        for point, slopes in zip(points[rows], self._limit_state.slopes(points[rows], outputs[rows])):
            self._slopes[point.tobytes()] = slopes

    def added_to(self, settings: KrigingSettings, condition: int, points: Array) -> KrigingSettings:
        if not self._slopes:
            return replace(settings, slopes=None)
        none = np.full((condition + 1, points.shape[1]), np.nan)
        return replace(
            settings, slopes=np.array([self._slopes.get(one.tobytes(), none)[condition] for one in points])
        )

    def is_used_by(self, kriging: Kriging) -> bool:
        return kriging.uses_gradients()

    def test(self, points: Array, outputs: Array) -> tuple[Array, Array]:
        """Step from some of these runs along their gradients. Returns the last of those new runs."""
        limit_state, margins = self._limit_state, self._limit_state.problem.margins(outputs)
        known = [self._slopes.get(point.tobytes()) for point in points]
        rows = [
            row for row, one in enumerate(known) if one is not None and np.isfinite(one).all() and one.any()
        ]
        rows.sort(key=lambda row: abs(limit_state.combine(margins)[row]))
        ratios: list[Array] = []
        is_borne_out = np.zeros(margins.shape[1], bool)
        is_tested, runs = is_borne_out.copy(), (points[:0], outputs[:0])
        for row, step in zip(rows, _TEST_STEPS):
            slopes = self._slopes[points[row].tobytes()]
            normals = unit(slopes)
            way = unit(np.where(normals @ normals[0] < 0, -1, 1) @ normals)
            twin = limit_state.space.snap(points[row] - step * way[None])
            runs, move = (twin, limit_state.outputs(twin)), twin[0] - points[row]
            rises = limit_state.problem.margins(runs[1])[0] - margins[row]
            tells = (np.abs(normals @ move) > _TELLING * np.linalg.norm(move)) & ~np.isnan(rises)
            ratios.append(np.divide(rises, slopes @ move, out=np.full(len(rises), np.nan), where=tells))
            is_tested |= tells
            is_borne_out |= (ratios[-1] > 1 / _AGREEMENT) & (ratios[-1] < _AGREEMENT)
            if is_tested.any() and (is_borne_out == is_tested).all():
                break
        if len(wrong := np.flatnonzero(is_tested & ~is_borne_out)):
            name, ratio = (
                limit_state.problem.compared_name(wrong[0]),
                np.nanmedian(np.array(ratios)[:, wrong[0]]),
            )
            self.remark = (
                f"{CONTRADICTED}, which was not used: {name} changes {ratio:.3g} times as much as it says"
            )
            self.is_paid_for, self._slopes = False, {}
            limit_state.distrust_gradient()
        return runs
