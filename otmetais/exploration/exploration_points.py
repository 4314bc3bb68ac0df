"""Exploration points: where to run the model to find a failure region that the kriging does not predict.

All the points are in the normal standard space. U is the signed U function: the kriging's mean over its
standard deviation, which is positive on the safe side.
"""

import numpy as np

from ..bridge.arrays import Array, Generator, unit
from ..kriging.kernels import squared_distances
from ..sampling.population import resample
from ..sampling.splitting import MEAN_ONLY, split
from ..surrogate.first_design import WIDEST_COORDINATE
from ..surrogate.posterior import Posterior
from ..surrogate.surrogate import Surrogate

FEW_INPUTS = 3  # with up to this many, runs can cover a sphere; with more, the kriging has to guide them
_RANDOM_DIRECTIONS = 2000  # more take longer, and leave smaller gaps
_FURTHEST_INDEX = 7  # the largest reliability index at which a first failure is looked for
_NO_RUN_DISTANCE = 1e9  # stands for the squared distance to the nearest run, when there is none

# Points near a level of the kriging's mean: ``points_at_level``.
_PARTICLES = 200
_CANDIDATES_PER_POINT = 10

# The points that cover all directions, of ``covering_points``. In each direction, some point must go a part
# of the way to a plane. A larger part takes more points, and misses fewer modes that show only near their own
# failure.
_PART_WITH_FEW_INPUTS = 0.95
_PART_WITH_MANY_INPUTS = 0.75
_COVERING_CANDIDATES = 200
_COVERING_RADIUS = 1.25  # of the candidates with few inputs, over the distance of the plane


def _random_directions(count: int, dimension: int, rng: Generator) -> Array:
    return unit(rng.standard_normal((count, dimension)))


def _spread_out(points: Array, design: Array, priorities: Array, size: int) -> Array:
    """Return up to ``size`` of the points, which lie far from the design and from each other.

    The next one has the largest product of its priority and its squared distance to the nearest of those.
    A point of priority 0 is never chosen.
    """
    squared_gaps = squared_distances(points, design).min(axis=1, initial=_NO_RUN_DISTANCE)
    chosen: list[int] = []
    while len(chosen) < size:
        scores = squared_gaps * priorities
        if not scores.any():
            break
        best = int(scores.argmax())
        chosen.append(best)
        squared_gaps = np.minimum(squared_gaps, np.square(points - points[best]).sum(axis=1))
    return points[chosen]


def far_from_runs(surrogate: Surrogate, size: int, rng: Generator) -> Array:
    """Return ``size`` points far from every run, with a preference for low U, to find a first g <= 0."""
    indices = rng.uniform(0, _FURTHEST_INDEX, (_RANDOM_DIRECTIONS, 1))
    radii = np.hypot(indices, np.sqrt(surrogate.dimension - 1))
    points = radii * _random_directions(_RANDOM_DIRECTIONS, surrogate.dimension, rng)
    ranks = surrogate.posterior(points).signed_u.argsort().argsort() / _RANDOM_DIRECTIONS
    return _spread_out(points, surrogate.design, 1 / (0.1 + ranks), size)


def spread_normal_points(design: Array, spread: float, size: int, rng: Generator) -> Array:
    """Return ``size`` points far from every run, from a normal sample of standard deviation ``spread``.

    It needs no kriging, so it serves for a design whose outputs are all equal.
    """
    points = spread * rng.standard_normal((_RANDOM_DIRECTIONS, design.shape[1]))
    points = points.clip(-_FURTHEST_INDEX, _FURTHEST_INDEX)
    inverse_radii = np.square(points).sum(axis=1) ** -0.5
    return _spread_out(points, design, inverse_radii, size)


def points_at_level(surrogate: Surrogate, level: float, size: int, rng: Generator) -> Array:
    """Return up to ``size`` likely points, away from the runs, at which the kriging's mean is at ``level``.

    If the mean does not fall that far, they lie where it is least.
    """
    *_, stage = split(surrogate, _PARTICLES, rng, caution=MEAN_ONLY, lowest=level)
    if not stage.masses.sum() > 0:
        return np.empty((0, surrogate.dimension))
    rows = np.unique(resample(stage.masses, _CANDIDATES_PER_POINT * size, rng))
    return _spread_out(stage.posterior.points[rows], surrogate.design, np.ones(len(rows)), size)


def mirror_images(surrogate: Surrogate, failing: Posterior) -> Array:
    """Return the mirror images of failing points in the predicted limit state, at most 1 away from them.

    Each is found by one step of Newton's method, of double length.
    """
    gradients = surrogate.slopes(failing.points, failing.member)
    lengths = np.maximum(np.linalg.norm(gradients, axis=1), 1e-300)
    distances = np.minimum(-2 * failing.mean / lengths, 1.0)
    return failing.points + (distances / lengths)[:, None] * gradients


def covering_points(
    visited: Array,
    reliability_index: float,
    max_count: int,
    rng: Generator,
    missed_share: float,
) -> Array:
    """Return up to ``max_count`` points that, with those ``visited``, cover nearly all directions.

    A unit direction a is covered if some point x has a.x >= part * ``reliability_index``. The part is 0.95
    with few inputs, and otherwise 0.75. A failure mode that shows in the output only
    near its own limit state is then seen by some point. ``missed_share`` of the directions may stay
    uncovered. With many inputs the points lie far from the origin, but no single input goes further than
    the reliability index.
    """
    dimension = visited.shape[1]
    has_few_inputs = dimension <= FEW_INPUTS
    reach = (_PART_WITH_FEW_INPUTS if has_few_inputs else _PART_WITH_MANY_INPUTS) * reliability_index
    directions = _random_directions(_RANDOM_DIRECTIONS, dimension, rng)
    directions = directions[(directions @ visited.T).max(axis=1, initial=0) < reach]
    if has_few_inputs:
        candidates = (
            _COVERING_RADIUS * reliability_index * _random_directions(_COVERING_CANDIDATES, dimension, rng)
        )
    else:
        signs = rng.choice([-1.0, 1.0], (_COVERING_CANDIDATES, dimension))
        candidates = min(reliability_index, WIDEST_COORDINATE) * signs

    # Take the candidate that covers the most directions, and put its opposite in its place.
    chosen: list[Array] = []
    while len(directions) > missed_share * _RANDOM_DIRECTIONS and len(chosen) < max_count:
        covers = directions @ candidates.T >= reach  # (directions, candidates)
        if not covers.any():
            break
        best = covers.sum(axis=0).argmax()
        chosen.append(candidates[best].copy())
        directions = directions[~covers[:, best]]
        candidates[best] = -candidates[best]
    return np.reshape(chosen, (-1, dimension))
