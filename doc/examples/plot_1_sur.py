"""
Stepwise uncertainty reduction
==============================

This system has four failure regions. Stepwise uncertainty reduction (SUR) estimates their probability from a
kriging alone. It chooses runs where the limit state is uncertain and the inputs are likely. The limit state
stays uncertain in the corners, which add little to the probability.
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
# If you start your solver by hand, you can ask a criterion for the next points. This does not run the model.
# Run your solver at those points, add them and their outputs to the tables, and ask again. When you want an
# estimate, give the runs to ``setInitialDesign``.
inputs, outputs = result.getDesign()
print(otmetais.SURCriterion().computeNextPoints(case.event, inputs, outputs, size=4))
