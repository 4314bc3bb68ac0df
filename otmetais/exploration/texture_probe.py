"""Measuring rounding and noise without a kriging, so that differences can allow for them.

A third difference over a short way cancels a smooth output and leaves its noise (More and Wild, 2011).
"""

import numpy as np

from ..bridge.arrays import Array, Generator, unit
from ..events.texture import NOISE_DISTANCE
from ..running.limit_state import LimitState

_NEGLIGIBLE = 3e-5  # of the outputs' spread: noise that ordinary differences survive
_PLACES = 7  # once the first has shown noise: calls, against a kink or a jump that passes for it
_TRIMMED_SQUARE = 0.6  # the mean square of that many standard normal draws, without the largest
_LEAST_CALLS, _MOST_RUNS = 100, 300  # that must be left for a probe; that are searched for a grid


def probe_texture(limit_state: LimitState, places: Array, rng: Generator) -> None:
    """Fill in the limit state's texture. A smooth model costs four runs, at the first of the places."""
    problem, texture = limit_state.problem, limit_state.texture
    outputs = limit_state.runner.runs()[1][:_MOST_RUNS]
    outputs = outputs[~np.isnan(outputs).any(axis=1)]
    if not len(outputs):
        return
    limit_state.find_rounding(outputs, range(len(problem.conditions)))
    if len(texture.given) == len(problem.conditions) or limit_state.budget.remaining < _LEAST_CALLS:
        return
    low, high = np.quantile(problem.margins(outputs), [0.25, 0.75], axis=0)
    steps = np.array([texture.step(index) for index in range(len(low))])
    floors = np.where(high > low, np.maximum(_NEGLIGIBLE * (high - low), steps), np.inf)
    sizes = _third_differences(limit_state, places[:1], rng)
    if not (sizes > floors).any():
        return
    sizes = np.vstack([sizes, _third_differences(limit_state, places[1:_PLACES], rng)])
    noises = np.sqrt(np.square(np.sort(sizes, axis=0)[:-1]).mean(axis=0) / _TRIMMED_SQUARE)
    rough = np.flatnonzero(np.median(sizes, axis=0) > floors)
    texture.noises.update({int(index): float(noises[index]) for index in rough})
    if texture.noises:
        limit_state.check_repeatability(places[:1], limit_state.outputs(places[:1]))


def _third_differences(limit_state: LimitState, places: Array, rng: Generator) -> Array:
    """(places, conditions) sizes, each worth one normal draw of the noise; 0 where a run failed."""
    ways = NOISE_DISTANCE * unit(rng.standard_normal(places.shape))
    offsets = np.arange(1, 5) + rng.uniform(-0.3, 0.3, (len(places), 4))  # even ones could alias a ripple
    weights = unit(1 / (offsets[:, :, None] - offsets[:, None, :] + np.eye(4)).prod(axis=2))
    points = places[:, None] + offsets[:, :, None] * ways[:, None]
    margins = limit_state.margins(points.reshape(-1, places.shape[1])).reshape(len(places), 4, -1)
    return np.nan_to_num(np.abs(np.einsum("ij,ijk->ik", weights, margins)))
