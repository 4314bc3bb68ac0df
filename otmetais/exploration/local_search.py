"""The search for the design point of one failure region, from a starting point, on the true model.

A gradient can cost one call for each input, while a root along a ray from the origin costs only a few. So
the search moves from ray to ray, and asks for a gradient only on the limit state. OpenTURNS' nearest-point
solvers are not used, because they cannot be stopped early in a region that is already known.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..bridge.arrays import Array, differences, unit
from ..running.limit_state import LimitState

# The end of a search. Looser limits save calls, and leave the sampling a worse axis to correct.
_MOST_ITERATIONS = 10
_ALIGNED_COSINE = 0.997  # between the ray and the direction of steepest descent
_LEAST_GAIN = 0.002  # the part of the distance that an iteration must gain

# Backtracking, after an iteration that found failure further out than the best point.
_DISTANCE_TOLERANCE = 0.01  # a smaller increase of the distance is taken as noise
_STEP_DIVISOR = 3
_SHORTEST_STEP = 0.1  # the first is 1, which turns the ray all the way to the steepest descent

# The root of g along a ray.
_FURTHEST_SCORE = 7.0  # it is looked for out to the radius that has this normal score
_LEAST_REACH = 9.0  # or to this distance, if that is further
_MOST_ROOT_CALLS = 14
_BRACKET_WIDTH = 0.02  # a narrower bracket ends the search
_SECANT_OVERSHOOT = 1.3  # the factor on secant steps until the root is bracketed
_BRACKET_END = 0.2  # the part of the bracket, at each end, that later steps keep out of
_ROOT_TOLERANCE = 2  # a g within this many standard deviations of noise and quantisation is a root
_JUMP_FACTOR = 1e3  # a fall of this many times g at the origin is a jump, and does not locate the root
_LARGEST_VALUE = 1e290  # replaces the infinite g of a failed run that counts as safe


@dataclass(frozen=True)
class Plane:
    """The limit state, linearised: g(u) is about ``slope * (distance - axis . u)``.

    ``axis`` is a unit vector that points towards failure. ``slope`` is 0 if g gave no gradient.
    ``axis_error`` is the angle by which noise and quantisation may have turned the axis.
    """

    axis: Array
    distance: float
    slope: float
    axis_error: float = 0.0

    @property
    def point(self) -> Array:
        """The point of the plane that is nearest to the origin."""
        return self.distance * self.axis

    def in_embedded_space(self, embed: Callable[[Array], Array], dimension: int) -> "Plane | None":
        """Return the plane in another space of this ``dimension``, which ``embed`` maps into the plane's own.

        Return None if the linearised g is constant in that space.
        """
        origin = np.zeros((1, dimension))
        normal = differences(lambda points: embed(points) @ self.axis, origin, central=True)[0]
        length = float(np.linalg.norm(normal))
        if not length:
            return None
        distance = (self.distance - float(embed(origin)[0] @ self.axis)) / length
        return Plane(normal / length, distance, self.slope * length)

    def is_like(self, other: "Plane") -> bool:
        """Return whether the axes are so close that a proposal for one plane samples the other well.

        The limit is narrow, so that a neighbouring region is not taken for this one.
        """
        angle = np.linalg.norm(self.axis - other.axis) - np.hypot(self.axis_error, other.axis_error)
        return bool(angle * np.clip(other.distance, 2, 6) < 1)


class Crossing(NamedTuple):
    """The result of a search along a ray from a safe origin.

    If ``is_found``, the ray begins to fail at ``distance``. If not, g was least there. ``last_safe`` is the
    safe end of the last bracket, or 0 if there is none.
    """

    distance: float
    is_found: bool
    last_safe: float = 0.0


class _RayPoint(NamedTuple):
    """A distance along a ray, and g there."""

    distance: float
    value: float


class CachedLimitState:
    """g and its gradient at points of the standard space. A single point that is known is not run again.

    ``can_afford_gradient`` is asked before each gradient.
    """

    def __init__(
        self, limit_state: LimitState, can_afford_gradient: Callable[[], bool] = lambda: True
    ) -> None:
        self.limit_state = limit_state
        self._distribution = limit_state.space.standard_distribution
        self._reach = max(float(self._distribution.radius(np.array(_FURTHEST_SCORE))), _LEAST_REACH)
        self._can_afford_gradient = can_afford_gradient
        self._outputs: dict[bytes, Array] = {}  # by point
        self._points_per_output: Counter[bytes] = Counter()  # more than one is the sign of a plateau

    def remember(self, points: Array, outputs: Array) -> None:
        """Add runs that were made elsewhere, so that they are not made again."""
        for point, row in zip(points, outputs):
            if point.tobytes() not in self._outputs:
                self._points_per_output[row.tobytes()] += 1
            self._outputs[point.tobytes()] = row

    def knows(self, point: Array) -> bool:
        """Return whether the model's outputs at a point are known."""
        return point.tobytes() in self._outputs

    def values(self, points: Array) -> Array:
        """Run the model at all the points (n, d), and return g (n,)."""
        outputs = self.limit_state.outputs(points)
        self.remember(points, outputs)
        return self._values_of(outputs)

    def outputs(self, point: Array) -> Array:
        """Return the model's outputs at one point."""
        if point.tobytes() not in self._outputs:
            self.values(point[None])
        return self._outputs[point.tobytes()]

    def value(self, point: Array) -> float:
        """Return g at one point."""
        return float(self._values_of(self.outputs(point)[None])[0])

    def gradient(self, point: Array) -> Array:
        """Return the gradient of g at one point."""
        return self.limit_state.gradient(point, self.outputs(point))

    def linearise(self, point: Array) -> Plane | None:
        """Return g linearised at a point; None if g is constant or not finite there, or over the budget."""
        value = self.value(point)
        if not np.isfinite(value) or not self._can_afford_gradient():
            return None
        gradient = self.gradient(point)
        slope = float(np.linalg.norm(gradient))
        if not np.isfinite(slope) or slope * 1e6 * self._reach <= abs(value) or slope == 0:
            return None
        distance = (value - gradient @ point) / slope
        _, gradient_noise = self._noise(point)
        return Plane(-gradient / slope, distance, slope, gradient_noise / slope)

    def linearise_at(self, axis: Array, crossing: Crossing) -> Plane | None:
        """Return g linearised at a crossing of the ray ``axis``, or None.

        The failing end of the bracket is tried first, unless it lies on a plateau. Then the safe end is.
        """
        point = crossing.distance * axis
        if not crossing.last_safe:
            return self.linearise(point)
        plane = None if self._is_on_plateau(point) else self.linearise(point)
        return plane or self.linearise(crossing.last_safe * axis)

    def linearise_before(self, point: Array) -> Plane | None:
        """Return g linearised where the ray to a failing point begins to fail, or None.

        This serves for a point at which g itself has no slope.
        """
        if self.value(point) > 0 or self.value(0 * point) <= 0:
            return None
        axis = unit(point)
        radius = float(np.linalg.norm(point))
        crossing = self.crossing(axis, radius / 2, _RayPoint(radius, self.value(point)))
        return self.linearise_at(axis, crossing)

    def crossing(self, axis: Array, guess: float, failing: _RayPoint | None = None) -> Crossing:
        """Search for the distance at which the ray along ``axis`` begins to fail, starting at ``guess``.

        ``failing`` is a point of the ray that is known to fail. Until there is one, secant steps go outwards.
        After that, the bracket between the last safe point and the failing one is narrowed.
        """
        at_origin = min(self.value(0 * axis), _LARGEST_VALUE)
        safe = _RayPoint(0.0, at_origin)
        distance = float(np.clip(guess, 0.5, self._distribution.coordinate(np.array(1e-12))))
        lowest = _RayPoint(distance, np.inf)
        for _ in range(_MOST_ROOT_CALLS):
            value = min(self.value(distance * axis), _LARGEST_VALUE)
            if self._is_root(distance * axis, value, at_origin, safe.value):
                return Crossing(distance, True)
            new = _RayPoint(distance, value)
            lowest = min(lowest, new, key=lambda one: (one.value, one.distance))
            previous_safe = safe
            if value > 0:
                safe = new
            else:
                failing = new

            if failing is None:
                if distance >= self._reach or value >= previous_safe.value:
                    break
                distance = min(_extrapolate(previous_safe, safe), self._reach)
            elif failing.distance - safe.distance < _BRACKET_WIDTH:
                break
            else:
                distance = _interpolate(safe, failing, at_origin)
        if failing is None:
            return Crossing(lowest.distance, False)
        return Crossing(failing.distance, True, safe.distance)

    def _values_of(self, outputs: Array) -> Array:
        return self.limit_state.combine(self.limit_state.problem.g_values(outputs))

    def _noise(self, point: Array) -> tuple[float, float]:
        """Return the noise in g and in the length of its gradient, at a point that has been run."""
        if self.limit_state.output_noise.is_smooth:
            return 0.0, 0.0
        return self.limit_state.error_std(self._outputs[point.tobytes()])

    def _is_on_plateau(self, point: Array) -> bool:
        """Return whether a smooth model has given exactly this point's outputs at another point too."""
        is_repeated = self._points_per_output[self.outputs(point).tobytes()] > 1
        return is_repeated and self.limit_state.output_noise.is_smooth

    def _is_root(self, point: Array, value: float, at_origin: float, at_last_safe: float) -> bool:
        """Return whether g at a point is negligible beside its values nearer the origin, or its noise."""
        size = abs(value)
        if size <= 1e-6 * at_origin and size <= 1e-3 * at_last_safe and at_last_safe < _LARGEST_VALUE:
            return True
        noise, _ = self._noise(point)
        return size < min(_ROOT_TOLERANCE * noise, at_origin / 4)


def _extrapolate(inner: _RayPoint, outer: _RayPoint) -> float:
    """Return a distance a little beyond the secant's root, from two safe points; at most twice the outer."""
    step = outer.value * (outer.distance - inner.distance) / (inner.value - outer.value)
    return outer.distance + min(_SECANT_OVERSHOOT * step, outer.distance)


def _interpolate(safe: _RayPoint, failing: _RayPoint, at_origin: float) -> float:
    """Return the next distance in a bracket: by the secant, or by bisection if the values do not help."""
    fall = safe.value - failing.value
    is_jump = fall >= min(_LARGEST_VALUE, _JUMP_FACTOR * at_origin)
    is_plateau = safe.distance != 0 and safe.value == at_origin
    part = 0.5 if is_jump or is_plateau else safe.value / fall
    part = float(np.clip(part, _BRACKET_END, 1 - _BRACKET_END))
    return safe.distance + part * (failing.distance - safe.distance)


def find_design_point(g: CachedLimitState, start: Array, known: list[Plane]) -> Plane | None:
    """Return the plane at the design point that a search from ``start`` reaches, or None if it finds none.

    Each iteration finds the root of g on a ray, and turns the ray towards the steepest descent of g there.
    As soon as the ray points at one of the ``known`` planes, that plane is returned.
    """
    plane = g.linearise(start) or g.linearise_before(start)
    if plane is None or g.value(0 * start) <= 0:
        return plane
    axis_error = plane.axis_error
    axis = plane.axis
    guess = plane.distance
    best: Plane | None = None  # at the nearest failure so far
    descent = plane.axis  # the direction of steepest descent there
    step = 1.0
    for iteration in range(_MOST_ITERATIONS):
        for other in known:
            if Plane(axis, guess, 0, axis_error).is_like(other):
                return other
        crossing = g.crossing(axis, guess)
        distance = crossing.distance

        if best is not None and not (crossing.is_found and distance < best.distance + _DISTANCE_TOLERANCE):
            # The ray has turned too far. Try again, nearer to the best one.
            step /= _STEP_DIVISOR
            if step < _SHORTEST_STEP:
                break
            axis = _turn(best.axis, descent, step)
            continue

        plane = g.linearise_at(axis, crossing)
        if plane is None:
            if best is None and crossing.is_found:
                return Plane(axis, distance, 0.0)
            return best
        if not crossing.is_found:
            # No failure on this ray, as when two conditions must hold together. Average their normals.
            axis = unit((iteration + 1) * axis + plane.axis + 1e-3 * unit(start))
            continue

        has_gained = best is None or best.distance - distance > _LEAST_GAIN * distance
        best = Plane(axis, distance, plane.slope, axis_error)
        descent = plane.axis
        guess = distance
        cosine = axis @ descent
        if axis_error and cosine > _ALIGNED_COSINE - 2 * axis_error * plane.axis_error:
            # The two directions differ by noise alone, so their mean is better than either.
            return Plane(unit(axis + descent), distance, plane.slope, axis_error)
        if cosine > _ALIGNED_COSINE or not has_gained:
            break
        axis = _turn(axis, descent, step)
    return best


def _turn(axis: Array, target: Array, step: float) -> Array:
    """Return the unit vector that lies the part ``step`` of the way from ``axis`` to ``target``."""
    return unit(axis + step * (target - axis))
