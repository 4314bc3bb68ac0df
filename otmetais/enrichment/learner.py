"""The design, and the surrogate that is kept fitted to it."""

from dataclasses import replace

import numpy as np

from .._arrays import Array
from ..kriging.classifier import classify
from ..kriging.design import distinct_rows
from ..kriging.fit import MAXIMUM_DESIGN_SIZE, KrigingSettings, fit, refit
from ..kriging.posterior import Kriging
from ..kriging.surrogate import Surrogate
from ..model.errors import Halt, Status
from ..model.limit_state import LimitState

_LARGEST_SURPRISE = 4.0
_MEMORY = 10  # points; in a large design, a tenth of it


class Learner:
    """Runs the model at the points it is given, and checks each prediction before learning from it.

    ``surprises`` are those checks: errors in standard deviations. The recent ones set the surrogate's
    inflation, along with the leave-one-out errors near the limit state.
    """

    def __init__(self, limit_state: LimitState, settings: KrigingSettings) -> None:
        self.limit_state, self._settings = limit_state, settings
        self.points = np.empty((0, limit_state.space.dimension))
        self.outputs = np.empty((0, limit_state.runner.width))
        self.margins = np.empty((0, len(limit_state.problem.conditions)))
        self.surprises = np.empty(0)
        self._surrogate: Surrogate | None = None
        self._fitted_at = self._tuned_at = 0

    @property
    def surrogate(self) -> Surrogate:
        assert self._surrogate is not None
        return self._surrogate

    @property
    def is_fitted(self) -> bool:
        return self._surrogate is not None

    @property
    def has_failure(self) -> bool:
        return bool(self.limit_state.problem.failed(self.margins).any())

    @property
    def jumps(self) -> bool:
        """Whether runs lie on both sides of the limit state and yet none has a margin anywhere near 0."""
        members = self.surrogate.members
        crossed = [member for member in members if member.margins.min() <= 0 < member.margins.max()]
        if not crossed or len(members) > self.margins.shape[1]:
            return False
        return all(
            np.abs(member.margins).min() > 0.2 * np.median(np.abs(member.margins)) for member in crossed
        )

    def learn(self, points: Array) -> None:
        if len(self.points) + len(points) > MAXIMUM_DESIGN_SIZE:
            raise Halt(
                Status.FAILURE, f"the design reached the {MAXIMUM_DESIGN_SIZE} points that kriging can take"
            )
        self.absorb(points, self.limit_state.outputs(points))

    def absorb(self, points: Array, outputs: Array) -> None:
        """Learn from runs that are already made."""
        margins = self.limit_state.problem.margins(outputs)
        surprises = self.check(points, margins) if self.is_fitted else np.empty(0)
        self.surprises = np.append(self.surprises, surprises)
        points, margins = np.vstack([self.points, points]), np.vstack([self.margins, margins])
        rows = distinct_rows(points)[:MAXIMUM_DESIGN_SIZE]
        self.points, self.margins, self.outputs = (
            points[rows],
            margins[rows],
            np.vstack([self.outputs, outputs])[rows],
        )
        self._refit(surprised=len(surprises) > 0 and np.sqrt(np.mean(surprises**2)) > 3)

    def check(self, points: Array, margins: Array) -> Array:
        """How far off the surrogate was at each run, in its own uninflated deviations."""
        belief = replace(self.surrogate, inflation=1.0).believe(points)
        crashed = np.isnan(margins).any(axis=1)
        columns = np.column_stack([margins, np.zeros(len(points))])
        with np.errstate(invalid="ignore", divide="ignore"):  # a warp may not reach that far
            values = np.column_stack([m.warp(column) for m, column in zip(self.surrogate.members, columns.T)])
        errors = np.abs(values[np.arange(len(points)), belief.member] - belief.mean) / belief.deviation
        classified = belief.member == margins.shape[1]  # the classifier's only error is a wrong sign
        errors = np.where(classified & (crashed == (belief.mean <= 0)), 1.0, errors)
        return np.where(crashed & ~classified, 1.0, np.fmin(errors, 1e3))

    def _refit(self, surprised: bool) -> None:
        """Failed runs stay out of the conditions' krigings; a classifier of their own joins the union."""
        size, rule = len(self.points), self.limit_state.problem.rule
        afresh = size >= (1.08 if surprised else 1.2) * self._fitted_at
        tune = size >= (1.03 if surprised else 1.1) * self._tuned_at
        crashed = np.asarray(np.isnan(self.margins).any(axis=1))
        members: list[Kriging] = []
        for index, column in enumerate(self.margins.T):
            old = self.surrogate.members[index] if self.is_fitted else None
            if (~crashed).sum() < 2:  # nothing is known of the output yet
                members.append(fit(self.points, np.ones(size), KrigingSettings()))
            elif old is None or afresh:
                members.append(fit(self.points[~crashed], _untie(column[~crashed]), self._settings, old))
            else:
                members.append(
                    refit(self.points[~crashed], _untie(column[~crashed]), self._settings, old, tune)
                )
        inflation = self._inflation(members)
        if crashed.any():
            members, rule = [*members, classify(self.points, crashed)], ("any", (rule, len(members)))
        self._fitted_at = size if afresh else self._fitted_at
        self._tuned_at = size if afresh or tune else self._tuned_at
        self._surrogate = Surrogate(tuple(members), rule, inflation)

    def _inflation(self, members: list[Kriging]) -> float:
        ages = np.arange(len(self.surprises))[::-1]
        weights = np.exp(-ages / max(_MEMORY, len(self.points) / 10))
        squares = np.minimum(self.surprises, _LARGEST_SURPRISE) ** 2
        ahead = (weights @ squares + 1.5) / (weights.sum() + 1)
        # One large error shows that the output is rougher in places than the kriging assumes.
        rough = np.interp(self.surprises[ages < 3 * _MEMORY].max(initial=0), [1.5, 3.0], [1.0, 1.5]) ** 2
        unsure = 1 + min(self.points.shape[1] + 2, 10) / len(
            self.points
        )  # the fitted scales are estimates too
        return float(np.sqrt(unsure * max(rough, ahead, *map(_left_out_excess, members))))


def _left_out_excess(kriging: Kriging) -> float:
    """The mean squared leave-one-out error, in deviations, over the half nearest the limit state."""
    mean, deviation = kriging.leave_one_out()
    near = np.abs(kriging.margins) <= np.median(np.abs(kriging.margins))
    errors = np.abs(kriging.warp(kriging.margins) - mean)[near] / deviation[near]
    return float(np.mean(np.minimum(errors, _LARGEST_SURPRISE) ** 2))


def _untie(margins: Array) -> Array:
    """A model that saturates on the threshold leaves the sign in doubt for ever: move those runs off it."""
    tied = np.abs(margins) <= np.finfo(float).tiny
    if tied.sum() < 2:
        return margins
    gap = 0.1 * np.median(np.abs(margins[~tied])) if not tied.all() else 1.0
    return np.where(tied, np.where(margins > 0, gap, -gap), margins)
