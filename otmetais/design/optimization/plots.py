"""The graphs of an optimisation: its history, and its feasible region."""

import numpy as np
import openturns as ot
from scipy import interpolate, special

from ...bridge.arrays import Array
from ...reporting import graphs
from ...sampling.proposals import Isotropic
from ...surrogate.surrogate import Surrogate
from ..common_space import CommonSpaceMap, InputFamily
from ..requirement import Requirement

_COMPUTED_NODES = 15  # designs along each axis at which the constraints are computed
_DRAWN_NODES = 121  # designs along each axis to which they are interpolated
_DRAWS = 2000  # standard points on which each design is judged
_INDEX_RANGE = 2  # reliability indices are shown up to this far from the targets
_COST_COLOUR = "#bbbbbb"

# For each design of a grid: its map to the common space, and its inequality constraints followed by its cost.
Grid = list[tuple[CommonSpaceMap, list[float]]]


def draw_costs(history: Array) -> ot.Graph:
    """Draw the cost against the number of calls. ``history`` has the rows of ``OptimumTracker.history``."""
    calls = history[:, 0]
    costs = history[:, 1]
    drawables = [
        graphs.curve(calls, costs, graphs.BLUE, "optimum of the kriging"),
        graphs.cloud(calls[-1:], costs[-1:], graphs.RED, "final design"),
    ]
    return graphs.graph("Cost along the way", "model calls", "cost", drawables)


def draw_indices(history: Array, targets: Array, names: list[str]) -> ot.Graph:
    """Draw each event's reliability index and its target, against the number of calls."""
    calls = history[:, 0]
    indices_by_event = history[:, -len(targets) :].T
    low = targets.min() - _INDEX_RANGE
    high = targets.max() + _INDEX_RANGE
    drawables = []
    for i, (indices, target, name) in enumerate(zip(indices_by_event, targets, names)):
        legend = "target" if i == 0 else ""
        drawables.append(graphs.curve(calls[[0, -1]], np.full(2, target), graphs.GREY, legend, "dashed"))
        is_shown = indices < high
        if is_shown.any():
            drawables.append(graphs.cloud(calls[is_shown], indices[is_shown].clip(low), _colour(i), name))
    return graphs.graph("Reliability along the way", "model calls", "reliability index", drawables)


def evaluate_on_grid(inputs: InputFamily) -> Grid:
    """Evaluate the user's functions, except the model, on a grid of two design variables."""
    designs = inputs.designs
    nodes = np.linspace(0, 1, _COMPUTED_NODES)
    places = np.array([(x, y) for y in nodes for x in nodes])
    return [(inputs.view(place), [*designs.inequalities(place), designs.cost(place)]) for place in places]


def draw_region(
    inputs: InputFamily,
    grid: Grid,
    surrogates: list[Surrogate],
    targets: Array,
    names: list[str],
    path: Array,
) -> ot.Graph:
    """Draw the feasible designs, the boundary of each constraint, lines of equal cost, and the optimum.

    Each event has a surrogate, a target reliability index and a name. The optimum is the last row of the
    (steps, 2) ``path``.
    """
    designs = inputs.designs
    *constraints, costs = _interpolated_maps(inputs, grid, surrogates, targets)
    x, y = designs.values(np.linspace(0, 1, _DRAWN_NODES)[:, None]).T
    drawables = _shade(x, y, np.min(constraints, axis=0) >= 0)
    cost_levels = np.quantile(costs, np.linspace(0.1, 0.9, 7)).tolist()
    drawables.append(graphs.contour(x, y, costs, cost_levels, _COST_COLOUR, "dotted"))
    # A curve of no length gives a contour its entry in the legend.
    drawables.append(graphs.curve(x[[0, 0]], y[[0, 0]], _COST_COLOUR, "equal cost", "dotted"))
    for i, constraint in enumerate(constraints):
        if i < len(names):
            colour = _colour(i)
            legend = names[i]
        else:  # the deterministic constraints share one entry
            colour = "black"
            legend = "constraint" if i == len(names) else ""
        if constraint.min() < 0 < constraint.max():
            drawables.append(graphs.contour(x, y, constraint, [0.0], colour))
            drawables.append(graphs.curve(x[[0, 0]], y[[0, 0]], colour, legend))
    drawables.append(graphs.cloud(path[-1:, 0], path[-1:, 1], graphs.RED, "optimum", "fsquare"))
    figure = graphs.graph("Designs that are reliable enough", designs.names[0], designs.names[1], drawables)
    figure.setBoundingBox(designs.problem.getBounds())
    return figure


def _colour(event: int) -> str:
    return graphs.COLOURS[event % len(graphs.COLOURS)]


def _interpolated_maps(
    inputs: InputFamily, grid: Grid, surrogates: list[Surrogate], targets: Array
) -> list[Array]:
    """Return a square array of drawn nodes for each event, each inequality constraint, and then the cost.

    Those of the events and of the constraints are negative where a design is infeasible.
    """
    rng = np.random.default_rng(0)
    requirements = []
    for surrogate, probability in zip(surrogates, special.ndtr(-targets)):
        proposal = Isotropic.reaching(int(inputs.is_random.sum()), probability)
        requirements.append(Requirement.draw(surrogate, probability, proposal, _DRAWS, rng))
    rows = []
    for view, deterministic in grid:
        rows.append([requirement.index_surplus(view) for requirement in requirements] + deterministic)
    nodes = np.linspace(0, 1, _COMPUTED_NODES)
    drawn_nodes = np.linspace(0, 1, _DRAWN_NODES)
    maps = []
    for column in np.array(rows).T:
        values = column.reshape(_COMPUTED_NODES, _COMPUTED_NODES)
        spline = interpolate.RectBivariateSpline(nodes, nodes, values, kx=2, ky=2)
        maps.append(spline(drawn_nodes, drawn_nodes))
    return maps


def _shade(x: Array, y: Array, is_inside: Array) -> list[ot.Drawable]:
    """Return rectangles that cover the True entries of ``is_inside`` (y, x), one for each unbroken strip."""
    half_height = (y[1] - y[0]) / 2
    strips: list[ot.Drawable] = []
    for height, row in zip(y, is_inside):
        switches = np.flatnonzero(np.diff(row, prepend=False, append=False))
        for start, stop in switches.reshape(-1, 2):
            corners_x = x[[start, stop - 1, stop - 1, start]]
            corners_y = height + half_height * np.array([-1, -1, 1, 1])
            legend = "" if strips else "feasible"
            strips.append(graphs.polygon(corners_x, corners_y, graphs.PALE, legend))
    return strips
