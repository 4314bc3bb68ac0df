"""The levels of a Bayesian subset simulation, as its result keeps them."""

from dataclasses import dataclass

import numpy as np

from ...bridge.arrays import Array
from ...sampling.estimate import Estimate
from ...sampling.splitting import Stage
from ...storage.pickling import Stored

_CURVE_POINTS = 8  # between two levels: a smooth curve, against time
_SHOWN_PARTICLES = 300  # kept of each level: a clear plot, against the size of the result


@dataclass(frozen=True)
class Levels(Stored):
    """A subset simulation on the final kriging. Each field but the last two has an entry for each level."""

    values: Array  # the level itself, on the kriging's scale; it falls to 0, the limit state
    probabilities: Array
    variations: Array  # the coefficients of variation of those probabilities
    calls: Array  # the runs spent on the level
    particles: list[Array]  # some of the points that the level started from, in standard space
    curve: Array  # rows of a level and its probability, on a finer grid
    learnt: int | None  # how many levels the study had learnt, or None if it had reached the last


@dataclass(frozen=True, kw_only=True)
class SubsetEstimate(Estimate):
    """An estimate with the levels that lead to it."""

    levels: Levels


def describe_levels(
    stages: list[Stage], estimate: Estimate, calls_at_level: list[int], calls: int, learnt: int | None
) -> Levels:
    """Return the levels of a splitting on the final kriging. The last one has the study's own estimate.

    ``calls_at_level`` has the count of runs at the end of each level that the study finished, and ``calls``
    the final count.
    """
    probabilities = np.array([stage.masses.sum() for stage in stages])
    variances = np.array(
        [stage.population.variance(stage.posterior.at(stage.level).probability()) for stage in stages]
    )
    if stages[-1].level == 0 and estimate.probability > 0:
        previous = probabilities[-2] if len(stages) > 1 else 1.0
        probabilities[:-1] *= max(1.0, estimate.probability / previous)  # so that they never rise
        probabilities[-1] = estimate.probability
        variances[-1] = estimate.variance
    return Levels(
        values=np.array([stage.level for stage in stages]),
        probabilities=probabilities,
        variations=np.sqrt(variances) / probabilities.clip(1e-300),
        calls=_calls_per_level(len(stages), calls_at_level, calls),
        particles=[_shown_particles(stage) for stage in stages],
        curve=_probability_curve(stages),
        learnt=learnt,
    )


def _probability_curve(stages: list[Stage]) -> Array:
    """Return rows of a level and its probability, from the median of the output down to the last level."""
    curve = []
    previous = float(np.median(stages[0].posterior.mean))
    for stage in stages:
        for level in np.linspace(max(previous, stage.level), stage.level, _CURVE_POINTS + 1)[1:]:
            curve.append((level, stage.population.mean(stage.posterior.at(level).probability())))
        previous = stage.level
    return np.array(curve)


def _calls_per_level(count: int, calls_at_level: list[int], calls: int) -> Array:
    """Return the runs spent on each of ``count`` levels.

    The final kriging may give more or fewer levels than the study went through. An extra level gets no
    run, and the last level gets all that remain.
    """
    ends = calls_at_level[: count - 1]
    while len(ends) < count - 1:
        ends.append(ends[-1] if ends else 0)
    return np.diff([*ends, calls], prepend=0)


def _shown_particles(stage: Stage) -> Array:
    stride = len(stage.population) // _SHOWN_PARTICLES
    return stage.population.points[::stride].copy()
