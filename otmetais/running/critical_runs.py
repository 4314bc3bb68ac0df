"""Chooses the stored runs on which a model is checked against its record."""

from collections.abc import Collection
from functools import cached_property
from typing import Any

import numpy as np

from ..bridge.arrays import Array, Generator, unit
from .limit_state import LimitState
from .records import RunSelection

_MOST_POINTS = 2000  # the last so many are looked at, since each is replayed through the event
_MOST_REGIONS = 8
_SAME_REGION = 0.25  # the cosine between two directions, above which they are taken for one region
_SAME_MODE = 0.7  # the same, for neighbouring modes, whose few runs may lie close together


class StudyRuns(RunSelection):
    """Finds the stored runs of one recorder that matter to a study.

    The recorder's arguments need not be the study's inputs. They may come in another order, and some may be
    fixed, such as the number of a load case. Two trial points, which are not run, show how they are related.
    """

    def __init__(self, limit_state: LimitState, recorder: Any) -> None:
        self._limit_state = limit_state
        self._records = limit_state.runner.records
        self._recorder = recorder

    def reachable(self, keys: Collection[Any]) -> list[Any]:
        """Return the keys of the runs whose fixed arguments have the values that the study gives them."""
        if self._trials is None:
            return list(keys)
        inputs, arguments = self._trials
        is_fixed = (arguments[0] == arguments[1]) & ~np.isin(arguments[0], inputs[0])
        stored = self._recorder.arguments_of(keys)
        is_reachable = np.isclose(stored[:, is_fixed], arguments[0, is_fixed], rtol=1e-9, atol=0).all(axis=1)
        return [key for key, is_kept in zip(keys, is_reachable) if is_kept]

    def critical(self, keys: Collection[Any]) -> list[Any]:
        """Return the keys of the runs that matter most to the probability, in that order.

        They are the most likely failing run of each failure region. A single one is followed by the run
        farthest from it, where a new mode of failure may show. The result is empty if the runs show no limit
        state, or if the event cannot be replayed at their points.
        """
        if self._trials is None:
            return []
        central = self._limit_state.space.to_physical(np.zeros((1, self._limit_state.space.dimension)))
        points = self._inputs_of(list(keys)[-_MOST_POINTS:], *self._trials, central)
        recalled = [(point, self._records.recall(point)) for point in points]
        runs = [(point, outputs) for point, outputs in recalled if outputs is not None]
        if not runs:
            return []
        physical, outputs = map(np.array, zip(*runs))
        with np.errstate(all="ignore"):
            standard = self._limit_state.space.to_standard(physical)
        rows = np.isfinite(standard).all(axis=1)
        if not rows.any():
            return []
        problem = self._limit_state.problem
        g_values = problem.g_values(outputs[rows])
        chosen = _choose(standard[rows], g_values, problem.failed(g_values))
        return [key for point in physical[rows][chosen] for key in self._keys_at(point)]

    def stored_inputs(self, most: int, rng: Generator) -> tuple[Array, list[str]]:
        """Return the study's inputs at the last ``most`` stored runs, and the cause of each that failed.

        The cause is empty for a run that gave values. An input that the recorder does not take is drawn at
        random.
        """
        space = self._limit_state.space
        causes = self._recorder.causes_of_runs()
        keys = self.reachable(causes)[-most:] if causes and self._trials is not None else []
        if not keys or self._trials is None:
            return np.empty((0, len(space.names))), []
        others = space.to_physical(rng.standard_normal((len(keys), space.dimension)))
        points = self._inputs_of(keys, *self._trials, others)
        rows = [row for row, key in enumerate(keys) if not causes[key] or key in self._keys_at(points[row])]
        return points[rows], [causes[keys[row]] for row in rows]

    @cached_property
    def _trials(self) -> tuple[Array, Array] | None:
        """Two points of the study's inputs, and the recorder's arguments there. None unless both reach it."""
        space = self._limit_state.space
        standard = np.linspace(0.3, 0.9, space.dimension)
        inputs = space.to_physical(np.array([standard, -standard]))
        keys = [key for point in inputs for key in self._keys_at(point)[:1]]
        if len(keys) < len(inputs):
            return None
        return inputs, self._recorder.arguments_of(keys)

    def _inputs_of(self, keys: list[Any], inputs: Array, arguments: Array, others: Array) -> Array:
        """Return the study's inputs at some runs, given the ``inputs`` and ``arguments`` of the trial points.

        An input that the recorder does not take gets its value from ``others``.
        """
        stored = self._recorder.arguments_of(keys)
        if np.array_equal(arguments[:, : inputs.shape[1]], inputs):
            return np.asarray(stored[:, : inputs.shape[1]])
        is_same = (inputs[:, :, None] == arguments[:, None, :]).all(axis=0)  # (inputs, arguments)
        return np.where(is_same.any(axis=1), stored[:, is_same.argmax(axis=1)], others)

    def _keys_at(self, point: Array) -> list[Any]:
        return [run.key for run in self._records.runs_of(point) if run.recorder is self._recorder]


def _choose(points: Array, g_values: Array, fails: Array) -> list[int]:
    """Return the rows of the critical points. The side of the limit state with the origin counts as safe."""
    radii = np.linalg.norm(points, axis=1)
    directions = unit(points)
    order = np.argsort(radii)
    is_beyond = fails != fails[order[0]]
    beyond = order[is_beyond[order]]
    if not len(beyond):
        return []
    first = int(beyond[0])
    # A likely region may have far runs only, since a kriging needs no nearer ones where g is linear.
    chosen = _with_new_directions([first], beyond, directions, _SAME_REGION)
    distances = np.linalg.norm(points - points[first], axis=1)
    if len(chosen) == 1:
        chosen.append(int(distances.argmax()))
    chosen = _with_new_directions(chosen, beyond, directions, _SAME_MODE)
    is_on_plateau = (g_values == g_values[first]).all(axis=1).sum() > 1
    if is_on_plateau:  # a clipped output stays the same there after an edit, so its safe neighbour goes first
        chosen.insert(0, int(np.where(is_beyond, np.inf, distances).argmin()))
    return chosen


def _with_new_directions(
    chosen: list[int], rows: Array, directions: Array, largest_cosine: float
) -> list[int]:
    """Return the chosen rows, followed by those whose directions differ from all the earlier ones."""
    chosen = chosen.copy()
    for row in rows:
        if len(chosen) < _MOST_REGIONS and (directions[chosen] @ directions[row]).max() < largest_cosine:
            chosen.append(int(row))
    return chosen
