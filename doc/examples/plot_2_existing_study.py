"""
From an existing OpenTURNS study
================================

This example starts with a FORM analysis of OpenTURNS' cantilever beam, and continues with Meta-IS. It then
uses the kriging for SORM and for Sobol' indices, which needs no further run of the model.
"""

import openturns as ot
import openturns.viewer as otv
from openturns.usecases import cantilever_beam

import otmetais

ot.RandomGenerator.SetSeed(0)
beam = cantilever_beam.CantileverBeam()
inputs = beam.independentDistribution
event = ot.ThresholdEvent(ot.CompositeRandomVector(beam.model, ot.RandomVector(inputs)), ot.Greater(), 0.26)

solver = ot.Cobyla()
solver.setStartingPoint(inputs.getMean())
solver.setMaximumCallsNumber(2000)
form = ot.FORM(solver, event)
form.run()
print(f"FORM: {form.getResult().getEventProbability():.4e}, with no error bar")

# %%
# Give the result of FORM to Meta-IS, which then starts from its design point.
algo = otmetais.MetaIS(event)
algo.setAnalyticalResult(form.getResult())
algo.setMaximumCoefficientOfVariation(0.03)
algo.run()
result = algo.getResult()
print(result)

# %%
# The failure event on the kriging is an ordinary OpenTURNS event, so you can pass it to SORM.
sorm = ot.SORM(solver, result.getMetaModelEvent())
sorm.run()
print(f"SORM on the kriging: {sorm.getResult().getEventProbabilityBreitung():.4e}")

# %%
# Sobol' indices describe the whole range of the output, but the kriging was refined only near the threshold.
# This model is smooth enough for the kriging to be accurate elsewhere too.
design = ot.SobolIndicesExperiment(inputs, 10_000).generate()
sobol = ot.MartinezSensitivityAlgorithm(design, result.getMetaModel()(design), 10_000)
view = otv.View(sobol.draw())

# %%
# Check that with the leave-one-out plot, in which each run is predicted from the others.
view = otv.View(result.drawLeaveOneOut())
