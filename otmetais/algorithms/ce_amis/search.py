"""Finding every failure region: scouts first, then local searches from those that are unexplained."""

import numpy as np
from scipy import special, stats

from ..._arrays import Array, Generator
from ...enrichment.local_search import Landscape, Plane, descend
from ...enrichment.probes import index_of, scouts
from ...model.limit_state import LimitState
from ...sampling.directional import unit

MOST_REGIONS = 40
_PLAIN, _SPREAD, _WIDE = 20, 40, 90  # scouts: as the inputs are, spread over the ring's outer half, beyond it
_CORNERS = 40
_HIGHEST_SCORE = 5.5
_PATIENCE = 4


class Search:
    """``planes`` has one entry a region. ``is_complete`` is False if the budget ended the search."""

    def __init__(self, limit_state: LimitState, rng: Generator) -> None:
        self.landscape, self._rng = Landscape(limit_state), rng
        self._budget, self._law = limit_state.budget, limit_state.space.law
        self._reserve = 0.4 * self._budget.remaining
        self.landscape.can_afford_gradient = self._can_afford_gradient
        self.planes: list[Plane] = []
        self.is_complete = True
        self.is_common = False
        self.radial_probability = 0.0  # a rough estimate from the scouts, which know of no direction
        self._points, self._values = np.empty((0, self._law.dimension)), np.empty(0)

    def run(self, head_start: Array) -> None:
        self._scout()
        if self.is_common:
            return
        for point in head_start[np.linalg.norm(head_start, axis=1) > 0]:
            self.follow(point)
        self._follow_suspects(0, _PATIENCE)
        total = sum(map(self.probability, self.planes))
        if self._law.nu is None and self.is_complete and total >= self.radial_probability:
            first, most = len(self._values), min(_CORNERS, self._budget.remaining // 10)
            self._visit(scouts(self._points, index_of(0.2 * total or 1e-8), most, self._rng, missed=0.005))
            self._follow_suspects(first, _PATIENCE // 2)

    def follow(self, start: Array, sure_to_matter: bool = False) -> bool:
        """Search from a point. True if that gave a new region whose probability matters."""
        landscape = self.landscape
        plane = descend(landscape, start, self.planes)
        if plane is None and len(start) <= 10 and landscape.value(start) <= 0 < landscape.value(0 * start):
            plane = Plane(unit(start), landscape.crossing(unit(start), float(np.linalg.norm(start)))[0], 0.0)
        if plane is None or any(plane.is_like(other) for other in self.planes):
            return False
        matters = sure_to_matter or self.probability(plane) > max(
            0.02 * self.radial_probability, 1e-3 * sum(map(self.probability, self.planes))
        )
        if matters and len(self.planes) == MOST_REGIONS:
            self.is_complete = False
            return False
        if matters or not self.planes:
            self.planes.append(plane)
        return matters

    def probability(self, plane: Plane) -> float:
        return float(self._law.tail(np.array(plane.distance)))

    def _follow_suspects(self, first: int, patience: int) -> None:
        """Search from the scouts from ``first`` on, worst first, until ``patience`` in a row give nothing."""
        tried, duds = np.arange(len(self._values)) < first, 0
        while duds < patience and self.is_complete:
            suspicion = np.where(tried, -np.inf, self._suspicion(by_rank=duds % 2 == 1))
            if suspicion.max() < 1e-2:
                return
            tried[start := suspicion.argmax()] = True
            duds = 0 if self.follow(self._points[start]) else duds + 1

    def _can_afford_gradient(self) -> bool:
        cost = 15 + (0 if self.landscape.limit_state.has_gradient else self._law.dimension)
        affordable = self._budget.remaining - cost > self._reserve
        self.is_complete = self.is_complete and affordable
        return affordable

    def _scout(self) -> None:
        """A region shows in g once a point has gone some way towards it, which wide points do by chance."""
        law, rng = self._law, self._rng
        part = min(1.0, 0.3 * self._budget.remaining / (_PLAIN + _SPREAD + _WIDE))
        plain, spread, wide = (max(4, int(part * size)) for size in (_PLAIN, _SPREAD, _WIDE))
        self._visit_spheres(law.radius(rng.standard_normal(plain)))
        self.is_common = bool(np.mean(self._values <= 0) >= 0.25)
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
        self._values = np.append(self._values, self.landscape.values(points))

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
