"""Runs of a Python model that disturb each other when they are made side by side."""

import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import openturns as ot
import pytest
from helpers import Counted, assert_right, event_of, parabola, run

import otmetais
from otmetais import RecordedFunction

SUR = otmetais.StepwiseUncertaintyReduction


class FixedFile(ot.OpenTURNSPythonFunction):
    """It appends its input to a file, and later takes the last line for its own."""

    def __init__(self, path):
        super().__init__(2, 1)
        self.path = path

    def _exec(self, x):
        with open(self.path, "a") as stream:
            print(*x, file=stream)
        time.sleep(0.2)
        return [parabola(np.loadtxt(self.path, ndmin=2)[-1])]


def global_state():
    """It adds up the loads of all the runs under way. So their order does not decide which are disturbed."""
    loads = []

    def model(x):
        loads.append(x[0])
        time.sleep(0.1)
        output = parabola([sum(loads), x[1]])
        time.sleep(0.05)
        loads.remove(x[0])
        return output

    return Counted(model).function


@pytest.mark.parametrize(
    ("pool", "has_file", "is_asynchronous"),
    [
        (ThreadPoolExecutor, True, False),
        (ProcessPoolExecutor, True, False),
        (ThreadPoolExecutor, False, False),
        (ThreadPoolExecutor, False, True),
    ],
)
def test_the_study_stops_and_those_runs_are_discarded(tmp_path, pool, has_file, is_asynchronous):
    function = FixedFile(tmp_path / "input.txt") if has_file else global_state()
    with pool(4) as workers:
        model = RecordedFunction(function, tmp_path / "runs.db", workers)
        with pytest.raises(otmetais.ModelEvaluationError, match="disturb each other"):
            run(SUR, event_of(model, ot.Normal(2)), BlockSize=4, Asynchronous=is_asynchronous)
    alone = RecordedFunction(function, tmp_path / "runs.db")
    assert not len(model.getInputSample()) and not len(alone.getInputSample())
    if not has_file:
        assert_right(run(SUR, event_of(alone, ot.Normal(2))), 3.016e-3)


def test_a_direct_call_is_checked_too():
    with ThreadPoolExecutor(4) as workers, pytest.raises(RuntimeError, match="disturb each other"):
        RecordedFunction(global_state(), executor=workers)(ot.Normal(2).getSample(4))


@pytest.mark.parametrize(("kind", "most_checks"), [("smooth", 1), ("plateau", 3), ("scatter", 3)])
def test_a_sound_model_costs_few_checks(kind, most_checks):
    noise, lock = np.random.default_rng(0), threading.Lock()

    def formula(x):
        with lock:
            scatter = 0.01 * noise.standard_normal() if kind == "scatter" else 0.0
        return min(3 - x[0], 2 if kind == "plateau" else np.inf) + scatter

    model = Counted(formula)
    with ThreadPoolExecutor(4) as workers:
        event = event_of(RecordedFunction(model.function, executor=workers), ot.Normal(2))
        result = run(SUR, event, BlockSize=4)
    assert result.hasConverged() and 1 <= result.getCheckingCallsNumber() <= most_checks
    assert len(model.points) <= result.getCallsNumber() + result.getCheckingCallsNumber()
