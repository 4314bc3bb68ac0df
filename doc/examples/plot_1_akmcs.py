"""
AK-MCS, the baseline
====================

AK-MCS goes on until it is sure of each point of a Monte Carlo population. That makes its kriging far more
precise than its population, so it takes more runs than the other methods for the same error.
"""

import openturns as ot
import openturns.viewer as otv

import otmetais

ot.RandomGenerator.SetSeed(0)
case = otmetais.usecases.load("four-branch-6")

for criterion in (otmetais.UCriterion(), otmetais.EFFCriterion()):
    algo = otmetais.AKMCS(case.event)
    algo.setCriterion(criterion)
    algo.setMaximumCoefficientOfVariation(0.05)
    algo.run()
    print(criterion, algo.getResult(), sep="\n")
view = otv.View(algo.getResult().drawLimitState())
