"""Measuring the noise and quantisation of a model without a kriging, so that differences can allow for them.

A third difference over a short distance cancels a smooth output and leaves its noise (More and Wild, 2011).
"""

import numpy as np

from ..bridge.arrays import Array, Generator, unit
from ..events.output_noise import NOISE_DISTANCE
from ..running.limit_state import LimitState

_NEGLIGIBLE_NOISE = 3e-5  # over the interquartile range of g; ordinary finite differences tolerate this much
# Once the first place has shown noise, it is measured at this many. More take more calls, and are less likely
# to take a kink or a jump for noise.
_PLACES = 7
_TRIMMED_MEAN_SQUARE = 0.6  # of that many standard normal draws, without the largest
_LEAST_CALLS = 100  # that must remain in the budget for the noise to be measured
_MOST_RUNS = 300  # whose outputs are examined for quantisation


def measure_noise_and_quantisation(limit_state: LimitState, places: Array, rng: Generator) -> None:
    """Find the quantisation and the noise of each condition, and store them in the limit state.

    The quantisation is read from the runs so far. The noise is measured by new runs near the first of the
    ``places`` (n, d). A smooth model costs four runs.
    """
    problem = limit_state.problem
    output_noise = limit_state.output_noise
    outputs = limit_state.runner.runs()[1][:_MOST_RUNS]
    outputs = outputs[~np.isnan(outputs).any(axis=1)]
    if not len(outputs):
        return
    limit_state.find_rounding(outputs, range(len(problem.conditions)))
    if len(output_noise.given) == len(problem.conditions) or limit_state.budget.remaining < _LEAST_CALLS:
        return

    # For each condition, the least third difference that counts as noise.
    lower, upper = np.quantile(problem.g_values(outputs), [0.25, 0.75], axis=0)
    quantisation_steps = np.array([output_noise.step(index) for index in range(len(lower))])
    negligible = np.maximum(_NEGLIGIBLE_NOISE * (upper - lower), quantisation_steps)
    limits = np.where(upper > lower, negligible, np.inf)

    sizes = _third_differences(limit_state, places[:1], rng)
    if not (sizes > limits).any():
        return
    sizes = np.vstack([sizes, _third_differences(limit_state, places[1:_PLACES], rng)])
    without_largest = np.sort(sizes, axis=0)[:-1]
    noises = np.sqrt(np.square(without_largest).mean(axis=0) / _TRIMMED_MEAN_SQUARE)
    for index in np.flatnonzero(np.median(sizes, axis=0) > limits):
        output_noise.noises[int(index)] = float(noises[index])
    if output_noise.noises:
        limit_state.check_repeatability(places[:1], limit_state.outputs(places[:1]))


def _third_differences(limit_state: LimitState, places: Array, rng: Generator) -> Array:
    """Run four points on a short line near each place, and return the absolute third differences of g.

    Their shape is (places, conditions). Each is scaled to be like one draw of the noise; 0 if a run failed.
    """
    steps = NOISE_DISTANCE * unit(rng.standard_normal(places.shape))
    # The spacing is uneven, because an even one could fall in step with a periodic error and miss it.
    offsets = np.arange(1, 5) + rng.uniform(-0.3, 0.3, (len(places), 4))
    separations = offsets[:, :, None] - offsets[:, None, :] + np.eye(4)
    weights = unit(1 / separations.prod(axis=2))  # those of a divided difference, scaled to unit length
    points = places[:, None] + offsets[:, :, None] * steps[:, None]
    values = limit_state.g_values(points.reshape(-1, places.shape[1])).reshape(len(places), 4, -1)
    return np.nan_to_num(np.abs(np.einsum("ij,ijk->ik", weights, values)))
