"""
Lab 1: where should the next run go?
====================================

You have a budget of 30 runs of a model with two inputs. Some of them go to the initial design, and to the
search for missed failure modes. A *criterion* chooses the others. This lab compares two criteria, and lets
you write your own. The reference probability is 4.457e-3.
"""

import warnings

import numpy as np
import openturns as ot
import openturns.viewer as otv

import otmetais

warnings.simplefilter("ignore", otmetais.ConvergenceWarning)  # each study ends at its budget
case = otmetais.usecases.load("four-branch-6")


def spend(criterion, calls=30, seed=0):
    ot.RandomGenerator.SetSeed(seed)
    algo = otmetais.StepwiseUncertaintyReduction(case.event)
    algo.setCriterion(criterion)
    algo.setMaximumCoefficientOfVariation(0.0)
    algo.setMaximumCallsNumber(calls)
    algo.run()
    result = algo.getResult()
    error = result.getProbabilityEstimate() / case.probability - 1
    print(f"{criterion}: true error {error:+.1%}, stated {result.getCoefficientOfVariation():.1%}")
    figure = result.drawLimitState()
    figure.setTitle(f"{calls} runs, with {type(criterion).__name__}")
    return otv.View(figure)


# %%
# **Question 1.** Plain Monte Carlo has a coefficient of variation of :math:`\sqrt{(1 - p) / (N p)}`. How
# many runs would it need for 5%?
#
# The criterion U chooses the point at which the kriging is least sure whether the structure fails.
view = spend(otmetais.UCriterion())

# %%
# SUR chooses the run that is expected to remove the most uncertainty from the whole population.
view = spend(otmetais.SURCriterion())

# %%
# **Question 2.** Compare the two designs. The dashed lines bound the margin of uncertainty. Where is it still
# wide, and why does that matter little for the probability?
#
# A criterion gives a score to each candidate point, and the point with the highest score is run. This one
# uses only the kriging's standard deviation.


class MostVague(otmetais.Criterion):
    def computeScores(self, candidates):
        return np.asarray(candidates.standardDeviation)


view = spend(MostVague())

# %%
# **Question 3.** The candidates are already points whose sign is uncertain. Improve ``MostVague`` with
# ``candidates.mean`` and ``candidates.weights``. How does each of them help?
#
# **Question 4.** Repeat with seeds 1 to 5. Do the criteria keep their ranking? How many seeds would you need
# to be sure?
#
# **Question 5.** Try ``calls=15``. Has the kriging found all four regions? Can you tell from the stated
# error?
