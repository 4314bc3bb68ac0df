"""
The lightest beam that is reliable enough
=========================================

We choose the mean width and thickness of a beam so that its section is least and its reliability index is
at least 3. The sizes scatter by 0.02 around what is ordered, so the design variables are parameters of
the distribution. That has two benefits: the score function gives the derivatives for free, and every run
made for one design is still a valid run for the next.
"""

import matplotlib.pyplot as plt
import numpy as np
import openturns as ot
from scipy import optimize

import otmetais

ot.RandomGenerator.SetSeed(0)
names = ["w", "t", "z1", "z2", "strength"]
model = otmetais.RecordedFunction(
    ot.SymbolicFunction(names, ["strength - 600 * z1 / (w * t^2) - 600 * z2 / (w^2 * t)"])
)


def reliability(sizes):
    """The index and its gradient, from the runs so far and as few new ones as it takes."""
    inputs = ot.Normal([*sizes, 1000.0, 500.0, 4e4], [0.02, 0.02, 100.0, 100.0, 2e3])
    algo = otmetais.StepwiseUncertaintyReduction(
        ot.ThresholdEvent(ot.CompositeRandomVector(model, ot.RandomVector(inputs)), ot.Less(), 0.0)
    )
    algo.setMaximumCoefficientOfVariation(0.05)
    algo.setExploration(False)  # the beam has one mode of failure
    if model.getInputSample().getSize():
        algo.setInitialDesign(model.getInputSample(), model.getOutputSample())
    algo.run()
    sensitivity = otmetais.ScoreFunctionSensitivity(algo.getResult())
    sensitivity.run()
    index = algo.getResult().getGeneralisedReliabilityIndex()
    print(f"w, t = {sizes.round(3)}: index {index:.3f}, {algo.getResult().getCallsNumber()} new runs")
    return index, -np.array(sensitivity.getResult().getGradient())[[0, 2]] / ot.Normal().computePDF(index)


# %%
# Each step solves the problem with the constraint made linear, within limits that shrink.
path = [np.array([2.7, 3.7])]
for limit in (0.15, 0.1, 0.06, 0.03, 0.015):
    here = path[-1]
    index, slope = reliability(here)
    constraint = optimize.LinearConstraint([slope], lb=3 - index + slope @ here)
    path.append(
        optimize.minimize(
            np.prod, here, bounds=[(x - limit, x + limit) for x in here], constraints=constraint
        ).x
    )
index, _ = reliability(path[-1])
print(f"Section {np.prod(path[-1]):.3f}, from {model.getInputSample().getSize()} runs in all")

figure, axes = plt.subplots()
axes.plot(np.prod(path, axis=1), "o-")
_ = axes.set(xlabel="step", ylabel="section", title=f"Final reliability index: {index:.2f}")
