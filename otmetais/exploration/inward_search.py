"""Follows a failing run towards the origin, without leaving its failure region (theory/kriging).

A search from ray to ray, as in ``local_search``, jumps to the nearest region that it meets. It loses a narrow
or curved one, such as a resonance. This search accepts failing points only.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..bridge.arrays import Array
from .local_search import CachedLimitState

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


def follow_inwards(
    g: CachedLimitState, start: Array, may_end: Callable[[Array], bool], spare_calls: Callable[[], float]
) -> InwardPath:
    """Return a path from the failing point ``start`` to the nearest point of its region.

    It ends earlier at a point where it ``may_end``, such as one in a known region.
    """
    points = [start]
    length = _FIRST_LENGTH
    while len(points) <= _MOST_STEPS and not may_end(points[-1]):
        if spare_calls() < g.limit_state.gradient_cost + _CALLS_PER_STEP:
            return InwardPath(np.array(points), is_complete=False)
        point = points[-1]
        nearer = _along_ray(g, point)
        if nearer is None:
            nearer = _along_limit_state(g, point, length)
        if nearer is None:
            break
        length = 2 * float(np.linalg.norm(nearer - point))
        points.append(nearer)
    return InwardPath(np.array(points), is_complete=True)


def _along_ray(g: CachedLimitState, point: Array) -> Array | None:
    """Return a failing point on the way to the origin, or None. This takes one run, and no gradient."""
    nearer = _SHRINK * point
    if np.linalg.norm(nearer) > _LEAST_RADIUS and g.value(nearer) <= 0:
        return nearer
    return None


def _along_limit_state(g: CachedLimitState, point: Array, length: float) -> Array | None:
    """Return a nearer failing point, by a step towards the design point of the tangent plane; or None."""
    plane = g.linearise(point)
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
