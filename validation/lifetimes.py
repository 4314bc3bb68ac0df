"""Lifetimes with known answers: the coverage of their bands, and of the intervals of their failure rates."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import openturns as ot
from scipy import special, stats

import otmetais
from otmetais.bridge.arrays import Array

from .rows import CE, META, SUR
from .runner import Job, Outcome, Store
from .summary import joined, rms
from .tables import SHORT, Table, counts

_YEARS = np.arange(1.0, 51)
_JUDGED = 1e-6  # the least true probability at which an interval is judged
_PRECISE = 1e-4  # the minimum probability of the studies that have one, and of the errors in the table


def _lognormal(mean: float, variation: float) -> ot.Distribution:
    return ot.LogNormalMuSigma(mean, mean * variation).getDistribution()


@dataclass(frozen=True)
class Lifetime:
    """It fails where one of the ``outputs`` is over the ``threshold``. Each output rises with the last input.

    ``critical`` takes the other inputs, and returns for each instant the value of the last one that fails.
    Both functions take a column for each input.
    """

    label: str
    marginals: list[ot.Distribution]
    outputs: Callable[..., Array]
    threshold: float
    critical: Callable[..., Array]

    def event(self) -> ot.DomainEvent:
        def model(sample: ot.Sample) -> Array:
            return self.outputs(*np.asarray(sample).T[:, :, None])

        inputs = ot.JointDistribution(self.marginals)
        count = model(ot.Sample([inputs.getMean()])).shape[1]
        function = ot.PythonFunction(len(self.marginals), count, func_sample=model)
        safe = ot.Interval([0.0] * count, [self.threshold] * count, [False] * count, [True] * count)
        vector = ot.CompositeRandomVector(function, ot.RandomVector(inputs))
        return ot.DomainEvent(vector, ot.DomainComplement(safe))

    def exact(self, size: int = 2**16) -> Array:
        """The last input is integrated exactly, and the others on a widened Sobol sequence."""
        *others, last = self.marginals
        widening = 1.3
        scores = widening * special.ndtri(stats.qmc.Sobol(len(others), seed=0).random(size))
        weights = np.exp(-0.5 * (1 - widening**-2) * np.square(scores).sum(axis=1))
        columns = [
            np.array(marginal.computeQuantile(special.ndtr(column).clip(1e-15, 1 - 1e-15)))
            for marginal, column in zip(others, scores.T)
        ]
        critical = np.minimum.accumulate(self.critical(*columns), axis=1).clip(None, 1e30)
        tails = np.array(last.computeComplementaryCDF(critical.reshape(-1, 1))).reshape(critical.shape)
        return weights @ tails / weights.sum()


def _crack_growth(stress: Array, geometry: Array) -> Array:
    return 0.5e6 * (geometry * stress * np.sqrt(np.pi)) ** 3 * _YEARS


def _chloride(cover: Array, diffusion: Array, ageing: Array) -> Array:
    return special.erfc(cover / (2 * np.sqrt(diffusion * _YEARS ** (1 - ageing)))) + 1e-30


def _section(strength: Array, onset: Array, rate: Array) -> Array:
    return strength * np.maximum(1 - rate * np.maximum(_YEARS - onset, 0), 0.05) ** 2


def _swing(frequency: Array, damping: Array) -> Array:
    times = np.linspace(0.25, 10, 40)
    return np.abs(np.sin(frequency * times)) * times * np.exp(-damping * times) + 1e-30


def _creep(modulus: Array, exponent: Array, temperature: Array) -> Array:
    return (1 + np.exp(temperature / 25) * (_YEARS[5::8] / 10) ** exponent) / modulus


PROBLEMS = [
    Lifetime(
        "crack",
        [_lognormal(0.15, 0.66), _lognormal(27, 0.15), _lognormal(1.12, 0.07), _lognormal(2.5e-13, 0.54)],
        lambda size, stress, geometry, constant: (
            np.maximum(size**-0.5 - constant * _crack_growth(stress, geometry), 25**-0.5) ** -2
        ),
        20.0,
        lambda size, stress, geometry: (size**-0.5 - 20**-0.5) / _crack_growth(stress, geometry),
    ),
    Lifetime(
        "chloride",
        [ot.Normal(50, 6), _lognormal(25, 0.4), ot.Beta(4, 8, 0, 1), _lognormal(2.5, 0.3)],
        lambda cover, diffusion, ageing, surface: surface * _chloride(cover, diffusion, ageing),
        0.8,
        lambda *others: 0.8 / _chloride(*others),
    ),
    Lifetime(
        "corrosion",
        [_lognormal(10, 0.08), _lognormal(15, 0.4), _lognormal(0.004, 0.35), ot.Gumbel(0.45, 4)],
        lambda strength, onset, rate, load: load / _section(strength, onset, rate),
        1.0,
        _section,
    ),
    Lifetime(
        "vibration",
        [_lognormal(1, 0.1), _lognormal(0.15, 0.2), _lognormal(1, 0.25)],
        lambda frequency, damping, amplitude: amplitude * _swing(frequency, damping),
        5.0,
        lambda *others: 5 / _swing(*others),
    ),
    Lifetime(
        "creep",
        [_lognormal(30, 0.1), ot.Uniform(0.2, 0.4), ot.Normal(10, 4), ot.Gumbel(1.2, 10)],
        lambda modulus, exponent, temperature, load: load * _creep(modulus, exponent, temperature),
        2.4,
        lambda *others: 2.4 / _creep(*others),
    ),
]


def failure_rates(probabilities: Array) -> Array:
    return np.diff(probabilities, prepend=0) / (1 - np.append(0, probabilities[:-1]))


def holds(interval: ot.Interval, values: Array | float) -> Array:
    return (np.array(interval.getLowerBound()) <= values) & (values <= np.array(interval.getUpperBound()))


def _study(problem: Lifetime, method: str, minimum: float | None) -> Outcome:
    algo = getattr(otmetais, method)(problem.event())
    algo.setMaximumCoefficientOfVariation(0.05)
    algo.setMinimumProbability(minimum)
    algo.setShowProgress(False)
    algo.run()
    result = algo.getResult()
    exact = problem.exact()
    rates = failure_rates(exact)
    is_judged = exact >= _JUDGED
    is_precise = exact >= _PRECISE
    has_rate = rates >= _PRECISE
    return {
        "errors": (
            np.array(result.getCumulativeProbabilities())[is_precise] / exact[is_precise] - 1
        ).tolist(),
        "covered": holds(result.getCumulativeConfidenceInterval(), exact)[is_judged].tolist(),
        "rate errors": (np.array(result.getFailureRates())[has_rate] / rates[has_rate] - 1).tolist(),
        "rates covered": holds(result.getFailureRateConfidenceInterval(), rates)[is_judged].tolist(),
        "calls": result.getCallsNumber(),
        "converged": result.hasConverged(),
    }


STUDIES = {
    (problem.label, method, minimum): Job(
        f"lifetime {problem.label} {method} {minimum}", partial(_study, problem, method, minimum), seeds
    )
    for problem, method, minimum, seeds in [
        *((problem, META, minimum, 3) for problem in PROBLEMS for minimum in (None, _PRECISE)),
        *((problem, SUR, None, 3) for problem in PROBLEMS),
        (PROBLEMS[1], CE, None, 10),
    ]
}
JOBS = list(STUDIES.values())


def tables(store: Store) -> dict[str, Table]:
    """Errors are root mean squares, over the instants whose probability or rate is above 1e-4."""
    lines: Table = [["Study", "Minimum", "Converged", "Calls", "Error", "Cover", "Rate error", "Rate cover"]]
    for (label, method, minimum), job in sorted(STUDIES.items(), key=lambda item: item[0][0]):
        outcomes = store.outcomes(job)
        lines.append(
            [
                f"{label}, {SHORT[method]}",
                "" if minimum is None else f"{minimum:.0e}",
                *counts(outcomes),
                f"{rms(joined(outcomes, 'errors')):.1%}",
                f"{joined(outcomes, 'covered').mean():.0%}",
                f"{rms(joined(outcomes, 'rate errors')):.1%}",
                f"{joined(outcomes, 'rates covered').mean():.0%}",
            ]
        )
    return {"lifetimes": lines}
