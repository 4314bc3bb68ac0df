"""The search of CE-AMIS for the design points of all the failure regions (theory/ce_amis).

The model is first run at exploration points in random directions. Local searches then start from those at
which g is lower than the known regions explain. A score is the standard normal value that has the same rank
as a radius.
"""

import numpy as np
from scipy import special, stats

from ..bridge.arrays import Array, Generator, unit
from ..running.limit_state import LimitState
from .exploration_points import covering_points
from .inward_search import follow_inwards
from .local_search import CachedLimitState, Plane, find_design_point
from .noise_measurement import measure_noise_and_quantisation
from .sought_regions import distance_of_half_space

MOST_REGIONS = 40  # that a search keeps
MOST_INPUTS_FOR_RAY_AXIS = (
    10  # with up to this many inputs, the direction of one failing point is a usable axis
)

# The first exploration points.
_PLAIN_POINTS = 20  # drawn from the input distribution
_RING_POINTS = 40  # spread over the outer half of the important ring
_FAR_POINTS = 90  # beyond the ring
_HIGHEST_SCORE = 5.5  # the outer edge of the ring
_EXPLORATION_BUDGET = 0.3  # the largest share of the budget that they may take
_COMMON_SHARE = 0.25  # if this share of the plain points fails, Monte Carlo will do and no search is made

# The last exploration points, which have every input far out. More take more calls, and miss fewer of the
# failure modes that show in g only near their own limit state.
_MOST_CORNER_POINTS = 40
_CORNER_REGION_SHARE = 0.2  # they look for a region that has this share of the probability
_UNCOVERED_DIRECTIONS = 0.005  # the share of the directions that they may leave out

# The local searches.
_SAMPLING_BUDGET = 0.4  # the share of the budget that they must leave for the sampling
_PATIENCE = 4  # they end after this many in a row find nothing; more take calls, and miss fewer regions
_LEAST_DISCREPANCY = 1e-2  # a point that the known regions explain better than this starts none
_LEAST_SHARE_OF_RADIAL = 0.02  # a region matters if it has this part of the radial probability
_LEAST_SHARE_OF_KNOWN = 1e-3  # and this part of the probability of the known regions
_NEAR_PART = 0.5  # a failing point that has come this part of the way to a known region belongs to it
_EXPENSIVE_GRADIENT = 200  # calls
_CALLS_PER_ITERATION = 15  # of a local search, besides its gradient


class DesignPointSearch:
    """The search, and what it has found.

    ``planes`` has the linearised limit state of each region. ``is_complete`` is False if the budget or
    ``MOST_REGIONS`` ended the search. ``is_failure_common`` is True if plain Monte Carlo will do.
    ``radial_probability`` is a rough estimate of the failure probability from points in random directions.

    With ``may_thicken``, the search may widen an event whose failure domain is too thin to sample.
    """

    def __init__(self, limit_state: LimitState, rng: Generator, may_thicken: bool = False) -> None:
        self.planes: list[Plane] = []
        self.is_complete = True
        self.is_failure_common = False
        self.radial_probability = 0.0
        self._g = CachedLimitState(limit_state, self._can_afford_gradient)
        self._rng = rng
        self._may_thicken = may_thicken
        self._budget = limit_state.budget
        self._distribution = limit_state.space.standard_distribution
        self._sampling_reserve = _SAMPLING_BUDGET * self._budget.remaining
        # The exploration points, and g at each.
        self._points = np.empty((0, self._distribution.dimension))
        self._values = np.empty(0)

    def run(self, head_start: Array) -> None:
        """Search for all the regions. The first local searches start from the points ``head_start``."""
        self._explore_spheres()
        if self.is_failure_common:
            return
        limit_state = self._g.limit_state
        nearest_limit_state_first = np.argsort(np.abs(self._values))
        measure_noise_and_quantisation(limit_state, self._points[nearest_limit_state_first], self._rng)
        for point in head_start[np.linalg.norm(head_start, axis=1) > 0]:
            self._search_from(point)

        # Failure that is met in random directions is not worth many expensive, noisy gradients.
        is_expensive = (
            not limit_state.output_noise.is_smooth and limit_state.gradient_cost > _EXPENSIVE_GRADIENT
        )
        patience = 1 if is_expensive and self.radial_probability else _PATIENCE
        self._search_from_unexplained(0, patience)

        is_normal = self._distribution.nu is None
        if is_normal and self.is_complete and self._known_probability() >= self.radial_probability:
            self._explore_corners()
        if self._known_probability() >= self.radial_probability:
            self._follow_unexplained_failures()

    def search_from_sampled(self, start: Array) -> bool:
        """Search from a failing point of a weighted sample. Return whether a region was added.

        The sample already counts the point, so a search that is cut short leaves ``is_complete`` as it was.
        """
        was_complete = self.is_complete
        is_added = self._search_from(start, surely_matters=True)
        self.is_complete = was_complete
        return is_added

    def probability(self, plane: Plane) -> float:
        """Return the probability of the half-space behind the plane."""
        return float(self._distribution.tail(np.array(plane.distance)))

    def _known_probability(self) -> float:
        return sum(map(self.probability, self.planes))

    def _search_from(self, start: Array, surely_matters: bool = False) -> bool:
        """Make a local search. Return whether it added a new region whose probability matters."""
        plane = find_design_point(self._g, start, self.planes) or self._plane_across_ray(start)
        return plane is not None and self._add_region(plane, surely_matters)

    def _add_region(self, plane: Plane, surely_matters: bool = False) -> bool:
        """Keep a plane if it is new, and if its probability matters. Return whether both hold.

        The first region is kept even if it does not matter.
        """
        if any(plane.is_like(other) for other in self.planes):
            return False
        least_probability = max(
            _LEAST_SHARE_OF_RADIAL * self.radial_probability,
            _LEAST_SHARE_OF_KNOWN * self._known_probability(),
        )
        matters = surely_matters or self.probability(plane) > least_probability
        if matters and len(self.planes) == MOST_REGIONS:
            self.is_complete = False
            return False
        if matters or not self.planes:
            self.planes.append(plane)
        return matters

    def _plane_across_ray(self, point: Array) -> Plane | None:
        """Return a plane of slope 0 where the ray to a failing point begins to fail. It needs no gradient.

        Return None if the point is safe, if the origin fails, or with more than ``MOST_INPUTS_FOR_RAY_AXIS``
        inputs.
        """
        g = self._g
        if len(point) <= MOST_INPUTS_FOR_RAY_AXIS and g.value(point) <= 0 and g.value(0 * point) > 0:
            crossing = g.crossing(unit(point), float(np.linalg.norm(point)))
            return Plane(unit(point), crossing.distance, 0.0)
        return None

    def _search_from_unexplained(self, first_row: int, patience: int) -> None:
        """Search from the exploration points from ``first_row`` on, the worst explained first.

        Stop when ``patience`` searches in a row have found nothing, or all the points are explained.
        """
        is_tried = np.arange(len(self._values)) < first_row
        fruitless_searches = 0
        while fruitless_searches < patience and self.is_complete:
            discrepancies = self._discrepancies(by_rank=fruitless_searches % 2 == 1)
            discrepancies = np.where(is_tried, -np.inf, discrepancies)
            if discrepancies.max() < _LEAST_DISCREPANCY:
                return
            row = discrepancies.argmax()
            is_tried[row] = True
            if self._search_from(self._points[row]):
                fruitless_searches = 0
            else:
                fruitless_searches += 1

    def _follow_unexplained_failures(self) -> None:
        """Follow the failing exploration points that no known region comes near, the nearest first."""
        failures = self._points[self._values <= 0]
        fruitless_searches = 0
        for point in failures[np.argsort(np.linalg.norm(failures, axis=1))]:
            if fruitless_searches == _PATIENCE or not self.is_complete:
                return
            if not self._is_near_known_region(point):
                fruitless_searches = 0 if self._follow(point) else fruitless_searches + 1

    def _follow(self, point: Array) -> bool:
        """Follow a failing point without leaving its region. Return whether that added a region."""
        path = follow_inwards(
            self._g,
            point,
            self._is_near_known_region,
            lambda: self._budget.remaining - self._sampling_reserve,
        )
        if not path.is_complete:
            self.is_complete = False
            return False
        end = path.points[-1]
        if self._is_near_known_region(end):
            return False
        return self._add_region(Plane(unit(end), float(np.linalg.norm(end)), 0.0))

    def _is_near_known_region(self, point: Array) -> bool:
        return any(plane.axis @ point > _NEAR_PART * plane.distance for plane in self.planes)

    def _can_afford_gradient(self) -> bool:
        """Return whether the budget allows one more iteration. If not, mark the search as incomplete."""
        cost = _CALLS_PER_ITERATION + self._g.limit_state.gradient_cost
        is_affordable = self._budget.remaining - cost > self._sampling_reserve
        if not is_affordable:
            self.is_complete = False
        return is_affordable

    def _explore_spheres(self) -> None:
        """Run the first exploration points, and set ``is_failure_common`` and ``radial_probability``.

        A region shows in g once a point has gone some way towards it, which far points do by chance.
        """
        distribution = self._distribution
        counts = (_PLAIN_POINTS, _RING_POINTS, _FAR_POINTS)
        affordable_part = min(1.0, _EXPLORATION_BUDGET * self._budget.remaining / sum(counts))
        plain_count, ring_count, far_count = (max(4, int(affordable_part * count)) for count in counts)

        self._evaluate_at_radii(distribution.radius(self._rng.standard_normal(plain_count)))
        if self._may_thicken:
            self._widen_thin_event()
        self.is_failure_common = bool(np.mean(self._values <= 0) >= _COMMON_SHARE)
        if self.is_failure_common:
            return

        ring_scores = _HIGHEST_SCORE * (np.arange(ring_count) + 0.5) / ring_count
        largest_factor = max(2.0, np.sqrt(1 + 25 / distribution.dimension))  # on the median radius
        far_radii = distribution.radius(np.zeros(far_count)) * np.linspace(1.3, largest_factor, far_count)
        self._evaluate_at_radii(np.append(distribution.radius(ring_scores), far_radii))

        ring_values = self._values[plain_count : plain_count + ring_count]
        # The two innermost failures are left out, so that a failure met by chance does not count.
        failing_scores = ring_scores[ring_values <= 0][2:]
        if len(failing_scores):
            densities = stats.norm.pdf(failing_scores)
            self.radial_probability = float(densities.sum() * _HIGHEST_SCORE / ring_count)

    def _widen_thin_event(self) -> None:
        """Widen the event if the runs so far show a thin failure domain, and compute their g again."""
        limit_state = self._g.limit_state
        outputs = limit_state.runner.runs()[1]
        if limit_state.thicken(self._points, outputs):
            self._values = limit_state.combine(limit_state.problem.g_values(outputs))

    def _explore_corners(self) -> None:
        """Run the last exploration points, and search from those that the known regions do not explain."""
        first_row = len(self._values)
        most_points = min(_MOST_CORNER_POINTS, self._budget.remaining // 10)
        index = distance_of_half_space(_CORNER_REGION_SHARE * self._known_probability() or 1e-8)
        self._evaluate(covering_points(self._points, index, most_points, self._rng, _UNCOVERED_DIRECTIONS))
        self._search_from_unexplained(first_row, _PATIENCE // 2)

    def _evaluate_at_radii(self, radii: Array) -> None:
        """Run one exploration point at each radius, in a random direction."""
        directions = unit(self._rng.standard_normal((len(radii), self._distribution.dimension)))
        self._evaluate(radii[:, None] * directions)

    def _evaluate(self, points: Array) -> None:
        self._points = np.vstack([self._points, points])
        self._values = np.append(self._values, self._g.values(points))

    def _discrepancies(self, by_rank: bool) -> Array:
        """Return how much nearer to failure each exploration point is than the known regions predict.

        The comparison is made on the values of g or on their ranks. Ranks are not misled by a skewed output,
        and values show what ranks hide, so the caller alternates between the two.
        """
        ranks = _normal_ranks(self._values)
        if not self.planes:
            return 10 - ranks  # all positive, and largest where g is least
        distances = np.array([plane.distance - self._points @ plane.axis for plane in self.planes])
        slopes = np.array([plane.slope for plane in self.planes])
        if not slopes.all():  # g is a step, so only its sign says anything
            return np.where(self._values <= 0, distances.min(axis=0), 0.0)
        predicted = (slopes[:, None] * distances).min(axis=0)
        if by_rank:
            return _normal_ranks(predicted) - ranks
        return (predicted - self._values) / slopes.min()


def _normal_ranks(values: Array) -> Array:
    """Return the standard normal quantiles of the ranks of the values."""
    return special.ndtri(stats.rankdata(values) / (len(values) + 1))
