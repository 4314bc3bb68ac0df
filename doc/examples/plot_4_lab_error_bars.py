"""
Lab 2: can you trust this error bar?
====================================

A 95% interval should contain the true value 19 times in 20. This lab checks that for Meta-IS. It then builds
a poor kriging on purpose, to show what the correction of Meta-IS does.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import openturns as ot

import otmetais

warnings.simplefilter("ignore", otmetais.ConvergenceWarning)
case = otmetais.usecases.load("parabola")


def repeat(title, prepare, seeds=12):
    results = []
    for seed in range(seeds):
        ot.RandomGenerator.SetSeed(seed)
        algo = otmetais.MetaIS(case.event)
        prepare(algo)
        algo.run()
        results.append(algo.getResult())
    table = np.array(
        [[r.getProbabilityEstimate(), r.getStandardDeviation(), r.getAugmentedProbability()] for r in results]
    )
    estimates, deviations, augmented = table.T / case.probability
    _, axes = plt.subplots(layout="constrained")
    axes.errorbar(
        range(seeds), estimates, 1.96 * deviations, fmt="o", label="corrected, with its 95% interval"
    )
    axes.plot(augmented, "x", label="kriging alone")
    axes.axhline(1, color="black")
    axes.set(title=title, xlabel="seed", ylabel="estimate / reference")
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=2)
    print(f"{np.sum(np.abs(estimates - 1) < 1.96 * deviations)} of {seeds} intervals hold the reference")


repeat("Meta-IS with its own kriging", lambda algo: algo.setMaximumCoefficientOfVariation(0.05))

# %%
# **Question 1.** Suppose that each interval contains the reference with a probability of 95%. How likely is
# it that all 12 contain it? How likely is it that 10 or fewer do?
#
# Now the kriging is fitted to only five runs, and is not enriched. All the other runs go to the correction.


def poor_kriging(algo):
    algo.setInitialDesign([[0, 0], [4, 1], [-3, 3], [1, -4], [-2, -2]])
    algo.setRefinement("none")
    algo.setMaximumCallsNumber(2005)
    algo.setBlockSize(250)


repeat("Meta-IS with a kriging of five points", poor_kriging)

# %%
# **Question 2.** The crosses are far from the reference, and the dots are not. Let :math:`\pi` be the
# kriging's probability that a point fails, and :math:`1_F` the indicator of failure. Use
# :math:`P_f = E[\pi] + E[1_F - \pi]` to explain why the estimate is unbiased for any kriging. What must be
# true of the density from which the correction's runs are drawn?
#
# **Question 3.** How did the poor kriging change the number of runs, and the width of the interval?
#
# **Question 4.** Add ``algo.setCorrection("ratio")``, which draws the runs only where the kriging predicts
# failure. What happens to the intervals, and why is that worse than a wide interval?
#
# **Question 5.** Invent a model on which any method of this package would give a wrong answer with a small
# error bar. What would you need to know about a real model to rule that out?
