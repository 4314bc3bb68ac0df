"""Runs that are paid for, and that a study would pass over as it goes on from its record."""

import numpy as np

from ..bridge.arrays import Array
from ..inputs.space import StandardSpace
from .runner import Runner

DRAWS = "draws"  # a correction's kind in the journal begins with this, and ends with the size of its design
_MOST = 500  # the time of a fit, against runs left unused
_SAME_POINT = 1e-6  # in standard space


def spare_runs(runner: Runner, space: StandardSpace, chosen: Array, design: Array) -> Array:
    """Standard points to put before the ``chosen`` ones, unless the record has those.

    They are the runs that came with no journal, and the draws for a kriging that the design has outgrown.
    """
    records = runner.records
    draws = [
        arrays[0]
        for kind, arrays in records.journal.unfollowed()
        if kind.startswith(DRAWS) and int(kind.split()[-1]) <= len(design)
    ]
    loose = records.unclaimed_points(len(space.names))
    if not (draws or len(loose)) or all(records.recall(one) is not None for one in space.to_physical(chosen)):
        return chosen[:0]
    with np.errstate(all="ignore"):
        points = np.vstack([*draws, space.to_standard(loose[: 4 * _MOST])])
    seen, spare = np.vstack([design, space.to_standard(runner.runs()[0])]), []
    for point in points[np.isfinite(points).all(axis=1)]:
        is_new = np.abs(seen - point).max(axis=1).min(initial=np.inf) > _SAME_POINT
        if is_new and records.recall(space.to_physical(point[None])[0]) is not None:
            spare.append(point)
    return np.reshape(spare, (-1, space.dimension))[: min(_MOST, runner.budget.remaining // 2)]
