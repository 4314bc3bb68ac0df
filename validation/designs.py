"""Quantiles that must give back a use case's threshold, and design problems with known optima."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import openturns as ot
from scipy import special

import otmetais
from otmetais.bridge.arrays import Array

from . import family
from .runner import Job, Outcome, Store
from .summary import column, joined
from .tables import Table, counts


@dataclass(frozen=True)
class DesignProblem:
    label: str
    cost: ot.Function
    bounds: ot.Interval
    model: ot.Function
    distribution: Callable[[ot.Point], ot.Distribution]
    indices: list[float]
    optimum: float
    inequality: ot.Function | None = None

    def algorithm(self) -> otmetais.ReliabilityBasedOptimization:
        problem = ot.OptimizationProblem(self.cost)
        problem.setBounds(self.bounds)
        if self.inequality is not None:
            problem.setInequalityConstraint(self.inequality)
        outputs = ot.CompositeRandomVector(
            self.model, ot.RandomVector(self.distribution(self.bounds.getUpperBound()))
        )
        events = [
            ot.ThresholdEvent(outputs.getMarginal(i), ot.LessOrEqual(), 0.0) for i in range(len(self.indices))
        ]
        algo = otmetais.ReliabilityBasedOptimization(problem, events, self.distribution)
        algo.setMinimumReliabilityIndices(self.indices)
        algo.setShowProgress(False)
        return algo

    def measure(self) -> Outcome:
        algo = self.algorithm()
        algo.run()
        result = algo.getResult()
        outputs = np.array(self.model(self.distribution(result.getOptimalPoint()).getSample(_TRUE_RUNS)))
        true = (outputs <= 0).mean(axis=0)
        found = [
            (one.getProbabilityEstimate(), one.getVarianceEstimate())
            for one in result.getReliabilityResults()
        ]
        return {
            "cost": result.getOptimalValue()[0] / self.optimum,
            "shortfall": float(np.max(self.indices + special.ndtri(true))),
            "covered": [
                bool((p - t) ** 2 <= 1.96**2 * (v + t / _TRUE_RUNS)) for (p, v), t in zip(found, true)
            ],
            "calls": result.getCallsNumber(),
            "converged": result.hasConverged(),
        }

    @property
    def job(self) -> Job:
        return Job(f"design {self.label}", self.measure, 3)


_TRUE_RUNS = 1_000_000  # of Monte Carlo at each optimum: 0.008 in an index of 3


def _lognormal(mean: float, variation: float) -> ot.Distribution:
    return ot.LogNormalMuSigmaOverMu(mean, variation).getDistribution()


_COLUMN = [_lognormal(0.6, 0.1), _lognormal(1e4, 0.05), _lognormal(3e3, 0.01)]
_BRACKET = [
    ot.GumbelMuSigma(1e5, 1.5e4).getDistribution(),
    ot.GumbelMuSigma(2e11, 1.6e10).getDistribution(),
    _lognormal(2.25e8, 0.08),
    ot.WeibullMinMuSigma(7860, 786).getDistribution(),
    ot.Normal(5, 0.25),
]

PROBLEMS = [
    DesignProblem(
        "column",
        ot.SymbolicFunction(["b", "h"], ["b * h"]),
        ot.Interval([150.0] * 2, [350.0] * 2),
        ot.SymbolicFunction(["b", "h", "k", "E", "L"], ["k * pi_^2 * E * b * h^3 / (12 * L^2) - 1.4622e6"]),
        lambda design: ot.JointDistribution([ot.Dirac(design[0]), ot.Dirac(design[1]), *_COLUMN]),
        [-special.ndtri(0.05)],
        238.4525**2,
        ot.SymbolicFunction(["b", "h"], ["b - h"]),
    ),
    DesignProblem(
        "Youn and Choi",
        ot.SymbolicFunction(["d1", "d2"], ["d1 + d2"]),
        ot.Interval([0.0] * 2, [10.0] * 2),
        ot.SymbolicFunction(
            ["x1", "x2"],
            [
                "x1^2 * x2 / 20 - 1",
                "(x1 + x2 - 5)^2 / 30 + (x1 - x2 - 12)^2 / 120 - 1",
                "80 / (x1^2 + 8 * x2 + 5) - 1",
            ],
        ),
        lambda design: ot.Normal(design, [0.3, 0.3]),
        [3.0] * 3,
        3.4539 + 3.2750,
    ),
    DesignProblem(
        "bracket",
        ot.SymbolicFunction(["a", "c", "t"], ["7860 * 5 * t * (4 * sqrt(3) / 9 * a + c)"]),
        ot.Interval([0.05] * 3, [0.3] * 3),
        ot.SymbolicFunction(
            ["a", "c", "t", "P", "E", "fy", "rho", "L"],
            [
                "fy - 6 * (P * L / 3 + 9.81 * rho * c * t * L^2 / 18) / (c * t^2)",
                "pi_^2 * E * t * a^3 / (12 * (2 * L / (3 * sin(pi_ / 3)))^2)"
                " - (1.5 * P + 0.75 * 9.81 * rho * c * t * L) / cos(pi_ / 3)",
            ],
        ),
        lambda design: ot.JointDistribution([*(ot.Normal(mean, 0.05 * mean) for mean in design), *_BRACKET]),
        [2.0] * 2,
        1391.0,
    ),
    DesignProblem(
        "speed reducer",
        ot.SymbolicFunction(
            list("abcdefh"),
            [
                "0.7854 * a * b^2 * (3.3333 * c^2 + 14.9334 * c - 43.0934) - 1.508 * a * (f^2 + h^2)"
                " + 7.477 * (f^3 + h^3) + 0.7854 * (d * f^2 + e * h^2)"
            ],
        ),
        ot.Interval([2.6, 0.7, 17, 7.3, 7.3, 2.9, 5], [3.6, 0.8, 28, 8.3, 8.3, 3.9, 5.5]),
        ot.SymbolicFunction(
            list("abcdefh"),
            [
                "a * b^2 * c - 27",
                "a * b^2 * c^2 - 397.5",
                "b * c * f^4 - 1.93 * d^3",
                "b * c * h^4 - 1.93 * e^3",
                "110 * f^3 - sqrt((745 * d / (b * c))^2 + 16.9e6)",
                "85 * h^3 - sqrt((745 * e / (b * c))^2 + 157.5e6)",
                "40 - b * c",
                "a - 5 * b",
                "12 * b - a",
                "d - 1.5 * f - 1.9",
                "e - 1.1 * h - 1.9",
            ],
        ),
        lambda design: ot.Normal(design, [0.005] * 7),
        [3.0] * 11,
        3038.6,
    ),
    DesignProblem(
        "Hock and Schittkowski 113",
        ot.SymbolicFunction(
            list("abcdefhijk"),
            [
                "a^2 + b^2 + a * b - 14 * a - 16 * b + (c - 10)^2 + 4 * (d - 5)^2 + (e - 3)^2 + 2 * (f - 1)^2"
                " + 5 * h^2 + 7 * (i - 11)^2 + 2 * (j - 10)^2 + (k - 7)^2 + 45"
            ],
        ),
        ot.Interval([0.0] * 10, [10.0] * 10),
        ot.SymbolicFunction(
            list("abcdefhijk"),
            [
                "105 - (4 * a + 5 * b - 3 * h + 9 * i)",
                "-(10 * a - 8 * b - 17 * h + 2 * i)",
                "12 - (-8 * a + 2 * b + 5 * j - 2 * k)",
                "120 - (3 * (a - 2)^2 + 4 * (b - 3)^2 + 2 * c^2 - 7 * d)",
                "40 - (5 * a^2 + 8 * b + (c - 6)^2 - 2 * d)",
                "30 - (0.5 * (a - 8)^2 + 2 * (b - 4)^2 + 3 * e^2 - f)",
                "-(a^2 + 2 * (b - 2)^2 - 2 * a * b + 14 * e - 6 * f)",
                "-(-3 * a + 6 * b + 12 * (j - 8)^2 - 7 * k)",
            ],
        ),
        lambda design: ot.Normal(design, [0.02] * 10),
        [3.0] * 8,
        27.747,
    ),
]


def _size_against(index: int) -> Outcome:
    """The least first index at which a problem of the family is as reliable as it was drawn."""
    shape, directions, optimum = family.draw(index)
    ot.RandomGenerator.Generate(100 * index)  # so that the problems do not share a first design

    def g_values(sample: ot.Sample) -> Array:
        points = np.asarray(sample)
        return shape.value(points[:, 1:] @ directions, points[:, 0])[:, None]

    target = -special.ndtri(shape.probability(optimum))
    algo = DesignProblem(
        "",
        ot.SymbolicFunction("b", "b"),
        ot.Interval(optimum - 1.5, optimum + 2),
        ot.PythonFunction(len(directions) + 1, 1, func_sample=g_values),
        lambda design: ot.JointDistribution([ot.Dirac(design[0]), *[ot.Normal()] * len(directions)]),
        [target],
        optimum,
    ).algorithm()
    algo.run()
    result = algo.getResult()
    study, true = result.getReliabilityResults()[0], shape.probability(result.getOptimalPoint()[0])
    return {
        "cost": result.getOptimalValue()[0] / optimum,
        "shortfall": float(target + special.ndtri(true)),
        "covered": [bool(abs(study.getProbabilityEstimate() - true) <= 1.96 * study.getStandardDeviation())],
        "calls": result.getCallsNumber(),
        "converged": result.hasConverged(),
    }


HIDDEN_MODES = [
    Job(f"design family-{index}", partial(_size_against, index), 1)
    for index in range(family.FIRST, family.FIRST + family.PERIOD)
    if family.describe(index).startswith(("unequal", "hidden")) and family.size(index)[0] <= 8
]


def _quantile(name: str, variation: float) -> Outcome:
    case = otmetais.usecases.load(name)
    output = ot.CompositeRandomVector(case.model, ot.RandomVector(case.distribution))
    algo = otmetais.TailQuantile(output, 1 - case.probability if case.above else case.probability)
    algo.setMaximumCoefficientOfVariation(variation)
    algo.setShowProgress(False)
    algo.run()
    result = algo.getResult()
    low, high = (
        end[0]
        for end in (
            result.getConfidenceInterval().getLowerBound(),
            result.getConfidenceInterval().getUpperBound(),
        )
    )
    return {
        "score": 2 * 1.96 * (result.getQuantileEstimate() - case.threshold) / (high - low),
        "covered": low <= case.threshold <= high,
        "calls": result.getCallsNumber(),
        "converged": result.hasConverged(),
    }


_SMOOTH = ["capacity-demand", "cantilever", "roof-truss", "oscillator-2", "damped-15", "tube", "truss-23"]
QUANTILES = {name: Job(f"quantile {name}", partial(_quantile, name, 0.05), 4) for name in _SMOOTH}
JOBS = [*(problem.job for problem in PROBLEMS), *HIDDEN_MODES, *QUANTILES.values()]


def tables(store: Store) -> dict[str, Table]:
    header = "Problem|Converged|Calls|Cost over the optimum, at worst|Index under its target, at worst|Cover"
    optimisation: Table = [header.split("|")]
    groups = {problem.label: [problem.job] for problem in PROBLEMS} | {"several modes": HIDDEN_MODES}
    for label, jobs in groups.items():
        outcomes = [outcome for job in jobs for outcome in store.outcomes(job)]
        excess_cost = max(column(outcomes, "cost") - 1, key=abs)
        shortfall = max(column(outcomes, "shortfall").max(), 0)
        cover = joined(outcomes, "covered").mean()
        optimisation.append(
            [label, *counts(outcomes), f"{excess_cost:+.2%}", f"{shortfall:.3f}", f"{cover:.0%}"]
        )

    quantiles: Table = [["Problem", "Converged", "Calls", "Cover"]]
    for name, job in QUANTILES.items():
        outcomes = store.outcomes(job)
        quantiles.append([name, *counts(outcomes), f"{column(outcomes, 'covered').mean():.0%}"])
    return {"optimisation": optimisation, "quantiles": quantiles}
