"""
An external solver that is interrupted
======================================

The model is a program that reads a file and writes a file. It runs through ``ot.coupling_tools``, two runs
at a time, and each run is recorded. The study is stopped halfway and started again.
"""

import shlex
import sys
import tempfile
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import openturns as ot
import openturns.coupling_tools as ct
import openturns.viewer as otv

import otmetais

# %%
# A small program stands for the solver: the sag of a cable, by Newton's method.
SOLVER = """
deck = dict(line.split(" = ") for line in open("cable.in").read().splitlines())
load, stiffness, sag = float(deck["LOAD"]), float(deck["STIFFNESS"]), 1.0
for _ in range(50):
    sag -= (stiffness * (sag + 4 * sag**3) - load) / (stiffness * (1 + 12 * sag**2))
print(f"SAG = {sag:.12e}", file=open("cable.out", "w"))
"""
workspace = tempfile.TemporaryDirectory()
study = Path(workspace.name)
(study / "solver.py").write_text(SOLVER)
(study / "template.in").write_text("LOAD = @load\nSTIFFNESS = @stiffness\n")
launches = []


def sag(x):
    launches.append(list(x))
    with tempfile.TemporaryDirectory() as folder:  # runs that go side by side need a folder each
        ct.replace(str(study / "template.in"), f"{folder}/cable.in", ["@load", "@stiffness"], list(x))
        ct.execute(
            shlex.join([sys.executable, "-S", str(study / "solver.py")]), cwd=folder, capture_output=True
        )
        return [ct.get_value(f"{folder}/cable.out", token="SAG = ")]


# %%
# The script of the study. The fixed seed makes it ask for the same points each time that it is started.
def run_study(stop=None):
    ot.RandomGenerator.SetSeed(0)
    inputs = ot.JointDistribution([ot.Gumbel(0.1, 1.0), ot.LogNormal(0.0, 0.1)])
    inputs.setDescription(["load", "stiffness"])
    with ThreadPoolExecutor(2) as workers:
        model = otmetais.RecordedFunction(
            ot.PythonFunction(2, 1, sag), study / "runs.db", workers, tag="cable v1"
        )
        algo = otmetais.MetaIS(
            ot.ThresholdEvent(ot.CompositeRandomVector(model, ot.RandomVector(inputs)), ot.Greater(), 0.7)
        )
        algo.setMaximumCoefficientOfVariation(0.05)
        algo.setBlockSize(2)
        algo.setStopCallback(stop)
        algo.run()
    print(algo.getResult(), f"\nThe solver has been launched {len(launches)} times in all.")
    return algo.getResult()


with warnings.catch_warnings():
    warnings.simplefilter("ignore", otmetais.ConvergenceWarning)
    partial = run_study(stop=lambda: len(launches) >= 14)

# %%
# The second start replays the first runs from the file.
result = run_study()
view = otv.View(result.drawLimitState())
workspace.cleanup()
