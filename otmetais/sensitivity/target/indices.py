"""The estimator of the indices of the failure indicator (theory/sensitivity, "Why it fails").

A failing point keeps some of its inputs, and the others are redrawn. The kriging says whether it still fails.
Each index is a ratio. Its numerator is the mean change of the failure indicator between two sets of kept
inputs. Its denominator is the mean change between keeping all the inputs and keeping none.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from ...bridge import interrupts
from ...bridge.arrays import Array, Generator, chunks
from ...sampling.population import Population, effective_size, resample
from ...sampling.splitting import move
from ...sampling.terms import Term
from ...surrogate.surrogate import Surrogate
from .redraws import ConditionalSampler

# The size of the sample of failing points. A larger one takes more time, and has less sampling error.
_PREDICTIONS = 1_200_000  # in all, for one kriging of ``_REFERENCE_RUNS`` runs
_REFERENCE_RUNS = 100
_LEAST_POINTS = 500
_MOST_POINTS = 30_000
_SHARED_OUTPUTS_PER_KRIGING = 40  # so many outputs that share a kernel take as long to predict as one kriging
# Resampling makes copies of points, which Markov moves then separate.
_ENOUGH_DISTINCT_POINTS = 10_000  # the effective size of the failing population from which none is made
_MOVES = 20
_FIRST_MOVE_STEP = 0.5
_MOST_REPEATS = 8  # of the redraws, at a point in the kriging's margin of uncertainty
_CHUNK_ENTRIES = 2_000_000  # coordinates of redrawn points that are in memory at once


class _Contributions(NamedTuple):
    """What each of n points adds to the 3 d indices: first-order, then total, then Shapley.

    ``numerators`` is (n, 3 d) and ``denominators`` is (n,). ``uncertain`` is the part of the numerators that
    the kriging's errors alone could have caused.
    """

    numerators: Array
    denominators: Array
    uncertain: Array

    def residuals(self, indices: Array) -> Array:
        """Return the (n, 3 d) terms of the ratios, linearised around ``indices``."""
        return self.numerators - np.outer(self.denominators, indices)


def estimate_indices(
    surrogate: Surrogate,
    failing: Population,
    error_terms: Sequence[Term],
    sampler: ConditionalSampler,
    rng: Generator,
) -> tuple[Array, Array]:
    """Return the indices and their variances, each (3, d): first-order, total, and Shapley effects.

    ``failing`` is a weighted sample of the failure domain. ``error_terms`` are the other terms of the
    probability's estimate, which describe the kriging's error and its correction.
    """
    moves = _MOVES if effective_size(failing.weights) < _ENOUGH_DISTINCT_POINTS else 0
    size = _sample_size(surrogate, sampler, moves)
    sample = _equally_weighted(surrogate, failing, size, moves, rng)
    contributions = _contributions(surrogate, sample.points, sampler, rng, are_failing=True)
    denominator = float(sample.mean(contributions.denominators))
    if not denominator > 0:
        raise ValueError("every point fails, so that no input can be the cause")
    indices = sample.mean(contributions.numerators) / denominator
    variances = sample.variance(contributions.residuals(indices)) / denominator**2
    variances += np.square(sample.mean(contributions.uncertain) / denominator) + 1 / size**2

    corrections = np.zeros(len(indices))
    for term in error_terms:
        if not len(term.points):
            continue
        repeats = int(np.clip(size / 4 / len(term.points), 1, _MOST_REPEATS))
        points = np.tile(term.points, (repeats, 1))
        residuals = _contributions(surrogate, points, sampler, rng, are_failing=False).residuals(indices)
        mean_residuals = residuals.reshape(repeats, -1, len(indices)).mean(axis=0)
        # A misclassification counts twice: at a point, and at a redraw of another point.
        effects = 2 * mean_residuals / denominator
        corrections = corrections + term.mean(effects)
        variances = variances + term.variance(effects)
    first, total, shapley = (indices + corrections).clip(0, 1).reshape(3, -1)
    return np.array([first, total, shapley / shapley.sum()]), variances.reshape(3, -1)


def _sample_size(surrogate: Surrogate, sampler: ConditionalSampler, moves: int) -> int:
    """Return the number of failing points that the allowance of predictions pays for."""
    krigings = len(surrogate.members) + len(surrogate.conditions) / _SHARED_OUTPUTS_PER_KRIGING
    relative_cost = sampler.relative_cost * max(krigings * surrogate.size / _REFERENCE_RUNS, 1)
    predictions_per_point = 3 * surrogate.dimension + moves
    return int(np.clip(_PREDICTIONS / relative_cost / predictions_per_point, _LEAST_POINTS, _MOST_POINTS))


def _equally_weighted(
    surrogate: Surrogate, failing: Population, size: int, moves: int, rng: Generator
) -> Population:
    """Resample ``failing`` to ``size`` points of equal weight, and separate the copies by Markov ``moves``.

    The copies of one point stay in one family, so that variances allow for their correlation.
    """
    rows = resample(failing.weights, size, rng)
    points = failing.points[rows]
    family = rows if failing.family is None else failing.family[rows]
    if moves:
        points = move(surrogate, surrogate.posterior(points), 0.0, _FIRST_MOVE_STEP, moves, rng)[0].points
    return Population(points, np.full(size, failing.weights.sum() / size), size, family)


def _contributions(
    surrogate: Surrogate, points: Array, sampler: ConditionalSampler, rng: Generator, are_failing: bool
) -> _Contributions:
    """Redraw the standard ``points`` in part, and return what each adds to the indices.

    The kriging's error is taken to be alike at a point and at its redraws, so that one uniform number decides
    which of them fail. With ``are_failing``, that number is drawn given that the point itself fails.
    """
    dimension = points.shape[1]
    numerators = []
    denominators = []
    uncertain = []
    for rows in chunks(len(points), _CHUNK_ENTRIES // (3 * dimension**2)):
        interrupts.check()
        redrawn, orders = sampler.redraw(points[rows], rng)
        all_points = np.concatenate([redrawn, points[rows, None]], axis=1)  # the point itself comes last
        signed_u = surrogate.posterior(all_points.reshape(-1, dimension)).signed_u.reshape(len(orders), -1)
        failure_probabilities = special.ndtr(-signed_u)
        uniforms = rng.random((len(orders), 1))
        if are_failing:
            uniforms = uniforms * failure_probabilities[:, -1:]
        indicators = (failure_probabilities > uniforms).astype(np.int8)
        changes = _differences(indicators, orders)
        # The probability that two independent kriging errors alone would make U differ by so much.
        error_probabilities = special.erfc(np.abs(_differences(signed_u, orders)) / 2)
        numerators.append(changes[:, :-1])
        denominators.append(changes[:, -1])
        uncertain.append((changes * error_probabilities)[:, :-1])
    return _Contributions(
        np.concatenate(numerators).astype(float),
        np.concatenate(denominators).astype(float),
        np.concatenate(uncertain).astype(float),
    )


def _differences(table: Array, orders: Array) -> Array:
    """Return, for each index and then the denominator, the entry with more inputs kept minus that with fewer.

    ``table`` (n, 3 d + 1) has a value at each point that ``ConditionalSampler.redraw`` returns, and then at
    the original point. ``orders`` (n, d) are the orders that it returns. The result is (n, 3 d + 1).
    """
    dimension = orders.shape[1]
    one_kept, all_but_one_kept, first_few_kept = np.split(table, [dimension, 2 * dimension], axis=1)
    none_kept = first_few_kept[:, :1]
    all_kept = first_few_kept[:, -1:]
    positions = np.argsort(orders, axis=1)  # of each input in the order
    before_joining = np.take_along_axis(first_few_kept, positions, axis=1)
    after_joining = np.take_along_axis(first_few_kept, positions + 1, axis=1)
    first_order = one_kept - none_kept
    total = all_kept - all_but_one_kept
    shapley = after_joining - before_joining
    return np.hstack([first_order, total, shapley, all_kept - none_kept])
