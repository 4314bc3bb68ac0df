"""The fit of all the krigings of an event: those of its conditions, and that of a border (theory/systems).

A failed run is one that gave no value. Failed runs, and the outliers of an output that jumps, may be *set
apart*: left out of the krigings of the conditions. One more kriging then learns the *border* of their region.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ..bridge.arrays import Array
from ..events.logic import join
from ..kriging.fit import KrigingSettings, fit
from ..kriging.trends import NonSmoothInput
from ..running.limit_state import LimitState
from .auxiliary_data import AuxiliarySource
from .condition_fit import ConditionFit
from .findings import describe
from .kernel_sharing import KernelSharing, choose_fitted_conditions
from .observation_choices import BORDER, VALUES, border_settings, outlier_level, signs
from .surrogate import Surrogate

# Up to this many conditions, each has a fit of its own. With more, most of them share kernels, which saves
# time but suits each of them less.
MOST_SEPARATE_FITS = 12


class SurrogateFitter:
    """Fits a surrogate to the runs, and keeps each fit as the starting point of the next one.

    ``fits`` maps the index of each condition that has a fit of its own to that fit.
    """

    def __init__(
        self, limit_state: LimitState, settings: KrigingSettings, auxiliary_sources: Sequence[AuxiliarySource]
    ) -> None:
        quantile_tables = limit_state.space.nonsmooth_quantiles()
        nonsmooth_inputs = tuple(NonSmoothInput.of(index, *table) for index, table in quantile_tables.items())
        self._limit_state = limit_state
        self._settings = replace(settings, non_smooth_inputs=nonsmooth_inputs)
        self._auxiliary_sources = auxiliary_sources
        self.fits: dict[int, ConditionFit] = {}
        self.may_infer_modes = True
        self.needs_values = False  # whether the values matter too, and not only their signs
        self._kernel_sharing = KernelSharing()
        self._border = ConditionFit(BORDER)
        # The runs that are set apart count as failures (-1) or as safe (1).
        self._border_side = 0
        # A run is an outlier, and is set apart, if its g times that side exceeds this level.
        self._outlier_level = np.inf

    def fold(self, condition: int, knee: float) -> None:
        """From the next fit on, treat a condition's output as having a pole.

        Its kriging then models g / (1 + (g / knee)^2), which has the sign of g and is smooth at the pole.
        ``knee`` is the size of g at which that map turns back towards 0.
        """
        self.fits[condition] = ConditionFit(replace(self._settings, fold=knee))

    @property
    def ranks_failed_runs(self) -> bool:
        """Whether failed runs count as more extreme than every observed value, and so need no border."""
        return any(condition_fit.observation_choice.ranks_failed_runs for condition_fit in self.fits.values())

    def is_apart(self, g: Array) -> Array:
        """Return whether each run is a failed run or an outlier, given its row of g (n, conditions)."""
        is_failed_run = np.isnan(g).any(axis=1)
        is_outlier = self._border_side * g[:, 0] > self._outlier_level
        return is_failed_run | is_outlier

    def border_signs(self, g: Array) -> Array:
        """Return the value, -1 or 1, that the kriging of the border observes at each run."""
        return signs(self.is_apart(g), self._border_side)

    def update(
        self, points: Array, outputs: Array, is_noisy: bool, from_scratch: bool, tune: bool
    ) -> Surrogate:
        """Return the uncalibrated surrogate of all the runs so far, given as standard points and outputs.

        ``is_noisy`` says whether the model has been found noisy. With ``from_scratch``, all krigings are
        chosen again. Otherwise ``tune`` says whether their hyperparameters are optimised.
        """
        problem = self._limit_state.problem
        g = problem.g_values(outputs)
        condition_count = len(problem.conditions)
        is_failed_run = np.isnan(g).any(axis=1)
        self._limit_state.output_noise.findings = ()
        if (~is_failed_run).sum() < 2:  # nothing is known of the outputs yet
            constant = fit(points, np.ones(len(points)), KrigingSettings())
            surrogate = Surrogate((constant,) * condition_count, problem.rule)
        else:
            surrogate = self._fit_conditions(points, outputs, is_noisy, from_scratch, tune)

        outlier_side = 0
        if condition_count == 1 and self.fits:
            outlier_side = self.fits[0].observation_choice.outlier_side
        failed_run_side = -1 if problem.failed_runs_are_failures else 1
        self._border_side = outlier_side or failed_run_side
        self._outlier_level = outlier_level(g[:, 0], outlier_side)

        has_failed_runs_apart = is_failed_run.any() and not self.ranks_failed_runs
        if not outlier_side and not has_failed_runs_apart:
            self._border = ConditionFit(BORDER)
            return surrogate
        self._border.settings = border_settings(points)
        self._border.update(points, self.border_signs(g), from_scratch, tune)
        if is_failed_run.any() and condition_count == 1:
            self._limit_state.output_noise.findings += (
                "the runs that gave no value are modelled as a region of their own",
            )
        return self._with_border(surrogate, g, outlier_side)

    def _with_border(self, surrogate: Surrogate, g: Array, outlier_side: int) -> Surrogate:
        """Return the surrogate with the kriging of the border as one more condition of its rule."""
        problem = self._limit_state.problem
        if outlier_side:
            # The event has one condition. Failing outliers add to its failure domain; safe ones cut it.
            rule = join("any" if outlier_side < 0 else "all", (0, 1))
            outliers = g[outlier_side * g[:, 0] > self._outlier_level, 0]
            typical_outlier = float(np.median(outliers))
        else:
            rule = problem.rule_with_failed_runs()
            typical_outlier = None
        fitted_conditions = surrogate.fitted_conditions
        if fitted_conditions:
            fitted_conditions = (*fitted_conditions, len(problem.conditions))
        return replace(
            surrogate,
            members=(*surrogate.members, self._border.chosen),
            fitted_conditions=fitted_conditions,
            rule=rule,
            outlier=typical_outlier,
        )

    def _fit_conditions(
        self, points: Array, outputs: Array, is_noisy: bool, from_scratch: bool, tune: bool
    ) -> Surrogate:
        """Return the surrogate of the conditions, with no border."""
        problem = self._limit_state.problem
        condition_count = len(problem.conditions)
        from_scratch = from_scratch or not self.fits
        g = problem.g_values(outputs)
        has_value = np.asarray(~np.isnan(g).any(axis=1))
        g = g[has_value]
        if from_scratch:
            self._assign_fits(g)
        if self._settings.method.adapts_to_output() and not self.needs_values:
            self._detect_quantisation(outputs[has_value], from_scratch)
        # For a quantised output, g is measured from the edge between the last safe and first failing levels.
        g += self._limit_state.output_noise.shifts(problem.conditions)

        # Only the fit of a single condition sees the failed runs. It may rank them beyond all the others.
        if condition_count > 1:
            points = points[has_value]
            has_value = np.ones(len(points), bool)
        failed_run_g = -np.inf if problem.failed_runs_are_failures else np.inf
        for index, condition_fit in self.fits.items():
            has_changed_kind = self._update_settings(index, points, g[:, index], is_noisy)
            own_g = np.full(len(points), failed_run_g)
            own_g[has_value] = g[:, index]
            condition_fit.update(points, own_g, from_scratch or has_changed_kind, tune)
            self._record_findings(index, own_g)

        krigings = tuple(condition_fit.chosen for condition_fit in self.fits.values())
        surrogate = Surrogate(krigings, problem.rule)
        if condition_count <= MOST_SEPARATE_FITS:
            return surrogate
        surrogate = replace(surrogate, fitted_conditions=tuple(self.fits))
        return self._kernel_sharing.complete(surrogate, g, self._limit_state.output_noise, from_scratch)

    def _assign_fits(self, g: Array) -> None:
        """Choose the conditions that have a fit of their own. One that is chosen again keeps its fit."""
        condition_count = g.shape[1]
        indices: Iterable[int] = range(condition_count)
        if condition_count > MOST_SEPARATE_FITS:
            important = choose_fitted_conditions(self._limit_state.problem.rule, g)
            indices = [*important, *self._kernel_sharing.need_own_fit]
        self.fits = {index: self.fits.get(index) or ConditionFit(self._settings) for index in indices}

    def _detect_quantisation(self, outputs: Array, from_scratch: bool) -> None:
        """Look for a grid in the conditions that have their own fit; with ``from_scratch``, in the others
        too.
        """
        indices = list(self.fits)
        if from_scratch:
            condition_count = len(self._limit_state.problem.conditions)
            indices += [index for index in range(condition_count) if index not in self.fits]
        self._limit_state.find_rounding(outputs, indices)

    def _update_settings(self, index: int, points: Array, g: Array, is_noisy: bool) -> bool:
        """Give the fit of one condition what is known of its output, and the auxiliary data.

        Return whether the output has become, or has ceased to be, noisy or quantised.
        """
        limit_state = self._limit_state
        condition_fit = self.fits[index]
        given_noise = limit_state.output_noise.given.get(index)
        if given_noise is not None:
            is_noisy = given_noise > 0
        rounding = limit_state.output_noise.roundings.get(index)
        if limit_state.space.is_finite:  # with finitely many input points, even an exact output is on a grid
            rounding = None
        has_changed_kind = condition_fit.set_noise_and_quantisation(g, rounding, is_noisy, given_noise or 0.0)

        condition_count = len(limit_state.problem.conditions)
        may_transform_output = condition_count <= MOST_SEPARATE_FITS and not self.needs_values
        condition_fit.may_use_ranks = may_transform_output
        condition_fit.may_set_outliers_apart = condition_count == 1
        condition_fit.may_have_modes = self.may_infer_modes and may_transform_output
        for source in self._auxiliary_sources:
            condition_fit.settings = source.added_to(condition_fit.settings, index, points)
        return has_changed_kind

    def _record_findings(self, index: int, g: Array) -> None:
        """Keep what the fit of one condition has found: its jumps and plateaus, and its noise level."""
        problem = self._limit_state.problem
        output_noise = self._limit_state.output_noise
        condition_fit = self.fits[index]
        if condition_fit.observation_choice != VALUES:
            condition = problem.conditions[index]
            unshifted_g = g - output_noise.shift(index, condition)
            output_noise.findings += describe(
                problem.compared_name(index), condition, condition_fit, unshifted_g
            )
        kriging = condition_fit.chosen
        if kriging.is_noisy:
            output_noise.noises[index] = kriging.noise * kriging.warp.unit
