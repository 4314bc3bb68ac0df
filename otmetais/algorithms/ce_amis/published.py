"""The method as published: one region at a time, with bulges to leave it and a cone to know it again."""

from dataclasses import replace

import numpy as np

from ..._arrays import Array
from ...enrichment.local_search import Landscape, Plane, descend
from ...model.errors import Halt, Status
from ...model.limit_state import LimitState
from ...sampling.amis import BeamMixture, Pile
from ...sampling.directional import Beam, concentration, unit
from ..run import Run
from .sampler import Sampler
from .search import MOST_REGIONS

_STAGE = 1000
_REGION_VARIATION = 0.1
_RESTARTS = 5


class _Bulged(Landscape):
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
            radius, distance = 1.1 * beta, float(np.linalg.norm(offset))
            if distance < radius:
                scale, room = (
                    0.75 * beta * slope / (radius**2 - (0.75 * beta) ** 2) ** 2,
                    radius**2 - distance**2,
                )
                height += scale * room**2 + depth * (1 - distance / radius)
                gradient -= 4 * scale * room * offset + depth / radius * unit(offset)
        return height, gradient


class PublishedSampler(Sampler):
    def __init__(self, run: Run, guide: LimitState) -> None:
        super().__init__(run, guide)
        self._landscape = _Bulged(guide)
        self._inner = float(self.law.radius(np.array(-5.9 if self.law.nu is None else -4.42)))  # of the ring
        self._beams: list[Beam] = []
        self._cones: list[float] = []  # the cosine of each one's half-angle

    def solve(self) -> None:
        starts, duds = list(self.run.head_start), 0
        while duds < _RESTARTS and len(self._beams) < MOST_REGIONS:
            plane = descend(self._landscape, starts.pop() if starts else self._start(), [])
            if plane is None or any(
                plane.axis @ beam.axis > cone for beam, cone in zip(self._beams, self._cones)
            ):
                duds += 1
            else:
                duds = 0
                self._learn_region(self._onto_ring(plane))
        if self.mixture is None or not self.pile.masses.any():
            raise Halt(Status.FAILURE, "the search found no failure region")
        while not self.run.target.met(*self.pile.estimate()):
            self.draw(self.mixture, _STAGE)

    def _start(self) -> Array:
        """Of some random points of the ring, the one that is furthest from the known regions."""
        directions = unit(self.run.rng.standard_normal((20, self.law.dimension)))
        nearness = np.max([directions @ beam.axis for beam in self._beams] or np.zeros((1, 20)), axis=0)
        return self.law.radius(np.array(0.0)) * directions[nearness.argmin()]

    def _onto_ring(self, plane: Plane) -> Plane:
        """Case 2: the nearest failure is inside the ring, so take the least g on the ring's inner sphere."""
        if plane.distance >= self._inner:
            return plane
        landscape, axis = self._landscape, plane.axis
        for _ in range(5):
            local = landscape.linearise(self._inner * axis)
            if local is None or local.axis @ axis > 0.999:
                break
            turned = unit(axis + local.axis)
            if landscape.value(self._inner * turned) >= landscape.value(self._inner * axis):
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
        beam = Beam(plane.axis, Beam.on_half_space(plane.axis, plane.distance, self.law).kappa, floor=floor)
        self._beams.append(beam)
        self.points.append(point)
        own, done = Pile(self.law.dimension), False
        for _ in range(10):
            self._beams[-1], alone = beam, BeamMixture([beam], np.ones(1))
            self.mixture = BeamMixture(list(self._beams), np.full(len(self._beams), 1 / len(self._beams)))
            values = self.draw(alone, _STAGE)
            own.add(alone, self.pile.directions[-len(values) :], self.pile.scores[-len(values) :], values, 0)
            if done:
                break
            probability, variance = own.estimate()
            done = 0 < probability >= np.sqrt(variance) / _REGION_VARIATION
            if probability > 0:
                cosine = float(own.masses @ (own.directions @ beam.axis)) / own.masses.sum()
                beam = replace(beam, kappa=max(concentration(cosine, self.law.dimension), 1e-6))
        cosines = own.directions[own.values <= 0] @ beam.axis
        self._cones.append(float(np.cos(min(1.1 * np.arccos(min(cosines.min(initial=0.99), 0.99)), np.pi))))
        depth = max(-Landscape.value(self._landscape, point), 0.0)
        self._landscape.bulges.append((point, plane.slope, depth if np.isfinite(depth) else 0.0))
