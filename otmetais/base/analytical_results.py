"""Reads the design points of a FORM, SORM or MultiFORM result, from which a study may start."""

from typing import Any

import numpy as np
import openturns as ot

from ..bridge.arrays import Array
from ..events.problem import Problem
from ..tables.event_names import require_input_order


def read_design_points(result: Any, problem: Problem) -> Array:
    """Return the design points in physical space, one a row. Refuse those of other inputs."""
    is_multiple = hasattr(result, "getFORMResultCollection")
    parts = list(result.getFORMResultCollection()) if is_multiple else [result]
    if not all(isinstance(part, ot.AnalyticalResult) for part in parts):
        raise TypeError(f"expected a FORM, SORM or MultiFORM result, got {type(result).__name__}")
    points = np.array([part.getPhysicalSpaceDesignPoint() for part in parts])
    dimension = len(problem.input_names)
    if points.shape[1:] != (dimension,) or not np.isfinite(points).all():
        raise ValueError(
            f"the design points must be finite and of dimension {dimension}, got {points.tolist()}"
        )
    for part in parts:
        for names in _input_name_lists(part):
            require_input_order(problem, "the design point's inputs", names)
    return points


def _input_name_lists(result: ot.AnalyticalResult) -> list[list[str]]:
    """Return the names of the inputs according to the result's distribution, and to its model."""
    event = result.getLimitStateVariable()
    if not event.isComposite():
        return []
    distribution = event.getAntecedent().getDistribution()
    return [list(distribution.getDescription()), list(event.getFunction().getInputDescription())]
