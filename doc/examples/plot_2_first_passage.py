"""
A lifetime: first passage of an oscillator
==========================================

A damped oscillator starts at rest, under a force that is a Gaussian process. It fails if its displacement
exceeds 4 at any of 60 instants. One run of the solver computes the whole history of the displacement.
"""

import numpy as np
import openturns as ot
import openturns.viewer as otv
from scipy import signal

import otmetais

ot.RandomGenerator.SetSeed(0)
mesh = ot.RegularGrid(0.0, 0.25, 60)
times = np.ravel(mesh.getVertices())


def history(force):
    return signal.lsim(([1.0], [1.0, 0.4, 1.0]), np.ravel(force), times)[1][:, None]


force = ot.GaussianProcess(ot.SquaredExponential([1.5], [0.7]), mesh)
response = ot.CompositeProcess(ot.PythonFieldFunction(mesh, 1, mesh, 1, history), force)

algo = otmetais.MetaIS(ot.ProcessEvent(response, ot.Interval([4.0], [0.0], [True], [False])))
algo.setMaximumCoefficientOfVariation(0.05)
algo.run()
print(algo.getResult())

# %%
# The cumulative probability of failure is small until the oscillation has built up. It then grows at a steady
# rate.
view = otv.View(algo.getResult().drawCumulativeProbability())

# %%
# The failure rate is the probability of failure at each instant, given that there was none before it.
view = otv.View(algo.getResult().drawFailureRates())

# %%
# An *outcrossing* is the event that the response is under the bound at one instant, and over it a short time
# later. The outcrossing rate is the probability of that event, divided by that time.
#
# The response is a Gaussian process, so two normal inputs are enough: the displacement and the velocity near
# the end of the history. The event is too thin a layer to be sampled directly. The study widens it, and
# scales the probability back.
responses = np.hstack([history(pulse) for pulse in np.eye(len(times))])
ends = np.array([responses[-2], (responses[-1] - responses[-3]) / 0.5])
covariance = ends @ np.array(force.getCovarianceModel().discretize(mesh)) @ ends.T
state, moment = ot.Normal([0.0, 0.0], ot.CovarianceMatrix((covariance + covariance.T) / 2)), 1e-4

now_and_next = ot.SymbolicFunction(["y", "speed"], ["y", f"y + {moment} * speed"])
pair = ot.CompositeRandomVector(now_and_next, ot.RandomVector(state))
crossing = ot.Interval([0.0, 4.0], [4.0, 0.0], [False, True], [True, False])
algo = otmetais.MetaIS(ot.DomainEvent(pair, crossing))
algo.run()
print(f"Rate of crossing 4 upwards: {algo.getResult().getProbabilityEstimate() / moment:.2e} a second")
