"""Which conditions share which kernel, in an event with many conditions (theory/systems, "Many outputs").

A few conditions are fitted in full. Each of their krigings is a *template*. Every other condition takes the
kernel, trend and warp of the template that predicts it best, and keeps its own mean and amplitude.

In this module, g is the (n, conditions) table of the limit-state values at the runs.
"""

from dataclasses import replace

import numpy as np

from ..bridge.arrays import Array
from ..events.logic import Rule, branches, deciding_condition
from ..events.output_noise import OutputNoise
from ..kriging.observation_models import ExactValues
from ..kriging.process import Kriging
from ..kriging.warping import CandidateWarps, row_scales
from .shared_kernel_group import SharedKernelGroup
from .surrogate import Surrogate

# How many conditions are fitted in full. More take time, and give kernels that suit the others better.
_FITTED_CONDITIONS = 6
# A shared kernel suits a condition badly if its errors are so many times those of the conditions with a full
# fit, and over this part of the spread of its values. That happens if each depends on directions of its own.
_UNSUITED_RATIO = 5
_UNSUITED_ERROR = 0.005
_MOST_FITTED_CONDITIONS = 32  # such conditions get a full fit too, if that makes no more than this many
# The share of its priority for a full fit that a condition keeps, once one just like it has been chosen.
_LEAST_NOVELTY = 0.02
# An alternative of a union is inactive, and is not predicted, while its least g is over this many times the
# standard deviation of its values. A lower number saves time, but may overlook a sudden failure.
_INACTIVE_CLEARANCE = 6
# This many conditions, those nearest to failure, are always active.
_ALWAYS_ACTIVE = 100


class KernelSharing:
    """Assigns the conditions to templates, and remembers the assignment from one fit to the next.

    ``need_own_fit`` has the conditions that are to be fitted in full, besides the most important ones.
    """

    def __init__(self) -> None:
        self.need_own_fit: list[int] = []
        self._template_of = np.empty(0, int)  # for each condition, the index of its template

    def complete(
        self, surrogate: Surrogate, g: Array, output_noise: OutputNoise, from_scratch: bool
    ) -> Surrogate:
        """Return the surrogate of all the conditions, given that of the ones that are fitted in full.

        With ``from_scratch``, the templates are assigned again. Estimated noise levels are written to
        ``output_noise``.
        """
        templates = [_as_template(kriging) for kriging in surrogate.members]
        # A last template has no warp, so it accepts any values.
        identity = CandidateWarps.of(templates[0].g_values, allowed=False).warps[0]
        templates.append(replace(templates[0], warp=identity))

        is_sharing = ~np.isin(np.arange(g.shape[1]), surrogate.fitted_conditions)
        is_inactive = is_sharing & _is_far_from_failure(surrogate.rule, g)
        is_active = is_sharing & ~is_inactive
        self._assign_templates(templates, g, is_active, from_scratch)
        active_groups = self._groups(templates, g, is_active, output_noise)
        inactive_groups = self._groups(templates, g, is_inactive, output_noise)
        if from_scratch:
            self._note_unsuited_conditions(surrogate, active_groups)
        return replace(surrogate, shared_groups=active_groups, inactive_groups=inactive_groups)

    def _note_unsuited_conditions(self, surrogate: Surrogate, groups: tuple[SharedKernelGroup, ...]) -> None:
        """Note the conditions that no template suits, unless they are too many to fit in full."""
        limit = _UNSUITED_RATIO * np.median([_relative_error(kriging) for kriging in surrogate.members])
        unsuited = [
            int(condition)
            for group in groups
            for condition in group.conditions[group.relative_errors() > max(limit, _UNSUITED_ERROR)]
        ]
        wanted = list(dict.fromkeys([*self.need_own_fit, *surrogate.fitted_conditions, *unsuited]))
        if unsuited and len(wanted) <= _MOST_FITTED_CONDITIONS:
            self.need_own_fit = wanted

    def _assign_templates(
        self, templates: list[Kriging], g: Array, is_active: Array, from_scratch: bool
    ) -> None:
        """Give each condition a template whose warp accepts its values; the best if ``from_scratch``."""
        condition_count = g.shape[1]
        unwarped = len(templates) - 1
        accepts = _accepted_conditions(templates, g)
        if from_scratch:
            self._template_of = np.full(condition_count, unwarped)
            active = np.flatnonzero(is_active)
            self._template_of[active] = _best_templates(templates, g[:, active], accepts[:, active])
        is_accepted = accepts[self._template_of, np.arange(condition_count)]
        self._template_of[~is_accepted] = unwarped

    def _groups(
        self, templates: list[Kriging], g: Array, is_included: Array, output_noise: OutputNoise
    ) -> tuple[SharedKernelGroup, ...]:
        """Return the included conditions, as one group for each template that has some."""
        groups = []
        for index, template in enumerate(templates):
            conditions = np.flatnonzero(is_included & (self._template_of == index))
            if not len(conditions):
                continue
            roundings = []
            if np.any(template.noise_variance):
                roundings = [output_noise.roundings.get(condition) for condition in conditions.tolist()]
            group = SharedKernelGroup(template, conditions, g[:, conditions], tuple(roundings))
            if template.is_noisy:
                output_noise.noises.update(zip(conditions.tolist(), group.noises.tolist()))
            groups.append(group)
        return tuple(groups)


def choose_fitted_conditions(rule: Rule, g: Array) -> list[int]:
    """Return the conditions to fit in full, the most important first.

    They decide the event at the runs nearest the limit state, and they are unlike each other.
    """
    run_count, condition_count = g.shape
    scaled = g / row_scales(g.T)
    deciders = deciding_condition(rule, scaled)
    nearness = np.exp(-np.abs(scaled[np.arange(run_count), deciders]))
    # Among the conditions that decide at no run, those that come nearest their threshold go first.
    tie_breaks = 1e-3 / (1 + np.abs(scaled).min(axis=0))
    priorities = np.bincount(deciders, nearness, condition_count) + tie_breaks

    normalised = (scaled - scaled.mean(axis=0)) / np.sqrt(run_count)
    chosen = []
    for _ in range(_FITTED_CONDITIONS):
        best = int(priorities.argmax())
        chosen.append(best)
        correlations = normalised[:, best] @ normalised
        priorities *= np.maximum(1 - np.square(correlations), _LEAST_NOVELTY)
        priorities[chosen] = 0
    return chosen


def _relative_error(kriging: Kriging) -> float:
    """Return the root mean square of the leave-one-out errors, over the standard deviation of the values."""
    errors = kriging.values - kriging.leave_one_out()[0]
    return float(np.sqrt(np.mean(errors**2) / max(kriging.values.var(), 1e-300)))


def _as_template(kriging: Kriging) -> Kriging:
    """Return the kriging in a form that other conditions can share.

    They cannot share its quantisation cells. So quantisation becomes a uniform observation noise.
    """
    if kriging.rounding is not None:
        low, high = kriging.cells(kriging.g_values)
        noise_variance = np.square(high - low) / 12 / kriging.variance
        return replace(
            kriging,
            observation_model=ExactValues(),
            sites=None,
            noise_variance=noise_variance,
            fitted_variance=None,
        )
    if kriging.fitted_variance is not None:
        return replace(kriging, fitted_variance=None)
    return kriging


def _accepted_conditions(templates: list[Kriging], g: Array) -> Array:
    """Return a (templates, conditions) table of whether the template's warp suits the condition's values."""
    extremes = np.array([g.min(axis=0), g.max(axis=0)])
    accepts = np.zeros((len(templates), g.shape[1]), bool)
    for index, template in enumerate(templates):
        if template.warp.kind != "fold":  # the warp of a pole suits its own condition only
            accepts[index] = template.warp.in_domain(extremes).all(axis=0)
    return accepts


def _best_templates(templates: list[Kriging], g: Array, accepts: Array) -> Array:
    """Return, for each column of g, the index of the accepting template with the least leave-one-out cost."""
    costs = np.full(accepts.shape, np.inf)
    for index, template in enumerate(templates):
        is_accepted = accepts[index]
        group = SharedKernelGroup(template, np.flatnonzero(is_accepted), g[:, is_accepted])
        costs[index, is_accepted] = group.left_out_costs()
    return costs.argmin(axis=0)


def _is_far_from_failure(rule: Rule, g: Array) -> Array:
    """Return whether each condition is an alternative of a union, and too safe to be worth predicting."""
    stds = np.maximum(g.std(axis=0), 1e-200 + 1e-12 * np.abs(g[0]))
    clearances = g.min(axis=0) / stds
    alternatives = [branch for branch in branches(rule) if isinstance(branch, int)]
    is_alternative = np.isin(np.arange(len(clearances)), alternatives)
    always_active_clearance = np.sort(clearances)[:_ALWAYS_ACTIVE][-1]
    return is_alternative & (clearances > max(_INACTIVE_CLEARANCE, always_active_clearance))
