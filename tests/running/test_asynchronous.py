import os
import signal
import threading
import time
import zlib
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import openturns as ot
import pytest
from helpers import Counted, assert_near, configure, each_algorithm, event_of, parabola, run, run_short

import otmetais
from otmetais import MetaIS, RecordedFunction

SUR, PARABOLA = otmetais.StepwiseUncertaintyReduction, 3.016e-3


class Uneven:
    """Its runs take up to so many seconds. It keeps the most that were ever going."""

    def __init__(self, seconds=0.02, formula=parabola):
        self.points, self.going, self.most, lock = [], 0, 0, threading.Lock()

        def evaluate(x):
            with lock:
                self.points.append(list(x))
                self.going += 1
                self.most = max(self.most, self.going)
            time.sleep(seconds * (zlib.crc32(np.array(x).tobytes()) % 10) / 10)
            with lock:
                self.going -= 1
            return [formula(x)]

        self.function = ot.PythonFunction(2, 1, evaluate)

    def event(self, workers=4, path=None):
        return event_of(RecordedFunction(self.function, path, ThreadPoolExecutor(workers)), ot.Normal(2))


@each_algorithm
def test_right_answer_and_count_and_exact_replay(algorithm, tmp_path):
    model = Uneven(0.002 if algorithm is otmetais.EllipticalCEAMIS else 0.05)
    result = run(algorithm, model.event(path=tmp_path / "runs.db"), BlockSize=4, Asynchronous=True)
    assert_near(result, PARABOLA)
    points, count = np.unique(result.getInputSample(), axis=0), len(model.points)
    assert np.array_equal(np.unique(model.points, axis=0), points) and not model.going
    assert count == len(points) + result.getCheckingCallsNumber()
    assert result.getCallsNumber() == len(points) or algorithm is otmetais.EllipticalCEAMIS
    again = run(algorithm, model.event(path=tmp_path / "runs.db"), BlockSize=4, Asynchronous=True)
    assert again.getProbabilityEstimate() == result.getProbabilityEstimate()
    assert len(model.points) == count + 1


def test_a_slow_run_holds_no_other_up():
    """The 15th run lasts until 20 others have ended. In blocks of four, at most 17 could."""
    others = threading.Semaphore(0)

    def formula(x):
        if [list(x)] == model.points[14:15]:
            assert all(others.acquire(timeout=60) for _ in range(20))
        others.release()
        return parabola(x)

    model = Uneven(formula=formula)
    result = run_short(SUR, model.event(), 0.0, BlockSize=4, Asynchronous=True, MaximumCallsNumber=25)
    assert result.getCallsNumber() == 24


def test_block_size_bounds_the_runs_and_idle_workers_are_mentioned():
    model = Uneven(0.1)
    with pytest.warns(UserWarning, match=r"leaves 5 of them idle: call setBlockSize\(8\)"):
        run(SUR, model.event(8), BlockSize=3, Asynchronous=True)
    assert model.most == 3


@pytest.mark.parametrize("algorithm", [MetaIS, SUR])
@pytest.mark.parametrize(("setting", "value"), [("MaximumCallsNumber", 25), ("MaximumOuterSampling", 6)])
def test_caps_hold(algorithm, setting, value):
    model = Uneven()
    result = run_short(algorithm, model.event(), 0.0, BlockSize=4, Asynchronous=True, **{setting: value})
    assert (result.getCallsNumber(), result.getCheckingCallsNumber(), len(model.points)) == (24, 1, 25)
    assert result.getStatus() == result.MAXIMUMCALLS


def test_failure_stops_the_study_with_the_runs_under_way_kept():
    model = Uneven(formula=lambda x: np.nan if x[0] > 3 else parabola(x))
    algo = configure(MetaIS, model.event(), BlockSize=4, Asynchronous=True)
    with pytest.raises(otmetais.ModelEvaluationError):
        algo.run()
    assert algo.getResult().getCallsNumber() == len(model.points) - 1 == len(algo.getInputSample())


def test_correction_counts_a_prefix_of_its_draws():
    """The kriging is 0.4 too safe. The runs that show it are the slow ones."""

    def formula(x):
        time.sleep(0.03 * (x[0] > 2))
        return 2 - x[0]

    design = np.array(ot.Normal([0, 0], [3, 3]).getSample(6))
    wrong = 2.4 - design[:, 0] + 0.5 * np.cos(9 * design[:, 1])
    settings = {"InitialDesign": (design, wrong), "Refinement": "none", "BlockSize": 32, "Asynchronous": True}
    assert_near(run(MetaIS, Uneven(0, formula).event(32), **settings), ot.Normal().computeCDF(-2.0))


def test_needs_workers():
    model = Counted()
    algo = configure(MetaIS, model.event, Asynchronous=True)
    with pytest.raises(ValueError, match="needs workers"):
        algo.run()
    assert algo.getAsynchronous() and not model.points


class Mortal(ot.OpenTURNSPythonFunction):
    """It kills its worker where the first input is over 3: always, or while a file is there."""

    def __init__(self, fuse=None):
        super().__init__(2, 1)
        self.fuse = fuse

    def _exec(self, x):
        try:
            if x[0] > 3 and (self.fuse is None or not os.remove(self.fuse)):
                os.kill(os.getpid(), signal.SIGKILL)
        except FileNotFoundError:
            pass
        return [parabola(x)]


@pytest.mark.parametrize("is_asynchronous", [False, True])
def test_study_outlives_a_worker(tmp_path, is_asynchronous):
    (tmp_path / "fuse").touch()
    with ProcessPoolExecutor(3) as pool:
        model = RecordedFunction(Mortal(tmp_path / "fuse"), executor=pool)
        result = run(SUR, event_of(model, ot.Normal(2)), BlockSize=3, Asynchronous=is_asynchronous)
    assert_near(result, PARABOLA)
    assert not (tmp_path / "fuse").exists() and not result.getFailedRunsNumber()


def test_run_that_kills_each_worker_is_lost_alone():
    design = [[0.0, 0.0], [4.0, 0.5], [1.0, 2.0], [-1.0, 1.0]]
    with ProcessPoolExecutor(2) as pool:
        model = RecordedFunction(Mortal(), executor=pool)
        with pytest.raises(otmetais.ModelEvaluationError, match=r"=4.0, .*=0.5\]: LostRun: the worker died"):
            run(SUR, event_of(model, ot.Normal(2)), BlockSize=4, InitialDesign=design)
    assert model.getFailureCauses() == ["lost"] and len(model.getInputSample()) == 3
