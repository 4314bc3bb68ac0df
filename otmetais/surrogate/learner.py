"""The design of a study, and the surrogate that is kept fitted to it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..bridge.arrays import Array
from ..events.problem import Problem
from ..kriging.fit import MAXIMUM_DESIGN_SIZE, KrigingSettings
from ..running.limit_state import LimitState
from ..support.errors import LOOSER_TARGET, Halt, Status
from .auxiliary_data import AuxiliarySource
from .condition_fit import ConditionFit
from .error_models import CalibratedErrors, ErrorModel
from .first_design import distinct_rows
from .ignored_runs import IgnoredRuns
from .sign_record import SignRecord
from .surrogate import Surrogate
from .surrogate_fitter import SurrogateFitter


class _Growth(NamedTuple):
    """By what factors the design grows before the scales are tuned, and before the trend is chosen anew."""

    for_tuning: float
    for_new_choice: float


# Smaller factors cost time, and save a few calls.
_USUAL_GROWTH = _Growth(1.1, 1.2)
_GROWTH_AFTER_LARGE_ERROR = _Growth(1.03, 1.08)
_LARGE_ERROR = 3  # the root mean square over a batch, in standard deviations
_SURPRISING_ERROR = 2.5  # standard deviations, from which any run is worth its gradient
_DEFAULT_ERRORS = CalibratedErrors()


class Learner:
    """Holds the design, checks each new run against its prediction, and fits the surrogate again.

    ``errors`` holds the results of those checks, in the kriging's own standard deviations. The recent ones,
    and the leave-one-out errors near the limit state, set the factor by which the surrogate inflates its
    standard deviation. ``last_error`` is that of the latest batch, after this inflation.
    """

    def __init__(
        self,
        limit_state: LimitState,
        settings: KrigingSettings,
        auxiliary_sources: Sequence[AuxiliarySource] = (),
        error_model: ErrorModel = _DEFAULT_ERRORS,
    ) -> None:
        self.limit_state = limit_state
        self.auxiliary_sources = auxiliary_sources
        self.fitter = SurrogateFitter(limit_state, settings, auxiliary_sources)
        self.points = np.empty((0, limit_state.space.dimension))
        self.outputs = np.empty((0, limit_state.runner.width))
        self.g_values = np.empty((0, len(limit_state.problem.conditions)))
        self.ignored = IgnoredRuns(limit_state.space.dimension)
        self.errors = np.empty(0)
        self.last_error = 0.0
        self.is_noisy = False  # set once near-replicates have shown noise
        self._signs = SignRecord()
        self._fit_method = settings.method
        self._error_model = error_model
        self._surrogate: Surrogate | None = None
        self._wanted_in_full: set[bytes] = set()
        self._size_at_last_choice = 0
        self._size_at_last_tuning = 0
        limit_state.scheduler.design = self

    @property
    def surrogate(self) -> Surrogate:
        """The present surrogate. Each fit makes a new object."""
        assert self._surrogate is not None
        return self._surrogate

    @property
    def fits(self) -> dict[int, ConditionFit]:
        """The fit of each condition that has a kriging of its own."""
        return self.fitter.fits

    @property
    def is_fitted(self) -> bool:
        return self._surrogate is not None

    @property
    def may_find_noise(self) -> bool:
        """Whether noise has not been found yet, and the fit would make use of it."""
        return not self.is_noisy and self._fit_method.adapts_to_output()

    @property
    def uses_auxiliary_data(self) -> bool:
        """Whether any kriging uses gradients or a low-fidelity model."""
        return any(
            source.is_used_by(kriging)
            for source in self.auxiliary_sources
            for kriging in self.surrogate.members
        )

    @property
    def is_failed_run(self) -> Array:
        """Whether each run of the design gave no value."""
        return np.asarray(np.isnan(self.g_values).any(axis=1))

    @property
    def has_failure(self) -> bool:
        """Whether the event has occurred in any run of the design."""
        return bool(self.limit_state.problem.failed(self.g_values).any())

    @property
    def has_constant_outputs(self) -> bool:
        """Whether all the runs have given the same outputs."""
        return bool((self.g_values == self.g_values[0]).all())

    @property
    def lowest_g_value(self) -> float:
        """The least value of g of the whole event, over the runs that gave a value."""
        values = self.limit_state.combine(self.g_values)
        return float(values[np.isfinite(values)].min(initial=np.finfo(float).max))

    def shift_to_cell_edges(self, g_values: Array) -> Array:
        """Return g as the krigings see it. For a rounded output, 0 is the edge of the threshold's cell."""
        return g_values + self.limit_state.output_noise.shifts(self.limit_state.problem.conditions)

    def require_room(self, size: int) -> None:
        """End the study if the design cannot take so many more runs."""
        if len(self.points) + size > MAXIMUM_DESIGN_SIZE:
            raise Halt(
                Status.FAILURE,
                f"the design reached the {MAXIMUM_DESIGN_SIZE} points that kriging can take: {LOOSER_TARGET}",
            )

    def expect_in_full(self, points: Array) -> None:
        """Take note of runs that have been started, and whose gradients are wanted too."""
        for source in self.auxiliary_sources:
            snapped = self.limit_state.space.snap(points)
            self._wanted_in_full.update(point.tobytes() for point in snapped)
            source.prepare(snapped)

    def absorb(self, points: Array, outputs: Array, *, is_refuted: bool = False) -> None:
        """Add finished runs to the design, and fit the surrogate again.

        If the runs have shown the kriging to be wrong, so that it ``is_refuted``, its form is chosen anew.
        """
        points, outputs, g_values = self._set_aside_ignored(self.limit_state.space.snap(points), outputs)
        errors = np.empty(0)
        is_wanted_in_full = np.array([point.tobytes() in self._wanted_in_full for point in points], bool)
        if self.is_fitted and len(points):
            errors = self.check(points, g_values)
            self._signs.add(
                self.surrogate.posterior(points).signed_u, self.limit_state.problem.failed(g_values)
            )
            is_wanted_in_full |= errors > _SURPRISING_ERROR * self.surrogate.inflation
        for source in self.auxiliary_sources:
            source.observe(points, outputs, is_wanted_in_full)

        batch_error = self._note_errors(errors[~np.isnan(errors)], len(points))
        self._extend_design(points, outputs, g_values)
        if is_refuted:
            self._size_at_last_choice = 0
        self._fit(_GROWTH_AFTER_LARGE_ERROR if batch_error > _LARGE_ERROR else _USUAL_GROWTH)
        for source in self.auxiliary_sources:
            source.give_up_if_unused(self.surrogate.members, len(points))

    def refit(self) -> None:
        """Fit the surrogate to the same runs again, after the low-fidelity model has had more."""
        self._fit(_USUAL_GROWTH)

    def look_for_modes(self) -> bool:
        """Search each output that has one mode for several. Return whether the surrogate has changed."""
        found = [fit.look_for_modes() for fit in self.fits.values()]
        if any(found):
            self._fit(_USUAL_GROWTH)
        return any(found)

    def restate(self, problem: Problem) -> None:
        """Go on with the same runs under other thresholds."""
        self.limit_state.problem = problem
        self.g_values = problem.g_values(self.outputs)
        self._size_at_last_tuning = 0
        self._fit(_USUAL_GROWTH)

    def check(self, points: Array, g_values: Array, surrogate: Surrogate | None = None) -> Array:
        """Return how far a surrogate was off at each run, in standard deviations before their inflation.

        Each run is judged by the kriging that decides there. The error is NaN if the run is no test of it.
        """
        surrogate = surrogate or self.surrogate
        deciding_condition = surrogate.posterior(points).member
        points = surrogate.embed(points)
        values = self.shift_to_cell_edges(g_values)
        errors = np.ones(len(points))
        for index in np.unique(deciding_condition):
            kriging = surrogate.kriging(index)
            rows = deciding_condition == index
            if index == g_values.shape[1]:  # the kriging of where runs fail or jump
                observed = self.fitter.border_signs(g_values)
            elif self.fitter.ranks_failed_runs:  # a failed run lies beyond all the others
                fails = self.limit_state.problem.failed_runs_are_failures
                extreme = kriging.g_values.min() if fails else kriging.g_values.max()
                observed = np.where(np.isnan(g_values).any(axis=1), extreme, values[:, index])
            else:
                observed = values[:, index]
                rows &= ~self.fitter.is_apart(g_values)
            if rows.any():
                errors[rows] = kriging.errors_at(points[rows], observed[rows])
        return errors

    def alternative_models(self) -> list[tuple[float, Surrogate]]:
        """Return surrogates with one alternative kriging, each with its chance of being the better one."""
        alternatives = []
        for position, fit in enumerate(self.fits.values()):
            for chance, kriging in fit.alternative_models():
                members = list(self.surrogate.members)
                members[position] = kriging
                alternatives.append((chance, replace(self.surrogate, members=tuple(members))))
        return alternatives

    def _set_aside_ignored(self, points: Array, outputs: Array) -> tuple[Array, Array, Array]:
        """Note the failed runs that are ignored. Return the points, outputs and values of g of the others."""
        problem = self.limit_state.problem
        g_values = problem.g_values(outputs)
        is_ignored = problem.is_failed_run_with_policy("ignore", g_values)
        if not is_ignored.any():
            return points, outputs, g_values
        self.ignored.points = np.vstack([self.ignored.points, points[is_ignored]])
        return points[~is_ignored], outputs[~is_ignored], g_values[~is_ignored]

    def _note_errors(self, errors: Array, run_count: int) -> float:
        """Keep the prediction errors of a batch, and return their root mean square."""
        self.errors = np.append(self.errors, errors)
        if len(errors):
            batch_error = float(np.sqrt(np.mean(errors**2)))
            self.last_error = batch_error / self.surrogate.inflation
            return batch_error
        # A batch of ignored runs confirms nothing, so it gets one more try, but not two.
        is_first_ignored_batch = not run_count and self.last_error < np.inf
        self.last_error = np.inf if is_first_ignored_batch else 0.0
        return 0.0

    def _extend_design(self, points: Array, outputs: Array, g_values: Array) -> None:
        points = np.vstack([self.points, points])
        rows = distinct_rows(points)[:MAXIMUM_DESIGN_SIZE]
        self.points = points[rows]
        self.g_values = np.vstack([self.g_values, g_values])[rows]
        self.outputs = np.vstack([self.outputs, outputs])[rows]

    def _fit(self, growth: _Growth) -> None:
        size = len(self.points)
        chooses_anew = size >= growth.for_new_choice * self._size_at_last_choice
        tunes = self._fit_method.is_tuning_due(size, growth.for_tuning * self._size_at_last_tuning)
        old_observation_models = {fit.observation_choice for fit in self.fits.values()}
        surrogate = self.fitter.update(self.points, self.outputs, self.is_noisy, chooses_anew, tunes)
        self.ignored.update(self.points, chooses_anew, tunes)
        if chooses_anew:
            self._size_at_last_choice = size
        if chooses_anew or tunes:
            self._size_at_last_tuning = size

        observation_models = {fit.observation_choice for fit in self.fits.values()}
        if old_observation_models and old_observation_models != observation_models:
            self.errors = np.empty(0)  # they were those of another model
            self._signs = SignRecord()
        inflation, caution = self._error_model.calibrate(surrogate, self.errors, *self.points.shape)
        space = self.limit_state.space
        self._surrogate = replace(
            surrogate,
            inflation=inflation,
            caution=caution,
            bias=self._signs.bias(),
            embedding=space if space.is_discrete.any() else None,
            weight=self.limit_state.problem.weight,
            error_model=self._error_model,
        )
