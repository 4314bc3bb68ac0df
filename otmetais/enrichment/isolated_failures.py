"""The stopping rule that follows a failing run which no likely failure region accounts for (theory/modes)."""

import numpy as np

from ..bridge.arrays import Array, Generator
from ..estimation.assessment import Assessment
from ..evidence.conditional_assessment import ConditionalAssessment
from ..exploration.inward_search import Explorer, follow_inwards
from ..exploration.sought_regions import distance_of_half_space
from ..kriging.kernels import squared_distances
from ..sampling.population import resample
from ..sampling.splitting import split
from ..support.errors import Halt, Status
from ..surrogate.learner import Learner
from ..surrogate.surrogate import Surrogate
from .step import ESTIMATE_AGAIN, Answer, Step

_LIKELY_FAILURES = 300  # points that stand for the failure domain
_LINES = 12  # from a run to the nearest of those points
_LINE_FRACTIONS = np.linspace(0, 1, 9)[1:, None]  # where such a line is predicted
_LARGEST_U = 0.5  # along a line that counts as failing
# A point counts as likely if it lies at most this far beyond the reliability index. The enrichment samples a
# region that comes so near without any help.
_LIKELY_MARGIN = 0.5
_NEGLIGIBLE_SHARE = 1e-3  # of the probability; a region that seems to hold less is not followed further
_NOISE_DEVIATIONS = 2  # by which a run of a noisy model must fail
# After so many paths whose runs all came out as predicted, only surprising runs are followed. Fewer
# paths save calls, and trust the kriging sooner.
_PREDICTED_PATHS = 2
_LARGEST_ERROR = 2.0  # in standard deviations, of a run that counts as predicted
_SAME_POINT = 1e-6  # a squared distance


class IsolatedFailures:
    """Before stopping, follows each isolated failing run towards the origin, on the true model.

    A run is isolated if the surrogate predicts safe points on every line from it to the likely failures. The
    surrogate then takes the run's region to be small or far out, on little evidence. The runs that follow
    the region join the design.

    With many inputs, a single curved mode has many isolated runs too. Its paths come out as predicted.
    """

    def __init__(self, learner: Learner, rng: Generator) -> None:
        self._learner = learner
        self._rng = rng
        self._followed: list[Array] = []  # the points of the paths so far
        self._starts: list[Array] = []  # no run is followed twice
        self._predicted_paths = 0
        self._accepted: Surrogate | None = None  # the last surrogate that had no isolated run

    @property
    def is_complete(self) -> bool:
        """Whether the last review left no run isolated."""
        return self._accepted is not None

    def review(self, step: Step, may_stop: bool) -> Answer:
        if not may_stop or step.is_waiting:
            return None
        assessment = step.assessment
        surrogate = assessment.surrogate
        explained = self._explained_points(assessment)
        start = self._nearest_isolated_run(assessment, explained)
        self._accepted = surrogate if start is None else None
        if start is None:
            return None

        def may_end(point: Array) -> bool:
            return point is not start and not _is_isolated(assessment, explained, point[None])[0]

        limit_state = self._learner.limit_state
        explorer = Explorer(limit_state, surrogate.embed if surrogate.is_slice else None)
        explorer.remember(self._learner.points, self._learner.outputs)
        furthest = distance_of_half_space(_NEGLIGIBLE_SHARE * assessment.least_prior_probability)
        path = follow_inwards(
            explorer, start, may_end, lambda: limit_state.budget.remaining - step.reserve, furthest
        )
        # A path that has joined a likely region explains nothing itself, since the surrogate may be wrong.
        has_joined = len(path.points) > 1 and may_end(path.points[-1])
        if path.is_complete and not has_joined:
            self._followed += list(surrogate.recover(surrogate.embed(path.points)))
        if path.is_complete:
            self._starts.append(start)
        if explorer.new_runs:
            points, outputs = map(np.array, zip(*explorer.new_runs))
            errors = self._learner.check(points, limit_state.problem.g_values(outputs))
            if path.is_complete and (errors < _LARGEST_ERROR).all():
                self._predicted_paths += 1
            self._learner.absorb(points, outputs, is_refuted=len(path.points) > 1)
        return ESTIMATE_AGAIN if path.is_complete or explorer.new_runs else None

    def objection(self, assessment: Assessment) -> Halt | None:
        """Return the reason why the study has not converged, if the budget has left a run isolated."""
        if assessment.surrogate is self._accepted:
            return None
        run = self._nearest_isolated_run(assessment, self._explained_points(assessment))
        if run is None:
            return None
        point = self._learner.limit_state.describe(assessment.surrogate.embed(run[None])[0])
        return Halt(
            Status.MAXIMUMCALLS,
            f"the run at {point} fails, and its region is not explored: raise setMaximumCallsNumber()",
        )

    def _explained_points(self, assessment: Assessment) -> Array:
        """Return likely failing points, and the points of the paths.

        Evidence may rule out the region of a run. So the points that were likely before it count too.
        """
        masses = assessment.population.weights * assessment.probabilities
        likely = assessment.posterior.points[:0]
        if masses.sum() > 0:
            likely = assessment.posterior.points[np.unique(resample(masses, _LIKELY_FAILURES, self._rng))]
        if isinstance(assessment, ConditionalAssessment):
            *_, stage = split(assessment.surrogate, _LIKELY_FAILURES, self._rng)
            if stage.level == 0 and stage.masses.sum() > 0:
                rows = np.unique(resample(stage.masses, _LIKELY_FAILURES, self._rng))
                likely = np.vstack([likely, stage.population.points[rows]])
        return np.vstack([likely, *self._followed])

    def _nearest_isolated_run(self, assessment: Assessment, explained: Array) -> Array | None:
        runs = assessment.surrogate.design
        if not len(runs) or not len(explained):
            return None
        posterior = assessment.surrogate.posterior(runs)
        is_followed = squared_distances(runs, np.vstack([explained, *self._starts])).min(axis=1) < _SAME_POINT
        is_candidate = (posterior.mean <= -_NOISE_DEVIATIONS * posterior.noise) & ~is_followed
        runs = runs[is_candidate]
        if self._predicted_paths >= _PREDICTED_PATHS and not assessment.surrogate.has_failure_modes:
            runs = runs[_is_surprising(assessment.surrogate, runs, posterior.member[is_candidate])]
        if len(runs):
            runs = runs[_is_isolated(assessment, explained, runs)]
        return min(runs, key=np.linalg.norm, default=None)


def _is_surprising(surrogate: Surrogate, runs: Array, conditions: Array) -> Array:
    """Return whether each run lies far under what the other runs predict, for its deciding condition.

    A run that is not in the design of that condition's kriging counts as surprising.
    """
    is_surprising = np.zeros(len(runs), bool)
    for condition in np.unique(conditions):
        kriging = surrogate.kriging(condition)
        is_own = conditions == condition
        distances = squared_distances(surrogate.embed(runs[is_own]), kriging.design)
        errors = kriging.left_out_errors()[distances.argmin(axis=1)]
        is_surprising[is_own] = (distances.min(axis=1) > _SAME_POINT) | (errors < -_LARGEST_ERROR)
    return is_surprising


def _is_isolated(assessment: Assessment, explained: Array, points: Array) -> Array:
    """Return whether each point is unlikely, and no one mode fails on a line to an ``explained`` point."""
    nearest = explained[np.argsort(squared_distances(points, explained), axis=1)[:, :_LINES]]
    starts = points[:, None, None, :]
    lines = starts + _LINE_FRACTIONS * (nearest[:, :, None, :] - starts)  # (point, line, fraction, input)
    likely_radius = distance_of_half_space(assessment.least_prior_probability) + _LIKELY_MARGIN
    is_isolated = np.linalg.norm(points, axis=1) > likely_radius
    for mode in assessment.surrogate.branches():
        if is_isolated.any():
            own_lines = lines[is_isolated]
            signed_u = mode.posterior(own_lines.reshape(-1, points.shape[1])).signed_u
            fails = signed_u.reshape(own_lines.shape[:3]) < _LARGEST_U
            is_isolated[is_isolated] = ~np.asarray(fails.all(axis=2)).any(axis=1)
    return is_isolated
