"""Timings of the kriging beside OpenTURNS', and of a record."""

import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import openturns as ot

import otmetais
from otmetais.bridge.arrays import Array
from otmetais.events.problem import Condition
from otmetais.kriging.fit import KrigingSettings, fit
from otmetais.kriging.process import Kriging
from otmetais.kriging.trends import PolynomialTrend
from otmetais.solvers import run_record
from otmetais.surrogate.conversion import to_regression_result

from .runner import Job, Outcome, Store
from .tables import Table

PLAIN = KrigingSettings(trend=PolynomialTrend(0), warping=False)


def seconds(work: Callable[[], Any], repeats: int = 1) -> float:
    best = np.inf
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        best = min(best, time.perf_counter() - started)
    return best


def _data(size: int, dimension: int) -> tuple[Array, Array]:
    design = 1.5 * np.random.default_rng(0).standard_normal((size, dimension))
    weights = np.linspace(0.2, 1.8, dimension) / np.sqrt(dimension)
    return design, 3 - design @ weights + 0.3 * np.sin(design) @ weights[::-1]


def _kriging(size: int) -> Kriging:
    return fit(*_data(size, 6), PLAIN)


def posterior() -> Outcome:
    kriging, points = _kriging(200), _data(20_000, 6)[0]
    theirs = to_regression_result(kriging, 1.0, Condition(0, 1.0, 0.0, False), list("abcdef"), "g")
    sample = ot.Sample(points)
    variance = ot.GaussianProcessConditionalCovariance(theirs).getConditionalMarginalVariance
    slow = seconds(lambda: (theirs.getMetaModel()(sample), variance(sample)), 3)
    fast = seconds(lambda: kriging.predict(points), 3)
    return {"value": slow / fast, "detail": f"{fast:.2f} s against {slow:.2f} s"}


def fitting() -> Outcome:
    design, values = _data(300, 50)
    ours: list[Kriging] = []
    start, basis = ot.MaternModel([3 * np.sqrt(50)] * 50, 2.5), ot.ConstantBasisFactory(50).build()
    fast = seconds(
        lambda: ours.append(fit(design, values, replace(PLAIN, covariance_model=ot.CovarianceModel(start))))
    )
    fitter = ot.GaussianProcessFitter(ot.Sample(design), ot.Sample(values[:, None]), start, basis)
    fitter.setOptimizationBounds(ot.Interval([0.05] * 50, [200 * np.sqrt(50)] * 50))
    slow = seconds(fitter.run)
    likelihood = fitter.getReducedLogLikelihoodFunction()
    mine, theirs = (
        likelihood(scales)[0]
        for scales in (ours[0].kernel.scales, fitter.getResult().getCovarianceModel().getScale())
    )
    detail = f"{fast:.2f} s against {slow:.1f} s; OpenTURNS' log-likelihood {mine:.0f} against {theirs:.0f}"
    return {"value": slow / fast, "detail": detail}


def design() -> Outcome:
    """With all the default's candidates: trends, warps and learned directions."""
    (points, values), fresh = _data(2000, 6), _data(20_000, 6)[0]
    return {"value": seconds(lambda: fit(points, values, KrigingSettings()).predict(fresh))}


def score() -> Outcome:
    marginals = [
        ot.LogNormal(0.0, 0.3),
        ot.Gumbel(),
        ot.Normal(),
        ot.WeibullMin(1.0, 3.0),
        ot.Gamma(4.0, 2.0),
    ] * 2
    inputs = ot.JointDistribution(
        marginals, ot.NormalCopula(ot.CorrelationMatrix(np.where(np.eye(10), 1, 0.3)))
    )
    case = otmetais.usecases.UseCase(
        ot.SymbolicFunction([f"x{i}" for i in range(10)], ["x2 - 3"]), inputs, 1.0
    )
    sample = inputs.getSample(100_000)
    weighted = otmetais.WeightedSample(case.event, sample, case.model(sample))
    return {
        "value": seconds(lambda: otmetais.ScoreFunctionSensitivity(weighted).run(), 2),
        "detail": "nearly all the points fail",
    }


def recording() -> Outcome:
    case = otmetais.usecases.load("roof-truss")
    with tempfile.TemporaryDirectory() as folder:
        recorded = otmetais.RecordedFunction(case.model, Path(folder, "runs.db"))
        points = case.distribution.getSample(500)
        return {
            "value": seconds(lambda: [recorded(point) for point in points]) * 2,
            "detail": "each run synced to disk",
        }


def opening() -> Outcome:
    model, rng = otmetais.usecases.load("roof-truss").model, np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "runs.db")
        otmetais.RecordedFunction(model, path)
        outcome = run_record.Outcome(run_record.pack([1.0]), "")
        runs = {(run_record.OUTPUTS, run_record.pack(x)): outcome for x in rng.random((100_000, 6))}
        run_record.RunRecord(path, None).add_all(runs, [])
        return {
            "value": seconds(lambda: otmetais.RecordedFunction(model, path)),
            "detail": "every checksum verified",
        }


_BENCHMARKS = {
    "Mean and variance at 20,000 points (200 runs, 6 inputs): times faster than OpenTURNS": posterior,
    "Fit of one kriging (300 runs, 50 inputs): times faster than OpenTURNS": fitting,
    "A fit of 2,000 runs and 20,000 predictions: seconds": design,
    "Score function on 100,000 points with 10 dependent inputs: seconds": score,
    "Recording: milliseconds a run": recording,
    "Opening a record of 100,000 runs: seconds": opening,
}
JOBS = [Job(f"speed {measure.__name__}", measure, 3) for measure in _BENCHMARKS.values()]


def tables(store: Store) -> dict[str, Table]:
    lines: Table = [["What", "Median", "Detail"]]
    for label, job in zip(_BENCHMARKS, JOBS):
        _, median, _ = sorted(store.outcomes(job), key=lambda outcome: outcome["value"])
        lines.append([label, f"{median['value']:.2g}", median.get("detail", "")])
    return {"speed": lines}
