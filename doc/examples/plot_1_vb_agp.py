"""
Vb-AGP: which error is the larger?
==================================

An oscillator fails once in a hundred thousand times. Vb-AGP measures the error from its population and
the error from its kriging, and spends a model run only on the second.
"""

import openturns as ot
import openturns.viewer as otv

import otmetais

ot.RandomGenerator.SetSeed(0)
algo = otmetais.VarianceBasedActiveGP(otmetais.usecases.load("oscillator-2").event)
algo.setMaximumCoefficientOfVariation(0.03)
algo.run()
result = algo.getResult()
print(result)
print("Kriging variance in", result.getKrigingVarianceInterval())
view = otv.View(result.drawVarianceHistory())
