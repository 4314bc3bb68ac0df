"""Points at which to look for a failure region that the kriging has no reason to suspect."""

from collections.abc import Callable

import numpy as np
from scipy import special

from ..bridge.arrays import Array, Generator, differences
from ..estimation.assessment import Assessment
from ..kriging.kernels import squared_distances
from ..sampling.directional import unit
from ..surrogate.first_design import WIDEST_COORDINATE
from ..surrogate.surrogate import Surrogate

FEW_INPUTS = 3  # up to here, runs can cover a sphere; beyond, they have to follow leads
_CANDIDATES = 2000  # random directions: time, against gaps between them
_FURTHEST_INDEX = 7  # at which a first failure is looked for
# A probe is worth its call only within so many deviations of failure, and this part of the radius away from
# every run: with few inputs, and with many.
_BEYOND_DOUBT, _BLIND_GAP = 12.0, 0.4
_SUSPECT, _WEAK_GAP = 6.0, 0.2
# A run has visited a region if its margin is under this part of the largest; so many of them are kept.
_VISITING_MARGIN, _MOST_VISITS = 0.03, 30
_OWN_REGION = 0.4  # part of the way to a visited region's plane beyond which a probe would only find that one
_WEAK_STARTS, _WEAK_DESCENTS, _WEAK_STEPS = 500, 8, (0.6, 0.6, 0.4, 0.4, 0.3, 0.2)
# The part of the way to a plane that a scout must go, with few inputs and with many: more scouts, against
# missing a steeper mode.
_WAY_WITH_FEW, _WAY_WITH_MANY = 0.95, 0.75
_SCOUT_CANDIDATES, _SCOUT_RADIUS = 200, 1.25


def index_of(probability: float) -> float:
    """The distance to a plane that has this probability behind it."""
    return float(-special.ndtri(np.clip(probability, 1e-18, 0.01)))


def _directions(count: int, dimension: int, rng: Generator) -> Array:
    return unit(rng.standard_normal((count, dimension)))


def _spread_out(points: Array, design: Array, appeal: Array, gap: float, size: int) -> Array:
    """Up to ``size`` appealing points, further than ``gap`` from the design and from each other."""
    distances = squared_distances(points, design).min(axis=1)
    chosen: list[int] = []
    while len(chosen) < size and (scores := np.where(distances > gap**2, distances * appeal, 0)).any():
        chosen.append(best := int(scores.argmax()))
        distances = np.minimum(distances, np.square(points - points[best]).sum(axis=1))
    return points[chosen]


def far_corners(surrogate: Surrogate, size: int, rng: Generator) -> Array:
    """``size`` points in the emptiest places, for a design that has met no failure."""
    radii = np.hypot(rng.uniform(0, _FURTHEST_INDEX, (_CANDIDATES, 1)), np.sqrt(surrogate.dimension - 1))
    points = radii * _directions(_CANDIDATES, surrogate.dimension, rng)
    ranks = surrogate.posterior(points).safety.argsort().argsort() / _CANDIDATES
    return _spread_out(points, surrogate.design, 1 / (0.1 + ranks), 0.0, size)


def blind_spots(surrogate: Surrogate, axes: Array, radius: float, size: int, rng: Generator) -> Array:
    """Up to ``size`` points of a sphere in a few ``axes``, far from every run and not beyond all doubt."""
    points = radius * _directions(_CANDIDATES, len(axes), rng)
    safety = surrogate.posterior(points @ axes).safety
    appeal = np.where((safety > 0) & (safety < _BEYOND_DOUBT), 1 / (2 + np.abs(safety)), 0)
    return _spread_out(points, surrogate.design @ axes.T, appeal, _BLIND_GAP * radius, size) @ axes


def downhill(function: Callable[[Array], Array], points: Array) -> Array:
    """Unit directions of steepest descent."""
    return unit(-differences(function, points))


def weak_spots(assessment: Assessment, radius: float, size: int, rng: Generator) -> Array:
    """With many inputs: the least surely safe points of a sphere, well away from the visited regions.

    A kriging that has seen the foot of another mode leans towards it, but falls short of its failure.
    A region counts as visited once a run has come close to its limit state.
    """
    surrogate, design = assessment.surrogate, assessment.surrogate.design
    gaps = np.abs(surrogate.posterior(design).mean)
    gaps[np.linalg.norm(design, axis=1) > np.hypot(radius, np.sqrt(surrogate.dimension))] += gaps.max()
    close = np.argsort(gaps)[: np.clip((gaps < _VISITING_MARGIN * gaps.max()).sum(), 1, _MOST_VISITS)]
    known = downhill(lambda points: surrogate.posterior(points).mean, design[close])
    nearest = _OWN_REGION * index_of(assessment.probability) / radius

    def away(axes: Array) -> Array:
        for _ in range(4):
            cosines = axes @ known.T
            axes = unit(
                axes
                - np.maximum(cosines.max(axis=1) - 0.9 * nearest, 0)[:, None] * known[cosines.argmax(axis=1)]
            )
        return axes

    def safety(points: Array) -> Array:
        return surrogate.posterior(points).safety

    axes = away(np.vstack([unit(design), _directions(_WEAK_STARTS, surrogate.dimension, rng)]))
    axes = axes[(axes @ known.T).max(axis=1) < 1.2 * nearest]
    if not len(axes):
        return axes
    axes = axes[np.argsort(safety(radius * axes))[: _WEAK_DESCENTS + size]]
    values = safety(radius * axes)
    for step in _WEAK_STEPS:
        slopes = downhill(safety, radius * axes)
        moved = away(unit(axes + step * unit(slopes - axes * np.einsum("ij,ij->i", slopes, axes)[:, None])))
        better = ((new := safety(radius * moved)) < values) & ((moved @ known.T).max(axis=1) < 1.2 * nearest)
        axes[better], values[better] = moved[better], new[better]
    appeal = np.where(values < _SUSPECT, np.exp(-values.clip(0)), 0)
    return _spread_out(radius * axes, design, appeal, _WEAK_GAP * radius, size)


def scouts(visited: Array, index: float, most: int, rng: Generator, missed: float) -> Array:
    """Points that, with those visited, go most of the way to a plane at ``index``, in any direction.

    A mode that shows in the output only near its own failure is then seen by one of them, but for a
    share ``missed`` of the directions. With many inputs that takes points far outside the ring, but no
    single input goes further than ``index``.
    """
    dimension = visited.shape[1]
    way = (_WAY_WITH_FEW if dimension <= FEW_INPUTS else _WAY_WITH_MANY) * index
    directions = _directions(_CANDIDATES, dimension, rng)
    directions = directions[(directions @ visited.T).max(axis=1) < way]
    if dimension <= FEW_INPUTS:
        candidates = _SCOUT_RADIUS * index * _directions(_SCOUT_CANDIDATES, dimension, rng)
    else:
        candidates = min(index, WIDEST_COORDINATE) * rng.choice([-1.0, 1.0], (_SCOUT_CANDIDATES, dimension))
    chosen: list[Array] = []
    while len(directions) > missed * _CANDIDATES and len(chosen) < most:
        seen = directions @ candidates.T >= way
        chosen.append(candidates[best := seen.sum(axis=0).argmax()].copy())
        directions, candidates[best] = directions[~seen[:, best]], -candidates[best]
    return np.reshape(chosen, (-1, dimension))
