"""The choice of a batch of runs: a shortlist of the population, then one point after the other."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..bridge.arrays import Array, Generator
from ..sampling.population import resample, subsample
from ..support import periodic_callback
from ..surrogate.posterior import Posterior
from ..surrogate.surrogate import Surrogate

SHORTLIST = 200  # candidates; more give a better choice, at a cost that grows as their square
# A pointwise score is computed only where the U function is under a limit.
_LEAST_U_LIMIT = 3.0
_SHORTLISTS = 5  # the limit is raised until this many times the shortlist's size pass it
_FIRST_POINTS = 4000  # among this many first points of the population

Scorer = Callable[["Candidates"], Array]
# Takes a posterior, its weights, some of its rows and the size of the shortlist. Returns the rows to keep.
Thinning = Callable[[Posterior, Array, Array, int, Generator], Array]


@dataclass(frozen=True)
class Candidates:
    """What a :class:`Criterion` is shown: m points of the population whose sign is uncertain.

    All attributes are NumPy arrays. They describe a scaled limit state that fails at or below 0.
    Within a batch, the standard deviations and covariance already allow for the points chosen before.

    Attributes
    ----------
    points : (m, d)
        The points, in standard space.
    mean, standardDeviation : (m,)
        The kriging's prediction.
    weights : (m,)
        The probability mass that each point stands for.
    covariance : (m, m)
        The kriging's posterior covariance. A model's noise is in the standard deviations, and not here.
    explained : (m,)
        The share of each point's variance that the earlier points of the batch remove.
    telling : (m,) or 1
        The share of a point's variance that a run there would remove. It is under 1 where the point is
        likely to lie on a plateau of the output.
    """

    points: Array
    mean: Array
    standardDeviation: Array
    weights: Array
    covariance: Array
    explained: Array
    telling: Array | float = 1.0


def pointwise_candidates(posterior: Posterior, weights: Array) -> Candidates:
    """Return candidates without a covariance, so that there can be any number of them."""
    return Candidates(
        posterior.points, posterior.mean, posterior.standard_deviation, weights, np.empty((0, 0)), 0 * weights
    )


def shortlist_by_misclassification(
    posterior: Posterior, weights: Array, size: int, rng: Generator
) -> tuple[Array, Array]:
    """Return about ``size`` rows that are likely to be misclassified, and new weights for them.

    With those weights, they stand for all the points that may be misclassified.
    """
    rows, chances = subsample(weights * posterior.misclassification(), size, rng)
    if len(rows) < size // 10:  # nearly every sign is certain, so take the least certain
        rows = np.argsort(np.abs(posterior.signed_u))[:size]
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
    """Return the ``size`` rows that have the best pointwise scores after ``thinning``, and their weights."""
    u = np.abs(posterior.signed_u)
    least_u = np.sort(u[:_FIRST_POINTS])[: _SHORTLISTS * size]
    rows = np.flatnonzero(u <= max(_LEAST_U_LIMIT, least_u[-1]))
    rows = thinning(posterior, weights, rows, size, rng)
    scores = scorer(pointwise_candidates(posterior[rows], weights[rows]))
    if len(rows) > size:
        rows = rows[np.argpartition(-scores, size)[:size]]
    return rows, weights[rows]


def choose_greedily(
    scorer: Scorer, surrogate: Surrogate, posterior: Posterior, weights: Array, size: int, pending: Array
) -> Array:
    """Return up to ``size`` rows of the posterior. Each has the best score, given the runs chosen before it.

    The effect of a run on the kriging covariance does not depend on its output, so it is known in advance.
    The runs at the ``pending`` points, which have started and not finished, count in the same way.
    """
    covariance, removable_shares = _covariance_after_pending(surrogate, posterior, pending)
    initial_variance = posterior.standard_deviation**2
    chosen: list[int] = []
    for _ in range(min(size, len(weights))):
        periodic_callback.call_if_due()
        variance = np.maximum(covariance.diagonal() + posterior.noise**2, 1e-12 * initial_variance)
        candidates = Candidates(
            points=posterior.points,
            mean=posterior.mean,
            standardDeviation=np.sqrt(variance),
            weights=weights,
            covariance=covariance,
            explained=1 - variance / initial_variance,
            telling=removable_shares,
        )
        scores = _checked_scores(scorer, candidates)
        scores[chosen] = -np.inf
        best = int(scores.argmax())
        chosen.append(best)
        covariance = _covariance_after_run(covariance, best, variance[best], removable_shares[best])
    return np.array(chosen, dtype=int)


def _checked_scores(scorer: Scorer, candidates: Candidates) -> Array:
    """Return the scores, with -inf raised to the least finite number. Raise if they are not usable."""
    count = len(candidates.weights)
    scores = np.array(scorer(candidates), dtype=float).ravel()
    if len(scores) != count or np.isnan(scores).any():
        raise ValueError(f"computeScores must return {count} numbers, one a candidate, and no NaN")
    return np.maximum(scores, np.finfo(float).min)


def _covariance_after_pending(
    surrogate: Surrogate, posterior: Posterior, pending: Array
) -> tuple[Array, Array]:
    """Return the covariance (m, m) that the posterior's points will have after the runs at ``pending``.

    Also return (m,): the share of each point's variance that a run there would remove.
    """
    count = len(posterior.points)
    joint = Posterior.join([posterior, surrogate.posterior(pending)]) if len(pending) else posterior
    covariance = surrogate.covariance(joint)
    removable_shares = surrogate.variance_reduction(joint)
    for row in range(count, len(joint.points)):
        variance = max(
            covariance[row, row] + joint.noise[row] ** 2, 1e-12 * joint.standard_deviation[row] ** 2
        )
        covariance = _covariance_after_run(covariance, row, variance, removable_shares[row])
    return covariance[:count, :count], removable_shares[:count]


def _covariance_after_run(covariance: Array, row: int, variance: float, removable_share: float) -> Array:
    """Return the covariance after a run at the point of this ``row``, whose ``variance`` includes noise."""
    reduction = np.outer(covariance[row], covariance[row]) / (variance * (1 + 1e-9))
    return covariance - reduction * removable_share
