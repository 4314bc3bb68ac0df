"""
The lightest beam that is reliable enough
=========================================

We choose the mean width and thickness of a beam so that its section is least. It must not yield, with a
reliability index of 3, nor deflect by over 2.25, with an index of 2.5. The sizes scatter by 0.02 around what
is ordered.
"""

import openturns as ot
import openturns.viewer as otv

import otmetais

ot.RandomGenerator.SetSeed(0)
model = ot.SymbolicFunction(
    ["w", "t", "z1", "z2", "strength", "E"],
    [
        "strength - 600 * z1 / (w * t^2) - 600 * z2 / (w^2 * t)",
        "4e6 / (E * w * t) * sqrt((z1 / t^2)^2 + (z2 / w^2)^2)",
    ],
)


def distribution(design):
    return ot.Normal([*design, 1000.0, 500.0, 4e4, 29e6], [0.02, 0.02, 100.0, 100.0, 2e3, 1.45e6])


outputs = ot.CompositeRandomVector(model, ot.RandomVector(distribution([3.0, 3.0])))
events = [
    ot.ThresholdEvent(outputs.getMarginal(0), ot.Less(), 0.0),
    ot.ThresholdEvent(outputs.getMarginal(1), ot.Greater(), 2.25),
]
problem = ot.OptimizationProblem(ot.SymbolicFunction(["w", "t"], ["w * t"]))
problem.setBounds(ot.Interval([1.5, 2.5], [4.0, 5.0]))

algo = otmetais.ReliabilityBasedOptimization(problem, events, distribution)
algo.setMinimumReliabilityIndices([3.0, 2.5])
algo.run()
result = algo.getResult()
print(result)
view = otv.View(result.drawFeasibleRegion())

# %%
# The optimum settles after a few runs. The last twenty or so check it on the true model.
figure = ot.GridLayout(1, 2)
figure.setGraph(0, 0, result.drawOptimalValueHistory())
figure.setGraph(0, 1, result.drawReliabilityIndexHistory())
view = otv.View(figure, figure_kw={"figsize": (13, 4.5)})

# %%
# The other way round: what deflection does this beam pass once in 100,000?
inputs = ot.RandomVector(distribution(result.getOptimalPoint()))
algo = otmetais.TailQuantile(ot.CompositeRandomVector(model.getMarginal(1), inputs), 1 - 1e-5)
algo.run()
print(algo.getResult())
view = otv.View(algo.getResult().drawExceedanceCurve())
