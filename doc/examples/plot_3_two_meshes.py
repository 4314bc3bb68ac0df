"""
A coarse mesh beside the fine one
=================================

The plate of :doc:`plot_3_finite_elements` has 144 elements. On 14 it is 12% too stiff, and its failure
probability would be far too low. But it shows the kriging how the 51 inputs act.
"""

import openturns as ot
import openturns.viewer as otv
import plate_model as plate

import otmetais

ot.RandomGenerator.SetSeed(0)
sample = plate.inputs.getSample(100)
graph = ot.Graph("Deflection at the tip (mm)", "coarse mesh", "fine mesh", True)
graph.add(ot.Cloud(plate.coarse_model(sample), plate.model(sample)))
view = otv.View(graph)

# %%
# Say what a coarse run costs, in fine ones. The study decides which mesh to run, and where. Its answer is
# that of the fine mesh: 9.8e-4, by 40,000 runs. The :doc:`validation page </validation>` has the saving.
algo = otmetais.StepwiseUncertaintyReduction(plate.event)
algo.setLowFidelityModel(plate.coarse_model, 0.01)
algo.run()
print(algo.getResult())
