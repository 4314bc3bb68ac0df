"""
Bayesian subset simulation at 6e-9
==================================

Particles go down to two far regions, through levels that are each ten times less likely than the last.
"""

import openturns as ot
import openturns.viewer as otv

import otmetais

ot.RandomGenerator.SetSeed(0)
algo = otmetais.BayesianSubsetSimulation(otmetais.usecases.load("four-branch-extreme").event)
algo.setMaximumCoefficientOfVariation(0.08)
algo.run()
result = algo.getResult()
print(result)
view = otv.View(result.drawLevels())

# %%
# The levels also give the probability for any milder threshold.
view = otv.View(result.drawProbabilityAgainstThreshold())
