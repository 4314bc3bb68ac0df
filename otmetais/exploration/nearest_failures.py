"""The design points of a kriging, from a sample of its failure domain (theory/sensitivity, "Regions")."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, sparse

from ..bridge.arrays import Array, differences, unit
from ..events.logic import Rule, combine
from ..sampling.population import Population, resample
from ..surrogate.principal import principal_directions
from ..surrogate.surrogate import Surrogate
from .design_points import MOST_REGIONS

_STARTS, _NORMALS = 4000, 200  # failing points: time, against missing a region of a tiny share
MOST_AXES = 30  # of the space that is searched: time, against a point that is not quite the nearest
_PATIENCE = 6  # searches that find nothing new
_SAME = 0.15  # a start, or a second point, that is no further than this from a known point's side
_SADDLE = 0.4  # in the squared distance: between two regions, the density falls by a fifth at least
_ALONG_ARC = np.linspace(0, 1, 9)[1:-1, None]


def nearest_failures(surrogate: Surrogate, failing: Population, is_discrete: Array) -> tuple[Array, Array]:
    """Failing points that are nearer to the origin than all around them, and the region of each."""
    rng = np.random.default_rng(0)
    starts = failing.points[np.unique(resample(failing.weights, _STARTS, rng))]
    if surrogate.posterior(0 * starts[:1]).mean[0] <= 0:
        return 0 * starts[:1], np.zeros(1, int)
    axes = np.eye(surrogate.dimension)
    if surrogate.dimension > MOST_AXES:
        axes = principal_directions(surrogate, rng.permutation(starts)[:_NORMALS])[0][:MOST_AXES]
    descent = Descent(surrogate, axes * ~is_discrete, is_discrete)
    starts = descent.project(starts)
    points: list[Array] = []
    depths, fruitless = -1e3 + np.linalg.norm(starts, axis=1), 0
    while depths.min() < -_SAME and fruitless < _PATIENCE and len(points) < MOST_REGIONS:
        point = descent.run(start := starts[depths.argmin()])
        is_new = point is not None and all(np.linalg.norm(point - one) > 2 * _SAME for one in points)
        if point is not None and is_new:
            points.append(point)
            depths = np.maximum(depths, starts @ unit(point) - np.linalg.norm(point))
        depths = np.maximum(depths, starts @ unit(start) - 0.8 * np.linalg.norm(start))
        fruitless += not is_new
    found = np.array(points or [failing.points[np.linalg.norm(failing.points, axis=1).argmin()]])
    return found, _regions(surrogate, found)


@dataclass(frozen=True)
class Descent:
    """It moves along the ``axes``, which are rows, and leaves the discrete inputs as they are."""

    surrogate: Surrogate
    axes: Array
    is_discrete: Array

    def project(self, points: Array) -> Array:
        return points @ self.axes.T @ self.axes + points * self.is_discrete

    def run(self, start: Array) -> Array | None:
        surrogate, fixed = self.surrogate, start * self.is_discrete
        means, conditions = surrogate.table(start[None])[0], surrogate.conditions
        krigings = [surrogate.kriging(conditions[column]) for column in _needed(surrogate.column_rule, means)]

        def depths(places: Array) -> Array:
            points = surrogate.embed(np.atleast_2d(places) @ self.axes + fixed)
            return -np.column_stack([one.mean(points) for one in krigings])

        def slopes(place: Array) -> Array:
            return np.vstack(
                [
                    differences(lambda x, i=i: depths(x)[:, i], place[None], central=True)  # type: ignore[misc]
                    for i in range(len(krigings))
                ]
            )

        first = self.axes @ start
        scales = np.maximum(np.linalg.norm(slopes(first), axis=1), 1e-12)
        place = optimize.minimize(
            lambda x: (x @ x / 2, x),
            first,
            jac=True,
            method="SLSQP",
            constraints={
                "type": "ineq",
                "fun": lambda x: depths(x)[0] / scales,
                "jac": lambda x: slopes(x) / scales[:, None],
            },
            options={"ftol": 1e-6, "maxiter": 60},
        ).x
        is_failing = np.isfinite(place).all() and (depths(place)[0] / scales).min() > -1e-3
        is_nearer = np.linalg.norm(place) < np.linalg.norm(first) + 1
        return place @ self.axes + fixed if is_failing and is_nearer else None


def _needed(rule: Rule, means: Array) -> list[int]:
    """The conditions by which one point fails: of each union, only the alternative that is furthest gone."""
    if isinstance(rule, int):
        return [rule]
    if rule[0] == "any":
        return _needed(min(rule[1], key=lambda part: combine(part, means)[0]), means)
    return [column for part in rule[1] for column in _needed(part, means)]


def _regions(surrogate: Surrogate, points: Array) -> Array:
    """Two points are of one region if an arc just behind them fails all the way, as along a ring."""
    first, second = np.triu_indices(len(points), 1)
    is_linked = np.zeros((len(points), len(points)), bool)
    if len(first):
        radii = np.sqrt(np.square(points).sum(axis=1) + _SADDLE)
        starts, ends = unit(points[first]), unit(points[second])
        cosines = (starts * ends).sum(axis=1, keepdims=True).clip(-1, 1)
        angles, across = np.arccos(cosines)[:, None] * _ALONG_ARC, unit(ends - cosines * starts)
        arcs = np.cos(angles) * starts[:, None] + np.sin(angles) * across[:, None]
        arcs *= np.maximum(radii[first], radii[second])[:, None, None]
        means = surrogate.posterior(arcs.reshape(-1, points.shape[1])).mean
        is_linked[first, second] = (means.reshape(len(first), -1) <= 0).all(axis=1)
    return sparse.csgraph.connected_components(is_linked, directed=False)[1]
