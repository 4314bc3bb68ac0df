"""Reading the design that a user starts from."""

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

_SAME_POINT = 1e-5  # relative: a table may have kept six digits
POLICY_ADVICE = '. Leave such runs out, or first call setFailedRunPolicy("failure"), "safe" or "ignore".'


def read_design(
    problem: Problem, space: StandardSpace, inputs: Any, outputs: Any, advice: str = ""
) -> tuple[Array, Array | None]:
    """Checked physical inputs and outputs (None if still to be run), without repeated rows."""
    if isinstance(inputs, ot.MetaModelResult):
        if outputs is not None:
            raise ValueError("a kriging result holds its own outputs: leave outputSample out")
        inputs, outputs = _runs_of(inputs)
    runs = read_runs(problem, inputs, outputs)
    points, values = runs.inputs, runs.outputs
    if values is not None:
        refuse_failed_runs(problem, values, runs.rows, advice)
    _refuse_impossible(problem, space, runs)
    rows = np.sort(np.unique(points + 0.0, axis=0, return_index=True)[1])
    if not 2 <= len(rows) <= MAXIMUM_DESIGN_SIZE:
        raise ValueError(
            f"inputSample has {len(rows)} distinct rows; kriging takes 2 to {MAXIMUM_DESIGN_SIZE}. From a "
            "larger sample, keep the runs whose outputs are nearest the threshold."
        )
    return points[rows], None if values is None else values[rows]


def _refuse_impossible(problem: Problem, space: StandardSpace, runs: GivenRuns) -> None:
    points = runs.inputs
    if space.is_rebuilt:
        gaps = np.abs(space.to_physical(space.to_standard(points)) - points)
        if (is_off := gaps > _SAME_POINT * (space.typical_steps() + np.abs(points))).any():
            raise ValueError(
                f"inputSample row {runs.rows[is_off.any(axis=1)][0]} is no point that the inputs are known "
                "to take"
            )
        return
    low, high = support(problem.inputs.getDistribution())
    outside = ((points < low) | (points > high)) & ~np.isclose(points, low, 1e-12, 0)
    if outside.any():
        row, column = np.argwhere(outside)[0]
        raise ValueError(
            f"inputSample row {runs.rows[row]} has {space.names[column]} = {points[row, column]:g}, "
            f"outside the distribution's range [{low[column]:g}, {high[column]:g}]"
        )
    for coordinate, atoms in space.atoms.items():
        column = space.free[coordinate]
        if not atoms.is_mixed and not (is_on := atoms.find(points[:, column])[1]).all():
            raise ValueError(
                f"inputSample row {runs.rows[is_on.argmin()]} has {space.names[column]} = "
                f"{points[is_on.argmin(), column]:g}, a value that this discrete input does not take"
            )


def _runs_of(result: ot.MetaModelResult) -> tuple[Any, Any]:
    if hasattr(result, "_physical_runs"):
        return result._physical_runs
    inputs = result.getInputSample()
    if all(name.startswith(STANDARD_PREFIX) for name in inputs.getDescription()):
        raise ValueError(
            "this kriging result is in standard space: pass the getInputSample() and getOutputSample() of "
            "the run that it came from"
        )
    return inputs, result.getOutputSample()
