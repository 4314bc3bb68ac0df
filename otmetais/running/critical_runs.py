"""Chooses the stored runs on which a model is checked against its record."""

import numpy as np

from ..bridge.arrays import Array, unit
from .limit_state import LimitState

_MOST_POINTS = 2000  # the last so many are looked at, since each is replayed through the event
_MOST_REGIONS = 8
_NEAR = 1.0  # in standard space: how much further out than the nearest failure another region still counts
_SAME_REGION = 0.25  # the cosine between two directions, above which they are taken for one region


def critical_points(limit_state: LimitState, points: Array) -> Array:
    """Return those of the recorded physical points that matter most to the probability, in that order.

    They are the most likely failing point of each failure region. A single one is followed by the point
    farthest from it, where a new mode of failure may show. The result is empty if the runs show no limit
    state, or if the event cannot be replayed at these points.
    """
    records = limit_state.runner.records
    problem = limit_state.problem
    if points.shape[1] != len(limit_state.space.names):
        return points[:0]
    recalled = [(point, records.recall(point)) for point in points[-_MOST_POINTS:]]
    runs = [(point, outputs) for point, outputs in recalled if outputs is not None]
    if not runs:
        return points[:0]
    physical, outputs = map(np.array, zip(*runs))
    with np.errstate(all="ignore"):
        standard = limit_state.space.to_standard(physical)
    rows = np.isfinite(standard).all(axis=1)
    if not rows.any():
        return points[:0]
    fails = problem.failed(problem.g_values(outputs[rows]))
    return physical[rows][_choose(standard[rows], fails)]


def _choose(points: Array, fails: Array) -> list[int]:
    """Return the rows of the critical points. The side of the limit state with the origin counts as safe."""
    radii = np.linalg.norm(points, axis=1)
    directions = unit(points)
    order = np.argsort(radii)
    beyond = order[fails[order] != fails[order[0]]]
    if not len(beyond):
        return []
    chosen = [int(beyond[0])]
    for row in beyond[radii[beyond] <= radii[beyond[0]] + _NEAR]:
        if len(chosen) < _MOST_REGIONS and (directions[chosen] @ directions[row]).max() < _SAME_REGION:
            chosen.append(int(row))
    if len(chosen) == 1:
        chosen.append(int(np.linalg.norm(points - points[chosen[0]], axis=1).argmax()))
    return chosen
