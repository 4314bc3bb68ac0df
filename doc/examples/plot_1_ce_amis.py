"""
CE-AMIS on a load history of 100 inputs
=======================================

A Duffing oscillator under a random load fails if its displacement is too large in either direction. So there
are two failure regions. CE-AMIS finds both, and does not need to know their number.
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
# In the larger region, the most important inputs are the components of the load whose frequencies are near
# the natural frequency of the oscillator.
view = otv.View(result.getRegions()[0].drawImportanceFactors(10))

# %%
# The mass and the stiffness are parameters of the model, and not of the input distribution. So the
# derivatives of the probability with respect to them need the method of controlled bias.
sensitivity = otmetais.ControlledBiasSensitivity(result)
sensitivity.run()
print(sensitivity.getResult())
print("The references are", case.modelGradient)
view = otv.View(sensitivity.getResult().drawRegression(0))
