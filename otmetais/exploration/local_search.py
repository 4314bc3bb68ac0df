"""From a starting point to the nearest failure of one region.

A gradient can cost a call for each input, while a root along a ray costs a few. So the search moves from
ray to ray, and asks for a gradient only on the limit state. OpenTURNS' nearest-point solvers cannot be
stopped early in a region that is already known.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..bridge.arrays import Array, differences, unit
from ..running.limit_state import LimitState

# A search ends after so many turns, or once the gradient has this cosine with the ray, or a turn gains less
# than this part of the distance: calls, against an axis that the sampling then has to mend.
_MOST_TURNS, _ALIGNED, _LEAST_GAIN = 10, 0.997, 0.002
_BACKTRACKING, _SHORTEST_STEP, _DISTANCE_NOISE = 3, 0.1, 0.01  # after a turn that went further out
_RADIUS_SCORE, _LEAST_REACH = 7.0, 9.0  # how far out failure is looked for, as a score and as a distance
# A root along a ray takes at most so many calls, to a bracket of this width. Its secant steps overshoot by
# this factor until they cross, and then keep this part of the bracket away from its ends.
_ROOT_CALLS, _ROOT_WIDTH, _SECANT_OVERSHOOT, _BRACKET_MARGIN = 14, 0.02, 1.3, 0.2
_WITHIN_GRAIN = 2  # deviations of a model's rounding and noise, within which a value is a root
_SENTINEL = 1e3  # times g at the origin: a fall that says nothing of where the root is
_LARGEST = 1e290  # stands for a failed run that counts as safe


@dataclass(frozen=True)
class Plane:
    """The limit state, linearised: g is about ``slope * (distance - axis . u)``.

    ``wobble`` is the angle by which rounding and noise may have turned the axis.
    """

    axis: Array
    distance: float
    slope: float
    wobble: float = 0.0

    @property
    def point(self) -> Array:
        return self.distance * self.axis

    def seen_through(self, embed: Callable[[Array], Array], dimension: int) -> "Plane | None":
        """In the space of that dimension which ``embed`` maps into this one; None if g is flat there."""
        origin = np.zeros((1, dimension))
        pull = differences(lambda points: embed(points) @ self.axis, origin, central=True)[0]
        if not (length := float(np.linalg.norm(pull))):
            return None
        distance = (self.distance - float(embed(origin)[0] @ self.axis)) / length
        return Plane(pull / length, distance, self.slope * length)

    def is_like(self, other: "Plane") -> bool:
        """So close that a proposal on one samples the other well. A neighbour is never swallowed."""
        angle = np.linalg.norm(self.axis - other.axis) - np.hypot(self.wobble, other.wobble)
        return bool(angle * np.clip(other.distance, 2, 6) < 1)


class Crossing(NamedTuple):
    """Where a ray from a safe origin fails, or else where g was least; and the safe end of a bracket."""

    distance: float
    is_found: bool
    last_safe: float = 0.0


class CachedLimitState:
    """g and its gradient at single points, none of which is run twice."""

    def __init__(
        self, limit_state: LimitState, can_afford_gradient: Callable[[], bool] = lambda: True
    ) -> None:
        self.limit_state, self.law = limit_state, limit_state.space.law
        self.reach = max(float(self.law.radius(np.array(_RADIUS_SCORE))), _LEAST_REACH)
        self._can_afford_gradient = can_afford_gradient
        self._outputs: dict[bytes, Array] = {}
        self._counts: Counter[bytes] = Counter()

    def margins(self, points: Array) -> Array:
        outputs = self.limit_state.outputs(points)
        self.remember(points, outputs)
        return self.limit_state.problem.margins(outputs)

    def remember(self, points: Array, outputs: Array) -> None:
        """Runs that need not be made again."""
        for point, row in zip(points, outputs):
            self._counts[row.tobytes()] += point.tobytes() not in self._outputs
            self._outputs[point.tobytes()] = row

    def values(self, points: Array) -> Array:
        return self.limit_state.combine(self.margins(points))

    def outputs(self, point: Array) -> Array:
        if point.tobytes() not in self._outputs:
            self.values(point[None])
        return self._outputs[point.tobytes()]

    def value(self, point: Array) -> float:
        margins = self.limit_state.problem.margins(self.outputs(point)[None])
        return float(self.limit_state.combine(margins)[0])

    def gradient(self, point: Array) -> Array:
        return self.limit_state.gradient(point, self.outputs(point))

    def grain(self, point: Array) -> tuple[float, float]:
        """The noise in g and in its gradient, at a point that has been run."""
        if self.limit_state.texture.is_smooth:
            return 0.0, 0.0
        return self.limit_state.grain(self._outputs[point.tobytes()])

    def linearise(self, point: Array) -> Plane | None:
        """None where g is flat or has no value, or if a gradient would cost too much."""
        value = self.value(point)
        if not np.isfinite(value) or not self._can_afford_gradient():
            return None
        gradient = self.gradient(point)
        slope = float(np.linalg.norm(gradient))
        if not np.isfinite(slope) or slope * 1e6 * self.reach <= abs(value) or slope == 0:
            return None
        return Plane(
            -gradient / slope, (value - gradient @ point) / slope, slope, self.grain(point)[1] / slope
        )

    def linearise_at(self, axis: Array, crossing: Crossing) -> Plane | None:
        """On the failing side, or on the safe one if only that has a slope. A value seen before is a flat."""
        point = crossing.distance * axis
        is_flat = self._counts[self.outputs(point).tobytes()] > 1 and self.limit_state.texture.is_smooth
        plane = None if is_flat and crossing.last_safe else self.linearise(point)
        return self.linearise(crossing.last_safe * axis) if plane is None and crossing.last_safe else plane

    def linearise_before(self, point: Array) -> Plane | None:
        """For a point that fails and has no slope: where its ray begins to fail."""
        if self.value(point) > 0 or self.value(0 * point) <= 0:
            return None
        radius = float(np.linalg.norm(point))
        return self.linearise_at(
            unit(point), self.crossing(unit(point), radius / 2, (radius, self.value(point)))
        )

    def crossing(self, axis: Array, guess: float, high: tuple[float, float] | None = None) -> Crossing:
        """``high`` is a distance that is known to fail, with its value."""
        origin = min(self.value(0 * axis), _LARGEST)
        low = (0.0, origin)
        distance = float(np.clip(guess, 0.5, self.law.coordinate(np.array(1e-12))))
        least = (np.inf, distance)
        for _ in range(_ROOT_CALLS):
            value = min(self.value(distance * axis), _LARGEST)
            least = min(least, (value, distance))
            is_zero = abs(value) <= 1e-6 * origin and abs(value) <= 1e-3 * low[1] and low[1] < _LARGEST
            if is_zero or abs(value) < min(_WITHIN_GRAIN * self.grain(distance * axis)[0], origin / 4):
                return Crossing(distance, True)
            before = low
            low, high = ((distance, value), high) if value > 0 else (low, (distance, value))
            if high is None:
                if distance >= self.reach or value >= before[1]:
                    return Crossing(least[1], False)
                step = value * (distance - before[0]) / (before[1] - value)
                distance = min(distance + min(_SECANT_OVERSHOOT * step, distance), self.reach)
            elif high[0] - low[0] < _ROOT_WIDTH:
                break
            else:
                is_blind = low[1] - high[1] >= min(_LARGEST, _SENTINEL * origin) or (
                    low[0] and low[1] == origin
                )
                part = 0.5 if is_blind else low[1] / (low[1] - high[1])
                distance = low[0] + float(np.clip(part, _BRACKET_MARGIN, 1 - _BRACKET_MARGIN)) * (
                    high[0] - low[0]
                )
        return Crossing(least[1], False) if high is None else Crossing(high[0], True, low[0])


def find_design_point(g: CachedLimitState, start: Array, known: list[Plane]) -> Plane | None:
    """The plane at the nearest failure that the start leads to; a known one as soon as it heads there."""
    plane = g.linearise(start) or g.linearise_before(start)
    if plane is None or g.value(0 * start) <= 0:
        return plane
    best: Plane | None = None
    wobble = plane.wobble
    axis, guess, pull, step = plane.axis, plane.distance, plane.axis, 1.0
    for turn in range(_MOST_TURNS):
        for other in known:
            if Plane(axis, guess, 0, wobble).is_like(other):
                return other
        distance, crossed, _ = crossing = g.crossing(axis, guess)
        if best is not None and not (crossed and distance < best.distance + _DISTANCE_NOISE):
            if (step := step / _BACKTRACKING) < _SHORTEST_STEP:
                break
        elif (plane := g.linearise_at(axis, crossing)) is None:
            return best or (Plane(axis, distance, 0.0) if crossed else None)
        elif crossed:
            gained = best is None or best.distance - distance > _LEAST_GAIN * distance
            best, pull, guess = Plane(axis, distance, plane.slope, wobble), plane.axis, distance
            if wobble and axis @ pull > _ALIGNED - 2 * wobble * plane.wobble:  # they differ by noise alone
                return Plane(unit(axis + pull), distance, plane.slope, wobble)
            if axis @ pull > _ALIGNED or not gained:
                break
        else:  # no failure on this ray, as when two conditions must hold together: blend their normals
            axis = unit((turn + 1) * axis + plane.axis + 1e-3 * unit(start))
            continue
        assert best is not None
        axis = unit(best.axis + step * (pull - best.axis))
    return best
