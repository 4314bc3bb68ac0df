"""
A finite-element plate with a random field
==========================================

The tip of a clamped plate must not deflect by more than 7.5 mm. There are 51 inputs: the load, and the
coefficients of 50 Karhunen-Loeve modes of Young's modulus. The model uses scikit-fem. Save it as
:download:`plate_model.py <../examples/plate_model.py>` in the same folder as this script.

.. literalinclude:: ../examples/plate_model.py
"""

import matplotlib.pyplot as plt
import openturns as ot
import openturns.viewer as otv
import plate_model as plate

import otmetais

ot.RandomGenerator.SetSeed(0)
for method in (otmetais.MetaIS, otmetais.EllipticalCEAMIS):
    algo = method(plate.event)
    algo.setMaximumCoefficientOfVariation(0.1)
    algo.run()
    print(algo.getResult())

# %%
# The design point is the most likely way to fail. It has a heavy load, and a low modulus near the support.
region = algo.getResult().getRegions()[0]
figure, axes = plt.subplots(figsize=(8, 2.2), layout="constrained")
moduli = plate.fine.modulus(region.getPhysicalSpacePoint()).reshape(24, 6).T / 1e9
picture = axes.imshow(moduli, origin="lower", extent=(0, plate.LENGTH, 0, plate.HEIGHT))
_ = figure.colorbar(picture, label="Young's modulus (GPa)")

# %%
# These are the eight inputs with the largest importance factors.
view = otv.View(region.drawImportanceFactors(8))
