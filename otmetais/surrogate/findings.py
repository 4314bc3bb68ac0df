"""What a reading says of an output, in words."""

import numpy as np

from ..bridge.arrays import Array
from ..events.problem import Condition
from .condition_fit import ConditionFit
from .readings import outliers_edge


def describe(name: str, condition: Condition, fit: ConditionFit, margins: Array) -> tuple[str, ...]:
    """An infinite margin is a failed run."""

    def shown(margin: float) -> str:
        return f"{float(condition.output(np.array(margin * (abs(margin) > np.finfo(float).tiny)))) + 0:.3g}"

    reading, warp = fit.reading, fit.chosen.warp
    found, is_apart = [], reading.sets_apart(margins)
    if reading.apart:
        level = float(np.median(margins[is_apart & np.isfinite(margins)]))
        found.append(f"{name} jumps to about {shown(level)} along a border of its own")
    known = margins[np.isfinite(margins) & ~is_apart]
    for side in (-1, 1) if reading.kind != "values" else ():
        values, edge = np.sort(side * known), outliers_edge(known, side)
        if reading.with_failures and (side * margins == np.inf).any():
            found.append(f"the solver fails beyond about {name} = {shown(side * values[-1])}")
        if np.isfinite(edge) and (reading.kind == "order" or warp.jumps(side)):
            last, first = (shown(side * one) for one in (values[values < edge][-1], values[values > edge][0]))
            found.append(f"{name} jumps or runs away from about {last} to {first}")
        elif np.sum(values == values[-1]) > 1:
            way = "above" if side * condition.sign > 0 else "below"
            found.append(f"{name} is flat {way} {shown(side * values[-1])}")
    if reading.kind == "order":
        found.append(f"{name} is far from smooth, so only the order of its values is used")
    return tuple(found)
