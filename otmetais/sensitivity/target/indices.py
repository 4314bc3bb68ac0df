"""The indices, from whether failing points still fail when redrawn in part (theory/sensitivity)."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from ...bridge import interrupts
from ...bridge.arrays import Array, Generator, chunks
from ...sampling.population import Population, effective_size, resample
from ...sampling.splitting import move
from ...sampling.terms import Term
from ...surrogate.surrogate import Surrogate
from .redraws import Redraws

# Predictions in all, for a kriging of the second number of runs, and the least and the most failing points:
# time, against the sampling error.
_PREDICTIONS, _USUAL_RUNS, _LEAST_POINTS, _MOST_POINTS = 1_200_000, 100, 500, 30_000
_FOLLOWERS_A_KRIGING = 40  # that take as long to predict
_MOVES, _FIRST_STEP, _ENOUGH_APART = 20, 0.5, 10_000  # they part the copies of fewer failing points than that
_MOST_REPEATS = 8  # of the redraws at a point of the kriging's margin
_ENTRIES = 2_000_000


def estimate_indices(
    surrogate: Surrogate, failing: Population, doubts: Sequence[Term], redraws: Redraws, rng: Generator
) -> tuple[Array, Array]:
    """(3, d) values and variances: of the first-order indices, the total ones and the Shapley effects."""
    krigings = len(surrogate.members) + len(surrogate.conditions) / _FOLLOWERS_A_KRIGING
    effort = redraws.effort * max(krigings * surrogate.size / _USUAL_RUNS, 1)
    moves = _MOVES * (effective_size(failing.weights) < _ENOUGH_APART)
    size = int(
        np.clip(_PREDICTIONS / effort / (3 * surrogate.dimension + moves), _LEAST_POINTS, _MOST_POINTS)
    )
    sample = _evened(surrogate, failing, size, moves, rng)
    parts, wholes, unsure = _switches(surrogate, sample.points, redraws, rng, are_failing=True)
    if not (whole := float(sample.mean(wholes))) > 0:
        raise ValueError("every point fails, so that no input can be the cause")
    values = sample.mean(parts) / whole
    variances = sample.variance(parts - np.outer(wholes, values)) / whole**2
    variances += np.square(sample.mean(unsure) / whole) + 1 / size**2
    shifts = np.zeros(len(values))
    for term in (term for term in doubts if len(term.points)):
        repeats = int(np.clip(size / 4 / len(term.points), 1, _MOST_REPEATS))
        parts, wholes, _ = _switches(surrogate, np.tile(term.points, (repeats, 1)), redraws, rng, False)
        # A wrong sign counts twice: at a point, and at a redraw of another.
        effects = (
            2 * (parts - np.outer(wholes, values)).reshape(repeats, -1, len(values)).mean(axis=0) / whole
        )
        shifts, variances = shifts + term.mean(effects), variances + term.variance(effects)
    first, total, shapley = (values + shifts).clip(0, 1).reshape(3, -1)
    return np.array([first, total, shapley / shapley.sum()]), variances.reshape(3, -1)


def _evened(surrogate: Surrogate, failing: Population, size: int, moves: int, rng: Generator) -> Population:
    """Points of equal weight. Those that are copies of one move apart, and stay one family."""
    rows = resample(failing.weights, size, rng)
    points, family = failing.points[rows], rows if failing.family is None else failing.family[rows]
    if moves:
        points = move(surrogate, surrogate.posterior(points), 0.0, _FIRST_STEP, moves, rng)[0].points
    return Population(points, np.full(size, failing.weights.sum() / size), size, family)


def _switches(
    surrogate: Surrogate, points: Array, redraws: Redraws, rng: Generator, are_failing: bool
) -> tuple[Array, Array, Array]:
    """What each point adds to the 3 d indices' numerators, and to their denominator; and what is unsure.

    The kriging errs alike at a point and at its redraws: one rank of its error decides for them all.
    """
    dimension, found = points.shape[1], []
    for rows in chunks(len(points), _ENTRIES // (3 * dimension**2)):
        interrupts.check()
        redrawn, orders = redraws.around(points[rows], rng)
        together = np.concatenate([redrawn, points[rows, None]], axis=1)
        safeties = surrogate.posterior(together.reshape(-1, dimension)).safety.reshape(len(orders), -1)
        chances = special.ndtr(-safeties)
        ranks = rng.random((len(orders), 1)) * (chances[:, -1:] if are_failing else 1)
        fails, ends = _pairs((chances > ranks).astype(np.int8), orders), _pairs(safeties, orders)
        doubt = special.erfc(np.abs(ends[0] - ends[1]) / 2)  # that two errors alone would part them so far
        changes = fails[0] - fails[1]
        found.append((changes[:, :-1], changes[:, -1], (changes * doubt)[:, :-1]))
    parts, wholes, unsure = (np.concatenate(column).astype(float) for column in zip(*found))
    return parts, wholes, unsure


def _pairs(table: Array, orders: Array) -> Array:
    """For each index and then the denominator: the entry with more inputs kept, and that with fewer."""
    dimension, ranks = orders.shape[1], np.argsort(orders, axis=1)
    alone, but_one, steps = np.split(table, [dimension, 2 * dimension], axis=1)
    none, every = steps[:, :1], steps[:, -1:]
    after, before = (np.take_along_axis(steps, ranks + k, axis=1) for k in (1, 0))
    more = [alone, every.repeat(dimension, axis=1), after, every]
    return np.array([np.hstack(more), np.hstack([none.repeat(dimension, axis=1), but_one, before, none])])
