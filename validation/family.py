"""A seeded family of problems with exact answers, none of which comes from the papers.

Each is written on a few latent normal variables v, which are random orthogonal directions of the inputs.
Its first index is solved for, so that the probability is the one drawn for the problem.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import openturns as ot
from scipy import integrate, optimize, stats
from scipy.special import ndtr, ndtri

from otmetais.bridge.arrays import Array, Generator, differences
from otmetais.usecases import UseCase

FIRST = 1000  # the problems under this index are for development, and those from it on for the report
PERIOD = 54  # so many problems in a row have each kind with each number of inputs
_DIMENSIONS = (2, 3, 5, 2, 8, 4, 12, 6, 20)


@dataclass(frozen=True)
class Shape:
    """``value(v, b)`` is the limit state and ``probability(b)`` its exact probability."""

    latent: int
    value: Callable[[Array, float], Array]
    probability: Callable[[float], float]


def _over_normal(conditional: Callable[[float], float]) -> float:
    def integrand(v: float) -> float:
        return conditional(v) * np.exp(-v * v / 2) / np.sqrt(2 * np.pi)

    return sum(integrate.quad(integrand, a, a + 3, epsabs=0, epsrel=1e-7)[0] for a in range(-12, 12, 3))


def _either(first: float, second: float) -> float:
    return first + second - first * second


def _shift(b: float, share: float) -> float:
    """The index of a plane that holds ``share`` times the probability of the plane at b."""
    return -ndtri(share * ndtr(-b))


def curved(rng: Generator, dimension: int) -> Shape:
    count = int(rng.integers(1, min(dimension, 6)))
    bend = rng.choice([-0.07, 0.1, 0.25]) * rng.uniform(0.7, 1.3)
    distribution = stats.chi2(count)
    return Shape(
        count + 1,
        lambda v, b: b - v[:, 0] + bend * np.square(v[:, 1:]).sum(axis=1),
        lambda b: _over_normal(lambda v: (distribution.cdf if bend > 0 else distribution.sf)((v - b) / bend)),
    )


def oscillating(rng: Generator, dimension: int) -> Shape:
    height, rate, phase = rng.uniform(0.2, 0.7), rng.uniform(1.5, 3.5), rng.uniform(0, 6)
    return Shape(
        2,
        lambda v, b: b - v[:, 0] + height * np.sin(rate * v[:, 1] + phase),
        lambda b: _over_normal(lambda v: ndtr(-b - height * np.sin(rate * v + phase))),
    )


def kinked(rng: Generator, dimension: int) -> Shape:
    slope = rng.choice([-1, 1]) * rng.uniform(0.3, 1.0)
    return Shape(
        2,
        lambda v, b: b - v[:, 0] + slope * np.abs(v[:, 1]),
        lambda b: _over_normal(lambda v: ndtr(-b - slope * abs(v))),
    )


def skewed(rng: Generator, dimension: int) -> Shape:
    rate, twist = rng.choice([-1, 1]) * rng.uniform(0.7, 1.5), rng.uniform(0.1, 0.4)
    return Shape(
        2,
        lambda v, b: (np.exp(rate * b) - np.exp(rate * v[:, 0])) / rate * np.exp(twist * v[:, 1]),
        lambda b: ndtr(-b),
    )


def unequal(rng: Generator, dimension: int) -> Shape:
    """Three regions of different sizes and slopes."""
    shares, slopes = rng.uniform([0.3, 0.1], [0.8, 0.3]), rng.uniform(0.6, 1.6, 2)
    return Shape(
        2,
        lambda v, b: np.minimum.reduce(
            [
                b - v[:, 0],
                slopes[0] * (_shift(b, shares[0]) - v[:, 1]),
                slopes[1] * (_shift(b, shares[1]) + v[:, 0]),
            ]
        ),
        lambda b: _either((1 + shares[1]) * ndtr(-b), shares[0] * ndtr(-b)),
    )


def hidden(rng: Generator, dimension: int) -> Shape:
    """A second, steep mode, which shows in the output only close to where it fails."""
    share, slope = rng.uniform(0.3, 1.0), rng.uniform(2.0, 4.0)
    return Shape(
        2,
        lambda v, b: np.minimum(b - v[:, 0], slope * (_shift(b, share) - v[:, 1])),
        lambda b: _either(ndtr(-b), share * ndtr(-b)),
    )


KINDS = (curved, oscillating, kinked, skewed, unequal, hidden)


def size(index: int) -> tuple[int, float]:
    """The number of inputs, and the decimal exponent of the probability."""
    return _DIMENSIONS[(index + 4 * (index // len(KINDS))) % len(_DIMENSIONS)], -2 - 6 * (7 * index % 11) / 10


@cache
def draw(index: int) -> tuple[Shape, Array, float]:
    rng = np.random.default_rng([2026, index])
    dimension, exponent = size(index)
    shape = KINDS[index % len(KINDS)](rng, dimension)
    directions = np.linalg.qr(rng.standard_normal((dimension, dimension)))[0][:, : shape.latent]
    beta = optimize.brentq(lambda b: np.log10(shape.probability(b)) - exponent, 0.1, 9.5, xtol=1e-4)
    return shape, directions, beta


def describe(index: int) -> str:
    dimension, exponent = size(index)
    return f"{KINDS[index % len(KINDS)].__name__}, d = {dimension}, Pf = {10**exponent:.0e}"


def load(index: int, with_gradient: bool = False) -> UseCase:
    """The gradient comes from differences along the latent variables, and is as good as exact."""
    shape, directions, beta = draw(index)

    def values(sample: ot.Sample) -> Array:
        return shape.value(np.asarray(sample) @ directions, beta)[:, None]

    def gradient(point: ot.Point) -> Array:
        latent = np.asarray(point)[None] @ directions
        return (
            directions
            @ differences(lambda at: shape.value(latent + 1e-3 * at, beta), 0 * latent, True).T
            / 1e-3
        )

    model = ot.PythonFunction(
        len(directions), 1, func_sample=values, gradient=gradient if with_gradient else None
    )
    return UseCase(model, ot.Normal(len(directions)), shape.probability(beta))
