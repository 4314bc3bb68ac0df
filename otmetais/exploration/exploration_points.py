"""Exploration points: where to run the model to find a failure region that the kriging does not predict.

All the points are in the normal standard space. U is the signed U function: the kriging's mean over its
standard deviation, which is positive on the safe side.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from ..bridge.arrays import Array, Generator, differences, unit
from ..estimation.assessment import Assessment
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

# Points near a level of the kriging's mean: ``points_at_level`` and ``disputed_points``.
_PARTICLES = 200
_CANDIDATES_PER_POINT = 10
_DISPUTED_U = 3  # beyond this U, the enrichment criterion would not choose a point by itself

# Points on a sphere. One is worth a call only if its U is under a limit, and if it is at least some part of
# the radius away from every run.
_GAP_LARGEST_U = 12.0  # for ``gap_filling_points``
_WIDE_GAP = 0.4  # for ``gap_filling_points``
_DESCENT_LARGEST_U = 6.0  # for ``least_u_points``
_NARROW_GAP = 0.2  # for ``least_u_points``, and for ``gap_filling_points`` beside a plateau

# The descent on U of ``least_u_points``.
_VISITED_VALUE = 0.03  # a run has visited a region if its |g| is under this part of the largest
_MOST_VISITING_RUNS = 30
_OWN_REGION = 0.4  # a point that goes this part of the way to a visited region would only find that region
_TURNS_AWAY = 4  # turning away from one visited direction may lead towards another
_AIMED_COSINE = 0.9  # of the limit: a direction is turned to a little inside it
_ACCEPTED_COSINE = 1.2  # of the limit: a direction that the turns have left a little outside it is kept
_DESCENT_CANDIDATES = 500  # random directions
_EXTRA_DESCENTS = 8  # besides one for each point that is wanted
_DESCENT_STEPS = (0.6, 0.6, 0.4, 0.4, 0.3, 0.2)  # on the unit sphere

# The points that cover all directions, of ``covering_points``. In each direction, some point must go a part
# of the way to a plane. A larger part takes more points, and misses fewer modes that show only near their own
# failure.
_PART_WITH_FEW_INPUTS = 0.95
_PART_WITH_MANY_INPUTS = 0.75
_COVERING_CANDIDATES = 200
_COVERING_RADIUS = 1.25  # of the candidates with few inputs, over the distance of the plane


def clipped_reliability_index(probability: float) -> float:
    """Return the reliability index of a probability, which is first clipped to [1e-18, 0.01]."""
    return float(-special.ndtri(np.clip(probability, 1e-18, 0.01)))


def has_safe_plateau(surrogate: Surrogate) -> bool:
    """Return whether an output has a plateau on the safe side.

    A run on a plateau gives no sign of a failure region beside it, so the search must leave smaller gaps.
    """
    return any(member.plateau_edges[1] < np.inf for member in surrogate.members)


def steepest_descent(function: Callable[[Array], Array], points: Array, within: Array | None = None) -> Array:
    """Return the unit directions of steepest descent at points (n, d), in the subspace ``within`` if any."""
    return unit(-differences(function, points, within=within))


def _random_directions(count: int, dimension: int, rng: Generator) -> Array:
    return unit(rng.standard_normal((count, dimension)))


def _spread_out(points: Array, design: Array, priorities: Array, gap: float, size: int) -> Array:
    """Return up to ``size`` of the points, each further than ``gap`` from the design and from the others.

    The next one has the largest product of its priority and its squared distance to the nearest of those.
    A point of priority 0 is never chosen.
    """
    squared_gaps = squared_distances(points, design).min(axis=1, initial=_NO_RUN_DISTANCE)
    chosen: list[int] = []
    while len(chosen) < size:
        scores = np.where(squared_gaps > gap**2, squared_gaps * priorities, 0)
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
    return _spread_out(points, surrogate.design, 1 / (0.1 + ranks), 0.0, size)


def spread_normal_points(design: Array, spread: float, size: int, rng: Generator) -> Array:
    """Return ``size`` points far from every run, from a normal sample of standard deviation ``spread``.

    It needs no kriging, so it serves for a design whose outputs are all equal.
    """
    points = spread * rng.standard_normal((_RANDOM_DIRECTIONS, design.shape[1]))
    points = points.clip(-_FURTHEST_INDEX, _FURTHEST_INDEX)
    inverse_radii = np.square(points).sum(axis=1) ** -0.5
    return _spread_out(points, design, inverse_radii, 0.0, size)


def points_at_level(surrogate: Surrogate, level: float, size: int, rng: Generator) -> Array:
    """Return up to ``size`` likely points, away from the runs, at which the kriging's mean is at ``level``.

    If the mean does not fall that far, they lie where it is least.
    """
    *_, stage = split(surrogate, _PARTICLES, rng, caution=MEAN_ONLY, lowest=level)
    if not stage.masses.sum() > 0:
        return np.empty((0, surrogate.dimension))
    rows = np.unique(resample(stage.masses, _CANDIDATES_PER_POINT * size, rng))
    return _spread_out(stage.posterior.points[rows], surrogate.design, np.ones(len(rows)), 0.0, size)


def disputed_points(
    surrogate: Surrogate, other: Surrogate, least_probability: float, size: int, rng: Generator
) -> Array:
    """Return up to ``size`` likely points that fail for ``other`` and are surely safe for ``surrogate``.

    Return none unless the probability of all such points exceeds ``least_probability``.
    """
    *_, stage = split(other, _PARTICLES, rng, caution=MEAN_ONLY)
    points = stage.posterior.points
    if stage.level != 0:  # the other surrogate predicts no failure
        return points[:0]
    masses = np.where(surrogate.posterior(points).signed_u > _DISPUTED_U, stage.masses, 0.0)
    if not masses.sum() > least_probability:
        return points[:0]
    candidates = points[np.unique(resample(masses, _CANDIDATES_PER_POINT * size, rng))]
    surest_failure_first = np.argsort(other.posterior(candidates).signed_u)
    return candidates[surest_failure_first[:size]]


def mirror_images(surrogate: Surrogate, failing: Posterior) -> Array:
    """Return the mirror images of failing points in the predicted limit state, at most 1 away from them.

    Each is found by one step of Newton's method, of double length.
    """
    gradients = surrogate.slopes(failing.points, failing.member)
    lengths = np.maximum(np.linalg.norm(gradients, axis=1), 1e-300)
    distances = np.minimum(-2 * failing.mean / lengths, 1.0)
    return failing.points + (distances / lengths)[:, None] * gradients


def gap_filling_points(surrogate: Surrogate, axes: Array, radius: float, size: int, rng: Generator) -> Array:
    """Return up to ``size`` points that fill the gaps between the runs, on a sphere of this ``radius``.

    The sphere lies in the space of the few rows of ``axes``. The points are predicted safe, but not with
    certainty.
    """
    points = radius * _random_directions(_RANDOM_DIRECTIONS, len(axes), rng)
    u = surrogate.posterior(points @ axes).signed_u
    priorities = np.where((u > 0) & (u < _GAP_LARGEST_U), 1 / (2 + np.abs(u)), 0)
    gap = _NARROW_GAP if has_safe_plateau(surrogate) and surrogate.dimension <= FEW_INPUTS else _WIDE_GAP
    return _spread_out(points, surrogate.design @ axes.T, priorities, gap * radius, size) @ axes


def least_u_points(assessment: Assessment, radius: float, size: int, rng: Generator) -> Array:
    """Return up to ``size`` points of least U on a sphere of this ``radius``, away from the visited regions.

    It serves with many inputs. If some runs show the beginning of another failure mode, the kriging falls
    towards that mode without reaching 0, and a descent on U finds the direction.
    """
    surrogate = assessment.surrogate
    subspace = surrogate.subspace
    visited = _visited_directions(surrogate, radius)
    # A direction with about this cosine to a visited one would only find that region again.
    cosine_limit = _OWN_REGION * clipped_reliability_index(assessment.probability) / radius

    def turn_away(directions: Array) -> Array:
        """Return the directions, each turned away from the nearest visited ones if it is too close."""
        for _ in range(_TURNS_AWAY):
            cosines = directions @ visited.T
            excess = np.maximum(cosines.max(axis=1) - _AIMED_COSINE * cosine_limit, 0)
            directions = unit(directions - excess[:, None] * visited[cosines.argmax(axis=1)])
        return directions

    def is_away(directions: Array) -> Array:
        return (directions @ visited.T).max(axis=1) < _ACCEPTED_COSINE * cosine_limit

    def signed_u(points: Array) -> Array:
        return surrogate.posterior(points).signed_u

    # Start from the directions of least U, among those of the runs and random ones.
    random_directions = _random_directions(_DESCENT_CANDIDATES, surrogate.dimension, rng)
    directions = np.vstack([unit(surrogate.design), random_directions])
    if subspace is not None:
        directions = unit(directions @ subspace) @ subspace.T
    directions = turn_away(directions)
    directions = directions[is_away(directions)]
    if not len(directions):
        return directions
    directions = directions[np.argsort(signed_u(radius * directions))[: _EXTRA_DESCENTS + size]]

    # Descend along the sphere.
    u = signed_u(radius * directions)
    for step in _DESCENT_STEPS:
        descents = steepest_descent(signed_u, radius * directions, subspace)
        tangents = unit(descents - directions * np.einsum("ij,ij->i", descents, directions)[:, None])
        moved = turn_away(unit(directions + step * tangents))
        moved_u = signed_u(radius * moved)
        is_better = (moved_u < u) & is_away(moved)
        directions[is_better] = moved[is_better]
        u[is_better] = moved_u[is_better]

    priorities = np.where(u < _DESCENT_LARGEST_U, np.exp(-u.clip(0)), 0)
    return _spread_out(radius * directions, surrogate.design, priorities, _NARROW_GAP * radius, size)


def _visited_directions(surrogate: Surrogate, radius: float) -> Array:
    """Return the directions of steepest descent of g at the runs that are close to the limit state.

    They point at the regions that count as visited. Runs far outside the sphere of this ``radius`` come last.
    """
    design = surrogate.design
    sizes = np.abs(surrogate.posterior(design).mean)
    is_far_out = np.linalg.norm(design, axis=1) > np.hypot(radius, np.sqrt(surrogate.dimension))
    sizes[is_far_out] += sizes.max()
    count = np.clip((sizes < _VISITED_VALUE * sizes.max()).sum(), 1, _MOST_VISITING_RUNS)
    close_runs = design[np.argsort(sizes)[:count]]
    return steepest_descent(lambda points: surrogate.posterior(points).mean, close_runs, surrogate.subspace)


def covering_points(
    visited: Array,
    reliability_index: float,
    max_count: int,
    rng: Generator,
    missed_share: float,
    is_safe: Callable[[Array], Array] | None = None,
    all_the_way: bool = False,
) -> Array:
    """Return up to ``max_count`` points that, with those ``visited``, cover nearly all directions.

    A unit direction a is covered if some point x has a.x >= part * ``reliability_index``. The part is 0.95
    with few inputs or with ``all_the_way``, and otherwise 0.75. A failure mode that shows in the output only
    near its own limit state is then seen by some point. ``missed_share`` of the directions may stay
    uncovered. With many inputs the points lie far from the origin, but no single input goes further than
    the reliability index.

    ``is_safe`` says which points are predicted safe. If it is given, with many inputs, the points avoid the
    known failures, which would hide a new one. They also take each input to both its ends, because a solver
    often breaks down on account of a single input.
    """
    dimension = visited.shape[1]
    has_few_inputs = dimension <= FEW_INPUTS
    reach = (
        _PART_WITH_FEW_INPUTS if has_few_inputs or all_the_way else _PART_WITH_MANY_INPUTS
    ) * reliability_index

    def not_covered(directions: Array) -> Array:
        return directions[(directions @ visited.T).max(axis=1, initial=0) < reach]

    directions = not_covered(_random_directions(_RANDOM_DIRECTIONS, dimension, rng))
    weights = np.ones(len(directions))
    tolerated_weight = missed_share * _RANDOM_DIRECTIONS
    if has_few_inputs:
        candidates = (
            _COVERING_RADIUS * reliability_index * _random_directions(_COVERING_CANDIDATES, dimension, rng)
        )
    else:
        signs = rng.choice([-1.0, 1.0], (_COVERING_CANDIDATES, dimension))
        candidates = min(reliability_index, WIDEST_COORDINATE) * signs
    is_allowed = np.ones((2, len(candidates)), bool)  # each candidate, and its opposite

    if is_safe is not None and not has_few_inputs:
        # The two ends of each input are directions too. They are scaled so that a candidate just covers them,
        # and weighted so that none of them may be missed.
        ends = np.vstack([np.eye(dimension), -np.eye(dimension)]) * reach / (0.99 * np.abs(candidates).max())
        ends = not_covered(ends)
        directions = np.vstack([directions, ends])
        weights = np.append(weights, np.full(len(ends), tolerated_weight + 1))
        is_allowed = np.array([is_safe(candidates), is_safe(-candidates)])
        weights = np.where(is_safe(reach * unit(directions)), weights, 0.0)

    # Take the candidate that covers the most weight, and put its opposite in its place.
    chosen: list[Array] = []
    while weights.sum() > tolerated_weight and len(chosen) < max_count:
        covers = directions @ candidates.T >= reach  # (directions, candidates)
        gains = np.where(is_allowed[0], weights @ covers, 0.0)
        best = gains.argmax()
        if not gains[best]:
            break
        chosen.append(candidates[best].copy())
        weights[covers[:, best]] = 0
        candidates[best] = -candidates[best]
        is_allowed[:, best] = is_allowed[::-1, best].copy()
    return np.reshape(chosen, (-1, dimension))
