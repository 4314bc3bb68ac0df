"""
Lab 1: where should the next run go?
====================================

You have 30 runs of a model with two inputs. This lab shows how an enrichment criterion spends them, and
lets you write your own. The reference probability is 4.457e-3.
"""

import warnings

import numpy as np
import openturns as ot
import openturns.viewer as otv

import otmetais

warnings.simplefilter("ignore", otmetais.ConvergenceWarning)  # we spend a fixed budget on purpose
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
    figure.setTitle(f"{calls} runs chosen by {type(criterion).__name__}")
    return otv.View(figure)


# %%
# **Question 1.** Plain Monte Carlo has a coefficient of variation of :math:`\sqrt{(1 - p) / (N p)}`. How
# many runs would it need for 5%?
#
# U goes where the sign is least sure.
view = spend(otmetais.UCriterion())

# %%
# SUR goes where a run would remove the most doubt from the whole population.
view = spend(otmetais.SURCriterion())

# %%
# **Question 2.** Compare the two designs. Where is the dashed margin still wide, and why does that matter
# little for the probability?
#
# A criterion gives a score to each candidate. This one looks at the kriging's deviation alone.


class MostVague(otmetais.Criterion):
    def computeScores(self, candidates):
        return np.asarray(candidates.standardDeviation)


view = spend(MostVague())

# %%
# **Question 3.** The candidates are already points whose sign is in doubt. Improve ``MostVague`` with
# ``candidates.mean`` and ``candidates.weights``. What does each of them bring?
#
# **Question 4.** Repeat with seeds 1 to 5. Does the ranking hold? How many seeds would it take to be sure?
#
# **Question 5.** Try ``calls=15``. Has the kriging found all four regions? Does the stated error tell you?
