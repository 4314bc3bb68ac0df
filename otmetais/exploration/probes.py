"""Points at which to look for a failure region that the kriging has no reason to suspect."""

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
_BORDER_PARTICLES, _BORDER_CHOICE = 200, 10
_FAR = 1e9  # the squared distance to the runs of a slice that has none
_DISPUTED = 3  # deviations on the safe side, beyond which the criterion would not try a point by itself


def index_of(probability: float) -> float:
    """The distance to a plane that has this probability behind it."""
    return float(-special.ndtri(np.clip(probability, 1e-18, 0.01)))


def has_safe_flat(surrogate: Surrogate) -> bool:
    """A run on it gives no warning of a region beside it, so the search must leave smaller gaps."""
    return any(member.flats[1] < np.inf for member in surrogate.members)


def _directions(count: int, dimension: int, rng: Generator) -> Array:
    return unit(rng.standard_normal((count, dimension)))


def _spread_out(points: Array, design: Array, appeal: Array, gap: float, size: int) -> Array:
    """Up to ``size`` appealing points, further than ``gap`` from the design and from each other."""
    distances = squared_distances(points, design).min(axis=1, initial=_FAR)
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


def outwards(design: Array, spread: float, size: int, rng: Generator) -> Array:
    """For a design whose outputs are all equal: points whose inputs have this spread."""
    points = (spread * rng.standard_normal((_CANDIDATES, design.shape[1]))).clip(
        -_FURTHEST_INDEX, _FURTHEST_INDEX
    )
    return _spread_out(points, design, np.square(points).sum(axis=1) ** -0.5, 0.0, size)


def on_border(surrogate: Surrogate, level: float, size: int, rng: Generator) -> Array:
    """Likely points, away from the runs, at which the kriging's mean is down to a level, or least."""
    *_, stage = split(surrogate, _BORDER_PARTICLES, rng, caution=MEAN_ONLY, lowest=level)
    if not stage.masses.sum() > 0:
        return np.empty((0, surrogate.dimension))
    points = stage.posterior.points[np.unique(resample(stage.masses, _BORDER_CHOICE * size, rng))]
    return _spread_out(points, surrogate.design, np.ones(len(points)), 0.0, size)


def disputed(surrogate: Surrogate, other: Surrogate, least: float, size: int, rng: Generator) -> Array:
    """Likely failures of an ``other`` that the surrogate holds safe, if their mass is over the ``least``."""
    *_, stage = split(other, _BORDER_PARTICLES, rng, caution=MEAN_ONLY)
    points = stage.posterior.points
    masses = stage.masses * (stage.level == 0) * (surrogate.posterior(points).safety > _DISPUTED)
    if not masses.sum() > least:
        return points[:0]
    rows = np.unique(resample(masses, _BORDER_CHOICE * size, rng))
    return points[rows[np.argsort(other.posterior(points[rows]).safety)[:size]]]


def across(surrogate: Surrogate, failing: Posterior) -> Array:
    """The mirror images of failing points in the border, by a step of Newton's method."""
    slopes = surrogate.slopes(failing.points, failing.member)
    sizes = np.maximum(np.linalg.norm(slopes, axis=1), 1e-300)
    return failing.points + (np.minimum(-2 * failing.mean / sizes, 1.0) / sizes)[:, None] * slopes


def blind_spots(surrogate: Surrogate, axes: Array, radius: float, size: int, rng: Generator) -> Array:
    """Up to ``size`` points of a sphere in a few ``axes``, far from every run and not beyond all doubt."""
    points = radius * _directions(_CANDIDATES, len(axes), rng)
    safety = surrogate.posterior(points @ axes).safety
    appeal = np.where((safety > 0) & (safety < _BEYOND_DOUBT), 1 / (2 + np.abs(safety)), 0)
    gap = _WEAK_GAP if has_safe_flat(surrogate) and surrogate.dimension <= FEW_INPUTS else _BLIND_GAP
    return _spread_out(points, surrogate.design @ axes.T, appeal, gap * radius, size) @ axes


def downhill(function: Callable[[Array], Array], points: Array, within: Array | None = None) -> Array:
    """Unit directions of steepest descent."""
    return unit(-differences(function, points, within=within))


def weak_spots(assessment: Assessment, radius: float, size: int, rng: Generator) -> Array:
    """With many inputs: the least surely safe points of a sphere, well away from the visited regions.

    A kriging that has seen the foot of another mode leans towards it, but falls short of its failure.
    A region counts as visited once a run has come close to its limit state.
    """
    surrogate, design, subspace = (
        assessment.surrogate,
        assessment.surrogate.design,
        assessment.surrogate.subspace,
    )
    gaps = np.abs(surrogate.posterior(design).mean)
    gaps[np.linalg.norm(design, axis=1) > np.hypot(radius, np.sqrt(surrogate.dimension))] += gaps.max()
    close = np.argsort(gaps)[: np.clip((gaps < _VISITING_MARGIN * gaps.max()).sum(), 1, _MOST_VISITS)]
    known = downhill(lambda points: surrogate.posterior(points).mean, design[close], subspace)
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

    axes = np.vstack([unit(design), _directions(_WEAK_STARTS, surrogate.dimension, rng)])
    axes = away(axes if subspace is None else unit(axes @ subspace) @ subspace.T)
    axes = axes[(axes @ known.T).max(axis=1) < 1.2 * nearest]
    if not len(axes):
        return axes
    axes = axes[np.argsort(safety(radius * axes))[: _WEAK_DESCENTS + size]]
    values = safety(radius * axes)
    for step in _WEAK_STEPS:
        slopes = downhill(safety, radius * axes, subspace)
        moved = away(unit(axes + step * unit(slopes - axes * np.einsum("ij,ij->i", slopes, axes)[:, None])))
        better = ((new := safety(radius * moved)) < values) & ((moved @ known.T).max(axis=1) < 1.2 * nearest)
        axes[better], values[better] = moved[better], new[better]
    appeal = np.where(values < _SUSPECT, np.exp(-values.clip(0)), 0)
    return _spread_out(radius * axes, design, appeal, _WEAK_GAP * radius, size)


def scouts(
    visited: Array,
    index: float,
    most: int,
    rng: Generator,
    missed: float,
    is_safe: Callable[[Array], Array] | None = None,
    all_the_way: bool = False,
) -> Array:
    """Points that, with those visited, go most of the way to a plane at ``index``, in any direction.

    A mode that shows in the output only near its own failure is then seen by one of them, but for a
    share ``missed`` of the directions. With many inputs that takes points far outside the ring, but no
    single input goes further than ``index``.

    One failure hides another. So where ``is_safe`` knows of some, the scouts keep clear of it, and take each
    input to both its ends as well: a solver often breaks down on account of one.
    """
    dimension = visited.shape[1]
    way = (_WAY_WITH_FEW if dimension <= FEW_INPUTS or all_the_way else _WAY_WITH_MANY) * index
    directions = _directions(_CANDIDATES, dimension, rng)
    directions = directions[(directions @ visited.T).max(axis=1, initial=0) < way]
    if dimension <= FEW_INPUTS:
        candidates = _SCOUT_RADIUS * index * _directions(_SCOUT_CANDIDATES, dimension, rng)
    else:
        candidates = min(index, WIDEST_COORDINATE) * rng.choice([-1.0, 1.0], (_SCOUT_CANDIDATES, dimension))
    weights, allowed = np.ones(len(directions)), np.ones((2, len(candidates)), bool)
    if is_safe is not None and dimension > FEW_INPUTS:
        # Each is seen from as far along it as a scout can go, and has the weight to be waited for.
        ends = np.vstack([np.eye(dimension), -np.eye(dimension)]) * way / (0.99 * np.abs(candidates).max())
        ends = ends[(ends @ visited.T).max(axis=1, initial=0) < way]
        directions, allowed = (
            np.vstack([directions, ends]),
            np.array([is_safe(candidates), is_safe(-candidates)]),
        )
        weights = np.append(weights, np.full(len(ends), missed * _CANDIDATES + 1))
        weights *= is_safe(way * unit(directions))
    chosen: list[Array] = []
    while weights.sum() > missed * _CANDIDATES and len(chosen) < most:
        seen = directions @ candidates.T >= way
        gains = weights @ seen * allowed[0]
        if not gains[best := gains.argmax()]:
            break
        chosen.append(candidates[best].copy())
        weights[seen[:, best]], candidates[best], allowed[:, best] = 0, -candidates[best], allowed[::-1, best]
    return np.reshape(chosen, (-1, dimension))
