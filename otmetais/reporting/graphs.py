"""OpenTURNS drawables from arrays."""

from collections.abc import Sequence

import numpy as np
import openturns as ot

from ..bridge.arrays import Array, to_sample

BLUE, ORANGE, GREEN, RED, GREY, PALE = "#1f77b4", "#ff7f0e", "#2ca02c", "#d62728", "#555555", "#c6dbef"
COLOURS = BLUE, ORANGE, GREEN, "#9467bd", "#8c564b", "#e377c2"
_RAMP = np.array([[245, 215, 80], [90, 190, 110], [35, 135, 145], [55, 75, 140], [50, 10, 75]])
_NAME_ROOM = 0.6  # of the longest bar


def graph(title: str, x_title: str, y_title: str, drawables: Sequence[ot.Drawable]) -> ot.Graph:
    """Its legend stands beside the axes, where it can hide nothing."""
    figure = ot.Graph(title, x_title, y_title)
    figure.setAxes(True)
    for drawable in drawables:
        figure.add(drawable)
    if any(drawable.getLegend() for drawable in drawables):
        figure.setLegendPosition("upper left")
        figure.setLegendCorner([1.0, 1.0])
    return figure


def ordered_colours(count: int) -> list[str]:
    """From light to dark, so that their order shows in grey too."""
    shades = np.linspace(0, len(_RAMP) - 1, count)
    channels = np.column_stack([np.interp(shades, range(len(_RAMP)), channel) for channel in _RAMP.T])
    return [f"#{red:02x}{green:02x}{blue:02x}" for red, green, blue in channels.round().astype(int)]


def _table(x: Array, y: Array) -> ot.Sample:
    return to_sample(np.column_stack([x, y]).astype(float))


def curve(x: Array, y: Array, colour: str, legend: str = "", style: str = "solid") -> ot.Curve:
    line = ot.Curve(_table(x, y))
    line.setLineStyle(style)
    line.setLineWidth(1.5)
    return _dress(line, colour, legend)


def cloud(x: Array, y: Array, colour: str, legend: str = "", style: str = "fcircle") -> ot.Cloud:
    points = ot.Cloud(_table(x, y))
    points.setPointStyle(style)
    return _dress(points, colour, legend)


def polygon(x: Array, y: Array, colour: str, legend: str = "") -> ot.Polygon:
    shape = ot.Polygon(_table(x, y))
    shape.setEdgeColor(colour)
    return _dress(shape, colour, legend)


def band(x: Array, low: Array, high: Array, legend: str = "", colour: str = PALE) -> ot.Polygon:
    if len(x) == 1:
        x, low, high = np.array([x[0] - 0.5, x[0] + 0.5]), low.repeat(2), high.repeat(2)
    return polygon(np.concatenate([x, x[::-1]]), np.concatenate([low, high[::-1]]), colour, legend)


def contour(
    x: Array, y: Array, z: Array, levels: list[float], colour: str, style: str = "solid"
) -> ot.Contour:
    """Level lines of ``z``, which has x running fastest."""
    lines = ot.Contour(*(to_sample(values.reshape(-1, 1)) for values in (x, y, z)))
    lines.setLevels(levels)
    lines.setDrawLabels(False)
    lines.setColorBarPosition("")
    lines.setLineStyle(style)
    lines.setLineWidth(1.5)
    return _dress(lines, colour, "")


def filled_contour(x: Array, y: Array, z: Array, levels: list[float]) -> ot.Contour:
    """With a colour bar."""
    areas = ot.Contour(*(to_sample(values.reshape(-1, 1)) for values in (x, y, z)))
    areas.setLevels(levels)
    areas.setIsFilled(True)
    areas.setColorMap("viridis")
    areas.setDrawLabels(False)
    return areas


def labels(x: Array, y: Array, texts: Sequence[str], position: str | Sequence[str]) -> ot.Text:
    text = ot.Text(_table(x, y), list(texts))
    text.setTextPositions([position] * len(texts) if isinstance(position, str) else list(position))
    text.setTextSize(1.0)
    return _dress(text, "black", "")


def bars(
    title: str, x_title: str, names: Sequence[str], values: Array, errors: Array | None = None
) -> ot.Graph:
    """Horizontal bars, first on top. Each has its name on the line above it, where nothing can cross it."""
    rows, spans = -np.arange(len(values)), np.zeros(len(values)) if errors is None else errors
    drawables: list[ot.Drawable] = []
    for row, value, span in zip(rows, values, spans):
        corners = np.array([0, value, value, 0]), row + np.array([-0.2, -0.2, 0.2, 0.2])
        drawables.append(polygon(*corners, ORANGE if value > 0 else BLUE))
        if span:
            ticks = row + np.array([-0.12, 0.12, 0, 0, 0.12, -0.12])
            drawables.append(curve(value + span * np.repeat([-1, 1], 3), ticks, "black"))
    reach = float((np.abs(values) + spans).max(initial=0)) or 1.0
    sides = np.where(values < 0, -1, 1)  # each name starts at the axis, and runs the way of its bar
    low, high = (
        way * np.append(way * values + spans, _NAME_ROOM * reach * (sides == way)).max() for way in (-1, 1)
    )
    text = labels(
        0.01 * reach * sides, rows + 0.46, names, ["right" if side > 0 else "left" for side in sides]
    )
    figure = graph(title, x_title, "", [*drawables, text])
    figure.setTickLocation(ot.GraphImplementation.TICKX)
    figure.setBoundingBox(ot.Interval([low - 0.05 * reach, rows[-1] - 0.5], [high + 0.05 * reach, 0.9]))
    return figure


def _dress(drawable: ot.Drawable, colour: str, legend: str) -> ot.Drawable:
    drawable.setColor(colour)
    drawable.setLegend(legend)
    return drawable
