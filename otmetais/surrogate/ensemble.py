"""The krigings of all the conditions: their own for a few, and shared ones for the rest (theory/systems)."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..bridge.arrays import Array
from ..events.logic import Rule, branches, deciding, join
from ..kriging.fit import KrigingSettings, fit
from ..kriging.observation_models import ExactValues
from ..kriging.process import Kriging
from ..kriging.trends import Uneven
from ..kriging.warping import CandidateWarps, spreads
from ..running.limit_state import LimitState
from .aid import Aid
from .condition_fit import ConditionFit
from .findings import describe
from .followers import Followers
from .readings import BORDER, VALUES, border_settings, outliers_edge, signs
from .surrogate import Surrogate

# Up to the first number, each condition has its own fit. Beyond it, the second number of them lead: the time
# of the fits, against kernels that suit their followers less.
MOST_ALONE, _LEADERS = 12, 6
# An alternative of a union is dormant while its least margin is over so many times its spread, unless it is
# among so many nearest failure: the time of a prediction, against overlooking a sudden one.
_DORMANT_CLEARANCE, _ALWAYS_AWAKE = 6, 100
_LEAST_NOVELTY = 0.02  # what is left of a condition's claim to lead, once one just like it leads


class Ensemble:
    """``fits`` are those of the conditions that have their own."""

    def __init__(self, limit_state: LimitState, settings: KrigingSettings, aids: Sequence[Aid]) -> None:
        self._aids = aids
        uneven = tuple(Uneven.of(i, *table) for i, table in limit_state.space.uneven_quantiles().items())
        self._limit_state, self._settings = limit_state, replace(settings, uneven=uneven)
        self.fits: dict[int, ConditionFit] = {}
        self._border = ConditionFit(BORDER)
        self._edge, self._side = np.inf, 0  # the runs set apart: beyond this margin, on that side
        self._templates = np.empty(0, int)  # for each condition, the place of the one that it follows

    def fold(self, condition: int, knee: float) -> None:
        """From the next fit on, take a condition's output to have a pole."""
        self.fits[condition] = ConditionFit(replace(self._settings, fold=knee))

    @property
    def has_learnt_crashes(self) -> bool:
        """Whether the failed runs are taken to continue the output, and so need no border of their own."""
        return any(one.reading.with_failures for one in self.fits.values())

    def is_apart(self, margins: Array) -> Array:
        """Whether each row of margins lies behind the border."""
        return np.isnan(margins).any(axis=1) | (self._side * margins[:, 0] > self._edge)

    def border_signs(self, margins: Array) -> Array:
        return signs(self.is_apart(margins), self._side)

    def update(self, points: Array, outputs: Array, is_rough: bool, afresh: bool, tune: bool) -> Surrogate:
        """The conditions' krigings, and a last one for the border of the runs that they leave out."""
        problem = self._limit_state.problem
        margins, count = problem.margins(outputs), len(problem.conditions)
        crashed = np.isnan(margins).any(axis=1)
        self._limit_state.texture.findings = ()
        if (~crashed).sum() < 2:  # nothing is known of the outputs yet
            surrogate = Surrogate(
                (fit(points, np.ones(len(points)), KrigingSettings()),) * count, problem.rule
            )
        else:
            surrogate = self._of_conditions(points, outputs, is_rough, afresh, tune)
        apart = self.fits[0].reading.apart if count == 1 and self.fits else 0
        self._edge = outliers_edge(margins[:, 0], apart)
        self._side = apart or (-1 if problem.crash_fails else 1)
        if not apart and (self.has_learnt_crashes or not crashed.any()):
            self._border = ConditionFit(BORDER)
            return surrogate
        self._border.settings = border_settings(points)
        self._border.update(points, self.border_signs(margins), afresh, tune)
        if crashed.any() and count == 1:
            self._limit_state.texture.findings += ("the solver fails along a border of its own",)
        outliers = margins[apart * margins[:, 0] > self._edge, 0]
        return replace(
            surrogate,
            members=(*surrogate.members, self._border.chosen),
            leaders=surrogate.leaders and (*surrogate.leaders, count),
            rule=join("any" if apart < 0 else "all", (0, 1)) if apart else problem.rule_with_crashes(),
            outlier=float(np.median(outliers)) if apart else None,
        )

    def _of_conditions(
        self, points: Array, outputs: Array, is_rough: bool, afresh: bool, tune: bool
    ) -> Surrogate:
        """Failed runs are offered to an event's only condition, as lying beyond all its others."""
        limit_state, texture = self._limit_state, self._limit_state.texture
        problem, margins = limit_state.problem, limit_state.problem.margins(outputs)
        count, afresh = margins.shape[1], afresh or not self.fits
        ran = np.asarray(~np.isnan(margins).any(axis=1))
        offered = ran | (count == 1)
        points, outputs, margins = points[offered], outputs[ran], margins[ran]
        beyond = np.full(len(points), -np.inf if problem.crash_fails else np.inf)
        if afresh:
            leaders = range(count) if count <= MOST_ALONE else _choose_leaders(problem.rule, margins)
            self.fits = {index: self.fits.get(index) or ConditionFit(self._settings) for index in leaders}
        if self._settings.method.adapts_to_output():
            limit_state.find_rounding(outputs, dict.fromkeys([*self.fits, *range(count if afresh else 0)]))
        margins += texture.shifts(problem.conditions)
        for index, one in self.fits.items():
            noise = texture.given.get(index)
            is_exact = limit_state.space.is_finite  # finitely many inputs put an unrounded output on a grid
            rounding = None if is_exact else texture.roundings.get(index)
            is_other = one.describe(
                margins[:, index], rounding, is_rough if noise is None else noise > 0, noise or 0.0
            )
            one.may_order, one.may_part = count <= MOST_ALONE, count == 1 and bool(offered.all())
            for aid in self._aids:
                one.settings = aid.added_to(one.settings, index, points)
            beyond[ran[offered]] = margins[:, index]
            one.update(points, beyond.copy(), afresh or is_other, tune)
            if one.reading != VALUES:
                condition = problem.conditions[index]
                own = beyond - texture.shift(index, condition)
                texture.findings += describe(problem.compared_name(index), condition, one, own)
            if one.chosen.is_rough:
                texture.noises[index] = one.chosen.noise * one.chosen.warp.unit
        surrogate = Surrogate(tuple(one.chosen for one in self.fits.values()), problem.rule)
        return surrogate if count <= MOST_ALONE else self._with_followers(surrogate, margins, afresh)

    def _with_followers(self, surrogate: Surrogate, margins: Array, afresh: bool) -> Surrogate:
        templates = [_as_template(member) for member in surrogate.members]
        unwarped = CandidateWarps.of(templates[0].margins, allowed=False).warps[0]
        templates.append(replace(templates[0], warp=unwarped))  # any margins can follow this one
        is_follower = ~np.isin(np.arange(margins.shape[1]), list(self.fits))
        is_dormant = _dormant(surrogate.rule, margins) & is_follower
        ends = np.array([margins.min(axis=0), margins.max(axis=0)])
        reach = np.array(
            [one.warp.reaches(ends).all(axis=0) & (one.warp.kind != "fold") for one in templates]
        )
        if afresh:
            self._templates = np.full(margins.shape[1], len(templates) - 1)
            awake = np.flatnonzero(is_follower & ~is_dormant)
            self._templates[awake] = _best_templates(templates, margins[:, awake], reach[:, awake])
        self._templates[~reach[self._templates, np.arange(margins.shape[1])]] = len(templates) - 1
        followers, dormant = (
            self._groups(templates, margins, chosen) for chosen in (is_follower & ~is_dormant, is_dormant)
        )
        return replace(surrogate, leaders=tuple(self.fits), followers=followers, dormant=dormant)

    def _groups(self, templates: list[Kriging], margins: Array, chosen: Array) -> tuple[Followers, ...]:
        texture, groups = self._limit_state.texture, []
        for place, template in enumerate(templates):
            if len(conditions := np.flatnonzero(chosen & (self._templates == place))):
                roundings = (
                    tuple(map(texture.roundings.get, conditions.tolist())) if np.any(template.blur) else ()
                )
                groups.append(Followers(template, conditions, margins[:, conditions], roundings))
                if template.is_rough:
                    texture.noises.update(zip(conditions.tolist(), groups[-1].noises.tolist()))
        return tuple(groups)


def _as_template(kriging: Kriging) -> Kriging:
    """Followers cannot share a leader's cells. To them, rounding is a uniform error of each run."""
    if kriging.rounding is None:
        return kriging if kriging.amplitude is None else replace(kriging, amplitude=None)
    low, high = kriging.cells(kriging.margins)
    blur = np.square(high - low) / 12 / kriging.variance
    return replace(kriging, observation_model=ExactValues(), sites=None, blur=blur, amplitude=None)


def _best_templates(templates: list[Kriging], margins: Array, reach: Array) -> Array:
    costs = np.full(reach.shape, np.inf)
    for template, row, is_reached in zip(templates, costs, reach):
        followers = Followers(template, np.flatnonzero(is_reached), margins[:, is_reached])
        row[is_reached] = followers.left_out_costs()
    return costs.argmin(axis=0)


def _choose_leaders(rule: Rule, margins: Array) -> list[int]:
    """Those that decide at the runs nearest the limit state, and are unlike each other."""
    scaled = margins / spreads(margins.T)
    deciders = deciding(rule, scaled)
    nearness = np.exp(-np.abs(scaled[np.arange(len(scaled)), deciders]))
    claims = np.bincount(deciders, nearness, margins.shape[1]) + 1e-3 / (1 + np.abs(scaled).min(axis=0))
    shapes, leaders = (scaled - scaled.mean(axis=0)) / np.sqrt(len(scaled)), []
    for _ in range(_LEADERS):
        leaders.append(int(claims.argmax()))
        claims *= np.maximum(1 - np.square(shapes[:, leaders[-1]] @ shapes), _LEAST_NOVELTY)
        claims[leaders] = 0
    return leaders


def _dormant(rule: Rule, margins: Array) -> Array:
    clearances = margins.min(axis=0) / np.maximum(margins.std(axis=0), 1e-200 + 1e-12 * np.abs(margins[0]))
    is_alternative = np.isin(
        np.arange(len(clearances)), [part for part in branches(rule) if isinstance(part, int)]
    )
    limit = np.sort(clearances)[:_ALWAYS_AWAKE][-1]
    return is_alternative & (clearances > max(_DORMANT_CLEARANCE, limit))
