"""
First passage of an oscillator
==============================

A damped oscillator starts at rest, under a random force made of six harmonics. It fails if its displacement
leaves the band from -4.5 to 4 at any of 600 instants. Each instant is an output.
"""

import numpy as np
import openturns as ot
import openturns.viewer as otv
from scipy import signal

import otmetais

ot.RandomGenerator.SetSeed(0)
times, frequencies = np.linspace(0.025, 15, 600), np.linspace(0.6, 1.5, 6)
phases = np.outer(frequencies, times)


def history(x):
    force = 0.2 * np.asarray(x) @ np.vstack([np.cos(phases), np.sin(phases)])
    return signal.lsim(([1.0], [1.0, 0.2, 1.0]), force, times - times[0])[1]


model = ot.PythonFunction(12, len(times), history)
model.setOutputDescription([f"y({time:.2f} s)" for time in times])
outputs = ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal(12)))
safe = ot.Interval([-4.5] * len(times), [4.0] * len(times))

algo = otmetais.MetaIS(ot.DomainEvent(outputs, ot.DomainComplement(safe)))
algo.setMaximumCoefficientOfVariation(0.05)
algo.run()
print(algo.getResult())

# %%
# The risk grows as the response builds up, and is larger at the nearer bound.
view = otv.View(algo.getResult().drawModes())

# %%
# The outcrossing rate at one instant is the probability of being inside the bound then, and outside it a
# moment later, over that moment. Such an intersection is too thin to sample, and is widened for the study.
moment = 1e-4


def now_and_next(x):
    values = history(x)
    return [values[-2], values[-2] + moment * (values[-1] - values[-3]) / (times[-1] - times[-3])]


pair = ot.CompositeRandomVector(ot.PythonFunction(12, 2, now_and_next), ot.RandomVector(ot.Normal(12)))
algo = otmetais.MetaIS(
    ot.DomainEvent(pair, ot.Interval([0.0, 4.0], [4.0, 0.0], [False, True], [True, False]))
)
algo.run()
print(algo.getResult())
print(f"Rate of crossing 4 upwards: {algo.getResult().getProbabilityEstimate() / moment:.2e} a second")
