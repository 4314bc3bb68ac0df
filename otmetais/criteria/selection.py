"""Choosing a batch of points, one after the other."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..bridge.arrays import Array, Generator
from ..sampling.population import resample, subsample
from ..support import pulse
from ..surrogate.posterior import Posterior
from ..surrogate.surrogate import Surrogate

SHORTLIST = 200  # candidates: the quality of the choice, against a cost that grows as their square
# A pointwise score is computed within this many deviations of the limit state, or as far out as it takes to
# have several shortlists among the first points.
_DOUBTFUL, _SHORTLISTS, _FIRST_POINTS = 3.0, 5, 4000

Scorer = Callable[["Candidates"], Array]
# Takes a posterior, its weights, some of its rows and the size of the shortlist. Returns the rows to keep.
Thinning = Callable[[Posterior, Array, Array, int, Generator], Array]


@dataclass(frozen=True)
class Candidates:
    """What a :class:`Criterion` is shown: m points of the population whose sign is in doubt.

    All attributes are NumPy arrays. They describe a scaled limit state that fails at or below 0.
    Within a batch, deviations and covariance already allow for the points chosen before.

    Attributes
    ----------
    points : (m, d)
        The points, in standard space.
    mean, standardDeviation : (m,)
        The kriging's prediction.
    weights : (m,)
        The probability mass that each point stands for.
    covariance : (m, m)
        The kriging's posterior covariance. For a rough model, the deviations also hold its noise.
    explained : (m,)
        The share of each point's variance that the earlier points of the batch remove.
    telling : (m,) or 1
        The share of its own variance that a run would remove: under 1 where the output is likely level.
    """

    points: Array
    mean: Array
    standardDeviation: Array
    weights: Array
    covariance: Array
    explained: Array
    telling: Array | float = 1.0


def pointwise_candidates(posterior: Posterior, weights: Array) -> Candidates:
    """Any number of candidates, for a score that needs no covariance."""
    return Candidates(
        posterior.points, posterior.mean, posterior.deviation, weights, np.empty((0, 0)), 0 * weights
    )


def by_doubt(posterior: Posterior, weights: Array, size: int, rng: Generator) -> tuple[Array, Array]:
    """Rows that carry the misclassified mass, and weights that let them stand for all of it."""
    rows, chances = subsample(weights * posterior.misclassification(), size, rng)
    if len(rows) < size // 10:  # the kriging is sure of nearly every point: take the least sure
        rows = np.argsort(np.abs(posterior.safety))[:size]
        return rows, weights[rows]
    return rows, weights[rows] / chances


def thin_light_points(posterior: Posterior, weights: Array, rows: Array, size: int, rng: Generator) -> Array:
    """Return a random part of the rows, in which points of low weight are as rare as in Monte Carlo."""
    misclassified = weights[rows] * posterior[rows].misclassification() + 1e-300
    typical_weight = np.median(weights[rows[resample(misclassified, size, rng)]])
    return rows[rng.random(len(rows)) * typical_weight <= weights[rows]]


def keep_all_points(posterior: Posterior, weights: Array, rows: Array, size: int, rng: Generator) -> Array:
    """Return all the rows, whatever their weights, as the published criteria do."""
    return rows


def by_score(
    scorer: Scorer, posterior: Posterior, weights: Array, size: int, rng: Generator, thinning: Thinning
) -> tuple[Array, Array]:
    """The best rows for a pointwise score."""
    distances = np.abs(posterior.safety)
    rows = np.flatnonzero(
        distances <= max(_DOUBTFUL, np.sort(distances[:_FIRST_POINTS])[: _SHORTLISTS * size][-1])
    )
    rows = thinning(posterior, weights, rows, size, rng)
    scores = scorer(pointwise_candidates(posterior[rows], weights[rows]))
    rows = rows[np.argpartition(-scores, size)[:size]] if len(rows) > size else rows
    return rows, weights[rows]


def choose_greedily(
    scorer: Scorer, surrogate: Surrogate, posterior: Posterior, weights: Array, size: int, expected: Array
) -> Array:
    """Rows of the posterior. A run's effect on the variance does not depend on its value, so it is known.

    That goes for the runs that are under way too, at the ``expected`` points.
    """
    count = len(weights)
    joint = Posterior.join([posterior, surrogate.posterior(expected)]) if len(expected) else posterior
    covariance, telling = surrogate.covariance(joint), surrogate.telling(joint)
    for row in range(count, len(telling)):
        variance = max(covariance[row, row] + joint.noise[row] ** 2, 1e-12 * joint.deviation[row] ** 2)
        covariance = _after_run(covariance, row, variance, telling[row])
    covariance, telling, initial = covariance[:count, :count], telling[:count], posterior.deviation**2
    chosen: list[int] = []
    for _ in range(min(size, len(weights))):
        pulse.beat()
        variance = np.maximum(covariance.diagonal() + posterior.noise**2, 1e-12 * initial)
        explained = 1 - variance / initial
        candidates = Candidates(
            posterior.points, posterior.mean, np.sqrt(variance), weights, covariance, explained, telling
        )
        scores = np.array(scorer(candidates), dtype=float).ravel()
        if scores.shape != weights.shape or np.isnan(scores).any():
            raise ValueError(f"computeScores must return {len(weights)} numbers, one a candidate, and no NaN")
        scores = np.maximum(scores, np.finfo(float).min)
        scores[chosen] = -np.inf
        chosen.append(best := int(scores.argmax()))
        covariance = _after_run(covariance, best, variance[best], telling[best])
    return np.array(chosen, dtype=int)


def _after_run(covariance: Array, row: int, variance: float, telling: float) -> Array:
    return covariance - np.outer(covariance[row], covariance[row]) / (variance * (1 + 1e-9)) * telling
