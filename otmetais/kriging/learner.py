"""The design, and the surrogate that is kept fitted to it."""

from dataclasses import replace

import numpy as np

from .._arrays import Array
from ..model.errors import Halt, Status
from ..model.limit_state import LimitState
from . import calibration
from .classifier import classify
from .design import distinct_rows
from .fit import MAXIMUM_DESIGN_SIZE, KrigingSettings, fit, fit_all, refit
from .posterior import Kriging
from .selection import chance_of_being_better
from .surrogate import Surrogate

# The scales are tuned, and the trend chosen afresh, when the design has grown by these factors; by the
# second of each pair after errors of so many deviations. Smaller factors cost time and save a few calls.
_TUNING_GROWTH, _REFIT_GROWTH, _LARGE_ERROR = (1.1, 1.03), (1.2, 1.08), 3
_RIVALS, _LEAST_CHANCE = 2, 0.02  # runners-up whose estimate is heard: time, against a narrower view
_JUMP_GAP = 0.2  # of the median margin: larger would miss small jumps, smaller would suspect a young design
_TIE_GAP = 0.1  # of the median margin, by which runs on the threshold are moved off it


class Learner:
    """Runs the model at the points it is given, and checks each prediction before learning from it.

    ``errors`` are those checks, in standard deviations. The recent ones set the surrogate's
    inflation, along with the leave-one-out errors near the limit state.
    """

    def __init__(self, limit_state: LimitState, settings: KrigingSettings) -> None:
        self.limit_state, self._settings = limit_state, settings
        self.points = np.empty((0, limit_state.space.dimension))
        self.outputs = np.empty((0, limit_state.runner.width))
        self.margins = np.empty((0, len(limit_state.problem.conditions)))
        self.errors = np.empty(0)
        self.last_error = 0.0  # of the latest batch, in the deviations that the surrogate stated
        self._surrogate: Surrogate | None = None
        self._fits: list[list[Kriging]] = [
            [] for _ in limit_state.problem.conditions
        ]  # each with its best first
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
    def lowest_margin(self) -> float:
        """Of the whole event, over the runs that gave a value."""
        margins = self.limit_state.combine(self.margins)
        return float(margins[np.isfinite(margins)].min(initial=np.finfo(float).max))

    @property
    def jumps(self) -> bool:
        """Whether runs lie on both sides of the limit state and yet none has a margin anywhere near 0."""
        members = self.surrogate.members
        crossed = [member for member in members if member.margins.min() <= 0 and member.margins.max() > 0]
        if not crossed or len(members) > self.margins.shape[1]:
            return False
        return all(
            np.abs(member.margins).min() > _JUMP_GAP * np.median(np.abs(member.margins)) for member in crossed
        )

    def learn(self, points: Array) -> None:
        """Run the model at the points, and refit."""
        if len(self.points) + len(points) > MAXIMUM_DESIGN_SIZE:
            raise Halt(
                Status.FAILURE, f"the design reached the {MAXIMUM_DESIGN_SIZE} points that kriging can take"
            )
        if len(points):
            self.absorb(points, self.limit_state.outputs(points))

    def absorb(self, points: Array, outputs: Array) -> None:
        """Learn from runs that are already made."""
        margins = self.limit_state.problem.margins(outputs)
        errors = self.check(points, margins) if self.is_fitted else np.empty(0)
        self.errors = np.append(self.errors, errors)
        self.last_error = (
            float(np.sqrt(np.mean(errors**2))) / self.surrogate.inflation if len(errors) else 0.0
        )
        points, margins = np.vstack([self.points, points]), np.vstack([self.margins, margins])
        rows = distinct_rows(points)[:MAXIMUM_DESIGN_SIZE]
        self.points, self.margins, self.outputs = (
            points[rows],
            margins[rows],
            np.vstack([self.outputs, outputs])[rows],
        )
        self._refit(has_erred=len(errors) > 0 and bool(np.sqrt(np.mean(errors**2)) > _LARGE_ERROR))

    def check(self, points: Array, margins: Array) -> Array:
        """How far off the surrogate was at each run, in its own uninflated deviations."""
        posterior = replace(self.surrogate, inflation=1.0).posterior(points)
        crashed = np.isnan(margins).any(axis=1)
        columns = np.column_stack([margins, np.zeros(len(points))])
        with np.errstate(invalid="ignore", divide="ignore"):  # a warp may not reach that far
            values = np.column_stack([m.warp(column) for m, column in zip(self.surrogate.members, columns.T)])
        errors = (
            np.abs(values[np.arange(len(points)), posterior.member] - posterior.mean) / posterior.deviation
        )
        classified = posterior.member == margins.shape[1]  # the classifier's only error is a wrong sign
        errors = np.where(classified & (crashed == (posterior.mean <= 0)), 1.0, errors)
        return np.where(crashed & ~classified, 1.0, np.fmin(errors, 1e3))

    def rivals(self) -> list[tuple[float, Surrogate]]:
        """Surrogates with a runner-up in the place of one kriging, each with its chance of being better."""
        found, members = [], self.surrogate.members
        for index, (chosen, *others) in enumerate(self._fits):
            for other in others[:_RIVALS]:
                rival = refit(chosen.design, chosen.margins, self._settings, other, tune=False)
                if (chance := chance_of_being_better(rival, chosen)) > _LEAST_CHANCE:
                    found.append(
                        (
                            chance,
                            replace(self.surrogate, members=(*members[:index], rival, *members[index + 1 :])),
                        )
                    )
        return found

    def _refit(self, has_erred: bool) -> None:
        """Failed runs stay out of the conditions' krigings; a classifier of their own joins the union."""
        size, rule = len(self.points), self.limit_state.problem.rule
        afresh = size >= _REFIT_GROWTH[has_erred] * self._fitted_at
        tune = size >= _TUNING_GROWTH[has_erred] * self._tuned_at
        crashed = np.asarray(np.isnan(self.margins).any(axis=1))
        for index, column in enumerate(self.margins.T):
            points, margins, fits = self.points[~crashed], _untie(column[~crashed]), self._fits[index]
            if len(points) < 2:  # nothing is known of the output yet
                fits[:] = [fit(self.points, np.ones(size), KrigingSettings())]
            elif not fits or afresh:
                fits[:] = fit_all(points, margins, self._settings, fits)
            else:
                fits[0] = refit(points, margins, self._settings, fits[0], tune)
        members = [fits[0] for fits in self._fits]
        inflation, caution = calibration.calibrate(members, self.errors, *self.points.shape)
        if crashed.any():
            members, rule = [*members, classify(self.points, crashed)], ("any", (rule, len(members)))
        self._fitted_at = size if afresh else self._fitted_at
        self._tuned_at = size if afresh or tune else self._tuned_at
        self._surrogate = Surrogate(tuple(members), rule, inflation, caution)


def _untie(margins: Array) -> Array:
    """A model that saturates on the threshold leaves the sign in doubt for ever: move those runs off it."""
    tied = np.abs(margins) <= np.finfo(float).tiny
    if tied.sum() < 2:
        return margins
    gap = _TIE_GAP * np.median(np.abs(margins[~tied])) if not tied.all() else 1.0
    return np.where(tied, np.where(margins > 0, gap, -gap), margins)
