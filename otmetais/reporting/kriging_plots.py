"""Plots of a kriging: its limit state, its leave-one-out check, and its hidden output."""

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
from ..support.confidence import Z_95
from ..surrogate.observation_choices import outlier_level
from ..surrogate.surrogate import Surrogate
from . import graphs

_GRID = 201  # points along an axis: smooth lines, against time
_LEAST_HALF_WIDTH = 5.0  # of a plot in standard space
_FRAME = 1.08  # a plot is this much wider than its points
_LONGEST_JUMP = 100  # times the range of the other outputs, for a jump to be drawn to scale
_NAMED_INPUTS = 3  # in the title of a direction's axis


@dataclass(frozen=True)
class View:
    """A plane, or a line, on which a kriging is drawn."""

    runs: Array  # the design, in the coordinates of the plot
    box: Array  # two rows: the lower and the upper corner of the plot
    to_standard: Callable[[Array], Array]  # from the coordinates of the plot to standard space
    titles: list[str]  # of the axes
    note: str = ""  # added to the title of the plot


def standard_view(design: Array, space: StandardSpace) -> View:
    """Return the view of a standard space of one or two dimensions."""
    titles = [f"{name}, standardised" for name in space.axes]
    return View(design, _centred_box(design, space.dimension), lambda points: points, titles)


def physical_view(design: Array, space: StandardSpace) -> View:
    """Return the view of one or two random inputs in their units. It spans the runs and the usual range."""

    def to_standard(points: Array) -> Array:
        all_inputs = np.tile(space.constants, (len(points), 1))
        all_inputs[:, space.free] = points
        return space.to_standard(all_inputs)

    axis_ends = (_LEAST_HALF_WIDTH - 1) * np.vstack([np.eye(space.dimension), -np.eye(space.dimension)])
    spanned = space.to_physical(np.vstack([design, _FRAME * design, axis_ends]))[:, space.free]
    box = np.array([spanned.min(axis=0), spanned.max(axis=0)])
    return View(spanned[: len(design)], box, to_standard, space.axes)


def principal_view(design: Array, space: StandardSpace, directions: Array, centre: Array) -> View:
    """Return the view of the plane through ``centre`` along two directions. The runs are projected on it."""
    runs = design @ directions.T
    origin = centre - directions.T @ (directions @ centre)
    titles = [f"direction {i + 1}: {_formula(row, space.axes)}" for i, row in enumerate(directions)]
    note = ", cut along its main directions"
    return View(runs, _centred_box(runs, 2), lambda points: origin + points @ directions, titles, note)


def _centred_box(points: Array, dimension: int) -> Array:
    """Return the corners of a square around the origin that holds the points."""
    half_width = max(_LEAST_HALF_WIDTH, _FRAME * np.abs(points).max())
    return np.outer([-half_width, half_width], np.ones(dimension))


def _formula(direction: Array, names: list[str]) -> str:
    """Return the largest terms of a direction, as a text such as "0.80 load - 0.55 strength + ..."."""
    largest = np.argsort(-np.abs(direction))[:_NAMED_INPUTS]
    terms = [f"{'-' if direction[i] < 0 else '+'} {abs(direction[i]):.2f} {names[i]}" for i in largest]
    if len(names) > _NAMED_INPUTS:
        terms.append("+ ...")
    return " ".join(terms).removeprefix("+ ")


def draw_limit_state(surrogate: Surrogate, view: View, failed: Array) -> ot.Graph:
    """Draw the limit state on a plane, with its margin of uncertainty and the runs.

    ``failed`` says which runs lie in the failure domain.
    """
    x, y = np.linspace(view.box[0], view.box[1], _GRID).T
    grid = np.column_stack([values.ravel() for values in np.meshgrid(x, y)])
    posterior = surrogate.posterior(view.to_standard(grid))

    def zero_lines(shifts: list[float], colour: str, style: str, legend: str) -> list[ot.Drawable]:
        """Return the lines on which the mean, shifted by so many standard deviations, is 0."""
        lines = []
        for shift in shifts:
            heights = posterior.mean + shift * posterior.standard_deviation
            if heights.min() < 0 < heights.max():
                lines.append(graphs.contour(x, y, heights, [0.0], colour, style))
        # Contours get no entry in the legend, so a curve of no length stands for them.
        return [*lines, graphs.curve(x[[0, 0]], y[[0, 0]], colour, legend, style)]

    drawables = [
        *zero_lines([-Z_95, Z_95], graphs.ORANGE, "dashed", "95% margin"),
        *zero_lines([0.0], "black", "solid", "limit state"),
        *_run_markers(view.runs, failed),
    ]
    figure = graphs.graph("Kriging of the limit state" + view.note, view.titles[0], view.titles[1], drawables)
    figure.setBoundingBox(ot.Interval(*view.box.tolist()))
    return figure


def draw_profile(surrogate: Surrogate, view: View, failed: Array) -> ot.Graph:
    """Draw the scaled limit-state value against the only input. It fails under 0."""
    x = np.linspace(view.box[0, 0], view.box[1, 0], _GRID)
    posterior = surrogate.posterior(view.to_standard(x[:, None]))
    at_runs = surrogate.posterior(view.to_standard(view.runs))
    width = Z_95 * posterior.standard_deviation
    drawables = [
        graphs.band(x, posterior.mean - width, posterior.mean + width, "95% margin"),
        graphs.curve(x, posterior.mean, graphs.GREY, "kriging"),
        graphs.curve(x[[0, -1]], np.zeros(2), "black", "limit state"),
        *_run_markers(np.column_stack([view.runs, at_runs.mean]), failed),
    ]
    return graphs.graph("Kriging of the limit state", view.titles[0], "scaled margin to failure", drawables)


def _run_markers(points: Array, failed: Array) -> list[ot.Cloud]:
    """Return circles for the safe runs and squares for the failing ones."""
    clouds = []
    if not failed.all():
        clouds.append(graphs.cloud(points[~failed, 0], points[~failed, 1], graphs.BLUE, "safe runs"))
    if failed.any():
        clouds.append(
            graphs.cloud(points[failed, 0], points[failed, 1], graphs.RED, "failing runs", "fsquare")
        )
    return clouds


def draw_leave_one_out(kriging: Kriging, inflation: float, condition: Condition) -> ot.Graph:
    """Draw each run's prediction from the other runs, with its 95% interval, against its true output.

    ``inflation`` is the factor by which the kriging's standard deviation is calibrated.
    """
    mean, std = kriging.leave_one_out()
    title = "model output"
    if kriging.models_hidden_output():
        # The hidden output is not observed, so the kriging's own mean at the runs takes its place.
        title = "hidden output"
        kriging = replace(
            kriging, g_values=kriging.mean(kriging.design), warp=Warp(), observation_model=ExactValues()
        )
        condition = replace(condition, threshold=0.0)
    outputs = condition.output(kriging.g_values)
    unit, unit_text = _axis_unit(outputs)
    observed = outputs / unit
    ends = np.array([observed.min(), observed.max()])
    frame = ends + np.array([-0.5, 0.5]) * np.ptp(ends)

    def predicted(shift: float) -> Array:
        """Return the predictions, shifted by so many standard deviations, as the plot shows them."""
        values = kriging.warp.inverse(mean + shift * inflation * std)
        return (condition.output(values) / unit).clip(*frame)

    drawables = [
        graphs.curve(np.array([x, x]), np.array([low, high]), graphs.PALE)
        for x, low, high in zip(observed, predicted(-Z_95), predicted(Z_95))
    ]
    drawables[0].setLegend("95% interval")
    drawables.append(graphs.curve(ends, ends, graphs.GREY, "exact", "dashed"))
    drawables.append(graphs.cloud(observed, predicted(0), graphs.BLUE, "prediction"))
    return graphs.graph("Leave-one-out check", title + unit_text, "kriging" + unit_text, drawables)


def _axis_unit(values: Array) -> tuple[float, str]:
    """Return a power of ten to divide the values by, and the words that say so in the axis's title.

    Without it, long tick labels would push that title off the figure.
    """
    power = int(np.floor(np.log10(np.abs(values).max() or 1.0)))
    if 0 <= power <= 2:
        return 1.0, ""
    return 10.0**power, f", in units of 1e{power}"


def draw_hidden_output(kriging: Kriging, condition: Condition, is_failed_run: Array, name: str) -> ot.Graph:
    """Draw the output called ``name`` against the hidden output: the runs, and the map between the two.

    The runs that gave no value (``is_failed_run``), and outputs far beyond all the others, are drawn at the
    edge.
    """
    hidden = kriging.mean(kriging.design)
    values = kriging.g_values
    is_shown = _is_to_scale(values, is_failed_run)
    ends = np.array([values[is_shown].min(initial=0), values[is_shown].max(initial=0)])
    levels = np.linspace(hidden.min(initial=0), hidden.max(initial=0), 5 * _GRID)
    mapped = kriging.warp.inverse(levels)
    is_inside = (ends[0] <= mapped) & (mapped <= ends[1])
    x = condition.sign * levels  # so that the hidden output rises with the model's
    drawables = [
        graphs.curve(x[[0, -1]], condition.output(np.zeros(2)), "black", "threshold", "dashed"),
        graphs.curve(x[is_inside], condition.output(mapped[is_inside]), graphs.GREY, "map"),
    ]
    padding = (_FRAME - 1) * (np.ptp(ends) or 1.0)
    nearest_edges = np.where(values > 0, ends[1] + padding, ends[0] - padding)
    heights = condition.output(np.where(is_shown, values, nearest_edges))
    runs = np.column_stack([condition.sign * hidden, heights])
    drawables += _run_markers(runs[is_shown], values[is_shown] <= 0)
    for rows, legend in (
        (is_failed_run, "runs with no value"),
        (~is_shown & ~is_failed_run, "runs off the scale"),
    ):
        if rows.any():
            drawables.append(graphs.cloud(runs[rows, 0], runs[rows, 1], graphs.ORANGE, legend, "times"))
    return graphs.graph(
        "The output against the hidden one", "hidden output, 0 at the threshold", name, drawables
    )


def _is_to_scale(values: Array, is_failed_run: Array) -> Array:
    """Return which limit-state values can be drawn where they are, without flattening all the others."""
    known = values[~is_failed_run]
    usual = known[(-outlier_level(known, -1) < known) & (known < outlier_level(known, 1))]
    return ~is_failed_run & (np.abs(values) <= _LONGEST_JUMP * np.abs(usual).max(initial=0) + 1e-300)
