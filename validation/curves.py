"""Curves, bounds and lifetimes with known answers."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
import openturns as ot
from scipy import signal, special, stats

import otmetais
from otmetais.bridge.arrays import Array

from . import dikes
from .rows import CE, META, SUR, outcome_of
from .runner import Job, Outcome, Store
from .summary import joined, rms
from .tables import SHORT, Table, counts

_SCORES = np.linspace(-9, 9, 3601)
_MASSES = stats.norm.pdf(_SCORES) / stats.norm.pdf(_SCORES).sum()
_POINTS = 8  # of the box at which a run is judged, besides its bounds


@dataclass(frozen=True)
class Curve:
    """The model fails if any output is under 0. ``exact`` gives the probability at a point of the box."""

    label: str
    model: ot.Function
    distribution: Callable[[Any], ot.Distribution]
    box: tuple[list[float], list[float]]
    exact: Callable[[Any], float]
    seeds: int = 5
    hazard: tuple[ot.Distribution, float] | None = None  # with the curve's integral over it

    def algorithm(self) -> otmetais.ParametricReliability:
        margin = ot.CompositeRandomVector(self.model, ot.RandomVector(self.distribution(self.box[0])))
        event = (
            ot.ThresholdEvent(margin, ot.Less(), 0.0) if margin.getDimension() == 1 else _any_under(margin)
        )
        algo = otmetais.ParametricReliability(event, self.distribution, ot.Interval(*self.box))
        algo.setShowProgress(False)
        return algo

    @property
    def bounds(self) -> tuple[float, float]:
        axes = np.meshgrid(*np.linspace(*self.box, 201 if len(self.box[0]) == 1 else 3).T)
        values = [self.exact(point) for point in np.reshape(axes, (len(axes), -1)).T]
        return min(values), max(values)

    def measure(self) -> Outcome:
        (algo := self.algorithm()).run()
        result, (low, high) = algo.getResult(), np.array(self.box)
        ranks = np.reshape(ot.RandomGenerator.Generate(_POINTS * len(low)), (_POINTS, -1))
        points = [
            *(low + (np.arange(_POINTS)[:, None] + ranks) / _POINTS * (high - low)),
            *result.getBoundPoints(),
        ]
        exact = np.array([*map(self.exact, points[:-2]), *self.bounds])
        found = [result.getReliabilityResult(point) for point in points]
        rows = [i for i, value in enumerate(exact) if value > algo.getMinimumProbability()]
        over_hazard = {}
        if self.hazard is not None:
            over_hazard["hazard"] = outcome_of(result.getReliabilityResult(self.hazard[0]), self.hazard[1])
        return {
            **over_hazard,
            "errors": [found[i].getProbabilityEstimate() / exact[i] - 1 for i in rows],
            "stated": [found[i].getStandardDeviation() / exact[i] for i in rows],
            "calls": result.getCallsNumber(),
            "converged": all(one.hasConverged() for one in found),
        }

    @property
    def job(self) -> Job:
        return Job(f"curve {self.label}", self.measure, self.seeds)


def _any_under(margins: ot.RandomVector) -> ot.UnionEvent:
    outputs = map(margins.getMarginal, range(margins.getDimension()))
    return ot.UnionEvent([ot.ThresholdEvent(output, ot.Less(), 0.0) for output in outputs])


def _fragility(level: Any) -> float:
    lacking = np.maximum(12 + 5 * level[0] - 40 * (0.6 + 0.06 * _SCORES), 1e-300)
    return float(_MASSES @ special.ndtr(np.log(lacking / 12) / 0.25))


def _resonance(frequency: Any) -> float:
    gain = 1 / np.hypot(1 - (frequency[0] / (1 + 0.05 * _SCORES)) ** 2, 0.5)
    return float(_MASSES @ special.ndtr(np.log(gain / 3.5) / 0.25))


def _truss_inputs(mean: Any) -> ot.Distribution:
    distribution = otmetais.usecases.load("truss-23").distribution
    own = [distribution.getMarginal(i) for i in range(distribution.getDimension())]
    return ot.JointDistribution(
        own[:4] + [ot.GumbelMuSigma(mean[0], 7.5e3).getDistribution()] * (len(own) - 4)
    )


@cache
def _truss_curve() -> Array:
    """Indices at five means, by importance sampling around FORM's point on the true model: to 0.3%."""
    model, rng, indices = otmetais.usecases.load("truss-23").model, np.random.default_rng(0), []
    for mean in np.linspace(4e4, 6e4, 5):
        distribution = _truss_inputs([mean])
        event = ot.ThresholdEvent(
            ot.CompositeRandomVector(model, ot.RandomVector(distribution)), ot.Less(), 0.0
        )
        (solver := ot.AbdoRackwitz()).setStartingPoint(distribution.getMean())
        (form := ot.FORM(solver, event)).run()
        centre = np.array(form.getResult().getStandardSpaceDesignPoint())
        points = centre + rng.standard_normal((1_000_000, len(centre)))
        fails = np.array(model(distribution.getInverseIsoProbabilisticTransformation()(points)))[:, 0] < 0
        indices.append(-special.ndtri(np.mean(fails * np.exp(centre @ centre / 2 - points @ centre))))
    return np.polyfit(np.linspace(4, 6, 5), indices, 2)


def _five(values: Any) -> ot.Distribution:
    return ot.Normal([values[0], values[1], values[2]], [values[3], values[4], 0.5])


CURVES = [
    Curve(
        "fragility",
        ot.SymbolicFunction(["c", "t", "h"], ["(c + 40 * t) / (12 + 5 * h) - 1"]),
        lambda h: ot.JointDistribution(
            [ot.LogNormal(np.log(12), 0.25), ot.Normal(0.6, 0.06), ot.Dirac(h[0])]
        ),
        ([1.5], [8.0]),
        _fragility,
    ),
    Curve(
        "p-box",
        ot.SymbolicFunction(["r", "s"], ["r - s"]),
        lambda x: ot.JointDistribution([ot.LogNormal(x[0], 0.1), ot.LogNormal(np.log(5), x[1])]),
        ([2.3, 0.15], [2.5, 0.25]),
        lambda x: special.ndtr((np.log(5) - x[0]) / np.hypot(0.1, x[1])),
    ),
    Curve(
        "resonance",
        ot.SymbolicFunction(["own", "load", "f"], ["3.5 - load / sqrt((1 - (f / own)^2)^2 + 0.25)"]),
        lambda f: ot.JointDistribution([ot.Normal(1, 0.05), ot.LogNormal(0, 0.25), ot.Dirac(f[0])]),
        ([0.6], [1.3]),
        _resonance,
    ),
    Curve(
        "five parameters",
        ot.SymbolicFunction(["r", "g", "q"], ["r - g - q"]),
        _five,
        ([9.0, 2.0, 1.0, 0.8, 0.3], [10.0, 3.0, 2.0, 1.2, 0.6]),
        lambda x: special.ndtr((x[1] + x[2] - x[0]) / np.sqrt(x[3] ** 2 + x[4] ** 2 + 0.25)),
    ),
    Curve(
        "truss-23",
        otmetais.usecases.load("truss-23").model,
        _truss_inputs,
        ([4e4], [6e4]),
        lambda mean: special.ndtr(-np.polyval(_truss_curve(), mean[0] / 1e4)),
    ),
    Curve(
        "dike, 21 sections",
        dikes.SECTIONS,
        dikes.inputs_at,
        dikes.LEVELS,
        dikes.fragility,
        seeds=2,
        hazard=dikes.HAZARD,
    ),
]

_INSTANTS = ot.RegularGrid(0.0, 0.1, 101)
COVARIANCES = {"smooth": ot.SquaredExponential([2.0], [1.0]), "rough": ot.AbsoluteExponential([2.0], [1.0])}


def _filtered(values: Any) -> Array:
    return signal.lfilter([0.1], [1.0, -0.9], np.asarray(values), axis=0)


def process_event(kind: str, threshold: float = 3.5) -> ot.ProcessEvent:
    response = ot.CompositeProcess(
        ot.PythonFieldFunction(_INSTANTS, 1, _INSTANTS, 1, _filtered),
        ot.GaussianProcess(COVARIANCES[kind], _INSTANTS),
    )
    return ot.ProcessEvent(response, ot.Interval([threshold], [0.0], [True], [False]))


@cache
def exact_lifetime(kind: str, threshold: float = 3.5, draws: int = 100_000) -> Array:
    """At every tenth instant from the twentieth, to 0.3%: a union of half-spaces, sampled inside them."""
    times, rng, found = np.ravel(_INSTANTS.getVertices()), np.random.default_rng(0), []
    gaps = np.abs(times - times[:, None]) / 2
    covariance = _filtered(_filtered(np.exp(-(gaps**2) / 2 if kind == "smooth" else -gaps)).T)
    values, vectors = np.linalg.eigh(covariance)
    free = rng.standard_normal((draws, len(times))) @ (vectors * np.sqrt(values.clip(0))).T
    for end in range(21, 102, 10):
        variances = covariance.diagonal()[:end]
        tails = special.ndtr(-threshold / np.sqrt(variances))
        at = rng.choice(end, draws, p=tails / tails.sum())
        heights = -np.sqrt(variances[at]) * special.ndtri(rng.random(draws) * tails[at])
        paths = (
            free[:, :end]
            + ((heights - free[np.arange(draws), at]) / variances[at])[:, None] * covariance[at, :end]
        )
        found.append(tails.sum() * np.mean(1 / np.maximum((paths > threshold).sum(axis=1), 1)))
    return np.array(found)


def _lifetime(method: str, kind: str) -> Outcome:
    algo = getattr(otmetais, method)(process_event(kind))
    algo.setMaximumCoefficientOfVariation(0.05)
    algo.setShowProgress(False)
    algo.run()
    result, exact = algo.getResult(), exact_lifetime(kind)
    middle, _, high = result._cumulative()[:, 20::10]
    return {
        "errors": (middle / exact - 1).tolist(),
        "stated": ((high - middle) / 1.96 / exact).tolist(),
        "calls": result.getCallsNumber(),
        "converged": result.hasConverged(),
    }


PROCESSES = {
    f"{kind} process, {SHORT[method]}": Job(
        f"lifetime {method} {kind}", partial(_lifetime, method, kind), seeds
    )
    for method, kind, seeds in (
        (META, "smooth", 10),
        (SUR, "smooth", 10),
        (CE, "smooth", 10),
        (SUR, "rough", 2),
        (CE, "rough", 10),
    )
}
_STUDIES = {curve.label: curve.job for curve in CURVES} | PROCESSES
JOBS = list(_STUDIES.values())


def tables(store: Store) -> dict[str, Table]:
    """Errors are over all the points at which the studies are judged, converged or not."""
    lines: Table = [["Study", "Converged", "Calls", "Bias", "Error", "Cover"]]
    for label, job in _STUDIES.items():
        outcomes = store.outcomes(job)
        errors = joined(outcomes, "errors")
        cover = np.mean(np.abs(errors) <= 1.96 * joined(outcomes, "stated"))
        lines.append(
            [label, *counts(outcomes), f"{errors.mean():+.1%}", f"{rms(errors):.1%}", f"{cover:.0%}"]
        )
    return {"curves": lines}
