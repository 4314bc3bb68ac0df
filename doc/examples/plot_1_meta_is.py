"""
Meta-IS and derivatives on a roof truss
=======================================

The apex of a truss must not sag by more than 3 cm. Six inputs are uncertain. We want the probability that
it does, to 2%, and what to change.
"""

import openturns as ot
import openturns.viewer as otv

import otmetais

ot.RandomGenerator.SetSeed(0)
case = otmetais.usecases.load("roof-truss")

algo = otmetais.MetaIS(case.event)
algo.setMaximumCoefficientOfVariation(0.02)
algo.setMaximumCallsNumber(150)
algo.run()
result = algo.getResult()
print(result)
print(f"The reference is {case.probability:.4e}.")

# %%
# The first runs train the kriging. The last ones correct it, and are never used to train it.
view = otv.View(result.drawProbabilityConvergence())

# %%
# Each run of the design is predicted from the others. Most bars should cross the diagonal.
view = otv.View(result.drawLeaveOneOut())

# %%
# The derivatives cost no further run. An elasticity of 20 means that 1% more on that value raises the
# probability by 20%.
sensitivity = otmetais.ScoreFunctionSensitivity(result)
sensitivity.run()
print(sensitivity.getResult())
view = otv.View(sensitivity.getResult().drawMomentElasticities())
