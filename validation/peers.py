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

from . import rows
from .rows import SUR, Row, load
from .runner import Job, Outcome

# With the seeds of its active learning: 10 where a run takes over 20 s.
PROBLEMS = {
    "capacity-demand": 20,
    "parabola": 20,
    "cantilever": 20,
    "four-branch-6": 20,
    "four-branch-rare": 20,
    "roof-truss": 20,
    "oscillator-1": 20,
    "oscillator-2": 20,
    "tube": 20,
    "truss-23": 20,
    "damped-15": 10,
}
SHAPED = {row.problem: row for row in rows.SHAPES if row.method == SUR and row.problem.startswith("truss")}
_SHAPED_SEEDS = 10
COMMON, FAILURES, LEVEL, SUBSET_LEVEL, BAND, SECONDS = 2e-3, 50, 1000, 10_000, 0.2, 8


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
    """The kriging's probability over the model's. On one sample of their union, the noise cancels.

    Subset sampling never gets off a flat, so for a shape it follows the plain output.
    """
    case, plain = load(problem), load("truss-23 plain" if problem in SHAPED else problem)
    model, dimension = _on_standard_points(plain, plain.model), kriging.getInputDimension()

    def g_values(points: ot.Sample) -> Array:
        own = _g_values(case, kriging, points)
        own = np.where(own < 0, own, np.inf) if problem in SHAPED else own
        return np.hstack([own, _g_values(plain, model, points)])

    union = ot.PythonFunction(dimension, 1, func_sample=lambda points: g_values(points).min(axis=1)[:, None])
    algo = _subset(UseCase(union, ot.Normal(dimension), 1.0).event)
    algo.setKeepSample(True)
    algo.run()
    theirs, true = (g_values(algo.getInputSample(algo.getStepsNumber() - 1)) <= 0).sum(axis=0)
    return float(theirs / max(true, 1))


def _on_standard_points(case: UseCase, function: ot.Function) -> ot.Function:
    return ot.ComposedFunction(function, case.distribution.getInverseIsoProbabilisticTransformation())


def _with_sentinel(model: ot.Function) -> ot.Function:
    """OpenTURNS takes no run without a value, so it gets the threshold and a tenth, as a user would give."""
    return ot.PythonFunction(
        model.getInputDimension(), 1, func_sample=lambda points: np.nan_to_num(model(points), nan=1.1)
    )


def _our_kriging(row: Row) -> Outcome:
    """The error of SUR's kriging, measured as that of OpenTURNS' is."""
    case, result = row.run()
    kriging = _on_standard_points(case, result.getMetaModel())
    return {"refined": _kriging_ratio(row.problem, kriging), "calls": result.getCallsNumber()}


def _active_learning(problem: str) -> Outcome:
    """It gets our first design and a kriging in standard space, so that neither is held against it."""
    case, kind = load(problem), experimental.ActiveLearningReliabilityAlgorithm
    dimension, started = case.distribution.getDimension(), time.process_time()
    plain = _on_standard_points(case, _with_sentinel(case.model) if "diverges" in problem else case.model)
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
        seeds = PROBLEMS.get(self.problem, _SHAPED_SEEDS) if self.method == "active learning" else 20
        return Job(f"{self.method} {self.problem}", partial(_guarded, self), seeds, SECONDS)


def _guarded(peer: Peer) -> Outcome:
    ot.TBB.Disable()  # one core a run, as ours have
    try:
        return METHODS[peer.method](peer.problem)
    except (RuntimeError, TypeError):  # OpenTURNS gave up on the problem
        return {"gave up": True}


PEERS = [Peer(method, problem) for method in METHODS for problem in PROBLEMS]
PEERS += [Peer("active learning", problem) for problem in SHAPED]
OURS = {problem: Row(SUR, problem, 0.05, seeds=20) for problem in PROBLEMS}
# For each problem and each target: our runs, to be set beside OpenTURNS' at equal accuracy.
LADDERS = {
    problem: {
        variation: Job(
            f"kriging {problem} {variation}", partial(_our_kriging, Row(SUR, problem, variation)), 10
        )
        for variation in (0.05, 0.02, 0.01)
    }
    for problem in PROBLEMS
}
