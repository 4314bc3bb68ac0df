"""
A fragility curve
=================

A dike resists sliding by its cohesion and its friction, which are random. The water level can be anywhere
from 1.5 m to 8 m. One set of runs gives the probability of sliding at every level, which is the *fragility
curve*.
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
# A logarithmic axis shows that the relative error is just as small at the low water levels.
view = otv.View(result.draw("log"))

# %%
# You can get an ordinary result for any level. For comparison, numerical integration gives a probability of
# 3.670e-3 at 3 m.
at_three = result.getReliabilityResult([3.0])
print(at_three.getConfidenceInterval())
print(at_three.getRegions()[0].getPhysicalSpacePoint())
