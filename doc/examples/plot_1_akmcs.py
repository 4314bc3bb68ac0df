"""
AK-MCS, the baseline
====================

AK-MCS adds runs until its kriging is sure, for every point of a Monte Carlo population, whether that point
fails. The kriging's error is then much smaller than the sampling error. So the method usually needs more runs
than the others for the same total error. This example compares its two usual criteria, U and the expected
feasibility function (EFF).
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
