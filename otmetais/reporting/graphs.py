"""OpenTURNS drawables from arrays."""

from collections.abc import Sequence

import numpy as np
import openturns as ot

from ..bridge.arrays import Array, to_sample

BLUE = "#1f77b4"
ORANGE = "#ff7f0e"
GREEN = "#2ca02c"
RED = "#d62728"
GREY = "#555555"
PALE = "#c6dbef"  # a light blue, for bands
COLOURS = (BLUE, ORANGE, GREEN, "#9467bd", "#8c564b", "#e377c2")  # for curves that have no order
# Red, green and blue of five shades from yellow to purple, for things that have an order.
_RAMP = np.array([[245, 215, 80], [90, 190, 110], [35, 135, 145], [55, 75, 140], [50, 10, 75]])
_NAME_ROOM = 0.6  # the width kept for a bar's name, as a part of the longest bar


def graph(title: str, x_title: str, y_title: str, drawables: Sequence[ot.Drawable]) -> ot.Graph:
    """Return a graph of the drawables. Its legend stands beside the axes, so that it hides nothing."""
    figure = ot.Graph(title, x_title, y_title)
    figure.setAxes(True)
    for drawable in drawables:
        figure.add(drawable)
    if any(drawable.getLegend() for drawable in drawables):
        figure.setLegendPosition("upper left")
        figure.setLegendCorner([1.0, 1.0])
    return figure


def ordered_colours(count: int) -> list[str]:
    """Return ``count`` colours from light to dark, so that their order shows in a grey print too."""
    shades = np.linspace(0, len(_RAMP) - 1, count)
    channels = np.column_stack([np.interp(shades, range(len(_RAMP)), channel) for channel in _RAMP.T])
    return [f"#{red:02x}{green:02x}{blue:02x}" for red, green, blue in channels.round().astype(int)]


def _xy_sample(x: Array, y: Array) -> ot.Sample:
    return to_sample(np.column_stack([x, y]).astype(float))


def curve(x: Array, y: Array, colour: str, legend: str = "", style: str = "solid") -> ot.Curve:
    """Return a line through the points."""
    line = ot.Curve(_xy_sample(x, y))
    line.setLineStyle(style)
    line.setLineWidth(1.5)
    return _styled(line, colour, legend)


def cloud(x: Array, y: Array, colour: str, legend: str = "", style: str = "fcircle") -> ot.Cloud:
    """Return a marker at each point."""
    points = ot.Cloud(_xy_sample(x, y))
    points.setPointStyle(style)
    return _styled(points, colour, legend)


def polygon(x: Array, y: Array, colour: str, legend: str = "") -> ot.Polygon:
    """Return a filled polygon with these corners."""
    shape = ot.Polygon(_xy_sample(x, y))
    shape.setEdgeColor(colour)
    return _styled(shape, colour, legend)


def band(x: Array, low: Array, high: Array, legend: str = "", colour: str = PALE) -> ot.Polygon:
    """Return the filled area between two curves. At a single point it is one unit wide."""
    if len(x) == 1:
        x = np.array([x[0] - 0.5, x[0] + 0.5])
        low = low.repeat(2)
        high = high.repeat(2)
    return polygon(np.concatenate([x, x[::-1]]), np.concatenate([low, high[::-1]]), colour, legend)


def contour(
    x: Array, y: Array, z: Array, levels: list[float], colour: str, style: str = "solid"
) -> ot.Contour:
    """Return level lines of ``z``, which is given on the grid of ``x`` and ``y`` with x running fastest."""
    lines = ot.Contour(*(to_sample(values.reshape(-1, 1)) for values in (x, y, z)))
    lines.setLevels(levels)
    lines.setDrawLabels(False)
    lines.setColorBarPosition("")
    lines.setLineStyle(style)
    lines.setLineWidth(1.5)
    return _styled(lines, colour, "")


def filled_contour(x: Array, y: Array, z: Array, levels: list[float]) -> ot.Contour:
    """Return coloured areas between the levels of ``z``, with a colour bar. See ``contour``."""
    areas = ot.Contour(*(to_sample(values.reshape(-1, 1)) for values in (x, y, z)))
    areas.setLevels(levels)
    areas.setIsFilled(True)
    areas.setColorMap("viridis")
    areas.setDrawLabels(False)
    return areas


def labels(x: Array, y: Array, texts: Sequence[str], position: str | Sequence[str]) -> ot.Text:
    """Return a text at each point. ``position`` is "top", "left" or the like, for all or for each."""
    text = ot.Text(_xy_sample(x, y), list(texts))
    text.setTextPositions([position] * len(texts) if isinstance(position, str) else list(position))
    text.setTextSize(1.0)
    return _styled(text, "black", "")


def bars(
    title: str, x_title: str, names: Sequence[str], values: Array, errors: Array | None = None
) -> ot.Graph:
    """Return a chart of horizontal bars, the first on top. ``errors`` are the half-widths of error bars.

    Each bar has its name on the line above it, where nothing can cross it.
    """
    rows = -np.arange(len(values))
    if errors is None:
        errors = np.zeros(len(values))
    drawables: list[ot.Drawable] = []
    for row, value, error in zip(rows, values, errors):
        drawables += _bar(int(row), value, error)
    longest = float((np.abs(values) + errors).max(initial=0)) or 1.0
    # Each name starts at the axis, and runs in the direction of its bar.
    sides = np.where(values < 0, -1, 1)
    positions = ["right" if side > 0 else "left" for side in sides]
    drawables.append(labels(0.01 * longest * sides, rows + 0.46, names, positions))
    name_width = _NAME_ROOM * longest
    left = -np.append(-values + errors, np.where(sides < 0, name_width, 0)).max()
    right = np.append(values + errors, np.where(sides > 0, name_width, 0)).max()
    padding = 0.05 * longest
    figure = graph(title, x_title, "", drawables)
    figure.setTickLocation(ot.GraphImplementation.TICKX)
    figure.setBoundingBox(ot.Interval([left - padding, rows[-1] - 0.5], [right + padding, 0.9]))
    return figure


def _bar(row: int, value: float, error: float) -> list[ot.Drawable]:
    """Return one horizontal bar at the height ``row``, and its error bar unless the error is 0."""
    corners_x = np.array([0, value, value, 0])
    corners_y = row + np.array([-0.2, -0.2, 0.2, 0.2])
    drawables = [polygon(corners_x, corners_y, ORANGE if value > 0 else BLUE)]
    if error:
        # One line draws the left tick, the stem and the right tick.
        line_x = value + error * np.repeat([-1, 1], 3)
        line_y = row + np.array([-0.12, 0.12, 0, 0, 0.12, -0.12])
        drawables.append(curve(line_x, line_y, "black"))
    return drawables


def _styled(drawable: ot.Drawable, colour: str, legend: str) -> ot.Drawable:
    drawable.setColor(colour)
    drawable.setLegend(legend)
    return drawable
