"""Runs that are made by hand, take uneven times, or time out."""

import time
import zlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import openturns as ot

import otmetais
from otmetais.bridge.arrays import Array
from otmetais.usecases import UseCase

from .rows import META, SUR, outcome_of
from .runner import Job, Outcome

_CASES = [(SUR, "truss-23"), (META, "truss-23")]
BLOCK, TIME_OUTS = 8, 0.03
_SHORTEST, _SPREAD = 0.4, 10  # seconds, and the longest run over the shortest
_SAFE_SECONDS = 0.1


def _algorithm(method: str, case: UseCase, model: ot.Function, block: int = 1) -> Any:
    output = ot.CompositeRandomVector(model, ot.RandomVector(case.distribution))
    algo = getattr(otmetais, method)(
        ot.ThresholdEvent(output, case.event.getOperator(), case.event.getThreshold())
    )
    algo.setShowProgress(False)
    algo.setMaximumCoefficientOfVariation(0.05)
    algo.setBlockSize(block)
    return algo


def _luck(point: Any) -> float:
    """A uniform number that has nothing to do with the output."""
    return zlib.crc32(np.array(point).tobytes()) / 2**32


def _finish(algo: Any, case: UseCase) -> Outcome:
    algo.run()
    return outcome_of(algo.getResult(), case.probability)


def _by_hand(method: str, problem: str) -> Outcome:
    """Each trip has a new seed. Inputs and outputs come back in another order, with six digits."""
    case, runs = otmetais.usecases.load(problem), 0
    rng = np.random.default_rng(list(ot.RandomGenerator.IntegerGenerate(2, 2**31 - 1)))
    rounded = np.vectorize(lambda value: float(f"{value:.6g}"))
    with TemporaryDirectory() as folder:
        for trips in count():
            ot.RandomGenerator.SetSeed(int(rng.integers(2**31)))
            model = otmetais.DeferredFunction(
                case.model.getInputDescription(), ["y"], Path(folder, "runs.db")
            )
            outcome = _finish(_algorithm(method, case, model, BLOCK), case)
            if not len(points := rng.permutation(np.array(model.ask()))):
                return {**outcome, "calls": runs, "trips": trips}
            model.tell(rounded(points), rounded(np.array(case.model(points))))
            runs += len(points)
    raise AssertionError


def _on_workers(method: str, problem: str, workers: int, seconds: Callable[[Any, bool], float]) -> Outcome:
    case, spent = otmetais.usecases.load(problem), []

    def evaluate(point: Any) -> Any:
        output = case.model(point)
        spent.append(
            duration := seconds(point, case.event.getOperator()(output[0], case.event.getThreshold()))
        )
        time.sleep(duration)
        return output

    with ThreadPoolExecutor(workers) as pool, TemporaryDirectory() as folder:
        function = ot.PythonFunction(case.distribution.getDimension(), 1, evaluate)
        algo = _algorithm(
            method, case, otmetais.RecordedFunction(function, Path(folder, "runs.db"), pool), workers
        )
        algo.setAsynchronous(True)
        started = time.monotonic()
        outcome = _finish(algo, case)
        clock = time.monotonic() - started
    return {**outcome, "clock": clock, "busy": sum(spent) / workers / clock}


def _uneven(point: Any, _: bool = False) -> float:
    return float(_SHORTEST * _SPREAD ** _luck(point))


def _in_batches(method: str, problem: str, workers: int) -> Outcome:
    """Each block takes as long as its slowest run, so the clock can be reckoned without waiting."""
    case, blocks = otmetais.usecases.load(problem), []

    def evaluate(points: Any) -> Array:
        blocks.append(list(map(_uneven, np.array(points))))
        return np.array(case.model(points))

    function = ot.PythonFunction(case.distribution.getDimension(), 1, func_sample=evaluate)
    started = time.process_time()
    outcome = _finish(_algorithm(method, case, function, workers), case)
    clock = time.process_time() - started + sum(map(max, blocks))
    return {**outcome, "clock": clock, "busy": sum(map(sum, blocks)) / workers / clock}


def _with_time_outs(method: str, problem: str) -> Outcome:
    case = otmetais.usecases.load(problem)

    def evaluate(point: Any) -> Any:
        if _luck(point) < TIME_OUTS:
            raise TimeoutError("the run took too long")
        return case.model(point)

    algo = _algorithm(method, case, ot.PythonFunction(case.distribution.getDimension(), 1, evaluate))
    algo.setFailedRunPolicy("ignore", "timeout")
    return _finish(algo, case)


def _jobs(
    label: str, measure: Callable[..., Outcome], seeds: int, cases: list[Any] = _CASES
) -> dict[Any, Job]:
    return {one: Job(" ".join(map(str, (*one, label))), partial(measure, *one), seeds) for one in cases}


_SIZES = [(META, "truss-23", 4), (META, "truss-23", 16)]
BY_HAND = _jobs("by hand", _by_hand, 5)
TIMING_OUT = _jobs("with time-outs", _with_time_outs, 5)
BATCHES = _jobs("batches", _in_batches, 2, _SIZES)
ASYNCHRONOUS = _jobs("asynchronous", partial(_on_workers, seconds=_uneven), 2, _SIZES)
SLOW_FAILURES = _jobs(
    "slow failures",
    partial(_on_workers, workers=BLOCK, seconds=lambda _, fails: _SAFE_SECONDS * _SPREAD**fails),
    5,
    [(SUR, "four-branch-7")],
)
