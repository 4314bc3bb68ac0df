"""
Meta-IS and derivatives on a roof truss
=======================================

A roof truss fails if its apex deflects by more than 3 cm. Six inputs are random. This example estimates the
probability of failure with a coefficient of variation of 2%. It then finds the inputs that change that
probability most.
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
# The kriging is fitted to the first runs. The last runs correct its estimate, and are not used in the fit.
view = otv.View(result.drawProbabilityConvergence())

# %%
# To check the kriging, each of its runs is predicted from the others. Most of the error bars should cross the
# diagonal.
view = otv.View(result.drawLeaveOneOut())

# %%
# The derivatives need no further run. The plot shows them as elasticities. An elasticity of 20 means that the
# probability grows by about 20% if that mean or standard deviation grows by 1%.
sensitivity = otmetais.ScoreFunctionSensitivity(result)
sensitivity.run()
print(sensitivity.getResult())
view = otv.View(sensitivity.getResult().drawMomentElasticities())
