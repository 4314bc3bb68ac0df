"""Two models of a dike: the stability of its sections, and the water that runs over its crest."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import openturns as ot
from scipy import special, stats

from otmetais.bridge.arrays import Array
from otmetais.usecases import UseCase

_TERMS = 7  # of the expansion of the soil's strength along the dike
_POSITIONS = np.linspace(0, 500, 21)
_WIDENING = 1.4  # the standard deviation of the points behind the reference
LEVELS = [2.0], [7.0]  # the range of the water level
# A yearly water level, and the probability under it. That is by quadrature over the level, the friction and
# the model factor, and from two million Sobol points of the soil. Three such sequences agree to five digits.
HAZARD = ot.Gumbel(0.25, 1.5), 5.4487e-6


@cache
def _field_terms() -> Array:
    """The (sections, terms) factors of a standard normal field, with a correlation length of 100 m."""
    correlation = np.exp(-0.5 * (np.subtract.outer(_POSITIONS, _POSITIONS) / 100) ** 2)
    variances, vectors = np.linalg.eigh(correlation)
    largest = np.argsort(-variances)[:_TERMS]
    return vectors[:, largest] * np.sqrt(variances[largest])


def _g_of_sections(sample: Any) -> Array:
    """The safety factor minus 1 of each section. The last input is the water level."""
    inputs = np.asarray(sample)
    cohesion = 22 * np.exp(0.25 * inputs[:, :_TERMS] @ _field_terms().T)
    friction, model_factor, level = (inputs[:, [column]] for column in range(_TERMS, _TERMS + 3))
    return (cohesion + 40 * friction) * model_factor / (12 + 5 * level) - 1


SECTIONS = ot.PythonFunction(_TERMS + 3, len(_POSITIONS), func_sample=_g_of_sections)


def inputs_at(level: Any) -> ot.Distribution:
    soil = [ot.Normal()] * _TERMS
    return ot.JointDistribution([*soil, ot.Normal(0.6, 0.06), ot.LogNormal(0, 0.05), ot.Dirac(level[0])])


@cache
def _weakest_sections() -> tuple[Array, Array, Array]:
    """The least cohesion, the model factor and the weight of each point of a widened Sobol sequence."""
    scores = special.ndtri(stats.qmc.Sobol(_TERMS + 1, seed=0).random_base2(20).clip(1e-12))
    weights = np.exp(0.5 * (1 - _WIDENING**2) * np.square(scores).sum(axis=1))
    normals = _WIDENING * scores
    cohesion = 22 * np.exp(0.25 * (normals[:, 1:] @ _field_terms().T).min(axis=1))
    return cohesion, np.exp(0.05 * normals[:, 0]), weights / weights.sum()


def fragility(level: Any) -> float:
    """The probability that any section fails. The friction is integrated exactly."""
    cohesion, model_factor, weights = _weakest_sections()
    needed_friction = ((12 + 5 * level[0]) / model_factor - cohesion) / 40
    return float(weights @ special.ndtr((needed_friction - 0.6) / 0.06))


def _discharge(inputs: Array) -> Array:
    """The mean discharge over a crest at 9 m, for oblique waves that fade out between 80 and 110 degrees."""
    level, height, period, _, direction = inputs.T
    angle = np.abs(direction)
    fading = np.clip((110 - angle) / 30, 0, 1)
    height = np.maximum(fading * height, 1e-9)
    period = np.maximum(np.sqrt(fading) * period, 1e-9)
    iribarren = period * np.sqrt(9.81 / (2 * np.pi * height)) / 3
    freeboard = (9 - level) / height / (1 - 0.0033 * np.minimum(angle, 80))
    breaking = 0.067 * np.sqrt(3) * iribarren * np.exp(-4.3 * freeboard / iribarren)
    surging = 0.2 * np.exp(-2.3 * freeboard)
    return (height >= 0.05) * np.sqrt(9.81 * height**3) * np.minimum(breaking, surging)


def _overtopping(g: Callable[[Array, Array], Array]) -> UseCase:
    """``g`` compares the tolerable discharge with the discharge. The probability is good to 2.7%."""
    moments = (1.5, 0.05), (1.5, 0.25), (3, 0.5), (1e-3, 1e-2)
    marginals = [ot.LogNormalMuSigma(*pair).getDistribution() for pair in moments]

    def outputs(sample: Any) -> Array:
        inputs = np.asarray(sample)
        return g(inputs[:, 3], _discharge(inputs))[:, None]

    distribution = ot.JointDistribution([*marginals, ot.Uniform(-180, 180)])
    return UseCase(ot.PythonFunction(5, 1, func_sample=outputs), distribution, 7.57e-5)


STUDIES: dict[str, Callable[[], UseCase]] = {
    "overtopping": lambda: _overtopping(np.subtract),
    "overtopping ratio": lambda: _overtopping(lambda limit, flow: np.log(limit / (flow + 1e-20))),
}
