"""Table 3.4 of Li (2012): the runs that each criterion needs to settle on a fixed population."""

from functools import partial

import numpy as np
import openturns as ot

import otmetais
from otmetais._arrays import new_generator
from otmetais.kriging.fit import KrigingSettings
from otmetais.kriging.learner import Learner
from otmetais.model.budget import Budget
from otmetais.model.event_reader import read_event
from otmetais.model.limit_state import LimitState
from otmetais.model.space import StandardSpace

from .runner import Job, Outcome

TOLERANCES = (0.10, 0.03, 0.01)
STEPS = 60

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


def _settle(criterion: otmetais.Criterion) -> Outcome:
    case, rng = otmetais.usecases.load("four-branch-6"), new_generator()
    problem = read_event(case.event)
    learner = Learner(
        LimitState(problem, StandardSpace(case.distribution, problem.input_names), Budget(1000)),
        KrigingSettings(),
    )
    box = ot.LHSExperiment(ot.JointDistribution([ot.Uniform(-6.0, 6.0)] * 2), 10)
    learner.learn(np.array(ot.MonteCarloLHS(box, 1000, ot.SpaceFillingMinDist()).generate()))
    points = rng.standard_normal((30_000, 2))
    exact, errors = (np.array(case.model(points.tolist())) <= 0).sum(), []
    probabilities, doubtful = np.zeros(len(points)), np.ones(len(points), bool)
    for step in range(STEPS + 1):
        rows = np.flatnonzero(doubtful | (step % 5 == 0))  # points that are sure are looked at less often
        posterior = learner.surrogate.posterior(points[rows])
        probabilities[rows], doubtful[rows] = posterior.probability(), np.abs(posterior.safety) < 6
        errors.append(abs(probabilities.sum() / exact - 1))
        learner.learn(
            criterion._select(learner.surrogate, posterior, np.full(len(rows), 1 / len(points)), 1, rng)
        )
    return {
        "settled": [int(np.flatnonzero(np.append(1.0, errors) >= tolerance)[-1]) for tolerance in TOLERANCES]
    }


JOBS = {
    name: Job(f"criterion {name}", partial(_settle, criterion), 16 if name == "J1" else 5)
    for name, (criterion, _) in CRITERIA.items()
}
