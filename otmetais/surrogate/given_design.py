"""The reading and checking of an initial design that the user gives."""

from typing import Any

import numpy as np
import openturns as ot

from ..bridge.arrays import Array
from ..events.problem import Problem
from ..inputs.space import StandardSpace
from ..inputs.transformations import support
from ..kriging.fit import MAXIMUM_DESIGN_SIZE
from ..tables.given_runs import GivenRuns, read_runs, refuse_failed_runs
from .conversion import STANDARD_PREFIX

# The relative difference under which two inputs are the same. A table may have kept only six digits.
_SAME_POINT = 1e-5
# The end of the message that refuses failed runs, for an algorithm that has a policy for them.
POLICY_ADVICE = '. Leave such runs out, or first call setFailedRunPolicy("failure"), "safe" or "ignore".'


def read_design(
    problem: Problem, space: StandardSpace, inputs: Any, outputs: Any, advice: str = ""
) -> tuple[Array, Array | None]:
    """Return the physical inputs and the outputs of the user's design, checked and without repeated rows.

    ``inputs`` is a sample, a table or a kriging result. The returned outputs are None if the points are
    still to be run. ``advice`` ends the error message if the design has failed runs that no policy covers.
    """
    if isinstance(inputs, ot.MetaModelResult):
        if outputs is not None:
            raise ValueError("a kriging result holds its own outputs: leave outputSample out")
        inputs, outputs = _samples_of(inputs)
    runs = read_runs(problem, inputs, outputs)
    if runs.outputs is not None:
        refuse_failed_runs(problem, runs.outputs, runs.rows, advice)
    if space.is_rebuilt:
        _check_round_trip(space, runs)
    else:
        _check_ranges(problem, space, runs)
        _check_discrete_values(space, runs)

    _, first_rows = np.unique(runs.inputs + 0.0, axis=0, return_index=True)  # adding 0 turns -0 into 0
    rows = np.sort(first_rows)
    if not 2 <= len(rows) <= MAXIMUM_DESIGN_SIZE:
        raise ValueError(
            f"inputSample has {len(rows)} distinct rows; kriging takes 2 to {MAXIMUM_DESIGN_SIZE}. From a "
            "larger sample, keep the runs whose outputs are nearest the threshold."
        )
    if runs.outputs is None:
        return runs.inputs[rows], None
    return runs.inputs[rows], runs.outputs[rows]


def _check_round_trip(space: StandardSpace, runs: GivenRuns) -> None:
    """Refuse a point that changes on its way to standard space and back: the inputs cannot take it."""
    points = runs.inputs
    changes = np.abs(space.to_physical(space.to_standard(points)) - points)
    tolerances = _SAME_POINT * (space.typical_steps() + np.abs(points))
    has_changed = (changes > tolerances).any(axis=1)
    if has_changed.any():
        raise ValueError(
            f"inputSample row {runs.rows[has_changed][0]} is no point that the inputs are known to take"
        )


def _check_ranges(problem: Problem, space: StandardSpace, runs: GivenRuns) -> None:
    """Refuse a value outside the support of the input distribution."""
    points = runs.inputs
    low, high = support(problem.inputs.getDistribution())
    is_on_lower_bound = np.isclose(points, low, rtol=1e-12, atol=0)
    is_outside = ((points < low) | (points > high)) & ~is_on_lower_bound
    if is_outside.any():
        row, column = np.argwhere(is_outside)[0]
        raise ValueError(
            f"inputSample row {runs.rows[row]} has {space.names[column]} = {points[row, column]:g}, "
            f"outside the distribution's range [{low[column]:g}, {high[column]:g}]"
        )


def _check_discrete_values(space: StandardSpace, runs: GivenRuns) -> None:
    """Refuse a value that a purely discrete input does not take."""
    for coordinate, atoms in space.atoms.items():
        if atoms.is_mixed:
            continue
        column = space.free[coordinate]
        values = runs.inputs[:, column]
        is_atom = atoms.find(values)[1]
        if not is_atom.all():
            row = is_atom.argmin()
            raise ValueError(
                f"inputSample row {runs.rows[row]} has {space.names[column]} = {values[row]:g}, "
                "a value that this discrete input does not take"
            )


def _samples_of(result: ot.MetaModelResult) -> tuple[Any, Any]:
    """Return the physical input sample and the output sample that a kriging result was fitted to."""
    if hasattr(result, "_physical_runs"):  # set on the results that this package exports
        return result._physical_runs
    inputs = result.getInputSample()
    if all(name.startswith(STANDARD_PREFIX) for name in inputs.getDescription()):
        raise ValueError(
            "this kriging result is in standard space: pass the getInputSample() and getOutputSample() of "
            "the study that it came from"
        )
    return inputs, result.getOutputSample()
