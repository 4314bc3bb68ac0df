"""The method as published: one region at a time, with bulges to leave it and a cone to know it again."""

from dataclasses import replace

import numpy as np

from ...base.run import Run
from ...bridge.arrays import Array, unit
from ...exploration.design_points import MOST_REGIONS
from ...exploration.local_search import CachedLimitState, Plane, find_design_point
from ...running.limit_state import LimitState
from ...sampling.amis import AMISSample, DirectionalMixture
from ...sampling.directional import DirectionalLaw, concentration
from ...support.errors import Halt, Status
from .sampler import Sampler

# The settings of Chiron, sections 5.2 and 5.3.
_STAGE = 1000
_REGION_VARIATION = 0.1
_RESTARTS = 5
_BULGE_RADIUS, _BULGE_SHIFT = 1.1, 0.75  # in reliability indices: its reach, and how far it moves the point
_CONE_MARGIN = 1.1  # on the widest angle of a region's failing points


class _Bulged(CachedLimitState):
    """g, raised around each point found so far (Chiron, section 5.2.4)."""

    def __init__(self, limit_state: LimitState) -> None:
        super().__init__(limit_state)
        self.bulges: list[tuple[Array, float, float]] = []  # centre, slope of g, depth of g under 0

    def value(self, point: Array) -> float:
        return super().value(point) + self._bulge(point)[0]

    def gradient(self, point: Array) -> Array:
        return super().gradient(point) + self._bulge(point)[1]

    def _bulge(self, point: Array) -> tuple[float, Array]:
        height, gradient = 0.0, np.zeros(len(point))
        for centre, slope, depth in self.bulges:
            beta, offset = float(np.linalg.norm(centre)), point - centre
            radius, distance = _BULGE_RADIUS * beta, float(np.linalg.norm(offset))
            if distance < radius:
                scale = _BULGE_SHIFT * beta * slope / (radius**2 - (_BULGE_SHIFT * beta) ** 2) ** 2
                room = radius**2 - distance**2
                height += scale * room**2 + depth * (1 - distance / radius)
                gradient -= 4 * scale * room * offset + depth / radius * unit(offset)
        return height, gradient


class PublishedSampler(Sampler):
    def __init__(self, run: Run, guide: LimitState) -> None:
        super().__init__(run, guide)
        self._g = _Bulged(guide)
        self._inner = float(self.law.radius(np.array(-5.9 if self.law.nu is None else -4.42)))  # of the ring
        self._components: list[DirectionalLaw] = []
        self._cones: list[float] = []  # the cosine of each one's half-angle

    def solve(self) -> None:
        starts, fruitless = list(self.run.head_start), 0
        while fruitless < _RESTARTS and len(self._components) < MOST_REGIONS:
            plane = find_design_point(self._g, starts.pop() if starts else self._start(), [])
            if plane is None or any(
                plane.axis @ component.axis > cone for component, cone in zip(self._components, self._cones)
            ):
                fruitless += 1
            else:
                fruitless = 0
                self._learn_region(self._onto_ring(plane))
        if self.mixture is None or not self.sample.masses.any():
            raise Halt(Status.FAILURE, "the search found no failure region")
        while not self.run.target.met(*self.sample.estimate()):
            self.draw(self.mixture, _STAGE)

    def _start(self) -> Array:
        """Of some random points of the ring, the one that is furthest from the known regions."""
        directions = unit(self.run.rng.standard_normal((20, self.law.dimension)))
        nearness = np.max(
            [directions @ component.axis for component in self._components] or np.zeros((1, 20)), axis=0
        )
        return self.law.radius(np.array(0.0)) * directions[nearness.argmin()]

    def _onto_ring(self, plane: Plane) -> Plane:
        """Case 2: the nearest failure is inside the ring, so take the least g on the ring's inner sphere."""
        if plane.distance >= self._inner:
            return plane
        g, axis = self._g, plane.axis
        for _ in range(5):
            local = g.linearise(self._inner * axis)
            if local is None or local.axis @ axis > 0.999:
                break
            turned = unit(axis + local.axis)
            if g.value(self._inner * turned) >= g.value(self._inner * axis):
                break
            axis = turned
        return replace(plane, axis=axis)

    def _learn_region(self, plane: Plane) -> None:
        """Learn the concentration until the region's own estimate is good to 10%, then sample once more."""
        point = max(plane.distance, self._inner) * plane.axis
        floor = (
            float(self.law.radius_score(np.array(plane.distance)))
            if plane.distance >= self._inner
            else -np.inf
        )
        component = DirectionalLaw(
            plane.axis, DirectionalLaw.on_half_space(plane.axis, plane.distance, self.law).kappa, floor=floor
        )
        self._components.append(component)
        self.points.append(point)
        own, done = AMISSample(self.law.dimension), False
        for _ in range(10):
            self._components[-1], alone = component, DirectionalMixture([component], np.ones(1))
            self.mixture = DirectionalMixture(
                list(self._components), np.full(len(self._components), 1 / len(self._components))
            )
            values = self.draw(alone, _STAGE)
            own.add(
                alone, self.sample.directions[-len(values) :], self.sample.scores[-len(values) :], values, 0
            )
            if done:
                break
            probability, variance = own.estimate()
            done = probability > 0 and np.sqrt(variance) / _REGION_VARIATION <= probability
            if probability > 0:
                cosine = float(own.masses @ (own.directions @ component.axis)) / own.masses.sum()
                component = replace(component, kappa=max(concentration(cosine, self.law.dimension), 1e-6))
        cosines = own.directions[own.values <= 0] @ component.axis
        self._cones.append(
            float(np.cos(min(_CONE_MARGIN * np.arccos(min(cosines.min(initial=0.99), 0.99)), np.pi)))
        )
        depth = max(-CachedLimitState.value(self._g, point), 0.0)
        self._g.bulges.append((point, plane.slope, depth if np.isfinite(depth) else 0.0))
