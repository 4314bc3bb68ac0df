"""Which inputs a far failure is owed to, found from signs alone (theory/kriging)."""

from collections.abc import Callable

import numpy as np

from ..bridge.arrays import Array

_HALVINGS = 2  # of the way in, once the failure is near enough to matter
MOST_CALLS = 15  # up to 64 inputs


def draw_in(fails: Callable[[Array], bool], far: Array, radius: float) -> Array | None:
    """A point within ``radius`` that fails, or None. It keeps as few inputs of a ``far`` one as will do."""
    inputs, point = np.arange(len(far)), far
    while len(inputs) > 1:
        trials = ((half, far * np.isin(np.arange(len(far)), half)) for half in np.array_split(inputs, 2))
        if (found := next((trial for trial in trials if fails(trial[1])), None)) is None:
            break
        inputs, point = found
    low, high = 0.0, min(1.0, radius / float(np.linalg.norm(point)))
    if point is far or not fails(high * point):
        return None
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (low, middle) if fails(middle * point) else (middle, high)
    return high * point
