"""
A fragility curve
=================

A dike resists by its cohesion and its friction, and the water stands anywhere from 1.5 m to 8 m. One set of
runs gives the probability of sliding at every level.
"""

import numpy as np
import openturns as ot
import openturns.viewer as otv

import otmetais

ot.RandomGenerator.SetSeed(0)
model = ot.SymbolicFunction(
    ["cohesion", "friction", "level"], ["(cohesion + 40 * friction) / (12 + 5 * level)"]
)


def distribution(level):
    return ot.JointDistribution([ot.LogNormal(np.log(12), 0.25), ot.Normal(0.6, 0.06), ot.Dirac(level[0])])


safety = ot.CompositeRandomVector(model, ot.RandomVector(distribution([3.0])))
event = ot.ThresholdEvent(safety, ot.Less(), 1.0)
algo = otmetais.ParametricReliability(event, distribution, ot.Interval([1.5], [8.0]))
algo.run()
result = algo.getResult()
print(result)
view = otv.View(result.draw())

# %%
# The relative error is as small at the low levels, which a logarithmic axis shows.
view = otv.View(result.draw("log"))

# %%
# Each level has an ordinary result. By quadrature, the probability at 3 m is 3.670e-3.
at_three = result.getReliabilityResult([3.0])
print(at_three.getConfidenceInterval())
print(at_three.getRegions()[0].getPhysicalSpacePoint())
