"""Pools of processes and threads that break. Only a run that crashed is recorded as failed."""

import multiprocessing
import sys
import tempfile
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import crashing_models as models
import numpy as np
import psutil
import pytest
from helpers import configure, event_of
from hypothesis import given, settings
from hypothesis import strategies as st
from openturns import Normal

from otmetais import MetaIS, RecordedFunction
from otmetais.solvers.workers import shares_memory

FORK = multiprocessing.get_context("fork")
SERVER = multiprocessing.get_context("forkserver")
SERVER.set_forkserver_preload(["otmetais"])  # a new interpreter would take seconds to import it


def assert_refused(model, executor, cause):
    """Even a study that accepts failed runs stops, with nothing in its record."""
    recorded = RecordedFunction(model, executor=executor)
    algo = configure(MetaIS, event_of(recorded, Normal()), FailedRunPolicy="failure", BlockSize=2)
    with pytest.raises(RuntimeError, match=cause):
        algo.run()
    assert recorded.getFailureCauses() == [] and algo.getResult().getFailedRunsNumber() == 0
    assert model.starts() == []


@pytest.mark.parametrize("context", [FORK, SERVER], ids=["fork", "forkserver"])
@pytest.mark.parametrize(
    ("initializer", "cause"),
    [
        (models.refuse_licence, "initializer .* failed .*OSError: no licence is free"),
        (models.crash, "exit code -9 before its first run"),
    ],
)
def test_initializer_of_a_process_pool_fails(tmp_path, context, initializer, cause):
    with ProcessPoolExecutor(2, context, initializer) as pool:
        assert_refused(models.Model(tmp_path), pool, cause)


def test_initializer_of_a_thread_pool_fails(tmp_path):
    with ThreadPoolExecutor(2, initializer=models.refuse_licence) as pool:
        assert_refused(models.Model(tmp_path), pool, "initializer failed")


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        (models.import_missing_module, "cannot load the model.*solver_that_is_not_installed"),
        (models.crash, "exit code -9 before its first run"),
    ],
)
def test_worker_cannot_load_the_model(tmp_path, action, cause):
    with ProcessPoolExecutor(2, FORK) as pool:
        assert_refused(models.Unloadable(tmp_path, action), pool, cause)


def test_broken_executor_of_unknown_kind_blames_no_run(tmp_path):
    class Broken(Executor):
        def submit(self, *arguments):
            future = Future()
            future.set_exception(BrokenExecutor("the queue is down"))
            return future

    assert_refused(models.Model(tmp_path), Broken(), "the queue is down")


@pytest.mark.skipif(sys.version_info < (3, 11), reason="max_tasks_per_child is new in Python 3.11")
def test_broken_pool_keeps_its_settings(tmp_path):
    model = models.Model(tmp_path, models.crash)
    with ProcessPoolExecutor(1, SERVER, models.set_scale, (10.0,), max_tasks_per_child=2) as pool:
        recorded = RecordedFunction(model, executor=pool)
        with pytest.raises(RuntimeError, match="LostRun"):
            recorded([-1.0])
        outputs = recorded([[1.0], [2.0], [3.0], [4.0], [5.0]])
    assert np.ravel(outputs).tolist() == [10, 20, 30, 40, 50]
    processes = [process for x, process in model.starts() if x > 0]
    assert [processes.count(process) for process in processes] == [2, 2, 2, 2, 1]


def test_run_that_a_breaking_pool_never_answers_for_is_made(tmp_path):
    """Python 3.11 does this now and then, when a worker dies during a call of ``submit``."""

    class Breaking(ProcessPoolExecutor):
        def submit(self, *arguments):
            self._broken = "a child process has ended"
            return Future()

    with Breaking(1, FORK) as pool:
        assert RecordedFunction(models.Model(tmp_path), executor=pool)([3.0])[0] == 6


def test_processes_that_replace_a_pool_end_with_the_study(tmp_path):
    model = models.Model(tmp_path, models.crash)
    with ProcessPoolExecutor(2, FORK) as pool:
        event = event_of(RecordedFunction(model, executor=pool), Normal())
        with pytest.raises(RuntimeError, match="LostRun"):
            configure(MetaIS, event, BlockSize=2, InitialDesign=[[-1.0], [1.0], [2.0], [3.0]]).run()
    assert not any(psutil.pid_exists(process) for _, process in model.starts())


@settings(max_examples=8, deadline=None, derandomize=True, database=None)
@given(st.lists(st.integers(-3, 9), min_size=1, max_size=6, unique=True), st.integers(1, 3))
def test_exactly_the_runs_that_crash_are_lost(inputs, size):
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(size, FORK) as pool:
        recorded = RecordedFunction(models.Model(folder, models.crash, 0.01), executor=pool)
        with pytest.raises(RuntimeError, match="LostRun"):
            recorded([[x] for x in [*inputs, -4]])
    assert sorted(np.ravel(recorded.getFailedInputSample())) == sorted(x for x in [*inputs, -4] if x < 0)
    assert sorted(np.ravel(recorded.getOutputSample())) == sorted(2 * x for x in inputs if x >= 0)


def test_which_executors_share_memory():
    assert shares_memory(ThreadPoolExecutor(2)) and shares_memory(Executor())
    assert not shares_memory(ThreadPoolExecutor(1)) and not shares_memory(None)
    with ProcessPoolExecutor(2) as pool:
        assert not shares_memory(pool)
