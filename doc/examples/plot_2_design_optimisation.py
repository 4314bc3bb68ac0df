"""
The lightest beam that is reliable enough
=========================================

This example chooses the mean width and the mean thickness of a beam, so that its cross-section is as small as
possible. The beam needs a reliability index of 3 against yielding, and one of 2.5 against a deflection of
more than 2.25. Each size has a standard deviation of 0.02 around its mean.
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
# The optimum changes little after the first few runs. The last runs, about 20, check it on the true model.
figure = ot.GridLayout(1, 2)
figure.setGraph(0, 0, result.drawOptimalValueHistory())
figure.setGraph(0, 1, result.drawReliabilityIndexHistory())
view = otv.View(figure, figure_kw={"figsize": (13, 4.5)})

# %%
# You can also ask the inverse question. Which deflection does this beam exceed with a probability of 1e-5?
inputs = ot.RandomVector(distribution(result.getOptimalPoint()))
algo = otmetais.TailQuantile(ot.CompositeRandomVector(model.getMarginal(1), inputs), 1 - 1e-5)
algo.run()
print(algo.getResult())
view = otv.View(algo.getResult().drawExceedanceCurve())
