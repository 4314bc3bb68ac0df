"""
Bayesian subset simulation at 6e-9
==================================

This system fails with a probability of 6e-9, in two regions far from the origin. Bayesian subset simulation
reaches them by moving a set of points, the *particles*, through a sequence of thresholds. Each threshold
defines a *level*, which is ten times less likely than the one before it.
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
# The levels also give the probability for any threshold that is less extreme.
view = otv.View(result.drawProbabilityAgainstThreshold())
