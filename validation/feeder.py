"""The gallery's deck on ngspice: a voltage that sags, and a solver that stops converging at collapse."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import openturns as ot
from scipy import special

import otmetais
from otmetais.bridge.arrays import Array

from .rows import META, SUR, outcome_of
from .runner import Job, Outcome

DECK = Path(__file__).parents[1] / "doc" / "examples" / "feeder"
THRESHOLDS = {"sag": 30.0, "collapse": 0.0}  # no voltage is under 0: only divergence fails there
_SUPPLY = ot.Normal(48.0, 1.0)
_OTHERS = 3 * [ot.LogNormalMuSigma(0.2, 0.016).getDistribution()]
_OTHERS += 3 * [ot.LogNormalMuSigma(330.0, 40.0).getDistribution()]
_SAMPLE, _SAMPLES = 500, 8


def _new_analysis(folder: str) -> ot.Function:
    inputs, outputs = ["supply", "r1", "r2", "r3", "p1", "p2", "p3"], {"v": ("stdout", r"v\(c\) = (\S+)")}
    return otmetais.ProgramFunction(inputs, outputs, ["ngspice", "-b", "feeder.cir"], DECK, directory=folder)


def _least_supply(others: Array, threshold: float) -> Array:
    """Kirchhoff's laws from the far end back, at the voltages there that are high enough."""
    least = np.full(len(others), np.inf)
    for end in np.arange(max(threshold, 14.0), 36.0, 0.25):
        voltage, current = end, 0.0
        for stage in (2, 1, 0):
            current = current + others[:, 3 + stage] / voltage
            voltage = voltage + others[:, stage] * current
        least = np.minimum(least, voltage)
    return least


def _weighted(shift: Array, size: int) -> tuple[Array, Array, Array]:
    """Standard points around a shift, their weights, and their inputs."""
    points = shift + np.array(ot.Normal(len(shift)).getSample(size))
    marginals = [_SUPPLY, *_OTHERS]
    inputs = [
        np.ravel(distribution.computeQuantile(special.ndtr(one).tolist()))
        for distribution, one in zip(marginals, points.T)
    ]
    return points, np.exp(shift @ shift / 2 - points @ shift), np.transpose(inputs)


def _shift(threshold: float) -> Array:
    shift = np.array([-1.0, *[1.0] * 6])
    for _ in range(2):
        points, weights, inputs = _weighted(shift, 5000)
        shift = np.average(points, 0, weights * (inputs[:, 0] < _least_supply(inputs[:, 1:], threshold)))
    return shift


def _by_formula(threshold: float) -> Outcome:
    _, weights, inputs = _weighted(_shift(threshold) * (np.arange(7) > 0), 400_000)
    terms = weights * np.ravel(_SUPPLY.computeCDF(_least_supply(inputs[:, 1:], threshold)[:, None]))
    return {"probability": terms.mean(), "variance": terms.var() / len(terms)}


def _by_solver(threshold: float) -> Outcome:
    """Importance sampling, with no kriging."""
    _, weights, inputs = _weighted(_shift(threshold), _SAMPLE)
    with TemporaryDirectory() as folder:
        solver, failed = _new_analysis(folder), []
        for point in inputs.tolist():
            try:
                failed.append(solver(point)[0] < threshold)
            except RuntimeError as error:
                assert "without convergence" in str(error), error
                failed.append(True)
    return {"probability": np.mean(weights * failed), "variance": np.var(weights * failed) / _SAMPLE}


def _study(method: str, threshold: float) -> Outcome:
    with TemporaryDirectory() as folder:
        inputs = ot.RandomVector(ot.JointDistribution([_SUPPLY, *_OTHERS]))
        voltage = ot.CompositeRandomVector(_new_analysis(folder), inputs)
        algo = getattr(otmetais, method)(ot.ThresholdEvent(voltage, ot.Less(), threshold))
        algo.setMaximumCoefficientOfVariation(0.05)
        algo.setFailedRunPolicy("failure", "error")
        algo.run()
    return {**outcome_of(algo.getResult(), 1.0), "failed": algo.getResult().getFailedRunsNumber()}


FORMULAS = {
    name: Job(f"feeder {name} formula", lambda t=t: _by_formula(t), 1) for name, t in THRESHOLDS.items()
}
SAMPLES = {
    name: Job(f"feeder {name} sample", lambda t=t: _by_solver(t), _SAMPLES) for name, t in THRESHOLDS.items()
}
STUDIES = {
    (name, method): Job(f"{method} feeder {name}", lambda m=method, t=t: _study(m, t), 3)
    for name, t in THRESHOLDS.items()
    for method in (SUR, META)
}
RUNS_OF_SAMPLE = _SAMPLE * _SAMPLES
