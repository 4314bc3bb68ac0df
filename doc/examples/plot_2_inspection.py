"""
A fatigue crack: when is the next inspection due?
=================================================

A welded joint of a bridge is 20 years old. It was inspected in the years 10 and 20, and no crack was found.
The joint fails if a crack reaches 20 mm. The owner accepts a failure rate of 1e-3 a year. In which year must
the joint be inspected again?
"""

# %%
# The model computes the growth of a crack with the Paris equation. For each of the next 15 years, it returns
# the logarithm of the ratio of the crack's size to 20 mm. For each inspection, it returns the logarithm of
# the ratio of the size to the smallest size that the inspector can detect. That detectable size is random, so
# it is an input.
import numpy as np
import openturns as ot
import openturns.viewer as otv

import otmetais

ot.RandomGenerator.SetSeed(0)
YEARS = np.arange(21, 36)
INSPECTIONS = np.array([10, 20])


def crack(point):
    initial_size, constant, stress, geometry, *detectable = point
    growth = 0.5e6 * constant * (geometry * stress * np.sqrt(np.pi)) ** 3
    sizes = np.maximum(initial_size**-0.5 - growth * np.append(YEARS, INSPECTIONS), 25**-0.5) ** -2
    return np.log(sizes / np.append(np.full(len(YEARS), 20.0), detectable))


moments = {"initial size": (0.15, 0.66), "constant": (2.5e-13, 0.54), "stress": (27, 0.15)}
moments |= {"geometry": (1.12, 0.07), "detectable at 10": (2, 0.5), "detectable at 20": (2, 0.5)}
inputs = ot.JointDistribution(
    [ot.LogNormalMuSigma(mean, mean * variation).getDistribution() for mean, variation in moments.values()]
)
inputs.setDescription(list(moments))
model = ot.PythonFunction(len(moments), len(YEARS) + 2, crack)
model.setOutputDescription([*(f"year {year}" for year in YEARS), "inspection at 10", "inspection at 20"])
outputs = ot.CompositeRandomVector(model, ot.RandomVector(inputs))

# %%
# The joint fails if the crack is too large in any year. The evidence is that the crack was too small to be
# found at either inspection.
count = len(YEARS)
failure = ot.UnionEvent([ot.ThresholdEvent(outputs.getMarginal(i), ot.Greater(), 0.0) for i in range(count)])
not_found = [ot.ThresholdEvent(outputs.getMarginal(i), ot.Less(), 0.0) for i in (count, count + 1)]

algo = otmetais.MetaIS(failure)
algo.setEvidence(not_found)
algo.setMinimumProbability(2e-3)
algo.run()
result = algo.getResult()
print(result)

# %%
# The inspections rule out cracks that grow fast, so the failure rate is nearly 0 at first. The plot numbers
# the outputs from 0, which is the year 21.
view = otv.View(result.drawFailureRates())

# %%
# The joint must be inspected before the rate exceeds the limit. To be conservative, use the upper end of the
# rate's interval.
upper_rates = np.array(result.getFailureRateConfidenceInterval().getUpperBound())
print("Inspect again before the year", YEARS[np.argmax(upper_rates > 1e-3)])

# %%
# The evidence hardly changes the distribution of each input. It only removes their worst combinations, which
# are those that would fail soon.
view = otv.View(result.drawPosterior(3), figure_kw={"figsize": (10, 3.2), "layout": "constrained"})

# %%
# The report lists the evidence, and shows the curves.
result.exportToHTML("joint.html", title="Welded joint, next inspection", author="Bridge office")
