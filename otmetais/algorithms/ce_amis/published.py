"""CE-AMIS as published (Chiron, sections 5.2 and 5.3), which samples one failure region at a time.

After each region, a bulge is added to g, so that the next search goes elsewhere. A cone around the region's
failing points tells whether a later search has found the same region again. The important ring is the thin
shell around the origin that holds nearly all the probability.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...base.study import Study
from ...bridge.arrays import Array, unit
from ...exploration.design_points import MOST_REGIONS
from ...exploration.local_search import CachedLimitState, Plane, find_design_point
from ...running.limit_state import LimitState
from ...sampling.amis import AMISSample, DirectionalMixture
from ...sampling.directional import DirectionalProposal, concentration
from ...support.errors import Halt, Status
from .sampler import Sampler

# The settings of the thesis.
_STAGE_SIZE = 1000
_REGION_VARIATION = 0.1  # the coefficient of variation to reach for each region's own probability
_RESTARTS = 5  # the search ends after this many in a row that find no new region
_BULGE_RADIUS = 1.1  # times the reliability index
_BULGE_SHIFT = 0.75  # how far a bulge moves the design point, times the reliability index
_CONE_FACTOR = 1.1  # a cone's half-angle, over the widest angle of its region's failing points

_MOST_REGION_STAGES = 10
_START_CANDIDATES = 20  # random directions, of which one starts a search


class _Bulge(NamedTuple):
    """A bulge at a design point. ``slope`` is that of g there, and ``depth`` is how far g is under 0."""

    centre: Array
    slope: float
    depth: float


class _BulgedLimitState(CachedLimitState):
    """g, raised around each design point found so far (Chiron, section 5.2.4)."""

    def __init__(self, limit_state: LimitState) -> None:
        super().__init__(limit_state)
        self._bulges: list[_Bulge] = []

    def add_bulge(self, centre: Array, slope: float) -> None:
        depth = max(-super().value(centre), 0.0)
        self._bulges.append(_Bulge(centre, slope, depth if np.isfinite(depth) else 0.0))

    def value(self, point: Array) -> float:
        return super().value(point) + self._sum_of_bulges(point)[0]

    def gradient(self, point: Array) -> Array:
        return super().gradient(point) + self._sum_of_bulges(point)[1]

    def _sum_of_bulges(self, point: Array) -> tuple[float, Array]:
        """Return the total height of the bulges at a point, and its gradient."""
        height = 0.0
        gradient = np.zeros(len(point))
        for centre, slope, depth in self._bulges:
            beta = float(np.linalg.norm(centre))
            radius = _BULGE_RADIUS * beta
            offset = point - centre
            distance = float(np.linalg.norm(offset))
            if distance < radius:
                scale = _BULGE_SHIFT * beta * slope / (radius**2 - (_BULGE_SHIFT * beta) ** 2) ** 2
                squared_gap = radius**2 - distance**2
                height += scale * squared_gap**2 + depth * (1 - distance / radius)
                gradient -= 4 * scale * squared_gap * offset + depth / radius * unit(offset)
        return height, gradient


class PublishedSampler(Sampler):
    """The state of a study with the published variant (theory/ce_amis)."""

    def __init__(self, study: Study, guide: LimitState) -> None:
        super().__init__(study, guide)
        self._g = _BulgedLimitState(guide)
        inner_score = -5.9 if self.standard_distribution.nu is None else -4.42
        self._inner_radius = float(
            self.standard_distribution.radius(np.array(inner_score))
        )  # of the important ring
        self._components: list[DirectionalProposal] = []  # one for each region
        self._cone_cosines: list[float] = []  # of the half-angle of each region's cone

    def solve(self) -> None:
        """Find and sample the regions one by one, then sample them together until the target is met."""
        starts = list(self.study.head_start)
        fruitless_searches = 0
        while fruitless_searches < _RESTARTS and len(self._components) < MOST_REGIONS:
            start = starts.pop() if starts else self._random_start()
            plane = find_design_point(self._g, start, [])
            if plane is None or self._is_in_known_cone(plane.axis):
                fruitless_searches += 1
            else:
                fruitless_searches = 0
                self._add_region(self._with_axis_on_ring(plane))
        if self.mixture is None or not self.sample.masses.any():
            raise Halt(Status.FAILURE, "the search found no failure region")
        while not self.study.target.met(*self.estimate()):
            self.draw(self.mixture, _STAGE_SIZE)

    def _is_in_known_cone(self, axis: Array) -> bool:
        cones = zip(self._components, self._cone_cosines)
        return any(axis @ component.axis > cosine for component, cosine in cones)

    def _random_start(self) -> Array:
        """Return, of some random points of the ring, the one that is furthest from the known regions."""
        directions = unit(
            self.study.rng.standard_normal((_START_CANDIDATES, self.standard_distribution.dimension))
        )
        median_radius = self.standard_distribution.radius(np.array(0.0))
        if not self._components:
            return median_radius * directions[0]
        largest_cosines = np.max([directions @ component.axis for component in self._components], axis=0)
        return median_radius * directions[largest_cosines.argmin()]

    def _with_axis_on_ring(self, plane: Plane) -> Plane:
        """Return the plane, turned towards the least g on the ring's inner sphere if it passes inside that.

        This is case 2 of the thesis. In case 1 the design point lies in the ring, and the plane is kept.
        """
        radius = self._inner_radius
        if plane.distance >= radius:
            return plane
        axis = plane.axis
        for _ in range(5):
            local = self._g.linearise(radius * axis)
            if local is None or local.axis @ axis > 0.999:
                break
            turned = unit(axis + local.axis)
            if self._g.value(radius * turned) >= self._g.value(radius * axis):
                break
            axis = turned
        return replace(plane, axis=axis)

    def _add_region(self, plane: Plane) -> None:
        """Sample the region behind the plane, then give it a cone and a bulge."""
        point = max(plane.distance, self._inner_radius) * plane.axis
        floor = -np.inf
        if plane.distance >= self._inner_radius:  # case 1: nothing fails nearer than the design point
            floor = float(self.standard_distribution.radius_score(np.array(plane.distance)))
        kappa = DirectionalProposal.on_half_space(
            plane.axis, plane.distance, self.standard_distribution
        ).kappa
        self._components.append(DirectionalProposal(plane.axis, kappa, floor=floor))
        self.points.append(point)

        sample = self._sample_last_region()
        cosines = sample.directions[sample.values <= 0] @ plane.axis
        widest_angle = np.arccos(cosines.min(initial=0.99))
        self._cone_cosines.append(float(np.cos(min(_CONE_FACTOR * widest_angle, np.pi))))
        self._g.add_bulge(point, plane.slope)

    def _sample_last_region(self) -> AMISSample:
        """Draw stages from the newest component alone, and fit its concentration. Return those stages.

        They go on until the region's own probability is known to 10%, and then for one more stage.
        """
        component = self._components[-1]
        count = len(self._components)
        sample = AMISSample(self.standard_distribution.dimension)
        is_precise = False
        for _ in range(_MOST_REGION_STAGES):
            self._components[-1] = component
            self.mixture = DirectionalMixture(list(self._components), np.full(count, 1 / count))
            proposal = DirectionalMixture([component], np.ones(1))
            values = self.draw(proposal, _STAGE_SIZE)
            new_rows = slice(-len(values), None)
            sample.add(proposal, self.sample.directions[new_rows], self.sample.scores[new_rows], values, 0)
            if is_precise:
                break
            probability, variance = sample.estimate()
            if probability > 0:
                is_precise = np.sqrt(variance) / _REGION_VARIATION <= probability
                cosine = float(sample.masses @ (sample.directions @ component.axis)) / sample.masses.sum()
                component = replace(
                    component, kappa=max(concentration(cosine, self.standard_distribution.dimension), 1e-6)
                )
        return sample
