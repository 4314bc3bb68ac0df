"""
An external solver, from input file to report
=============================================

A 48 V line feeds three converters. This example estimates the probability that the last one gets less than
30 V. The solver is the circuit simulator ngspice (``apt install ngspice``), with this input file:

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
# Build the event on the program. Each run is kept in a record, and two runs are made at a time.
names, outputs = ["supply", "r1", "r2", "r3", "p1", "p2", "p3"], {"v": ("stdout", r"v\(c\) = (\S+)")}
solver = otmetais.ProgramFunction(names, outputs, ["ngspice", "-b", "feeder.cir"], "feeder", timeout=60.0)
model = otmetais.RecordedFunction(solver, f"{workspace.name}/runs.db", ThreadPoolExecutor(2))
event = ot.ThresholdEvent(ot.CompositeRandomVector(model, ot.RandomVector(inputs)), ot.Less(), 30.0)

# %%
# Under a heavy enough load, the voltage collapses. The circuit then has no steady state, and ngspice prints
# no voltage. Such a run counts as a failure of the circuit. A run that exceeds its time limit says nothing
# about the circuit, so it is ignored.
algo = otmetais.MetaIS(event)
algo.setFailedRunPolicy("failure", "error")
algo.setFailedRunPolicy("ignore", "timeout")
algo.setMaximumCoefficientOfVariation(0.05)
algo.setBlockSize(2)

# %%
# To show how a study continues after an interruption, stop it after 30 runs.
algo.setStopCallback(lambda: model.getInputSample().getSize() >= 30)
with warnings.catch_warnings():
    warnings.simplefilter("ignore", otmetais.ConvergenceWarning)
    algo.run()
print(algo.getResult().getStatusMessage())

# %%
# When you start the study again, it reads those runs from the record. Kirchhoff's laws give a reference
# probability of 2.57e-4. The :doc:`validation page </validation>` also compares the result with importance
# sampling on ngspice itself.
algo.setStopCallback(None)
algo.run()
print(algo.getResult())

# %%
# Find the design point and the inputs that cause failure, and write the report. None of this runs the solver.
result = algo.getResult()
print(result.getRegions()[0].getPhysicalSpacePoint())
indices = otmetais.TargetSensitivity(result)
indices.run()
result.exportToHTML(f"{workspace.name}/feeder.html", indices.getResult())
view = otv.View(indices.getResult().draw())
workspace.cleanup()
