"""Follows a failing run towards the origin, without leaving its failure region (theory/modes).

A search from ray to ray, as in ``local_search``, jumps to the nearest region that it meets. It loses a narrow
or curved one, such as a resonance. This search accepts failing points only.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..bridge.arrays import Array
from ..running.limit_state import LimitState
from .local_search import CachedLimitState, Plane

_MOST_STEPS = 12
_FIRST_LENGTH = 1.5  # of a step, in standard space; later ones may be twice as long as the last
_TRIES = 4  # of a step, each half as long as the one before
_OVERSHOOT = 1.5  # the factor on the Newton step that leads back into the region
_LEAST_GAIN = 0.1  # the search ends if the tangent plane is no nearer to the origin than this
_SHRINK = 0.8  # the factor of each move along the ray to the origin
_LEAST_RADIUS = 0.5  # at which those moves end
_CALLS_PER_STEP = 2 * _TRIES  # besides a gradient


class InwardPath(NamedTuple):
    """Failing points (n, d), each nearer to the origin than the last. The budget may have cut it short."""

    points: Array
    is_complete: bool


class Explorer:
    """The limit state for one path. ``new_runs`` has the point and the outputs of each run but the gradients.

    If the path lies in another space than the runs, ``embed`` maps its points to theirs.
    """

    def __init__(self, limit_state: LimitState, embed: Callable[[Array], Array] | None) -> None:
        self.limit_state = limit_state
        self.new_runs: list[tuple[Array, Array]] = []
        self._g = CachedLimitState(limit_state)
        self._embed = embed
        self.remember = self._g.remember

    def value(self, point: Array) -> float:
        """Return g at a point of the path."""
        run = self._run_of(point)
        if not self._g.knows(run):
            self.new_runs.append((run, self._g.outputs(run)))
        return self._g.value(run)

    def linearise(self, point: Array) -> Plane | None:
        """Return the tangent plane there, in the path's own space; or None if g has no slope."""
        self.value(point)
        plane = self._g.linearise(self._run_of(point))
        if plane is None or self._embed is None:
            return plane
        return plane.in_embedded_space(self._embed, len(point))

    def _run_of(self, point: Array) -> Array:
        return point if self._embed is None else self._embed(point[None])[0]


def follow_inwards(
    g: CachedLimitState | Explorer,
    start: Array,
    may_end: Callable[[Array], bool],
    spare_calls: Callable[[], float],
    furthest: float = np.inf,
) -> InwardPath:
    """Return a path from the failing point ``start`` to the nearest point of its region.

    It ends earlier at a point where it ``may_end``, such as one in a known region. It also ends where the
    tangent plane of the limit state lies beyond the ``furthest`` distance that matters.
    """
    points = [start]
    length = max(_FIRST_LENGTH, float(np.linalg.norm(start)) / 4)
    while len(points) <= _MOST_STEPS and not may_end(points[-1]):
        if spare_calls() < g.limit_state.gradient_cost + _CALLS_PER_STEP:
            return InwardPath(np.array(points), is_complete=False)
        point = points[-1]
        nearer = _along_ray(g, point)
        if nearer is None:
            plane = g.linearise(point)
            if plane is not None and furthest < plane.distance < np.linalg.norm(point):
                break
            nearer = _along_limit_state(g, point, plane, length)
        if nearer is None:
            nearer = _with_fewer_inputs(g, point)
        if nearer is None:
            break
        length = 2 * float(np.linalg.norm(nearer - point))
        points.append(nearer)
    return InwardPath(np.array(points), is_complete=True)


def _along_ray(g: CachedLimitState | Explorer, point: Array) -> Array | None:
    """Return a failing point on the way to the origin, or None. This takes one run, and no gradient."""
    nearer = _SHRINK * point
    if np.linalg.norm(nearer) > _LEAST_RADIUS and g.value(nearer) <= 0:
        return nearer
    return None


def _along_limit_state(
    g: CachedLimitState | Explorer, point: Array, plane: Plane | None, length: float
) -> Array | None:
    """Return a nearer failing point, by a step towards the design point of the tangent plane; or None."""
    radius = np.linalg.norm(point)
    if plane is None or radius - plane.distance < _LEAST_GAIN:
        return None
    step = max(plane.distance, 0.0) * plane.axis - point
    step *= min(1.0, length / float(np.linalg.norm(step)))
    for _ in range(_TRIES):
        trial = point + step
        if 0 < g.value(trial) < np.inf:
            trial = trial + _OVERSHOOT * g.value(trial) / plane.slope * plane.axis
        if np.linalg.norm(trial) < radius and g.value(trial) <= 0:
            return trial
        step /= 2
    return None


def _with_fewer_inputs(g: CachedLimitState | Explorer, point: Array) -> Array | None:
    """Set half of the remaining inputs to 0 for as long as the point still fails. Return it, or None.

    No slope leads into a region behind a jump, or one where runs give no value. Often few inputs do.
    """
    all_inputs = np.arange(len(point))
    remaining = np.flatnonzero(point)
    nearer = None
    while len(remaining) > 1:
        halves = (point * np.isin(all_inputs, half) for half in np.array_split(remaining, 2))
        failing = next((half for half in halves if g.value(half) <= 0), None)
        if failing is None:
            break
        nearer = failing
        remaining = np.flatnonzero(nearer)
    return nearer
