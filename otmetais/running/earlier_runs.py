"""The runs of earlier studies that a record holds, from which a new study starts (existing_structures)."""

from typing import NamedTuple

import numpy as np

from ..bridge.arrays import Array, Generator
from ..events.causes import by_cause
from .critical_runs import StudyRuns
from .limit_state import LimitState
from .purposes import EARLIER_RUNS

_MOST_REPLAYED = 6000  # the last so many stored runs are looked at
_MOST_RUNS = 300  # or so many for each input; more make every fit slow
_MOST_RUNS_PER_INPUT = 4
_LEAST_DISTANCE = 0.02  # between two runs, in standard space; finite differences add nothing
_LARGEST_COORDINATE = 7.5  # a run that lies further out under the new distribution is left out
_FAILING_SHARE = 1 / 3  # of the runs are taken first from the likely failing ones


class EarlierRuns(NamedTuple):
    """Standard points, and the outputs there. ``unrecalled`` has the physical points of failed runs."""

    points: Array
    outputs: Array
    unrecalled: Array


def earlier_runs(limit_state: LimitState, rng: Generator) -> EarlierRuns:
    """Return stored runs that this study did not ask for. No model is run.

    The journal keeps the choice, so that the study starts from the same runs if it is started again.
    """
    records = limit_state.runner.records
    space = limit_state.space
    inputs = np.empty((0, len(space.names)))
    if not records.journal.is_resumed:
        inputs = _chosen_inputs(limit_state, rng)
    if len(inputs) or records.journal.has(EARLIER_RUNS.stored_name):
        (inputs,) = records.journal.follow(EARLIER_RUNS.stored_name, inputs)
    outputs = _recalled(limit_state, inputs)
    has_value = np.isfinite(outputs).all(axis=1)
    points = space.to_standard(inputs[has_value]) if has_value.any() else np.empty((0, space.dimension))
    return EarlierRuns(points, outputs[has_value], inputs[~has_value])


def _chosen_inputs(limit_state: LimitState, rng: Generator) -> Array:
    """Return the physical points of stored runs that the new distribution can give, and that lie apart."""
    space = limit_state.space
    recorder = limit_state.runner.records.reusable_recorder
    if recorder is None:
        return np.empty((0, len(space.names)))
    inputs, causes = StudyRuns(limit_state, recorder).stored_inputs(_MOST_REPLAYED, rng)
    if not len(inputs):
        return inputs
    has_failed = np.array(causes) != ""
    with np.errstate(all="ignore"):
        points = space.to_standard(inputs)
    is_usable = np.asarray((np.abs(points) <= _LARGEST_COORDINATE).all(axis=1))
    back = space.to_physical(np.where(is_usable[:, None], points, 0))
    is_usable &= np.isclose(back, inputs, rtol=1e-5, atol=1e-5 * space.typical_steps()).all(axis=1)
    policies = by_cause(limit_state.problem.policies)
    is_usable &= [policies.get(cause) != "error" for cause in causes]  # such a run would be made again
    inputs, points, has_failed = inputs[is_usable], points[is_usable], has_failed[is_usable]

    outputs = _recalled(limit_state, inputs)
    is_known = np.isfinite(outputs).all(axis=1) | has_failed
    problem = limit_state.problem
    fails = problem.failed(problem.g_values(outputs[is_known]))
    most = max(_MOST_RUNS, _MOST_RUNS_PER_INPUT * space.dimension)
    return inputs[is_known][_spread_rows(points[is_known], fails, most)]


def _recalled(limit_state: LimitState, inputs: Array) -> Array:
    """Return the outputs at physical points from the records. They are NaN where those have no value."""
    outputs = np.full((len(inputs), limit_state.runner.width), np.nan)
    for row, point in enumerate(inputs):
        values = limit_state.runner.records.recall(point)
        if values is not None:
            outputs[row] = values
    return outputs


def _spread_rows(points: Array, fails: Array, most: int) -> Array:
    """Return up to ``most`` rows, each as far as possible from the earlier ones.

    The first ones come from the likelier half of the failing points, so that each of their regions has some.
    """
    radii = np.linalg.norm(points, axis=1)
    is_likely_failure = fails & (radii <= np.median(radii[fails])) if fails.any() else fails
    distances = np.full(len(points), np.inf)
    rows: list[int] = []
    for is_allowed, count in (
        (is_likely_failure, int(_FAILING_SHARE * most)),
        (np.ones(len(points), bool), most),
    ):
        while len(rows) < count and (distances[is_allowed] > _LEAST_DISTANCE).any():
            rows.append(int(np.where(is_allowed, distances, -1).argmax()))
            distances = np.minimum(distances, np.linalg.norm(points - points[rows[-1]], axis=1))
    return np.sort(np.array(rows, int))
