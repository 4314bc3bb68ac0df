"""One failure set, reported as solvers do: flat, steep, with a jump, or with no answer at all."""

from collections.abc import Callable
from functools import partial

import numpy as np
import openturns as ot
from scipy import special

import otmetais
from otmetais.bridge.arrays import Array
from otmetais.usecases import UseCase

from . import family

# For r, the demand over the capacity: the output, and its threshold.
SHAPES: dict[str, tuple[Callable[[Array], Array], float]] = {
    "plain": (lambda r: r, 1.0),
    "saturated": (lambda r: np.minimum(r, 1.03), 1.0),
    "plastic": (lambda r: np.maximum(r - 0.9, 0), 0.1),
    "bilinear": (lambda r: r + 15 * np.maximum(r - 0.95, 0), 1.75),
    "switch": (lambda r: r + 2 * (r > 0.92), 3.0),
    "steep": (lambda r: np.tanh((r - 1) / 0.02), 0.0),
    "onset": (lambda r: np.maximum(r - 1, 0), 0.0),
    "sentinel": (lambda r: np.where(r < 1, r, 1e30), 1.0),
    "diverges": (lambda r: np.where(r < 1, r, np.nan), 1.0),
}
# From a use case's inputs and margins, its r.
_RATIOS: dict[str, Callable[[Array, Array], Array]] = {
    "truss-23": lambda points, g_values: 1 - g_values / 0.12,
    "damped-15": lambda points, g_values: 1 - g_values / points[:, -1:],
}
_LEAST_SHARE = 1e-6  # of the inputs' probability, behind an unrelated border


def _load(problem: str, shape: str) -> UseCase:
    case, (report, threshold) = otmetais.usecases.load(problem), SHAPES[shape]

    def outputs(sample: ot.Sample) -> Array:
        return report(_RATIOS[problem](np.array(sample), np.array(case.model(sample))))

    model = ot.PythonFunction(case.distribution.getDimension(), 1, func_sample=outputs)
    return UseCase(model, case.distribution, case.probability, threshold, above=True)


STUDIES = {f"{problem} {shape}": partial(_load, problem, shape) for problem in _RATIOS for shape in SHAPES}


def _random_map(rng: np.random.Generator, unit: float) -> tuple[str, Callable[[Array], Array]]:
    """One or two changes to a margin of about this size, none of which moves a run across 0."""
    place, deep, factor = unit * rng.uniform(0.05, 0.35), -unit * rng.uniform(0.0, 0.2), rng.uniform(5, 30)
    at = rng.choice([place, 0.0, deep])
    changes: dict[str, Callable[[Array], Array]] = {
        "flat": lambda g: np.minimum(g, place),
        "kink": lambda g: g + factor * (np.minimum(g - at, 0) - min(-at, 0)),
        "jump": lambda g: g + factor / 10 * unit * ((g > at) - float(at < 0)),
        "steep": lambda g: np.tanh(g / (0.2 * place)),
        "clipped": lambda g: np.maximum(g, deep),
        "sentinel": lambda g: np.where(g > deep, g, -1e30),
        "diverges": lambda g: np.where(g > deep, g, np.nan),
    }
    last = str(rng.choice(list(changes)))
    if last in ("clipped", "sentinel", "diverges") and rng.random() < 0.3:
        return f"flat, {last}", lambda g: changes[last](changes["flat"](g))
    return last, changes[last]


def is_unrelated(index: int) -> bool:
    """Whether a problem of the family has a jump or a crash that has nothing to do with its output."""
    return index % 5 == 4


def _unrelated_kind(index: int) -> str:
    return ("crash", "jump", "sentinel", "switch")[index // 5 % 4]


def load(index: int) -> UseCase:
    """A problem of ``family`` through a random map, or else with a border along an input of its own.

    Behind that border the solver crashes, the output jumps far into failure or is a sentinel, or a switch of
    mode brings the limit state nearer.
    """
    case, rng = family.load(index), np.random.default_rng([24, index])
    dimension = case.distribution.getDimension()
    unit = abs(case.model([0.0] * dimension)[0])
    if not is_unrelated(index):
        report = _random_map(rng, unit)[1]
        model = ot.PythonFunction(dimension, 1, func_sample=lambda x: report(np.array(case.model(x))))
        return UseCase(model, case.distribution, case.probability)
    kind, (shape, directions, beta) = _unrelated_kind(index), family.draw(index)
    nearer = beta - rng.uniform(0.5, 1.5)
    behind = shape.probability(nearer) if kind == "switch" else 1.0
    share = np.clip(case.probability * rng.uniform(0.3, 1.0) / behind, _LEAST_SHARE, 0.3)

    def outputs(sample: ot.Sample) -> Array:
        points = np.array(sample)
        values, switched = (shape.value(points[:, :-1] @ directions, b) for b in (beta, nearer))
        other = {"crash": np.nan, "jump": -20 * unit - np.abs(values), "sentinel": -1e30, "switch": switched}
        return np.where(points[:, -1] > -special.ndtri(share), other[kind], values)[:, None]

    model = ot.PythonFunction(dimension + 1, 1, func_sample=outputs)
    return UseCase(model, ot.Normal(dimension + 1), (1 - share) * case.probability + share * behind)


def describe(index: int) -> str:
    own = _random_map(np.random.default_rng([24, index]), 1.0)[0]
    return (
        f"{f'unrelated {_unrelated_kind(index)}' if is_unrelated(index) else own}; {family.describe(index)}"
    )
