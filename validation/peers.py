"""OpenTURNS' own methods on the same problems: its active learning, FORM and subset sampling."""

import signal
import time
from dataclasses import dataclass
from functools import partial

import numpy as np
import openturns as ot
import openturns.experimental as experimental  # active learning needs OpenTURNS 1.28

from otmetais.bridge.arrays import Array
from otmetais.surrogate.first_design import default_design_size, space_filling_design
from otmetais.usecases import UseCase

from .rows import SEEDS, SUR, Row, load
from .runner import Job, Outcome, Store
from .summary import Summary, rms
from .tables import Table, counts

_PROBLEMS = [
    "capacity-demand",
    "parabola",
    "cantilever",
    "four-branch-6",
    "four-branch-rare",
    "roof-truss",
    "oscillator-1",
    "oscillator-2",
    "tube",
    "truss-23",
    "damped-15",
]
_FEWER_SEEDS = {"damped-15": 3}  # for its active learning, where a study takes nearly a minute
COMMON = 2e-3  # from this probability up, the active learning samples by Monte Carlo
FAILURES = 50  # in that sample
LEVEL = 1000  # points in each step of the cross-entropy method
SUBSET_LEVEL = 10_000
BAND = 0.2  # the width of the band on the probability at which it stops
SECONDS = 8


def _subset(event: ot.RandomVector) -> ot.SubsetSampling:
    algo = ot.SubsetSampling(event)
    algo.setBlockSize(1000)
    algo.setMaximumOuterSampling(SUBSET_LEVEL // 1000)
    algo.setMaximumCoefficientOfVariation(0.0)
    return algo


def _inner(event: ot.RandomVector, probability: float) -> ot.EventSimulation:
    """Monte Carlo, as in AK-MCS, where that can see the event."""
    if probability < COMMON:
        algo, size = ot.StandardSpaceCrossEntropyImportanceSampling(event, 0.25), LEVEL
    else:
        algo = ot.ProbabilitySimulationAlgorithm(event, ot.MonteCarloExperiment())
        size = FAILURES / probability
    algo.setBlockSize(100)
    algo.setMaximumOuterSampling(int(size / 100))
    algo.setMaximumCoefficientOfVariation(0.0)
    return algo


def _in_standard_space(case: UseCase, function: ot.Function) -> ot.RandomVector:
    return UseCase(function, ot.Normal(function.getInputDimension()), 1.0, case.threshold, case.above).event


def _with_alarm(model: ot.Function, points: ot.Sample) -> ot.Sample:
    """A run that asks for no point for so long has hung in its simulation, and is ended."""
    signal.alarm(SECONDS)
    return model(points)


def _g_values(case: UseCase, function: ot.Function, points: ot.Sample) -> Array:
    return (-1 if case.above else 1) * (np.array(function(points)) - case.threshold)


def _kriging_ratio(problem: str, kriging: ot.Function) -> float:
    """The kriging's probability over the model's. On one sample of their union, the noise cancels."""
    case = load(problem)
    model = _on_standard_points(case, case.model)
    dimension = kriging.getInputDimension()

    def g_values(points: ot.Sample) -> Array:
        return np.hstack([_g_values(case, kriging, points), _g_values(case, model, points)])

    union = ot.PythonFunction(dimension, 1, func_sample=lambda points: g_values(points).min(axis=1)[:, None])
    algo = _subset(UseCase(union, ot.Normal(dimension), 1.0).event)
    algo.setKeepSample(True)
    algo.run()
    theirs, true = (g_values(algo.getInputSample(algo.getStepsNumber() - 1)) <= 0).sum(axis=0)
    return float(theirs / max(true, 1))


def _on_standard_points(case: UseCase, function: ot.Function) -> ot.Function:
    return ot.ComposedFunction(function, case.distribution.getInverseIsoProbabilisticTransformation())


def _active_learning(problem: str) -> Outcome:
    """It gets our first design and a kriging in standard space, so that neither is held against it."""
    case, kind = load(problem), experimental.ActiveLearningReliabilityAlgorithm
    dimension, started = case.distribution.getDimension(), time.process_time()
    plain = _on_standard_points(case, case.model)
    model = ot.PythonFunction(dimension, 1, func_sample=partial(_with_alarm, plain))
    design = ot.Sample(space_filling_design(default_design_size(dimension), dimension))
    covariance, basis = ot.MaternModel([3.0] * dimension, 2.5), ot.ConstantBasisFactory(dimension).build()
    fitter = ot.GaussianProcessFitter(design, model(design), covariance, basis)
    algo = kind(
        fitter,
        _inner(_in_standard_space(case, model), case.probability),
        experimental.ActiveLearningUFunction(case.threshold, 2.0),
    )
    # With an adaptive simulation, the bounds of the first rule can be empty events, and then it never ends.
    algo.setConvergenceCriterion(
        kind.PROBABILITY_UNCERTAINTY if case.probability >= COMMON else kind.ACTIVE_LEARNING
    )
    algo.setConvergenceCriterionThreshold(BAND)
    algo.setSimulationAlgorithmSeed(ot.RandomGenerator.IntegerGenerate(1, 2**30)[0])
    algo.run()
    result, seconds = algo.getResult(), time.process_time() - started
    interval, slack = result.getProbabilityConfidenceInterval(), 1.96 * result.getStandardDeviation()
    signal.alarm(0)
    return {
        "ratio": result.getProbabilityEstimate() / case.probability,
        "refined": _kriging_ratio(problem, result.getGprResult().getMetaModel()),
        "covered": interval.getLowerBound()[0] - slack
        <= case.probability
        <= interval.getUpperBound()[0] + slack,
        "calls": len(design) + result.getFunctionCallNumber(),
        "converged": result.getHasConverged(),
        "seconds": seconds,
    }


def _form(problem: str) -> Outcome:
    case, solver = load(problem), ot.AbdoRackwitz()
    event, mean = case.event, np.array(case.distribution.getMean())
    solver.setStartingPoint(mean + 0.1 * (np.array(case.distribution.getRealization()) - mean))
    algo = ot.FORM(solver, event)
    algo.run()
    return _outcome(case, event, algo.getResult().getEventProbability())


def _subset_sampling(problem: str) -> Outcome:
    case = load(problem)
    algo = _subset(event := case.event)
    algo.run()
    return _outcome(case, event, algo.getResult().getProbabilityEstimate())


def _outcome(case: UseCase, event: ot.RandomVector, probability: float) -> Outcome:
    """An analytic gradient counts as one call."""
    function = event.getFunction()
    calls = function.getEvaluationCallsNumber() + function.getGradientCallsNumber()
    return {"ratio": probability / case.probability, "calls": calls}


METHODS = {"active learning": _active_learning, "FORM": _form, "subset sampling": _subset_sampling}


@dataclass(frozen=True)
class Peer:
    method: str
    problem: str

    @property
    def job(self) -> Job:
        seeds = _FEWER_SEEDS.get(self.problem, SEEDS) if self.method == "active learning" else SEEDS
        return Job(f"{self.method} {self.problem}", partial(_guarded, self), seeds, SECONDS)


def _guarded(peer: Peer) -> Outcome:
    ot.TBB.Disable()  # one core a run, as ours have
    try:
        return METHODS[peer.method](peer.problem)
    except (RuntimeError, TypeError):  # OpenTURNS gave up on the problem
        return {"gave up": True}


OURS = {problem: Row(SUR, problem) for problem in _PROBLEMS}
JOBS = [
    *(row.job for row in OURS.values()),
    *(Peer(method, problem).job for method in METHODS for problem in _PROBLEMS),
]


def finished(method: str, problem: str, store: Store) -> Summary:
    """Return the studies by one of OpenTURNS' methods that gave a result."""
    return Summary([one for one in store.outcomes(Peer(method, problem).job) if "gave up" not in one])


def _active_learning_table(store: Store) -> Table:
    header = "Problem|Method|Converged|Calls|No result|Error|Error of the kriging|Cover|Seconds"
    lines: Table = [header.split("|")]
    for problem, row in OURS.items():
        ours = Summary(store.outcomes(row.job))
        figures = f"{rms(ours.errors):.1%}", "", f"{ours.coverage:.0%}", f"{ours['seconds'].mean():.1f}"
        lines.append([problem, "**SUR**", *counts(ours.outcomes), "0", *figures])

        theirs = finished("active learning", problem, store)
        without_result = Peer("active learning", problem).job.seeds - len(theirs.outcomes)
        figures = (
            f"{rms(theirs.errors):.1%}",
            f"{rms(theirs['refined'] - 1):.1%}",
            f"{theirs['covered'].mean():.0%}",
            f"{theirs['seconds'].mean():.1f}",
        )
        lines.append(["", "OpenTURNS", *counts(theirs.outcomes), str(without_result), *figures])
    return lines


def _classics_table(store: Store) -> Table:
    lines: Table = [["Problem", "FORM: calls", "Error", "Subset sampling: calls", "Error"]]
    for problem in _PROBLEMS:
        cells = [problem]
        for method in ("FORM", "subset sampling"):
            found = finished(method, problem, store)
            has_result = bool(found.outcomes)
            cells += (
                [f"{found['calls'].mean():,.0f}", f"{rms(found.errors):.1%}"]
                if has_result
                else ["no result", ""]
            )
        lines.append(cells)
    return lines


def tables(store: Store) -> dict[str, Table]:
    return {"active_learning": _active_learning_table(store), "classics": _classics_table(store)}
