"""OpenTURNS drawables from arrays."""

from collections.abc import Sequence

import numpy as np
import openturns as ot

from ._arrays import Array, to_sample

BLUE, ORANGE, GREEN, RED, GREY, PALE = "#1f77b4", "#ff7f0e", "#2ca02c", "#d62728", "#555555", "#c6dbef"


def graph(
    title: str, x_title: str, y_title: str, drawables: Sequence[ot.Drawable], legend: str = "upper right"
) -> ot.Graph:
    figure = ot.Graph(title, x_title, y_title)
    figure.setAxes(True)
    for drawable in drawables:
        figure.add(drawable)
    figure.setLegendPosition(legend)
    return figure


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


def bars(
    title: str, x_title: str, names: Sequence[str], values: Array, errors: Array | None = None
) -> ot.Graph:
    """Horizontal bars, first on top, each with its name on the empty side of the axis."""
    rows, spans = -np.arange(len(values)), np.zeros(len(values)) if errors is None else errors
    drawables: list[ot.Drawable] = []
    for row, value, span in zip(rows, values, spans):
        corners = np.array([0, value, value, 0]), row + np.array([-0.35, -0.35, 0.35, 0.35])
        drawables.append(polygon(*corners, ORANGE if value > 0 else BLUE))
        if span:
            ticks = row + np.array([-0.15, 0.15, 0, 0, 0.15, -0.15])
            drawables.append(curve(value + span * np.repeat([-1, 1], 3), ticks, "black"))
    reach = float((np.abs(values) + spans).max(initial=0)) or 1.0
    low, high = min((values - spans).min(), -0.45 * reach), max((values + spans).max(), 0.45 * reach)
    starts = np.where(values < 0, np.maximum(values + spans, 0), np.minimum(values - spans, 0))
    labels = ot.Text(_table(starts - 0.02 * reach * np.where(values < 0, -1, 1), rows), list(names))
    labels.setTextPositions(["right" if value < 0 else "left" for value in values])
    labels.setTextSize(1.0)
    figure = graph(title, x_title, "", [*drawables, _dress(labels, "black", "")], legend="")
    figure.setTickLocation(ot.GraphImplementation.TICKX)
    figure.setBoundingBox(ot.Interval([low - 0.05 * reach, rows[-1] - 0.7], [high + 0.05 * reach, 0.7]))
    return figure


def _dress(drawable: ot.Drawable, colour: str, legend: str) -> ot.Drawable:
    drawable.setColor(colour)
    drawable.setLegend(legend)
    return drawable
