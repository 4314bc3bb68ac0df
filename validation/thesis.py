"""Two protocols of Li (2012) that no class runs: Table 3.4, and the stopping rule of chapter 4."""

from functools import partial

import numpy as np
import openturns as ot

import otmetais
from otmetais.base.variants import PUBLISHED
from otmetais.bridge.arrays import Array, new_generator
from otmetais.criteria.selection import choose_greedily
from otmetais.events.reader import read_event
from otmetais.inputs.space import StandardSpace
from otmetais.kriging.fit import KrigingSettings
from otmetais.running.budget import Budget
from otmetais.running.limit_state import LimitState
from otmetais.sampling.population import resample
from otmetais.sampling.splitting import find_level, move
from otmetais.surrogate.learner import Learner
from otmetais.surrogate.posterior import Posterior

from .rows import SEEDS
from .runner import Job, Outcome, Store
from .summary import Summary, column, rms
from .tables import Table

TOLERANCES = (0.10, 0.03, 0.01)
STEPS, PRUNED = 70, 150
_PARTICLES, _MOST_RUNS = 1000, 600

# With the published means.
CRITERIA = {
    "J1": (otmetais.SURCriterion("J1"), (16.1, 25.7, 36.0)),
    "J2": (otmetais.SURCriterion("J2"), (16.4, 25.7, 35.5)),
    "J3": (otmetais.SURCriterion("J3"), (18.2, 26.9, 35.9)),
    "J4": (otmetais.SURCriterion("J4"), (17.2, 26.5, 35.2)),
    "targeted IMSE": (otmetais.TargetedIMSECriterion(), (16.6, 26.5, 37.3)),
    "Ranjan": (otmetais.RanjanCriterion(), (17.0, 27.1, 36.8)),
    "EFF": (otmetais.EFFCriterion(), (18.9, 28.3, 37.7)),
    "U": (otmetais.UCriterion(), (21.0, 29.2, 36.4)),
}
# The first design's size and half-width, the tolerances before and at the last level, the published calls.
LEVELS = {"cantilever": (10, 3.0, 5e-3, 1e-3, 104), "oscillator-high": (20, 3.0, 1e-5, 1e-6, 101)}


def _learn(learner: Learner, points: Array) -> None:
    learner.absorb(points, learner.limit_state.outputs(points))


def _learner(name: str, size: int, half_width: float) -> Learner:
    """The thesis's kriging, on a maximin Latin hypercube."""
    problem = read_event(otmetais.usecases.load(name).event)
    space = StandardSpace(problem.distribution, problem.input_names)
    learner = Learner(
        LimitState(problem, space, Budget(1000)),
        KrigingSettings(method=PUBLISHED.fit_method),
        error_model=PUBLISHED.error_model,
    )
    box = ot.LHSExperiment(
        ot.JointDistribution([ot.Uniform(-half_width, half_width)] * space.dimension), size
    )
    _learn(learner, np.array(ot.MonteCarloLHS(box, 1000, ot.SpaceFillingMinDist()).generate()))
    return learner


def _next_run(criterion: otmetais.Criterion, learner: Learner, posterior: Posterior) -> Array:
    """Among the most doubtful points; a score of single points gets more of them."""
    pruned = posterior[
        np.argsort(np.abs(posterior.signed_u))[: 3 * PRUNED if criterion._pointwise else PRUNED]
    ]
    weights, under_way = np.ones(len(pruned.mean)), pruned.points[:0]
    return pruned.points[
        choose_greedily(criterion.computeScores, learner.surrogate, pruned, weights, 1, under_way)
    ]


def _settle(criterion: otmetais.Criterion) -> Outcome:
    learner, points = _learner("four-branch-6", 10, 6.0), new_generator().standard_normal((30_000, 2))
    exact, errors = (np.array(otmetais.usecases.load("four-branch-6").model(points.tolist())) <= 0).sum(), []
    probabilities, doubtful = np.zeros(len(points)), np.ones(len(points), bool)
    for step in range(STEPS + 1):
        rows = np.flatnonzero(doubtful | (step % 5 == 0))  # points that are sure are looked at less often
        posterior = learner.surrogate.posterior(points[rows])
        probabilities[rows], doubtful[rows] = posterior.probability(), np.abs(posterior.signed_u) < 8
        errors.append(abs(probabilities.sum() / exact - 1))
        _learn(learner, _next_run(criterion, learner, posterior))
    return {
        "settled": [int(np.flatnonzero(np.append(1.0, errors) >= tolerance)[-1]) for tolerance in TOLERANCES]
    }


def _descend(name: str) -> Outcome:
    """Each level is learnt until the particles' mean chance of being misclassified is under a tolerance."""
    size, half_width, *tolerances, _ = LEVELS[name]
    learner, rng = _learner(name, size, half_width), new_generator()
    points = rng.standard_normal((_PARTICLES, learner.points.shape[1]))
    weights, threshold = np.full(_PARTICLES, 1 / _PARTICLES), np.inf
    probability = 1.0
    while threshold > 0:
        for _ in range(_MOST_RUNS):
            posterior = learner.surrogate.posterior(points)
            threshold = find_level(posterior, weights, 0.1 * probability)
            doubtful = posterior.at(threshold)
            doubts = doubtful.misclassification() * learner.surrogate.is_new(points)
            if doubts.mean() <= tolerances[int(threshold == 0)]:
                break
            _learn(learner, _next_run(otmetais.SURCriterion(), learner, doubtful[doubts > 0]))
        masses = weights * doubtful.probability()
        probability = float(masses.sum())
        particles, heights, _ = move(
            learner.surrogate, posterior[resample(masses, _PARTICLES, rng)], threshold, 0.4, 10, rng
        )
        points, weights = particles.points, probability / _PARTICLES / heights
    return {"ratio": probability / otmetais.usecases.load(name).probability, "calls": len(learner.points)}


SETTLING = {name: Job(f"criterion {name}", partial(_settle, one), 5) for name, (one, _) in CRITERIA.items()}
DESCENTS = {name: Job(f"thesis levels {name}", partial(_descend, name), SEEDS) for name in LEVELS}
JOBS = [*SETTLING.values(), *DESCENTS.values()]


def tables(store: Store) -> dict[str, Table]:
    settling: Table = [["Criterion", *(f"Within {tolerance:.0%}" for tolerance in TOLERANCES)]]
    for name, job in SETTLING.items():
        counts = column(store.outcomes(job), "settled")
        errors = counts.std(axis=0, ddof=1) / np.sqrt(len(counts))
        figures = zip(counts.mean(axis=0), errors, CRITERIA[name][1])
        settling.append([name, *(f"{mean:.0f} ± {error:.0f} ({own})" for mean, error, own in figures)])

    descents: Table = [["Problem", "Calls", "Thesis's calls", "Bias", "Error"]]
    for name, job in DESCENTS.items():
        found = Summary(store.outcomes(job))
        errors = f"{found.errors.mean():+.0%}", f"{rms(found.errors):.0%}"
        descents.append([name, f"{found['calls'].mean():.0f}", str(LEVELS[name][-1]), *errors])
    return {"settling": settling, "descents": descents}
