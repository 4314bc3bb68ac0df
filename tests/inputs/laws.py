"""Laws that OpenTURNS transforms wrongly or not at all, and what the tests need to know of them."""

import numpy as np
import openturns as ot

DATA = [[12.1], [11.4], [12.9], [11.8]]


class Morgenstern(ot.PythonDistribution):
    """A copula with a CDF and nothing else, but for a fast sampler."""

    def __init__(self):
        super().__init__(2)

    def getRange(self):
        return ot.Interval(2)

    def isCopula(self):
        return True

    def computeCDF(self, x):
        u, v = (min(max(value, 0), 1) for value in x)
        return u * v * (1 + 0.5 * (1 - u) * (1 - v))

    def getSample(self, size):
        return ot.FarlieGumbelMorgensternCopula(0.5).getSample(size)


def posterior():
    """Of a mean: normal, with a variance of 1 / (1 / 9 + 4)."""
    mean_only = ot.SymbolicFunction(["m"], ["m", "1"])
    return ot.PosteriorDistribution(ot.CompoundDistribution(ot.Normal(), ot.Normal(10, 3), mean_only), DATA)


def two_posteriors():
    """Of a mean and a deviation."""
    prior = ot.JointDistribution([ot.Normal(12, 1), ot.Uniform(0.5, 2)])
    return ot.PosteriorDistribution(ot.CompoundDistribution(ot.Normal(), prior), DATA)


def uncertain_means():
    parameters = [ot.Normal(20, 1.5), ot.Dirac(1.5), ot.Normal(12, 1), ot.Dirac(1.2)]
    conditioned = ot.JointDistribution([ot.Normal(), ot.Normal()])
    return ot.CompoundRandomVector(conditioned, ot.RandomVector(ot.JointDistribution(parameters)))


def dependent_draws(size=2000):
    scores = np.random.default_rng(1).standard_normal((size, 2))
    return np.column_stack([np.exp(2 + 0.1 * scores[:, 0]), 1 + 0.08 * scores[:, 0] + 0.06 * scores[:, 1]])
