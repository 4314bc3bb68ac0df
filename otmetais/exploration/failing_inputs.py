"""Finding the few inputs that cause a far failure, from the sign of g alone (theory/kriging)."""

from collections.abc import Callable

import numpy as np

from ..bridge.arrays import Array

_BISECTIONS = 2  # of the distance to the origin, once a failure is known that is near enough to matter
MOST_CALLS = 15  # that ``nearer_failure`` makes, with up to 64 inputs


def nearer_failure(fails: Callable[[Array], bool], far: Array, radius: float) -> Array | None:
    """Return a failing point within ``radius`` of the origin, given the failing point ``far``; or None.

    As many inputs as possible are put back to their medians. The point is then moved towards the origin.
    ``fails`` runs the model at a standard point.
    """
    point = _with_fewest_inputs(fails, far)
    if point is None:
        return None
    # Both are fractions of the way from the origin to the point.
    safe = 0.0
    failing = min(1.0, radius / float(np.linalg.norm(point)))
    if not fails(failing * point):
        return None
    for _ in range(_BISECTIONS):
        middle = (safe + failing) / 2
        if fails(middle * point):
            failing = middle
        else:
            safe = middle
    return failing * point


def _with_fewest_inputs(fails: Callable[[Array], bool], far: Array) -> Array | None:
    """Set half of the remaining inputs to 0 for as long as the point still fails, and return that point.

    Return None if neither half of the inputs of ``far`` fails alone.
    """
    all_inputs = np.arange(len(far))
    remaining = all_inputs
    point = None
    while len(remaining) > 1:
        for half in np.array_split(remaining, 2):
            trial = far * np.isin(all_inputs, half)
            if fails(trial):
                remaining = half
                point = trial
                break
        else:
            break
    return point
