"""Studies with a gradient or a coarse model, good and bad."""

import importlib.util
import zlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import openturns as ot
from scipy import special

import otmetais
from otmetais.bridge.arrays import Array
from otmetais.usecases import UseCase

from . import family

COST = 0.01
_PLATE_PROBABILITY = 9.80e-4  # to 1%, from 40,000 runs of EllipticalCEAMIS


def _noise(point: Any, size: int = 1) -> Array:
    return np.random.default_rng(zlib.crc32(np.array(point).tobytes())).standard_normal(size)


def _of_samples(case: UseCase, values: Callable[[Array], Array], gradient: Any = None) -> ot.Function:
    return ot.PythonFunction(
        case.distribution.getDimension(), 1, func_sample=lambda x: values(np.array(x)), gradient=gradient
    )


def _with_gradient(problem: str, spoil: Callable[[Array, Any], Array]) -> UseCase:
    case = otmetais.usecases.load(problem)
    return replace(
        case, model=_of_samples(case, case.model, lambda x: spoil(np.array(case.model.gradient(x)), x))
    )


def _biased() -> UseCase:
    case, factors = otmetais.usecases.load("damped-15"), np.array([1, 1, 1.03, 1, 1, 1, 1, 1])
    return replace(
        case, searchFunction=_of_samples(case, lambda x: 0.8 * np.array(case.model(x * factors)) + 1)
    )


def _mere_noise(problem: str) -> UseCase:
    case = otmetais.usecases.load(problem)
    return replace(case, searchFunction=_of_samples(case, lambda x: np.array(list(map(_noise, x)))))


def _second_mode(problem: str) -> UseCase:
    """The coarse model is the problem itself. The true one fails as often again, along a new input."""
    case = otmetais.usecases.load(problem)
    distribution = ot.JointDistribution(
        [*map(case.distribution.getMarginal, range(case.distribution.getDimension())), ot.Normal()]
    )
    index, central = -special.ndtri(case.probability), case.model(case.distribution.getMean())[0]
    wider = replace(case, distribution=distribution, probability=case.probability * (2 - case.probability))

    def low_fidelity(points: Array) -> Array:
        return np.array(case.model(points[:, :-1]))

    model = _of_samples(wider, lambda x: np.minimum(low_fidelity(x), 1.5 * central * (1 - x[:, -1:] / index)))
    return replace(wider, model=model, searchFunction=_of_samples(wider, low_fidelity))


def _plate() -> UseCase:
    spec = importlib.util.spec_from_file_location(
        "plate", Path(__file__).parents[1] / "doc/examples/plate_model.py"
    )
    assert spec is not None and spec.loader is not None
    spec.loader.exec_module(plate := importlib.util.module_from_spec(spec))
    return UseCase(
        plate.model, plate.inputs, _PLATE_PROBABILITY, 7.5, above=True, searchFunction=plate.coarse_model
    )


_SPOILS = {
    "5% off": lambda slopes, x: slopes * (1 + 0.05 * _noise(x, len(slopes))[:, None]),
    "wrong sign": lambda slopes, _: -slopes,
}
BAD = ("truss-23", "damped-15")
STUDIES: dict[str, Callable[[], UseCase]] = {
    "damped-15 biased": _biased,
    "plate": _plate,
    **{
        f"{problem} {name}": partial(_with_gradient, problem, spoil)
        for problem in BAD
        for name, spoil in _SPOILS.items()
    },
    **{f"{problem} noise": partial(_mere_noise, problem) for problem in BAD},
    **{f"{problem} second mode": partial(_second_mode, problem) for problem in BAD},
}


def with_coarse_model(index: int) -> UseCase:
    """A problem of ``family``, and a model of it that is scaled, shifted, turned and waved, by 1% to 100%."""
    case, rng = family.load(index), np.random.default_rng([26, index])
    dimension, error = case.distribution.getDimension(), 10 ** rng.uniform(-2, 0)
    unit, shift, wave = (
        abs(case.model([0.0] * dimension)[0]),
        *rng.standard_normal((2, dimension)) / np.sqrt(dimension),
    )
    turn = np.eye(dimension) + 0.3 * error * rng.standard_normal((dimension, dimension)) / np.sqrt(dimension)
    factor, offset, height = np.exp(error * rng.normal()), *(0.3 * error * unit * rng.standard_normal(2))

    def values(points: Array) -> Array:
        moved = np.array(case.model(points @ turn + error * shift))
        return factor * moved + offset + height * np.sin(points @ wave)[:, None]

    return replace(case, searchFunction=_of_samples(case, values))
