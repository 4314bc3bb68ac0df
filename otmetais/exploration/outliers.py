"""Follows runs that came out far below their prediction, since they may lie on another mode of failure."""

from dataclasses import replace

import numpy as np

from ..bridge.arrays import Array
from ..kriging.process import Kriging
from ..running.purposes import BEYOND_OUTLIER, SEARCH_RADIUS
from ..running.tasks import Request, Runs
from ..surrogate.learner import Learner
from ..surrogate.surrogate import Surrogate
from . import failing_inputs
from .exploration_points import FEW_INPUTS
from .local_search import CachedLimitState

# An outlier lies so many standard deviations under its prediction, and by this part of the prediction.
# Lower values follow more outliers in vain, at the cost of a gradient each.
_EXPLORATION_DEVIATIONS = 3
_LEAVE_ONE_OUT_DEVIATIONS = 2.5
_LEAST_DROP = 0.15
_OUTSTANDING_DROP = 100  # times the median drop of the other runs, from which a smaller drop counts too
_ROUNDING_DROP = 1e-3  # a drop that the digits of a printed output may explain

_MOST_IN_VAIN = 2  # outliers that are followed without finding a failure; and the same for far failures
_OVERSHOOT = 0.3  # beyond an outlier's tangent plane, so that a slightly curved mode fails there too
_CALLS_AFTER_GRADIENT = 5  # that must be left to make use of a gradient


class Outliers:
    """The runs that contradict the surrogate, and the two ways of following them towards the origin.

    Each search takes ``spare_calls``, the most that it may spend, and the ``largest_radius`` of a region that
    is worth finding.
    """

    def __init__(self, learner: Learner) -> None:
        self._learner = learner
        self._g = CachedLimitState(learner.limit_state)
        self._outliers: list[Array] = []
        self._far_failures: list[Array] = []  # exploration points that failed, and were predicted to be safe
        self._followed: set[bytes] = set()
        self._followed_in_vain = 0
        self._drawn_in_vain = 0

    def examine(self, surrogate: Surrogate, runs: Runs) -> None:
        """Compare exploration runs with the surrogate that they were chosen on, and keep the outliers.

        With many inputs, runs far outside the design would spoil a stationary kriging. So they join the
        design only with few inputs, or if they gave no value where the surrogate held it safe.
        """
        learner = self._learner
        problem = learner.limit_state.problem
        self._g.remember(runs.points, runs.outputs)
        g_values = problem.g_values(runs.outputs)
        values = learner.shift_to_cell_edges(g_values).T[list(learner.fits)]
        for kriging, column in zip(surrogate.members, values):
            mean, standard_deviation = kriging.predict(runs.points)
            slack = _EXPLORATION_DEVIATIONS * surrogate.inflation * standard_deviation
            self._outliers += _far_below_prediction(kriging, runs.points, column, mean, slack)

        is_unexpected_failure = (surrogate.posterior(runs.chosen).mean > 0) & problem.failed(g_values)
        self._outliers += list(runs.points[is_unexpected_failure])
        if surrogate.dimension <= FEW_INPUTS:
            self._add_to_design(runs.points)
            return
        if not surrogate.is_slice:
            self._far_failures += list(runs.points[is_unexpected_failure])
        self._add_to_design(runs.points[is_unexpected_failure & np.isnan(g_values).any(axis=1)])

    def draw_in_far_failure(self, surrogate: Surrogate, spare_calls: int, largest_radius: float) -> None:
        """Find the few inputs that cause a far failure, and add a nearer failing point to the design.

        This uses signs alone. No gradient leads to a jump or to failed runs, and a kriging would take the far
        point for a small island.
        """
        if (
            not self._far_failures
            or self._drawn_in_vain >= _MOST_IN_VAIN
            or spare_calls < failing_inputs.MOST_CALLS
        ):
            return

        def fails_unexpectedly(point: Array) -> bool:
            is_predicted_safe = surrogate.posterior(point[None]).mean[0] > 0
            return is_predicted_safe and self._g.value(surrogate.embed(point[None])[0]) <= 0

        radius = self._learner.limit_state.scheduler.commit(SEARCH_RADIUS, np.array([largest_radius]))[0]
        failures = self._far_failures
        self._far_failures = []
        point = failing_inputs.nearer_failure(fails_unexpectedly, failures[0], radius + _OVERSHOOT)
        if point is None:
            self._drawn_in_vain += 1
            return
        self._followed.update(failure.tobytes() for failure in surrogate.embed(np.array(failures)))
        self._add_to_design(surrogate.embed(point[None]))

    def follow_gradients(
        self, surrogate: Surrogate, spare_calls: int, largest_radius: float, usual_radius: float
    ) -> bool:
        """Follow outliers by their gradients, until one of them changes the surrogate. Return whether it did.

        The gradient of a hidden output gives a direction but no distance. The ``usual_radius`` is then taken.
        """
        budget = self._learner.limit_state.budget
        gradient_cost = self._learner.limit_state.gradient_cost
        if not budget.counts_gradients:
            gradient_cost = max(surrogate.dimension, gradient_cost)
        cost = _CALLS_AFTER_GRADIENT + gradient_cost
        # With few inputs the design fills the space by itself, unless gradients have kept it small.
        is_space_filled = surrogate.dimension <= FEW_INPUTS and not budget.counts_gradients
        if (is_space_filled and not surrogate.models_hidden_output()) or spare_calls < cost:
            return False
        untouched_calls = budget.affordable - spare_calls
        for point in self._outliers_of(surrogate):
            if self._followed_in_vain >= _MOST_IN_VAIN or budget.affordable - untouched_calls < cost:
                break
            if point.tobytes() in self._followed:
                continue
            self._followed.add(point.tobytes())
            if not self._follow(surrogate, point, largest_radius, usual_radius):
                self._followed_in_vain += 1
            if self._learner.surrogate is not surrogate:
                return True
        return False

    def _outliers_of(self, surrogate: Surrogate) -> list[Array]:
        """Return the unexplained exploration runs, failures first, and then the outliers of the design."""
        outliers = [point for point in self._outliers if self._is_unexplained(point)]
        outliers.sort(key=lambda point: self._g.value(point) > 0)
        self._g.remember(self._learner.points, self._learner.outputs)
        for kriging in surrogate.members[: len(self._learner.fits)]:
            mean, standard_deviation = kriging.leave_one_out()
            slack = _LEAVE_ONE_OUT_DEVIATIONS * standard_deviation
            outliers += _far_below_prediction(kriging, kriging.design, kriging.g_values, mean, slack)
        return outliers

    def _is_unexplained(self, point: Array) -> bool:
        """Return False if the run failed, and lies in a region that the surrogate has found since."""
        surrogate = replace(self._learner.surrogate, embedding=None)
        return self._g.value(point) > 0 or surrogate.posterior(point[None]).mean[0] > 0

    def _follow(self, surrogate: Surrogate, point: Array, largest_radius: float, usual_radius: float) -> bool:
        """Run the point at which an outlier's tangent plane fails. Return whether the model fails there."""
        limit_state = self._learner.limit_state
        is_hidden = surrogate.models_hidden_output()
        plane = self._g.linearise(point)
        has_own_plane = plane is not None and not plane.distance <= 0
        plane = plane or self._g.linearise_before(point)
        if plane is not None and surrogate.is_slice:
            plane = plane.in_embedded_space(surrogate.embed, surrogate.dimension)
        if plane is not None and is_hidden:
            plane = replace(plane, distance=usual_radius)

        has_found_failure = False
        if plane is not None and 0 < plane.distance <= largest_radius:
            beyond = (plane.distance + _OVERSHOOT) * plane.axis
            if surrogate.posterior(beyond[None]).signed_u[0] > 1:
                runs = limit_state.scheduler.run(Request(BEYOND_OUTLIER, surrogate.embed(beyond[None])))
                has_found_failure = limit_state.problem.failed(limit_state.problem.g_values(runs.outputs))[0]

        is_in_design = (self._learner.points == point).all(axis=1).any()
        # It may lie behind a jump. Unless the surrogate is a slice, ``Contradictions`` follows such a run.
        is_worth_adding = surrogate.is_slice and (is_hidden or not has_own_plane)
        if not is_in_design and is_worth_adding and self._g.value(point) <= 0:
            self._add_to_design(point[None])
        return bool(has_found_failure)

    def _add_to_design(self, points: Array) -> None:
        """Add points that have been run already."""
        if len(points):
            self._learner.absorb(points, np.array([self._g.outputs(point) for point in points]))


def _far_below_prediction(
    kriging: Kriging, points: Array, values: Array, mean: Array, slack: Array
) -> list[Array]:
    """Return the points, predicted to be safe, whose g is more than ``slack`` under the mean; worst first."""
    if kriging.models_hidden_output():
        highest = np.where(np.isnan(values), np.inf, kriging.cells(values)[1])
        drops = mean - slack - highest
        rows = np.flatnonzero((drops > 0) & (mean > 0))
    else:
        predicted = kriging.warp.inverse(mean)
        lowest = kriging.warp.inverse(mean - slack)
        highest = values if kriging.rounding is None else kriging.rounding.cells(values)[1]
        drops = (predicted - values) / np.maximum(predicted, 0.5 * kriging.g_values.std() + 1e-300)
        least_drop = np.fmin(_LEAST_DROP, _OUTSTANDING_DROP * np.median(np.abs(drops)) + _ROUNDING_DROP)
        rows = np.flatnonzero((highest < lowest) & (drops > least_drop) & (predicted > 0))
    return list(points[rows[np.argsort(-drops[rows])]])
