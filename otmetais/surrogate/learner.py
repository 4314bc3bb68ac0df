"""The design, and the surrogate that is kept fitted to it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..bridge.arrays import Array
from ..events.problem import Problem
from ..kriging.fit import MAXIMUM_DESIGN_SIZE, KrigingSettings
from ..running.late_runs import Group
from ..running.limit_state import LimitState
from ..support.errors import LOOSER_TARGET, Halt, Status
from .aid import Aid
from .condition_fit import ConditionFit
from .ensemble import Ensemble
from .error_models import CalibratedErrors, ErrorModel
from .first_design import distinct_rows
from .ignored import IgnoredRuns
from .roughness import RoughnessWatch, Suspicion
from .surrogate import Surrogate

# The scales are tuned, and the trend chosen afresh, when the design has grown by these factors; by the
# second of each pair after errors of so many deviations. Smaller factors cost time and save a few calls.
_TUNING_GROWTH, _REFIT_GROWTH, _LARGE_ERROR = (1.1, 1.03), (1.2, 1.08), 3
_SURPRISE = 2.5  # deviations by which any run is worth what the aids can tell of it
_LEAST_SPARE_CALLS = 10  # with fewer left, none is spent on telling whether the model is rough
_DEFAULT_ERRORS = CalibratedErrors()


class Learner:
    """Runs the model at the points it is given, and checks each prediction before learning from it.

    ``errors`` are those checks, in standard deviations. The recent ones set the surrogate's
    inflation, along with the leave-one-out errors near the limit state.
    """

    def __init__(
        self,
        limit_state: LimitState,
        settings: KrigingSettings,
        aids: Sequence[Aid] = (),
        error_model: ErrorModel = _DEFAULT_ERRORS,
    ) -> None:
        self.limit_state, self.ensemble, self.aids = limit_state, Ensemble(limit_state, settings, aids), aids
        self.points = np.empty((0, limit_state.space.dimension))
        self.outputs = np.empty((0, limit_state.runner.width))
        self.margins = np.empty((0, len(limit_state.problem.conditions)))
        self.ignored = IgnoredRuns(limit_state.space.dimension)
        self.errors = np.empty(0)
        self.last_error = 0.0  # of the latest batch, in the deviations that the surrogate stated
        self._surrogate: Surrogate | None = None
        self._roughness = RoughnessWatch()
        self._in_full: set[bytes] = set()
        self._twins: tuple[Suspicion, Group] | None = None
        self._is_rough = False
        self._fit_method = settings.method
        self._error_model = error_model
        self._fitted_at = self._tuned_at = 0

    @property
    def surrogate(self) -> Surrogate:
        assert self._surrogate is not None
        return self._surrogate

    @property
    def fits(self) -> dict[int, ConditionFit]:
        return self.ensemble.fits

    @property
    def is_fitted(self) -> bool:
        return self._surrogate is not None

    @property
    def uses_aid(self) -> bool:
        return any(aid.is_used_by(one) for aid in self.aids for one in self.surrogate.members)

    @property
    def crashed(self) -> Array:
        """Whether each run of the design gave no value."""
        return np.asarray(np.isnan(self.margins).any(axis=1))

    @property
    def has_failure(self) -> bool:
        return bool(self.limit_state.problem.failed(self.margins).any())

    @property
    def is_level(self) -> bool:
        """Whether all the runs have given the same outputs."""
        return bool((self.margins == self.margins[0]).all())

    @property
    def lowest_margin(self) -> float:
        """Of the whole event, over the runs that gave a value."""
        margins = self.limit_state.combine(self.margins)
        return float(margins[np.isfinite(margins)].min(initial=np.finfo(float).max))

    def hidden(self, margins: Array) -> Array:
        """The margins that the krigings see: for a rounded output, to the edge of the threshold's cell."""
        return margins + self.limit_state.texture.shifts(self.limit_state.problem.conditions)

    def learn(self, points: Array) -> None:
        """Run the model at the points, wait for them, and refit."""
        self._require_room(len(points))
        if len(points):
            self.absorb(points, self.limit_state.outputs(points))

    def start(self, points: Array, in_full: bool = False) -> Group:
        """Runs that ``collect`` will learn from; ``in_full``, with all that the aids can tell of them."""
        self._require_room(len(points))
        group = self.limit_state.start(points)
        if in_full and self.aids:
            self._in_full.update(one.tobytes() for one in self.limit_state.space.snap(group.points))
            for aid in self.aids:
                aid.prepare(self.limit_state.space.snap(group.points))
        return group

    def collect(self, least: int | None = 1) -> None:
        """Learn from the runs that are back, once there are so many and a worker is free; None waits not."""
        late = self.limit_state.late
        if least is not None:
            late.wait(least)
        points, outputs = late.take()
        if len(points):
            self.absorb(points, outputs)

    def enrich(self, points: Array) -> None:
        """With points that serve no other end."""
        self.start(self.limit_state.planned("enrichment", points, self.points), in_full=True)
        self.collect()

    def absorb(self, points: Array, outputs: Array, *, is_refuted: bool = False) -> None:
        """Learn from runs that are already made. If they have refuted the kriging, it is chosen afresh."""
        points, margins = self.limit_state.space.snap(points), self.limit_state.problem.margins(outputs)
        if (is_ignored := self.limit_state.problem.falls_under("ignore", margins)).any():
            self.ignored.points = np.vstack([self.ignored.points, points[is_ignored]])
            points, margins, outputs = points[~is_ignored], margins[~is_ignored], outputs[~is_ignored]
        errors = self.check(points, margins) if self.is_fitted and len(points) else np.empty(0)
        is_worth = np.array([point.tobytes() in self._in_full for point in points], bool)
        if len(errors):
            is_worth |= errors > _SURPRISE * self.surrogate.inflation
        for aid in self.aids:
            aid.observe(points, outputs, is_worth)
        errors, count = errors[~np.isnan(errors)], len(points)
        self.errors = np.append(self.errors, errors)
        if len(errors):
            self.last_error = float(np.sqrt(np.mean(errors**2))) / self.surrogate.inflation
        else:  # an ignored run confirms nothing, and is worth one more try
            self.last_error = np.inf if not len(points) and self.last_error < np.inf else 0.0
        points, margins = np.vstack([self.points, points]), np.vstack([self.margins, margins])
        rows = distinct_rows(points)[:MAXIMUM_DESIGN_SIZE]
        self.points = points[rows]
        self.margins = margins[rows]
        self.outputs = np.vstack([self.outputs, outputs])[rows]
        self._fitted_at *= not is_refuted
        self._refit(has_erred=len(errors) > 0 and bool(np.sqrt(np.mean(errors**2)) > _LARGE_ERROR))
        for aid in self.aids:
            aid.judge(self.surrogate.members, count)

    def refit(self) -> None:
        """On the same runs, when an aid has learnt more."""
        self._refit(has_erred=False)

    def restate(self, problem: Problem) -> None:
        """Go on with the same runs under other thresholds."""
        self.limit_state.problem, self.margins = problem, problem.margins(self.outputs)
        self._tuned_at = 0
        self._refit(has_erred=False)

    def check(self, points: Array, margins: Array, surrogate: Surrogate | None = None) -> Array:
        """How far off the surrogate was at each run, in its uninflated deviations; NaN if it is no test."""
        surrogate, crashed = surrogate or self.surrogate, np.asarray(np.isnan(margins).any(axis=1))
        deciding = surrogate.posterior(points).member
        hidden = self.hidden(margins)
        errors = np.ones(len(points))
        points = surrogate.embed(points)
        for index in np.unique(deciding):
            kriging, rows = surrogate.kriging(index), deciding == index
            if index == margins.shape[1]:
                seen = self.ensemble.border_signs(margins)
            elif self.ensemble.has_learnt_crashes:
                end = kriging.margins.min() if self.limit_state.problem.crash_fails else kriging.margins.max()
                seen = np.where(crashed, end, hidden[:, index])
            else:
                seen, rows = hidden[:, index], rows & ~self.ensemble.is_apart(margins)
            if rows.any():
                errors[rows] = kriging.errors(seen[rows], *kriging.predict(points[rows]))
        return errors

    def rivals(self) -> list[tuple[float, Surrogate]]:
        """Surrogates with a runner-up in the place of one kriging, each with its chance of being better."""
        members = self.surrogate.members
        return [
            (chance, replace(self.surrogate, members=(*members[:place], rival, *members[place + 1 :])))
            for place, one in enumerate(self.fits.values())
            for chance, rival in one.rivals()
        ]

    def test_roughness(self, is_last_look: bool = False) -> bool:
        """Run twins if noise is suspected, and say True once they are back."""
        limit_state, budget = self.limit_state, self.limit_state.budget
        size = 1 if budget.is_asynchronous else budget.block_size
        if self._twins is None:
            if (
                self._is_rough
                or not self._fit_method.adapts_to_output()
                or budget.remaining < _LEAST_SPARE_CALLS + 3 * budget.block_size
            ):
                return False
            unknown = {
                index: one for index, one in self.fits.items() if index not in limit_state.texture.given
            }
            if (suspicion := self._roughness.suspect(unknown, is_last_look)) is None:
                return False
            self._twins = suspicion, limit_state.start(suspicion.twins(0, size), for_design=False)
        suspicion, group = self._twins
        if not group.is_back.all():
            return False
        points, outputs, self._twins = group.points, group.outputs, None
        snap, margins = limit_state.space.snap, limit_state.problem.margins

        def with_runs_at(more: Array) -> tuple[Array, Array]:
            return np.vstack([points, more]), np.vstack([outputs, limit_state.outputs(more)])

        while (verdict := suspicion.verdict(snap(points), self.hidden(margins(outputs)))) is None:
            points, outputs = with_runs_at(suspicion.twins(len(points), size))
        if verdict:
            points, outputs = with_runs_at(suspicion.mirrors(points))
        if verdict and suspicion.outlasts_slope(snap(points), self.hidden(margins(outputs))):
            self._is_rough = True
            first = [int(np.isnan(outputs).any(axis=1).argmin())]  # a run with no value would test nothing
            limit_state.check_repeatability(points[first], outputs[first])
        self.absorb(points, outputs)
        return True

    @property
    def has_twin_out(self) -> bool:
        return self._twins is not None

    def _require_room(self, size: int) -> None:
        if len(self.points) + size > MAXIMUM_DESIGN_SIZE:
            raise Halt(
                Status.FAILURE,
                f"the design reached the {MAXIMUM_DESIGN_SIZE} points that kriging can take: {LOOSER_TARGET}",
            )

    def _refit(self, has_erred: bool) -> None:
        size, before = len(self.points), [one.reading for one in self.fits.values()]
        afresh = size >= _REFIT_GROWTH[has_erred] * self._fitted_at
        tune = self._fit_method.is_tuning_due(size, _TUNING_GROWTH[has_erred] * self._tuned_at)
        surrogate = self.ensemble.update(self.points, self.outputs, self._is_rough, afresh, tune)
        self.ignored.update(self.points, afresh, tune)
        if before and {*before} != {one.reading for one in self.fits.values()}:
            self.errors = np.empty(0)  # they were another model's
        inflation, caution = self._error_model.calibrate(surrogate, self.errors, *self.points.shape)
        self._fitted_at = size if afresh else self._fitted_at
        self._tuned_at = size if afresh or tune else self._tuned_at
        space = self.limit_state.space
        self._surrogate = replace(
            surrogate,
            inflation=inflation,
            caution=caution,
            embedding=space if space.is_discrete.any() else None,
            weight=self.limit_state.problem.weight,
            error_model=self._error_model,
        )
