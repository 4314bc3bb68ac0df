"""The design points of a kriging, from a sample of its failure domain (theory/sensitivity, "Regions")."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import optimize, sparse

from ..bridge.arrays import Array, differences, unit
from ..events.logic import Rule, combine
from ..sampling.population import Population, resample
from ..surrogate.principal_directions import principal_directions
from ..surrogate.surrogate import Surrogate
from .design_points import MOST_REGIONS

_STARTS = 4000  # failing points that may start a search; more take longer, and miss fewer tiny regions
# With more inputs than this, the search keeps to an active subspace of this dimension. That saves time, and
# gives a point that is not quite the nearest.
MOST_AXES = 30
_GRADIENT_POINTS = 200  # failing points whose gradients give that subspace
_PATIENCE = 6  # searches that may find nothing new
# A start that lies less than this in front of a known design point's tangent plane belongs to that point.
# Two design points that are less than twice this apart are the same.
_SAME_DISTANCE = 0.15
# Two regions are distinct if the squared distance of the limit state rises by this much between them. The
# density then falls by about a fifth.
_SADDLE_HEIGHT = 0.4
_ARC_FRACTIONS = np.linspace(0, 1, 9)[1:-1, None]  # where an arc between two design points is tested


def nearest_failures(surrogate: Surrogate, failing: Population, is_discrete: Array) -> tuple[Array, Array]:
    """Return the design points (k, d), and the number of the failure region (k,) that each belongs to.

    A design point is a failing point that is nearer to the origin than all those around it. The searches
    start from points of ``failing``. ``is_discrete`` (d,) marks the inputs that they leave as they are.
    """
    rng = np.random.default_rng(0)
    starts = failing.points[np.unique(resample(failing.weights, _STARTS, rng))]
    origin = 0 * starts[:1]
    if surrogate.posterior(origin).mean[0] <= 0:
        return origin, np.zeros(1, int)
    axes = np.eye(surrogate.dimension)
    if surrogate.dimension > MOST_AXES:
        axes = principal_directions(surrogate, rng.permutation(starts)[:_GRADIENT_POINTS])[0][:MOST_AXES]
    descent = Descent(surrogate, axes * ~is_discrete, is_discrete)
    points = _distinct_design_points(descent, descent.project(starts))
    if not points:
        points = [failing.points[np.linalg.norm(failing.points, axis=1).argmin()]]
    design_points = np.array(points)
    return design_points, _region_numbers(surrogate, design_points)


@dataclass(frozen=True)
class Descent:
    """A local search for a design point of the kriging's mean.

    It moves along the rows of ``axes``, and leaves the discrete inputs as they are.
    """

    surrogate: Surrogate
    axes: Array
    is_discrete: Array

    def project(self, points: Array) -> Array:
        """Return the points (n, d) projected on the axes, with their discrete inputs unchanged."""
        return points @ self.axes.T @ self.axes + points * self.is_discrete

    def run(self, start: Array) -> Array | None:
        """Return the design point reached from ``start``; None if the search ends safe or far further out."""
        surrogate = self.surrogate
        discrete_part = start * self.is_discrete
        columns = _deciding_conditions(surrogate.column_rule, surrogate.table(start[None])[0])
        krigings = [surrogate.kriging(surrogate.conditions[column]) for column in columns]

        def constraints(coordinates: Array) -> Array:
            """Return -g for each point and condition. A point fails if none of them is negative."""
            points = surrogate.embed(np.atleast_2d(coordinates) @ self.axes + discrete_part)
            return -np.column_stack([kriging.mean(points) for kriging in krigings])

        def one_constraint(index: int, coordinates: Array) -> Array:
            return constraints(coordinates)[:, index]

        def jacobian(coordinates: Array) -> Array:
            functions = [partial(one_constraint, index) for index in range(len(krigings))]
            return np.vstack([differences(one, coordinates[None], central=True) for one in functions])

        first = self.axes @ start
        scales = np.maximum(np.linalg.norm(jacobian(first), axis=1), 1e-12)
        last = optimize.minimize(
            lambda x: (x @ x / 2, x),
            first,
            jac=True,
            method="SLSQP",
            constraints={
                "type": "ineq",
                "fun": lambda x: constraints(x)[0] / scales,
                "jac": lambda x: jacobian(x) / scales[:, None],
            },
            options={"ftol": 1e-6, "maxiter": 60},
        ).x
        is_failing = np.isfinite(last).all() and (constraints(last)[0] / scales).min() > -1e-3
        is_near_enough = np.linalg.norm(last) < np.linalg.norm(first) + 1
        if is_failing and is_near_enough:
            return last @ self.axes + discrete_part
        return None


def _distinct_design_points(descent: Descent, starts: Array) -> list[Array]:
    """Return the distinct design points that searches from the least explained ``starts`` reach."""
    points: list[Array] = []
    # How far each start lies behind the planes that explain it; negative if it lies in front of them all.
    # Before the first search, the start that is nearest to the origin has the least value.
    depths = -1e3 + np.linalg.norm(starts, axis=1)
    fruitless_searches = 0
    while depths.min() < -_SAME_DISTANCE and fruitless_searches < _PATIENCE and len(points) < MOST_REGIONS:
        start = starts[depths.argmin()]
        point = descent.run(start)
        if point is not None and all(np.linalg.norm(point - one) > 2 * _SAME_DISTANCE for one in points):
            points.append(point)
            depths = np.maximum(depths, starts @ unit(point) - np.linalg.norm(point))
        else:
            fruitless_searches += 1
        # The starts around this one would lead to the same result.
        depths = np.maximum(depths, starts @ unit(start) - 0.8 * np.linalg.norm(start))
    return points


def _deciding_conditions(rule: Rule, means: Array) -> list[int]:
    """Return the columns of the conditions by which one point fails, given their predicted g (1, columns).

    An intersection needs all its parts. A union needs only the part that has the least g.
    """
    if isinstance(rule, int):
        return [rule]
    kind, parts = rule
    if kind == "any":
        lowest = min(parts, key=lambda part: combine(part, means)[0])
        return _deciding_conditions(lowest, means)
    return [column for part in parts for column in _deciding_conditions(part, means)]


def _region_numbers(surrogate: Surrogate, points: Array) -> Array:
    """Return the number of the failure region of each design point.

    Two points are in the same region if an arc just behind them fails all the way, as it does along a ring.
    Points of different inferred modes are never in the same region.
    """
    first, second = np.triu_indices(len(points), 1)  # all the pairs
    is_linked = np.zeros((len(points), len(points)), bool)
    if len(first):
        starts = unit(points[first])
        ends = unit(points[second])
        cosines = (starts * ends).sum(axis=1, keepdims=True).clip(-1, 1)
        angles = np.arccos(cosines)[:, None] * _ARC_FRACTIONS
        across = unit(ends - cosines * starts)
        arcs = np.cos(angles) * starts[:, None] + np.sin(angles) * across[:, None]  # (pairs, fractions, d)
        radii = np.sqrt(np.square(points).sum(axis=1) + _SADDLE_HEIGHT)
        arcs *= np.maximum(radii[first], radii[second])[:, None, None]
        means = surrogate.posterior(arcs.reshape(-1, points.shape[1])).mean
        is_linked[first, second] = (means.reshape(len(first), -1) <= 0).all(axis=1)
        if surrogate.has_failure_modes:
            modes = np.argmin([branch.posterior(points).signed_u for branch in surrogate.branches()], axis=0)
            is_linked &= modes[:, None] == modes
    return sparse.csgraph.connected_components(is_linked, directed=False)[1]
