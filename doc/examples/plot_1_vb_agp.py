"""
Vb-AGP: which error is the larger?
==================================

This oscillator fails with a probability of about 1e-5. Variance-based active Gaussian process learning
(Vb-AGP) estimates the sampling error and the kriging's error separately. It runs the model only to reduce the
kriging's error. To reduce the sampling error, it draws more points on the kriging.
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
