"""Pictures of an optimisation."""

import numpy as np
import openturns as ot
from scipy import interpolate, special

from ...bridge.arrays import Array
from ...reporting import graphs
from ...sampling.proposals import Isotropic
from ...surrogate.surrogate import Surrogate
from ..common_space import Inputs, View
from ..requirement import Requirement

_NODES, _GRID, _DRAWS = 15, 121, 2000  # designs a side that are judged, and that are drawn
_INDEX_RANGE = 2  # around the targets

Grid = list[tuple[View, list[float]]]


def draw_costs(history: Array) -> ot.Graph:
    drawables = [
        graphs.curve(history[:, 0], history[:, 1], graphs.BLUE, "optimum of the kriging"),
        graphs.cloud(history[-1:, 0], history[-1:, 1], graphs.RED, "final design"),
    ]
    return graphs.graph("Cost along the way", "model calls", "cost", drawables)


def draw_indices(history: Array, targets: Array, names: list[str]) -> ot.Graph:
    calls, drawables = history[:, 0], []
    low, high = targets.min() - _INDEX_RANGE, targets.max() + _INDEX_RANGE
    for i, (column, target, name) in enumerate(zip(history[:, -len(targets) :].T, targets, names)):
        colour, is_shown = graphs.COLOURS[i % len(graphs.COLOURS)], column < high
        drawables.append(
            graphs.curve(calls[[0, -1]], np.full(2, target), graphs.GREY, "" if i else "target", "dashed")
        )
        if is_shown.any():
            drawables.append(graphs.cloud(calls[is_shown], column[is_shown].clip(low), colour, name))
    return graphs.graph("Reliability along the way", "model calls", "reliability index", drawables)


def survey(inputs: Inputs) -> Grid:
    """For a grid of designs: the way into the kriging's space, and the cheap constraints and the cost."""
    designs, nodes = inputs.designs, np.linspace(0, 1, _NODES)
    places = np.array([(x, y) for y in nodes for x in nodes])
    return [(inputs.view(place), [*designs.inequalities(place), designs.cost(place)]) for place in places]


def draw_region(
    inputs: Inputs, grid: Grid, surrogates: list[Surrogate], targets: Array, names: list[str], path: Array
) -> ot.Graph:
    designs, rng = inputs.designs, np.random.default_rng(0)
    requirements = [
        Requirement.draw(one, aim, Isotropic.reaching(int(inputs.is_random.sum()), aim), _DRAWS, rng)
        for one, aim in zip(surrogates, special.ndtr(-targets))
    ]
    nodes, fine = np.linspace(0, 1, _NODES), np.linspace(0, 1, _GRID)
    table = np.array([[*(one.reserve(view) for one in requirements), *cheap] for view, cheap in grid])
    *borders, costs = (
        interpolate.RectBivariateSpline(nodes, nodes, column.reshape(_NODES, _NODES), kx=2, ky=2)(fine, fine)
        for column in table.T
    )
    x, y = designs.values(fine[:, None]).T
    drawables = _shade(x, y, np.min(borders, axis=0) >= 0)
    drawables.append(
        graphs.contour(
            x, y, costs, np.quantile(costs, np.linspace(0.1, 0.9, 7)).tolist(), "#bbbbbb", "dotted"
        )
    )
    drawables.append(graphs.curve(x[[0, 0]], y[[0, 0]], "#bbbbbb", "equal cost", "dotted"))
    for i, border in enumerate(borders):
        colour, name = (
            (graphs.COLOURS[i % len(graphs.COLOURS)], names[i])
            if i < len(names)
            else ("black", "constraint" * (i == len(names)))
        )
        if border.min() < 0 < border.max():
            drawables += [
                graphs.contour(x, y, border, [0.0], colour),
                graphs.curve(x[[0, 0]], y[[0, 0]], colour, name),
            ]
    drawables.append(graphs.cloud(path[-1:, 0], path[-1:, 1], graphs.RED, "optimum", "fsquare"))
    figure = graphs.graph("Designs that are reliable enough", designs.names[0], designs.names[1], drawables)
    figure.setBoundingBox(designs.problem.getBounds())
    return figure


def _shade(x: Array, y: Array, is_inside: Array) -> list[ot.Drawable]:
    """A strip for each stretch of each row."""
    half = (y[1] - y[0]) / 2
    strips: list[ot.Drawable] = []
    for height, row in zip(y, is_inside):
        for start, stop in np.flatnonzero(np.diff(row, prepend=False, append=False)).reshape(-1, 2):
            corners = x[[start, stop - 1, stop - 1, start]], height + half * np.array([-1, -1, 1, 1])
            strips.append(graphs.polygon(*corners, graphs.PALE, "" if strips else "feasible"))
    return strips
