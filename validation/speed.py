"""Timings, each beside its target. They run one at a time."""

import os
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import openturns as ot
import threadpoolctl

import otmetais
from otmetais.bridge.arrays import Array
from otmetais.estimation.assessment import Assessment
from otmetais.events.problem import Condition
from otmetais.kriging.fit import KrigingSettings, fit
from otmetais.kriging.process import Kriging
from otmetais.kriging.trends import PolynomialTrend
from otmetais.sampling.adaptation import adapt_mixture
from otmetais.sampling.pool import Pool
from otmetais.solvers import run_record
from otmetais.surrogate.conversion import to_regression_result
from otmetais.surrogate.surrogate import Surrogate

from .runner import Job, Outcome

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
    return {"value": slow / fast, "detail": detail, "spoilt": bool(mine < theirs)}


def population() -> Outcome:
    surrogate, rng = Surrogate((_kriging(60),), 0), np.random.default_rng(0)
    proposal = adapt_mixture(surrogate, rng)

    def assess(size: int) -> float:
        pool = Pool(proposal, rng)
        pool.grow(size, surrogate)
        return Assessment(surrogate, *pool.view(surrogate), 0).variance

    small, large = (seconds(lambda size=size: assess(size), 2) for size in (100_000, 1_000_000))
    return {"value": large / small, "detail": f"{small:.2f} s for 100,000 draws, {large:.1f} s for a million"}


def design() -> Outcome:
    """With all the default's candidates: trends, warps and learned directions."""
    (points, values), fresh = _data(2000, 6), _data(20_000, 6)[0]
    return {"value": seconds(lambda: fit(points, values, KrigingSettings()).predict(fresh))}


def _bowl(**settings: Any) -> otmetais.MetaIS:
    algo = otmetais.MetaIS(otmetais.usecases.load("bowl-80").event)
    algo.setMaximumCoefficientOfVariation(0.05)
    algo.setShowProgress(False)
    for name, value in settings.items():
        getattr(algo, "set" + name)(value)
    return algo


def bowl() -> Outcome:
    algo = _bowl()
    return {"value": seconds(algo.run), "detail": f"{algo.getResult().getCallsNumber()} calls"}


def time_limit() -> Outcome:
    limits = ot.Uniform(0.5, 5.0).getSample(3).asPoint()
    return {"value": max(seconds(_bowl(MaximumTimeDuration=limit).run) - limit for limit in limits)}


def silence() -> Outcome:
    """The stop callback is asked whenever the clock is looked at, and the progress bar is then redrawn."""
    looks = [time.perf_counter()]
    _bowl(StopCallback=lambda: bool(looks.append(time.perf_counter()))).run()
    return {"value": float(np.diff([*looks, time.perf_counter()]).max())}


def threads() -> Outcome:
    def study() -> None:
        ot.RandomGenerator.SetSeed(0)
        algo = otmetais.MetaIS(otmetais.usecases.load("damped-15").event)
        algo.setShowProgress(False)
        algo.run()

    one = seconds(study, 2)
    with threadpoolctl.threadpool_limits(os.cpu_count(), "blas"):
        every = seconds(study, 2)
    return {"value": every / one, "detail": f"MetaIS on damped-15: {every:.1f} s against {one:.1f} s"}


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


def workers() -> Outcome:
    case, waits = otmetais.usecases.load("four-branch-7"), []
    for executor, block in ((None, 1), (ThreadPoolExecutor(8), 8)):
        recorded = otmetais.RecordedFunction(
            ot.PythonFunction(2, 1, lambda x: time.sleep(0.1) or case.model(x)), executor=executor
        )
        spans = []

        def timed(
            sample: ot.Sample, recorded: ot.Function = recorded, spans: list[float] = spans
        ) -> ot.Sample:
            spans.append(seconds(lambda: recorded(sample)))
            return recorded(sample)

        algo = otmetais.MetaIS(replace(case, model=ot.PythonFunction(2, 1, func_sample=timed)).event)
        algo.setMaximumCoefficientOfVariation(0.05)
        algo.setBlockSize(block)
        algo.setShowProgress(False)
        algo.run()
        waits.append((sum(spans), algo.getResult().getCallsNumber()))
    detail = "MetaIS on four-branch-7: {:.1f} s for {} calls, then {:.1f} s for {}".format(
        *waits[0], *waits[1]
    )
    return {"value": waits[0][0] / waits[1][0], "detail": detail}


@dataclass(frozen=True)
class Benchmark:
    label: str
    measure: Callable[[], Outcome]
    least: float = 0.0
    most: float = np.inf
    seeds: int = 3

    @property
    def job(self) -> Job:
        return Job(f"speed {self.measure.__name__}", self.measure, self.seeds)


BENCHMARKS = [
    Benchmark(
        "Mean and variance at 20,000 points (200 design points, d = 6): times faster than OpenTURNS",
        posterior,
        least=8,
    ),
    Benchmark(
        "Fit of one model (300 points, d = 50): times faster than OpenTURNS, at no worse a likelihood",
        fitting,
        least=5,
    ),
    Benchmark("Ten times the population: times longer", population, most=12),
    Benchmark("A fit of 2,000 points and 20,000 predictions: seconds", design, most=10),
    Benchmark("MetaIS on bowl-80: seconds", bowl, most=30),
    Benchmark("The same, stopped by a time limit: seconds over it, at worst", time_limit, most=2),
    Benchmark(
        "The same: longest wait for the stop callback and the progress bar, in seconds", silence, most=2
    ),
    Benchmark("BLAS left with all the cores: times longer than with one", threads, most=1.05),
    Benchmark("Score function, 100,000 points, 10 dependent inputs: seconds", score, most=2),
    Benchmark("Recording: milliseconds a run", recording, most=5),
    Benchmark("Opening a record of 100,000 runs: seconds", opening, most=2),
    Benchmark("Wait for a model of 0.1 s, on 8 workers: times shorter", workers, least=5),
]
