"""
Every element's stress as an output
===================================

The plate of :doc:`plot_3_finite_elements` fails if the stress in any of its 144 elements exceeds 36 MPa.
The model returns all 144 stresses, and not only their maximum. Each stress is a smooth function of the
inputs, and each run gives information on all of them. The maximum would be harder to learn, because its slope
changes suddenly wherever another element has the largest stress.
"""

import matplotlib.pyplot as plt
import numpy as np
import openturns as ot
import openturns.viewer as otv
import plate_model as plate

import otmetais

ot.RandomGenerator.SetSeed(0)
count = len(plate.fine.modes)
model = ot.PythonFunction(plate.inputs.getDimension(), count, plate.fine.stresses)
model.setOutputDescription([f"element {i}" for i in range(count)])
outputs = ot.CompositeRandomVector(model, ot.RandomVector(plate.inputs))
safe = ot.Interval([0.0] * count, [36.0] * count, [False] * count, [True] * count)

algo = otmetais.MetaIS(ot.DomainEvent(outputs, ot.DomainComplement(safe)))
algo.run()
result = algo.getResult()
print(result)

# %%
# Each element is a failure mode. The outer elements next to the support have nearly all of the probability.
view = otv.View(result.drawModes(6))

# %%
# This plot shows each element's share at its place in the plate.
figure, axes = plt.subplots(figsize=(8, 2.2), layout="constrained")
shares = np.reshape(result.getModeShares(), (24, 6)).T
picture = axes.imshow(shares, origin="lower", extent=(0, plate.LENGTH, 0, plate.HEIGHT), cmap="Oranges")
_ = figure.colorbar(picture, label="share of the probability")
