"""Small surrogates and learners whose truth is known."""

import numpy as np
import openturns as ot
from helpers import event_of

from otmetais.estimation.goal import SamplingGoal
from otmetais.estimation.importance import ImportanceIntegrator
from otmetais.events.reader import read_event
from otmetais.inputs.space import StandardSpace
from otmetais.kriging.fit import KrigingSettings
from otmetais.kriging.kernels import MaternKernel
from otmetais.kriging.process import Kriging
from otmetais.kriging.trends import PolynomialTrend
from otmetais.kriging.warping import Warp
from otmetais.running.budget import Budget
from otmetais.running.limit_state import LimitState
from otmetais.running.target import Target
from otmetais.surrogate.learner import Learner
from otmetais.surrogate.surrogate import Surrogate


def plane(beta, dimension, degree=1):
    design = 3 * np.random.default_rng(0).standard_normal((4 * dimension + 2, dimension))
    kernel = MaternKernel(np.full(dimension, 6.0))
    return Surrogate((Kriging(design, beta - design[:, 0], kernel, PolynomialTrend(degree), Warp()),), 0)


def limit_state_of(formula, dimension=2, budget=1000):
    problem = read_event(event_of(formula, ot.Normal(dimension)))
    return LimitState(problem, StandardSpace(problem.distribution, problem.input_names), Budget(budget))


def learner_of(formula, design, budget=1000):
    learner = Learner(limit_state_of(formula, design.shape[1], budget), KrigingSettings())
    learn(learner, design)
    return learner


def learn(learner, points):
    learner.absorb(points, learner.limit_state.outputs(points))


def integrator(variation=0.1):
    return ImportanceIntegrator(SamplingGoal(Target(variation)), np.random.default_rng(0))
