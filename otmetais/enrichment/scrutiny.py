"""The last step before a kriging is believed: looking for a failure region that it has missed."""

import numpy as np

from .._arrays import Array, Generator
from ..kriging.posterior import Kriging
from .assessment import Assessment
from .learner import Learner
from .local_search import Landscape
from .probes import blind_spots, index_of, scouts, weak_spots

_NEGLIGIBLE, _SIZEABLE = 0.03, 0.2  # shares of the probability
_MOST_SCOUTS = 16
_MOST_DUDS = 2


class Scrutiny:
    """Three searches, each of which stops when it has nothing more to show."""

    def __init__(self, learner: Learner, rng: Generator) -> None:
        self._learner, self._rng = learner, rng
        self._landscape = Landscape(learner.limit_state)
        self._scouted = np.empty((0, learner.limit_state.space.dimension))
        self._outliers: list[Array] = []
        self._followed: set[bytes] = set()
        self._dull_probes = self._duds = 0

    def has_added_runs(self, assessment: Assessment, size: int, spare: int) -> bool:
        """Spend up to ``spare`` calls. False once the kriging stands unchanged."""
        budget = self._learner.limit_state.budget
        before, kept = self._learner.surrogate, budget.affordable - spare
        for search in (self._scout, self._follow_outliers, self._probe):
            left = budget.affordable - kept
            if left > 0 and self._learner.surrogate is before:
                search(assessment, min(size, left), left)
        return self._learner.surrogate is not before

    def _scout(self, assessment: Assessment, size: int, spare: int) -> None:
        """Scouts far outside the design would spoil a stationary kriging, so they are only checked."""
        learner, index = self._learner, index_of(_SIZEABLE * assessment.probability)
        most = min(_MOST_SCOUTS - len(self._scouted), spare)
        points = scouts(np.vstack([learner.points, self._scouted]), index, most, self._rng, missed=0.04)
        if not len(points):
            return
        self._scouted = np.vstack([self._scouted, points])
        if points.shape[1] <= 3:
            return learner.learn(points)
        margins, surrogate = self._landscape.margins(points), assessment.surrogate
        prediction = surrogate.predict(points)
        for i, column in enumerate(margins.T):
            mean, deviation = prediction.means[:, i], prediction.deviations[:, i]
            self._outliers += _far_below(surrogate.members[i], points, column, mean, 3 * deviation)

    def _follow_outliers(self, assessment: Assessment, size: int, spare: int) -> None:
        """A run far under its prediction may lie on another mode. Its gradient says where that fails."""
        learner, dimension = self._learner, assessment.surrogate.dimension
        if dimension <= 3 or spare < dimension + 5:
            return
        outliers = list(self._outliers)
        self._landscape.remember(learner.points, learner.outputs)
        for member in assessment.surrogate.members[: learner.margins.shape[1]]:
            mean, deviation = member.leave_one_out()
            outliers += _far_below(member, member.design, member.margins, mean, 2.5 * deviation)
        for point in outliers:
            if point.tobytes() in self._followed or self._duds >= _MOST_DUDS or spare < dimension + 5:
                continue
            self._followed.add(point.tobytes())
            plane, spare = self._landscape.linearise(point), spare - dimension - 1
            self._duds += 1
            if plane is None or not 0 < plane.distance < index_of(_NEGLIGIBLE * assessment.probability):
                continue
            beyond = (plane.distance + 0.3) * plane.axis
            if assessment.surrogate.believe(beyond[None]).safety[0] > 1:
                learner.learn(beyond[None])
                self._duds -= int(learner.limit_state.problem.failed(learner.margins[-1:])[0])
                self._dull_probes = 0
                return

    def _probe(self, assessment: Assessment, size: int, spare: int) -> None:
        """Run the model where a region that matters could be, until enough runs in a row are as predicted."""
        learner, surrogate = self._learner, assessment.surrogate
        radius = index_of(_NEGLIGIBLE * assessment.probability)
        if self._dull_probes >= (8 if surrogate.dimension <= 3 else 2 + surrogate.size // 12):
            return
        if surrogate.dimension <= 3:
            points = blind_spots(surrogate, radius, size, self._rng)
        else:
            points = weak_spots(assessment, radius, size, self._rng)
        if len(points):
            before = surrogate.believe(points)
            learner.learn(points)
            drop = (before.mean - learner.surrogate.believe(points).mean) / before.deviation
            self._dull_probes = 0 if drop.max() > 2 else self._dull_probes + len(points)


def _far_below(kriging: Kriging, points: Array, margins: Array, mean: Array, slack: Array) -> list[Array]:
    """Points held to be safe whose margin is more than ``slack`` under the mean, and by much. Worst first."""
    predicted, lowest = kriging.warp.inverse(mean), kriging.warp.inverse(mean - slack)
    drop = (predicted - margins) / np.maximum(predicted, 0.5 * kriging.margins.std() + 1e-300)
    rows = np.flatnonzero((margins < lowest) & (drop > 0.15) & (predicted > 0))
    return list(points[rows[np.argsort(-drop[rows])]])
