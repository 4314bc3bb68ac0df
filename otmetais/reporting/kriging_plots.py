"""Pictures of a kriging."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import openturns as ot

from ..bridge.arrays import Array
from ..events.problem import Condition
from ..inputs.space import StandardSpace
from ..kriging.observation_models import ExactValues
from ..kriging.process import Kriging
from ..kriging.warping import Warp
from ..support.confidence import BAND
from ..surrogate.readings import outliers_edge
from ..surrogate.surrogate import Surrogate
from . import graphs

_GRID, _LEAST_REACH, _FRAME = 201, 5.0, 1.08
_LONGEST_JUMP = 100  # times the range of the other outputs, for a jump to be drawn to scale
_NAMED_INPUTS = 3  # in the title of a direction's axis


@dataclass(frozen=True)
class View:
    """A plane to draw on: the ``runs`` as seen, the ``box`` (low, high), and the points behind it."""

    runs: Array
    box: Array
    to_standard: Callable[[Array], Array]
    titles: list[str]
    note: str = ""


def standard_view(design: Array, space: StandardSpace) -> View:
    reach = max(_LEAST_REACH, _FRAME * np.abs(design).max())
    box = np.outer([-reach, reach], np.ones(space.dimension))
    return View(design, box, lambda points: points, [f"{name}, standardised" for name in space.axes])


def physical_view(design: Array, space: StandardSpace) -> View:
    """It spans the runs and the usual range of each input."""

    def to_standard(points: Array) -> Array:
        whole = np.tile(space.constants, (len(points), 1))
        whole[:, space.free] = points
        return space.to_standard(whole)

    ends = (_LEAST_REACH - 1) * np.vstack([np.eye(space.dimension), -np.eye(space.dimension)])
    seen = space.to_physical(np.vstack([design, _FRAME * design, ends]))[:, space.free]
    box = np.array([seen.min(axis=0), seen.max(axis=0)])
    return View(seen[: len(design)], box, to_standard, space.axes)


def principal_view(design: Array, space: StandardSpace, directions: Array, centre: Array) -> View:
    """The runs are projected on two directions, and the kriging is cut by their plane through ``centre``."""
    runs, offset = design @ directions.T, centre - directions.T @ (directions @ centre)
    reach = max(_LEAST_REACH, _FRAME * np.abs(runs).max())
    titles = [f"direction {i + 1}: {_formula(row, space.axes)}" for i, row in enumerate(directions)]
    box = np.outer([-reach, reach], np.ones(2))
    return View(
        runs, box, lambda points: offset + points @ directions, titles, ", cut along its main directions"
    )


def _formula(direction: Array, names: list[str]) -> str:
    top = np.argsort(-np.abs(direction))[:_NAMED_INPUTS]
    terms = " ".join(f"{'-' if direction[i] < 0 else '+'} {abs(direction[i]):.2f} {names[i]}" for i in top)
    return terms.removeprefix("+ ") + " + ..." * (len(names) > _NAMED_INPUTS)


def draw_limit_state(surrogate: Surrogate, view: View, failed: Array) -> ot.Graph:
    x, y = np.linspace(view.box[0], view.box[1], _GRID).T
    grid = np.column_stack([values.ravel() for values in np.meshgrid(x, y)])
    posterior, drawables = surrogate.posterior(view.to_standard(grid)), []
    for sides, colour, style, legend in (
        ((-BAND, BAND), graphs.ORANGE, "dashed", "95% margin"),
        ((0.0,), "black", "solid", "limit state"),
    ):
        edges = [posterior.mean + side * posterior.deviation for side in sides]
        drawables += [
            graphs.contour(x, y, z, [0.0], colour, style) for z in edges if z.min() < 0 and z.max() > 0
        ]
        # Contours get no entry in the legend, so a curve of no length stands for them.
        drawables.append(graphs.curve(x[[0, 0]], y[[0, 0]], colour, legend, style))
    title = "Kriging of the limit state" + view.note
    figure = graphs.graph(title, view.titles[0], view.titles[1], [*drawables, *_runs(view.runs, failed)])
    figure.setBoundingBox(ot.Interval(*view.box.tolist()))
    return figure


def draw_profile(surrogate: Surrogate, view: View, failed: Array) -> ot.Graph:
    """With one input: the scaled margin itself, which fails under 0."""
    x = np.linspace(view.box[0, 0], view.box[1, 0], _GRID)
    posterior, at_runs = (surrogate.posterior(view.to_standard(points)) for points in (x[:, None], view.runs))
    width = BAND * posterior.deviation
    drawables = [
        graphs.band(x, posterior.mean - width, posterior.mean + width, "95% margin"),
        graphs.curve(x, posterior.mean, graphs.GREY, "kriging"),
        graphs.curve(x[[0, -1]], np.zeros(2), "black", "limit state"),
        *_runs(np.column_stack([view.runs, at_runs.mean]), failed),
    ]
    return graphs.graph("Kriging of the limit state", view.titles[0], "scaled margin to failure", drawables)


def _runs(points: Array, failed: Array) -> list[ot.Cloud]:
    kinds = (~failed, graphs.BLUE, "safe runs", "fcircle"), (failed, graphs.RED, "failing runs", "fsquare")
    return [graphs.cloud(points[rows, 0], points[rows, 1], *looks) for rows, *looks in kinds if rows.any()]


def draw_leave_one_out(kriging: Kriging, inflation: float, condition: Condition) -> ot.Graph:
    mean, deviation = kriging.leave_one_out()
    title = "model output"
    if kriging.models_hidden_output():
        title = "hidden output"
        kriging = replace(
            kriging, margins=kriging.mean(kriging.design), warp=Warp(), observation_model=ExactValues()
        )
        condition = replace(condition, threshold=0.0)
    # Long tick labels would push the axis's title off the figure, so their power of ten goes into it.
    power = int(np.floor(np.log10(np.abs(condition.output(kriging.margins)).max() or 1.0)))
    unit, remark = (1.0, "") if 0 <= power <= 2 else (10.0**power, f", in units of 1e{power}")
    observed = condition.output(kriging.margins) / unit
    ends = np.array([observed.min(), observed.max()])
    frame = ends + np.array([-0.5, 0.5]) * np.ptp(ends)
    low, middle, high = (
        (condition.output(kriging.warp.inverse(mean + side * inflation * deviation)) / unit).clip(*frame)
        for side in (-BAND, 0, BAND)
    )
    drawables = [
        graphs.curve(np.array([x, x]), np.array(span), graphs.PALE) for x, *span in zip(observed, low, high)
    ]
    drawables[0].setLegend("95% interval")
    drawables += [
        graphs.curve(ends, ends, graphs.GREY, "exact", "dashed"),
        graphs.cloud(observed, middle, graphs.BLUE, "prediction"),
    ]
    return graphs.graph("Leave-one-out check", title + remark, "kriging" + remark, drawables)


def draw_hidden_output(kriging: Kriging, condition: Condition, crashed: Array, name: str) -> ot.Graph:
    """Failed runs, and outputs that would dwarf all the others, are drawn at the edge."""
    hidden, margins = kriging.mean(kriging.design), kriging.margins
    known = margins[~crashed]
    near = known[(-outliers_edge(known, -1) < known) & (known < outliers_edge(known, 1))]
    is_shown = ~crashed & (np.abs(margins) <= _LONGEST_JUMP * np.abs(near).max(initial=0) + 1e-300)
    ends = np.array([margins[is_shown].min(initial=0), margins[is_shown].max(initial=0)])
    frame = ends + (_FRAME - 1) * (np.ptp(ends) or 1.0) * np.array([-1, 1])
    levels = np.linspace(hidden.min(initial=0), hidden.max(initial=0), 5 * _GRID)
    curve = kriging.warp.inverse(levels)
    is_inside = (ends[0] <= curve) & (curve <= ends[1])
    drawables = [
        graphs.curve(
            condition.sign * levels[[0, -1]], condition.output(np.zeros(2)), "black", "threshold", "dashed"
        ),
        graphs.curve(
            condition.sign * levels[is_inside], condition.output(curve[is_inside]), graphs.GREY, "map"
        ),
    ]
    heights = condition.output(np.where(is_shown, margins, frame[(margins > 0).astype(int)]))
    runs = np.column_stack([condition.sign * hidden, heights])
    drawables += _runs(runs[is_shown], margins[is_shown] <= 0)
    for rows, legend in ((crashed, "runs with no value"), (~is_shown & ~crashed, "runs off the scale")):
        if rows.any():
            drawables.append(graphs.cloud(runs[rows, 0], runs[rows, 1], graphs.ORANGE, legend, "times"))
    return graphs.graph(
        "The output against the hidden one", "hidden output, 0 at the threshold", name, drawables
    )
