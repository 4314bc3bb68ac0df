"""
A coarse mesh beside the fine one
=================================

The plate of :doc:`plot_3_finite_elements` has 144 elements. With only 14 elements, it is 12% too stiff,
and its probability of failure would be far too low. But this coarse mesh is cheap to run, and the kriging can
learn from it how the deflection depends on the 51 inputs.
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
# Give the cost of a coarse run, as a fraction of the cost of a fine one. The study decides which mesh to run,
# and at which points. It estimates the probability for the fine mesh, for which a sample of 40,000 runs gives
# 9.8e-4. The :doc:`validation page </validation>` says how many runs the coarse mesh saves.
algo = otmetais.StepwiseUncertaintyReduction(plate.event)
algo.setLowFidelityModel(plate.coarse_model, 0.01)
algo.run()
print(algo.getResult())
