"""The last step before a kriging is trusted: looking for a failure region that it has missed."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..bridge.arrays import Array, Generator
from ..estimation.assessment import Assessment
from ..events.logic import branches
from ..kriging.process import Kriging
from ..running.late_runs import Group
from ..surrogate.learner import Learner
from ..surrogate.principal import principal_directions
from ..surrogate.surrogate import Surrogate
from . import culprits
from .depths import unvisited_depth
from .local_search import CachedLimitState
from .probes import FEW_INPUTS, blind_spots, disputed, has_safe_flat, index_of, scouts, weak_spots

# Shares of the probability: a region under the first is not looked for, and scouts aim at one of the second.
# Smaller shares lie further out, and take more calls to rule out.
_NEGLIGIBLE, _SIZEABLE = 0.03, 0.2
_MOST_SCOUTS, _UNSCOUTED = 16, 0.04  # calls, against the share of directions that no run has gone along
_UNSCOUTED_ALONE = 0.01  # where the other runs show next to nothing
# An outlier is this many deviations under its prediction, as a scout and as a left-out run, and by this
# part of the prediction. Lower values follow more false leads, at a gradient each.
_SCOUT_DEVIATIONS, _LEFT_OUT_DEVIATIONS, _LEAST_DROP = 3, 2.5, 0.15
_STANDS_OUT = 100  # times the median error of the others, from which a smaller drop counts too
_ROUNDING = 1e-3  # a drop that the digits of a printed output may explain
_MOST_FRUITLESS = 2  # outliers that are followed in vain
_MOST_UNPINNED = 2  # far failures whose inputs are searched in vain
_MOST_DEPTHS = 3  # runs deep in the failure domain
_OVERSHOOT = 0.3  # past an outlier's plane, so that a slightly curved mode fails too
_CALLS_BEYOND_GRADIENT = 5  # that must be left to make use of one
# A kind of probe ends after so many in a row within this many deviations of their prediction: blind spots
# with few inputs and with many, and weak spots, which get a twelfth of the design more.
_BLIND_WITH_FEW, _BLIND_WITH_MANY, _WEAK_PROBES, _WEAK_DIVISOR, _PROBE_DEVIATIONS = 8, 4, 2, 12, 2
# With many inputs, blind spots lie in the directions that hold this share of the kriging's normals at the
# latest runs. A lower share looks in more directions, at more calls.
_LEAST_SHARE, _NORMALS = 0.02, 200


class MissedRegionSearch:
    """Scouts, outliers and probes (theory/kriging). Each stops when it has nothing more to show.

    Regions are sized against the estimate, or against a ``probability`` if one is given.
    """

    def __init__(self, learner: Learner, rng: Generator, probability: float | None = None) -> None:
        self._learner, self._rng, self._probability = learner, rng, probability
        self._g = CachedLimitState(learner.limit_state)
        self._scouted: list[Array] = []
        self._outliers: list[Array] = []
        self._surprises: list[Array] = []  # scouts that failed, and were held to be safe
        self._followed: set[bytes] = set()
        self._expected = Counter[str]()  # probes in a row that were as predicted
        self._out: dict[str, tuple[Group, Callable[[Group], None]]] = {}  # runs, and what judges them
        self._fruitless = self._depths = self._unpinned = 0

    def has_added_runs(self, assessment: Assessment, size: int, spare: int) -> bool:
        """Spend up to ``spare`` calls. False once the kriging stands unchanged."""
        budget = self._learner.limit_state.budget
        before, kept = self._learner.surrogate, budget.affordable - spare
        searches = {
            "leads": self._probe_leads,
            "scouts": self._scout,
            "surprises": self._pin_surprises,
            "outliers": self._follow_outliers,
            "depth": self._probe_depth,
            "blind spots": self._probe_blind_spots,
            "weak spots": self._probe_weak_spots,
        }
        self._judge()
        for kind, search in searches.items():
            left = budget.affordable - kept
            if left > 0 and self._learner.surrogate is before and kind not in self._out:
                search(assessment, min(size, left), left)
                self._judge()
        return self._learner.surrogate is not before

    @property
    def has_runs_out(self) -> bool:
        return bool(self._out)

    def _judge(self) -> None:
        for kind, (group, judge) in list(self._out.items()):
            if group.is_back.all():
                self._learner.collect(None)
                del self._out[kind]
                judge(group)

    def _index(self, assessment: Assessment, share: float) -> float:
        return index_of(share * (self._probability or assessment.probability))

    def _scout(self, assessment: Assessment, size: int, spare: int) -> None:
        """Scouts far outside the design would spoil a stationary kriging, so they are only checked."""
        learner, surrogate = self._learner, assessment.surrogate
        most = min(_MOST_SCOUTS - len(self._scouted), spare)
        is_blind = surrogate.models_hidden_output()

        def seem_safe(points: Array) -> Array:
            return surrogate.posterior(points).mean > 0

        visited = np.vstack([surrogate.design, *self._scouted])
        visited = visited[seem_safe(visited)] if surrogate.dimension > FEW_INPUTS else visited
        # With an aid the design is small, and leaves the scouts nearly all of the looking.
        is_aided = learner.uses_aid
        unscouted = _UNSCOUTED_ALONE if is_aided or has_safe_flat(surrogate) else _UNSCOUTED
        points = scouts(
            visited,
            self._index(assessment, _SIZEABLE),
            most,
            self._rng,
            unscouted,
            seem_safe,
            is_blind or is_aided,
        )
        if not len(points):
            return
        points = learner.limit_state.planned("scouts", points)
        self._scouted += list(points)
        group = learner.limit_state.start(surrogate.embed(points), for_design=False)
        self._out["scouts"] = group, partial(self._hear_scouts, surrogate, seem_safe(points))

    def _hear_scouts(self, surrogate: Surrogate, is_safe: Array, group: Group) -> None:
        learner, points, is_safe = self._learner, group.points, is_safe[: len(group.points)]
        self._g.remember(points, group.outputs)
        margins = learner.limit_state.problem.margins(group.outputs)
        is_surprise = is_safe & learner.limit_state.problem.failed(margins)
        is_kept = is_surprise & np.isnan(margins).any(axis=1) | (surrogate.dimension <= FEW_INPUTS)
        for member, column in zip(surrogate.members, learner.hidden(margins).T[list(learner.fits)]):
            mean, deviation = member.predict(points)
            slack = _SCOUT_DEVIATIONS * surrogate.inflation * deviation
            self._outliers += _far_below(member, points, column, mean, slack)
        self._outliers += list(points[is_surprise])
        if surrogate.dimension > FEW_INPUTS and not surrogate.is_slice:
            self._surprises += list(points[is_surprise])
        self._learn_known(points[is_kept])

    def _pin_surprises(self, assessment: Assessment, size: int, spare: int) -> None:
        """No slope leads to a jump or a crash, and a kriging takes a far one for a small island."""
        surrogate, limit_state = assessment.surrogate, self._learner.limit_state
        if not self._surprises or self._unpinned >= _MOST_UNPINNED or spare < culprits.MOST_CALLS:
            return

        def fails(point: Array) -> bool:
            is_safe = surrogate.posterior(point[None]).mean[0] > 0
            return is_safe and self._g.value(surrogate.embed(point[None])[0]) <= 0

        radius = limit_state.planned("radius", np.array([self._index(assessment, _NEGLIGIBLE)]))[0]
        surprises, self._surprises = self._surprises, []
        if (point := culprits.draw_in(fails, surprises[0], radius + _OVERSHOOT)) is None:
            self._unpinned += 1
        else:
            self._followed.update(one.tobytes() for one in surrogate.embed(np.array(surprises)))
            self._learn_known(surrogate.embed(point[None]))

    def _learn_known(self, points: Array) -> None:
        if len(points):
            self._learner.absorb(points, np.array([self._g.outputs(point) for point in points]))

    def _follow_outliers(self, assessment: Assessment, size: int, spare: int) -> None:
        """A run far under its prediction may lie on another mode. Its gradient says where that fails."""
        learner, surrogate = self._learner, assessment.surrogate
        cost = learner.limit_state.gradient_cost
        cost = _CALLS_BEYOND_GRADIENT + (
            cost if learner.limit_state.budget.counts_gradients else max(surrogate.dimension, cost)
        )
        is_blind = surrogate.models_hidden_output()
        is_full = surrogate.dimension <= FEW_INPUTS and not learner.limit_state.budget.counts_gradients
        if (is_full and not is_blind) or spare < cost:
            return
        # A scout that lies in a region which has been found since would only lead there again.
        outliers = [one for one in self._outliers if self._is_unexplained(one)]
        outliers.sort(key=lambda one: self._g.value(one) > 0)  # a failure is the surest lead
        self._g.remember(learner.points, learner.outputs)
        for member in surrogate.members[: len(learner.fits)]:
            mean, deviation = member.leave_one_out()
            outliers += _far_below(
                member, member.design, member.margins, mean, _LEFT_OUT_DEVIATIONS * deviation
            )
        kept = learner.limit_state.budget.affordable - spare
        for point in outliers:
            is_affordable = learner.limit_state.budget.affordable - kept >= cost
            if point.tobytes() not in self._followed and self._fruitless < _MOST_FRUITLESS and is_affordable:
                self._followed.add(point.tobytes())
                self._fruitless += 1
                self._follow(assessment, point, is_blind)
                if learner.surrogate is not surrogate:
                    self._expected["weak spots"] = 0
                    return

    def _is_unexplained(self, scout: Array) -> bool:
        """Unless it failed, and the kriging now agrees."""
        surrogate = replace(self._learner.surrogate, embedding=None)
        return self._g.value(scout) > 0 or surrogate.posterior(scout[None]).mean[0] > 0

    def _follow(self, assessment: Assessment, point: Array, is_blind: bool) -> None:
        """Where the output is not the hidden one, its gradient gives a direction and no distance."""
        learner, surrogate = self._learner, assessment.surrogate
        plane = self._g.linearise(point)
        is_unexplained = plane is None or plane.distance <= 0
        plane = plane or self._g.linearise_before(point)
        if plane is not None and surrogate.is_slice:
            plane = plane.seen_through(surrogate.embed, surrogate.dimension)
        if plane is not None and is_blind:
            plane = replace(plane, distance=self._index(assessment, _SIZEABLE))
        if plane is not None and 0 < plane.distance <= self._index(assessment, _NEGLIGIBLE):
            beyond = (plane.distance + _OVERSHOOT) * plane.axis
            if surrogate.posterior(beyond[None]).safety[0] > 1:
                learner.learn(learner.limit_state.planned("beyond", surrogate.embed(beyond[None])))
                self._fruitless -= int(learner.limit_state.problem.failed(learner.margins[-1:])[0])
        is_new = not (learner.points == point).all(axis=1).any()
        if is_new and (is_unexplained or is_blind) and self._g.value(point) <= 0:
            self._learn_known(point[None])  # it may lie behind a jump

    def _probe_leads(self, assessment: Assessment, size: int, spare: int) -> None:
        """A coarse model may know of a region that the first runs of the true one have hidden."""
        surrogate, least = assessment.surrogate, _NEGLIGIBLE * (self._probability or assessment.probability)
        for other in filter(None, (aid.second_opinion for aid in self._learner.aids)):
            if size := self._size("leads", _WEAK_PROBES, size, spare):
                other = replace(other, embedding=surrogate.embedding)
                self._probe("leads", surrogate.embed(disputed(surrogate, other, least, size, self._rng)))

    def _probe_depth(self, assessment: Assessment, size: int, spare: int) -> None:
        if (
            self._depths < _MOST_DEPTHS
            and (points := unvisited_depth(assessment, _NEGLIGIBLE, self._rng)) is not None
        ):
            self._depths += 1
            points = self._learner.limit_state.planned("depth", assessment.surrogate.embed(points))
            self._out["depth"] = self._learner.start(points), lambda _: None

    def _probe_blind_spots(self, assessment: Assessment, size: int, spare: int) -> None:
        """Fill the gaps between the runs, in the few directions along which the output is known to vary."""
        surrogate, radius = assessment.surrogate, self._index(assessment, _NEGLIGIBLE)
        patience = _BLIND_WITH_FEW if surrogate.dimension <= FEW_INPUTS else _BLIND_WITH_MANY
        # A union of many modes has no few directions.
        is_union = len(branches(self._learner.limit_state.problem.rule)) > FEW_INPUTS
        size = self._size("blind spots", patience, size, spare)
        if not size or (is_union and surrogate.dimension > FEW_INPUTS):
            return
        axes = np.eye(surrogate.dimension)
        if surrogate.dimension > FEW_INPUTS:
            rows, shares = principal_directions(surrogate, surrogate.design[-_NORMALS:])
            axes, size = rows[shares > _LEAST_SHARE][:FEW_INPUTS], min(size, patience)
        if len(axes):
            self._probe("blind spots", surrogate.embed(blind_spots(surrogate, axes, radius, size, self._rng)))

    def _probe_weak_spots(self, assessment: Assessment, size: int, spare: int) -> None:
        surrogate, radius = assessment.surrogate, self._index(assessment, _NEGLIGIBLE)
        size = self._size("weak spots", _WEAK_PROBES + surrogate.size // _WEAK_DIVISOR, size, spare)
        if surrogate.dimension > FEW_INPUTS and size:
            self._probe("weak spots", surrogate.embed(weak_spots(assessment, radius, size, self._rng)))

    def _size(self, kind: str, patience: int, size: int, spare: int) -> int:
        """Where no run waits for another, all the probes that are missing go out at once."""
        missing = max(patience - self._expected[kind], 0)
        return (
            min(missing, spare) if self._learner.limit_state.budget.is_asynchronous else size * (missing > 0)
        )

    def _probe(self, kind: str, points: Array) -> None:
        if not len(points):
            return
        points = self._learner.limit_state.planned(kind, points)
        before = self._learner.surrogate.posterior(points)

        def judge(group: Group) -> None:
            drop = (before.mean - self._learner.surrogate.posterior(points).mean) / before.deviation
            is_surprise = drop.max() > _PROBE_DEVIATIONS
            self._expected[kind] = 0 if is_surprise else self._expected[kind] + len(group.points)

        self._out[kind] = self._learner.start(points), judge


def _far_below(kriging: Kriging, points: Array, margins: Array, mean: Array, slack: Array) -> list[Array]:
    """Points held to be safe whose margin is more than ``slack`` under the mean, and by much. Worst first."""
    if kriging.models_hidden_output():
        drop = mean - slack - np.where(np.isnan(margins), np.inf, kriging.cells(margins)[1])
        rows = np.flatnonzero((drop > 0) & (mean > 0))
        return list(points[rows[np.argsort(-drop[rows])]])
    predicted, lowest = kriging.warp.inverse(mean), kriging.warp.inverse(mean - slack)
    drop = (predicted - margins) / np.maximum(predicted, 0.5 * kriging.margins.std() + 1e-300)
    least = np.fmin(_LEAST_DROP, _STANDS_OUT * np.median(np.abs(drop)) + _ROUNDING)
    highest = margins if kriging.rounding is None else kriging.rounding.cells(margins)[1]
    rows = np.flatnonzero((highest < lowest) & (drop > least) & (predicted > 0))
    return list(points[rows[np.argsort(-drop[rows])]])
