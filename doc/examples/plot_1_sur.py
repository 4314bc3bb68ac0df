"""
Stepwise uncertainty reduction
==============================

Four failure regions, from a kriging alone. The runs gather where the limit state is both likely and
unknown, and leave the corners vague.
"""

import openturns as ot
import openturns.viewer as otv

import otmetais

ot.RandomGenerator.SetSeed(0)
case = otmetais.usecases.load("four-branch-6")

algo = otmetais.StepwiseUncertaintyReduction(case.event)
algo.setMaximumCoefficientOfVariation(0.03)
algo.run()
result = algo.getResult()
print(result)
view = otv.View(result.drawLimitState())

# %%
# If you launch your solver by hand, ask a criterion for the next points. This calls no model. Append their
# outputs and ask again; ``setInitialDesign`` takes the runs when you want an estimate.
inputs, outputs = result.getDesign()
print(otmetais.SURCriterion().computeNextPoints(case.event, inputs, outputs, size=4))
