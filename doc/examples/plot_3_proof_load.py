"""
A proof-loaded girder, with CalculiX
====================================

An old steel girder is clamped at one end, and rests on a soft bearing at the other. Its strength and its
remaining depth are uncertain. The design code requires a reliability index of 3.8 against yielding. The
girder has carried a proof load of 140 kN without yielding. Is the requirement met? Is it still met if the
traffic is 20% heavier?

This example needs ``ccx``, the finite element program of CalculiX.
"""

# %%
# The input file has two load steps: the traffic load, and the proof load. So one run gives the outputs for
# both the failure event and the evidence. The units are N and mm.
import re
import tempfile
from pathlib import Path

import openturns as ot
import openturns.viewer as otv

import otmetais

ot.RandomGenerator.SetSeed(0)
folder = Path(tempfile.mkdtemp())
nodes = "\n".join(f"{i + 1},{250 * i},0,0" for i in range(17))
elements = "\n".join(f"{i + 1},{2 * i + 1},{2 * i + 2},{2 * i + 3}" for i in range(8))
step = "*STEP\n*STATIC\n*CLOAD,OP=NEW\n9,2,-{}\n*EL PRINT,ELSET=GIRDER\nS\n*END STEP\n"
(folder / "deck").mkdir()
(folder / "deck" / "girder.inp").write_text(f"""*NODE,NSET=ALL
{nodes}
*ELEMENT,TYPE=B32,ELSET=GIRDER
{elements}
*ELEMENT,TYPE=SPRING1,ELSET=BEARING
9,17
*MATERIAL,NAME=STEEL
*ELASTIC
210000.,0.3
*BEAM SECTION,ELSET=GIRDER,MATERIAL=STEEL,SECTION=RECT
60.,@depth:.6f@
0.,0.,1.
*SPRING,ELSET=BEARING
2
@bearing:.6f@
*BOUNDARY
1,1,6
{step.format("@load:.3f@")}{step.format("140000.")}""")


def read_stresses(run_folder):
    """Return the largest axial stress at the integration points, in each step."""
    tables = (Path(run_folder) / "girder.dat").read_text().split("stresses")[1:]
    return [max(abs(float(text)) for text in re.findall(r"\d+ +\d+ +(\S+E\S+)", table)) for table in tables]


solver = otmetais.ProgramFunction(
    ["depth", "bearing", "load", "strength"],
    ["stress", "proof_stress"],
    ["ccx", "girder"],
    template=folder / "deck",
    read=read_stresses,
    pass_through=["strength"],
    success="Job finished",
)
record = otmetais.RecordedFunction(solver, folder / "girder.db", tag="girder, 8 elements")
margins = ot.SymbolicFunction(
    ["stress", "proof_stress", "strength"],
    ["margin", "proof_margin"],
    "margin := strength - stress; proof_margin := strength - proof_stress;",
)
model = ot.ComposedFunction(margins, record)


# %%
# This function carries out one study. The largest traffic load of a year has a Gumbel distribution.
def assess(mean_load, is_proof_loaded):
    inputs = ot.JointDistribution(
        [
            ot.Normal(200.0, 8.0),
            ot.LogNormalMuSigma(2e4, 8e3).getDistribution(),
            ot.GumbelMuSigma(mean_load, 0.08 * mean_load).getDistribution(),
            ot.LogNormalMuSigma(250.0, 35.0).getDistribution(),
        ]
    )
    inputs.setDescription(["depth", "bearing", "load", "strength"])
    outputs = ot.CompositeRandomVector(model, ot.RandomVector(inputs))
    algo = otmetais.MetaIS(ot.ThresholdEvent(outputs.getMarginal(0), ot.Less(), 0.0))
    if is_proof_loaded:
        algo.setEvidence([ot.ThresholdEvent(outputs.getMarginal(1), ot.Greater(), 0.0)])
    algo.setMinimumReliabilityIndex(3.8)
    algo.run()
    print(algo.getResult())
    return algo.getResult()


# %%
# Without the proof load, the requirement is not met. The study stops as soon as that is clear.
before = assess(92e3, is_proof_loaded=False)

# %%
# With the proof load, the requirement is met. This study starts from the runs that are in the record.
after = assess(92e3, is_proof_loaded=True)
view = otv.View(after.drawPosterior(3), figure_kw={"figsize": (10, 3.2), "layout": "constrained"})

# %%
# The study of the heavier traffic needs few new runs. For that traffic, the proof load was too small to show
# that the requirement is met.
heavier = assess(1.2 * 92e3, is_proof_loaded=True)

# %%
# The report has the verdict, the evidence, the model's fingerprint, and lines for the signatures.
after.exportToHTML(
    "girder.html", title="Girder after the proof load", author="Bridge office", notes="Yielding only."
)
record.close()
