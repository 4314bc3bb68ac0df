"""Studies of existing structures: evidence, verdicts, follow-ups on a record, and a curve over a hazard."""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import openturns as ot
from scipy import special, stats

import otmetais
from otmetais.bridge.arrays import Array, Generator, unit

from .curves import CURVES
from .lifetimes import PROBLEMS, holds
from .rows import CE, META, SEEDS, SUR, outcome_of
from .runner import Job, Outcome, Store
from .summary import column
from .tables import HEADER, SHORT, Table, figures


@dataclass(frozen=True)
class Assessed:
    """An event, the evidence on it, and the probability given that evidence."""

    event: ot.RandomVector
    evidence: list[Any]
    probability: float


def _outputs(function: Callable[[Array], Array], distribution: ot.Distribution) -> ot.RandomVector:
    count = function(np.array([distribution.getMean()])).shape[1]
    model = ot.PythonFunction(
        distribution.getDimension(), count, func_sample=lambda x: function(np.asarray(x))
    )
    return ot.CompositeRandomVector(model, ot.RandomVector(distribution))


def _negative(vector: ot.RandomVector) -> ot.RandomVector:
    return ot.ThresholdEvent(vector, ot.Less(), 0.0)


def _strength() -> Assessed:
    outputs = _outputs(lambda x: x, ot.WeibullMin(10, 3))
    measurement = otmetais.Measurement(outputs, [6.0], ot.Normal())
    return Assessed(ot.ThresholdEvent(outputs, ot.Less(), 2.0), [measurement], 3.538e-6)


def _three_sums() -> Assessed:
    factors = np.array([2, 3, 6, 4, -1, -2, -4, -4])
    outputs = _outputs(
        lambda x: np.column_stack([x @ factors, x[:, :3] + x[:, 1:4]]), ot.Normal([10.0] * 8, [2.0] * 8)
    )
    measurement = otmetais.Measurement(outputs.getMarginal([1, 2, 3]), [20.0] * 3, ot.Normal())
    return Assessed(_negative(outputs.getMarginal(0)), [measurement], 1.0708e-3)


def _frame_outputs(inputs: Array) -> Array:
    """The margin of the upper storey, and the two squared frequencies over the measured ones."""
    lower, upper = 29.7e6 * inputs[:, :2].T
    trace = (lower + upper) / 16.5e3 + upper / 16.1e3
    determinant = lower * upper / (16.5e3 * 16.1e3)
    eigenvalues = trace[:, None] / 2 + np.sqrt(trace**2 / 4 - determinant)[:, None] * [-1, 1]
    return np.column_stack(
        [inputs[:, 1] - inputs[:, 2], eigenvalues / (2 * np.pi * np.array([3.13, 9.83])) ** 2]
    )


def _two_storeys() -> Assessed:
    marginals = [ot.LogNormal(0.51, 0.5), ot.LogNormal(0.17, 0.63), ot.LogNormal(np.log(0.1), 0.3)]
    outputs = _outputs(_frame_outputs, ot.JointDistribution(marginals))
    measurement = otmetais.Measurement(outputs.getMarginal([1, 2]), [1.0, 1.0], ot.Normal(0, 1 / 16))
    return Assessed(_negative(outputs.getMarginal(0)), [measurement], 8.480e-4)


_TRUSS = otmetais.usecases.load("truss-23")
_PROOF_LOAD = 6.5e4
_TEST_LOAD = 5e4
_DEFLECTION = 0.081, 1e-3  # as it is measured under the test load, and its error


def _truss_outputs(inputs: Array) -> Array:
    """The margin under the random loads and under the proof load, and the deflection under the test load."""
    chords = 1 / (inputs[:, 0] * inputs[:, 2])
    diagonals = 2 * np.sqrt(2) / (inputs[:, 1] * inputs[:, 3])
    flexibilities = np.outer(chords, [36, 100, 140, 140, 100, 36]) + np.outer(diagonals, [1, 3, 5, 5, 3, 1])
    of_unit_load = flexibilities.sum(axis=1)
    margins = 0.12 - (flexibilities * inputs[:, 4:]).sum(axis=1), 0.12 - _PROOF_LOAD * of_unit_load
    return np.column_stack([*margins, _TEST_LOAD * of_unit_load])


@cache
def _truss_references() -> Array:
    """The probabilities after the proof load and after the measurement, from 8 million weighted points."""
    shift = np.array([0, 0, 0, 0, 0.3, 1, 1.4, 1.4, 1, 0.3])
    rng = np.random.default_rng(0)
    marginals = [_TRUSS.distribution.getMarginal(i) for i in range(10)]
    scores = np.linspace(-7, 7, 5601)
    tables = [np.ravel(one.computeQuantile(special.ndtr(scores))) for one in marginals]
    sums = np.zeros((2, 2))
    for _ in range(16):
        points = rng.standard_normal((500_000, 10))
        points[:, 4:] *= 1.25
        logs = 0.5 * (1.25**-2 * np.square(points[:, 4:]).sum(1) - np.square(points + shift)[:, 4:].sum(1))
        inputs = np.column_stack(
            [np.interp(u, scores, table) for u, table in zip((points + shift).T, tables)]
        )
        margin, proof_margin, deflection = _truss_outputs(inputs).T
        likelihoods = np.array([proof_margin > 0, stats.norm.pdf(deflection, *_DEFLECTION)])
        sums += [likelihoods @ (1.25**6 * np.exp(logs) * (margin < 0)), likelihoods.sum(axis=1)]
    return sums[0] / sums[1]


def _proof_load() -> Assessed:
    outputs = _outputs(_truss_outputs, _TRUSS.distribution)
    survival = ot.ThresholdEvent(outputs.getMarginal(1), ot.Greater(), 0.0)
    return Assessed(_negative(outputs.getMarginal(0)), [survival], _truss_references()[0])


def _deflection() -> Assessed:
    outputs = _outputs(_truss_outputs, _TRUSS.distribution)
    measurement = otmetais.Measurement(outputs.getMarginal(2), _DEFLECTION[:1], ot.Normal(0, _DEFLECTION[1]))
    return Assessed(_negative(outputs.getMarginal(0)), [measurement], _truss_references()[1])


_CRACK_YEARS = np.array([25, 30, 40, 50])
_CRACK_PROBABILITIES = np.array([3.48e-4, 4.034e-3, 2.311e-2, 5.286e-2])


def _inspected_crack() -> Assessed:
    crack = PROBLEMS[0]

    def sizes(inputs: Array) -> Array:
        by_year = crack.outputs(*inputs[:, :4].T[:, :, None])
        return np.column_stack([by_year, by_year[:, 19] - inputs[:, 4]])

    detectable = ot.LogNormalMuSigma(2, 1).getDistribution()
    outputs = _outputs(sizes, ot.JointDistribution([*crack.marginals, detectable]))
    safe = ot.Interval([0.0] * 50, [crack.threshold] * 50, [False] * 50, [True] * 50)
    event = ot.DomainEvent(outputs.getMarginal(list(range(50))), ot.DomainComplement(safe))
    return Assessed(event, [_negative(outputs.getMarginal(50))], _CRACK_PROBABILITIES[-1])


CASES: dict[str, Callable[[], Assessed]] = {
    "a measured strength": _strength,
    "three measured sums": _three_sums,
    "two storeys, frequencies": _two_storeys,
    "truss-23, proof load": _proof_load,
    "truss-23, deflection": _deflection,
    "crack, inspected": _inspected_crack,
}


def _drawn(index: int) -> Assessed:
    """A seeded problem with 2 to 8 inputs, up to three measured outputs, and perhaps a survived test.

    Each output is a plane with a wave or a bend. The reference is by importance sampling, to about 0.5%.
    """
    rng = np.random.default_rng([42, index])
    dimension = int(rng.integers(2, 9))
    measured = min(index % 4, dimension - 1)
    axes = unit(rng.standard_normal((2, measured + 2, dimension)) + [[[0.5]], [[0]]])
    bends = rng.uniform(-0.12, 0.12, measured + 2)

    def outputs_at(points: Array) -> Array:
        along, across = points @ axes[0].T, points @ axes[1].T
        values = along + bends * across**2 + 0.2 * np.sin(across)
        values[:, 2::2] = np.exp(0.4 * values[:, 2::2])
        return values

    spreads = 10 ** rng.uniform(-1.1, -0.3, measured)
    observed = outputs_at(rng.standard_normal((1, dimension)))[0, 2:] + spreads * rng.standard_normal(
        measured
    )
    test_level = rng.uniform(0, 1.5) if not measured or index % 8 > 4 else np.inf

    def likelihood(values: Array) -> Array:
        misfits = np.square((values[:, 2:] - observed) / spreads).sum(axis=1)
        return np.exp(-0.5 * misfits) * (values[:, 1] < test_level)

    points, weights = _adapted_sample(lambda points: likelihood(outputs_at(points)), dimension, rng)
    demands = outputs_at(points)[:, 0]
    order = np.argsort(-demands)
    limit = demands[
        order[np.searchsorted(np.cumsum(weights[order]), 10 ** rng.uniform(-3.5, -2) * weights.sum())]
    ]

    def failing(points: Array) -> Array:
        values = outputs_at(points)
        return likelihood(values) * (values[:, 0] > limit)

    probability = (
        _adapted_sample(failing, dimension, rng, (points, weights * (demands > limit)))[1].sum()
        / weights.sum()
    )
    outputs = _outputs(outputs_at, ot.Normal(dimension))
    evidence: list[Any] = [
        otmetais.Measurement(outputs.getMarginal(2 + i), [observed[i]], ot.Normal(0, spreads[i]))
        for i in range(measured)
    ]
    if np.isfinite(test_level):
        evidence.append(ot.ThresholdEvent(outputs.getMarginal(1), ot.Less(), test_level))
    return Assessed(ot.ThresholdEvent(outputs.getMarginal(0), ot.Greater(), limit), evidence, probability)


def _adapted_sample(
    factor: Callable[[Array], Array], dimension: int, rng: Generator, start: tuple[Array, Array] | None = None
) -> tuple[Array, Array]:
    """Points and weights for the normal density times a ``factor``, from an adapted Student proposal."""
    if start is None:
        points = rng.standard_normal((500_000, dimension))
        start = points, factor(points)
    points, weights = start
    for size in (200_000, 1_500_000):
        shape = np.cov(points.T, aweights=weights) + 0.002 * np.eye(dimension)
        proposal = stats.multivariate_t(np.average(points, axis=0, weights=weights), shape, df=4, seed=rng)
        points = proposal.rvs(size)
        weights = (
            factor(points) * np.exp(stats.norm.logpdf(points).sum(axis=1) - proposal.logpdf(points)) / size
        )
    return points, weights


def _of_family(method: str, index: int) -> Outcome:
    case = _drawn(index)
    ot.RandomGenerator.SetSeed(index)
    return outcome_of(
        _study(method, case.event, Evidence=case.evidence, MaximumCallsNumber=400), case.probability
    )


def _study(method: str, event: Any, **settings: Any) -> Any:
    algo = getattr(otmetais, method)(event)
    algo.setShowProgress(False)
    algo.setMaximumCoefficientOfVariation(0.05)
    for name, value in settings.items():
        getattr(algo, "set" + name)(value)
    algo.run()
    return algo.getResult()


def _with_evidence(method: str, name: str) -> Outcome:
    case = CASES[name]()
    is_lifetime = name.startswith("crack")
    settings = {"MinimumProbability": _CRACK_PROBABILITIES[0]} if is_lifetime and method != CE else {}
    result = _study(method, case.event, Evidence=case.evidence, **settings)
    outcome = outcome_of(result, case.probability)
    if is_lifetime:
        exact = np.zeros(50)
        exact[_CRACK_YEARS - 1] = _CRACK_PROBABILITIES
        outcome["covered"] = holds(result.getCumulativeConfidenceInterval(), exact)[_CRACK_YEARS - 1].tolist()
    return outcome


_TRUSS_INDEX = float(-special.ndtri(_TRUSS.probability))
_CLOSE_OFFSETS = -0.1, -0.05, -0.02, 0.02, 0.05, 0.1


def _verdict(method: str, index: float | None) -> Outcome:
    """Without an ``index``, the requirement is drawn from those within 0.1 of the truss's own."""
    if index is None:
        index = _TRUSS_INDEX + _CLOSE_OFFSETS[ot.RandomGenerator.IntegerGenerate(1, len(_CLOSE_OFFSETS))[0]]
    result = _study(method, _TRUSS.event, MinimumReliabilityIndex=index)
    right = "met" if index < _TRUSS_INDEX else "not met"
    return {
        **outcome_of(result, _TRUSS.probability),
        "covered": bool(holds(result.getConfidenceInterval(), _TRUSS.probability)[0]),
        "right": result.getVerdict() == right,
        "undecided": result.getVerdict() == "undecided",
    }


def _follow_up(method: str) -> Outcome:
    """Study the truss, and then some changes of it, each on a copy of the record."""
    outcome: Outcome = {}
    with tempfile.TemporaryDirectory() as folder:
        first = Path(folder, "first.db")
        result = _study(method, _truss_event(otmetais.RecordedFunction(_TRUSS.model, first), 0.0, 1.0))
        outcome["first"] = outcome_of(result, _TRUSS.probability)
        for name, (threshold, widening) in _CHANGES.items():
            copy = Path(folder, "copy.db")
            copy.write_bytes(first.read_bytes())
            result = _study(
                method, _truss_event(otmetais.RecordedFunction(_TRUSS.model, copy), threshold, widening)
            )
            outcome[name] = outcome_of(result, _changed_reference(threshold, widening))
    return outcome


# The threshold of the margin, and the factor on the loads' standard deviation. The thresholds move the index
# by 0.4.
_CHANGES = {"a higher index": (-0.0074, 1.0), "a lower index": (0.0069, 1.0), "wider loads": (0.0, 1.1)}


def _truss_event(model: ot.Function, threshold: float, widening: float) -> ot.RandomVector:
    marginals = [_TRUSS.distribution.getMarginal(i) for i in range(4)]
    marginals += [ot.GumbelMuSigma(5e4, widening * 7.5e3).getDistribution()] * 6
    inputs = ot.RandomVector(ot.JointDistribution(marginals))
    return ot.ThresholdEvent(ot.CompositeRandomVector(model, inputs), ot.Less(), threshold)


@cache
def _changed_reference(threshold: float, widening: float) -> float:
    """By importance sampling on the true model, to 0.4%."""
    distribution = _truss_event(_TRUSS.model, threshold, widening).getAntecedent().getDistribution()
    shift = np.array([-1.3, -0.3, -1.3, -0.3, 0.2, 0.7, 1.1, 1.1, 0.7, 0.2])
    points = shift + np.random.default_rng(0).standard_normal((1_000_000, 10))
    scores = np.linspace(-7, 7, 5601)
    tables = [np.ravel(distribution.getMarginal(i).computeQuantile(special.ndtr(scores))) for i in range(10)]
    inputs = np.column_stack([np.interp(u, scores, table) for u, table in zip(points.T, tables)])
    fails = _truss_outputs(inputs)[:, 0] < threshold
    return float(np.mean(fails * np.exp(shift @ shift / 2 - points @ shift)))


_SEEDS_OF = {META: 4, SUR: 2, CE: 4}
WITH_EVIDENCE = {
    (method, name): Job(f"evidence {method} {name}", partial(_with_evidence, method, name), seeds)
    for method, seeds in _SEEDS_OF.items()
    for name in CASES
    if method in (META, CE) or not name.startswith("crack")
}
FAMILY = {
    method: [Job(f"evidence {method} {index}", partial(_of_family, method, index), 1) for index in indices]
    for method, indices in ((META, range(100, 112)), (SUR, range(116, 128)))
}
VERDICTS = {
    (method, index): Job(f"verdict {method} {index}", partial(_verdict, method, index), seeds)
    for method in (META, SUR)
    for index, seeds in ((3.8, 5), (2.3, 5), (None, SEEDS))
}
FOLLOW_UPS = {method: Job(f"follow-up {method}", partial(_follow_up, method), 3) for method in (META, SUR)}
JOBS = [
    *WITH_EVIDENCE.values(),
    *FAMILY[META],
    *FAMILY[SUR],
    *VERDICTS.values(),
    *FOLLOW_UPS.values(),
    CURVES[-1].job,
]


def tables(store: Store) -> dict[str, Table]:
    evidence: Table = [["Method", "Study", *HEADER]]
    for (method, name), job in WITH_EVIDENCE.items():
        evidence.append([SHORT[method], name, *figures(store.outcomes(job))])
    for method, jobs in FAMILY.items():
        outcomes = [outcome for job in jobs for outcome in store.outcomes(job)]
        evidence.append([SHORT[method], "seeded problems", *figures(outcomes)])
    over_hazard = [outcome["hazard"] for outcome in store.outcomes(CURVES[-1].job)]
    evidence.append(["Curve", "dike, over a hazard", *figures(over_hazard)])

    verdicts: Table = [["Method", "Required index", "Right", "Undecided", "Wrong", "Calls"]]
    for (method, index), job in VERDICTS.items():
        outcomes = store.outcomes(job)
        right = column(outcomes, "right").sum()
        undecided = column(outcomes, "undecided").sum()
        counts = map(str, (right, undecided, len(outcomes) - right - undecided))
        calls = column(outcomes, "calls").mean()
        verdicts.append([SHORT[method], str(index or "within 0.1"), *counts, f"{calls:.0f}"])

    follow_ups: Table = [["Method", "Study", *HEADER]]
    for method, job in FOLLOW_UPS.items():
        for name in ("first", *_CHANGES):
            follow_ups.append([SHORT[method], name, *figures([one[name] for one in store.outcomes(job)])])
    return {"evidence": evidence, "verdicts": verdicts, "follow_ups": follow_ups}
