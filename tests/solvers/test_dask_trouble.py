"""Dask workers and models that die or fall silent. Only a run that crashed is recorded as failed."""

import gc
import os
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import crashing_models as models
import dask
import numpy as np
import openturns as ot
import psutil
import pytest
from dask.distributed import Client, LocalCluster

from otmetais import RecordedFunction
from otmetais.solvers.workers import count_workers, shares_memory

pytestmark = pytest.mark.slow


@contextmanager
def local_client(workers, threads, settings=None, **options):
    settings = {
        "distributed.worker.multiprocessing-method": "forkserver",
        "distributed.worker.profile.enabled": False,
        **(settings or {}),
    }
    addresses = {
        "host": "127.0.0.1",
        "protocol": "tcp://",
        "dashboard_address": None,
        "worker_dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    }
    with (
        dask.config.set(settings),
        LocalCluster(n_workers=workers, threads_per_worker=threads, **addresses, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def client():
    with local_client(2, 2, {"distributed.scheduler.worker-ttl": None}) as client:
        yield client


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def has_ended(process_id):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(process_id).status() == psutil.STATUS_ZOMBIE
    return True


def assert_only_the_crash_is_lost(client, folder, checking_runs=0):
    model = models.Model(folder, models.crash, 0.2)
    recorded = RecordedFunction(model, executor=client)
    with pytest.raises(RuntimeError, match="LostRun"):
        recorded([[1.0], [-1.0], [2.0], [3.0], [4.0]])
    assert recorded.getFailureCauses() == ["lost"] and recorded.getFailedInputSample()[0, 0] == -1
    assert sorted(np.ravel(recorded.getOutputSample())) == [2, 4, 6, 8]
    started = model.started_inputs()
    assert started.count(-1) == 2 and len(started) == 6 + checking_runs


@pytest.mark.parametrize("allowed_failures", [0, 3])
def test_crash_on_one_worker_spares_the_queued_runs(tmp_path, allowed_failures):
    with local_client(1, 1, {"distributed.scheduler.allowed-failures": allowed_failures}) as client:
        assert_only_the_crash_is_lost(client, tmp_path)
        assert not shares_memory(client.get_executor())


def test_crash_on_a_system_that_cannot_fork(tmp_path):
    with local_client(1, 1) as client:
        client.run(models.pretend_to_be_macos)
        assert_only_the_crash_is_lost(client, tmp_path)


def test_crash_spares_the_other_threads_and_workers(client, tmp_path):
    assert_only_the_crash_is_lost(client, tmp_path, checking_runs=1)  # for runs that disturb each other
    assert shares_memory(client.get_executor()) and count_workers(client.get_executor()) == 4


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        (models.import_missing_module, "cannot load the model.*solver_that_is_not_installed"),
        (models.crash, "exit code -9 before its first run"),
    ],
)
def test_worker_cannot_load_the_model(client, tmp_path, action, cause):
    recorded = RecordedFunction(models.Unloadable(tmp_path, action), executor=client)
    with pytest.raises(RuntimeError, match=cause):
        recorded([[1.0], [2.0]])
    assert recorded.getFailureCauses() == []


def test_dask_forgets_a_run_as_soon_as_it_is_recorded(client, tmp_path):
    """It would make the run again if the worker that has its result were to end."""
    recorded = RecordedFunction(models.Model(tmp_path), executor=client)
    gc.collect()
    gc.disable()
    try:
        recorded([[1.0], [2.0], [3.0]])
        wait_until(lambda: not any(client.has_what().values()), seconds=10)
    finally:
        gc.enable()


def test_model_sees_what_was_set_up_on_the_workers(client, tmp_path):
    model = models.Model(tmp_path)
    for scale in (10.0, 2.0):
        client.run(models.set_scale, scale)
        assert RecordedFunction(model, executor=client)([3.0])[0] == 3 * scale


def test_scatter_of_the_model_does_not_repeat(client):
    def scatter(x):
        time.sleep(0.1)
        return [np.random.random(), ot.RandomGenerator.Generate()]

    recorded = RecordedFunction(ot.PythonFunction(1, 2, scatter), executor=client)
    assert len(np.unique(recorded([[x] for x in range(8)]))) == 16


@pytest.mark.parametrize("processes", [True, False])
def test_model_that_holds_the_gil_finishes(tmp_path, processes):
    """Dask never waits less than 5 s for a worker, and looks once in each ``worker-ttl``."""
    model = models.Model(tmp_path, models.hold_the_gil)
    with local_client(1, 1, {"distributed.scheduler.worker-ttl": "1s"}, processes=processes) as client:
        assert np.ravel(RecordedFunction(model, executor=client)([[-1.0], [1.0]])).tolist() == [-2, 2]
    assert model.started_inputs() == [-1, 1]


def test_worker_that_is_killed_costs_no_run_and_leaves_no_process(tmp_path):
    model = models.Model(tmp_path, seconds=1.0)
    with local_client(1, 1, {"distributed.scheduler.allowed-failures": 0}) as client:
        (worker,) = client.run(os.getpid).values()
        recorded = RecordedFunction(model, executor=client)
        with ThreadPoolExecutor(1) as study:
            outputs = study.submit(recorded, [[1.0], [2.0]])
            wait_until(model.starts)
            psutil.Process(worker).kill()
            assert np.ravel(outputs.result()).tolist() == [2, 4]
    assert len(model.starts()) == 3
    wait_until(lambda: all(has_ended(process) for _, process in model.starts()))


def test_run_that_always_meets_the_wall_time_is_no_failed_run(tmp_path):
    model = models.Model(tmp_path, models.end_the_job)
    with local_client(1, 1, {"distributed.scheduler.allowed-failures": 0}) as client:
        recorded = RecordedFunction(model, executor=client)
        with pytest.raises(RuntimeError, match=r"Dask workers ended.*wall time"):
            recorded([-1.0])
    assert recorded.getFailureCauses() == []


def test_run_that_outlasts_each_worker_is_not_started_for_ever(tmp_path):
    """A worker retires like this at its ``--lifetime``, and Dask counts no failure."""
    model = models.Model(tmp_path, seconds=60.0)
    with (
        local_client(5, 1, {"distributed.scheduler.worker-ttl": None}) as client,
        ThreadPoolExecutor(1) as study,
    ):
        recorded = RecordedFunction(model, executor=client)
        outputs = study.submit(recorded, [1.0])
        for count in range(1, 5):
            wait_until(lambda count=count: len(model.starts()) == count)
            busy = [address for address, tasks in client.processing().items() if tasks]
            client.retire_workers(busy, close_workers=False)
        with pytest.raises(RuntimeError, match=r"4 Dask workers ended during this run.*lifetime"):
            outputs.result(50)
    assert recorded.getFailureCauses() == []
