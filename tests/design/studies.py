"""A quantile, an optimisation and a curve with closed forms."""

import numpy as np
import openturns as ot

import otmetais


def output_of(model, distribution):
    if isinstance(model, str):
        model = ot.SymbolicFunction([f"x{i + 1}" for i in range(distribution.getDimension())], [model])
    return ot.CompositeRandomVector(model, ot.RandomVector(distribution))


def below_zero(output):
    return ot.ThresholdEvent(output, ot.LessOrEqual(), 0.0)


def problem_of(cost, lower, upper):
    problem = ot.OptimizationProblem(ot.SymbolicFunction([f"d{i + 1}" for i in range(len(lower))], [cost]))
    problem.setBounds(ot.Interval(lower, upper))
    return problem


def strength_and_load(design):
    return ot.Normal([design[0], 1.0], [0.6, 0.8])


def difference(x):
    return x[0] - x[1]


def sizing(model="x1 - x2", upper=10.0):
    """With the default model, the index is d1 - 1."""
    event = below_zero(output_of(model, strength_and_load([5.0])))
    return otmetais.ReliabilityBasedOptimization(problem_of("d1", [0.0], [upper]), [event], strength_and_load)


def curve(model="x1 - x2"):
    event = below_zero(output_of(model, strength_and_load([5.0])))
    return otmetais.ParametricReliability(event, strength_and_load, ot.Interval(4.0, 5.0))


def quantile(model="x1 - x2"):
    return otmetais.TailQuantile(output_of(model, strength_and_load([1.0])), 1e-3)


def result_of(algo, **settings):
    for name, value in settings.items():
        getattr(algo, "set" + name)(*(value if isinstance(value, tuple) else (value,)))
    algo.run()
    return algo.getResult()


def answer(result):
    """4 for ``sizing`` and ``curve``, -3.09 for ``quantile``."""
    if hasattr(result, "getProbabilityBounds"):
        return 1 + result.getReliabilityResult([4.0]).getGeneralisedReliabilityIndex()
    return result.getOptimalPoint()[0] if hasattr(result, "getOptimalPoint") else result.getQuantileEstimate()


def is_right(result):
    return np.isclose(answer(result), -3.0902 if hasattr(result, "getQuantileEstimate") else 4.0, atol=0.06)
