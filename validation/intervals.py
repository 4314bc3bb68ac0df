"""The coverage of every kind of interval that a result prints, on seeded problems with sampled references.

A problem is a structure with three checks, and 3 to 6 lognormal inputs. Each check is a utilisation: a sum of
two products of powers of the inputs. The structure ages, so that each utilisation grows with time.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from math import comb
from typing import Any

import numpy as np
import openturns as ot
from scipy import special, stats

import otmetais
from otmetais.bridge.arrays import Array, unit
from otmetais.sampling.population import resample

from .lifetimes import failure_rates, holds
from .rows import BSS, CE, META, SUR, VB, Row
from .runner import Job, Outcome, Store
from .tables import Table

_FIRST = 100  # the problems under this index are for development
_PROBLEMS = 12
_FURTHER_PROBLEMS = 24  # for the figures of one event, which are quick, and whose errors go together
_CHECKS = 3
_AGES = np.linspace(0.1, 1, 10)
_LOG_STD = 0.2  # of each input
_WIDENING = 1.7  # the standard deviation of the reference sample
_SHIFTS = -0.15, 0.15  # the range of a curve, in the mean of the logarithm of the first input
_QUANTILE_TAIL = 1e-4
_LEAST_JUDGED = 1e-6  # of the probability of a lifetime
_METHODS = (META, SUR, BSS, META, SUR, VB)


@dataclass(frozen=True)
class _Structure:
    """``powers`` is (checks, 2, inputs). Each check is divided by its limit, so that it fails over 1."""

    powers: Array
    limits: Array

    @classmethod
    def draw(cls, index: int) -> "_Structure":
        rng = np.random.default_rng([41, index])
        dimension = 3 + index % 4
        directions = unit(rng.standard_normal((_CHECKS, dimension)))
        powers = np.stack([directions + 0.3 * rng.standard_normal(directions.shape) for _ in range(2)], 1)
        indices = rng.uniform(2.8, 3.6) + rng.uniform(0, 0.4, _CHECKS)
        at_design_points = cls(powers, np.ones(_CHECKS)).checks(indices[:, None] * directions)
        return cls(powers, at_design_points.diagonal())

    @property
    def dimension(self) -> int:
        return self.powers.shape[2]

    def checks(self, points: Array) -> Array:
        """The (n, checks) utilisations at the end of the life, at standard points."""
        return np.exp(_LOG_STD * np.einsum("ctd,nd->nct", self.powers, points)).sum(axis=2) / self.limits

    def worst(self, points: Array) -> Array:
        return self.checks(points).max(axis=1, keepdims=True)

    def first_check_by_age(self, points: Array) -> Array:
        """The last input sets how fast the structure ages."""
        return self.checks(points)[:, :1] * _AGES ** (0.1 * np.exp(_LOG_STD * points[:, -1:]))

    def inputs(self, shift: Any = (0.0,)) -> ot.Distribution:
        means = [shift[0], *[0.0] * (self.dimension - 1)]
        return ot.JointDistribution([ot.LogNormal(mean, _LOG_STD) for mean in means])

    def output(self, of_points: Any) -> ot.RandomVector:
        count = of_points(np.zeros((1, self.dimension))).shape[1]
        function = ot.PythonFunction(
            self.dimension, count, func_sample=lambda sample: of_points(np.log(sample) / _LOG_STD)
        )
        return ot.CompositeRandomVector(function, ot.RandomVector(self.inputs()))

    def event(self, of_points: Any) -> ot.RandomVector:
        output = self.output(of_points)
        parts = [
            ot.ThresholdEvent(output.getMarginal(i), ot.Greater(), 1) for i in range(output.getDimension())
        ]
        return ot.UnionEvent(parts) if len(parts) > 1 else parts[0]

    @cached_property
    def reference(self) -> tuple[Array, Array]:
        """Weighted standard points, from a Sobol sequence."""
        scores = special.ndtri(stats.qmc.Sobol(self.dimension, seed=0).random_base2(21).clip(1e-12))
        weights = np.exp(0.5 * (1 - _WIDENING**2) * np.square(scores).sum(axis=1))
        return _WIDENING * scores, weights * _WIDENING**self.dimension / len(scores)


def _result_of(algorithm: Any) -> Any:
    algorithm.setShowProgress(False)
    algorithm.setMaximumCoefficientOfVariation(0.05)
    algorithm.run()
    return algorithm.getResult()


def _of_one_event(structure: _Structure, method: str) -> Outcome:
    """The probability, the shares, the derivatives and the indices of the union of the checks."""
    result = _result_of(getattr(otmetais, method)(structure.event(structure.checks)))
    points, weights = structure.reference
    fails = structure.checks(points) > 1
    rows = fails.any(axis=1)
    points, weights, fails = points[rows], weights[rows], fails[rows]
    probability = weights.sum()
    shares = weights @ (fails / fails.sum(axis=1, keepdims=True)) / probability

    (derivatives := otmetais.ScoreFunctionSensitivity(result)).run()
    names = list(derivatives.getResult().getGradient().getDescription())
    is_judged = np.array(["gamma" not in name for name in names])
    gradient = np.zeros(len(names))
    gradient[is_judged] = np.column_stack([weights @ points, weights @ (points**2 - 1)]).ravel() / _LOG_STD

    (indices := otmetais.TargetSensitivity(result)).run()
    first, total, shapley = _target_indices(structure, points, weights)
    elasticities = _moment_elasticities(gradient[is_judged] / probability)
    covered = {
        "probability": holds(result.getConfidenceInterval(), probability),
        "shares of modes": holds(result.getModeShareConfidenceInterval(), shares),
        "derivatives": holds(derivatives.getResult().getConfidenceInterval(), gradient)[is_judged],
        "moment elasticities": holds(
            derivatives.getResult().getMomentElasticityConfidenceInterval(), elasticities
        ),
        "Shapley effects": holds(indices.getResult().getShapleyEffectsInterval(), shapley),
        "first-order indices": holds(indices.getResult().getFirstOrderIndicesInterval(), first),
        "total indices": holds(indices.getResult().getTotalOrderIndicesInterval(), total),
    }
    return {kind: is_covered.tolist() for kind, is_covered in covered.items()}


def _moment_elasticities(relative_gradient: Array) -> Array:
    """From the derivatives of log Pf in each input's muLog and sigmaLog, by the chain rule."""
    to_mu, to_sigma = relative_gradient.reshape(-1, 2).T
    part = -np.expm1(-(_LOG_STD**2))  # half the derivative of sigmaLog^2 in the log of the deviation
    to_deviation = part * (to_sigma / _LOG_STD - to_mu)
    return np.column_stack([to_mu - to_deviation, to_deviation]).ravel()


def _target_indices(structure: _Structure, failing: Array, weights: Array) -> Array:
    """The first-order index, the total index and the Shapley effect of each input.

    They follow from the chance to fail again if a set of inputs is kept, and the others are drawn anew.
    """
    rng = np.random.default_rng(0)
    count = structure.dimension
    probability = weights.sum()
    points = failing[resample(weights, 200_000, rng)]
    fresh = rng.standard_normal(points.shape)
    sets = np.arange(2**count)
    members = (sets[:, None] >> np.arange(count)) % 2 == 1
    chances = np.array([np.mean(structure.worst(np.where(kept, points, fresh)) > 1) for kept in members])
    explained = (chances - probability) / (1 - probability)
    shares = np.array([1 / (count * comb(count - 1, size)) for size in range(count)])
    indices = []
    for own in range(count):
        without = sets[~members[:, own]]
        gains = explained[without + 2**own] - explained[without]
        indices.append((explained[2**own], gains[-1], gains @ shares[members[without].sum(axis=1)]))
    return np.transpose(indices)


def _of_lifetime(structure: _Structure, method: str) -> Outcome:
    result = _result_of(getattr(otmetais, method)(structure.event(structure.first_check_by_age)))
    points, weights = structure.reference
    exact = weights @ (structure.first_check_by_age(points) > 1)
    is_judged = exact > _LEAST_JUDGED
    bands = holds(result.getCumulativeConfidenceInterval(), exact)
    rates = holds(result.getFailureRateConfidenceInterval(), failure_rates(exact))
    return {
        "lifetimes": bands[is_judged].tolist(),
        "failure rates": rates[is_judged].tolist(),
    }


def _of_quantile(structure: _Structure) -> Outcome:
    """The output is the worst of the checks, so its modes have to be inferred."""
    result = _result_of(otmetais.TailQuantile(structure.output(structure.worst), 1 - _QUANTILE_TAIL))
    points, weights = structure.reference
    values = structure.worst(points)[:, 0]
    order = np.argsort(-values)
    exact = values[order[np.searchsorted(np.cumsum(weights[order]), _QUANTILE_TAIL)]]
    return {"quantiles": holds(result.getConfidenceInterval(), exact).tolist()}


def _of_curve(structure: _Structure) -> Outcome:
    """The output is the worst of the checks here too."""
    event = structure.event(structure.worst)
    result = _result_of(otmetais.ParametricReliability(event, structure.inputs, ot.Interval(*_SHIFTS)))
    points, weights = structure.reference
    is_covered = []
    for shift in np.linspace(*_SHIFTS, 3):
        moved = points + shift / _LOG_STD * np.eye(structure.dimension)[0]
        exact = weights @ (structure.worst(moved)[:, 0] > 1)
        is_covered += holds(result.getReliabilityResult([shift]).getConfidenceInterval(), exact).tolist()
    return {"curves": is_covered}


def _measure(index: int) -> Outcome:
    structure = _Structure.draw(index)
    method = _METHODS[index % len(_METHODS)]
    ot.RandomGenerator.SetSeed(index)
    return {
        **_of_one_event(structure, method),
        **_of_lifetime(structure, method),
        **_of_quantile(structure),
        **_of_curve(structure),
    }


def _measure_one_event(index: int) -> Outcome:
    ot.RandomGenerator.SetSeed(index)
    return _of_one_event(_Structure.draw(index), _METHODS[index % len(_METHODS)])


def _cut_short(method: str, problem: str, stream: int) -> Outcome:
    """Run a study to its end, and then again with a third and with two thirds of its calls."""

    def study(calls: int) -> tuple[Any, Any]:
        ot.RandomGenerator.SetSeed(0)
        return Row(method, problem, 0.05, settings={"MaximumCallsNumber": calls}, stream=stream).run()

    whole = study(20_000 if method == CE else 200)[1].getCallsNumber()
    outcome: Outcome = {}
    for name, thirds in ("unconverged, a third of the calls", 1), ("unconverged, two thirds of the calls", 2):
        try:
            case, result = study(whole * thirds // 3)
        except ValueError:  # the budget is too small to start
            continue
        if not result.hasConverged():
            outcome[name] = holds(result.getConfidenceInterval(), case.probability).tolist()
    return outcome


def _with_scatter(method: str) -> Outcome:
    """The model has a skewed scatter of its own. The interval must cover, converged or not."""
    case, result = Row(method, "skewed scatter", 0.1).run()
    is_covered = holds(result.getConfidenceInterval(), case.probability).tolist()
    return {"probability, with skewed scatter": is_covered, "converged": result.hasConverged()}


_CUT_PROBLEMS = [
    *(f"family-{index}" for index in range(700, 720)),
    *(f"worst-{11 * k + k % 4}" for k in range(130, 140)),
]
JOBS = [
    *(Job(f"intervals {index}", partial(_measure, index), 1) for index in range(_FIRST, _FIRST + _PROBLEMS)),
    *(
        Job(f"intervals {index}", partial(_measure_one_event, index), 1)
        for index in range(_FIRST + _PROBLEMS, _FIRST + _PROBLEMS + _FURTHER_PROBLEMS)
    ),
    *(Job(f"skewed scatter {method}", partial(_with_scatter, method), 5) for method in (SUR, META)),
    *(
        Job(f"cut short {problem}", partial(_cut_short, (SUR, META, BSS, VB, CE)[turn % 5], problem, turn), 1)
        for turn, problem in enumerate(_CUT_PROBLEMS)
    ),
]


def tables(store: Store) -> dict[str, Table]:
    by_kind: dict[str, list[list[bool]]] = {}
    for outcome in (outcome for job in JOBS for outcome in store.outcomes(job)):
        for kind, value in outcome.items():
            if isinstance(value, list):
                by_kind.setdefault(kind, []).append(value)
    lines: Table = [["Interval", "Studies", "Intervals", "Cover"]]
    for kind, studies in by_kind.items():
        is_covered = np.concatenate(studies)
        lines.append(
            [kind[0].upper() + kind[1:], str(len(studies)), str(len(is_covered)), f"{is_covered.mean():.0%}"]
        )
    return {"intervals": lines}
