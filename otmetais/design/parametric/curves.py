"""The graphs of the probability over a box: a curve for one parameter, a map for two, and cuts for more."""

import numpy as np
import openturns as ot
from scipy import interpolate, special

from ...bridge.arrays import Array
from ...reporting import graphs
from ...support.confidence import half_width
from .response import Precision, ProbabilityFunction

SCALES = "probability", "log", "index"
# The number of places, along each parameter, at which the probability is estimated.
_CURVE_NODES = 25
_MAP_NODES = 8
_CUT_NODES = 7
_DRAWN_NODES = 200  # along each parameter, to which the estimates are interpolated
_MAP_LEVELS = 9  # of a map's contours
_HIGHEST_PROBABILITY = 1 - 1e-6  # keeps the reliability index finite


def tabulate(response: ProbabilityFunction, centre: Array) -> Array:
    """Estimate the probability at the places that ``draw`` needs.

    The shape is (nodes, 2) for a curve, (nodes, nodes, 2) for a map, and (parameters, nodes, 2) for cuts,
    which pass through the place ``centre``. The last axis has the probability and its variance.
    """
    dimension = len(centre)
    if dimension == 1:
        places = np.linspace(0, 1, _CURVE_NODES)[:, None]
    elif dimension == 2:
        nodes = np.linspace(0, 1, _MAP_NODES)
        places = np.dstack(np.meshgrid(nodes, nodes))
    else:
        is_varied = np.eye(dimension, dtype=bool)[:, None]
        places = np.where(is_varied, np.linspace(0, 1, _CUT_NODES)[:, None], centre)
    rows = []
    for place in places.reshape(-1, dimension):
        estimate = response.estimate(place, with_few_draws=dimension > 1)
        rows.append((estimate.probability, estimate.variance))
    return np.reshape(rows, (*places.shape[:-1], 2))


def draw(
    response: ProbabilityFunction, table: Array, names: list[str], bounds: Array, scale: str, level: float
) -> ot.Graph:
    """Draw the ``table`` of ``tabulate`` on one of the ``SCALES``, with a band at this confidence ``level``.

    ``names`` are those of the parameters, and ``bounds`` their values where the probability is least and
    greatest. Between the places of the table, it is the reliability index that is interpolated.
    """
    least_probability = response.precision.minimum
    highest_index = -special.ndtri(least_probability)
    drawn_nodes = np.linspace(0, 1, _DRAWN_NODES)
    values = response.inputs.designs.values(drawn_nodes[:, None])
    probabilities, variances = np.moveaxis(table, -1, 0)
    half_widths = half_width(variances, level)
    estimate_and_band = [probabilities, probabilities - half_widths, probabilities + half_widths]
    indices = -special.ndtri(np.clip(estimate_and_band, least_probability / 1e3, _HIGHEST_PROBABILITY))
    nodes = np.linspace(0, 1, indices.shape[-1])
    indices = interpolate.PchipInterpolator(nodes, indices, axis=-1)(drawn_nodes)
    if len(names) == 2:  # a map has no band
        indices = interpolate.PchipInterpolator(nodes, indices[0], axis=0)(drawn_nodes)
        return _draw_map(values, indices.clip(None, highest_index), names, bounds, scale == "index")

    heights = indices.clip(None, highest_index)
    y_title = "reliability index"
    if scale != "index":
        heights = special.ndtr(-heights)
        y_title = "probability"
    band_legend = f"{100 * level:g}% confidence"
    if len(names) == 1:
        figure = _draw_curve(values[:, 0], heights, names[0], y_title, band_legend)
    else:
        figure = _draw_cuts(drawn_nodes, heights, names, y_title, band_legend)
    if scale == "log" or (scale == "probability" and len(names) > 1):
        figure.setLogScale(ot.GraphImplementation.LOGY)
    return figure


def _draw_curve(values: Array, heights: Array, name: str, y_title: str, band_legend: str) -> ot.Graph:
    """Draw ``heights`` (3, nodes), the estimate and the two edges of its band, against one parameter."""
    estimate, first_edge, second_edge = heights
    drawables = [
        graphs.band(values, first_edge, second_edge, band_legend),
        graphs.curve(values, estimate, graphs.BLUE, "estimate"),
    ]
    return graphs.graph(f"{y_title.capitalize()} against {name}", name, y_title, drawables)


def _draw_cuts(nodes: Array, heights: Array, names: list[str], y_title: str, band_legend: str) -> ot.Graph:
    """Draw ``heights`` (3, parameters, nodes), the estimate and the edges of its band along each cut."""
    estimates, first_edges, second_edges = heights
    drawables = []
    for i, (first_edge, second_edge) in enumerate(zip(first_edges, second_edges)):
        drawables.append(graphs.band(nodes, first_edge, second_edge, band_legend if i == 0 else ""))
    for estimate, colour, name in zip(estimates, graphs.COLOURS, names):
        drawables.append(graphs.curve(nodes, estimate, colour, name))
    return graphs.graph("Cuts through the greatest probability", "part of the range", y_title, drawables)


def _draw_map(values: Array, indices: Array, names: list[str], bounds: Array, is_index: bool) -> ot.Graph:
    """Draw contours of the reliability ``indices``, or of the log probability, and mark the ``bounds``."""
    if is_index:
        heights = indices
        quantity = "Reliability index"
    else:
        heights = np.log10(special.ndtr(-indices))
        quantity = "Decimal logarithm of the probability"
    levels = np.linspace(heights.min(), heights.max() + 1e-9, _MAP_LEVELS)
    drawables = [
        graphs.filled_contour(values[:, 0], values[:, 1], heights, levels.tolist()),
        graphs.cloud(bounds[:, 0], bounds[:, 1], graphs.RED, style="fsquare"),
    ]
    return graphs.graph(f"{quantity}, and its bounds", names[0], names[1], drawables)


def draw_convergence(
    calls: Array, estimates: Array, variances: Array, precision: Precision, level: float
) -> ot.Graph:
    """Draw the relative half-width of the confidence interval, in %, against the number of calls."""
    percents = 100 * half_width(variances, level) / np.maximum(estimates, precision.minimum)
    drawables = [graphs.curve(calls, percents.clip(1e-2, 1e3), graphs.BLUE)]
    figure = graphs.graph("The kriging's error where it is worst", "model calls", "half-width, %", drawables)
    figure.setLogScale(ot.GraphImplementation.LOGY)
    return figure
