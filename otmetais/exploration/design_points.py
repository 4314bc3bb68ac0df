"""The search of CE-AMIS for every failure region: scouts, then local searches from the unexplained ones."""

import numpy as np
from scipy import special, stats

from ..bridge.arrays import Array, Generator, unit
from ..running.limit_state import LimitState
from .local_search import CachedLimitState, Plane, find_design_point
from .probes import index_of, scouts
from .texture_probe import probe_texture

MOST_REGIONS = 40
_PLAIN, _SPREAD, _WIDE = 20, 40, 90  # scouts: as the inputs are, spread over the ring's outer half, beyond it
_HIGHEST_SCORE = 5.5
_SCOUTS_BUDGET, _SAMPLING_BUDGET = 0.3, 0.4  # the most for the first scouts, and what the search must leave
_COMMON = 0.25  # share of failing plain scouts from which Monte Carlo needs no search
# The last scouts aim at a region of this share of the probability, and leave this share of the directions
# unvisited: calls, against missing a steep mode.
_CORNERS, _CORNER_SHARE, _UNSCOUTED = 40, 0.2, 0.005
_PATIENCE = 4  # local searches in a row that find nothing: their calls, against a missed region
_LEAST_SUSPICION = 1e-2  # a scout that the known regions explain better than this starts no search
# A region is followed if it holds these parts of the radial probability and of that of the known regions.
_OF_RADIAL, _OF_KNOWN = 0.02, 1e-3
_DEAR_GRADIENT = 200  # calls
_CALLS_A_TURN = 15  # of a local search, besides its gradient
RAY_DIMENSION = 10  # up to here, the direction of one failing point is a usable axis


class DesignPointSearch:
    """``planes`` has one entry a region. ``is_complete`` is False if the budget ended the search."""

    def __init__(self, limit_state: LimitState, rng: Generator, may_thicken: bool = False) -> None:
        self._may_thicken = may_thicken
        self.g, self._rng = CachedLimitState(limit_state, self._can_afford_gradient), rng
        self._budget, self._law = limit_state.budget, limit_state.space.law
        self._reserve = _SAMPLING_BUDGET * self._budget.remaining
        self.planes: list[Plane] = []
        self.is_complete = True
        self.is_common = False
        self.radial_probability = 0.0  # a rough estimate from the scouts, which know of no direction
        self._points, self._values = np.empty((0, self._law.dimension)), np.empty(0)

    def run(self, head_start: Array) -> None:
        self._scout()
        if self.is_common:
            return
        probe_texture(self.g.limit_state, self._points[np.argsort(np.abs(self._values))], self._rng)
        for point in head_start[np.linalg.norm(head_start, axis=1) > 0]:
            self.follow(point)
        # Failure that the scouts meet in any direction is not worth many dear, noisy gradients.
        limit_state = self.g.limit_state
        is_dear = not limit_state.texture.is_smooth and limit_state.gradient_cost > _DEAR_GRADIENT
        self._follow_suspects(0, 1 if is_dear and self.radial_probability else _PATIENCE)
        total = sum(map(self.probability, self.planes))
        if self._law.nu is None and self.is_complete and total >= self.radial_probability:
            first, most = len(self._values), min(_CORNERS, self._budget.remaining // 10)
            self._visit(
                scouts(self._points, index_of(_CORNER_SHARE * total or 1e-8), most, self._rng, _UNSCOUTED)
            )
            self._follow_suspects(first, _PATIENCE // 2)

    def follow(self, start: Array, sure_to_matter: bool = False) -> bool:
        """Search from a point. True if that gave a new region whose probability matters."""
        g = self.g
        plane = find_design_point(g, start, self.planes)
        if plane is None and len(start) <= RAY_DIMENSION and g.value(start) <= 0 and g.value(0 * start) > 0:
            plane = Plane(unit(start), g.crossing(unit(start), float(np.linalg.norm(start)))[0], 0.0)
        if plane is None or any(plane.is_like(other) for other in self.planes):
            return False
        matters = sure_to_matter or self.probability(plane) > max(
            _OF_RADIAL * self.radial_probability, _OF_KNOWN * sum(map(self.probability, self.planes))
        )
        if matters and len(self.planes) == MOST_REGIONS:
            self.is_complete = False
            return False
        if matters or not self.planes:
            self.planes.append(plane)
        return matters

    def follow_sampled(self, start: Array) -> bool:
        """From a failing point that a sample holds with its weight: a search cut short then loses nothing."""
        was_complete = self.is_complete
        found = self.follow(start, sure_to_matter=True)
        self.is_complete = was_complete
        return found

    def probability(self, plane: Plane) -> float:
        return float(self._law.tail(np.array(plane.distance)))

    def _follow_suspects(self, first: int, patience: int) -> None:
        """Search from the scouts from ``first`` on, worst first, until ``patience`` in a row give nothing."""
        tried, fruitless = np.arange(len(self._values)) < first, 0
        while fruitless < patience and self.is_complete:
            suspicion = np.where(tried, -np.inf, self._suspicion(by_rank=fruitless % 2 == 1))
            if suspicion.max() < _LEAST_SUSPICION:
                return
            tried[start := suspicion.argmax()] = True
            fruitless = 0 if self.follow(self._points[start]) else fruitless + 1

    def _can_afford_gradient(self) -> bool:
        cost = _CALLS_A_TURN + self.g.limit_state.gradient_cost
        affordable = self._budget.remaining - cost > self._reserve
        self.is_complete = self.is_complete and affordable
        return affordable

    def _scout(self) -> None:
        """A region shows in g once a point has gone some way towards it, which wide points do by chance."""
        law, rng = self._law, self._rng
        part = min(1.0, _SCOUTS_BUDGET * self._budget.remaining / (_PLAIN + _SPREAD + _WIDE))
        plain, spread, wide = (max(4, int(part * size)) for size in (_PLAIN, _SPREAD, _WIDE))
        self._visit_spheres(law.radius(rng.standard_normal(plain)))
        limit_state = self.g.limit_state
        if self._may_thicken and limit_state.thicken(self._points, outputs := limit_state.runner.runs()[1]):
            self._values = limit_state.combine(limit_state.problem.margins(outputs))
        self.is_common = bool(np.mean(self._values <= 0) >= _COMMON)
        if self.is_common:
            return
        scores = _HIGHEST_SCORE * (np.arange(spread) + 0.5) / spread
        farthest = max(2.0, np.sqrt(1 + 25 / law.dimension))
        self._visit_spheres(
            np.append(law.radius(scores), law.radius(np.zeros(wide)) * np.linspace(1.3, farthest, wide))
        )
        failing = scores[self._values[plain : plain + spread] <= 0]
        if len(failing) >= 3:  # from the third on, so that a lucky hit does not count
            self.radial_probability = float(stats.norm.pdf(failing[2:]).sum() * _HIGHEST_SCORE / spread)

    def _visit_spheres(self, radii: Array) -> None:
        self._visit(radii[:, None] * unit(self._rng.standard_normal((len(radii), self._law.dimension))))

    def _visit(self, points: Array) -> None:
        self._points = np.vstack([self._points, points])
        self._values = np.append(self._values, self.g.values(points))

    def _suspicion(self, by_rank: bool) -> Array:
        """How much nearer to failure each scout is than the known regions would have it.

        Ranks are blind to a skewed output, values to nothing else, so the two take turns.
        """
        ranks = _normal_ranks(self._values)
        if not self.planes:
            return 10 - ranks
        gaps = np.array([plane.distance - self._points @ plane.axis for plane in self.planes])
        slopes = np.array([plane.slope for plane in self.planes])
        if not slopes.all():  # a step-like g: all that a scout can say is that it fails
            return np.where(self._values <= 0, gaps.min(axis=0), 0.0)
        predicted = (slopes[:, None] * gaps).min(axis=0)
        if by_rank:
            return _normal_ranks(predicted) - ranks
        return (predicted - self._values) / slopes.min()


def _normal_ranks(values: Array) -> Array:
    return special.ndtri(stats.rankdata(values) / (len(values) + 1))
