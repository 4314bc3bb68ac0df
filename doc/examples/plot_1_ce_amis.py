"""
CE-AMIS on a load history of 100 inputs
=======================================

A Duffing oscillator under a random load fails by swinging too far either way. The method finds both
regions without being told that there are two.
"""

import openturns as ot
import openturns.viewer as otv

import otmetais

ot.RandomGenerator.SetSeed(0)
case = otmetais.usecases.load("duffing")
algo = otmetais.EllipticalCEAMIS(case.event)
algo.setMaximumCoefficientOfVariation(0.05)
algo.run()
result = algo.getResult()
print(result)
view = otv.View(result.drawRegions())

# %%
# The frequencies near the oscillator's own drive the larger region.
view = otv.View(result.getRegions()[0].drawImportanceFactors(10))

# %%
# The mass and the stiffness are parameters of the model, so their derivatives need smoothing.
sensitivity = otmetais.ControlledBiasSensitivity(result)
sensitivity.run()
print(sensitivity.getResult())
print("The references are", case.modelGradient)
view = otv.View(sensitivity.getResult().drawRegression(0))
