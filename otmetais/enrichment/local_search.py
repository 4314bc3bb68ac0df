"""From a starting point to the nearest failure of one region.

A gradient can cost a call for each input, while a root along a ray costs a few. So the search moves from
ray to ray, and asks for a gradient only on the limit state. OpenTURNS' nearest-point solvers cannot be
stopped early in a region that is already known.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._arrays import Array
from ..model.limit_state import LimitState
from ..sampling.directional import unit

_ALIGNED = 0.997


@dataclass(frozen=True)
class Plane:
    """The limit state, linearised: g is about ``slope * (distance - axis . u)``."""

    axis: Array
    distance: float
    slope: float

    @property
    def point(self) -> Array:
        return self.distance * self.axis

    def is_like(self, other: "Plane") -> bool:
        """So close that a beam on one samples the other well. A neighbour is never swallowed."""
        return bool(np.linalg.norm(self.axis - other.axis) * np.clip(other.distance, 2, 6) < 1)


class Landscape:
    """g and its gradient at single points. The published search adds bulges to both."""

    def __init__(self, limit_state: LimitState) -> None:
        self.limit_state, self.law = limit_state, limit_state.space.law
        self.reach = max(float(self.law.radius(np.array(7.0))), 9.0)
        self.can_afford_gradient: Callable[[], bool] = lambda: True
        self._outputs: dict[bytes, Array] = {}

    def margins(self, points: Array) -> Array:
        outputs = self.limit_state.outputs(points)
        self.remember(points, outputs)
        return self.limit_state.problem.margins(outputs)

    def remember(self, points: Array, outputs: Array) -> None:
        """Runs that need not be made again."""
        self._outputs.update({point.tobytes(): row for point, row in zip(points, outputs)})

    def values(self, points: Array) -> Array:
        return self.limit_state.combine(self.margins(points))

    def value(self, point: Array) -> float:
        if point.tobytes() not in self._outputs:
            self.values(point[None])
        margins = self.limit_state.problem.margins(self._outputs[point.tobytes()][None])
        return float(self.limit_state.combine(margins)[0])

    def gradient(self, point: Array) -> Array:
        self.value(point)
        return self.limit_state.gradient(point, self._outputs[point.tobytes()])

    def linearise(self, point: Array) -> Plane | None:
        """None where g is flat or has no value, or if a gradient would cost too much."""
        value = self.value(point)
        if not np.isfinite(value) or not self.can_afford_gradient():
            return None
        gradient = self.gradient(point)
        slope = float(np.linalg.norm(gradient))
        if not np.isfinite(slope) or slope * 1e6 * self.reach <= abs(value) or slope == 0:
            return None
        return Plane(-gradient / slope, (value - gradient @ point) / slope, slope)

    def crossing(self, axis: Array, guess: float) -> tuple[float, bool]:
        """The distance at which a ray from a safe origin fails, or else where g was least, and which."""
        origin = self.value(0 * axis)
        low, high = (0.0, origin), None
        distance = float(np.clip(guess, 0.5, self.law.coordinate(np.array(1e-12))))
        least = (np.inf, distance)
        for _ in range(14):
            value = self.value(distance * axis)
            least = min(least, (value, distance))
            if abs(value) <= 1e-6 * origin and abs(value) <= 1e-3 * low[1]:
                return distance, True
            before = low
            low, high = ((distance, value), high) if value > 0 else (low, (distance, value))
            if high is None:
                if distance >= self.reach or value >= before[1]:
                    return least[1], False
                step = value * (distance - before[0]) / (before[1] - value)
                distance = min(distance + min(1.3 * step, distance), self.reach)
            elif high[0] - low[0] < 0.02:
                break
            else:
                part = low[1] / (low[1] - high[1]) if np.isfinite(high[1]) else 0.5
                distance = low[0] + float(np.clip(part, 0.2, 0.8)) * (high[0] - low[0])
        return (high[0], True) if high is not None else (least[1], False)


def descend(landscape: Landscape, start: Array, known: list[Plane]) -> Plane | None:
    """The plane at the nearest failure that the start leads to; a known one as soon as it heads there."""
    plane = landscape.linearise(start)
    if plane is None or landscape.value(0 * start) <= 0:
        return plane
    best: Plane | None = None
    axis, guess, pull, step = plane.axis, plane.distance, plane.axis, 1.0
    for turn in range(10):
        for other in known:
            if Plane(axis, guess, 0).is_like(other):
                return other
        distance, crossed = landscape.crossing(axis, guess)
        if best is not None and not (crossed and distance < best.distance + 0.01):
            if (step := step / 3) < 0.1:
                break
        elif (plane := landscape.linearise(distance * axis)) is None:
            return best or (Plane(axis, distance, 0.0) if crossed else None)
        elif crossed:
            gained = best is None or best.distance - distance > 0.002 * distance
            best, pull, guess = Plane(axis, distance, plane.slope), plane.axis, distance
            if axis @ pull > _ALIGNED or not gained:
                break
        else:  # no failure on this ray, as when two conditions must hold together: blend their normals
            axis = unit((turn + 1) * axis + plane.axis + 1e-3 * unit(start))
            continue
        assert best is not None
        axis = unit(best.axis + step * (pull - best.axis))
    return best
