"""Outputs and inputs as users have them, and a seeded family of rounded outputs with exact answers."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import openturns as ot
from scipy import integrate, optimize, stats
from scipy.special import ndtr

from otmetais.bridge.arrays import Array
from otmetais.usecases import UseCase


def _case(formula: Callable[..., Array], inputs: ot.Distribution, *answer: float) -> UseCase:
    """``formula`` takes a column an input. ``answer`` is the probability, and a threshold to be passed."""
    model = ot.PythonFunction(
        inputs.getDimension(), 1, func_sample=lambda x: formula(*np.asarray(x).T)[:, None]
    )
    return UseCase(model, inputs, *answer, above=len(answer) > 1)


def printed(values: Array, digits: int) -> Array:
    return np.array([float(f"{value:.{digits - 1}e}") for value in values])


def _pole() -> UseCase:
    def beyond(r: float) -> float:
        return stats.norm.pdf(r, 25, 2) * (ndtr((4 / r - 1) / 0.27) - ndtr(-1 / 0.27))

    return _case(lambda r, s: r - 4 / s, ot.Normal([25, 1], [2, 0.27]), integrate.quad(beyond, 9, 41)[0])


def _joint(*marginals: ot.Distribution) -> ot.Distribution:
    return ot.JointDistribution(list(marginals))


def _skewed_scatter() -> UseCase:
    """A normal input plus the model's own Gumbel scatter. The probability is by quadrature."""
    rng = np.random.default_rng(ot.RandomGenerator.IntegerGenerate(1, 2**30)[0])
    return _case(lambda x: 4.6 - x - rng.gumbel(0, 0.2, len(x)), ot.Normal(1), 1.052e-5)


def _noisy() -> UseCase:
    rng = np.random.default_rng(ot.RandomGenerator.IntegerGenerate(1, 2**30)[0])
    return _case(
        lambda a, b: 3 - 0.6 * a - 0.8 * b + 0.1 * rng.standard_normal(len(a)),
        ot.Normal(2),
        ndtr(-3 / 1.01**0.5),
    )


@dataclass(frozen=True)
class Study:
    """A problem whose event no use case can write."""

    event: ot.RandomVector
    probability: float


def _marginals() -> Study:
    model = ot.PythonFunction(2, 3, lambda x: [x[0], x[1], -x[0]])
    outputs = ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal(2)))
    events = [ot.ThresholdEvent(outputs.getMarginal(i), ot.Greater(), 3.0) for i in range(3)]
    return Study(ot.UnionEvent(events), 4.0460e-3)


def _outcrossing() -> Study:
    correlation = ot.CorrelationMatrix(3)
    correlation[1, 2] = np.exp(-1e-8)
    inputs = ot.RandomVector(ot.Normal([5, 3.1, 3.1 + 1e-5], [0.3, 0.5, 0.5], correlation))
    now, then = (
        ot.CompositeRandomVector(ot.SymbolicFunction(["r", "s1", "s2"], [f"r - {s}"]), inputs)
        for s in ("s1", "s2")
    )
    events = [ot.ThresholdEvent(now, ot.GreaterOrEqual(), 0.0), ot.ThresholdEvent(then, ot.Less(), 0.0)]
    return Study(ot.IntersectionEvent(events), 1.134e-7)


def _rough_outputs() -> Study:
    """One response, with a noise of its own in each of 16 outputs."""
    rng = np.random.default_rng(ot.RandomGenerator.IntegerGenerate(1, 2**30)[0])
    model = ot.PythonFunction(2, 16, lambda x: 0.6 * x[0] + 0.8 * x[1] + 0.1 * rng.standard_normal(16))
    safe = ot.Interval([0.0] * 16, [3.0] * 16, [False] * 16, [True] * 16)
    outputs = ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal(2)))
    probability = integrate.quad(lambda y: stats.norm.pdf(y) * (1 - ndtr((3 - y) / 0.1) ** 16), 1, 9)[0]
    return Study(ot.DomainEvent(outputs, ot.DomainComplement(safe)), probability)


_HISTOGRAM = ot.Histogram([2, 4, 6, 7, 9, 10], [0.5, 0.4, 0, 0.098, 0.002])
STUDIES: dict[str, Callable[[], UseCase | Study]] = {
    "integers": partial(_case, lambda a, b: np.round(20 + 3 * a + 4 * b), ot.Normal(2), ndtr(-3.1), 35),
    "3-digits": partial(
        _case, lambda a, b: printed(1000 + 12 * a + 16 * b, 3), ot.Normal(2), ndtr(-3.25), 1060
    ),
    "4-digits": partial(
        _case, lambda a, b: printed(1000 + 12 * a + 16 * b, 4), ot.Normal(2), ndtr(-3.025), 1060
    ),
    "pole": _pole,
    "steep": partial(
        _case, np.subtract, _joint(ot.LogNormal(np.log(1e14), 0.3), ot.Burr(4, 0.07)), 1.2065e-4
    ),
    "histogram": partial(_case, np.subtract, _joint(ot.Normal(7, 0.3), _HISTOGRAM), 9.414e-2),
    "histogram-rare": partial(_case, np.subtract, _joint(ot.Normal(11.5, 0.8), _HISTOGRAM), 2.805e-5),
    "exponentials-15": partial(
        _case, lambda *x: sum(x) - 5.5, _joint(*[ot.Exponential(1.0)] * 15), stats.gamma.cdf(5.5, 15)
    ),
    "crash": partial(
        _case, lambda a, b: np.where(b > 2.5, np.nan, 2.5 - a), ot.Normal(2), 1 - ndtr(2.5) ** 2
    ),
    "marginals": _marginals,
    "count": partial(_case, np.subtract, _joint(ot.Normal(12, 1), ot.Binomial(20, 0.25)), 1.2758e-3),
    "absent-load": partial(
        _case,
        np.subtract,
        _joint(ot.Normal(6, 1), ot.Mixture([ot.Dirac(0.0), ot.Normal(2, 1)], [0.9, 0.1])),
        2.3389e-4,
    ),
    "outcrossing": _outcrossing,
    "unrepeatable": _noisy,
    "skewed scatter": _skewed_scatter,
    "16-rough-outputs": _rough_outputs,
}


def rounded(index: int) -> UseCase:
    """A flat, curved or skewed output of 2 to 6 inputs, with a step of 1% to 50% of its deviation.

    The step is fixed or in significant digits, the threshold on or off the grid, and failure above it
    (strictly) or below it (not strictly).
    """
    rng = np.random.default_rng([14, index])
    dimension = int(rng.choice([2, 3, 4, 6]))
    bend = rng.choice([0, 0.08, -0.05])
    skew = rng.choice([0, 0, 0.15])
    by_digits, is_on_grid, above = (bool(index >> bit & 1) for bit in range(3))
    directions, way = np.linalg.qr(rng.standard_normal((dimension, 2)))[0], 1 if above else -1
    step = 10.0 ** rng.integers(-3, 3) * (1 if by_digits else rng.uniform(1, 10))
    standard_deviation = step / np.exp(
        rng.uniform(np.log(0.01), np.log(0.5)) if index % 3 == 0 else np.log(rng.uniform(0.1, 0.5))
    )
    centre = step * (rng.uniform(4000, 6000) if standard_deviation > 20 * step else rng.uniform(90, 500))
    digits = 4 if standard_deviation > 20 * step else 3

    def hidden(latent: Array) -> Array:
        return centre + way * standard_deviation * (np.expm1(skew * latent) / skew if skew else latent)

    def output(*columns: Array) -> Array:
        v = np.column_stack(columns) @ directions
        values = hidden(v[:, 0] + bend * v[:, 1] ** 2)
        return printed(values, digits) if by_digits else step * np.round(values / step)

    aim = hidden(np.array(rng.uniform(2.3, 4.3)))
    width = 10 ** (np.floor(np.log10(aim)) + 1 - digits) if by_digits else step
    level = float(printed([aim], digits)[0] if by_digits else step * np.round(aim / step))
    edge = optimize.brentq(lambda latent: hidden(np.array(latent)) - (level + width / 2), -20, 20)
    probability = integrate.quad(lambda v: stats.norm.pdf(v) * ndtr(bend * v**2 - edge), -12, 12, epsabs=0)[0]
    model = _case(output, ot.Normal(dimension), probability).model
    threshold = level if is_on_grid else level + rng.uniform(0.1, 0.9) * width
    return UseCase(model, ot.Normal(dimension), probability, threshold, above)
