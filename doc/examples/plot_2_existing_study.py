"""
From an existing OpenTURNS study
================================

OpenTURNS' cantilever beam goes from FORM to Meta-IS. The kriging then serves for SORM and for Sobol'
indices, at no further run.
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
# The design point is a head start.
algo = otmetais.MetaIS(event)
algo.setAnalyticalResult(form.getResult())
algo.setMaximumCoefficientOfVariation(0.03)
algo.run()
result = algo.getResult()
print(result)

# %%
# The metamodel's event is an ordinary OpenTURNS event.
sorm = ot.SORM(solver, result.getMetaModelEvent())
sorm.run()
print(f"SORM on the kriging: {sorm.getResult().getEventProbabilityBreitung():.4e}")

# %%
# Sobol' indices describe the whole range of the output, and the kriging was refined near the threshold. Here
# the model is smooth enough for that not to matter; the leave-one-out plot is the check.
design = ot.SobolIndicesExperiment(inputs, 10_000).generate()
sobol = ot.MartinezSensitivityAlgorithm(design, result.getMetaModel()(design), 10_000)
view = otv.View(sobol.draw())

# %%
view = otv.View(result.drawLeaveOneOut())
