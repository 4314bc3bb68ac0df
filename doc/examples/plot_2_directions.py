"""
The directions that matter
==========================

A light oscillator rides on a heavy one, and its spring breaks near resonance. Four of the eight inputs act
only through the gap between the two frequencies. The kriging finds that combination by itself.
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
# Two directions hold nearly all of the normal to the limit state. In their plane, failure is a narrow tongue
# along the resonance.
view = otv.View(result.drawLimitState())

# %%
# The stiffnesses ``kp`` and ``ks`` come with opposite signs, as do the masses. Low damping and a weak spring
# make up the rest.
view = otv.View(result.drawPrincipalDirections(), figure_kw={"figsize": (10, 4.5)})
