"""The model's own gradient as a source of auxiliary data (theory/aids, "Gradients")."""

from dataclasses import replace

import numpy as np

from ..bridge.arrays import Array, unit
from ..kriging.fit import KrigingSettings
from ..kriging.process import Kriging
from ..running.limit_state import LimitState
from .auxiliary_data import AuxiliarySource

# How the remark begins when the gradient has failed its test.
CONTRADICTED = "the values contradict the gradient"
# The most gradients that are asked for. With more, the kriging would keep few components of each.
_MOST_GRADIENTS = 80
# The initial design has this many points, plus one for every four inputs.
_LEAST_INITIAL_SIZE = 6
# The upper limit of that size.
_MOST_INITIAL_SIZE = 10
# The lengths, in standard space, of the steps that test the gradient. They are tried in turn until one
# agrees. The longer ones get past noise and quantisation.
_TEST_STEPS = (0.05, 0.2, 0.4)
# A step agrees if g changes as predicted, within this factor. The gradients' nugget covers smaller errors.
_AGREEMENT_FACTOR = 1.6
# A step tests a gradient only if the cosine of their angle is above this.
_LEAST_COSINE = 0.2


class Gradients(AuxiliarySource):
    """Collects the gradients of the model at some of the runs, for gradient-enhanced kriging."""

    name = "the gradient"

    def __init__(self, limit_state: LimitState) -> None:
        super().__init__()
        self._limit_state = limit_state
        # From the bytes of a standard point to the (conditions, d) gradients of g there.
        self._gradients: dict[bytes, Array] = {}

    @property
    def is_wanted(self) -> bool:
        """Whether more gradients are worth their calls. A thickened intersection cannot use any."""
        return (
            self.is_in_use
            and len(self._gradients) < _MOST_GRADIENTS
            and self._limit_state.problem.thickening is None
        )

    def initial_size(self, dimension: int) -> int:
        return min(_LEAST_INITIAL_SIZE + dimension // 4, _MOST_INITIAL_SIZE)

    def prepare(self, points: Array) -> None:
        if self.is_wanted:
            self._limit_state.scheduler.expect_jacobians(points)

    def observe(self, points: Array, outputs: Array, is_worth_a_call: Array) -> None:
        if not self.is_wanted:
            return
        is_new = np.array([point.tobytes() not in self._gradients for point in points], bool)
        has_value = ~np.isnan(outputs).all(axis=1)
        rows = np.flatnonzero(is_worth_a_call & is_new & has_value)
        for point, gradients in zip(points[rows], self._limit_state.slopes(points[rows], outputs[rows])):
            self._gradients[point.tobytes()] = gradients

    def added_to(self, settings: KrigingSettings, condition: int, points: Array) -> KrigingSettings:
        if not self._gradients:
            return replace(settings, slopes=None)
        gradients = np.full(points.shape, np.nan)
        for row, point in enumerate(points):
            known = self._gradients.get(point.tobytes())
            if known is not None:
                gradients[row] = known[condition]
        return replace(settings, slopes=gradients)

    def is_used_by(self, kriging: Kriging) -> bool:
        return kriging.uses_gradients()

    def test(self, points: Array, outputs: Array) -> tuple[Array, Array]:
        """Check the gradients at these runs against finite differences, and give them up if they are wrong.

        The model is run one step away from up to three of the runs, until each tested condition has agreed
        once. Return the points and the outputs of the last step: one row, or none if no step was made.
        """
        limit_state = self._limit_state
        g = limit_state.problem.g_values(outputs)
        step_points = points[:0]
        step_outputs = outputs[:0]
        ratios = []  # for each step and condition, the observed change of g over the predicted one
        is_tested = np.zeros(g.shape[1], bool)
        has_agreed = np.zeros(g.shape[1], bool)
        for row, length in zip(self._testable_rows(points, g), _TEST_STEPS):
            gradients = self._gradients[points[row].tobytes()]
            step_points = limit_state.space.snap(points[row] - length * _common_direction(gradients)[None])
            step_outputs = limit_state.outputs(step_points)

            step = step_points[0] - points[row]
            changes = limit_state.problem.g_values(step_outputs)[0] - g[row]
            is_aligned = np.abs(unit(gradients) @ step) > _LEAST_COSINE * np.linalg.norm(step)
            is_informative = is_aligned & ~np.isnan(changes)
            ratio = np.full(len(changes), np.nan)
            np.divide(changes, gradients @ step, out=ratio, where=is_informative)

            ratios.append(ratio)
            is_tested |= is_informative
            has_agreed |= (ratio > 1 / _AGREEMENT_FACTOR) & (ratio < _AGREEMENT_FACTOR)
            if is_tested.any() and (has_agreed == is_tested).all():
                break

        contradicted = np.flatnonzero(is_tested & ~has_agreed)
        if len(contradicted):
            condition = contradicted[0]
            self._reject(condition, np.nanmedian(np.array(ratios)[:, condition]))
        return step_points, step_outputs

    def _testable_rows(self, points: Array, g: Array) -> list[int]:
        """Return the runs whose gradients are finite and not all zero, in order of increasing |g|."""
        rows = []
        for row, point in enumerate(points):
            gradients = self._gradients.get(point.tobytes())
            if gradients is not None and np.isfinite(gradients).all() and gradients.any():
                rows.append(row)
        return sorted(rows, key=lambda row: abs(self._limit_state.combine(g)[row]))

    def _reject(self, condition: int, ratio: float) -> None:
        """Drop all the gradients, since one condition has changed ``ratio`` times as much as predicted."""
        name = self._limit_state.problem.compared_name(condition)
        self.give_up(
            f"{CONTRADICTED}, which was not used: {name} changes {ratio:.3g} times as much as it says"
        )
        self._gradients = {}
        self._limit_state.distrust_gradient()


def _common_direction(gradients: Array) -> Array:
    """Return a unit vector along which to test the (conditions, d) gradients all at once.

    It is the mean of their directions, after those that oppose the first have been reversed.
    """
    normals = unit(gradients)
    signs = np.where(normals @ normals[0] < 0, -1, 1)
    return unit(signs @ normals)
