"""A seeded family of series, parallel and mixed systems with exact answers.

Member i fails when its load, a mix of a factor that all share and one of its own, passes its index. Given
the shared factor the members are independent, so the probability is one integral. Several outputs may watch
one member, each through its own nonlinear response; only the one with the lowest index matters.
"""

import numpy as np
import openturns as ot
from scipy import optimize, stats
from scipy.special import ndtr

from otmetais.bridge.arrays import Array

from .awkward import Study

KINDS = ("series", "parallel", "mixed")
_SHARED = np.linspace(-9, 9, 1801)


def load(index: int) -> Study:
    rng, kind = np.random.default_rng([15, index]), KINDS[index % 3]
    count = (
        int(rng.integers(2, 4 if kind == "parallel" else 7)) if kind != "mixed" else int(rng.choice([4, 6]))
    )
    copies = int(rng.choice([1, 1, 5, 40])) if kind == "series" else 1
    shared = np.sqrt(rng.choice([0.0, 0.5, 0.9, 0.99]))
    own, offsets = np.sqrt(1 - shared**2), rng.uniform(0, 0.5, count) * np.sqrt(1 - shared**2)
    groups = {
        "series": np.arange(count)[:, None],
        "parallel": np.arange(count)[None],
        "mixed": np.arange(count // 2 * 2).reshape(-1, 2),
    }[kind]

    def probability(base: float) -> float:
        chances = ndtr((shared * _SHARED[:, None] - base - offsets) / own)[:, groups].prod(axis=2)
        given = -np.expm1(np.log1p(-chances.clip(0, 1 - 1e-16)).sum(axis=1))
        return float(given @ stats.norm.pdf(_SHARED) * (_SHARED[1] - _SHARED[0]))

    exponent = rng.uniform(-6, -2.5)
    base = optimize.brentq(lambda base: np.log10(probability(base)) - exponent, 0, 7)
    members = np.repeat(np.arange(count), copies)
    indices = (base + offsets)[members] + np.tile(np.append(0, rng.uniform(0, 1, copies - 1)), count)
    dimension = count + 1 + int(rng.integers(0, 3))
    turn = np.linalg.qr(rng.standard_normal((dimension, dimension)))[0]
    rates = rng.uniform(0.05, 0.4, count)[members]
    twists = rng.uniform(0, 0.15) + 0.02 * rng.random(len(members))
    units = 10 ** rng.uniform(-3, 3, count)[members]

    def g_values(sample: ot.Sample) -> Array:
        v = np.asarray(sample) @ turn
        loads = (shared * v[:, :1] + own * v[:, 1 : count + 1])[:, members]
        return units * -np.expm1(rates * (loads - indices)) * np.exp(twists * np.sin(v[:, -1:]))

    def all_of(group: Array) -> ot.Interval:
        zeros = [0.0] * len(members)
        return ot.Interval(zeros, zeros, [False] * len(members), np.isin(members, group).tolist())

    zeros, model = [0.0] * len(members), ot.PythonFunction(dimension, len(members), func_sample=g_values)
    safe = ot.Interval(zeros, zeros, [True] * len(members), [False] * len(members))
    domain = (
        ot.DomainComplement(safe) if kind == "series" else ot.DomainUnion([all_of(group) for group in groups])
    )
    outputs = ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal(dimension)))
    return Study(ot.DomainEvent(outputs, domain), probability(base))
