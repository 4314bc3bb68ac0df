"""
The directions that matter
==========================

A light oscillator is mounted on a heavy one, and its spring breaks near resonance. Four of the eight inputs
act mainly through the difference between the two natural frequencies. The kriging learns this combination of
the inputs from the runs.
"""

import openturns as ot
import openturns.viewer as otv

import otmetais

ot.RandomGenerator.SetSeed(0)
case = otmetais.usecases.load("damped-15")

algo = otmetais.StepwiseUncertaintyReduction(case.event)
algo.setMaximumCoefficientOfVariation(0.05)
algo.run()
result = algo.getResult()
print(result)
print(f"reference: {case.probability:.4e}")

# %%
# The limit state depends almost entirely on two directions. In their plane, the failure domain is a narrow
# strip along the resonance.
view = otv.View(result.drawLimitState())

# %%
# This plot shows which inputs make up each direction. The stiffnesses ``kp`` and ``ks`` have opposite signs,
# and so do the two masses. The other important inputs are the damping and the strength of the spring.
view = otv.View(result.drawPrincipalDirections(), figure_kw={"figsize": (10, 4.5)})
