"""Runs that a record holds, and that a study would not use as it goes on from its journal."""

import zlib

import numpy as np

from ..bridge.arrays import Array
from ..events.logic import Rule
from ..inputs.space import StandardSpace
from .purposes import CORRECTION
from .runner import Runner

_MOST_SPARE_RUNS = 500  # the time of a fit, against runs left unused
_SAME_POINT = 1e-6  # in standard space


def draws_kind(rule: Rule, design_size: int) -> str:
    """Return the journal's name for a correction's draws, on an event and a design of some size."""
    return f"{CORRECTION.stored_name} {zlib.crc32(str(rule).encode())} {design_size}"


def spare_runs(runner: Runner, space: StandardSpace, chosen: Array, design: Array) -> Array:
    """Return standard points that the record has run, to take the place of the ``chosen`` ones.

    They are the runs that no journal accounts for, and the draws of corrections for a smaller ``design``.
    There are none if the record has the chosen points too.
    """
    records = runner.records
    old_draws = [
        arrays[0]
        for kind, arrays in records.journal.unfollowed()
        if kind.startswith(CORRECTION.stored_name) and int(kind.split()[-1]) <= len(design)
    ]
    loose = records.unclaimed_points(len(space.names))
    if not old_draws and not len(loose):
        return chosen[:0]
    if all(records.recall(point) is not None for point in space.to_physical(chosen)):
        return chosen[:0]
    with np.errstate(all="ignore"):
        candidates = np.vstack([*old_draws, space.to_standard(loose[: 4 * _MOST_SPARE_RUNS])])
    used = np.vstack([design, space.to_standard(runner.runs()[0])])
    spare = []
    for point in candidates[np.isfinite(candidates).all(axis=1)]:
        is_new = np.abs(used - point).max(axis=1).min(initial=np.inf) > _SAME_POINT
        if is_new and records.recall(space.to_physical(point[None])[0]) is not None:
            spare.append(point)
    most = min(_MOST_SPARE_RUNS, runner.budget.remaining // 2)
    return np.reshape(spare, (-1, space.dimension))[:most]
