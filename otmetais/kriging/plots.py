"""Pictures of a kriging."""

import numpy as np
import openturns as ot

from .. import _graphs
from .._arrays import Array
from ..model.event import Condition
from .posterior import Kriging
from .surrogate import Surrogate

_BAND = 1.96


def draw_limit_state(surrogate: Surrogate, design: Array, failed: Array, names: list[str]) -> ot.Graph:
    reach = max(5.0, 1.08 * np.abs(design).max())
    axis = np.linspace(-reach, reach, 201)
    posterior = surrogate.posterior(np.column_stack([values.ravel() for values in np.meshgrid(axis, axis)]))
    corner = np.array([-reach, -reach])
    drawables = []
    for sides, colour, style, legend in (
        ((-_BAND, _BAND), _graphs.ORANGE, "dashed", "95% margin"),
        ((0.0,), "black", "solid", "limit state"),
    ):
        edges = [posterior.mean + side * posterior.deviation for side in sides]
        drawables += [
            _graphs.contour(axis, axis, z, [0.0], colour, style) for z in edges if z.min() < 0 < z.max()
        ]
        drawables.append(_graphs.curve(corner, corner, colour, legend, style))  # contours get no legend entry
    for rows, colour, legend, style in (
        (~failed, _graphs.BLUE, "safe runs", "fcircle"),
        (failed, _graphs.RED, "failing runs", "fsquare"),
    ):
        if rows.any():
            drawables.append(_graphs.cloud(design[rows, 0], design[rows, 1], colour, legend, style))
    figure = _graphs.graph(
        "Kriging of the limit state", f"{names[0]}, standardised", f"{names[1]}, standardised", drawables
    )
    figure.setBoundingBox(ot.Interval([-reach] * 2, [reach] * 2))
    return figure


def draw_leave_one_out(kriging: Kriging, inflation: float, condition: Condition) -> ot.Graph:
    mean, deviation = kriging.leave_one_out()
    observed = condition.output(kriging.margins)
    ends = np.array([observed.min(), observed.max()])
    frame = ends + np.array([-0.5, 0.5]) * np.ptp(ends)
    low, middle, high = (
        condition.output(kriging.warp.inverse(mean + side * inflation * deviation)).clip(*frame)
        for side in (-_BAND, 0, _BAND)
    )
    drawables = [
        _graphs.curve(np.array([x, x]), np.array(span), _graphs.PALE) for x, *span in zip(observed, low, high)
    ]
    drawables[0].setLegend("95% interval")
    drawables += [
        _graphs.curve(ends, ends, _graphs.GREY, "exact", "dashed"),
        _graphs.cloud(observed, middle, _graphs.BLUE, "prediction from the other runs"),
    ]
    return _graphs.graph("Leave-one-out check", "model output", "kriging", drawables, "upper left")
