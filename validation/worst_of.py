"""Models whose only output is the worst of several checks: five from engineering, and a seeded family.

The inputs are standard normal. Each check is a utilisation, and the event is that the largest exceeds 1.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
import openturns as ot
from scipy import special, stats

from otmetais.bridge.arrays import Array, Generator, unit
from otmetais.sampling.population import resample
from otmetais.usecases import UseCase

Checks = Callable[[Array], list[Array]]


def _case(checks: Checks, dimension: int, probability: float) -> UseCase:
    def worst(sample: ot.Sample) -> Array:
        return np.max(checks(np.asarray(sample)), axis=0)[:, None]

    model = ot.PythonFunction(dimension, 1, func_sample=worst)
    return UseCase(model, ot.Normal(dimension), probability, 1.0, above=True)


def _lognormals(points: Array, *moments: tuple[float, float]) -> Array:
    """A row of values for each input, given its mean and its coefficient of variation."""
    means, variations = np.array(moments).T
    log_stds = np.sqrt(np.log1p(variations**2))
    return (means * np.exp(log_stds * points - log_stds**2 / 2)).T


def column(points: Array) -> list[Array]:
    """A column that yields under wind, or whose sway runs away near the Euler load."""
    wind, strength, load, modulus, inertia, length, bow = _lognormals(
        points, (0.5, 0.22), (1, 0.07), (0.6, 0.11), (1, 0.05), (1, 0.06), (1, 0.03), (1, 0.3)
    )
    load_ratio = np.minimum(load * length**2 / (modulus * inertia), 0.995)
    return [wind / strength, 0.06 * bow * load_ratio / (1 - load_ratio)]


def vortex(points: Array) -> list[Array]:
    """A chimney that fails in gusts, or by lock-in at a moderate wind if its damping is low."""
    wind, strength, shape, frequency, damping = _lognormals(
        points, (1, 0.12), (1, 0.08), (1, 0.1), (1, 0.06), (1, 0.3)
    )
    lock_in = np.exp(-(((wind / frequency - 0.78) / 0.07) ** 2))
    return [0.42 * shape * wind**2 / strength, 0.56 / damping / strength * lock_in]


def seam(points: Array) -> list[Array]:
    """A slope with three slip circles, and a block on a seam that is weak only when it is also wet."""
    *cohesions, load, friction, pressure = _lognormals(
        points, (1, 0.2), (1.1, 0.2), (1.3, 0.25), (1, 0.06), (1, 0.12), (0.3, 0.32)
    )
    circles = [(0.5, [1, 0, 0]), (0.64, [0.45, 0.55, 0]), (0.7, [0.3, 0.3, 0.4])]
    slips = [load * moment / (np.array(lengths) @ cohesions) for moment, lengths in circles]
    return [*slips, 0.25 * load / (friction * np.maximum(1 - pressure, 0.02))]


def frame(points: Array) -> list[Array]:
    """Eight members that share two loads."""
    first, second, *strengths = _lognormals(points, (1, 0.25), (1, 0.2), *[(1, 0.1)] * 8)
    return [
        0.47 * (1 + 0.35 * part * (1 - part)) * (part * first + (1 - part) * 1.1 * second) / strength
        for part, strength in zip(np.linspace(0, 1, 8), strengths)
    ]


def contact(points: Array) -> list[Array]:
    """A bar whose stress jumps by 40% once heat has closed a gap."""
    load, area, strength, heating, gap = _lognormals(
        points, (0.5, 0.2), (1, 0.05), (1, 0.08), (0.6, 0.2), (1, 0.15)
    )
    stress = load / area / strength
    return [stress, 1.4 * stress * (heating > gap)]


def _contact_probability() -> float:
    """The stress and the gap are independent, and each is decided by a product of lognormal inputs."""

    def exceeds(factor: float, raising: list[float], lowering: list[float]) -> float:
        variances = np.log1p(np.square([*raising, *lowering]))
        mean = np.log(factor) + (variances[len(raising) :].sum() - variances[: len(raising)].sum()) / 2
        return float(special.ndtr(mean / np.sqrt(variances.sum())))

    is_closed = exceeds(0.6, [0.2], [0.15])
    when_open, when_closed = (exceeds(factor, [0.2], [0.05, 0.08]) for factor in (0.5, 0.7))
    return (1 - is_closed) * when_open + is_closed * when_closed


# The first four probabilities are from 4e7 Monte Carlo points.
STUDIES: dict[str, Callable[[], UseCase]] = {
    "column": partial(_case, column, 7, 1.937e-3),
    "vortex": partial(_case, vortex, 5, 1.867e-3),
    "seam": partial(_case, seam, 6, 2.693e-3),
    "frame": partial(_case, frame, 10, 5.304e-3),
    "contact": partial(_case, contact, 5, _contact_probability()),
}

FIRST = 2000  # the problems of the family under this index are for development, the others for the report
_DIMENSIONS = (2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20)
_KINDS = ("plain", "steep", "curved", "resonant", "joint")
_LATENT = 3  # the number of directions that one check depends on
_LATENT_SPREAD = 2.0  # the standard deviation of the points that integrate over them
_OVERLAP_POINTS = 20_000


@dataclass(frozen=True)
class _Check:
    """A utilisation that is 1 where a demand reaches a ``limit``. The demand has a slope of about 1.

    The demand depends on the orthonormal columns of ``axes``. ``shape`` has two numbers from 0 to 1.
    """

    kind: str
    axes: Array
    shape: Array
    slope: float
    is_product: bool  # whether the utilisation is an exponential, as a product of lognormal inputs is
    limit: float = 0.0

    def demand(self, latent: Array) -> Array:
        first, second, third = latent.T
        size, place = self.shape
        if self.kind == "curved":
            return first + (0.3 * size - 0.2) * second**2 + 0.1 * place * second * third
        if self.kind == "resonant":  # a peak, 1 to 2 standard deviations wide, away from the origin
            return first + 5 * np.exp(-(((second - 1 - place) / (0.6 + 0.6 * size)) ** 2))
        if self.kind == "joint":  # a smooth minimum: two or three variables must be large together
            return -special.logsumexp(-2 * latent[:, : 2 + (size > 0.5)], axis=1)
        return first

    def utilisation(self, points: Array) -> Array:
        excess = self.slope * (self.demand(points @ self.axes) - self.limit)
        return np.exp(excess) if self.is_product else 1 + excess


def _random_check(rng: Generator, dimension: int, kind: str, load: Array) -> _Check:
    """A check of a few inputs or of all. A plain one also leans towards a ``load`` that others share."""
    count = dimension if rng.random() < 0.3 else min(dimension, int(rng.integers(3, 7)))
    directions = np.zeros((max(dimension, _LATENT), _LATENT))
    directions[rng.choice(dimension, count, replace=False)] = rng.standard_normal((count, _LATENT))
    if kind == "plain":
        directions[:dimension, 0] = unit(directions[:dimension, 0]) + rng.uniform(0, 1) * load
    orthonormal, upper = np.linalg.qr(directions)
    axes = (orthonormal * np.where(upper.diagonal() < 0, -1, 1))[:dimension]
    slope = rng.uniform(0.5, 1.0) if kind == "steep" else rng.uniform(0.15, 0.35)
    return _Check(kind, axes, rng.random(2), slope, is_product=rng.random() < 0.7)


def _with_limit(check: _Check, probability: float, rng: Generator) -> tuple[_Check, Array]:
    """Return the check with the limit that gives this probability, and points at which it fails."""
    dimension = len(check.axes)
    rank = min(dimension, _LATENT)
    normals = special.ndtri(stats.qmc.Sobol(rank, seed=rng).random_base2(17).clip(1e-12))
    latent = np.zeros((len(normals), _LATENT))
    latent[:, :rank] = _LATENT_SPREAD * normals
    squares = np.square(normals).sum(axis=1)
    weights = _LATENT_SPREAD**rank * np.exp(squares * (1 - _LATENT_SPREAD**2) / 2) / len(normals)
    demands = check.demand(latent)
    order = np.argsort(-demands)
    failing = order[: np.searchsorted(np.cumsum(weights[order]), probability)]

    rows = failing[resample(weights[failing], _OVERLAP_POINTS, rng)]
    points = rng.standard_normal((_OVERLAP_POINTS, dimension))
    points += (latent[rows] - points @ check.axes) @ check.axes.T
    return replace(check, limit=float(demands[failing[-1]])), points


def dimension_of(index: int) -> int:
    return _DIMENSIONS[index % len(_DIMENSIONS)]


@cache
def draw(index: int) -> tuple[list[_Check], float]:
    """Return the checks of one problem of the family, and the probability of their union.

    That is the sum of each check's probability, times the mean over its failures of 1 / (checks that fail).
    """
    rng = np.random.default_rng([40, index])
    dimension = dimension_of(index)
    count = 2 + index % 7
    shares = 10 ** rng.uniform(-1, 0, count)
    probabilities = 10 ** rng.uniform(-5, -2.3) * shares / shares.sum()
    load = unit(rng.standard_normal(dimension))
    kinds = ["plain", *rng.choice(_KINDS, count - 1)]
    fitted = [
        _with_limit(_random_check(rng, dimension, str(kind), load), probability, rng)
        for kind, probability in zip(kinds, probabilities)
    ]
    checks = [check for check, _ in fitted]
    union = 0.0
    for (_, failing), probability in zip(fitted, probabilities):
        failing_checks = np.sum([check.utilisation(failing) > 1 for check in checks], axis=0)
        union += probability * np.mean(1 / np.maximum(failing_checks, 1))
    return checks, float(union)


def describe(index: int) -> str:
    checks, probability = draw(index)
    return f"d = {len(checks[0].axes)}, Pf = {probability:.0e}, {' '.join(check.kind for check in checks)}"


def load(index: int) -> UseCase:
    checks, probability = draw(index)
    dimension = len(checks[0].axes)
    return _case(lambda points: [check.utilisation(points) for check in checks], dimension, probability)
