"""Pictures of the probability over a box."""

import numpy as np
import openturns as ot
from scipy import interpolate, special

from ...bridge.arrays import Array
from ...reporting import graphs
from ...support.confidence import half_width
from .response import Precision, Response

SCALES = "probability", "log", "index"
_ON_CURVE, _ON_MAP, _ON_CUT, _FINE = 25, 8, 7, 200  # places a parameter that are estimated, and drawn
_MAP_LEVELS = 9
_HIGHEST = 1 - 1e-6


def tabulate(response: Response, centre: Array) -> Array:
    """Probabilities and variances, in the last axis: on a line, a grid, or cuts through a place."""
    dimension = len(centre)
    if dimension == 1:
        places = np.linspace(0, 1, _ON_CURVE)[:, None]
    elif dimension == 2:
        places = np.dstack(np.meshgrid(*[np.linspace(0, 1, _ON_MAP)] * 2))
    else:
        places = np.where(np.eye(dimension)[:, None], np.linspace(0, 1, _ON_CUT)[:, None], centre)
    estimates = (response.estimate(place, dimension > 1) for place in places.reshape(-1, dimension))
    return np.reshape([(one.probability, one.variance) for one in estimates], (*places.shape[:-1], 2))


def draw(
    response: Response, table: Array, names: list[str], bounds: Array, scale: str, level: float
) -> ot.Graph:
    """Between the places of the table, the index is interpolated."""
    floor, fine = response.precision.minimum, np.linspace(0, 1, _FINE)
    values, (probabilities, variances) = (
        response.inputs.designs.values(fine[:, None]),
        np.moveaxis(table, -1, 0),
    )
    ends = [probabilities + k * half_width(variances, level) for k in (0, -1, 1)]
    indices = -special.ndtri(np.clip(ends, floor / 1e3, _HIGHEST))
    nodes = np.linspace(0, 1, indices.shape[-1])
    indices = interpolate.PchipInterpolator(nodes, indices, axis=-1)(fine)
    if len(names) == 2:
        indices = interpolate.PchipInterpolator(nodes, indices[0], axis=0)(fine)
        return _draw_map(values, indices.clip(None, -special.ndtri(floor)), names, bounds, scale == "index")
    indices = indices.clip(None, -special.ndtri(floor))
    middle, first, second = indices if scale == "index" else special.ndtr(-indices)
    y_title, band = "reliability index" if scale == "index" else "probability", f"{100 * level:g}% confidence"
    if len(names) == 1:
        drawables = [
            graphs.band(values[:, 0], first, second, band),
            graphs.curve(values[:, 0], middle, graphs.BLUE, "estimate"),
        ]
        figure = graphs.graph(f"{y_title.capitalize()} against {names[0]}", names[0], y_title, drawables)
    else:
        drawables = [graphs.band(fine, *pair, "" if i else band) for i, pair in enumerate(zip(first, second))]
        drawables += [graphs.curve(fine, *one) for one in zip(middle, graphs.COLOURS, names)]
        figure = graphs.graph(
            "Cuts through the greatest probability", "part of the range", y_title, drawables
        )
    if scale == "log" or (scale == "probability" and len(names) > 1):
        figure.setLogScale(ot.GraphImplementation.LOGY)
    return figure


def _draw_map(values: Array, indices: Array, names: list[str], bounds: Array, is_index: bool) -> ot.Graph:
    heights = indices if is_index else np.log10(special.ndtr(-indices))
    levels = np.linspace(heights.min(), heights.max() + 1e-9, _MAP_LEVELS)
    drawables = [
        graphs.filled_contour(values[:, 0], values[:, 1], heights, levels.tolist()),
        graphs.cloud(bounds[:, 0], bounds[:, 1], graphs.RED, style="fsquare"),
    ]
    what = "Reliability index" if is_index else "Decimal logarithm of the probability"
    return graphs.graph(f"{what}, and its bounds", names[0], names[1], drawables)


def draw_convergence(
    calls: Array, estimates: Array, variances: Array, precision: Precision, level: float
) -> ot.Graph:
    widths = 100 * half_width(variances, level) / np.maximum(estimates, precision.minimum)
    drawables = [graphs.curve(calls, widths.clip(1e-2, 1e3), graphs.BLUE)]
    figure = graphs.graph("The kriging's error where it is worst", "model calls", "half-width, %", drawables)
    figure.setLogScale(ot.GraphImplementation.LOGY)
    return figure
