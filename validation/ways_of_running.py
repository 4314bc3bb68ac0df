"""One study in each of the five ways of making its runs, for the regression check."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import openturns as ot

import otmetais
from otmetais.usecases import UseCase

from .rows import BSS, CE, META, SUR, load, outcome_of
from .runner import Job, Outcome
from .simulated_workers import SimulatedWorkers

WORKERS = 4
_SEEDS = 10
_CALLS_BEFORE_KILL = 24

Study = Callable[[ot.Function], Any]  # makes the algorithm on a model


def direct(study: Study, model: ot.Function, block_size: int = 1) -> Any:
    """Return the result of a study that calls its model itself."""
    algo = study(model)
    algo.setBlockSize(block_size)
    algo.run()
    return algo.getResult()


def in_blocks(study: Study, model: ot.Function) -> Any:
    """Return the result of a study that gives its model several points at a time."""
    return direct(study, model, WORKERS)


def asynchronous(study: Study, model: ot.Function, workers: SimulatedWorkers | None = None) -> Any:
    """Return the result of a study that starts a run whenever a worker is free."""
    workers = workers or SimulatedWorkers(WORKERS)
    algo = study(otmetais.RecordedFunction(model, executor=workers))
    algo.setBlockSize(WORKERS)
    algo.setAsynchronous(True)
    with workers.running():
        algo.run()
    return algo.getResult()


def deferred(study: Study, model: ot.Function) -> Any:
    """Return the result of a study that is started again each time that it has been told its runs."""
    with TemporaryDirectory() as folder:
        names = model.getInputDescription(), model.getOutputDescription()
        by_hand = otmetais.DeferredFunction(*names, Path(folder, "runs.db"))
        while True:
            result = direct(study, by_hand, 2 * WORKERS)
            points = np.array(by_hand.ask())
            if not len(points):
                return result
            by_hand.tell(points, np.array(model(points)))


def replayed(study: Study, model: ot.Function) -> Any:
    """Return the result of a study that was stopped, and goes on from its record with another seed."""
    with TemporaryDirectory() as folder:
        recorded = otmetais.RecordedFunction(model, Path(folder, "runs.db"))
        first = study(recorded)
        first.setStopCallback(lambda: len(recorded.getInputSample()) >= _CALLS_BEFORE_KILL)
        first.run()
        return direct(study, otmetais.RecordedFunction(model, Path(folder, "runs.db")))


WAYS = direct, in_blocks, asynchronous, deferred, replayed


def _algorithm(method: str, case: UseCase, model: ot.Function) -> Any:
    algo = getattr(otmetais, method)(replace(case, model=model).event)
    algo.setShowProgress(False)
    algo.setMaximumCoefficientOfVariation(0.05)
    return algo


def _measure(way: Callable[[Study, ot.Function], Any], method: str, problem: str) -> Outcome:
    case = load(problem)
    return outcome_of(way(partial(_algorithm, method, case), case.model), case.probability)


def _job(way: Callable[[Study, ot.Function], Any], method: str, problem: str) -> Job:
    name = way.__name__.replace("_", " ")
    return Job(f"{method} {problem} {name}", partial(_measure, way, method, problem), _SEEDS)


JOBS = [
    _job(in_blocks, META, "truss-23"),
    _job(in_blocks, SUR, "four-branch-6"),
    _job(asynchronous, META, "truss-23"),
    _job(asynchronous, SUR, "four-branch-6"),
    _job(asynchronous, SUR, "truss-23 switch"),
    _job(asynchronous, SUR, "tube-rough"),
    _job(asynchronous, BSS, "cantilever"),
    _job(asynchronous, CE, "roof-truss"),
    _job(deferred, META, "roof-truss"),
    _job(replayed, META, "roof-truss"),
    _job(replayed, SUR, "four-branch-6"),
]
