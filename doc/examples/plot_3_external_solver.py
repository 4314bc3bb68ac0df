"""
From a deck to a report
=======================

A 48 V line feeds three converters. How likely is it that the last one gets under 30 V? The model is
ngspice (``apt install ngspice``), on this deck:

.. literalinclude:: /examples/feeder/feeder.cir
"""

import tempfile
import warnings
from concurrent.futures import ThreadPoolExecutor

import openturns as ot
import openturns.viewer as otv

import otmetais

workspace = tempfile.TemporaryDirectory()
line, load = ot.LogNormalMuSigma(0.2, 0.016), ot.LogNormalMuSigma(330.0, 40.0)
inputs = ot.JointDistribution(
    [ot.Normal(48.0, 1.0), *3 * [line.getDistribution()], *3 * [load.getDistribution()]]
)

# %%
# From the deck to the event. Each run is recorded, and two go side by side.
names, outputs = ["supply", "r1", "r2", "r3", "p1", "p2", "p3"], {"v": ("stdout", r"v\(c\) = (\S+)")}
solver = otmetais.ProgramFunction(names, outputs, ["ngspice", "-b", "feeder.cir"], "feeder", timeout=60.0)
model = otmetais.RecordedFunction(solver, f"{workspace.name}/runs.db", ThreadPoolExecutor(2))
event = ot.ThresholdEvent(ot.CompositeRandomVector(model, ot.RandomVector(inputs)), ot.Less(), 30.0)

# %%
# Under a heavy enough load the voltage collapses. The circuit then has no steady state, and ngspice prints
# none: that is a failure too. A run that merely hangs says nothing.
algo = otmetais.MetaIS(event)
algo.setFailedRunPolicy("failure", "error")
algo.setFailedRunPolicy("ignore", "timeout")
algo.setMaximumCoefficientOfVariation(0.05)
algo.setBlockSize(2)

# %%
# We stop the study halfway, as a kill would.
algo.setStopCallback(lambda: model.getInputSample().getSize() >= 30)
with warnings.catch_warnings():
    warnings.simplefilter("ignore", otmetais.ConvergenceWarning)
    algo.run()
print(algo.getResult().getStatusMessage())

# %%
# Started again, it replays those runs from the file. The :doc:`validation page </validation>` has two
# references: importance sampling on ngspice itself, and 2.57e-4 from Kirchhoff's laws.
algo.setStopCallback(None)
algo.run()
print(algo.getResult())

# %%
# The review asks where it fails, and why. Neither that nor the report costs a run.
result = algo.getResult()
print(result.getRegions()[0].getPhysicalSpacePoint())
indices = otmetais.TargetSensitivity(result)
indices.run()
result.exportToHTML(f"{workspace.name}/feeder.html", indices.getResult())
view = otv.View(indices.getResult().draw())
workspace.cleanup()
