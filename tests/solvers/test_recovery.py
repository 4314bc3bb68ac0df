"""Real processes, really killed."""

import multiprocessing
import os
import signal

import killed_study
import numpy as np
import openturns as ot
import pytest
from dask.distributed import Client, LocalCluster
from helpers import each_algorithm, event_of, parabola, run

import otmetais

PROCESSES = multiprocessing.get_context("forkserver")  # a new interpreter would take seconds to import
PROCESSES.set_forkserver_preload(["otmetais"])


@pytest.mark.slow
@each_algorithm
def test_killed_study_resumes(algorithm, tmp_path):
    def launch(name, fatal):
        process = PROCESSES.Process(target=killed_study.main, args=(algorithm, tmp_path / name, fatal))
        process.start()
        process.join()
        return process.exitcode

    assert launch("whole", 0) == 0
    runs = (tmp_path / "whole.log").read_text().splitlines()
    assert launch("cut", len(runs) - 2) == -signal.SIGKILL
    assert launch("cut", 0) == 0
    assert float((tmp_path / "cut.out").read_text()) == float((tmp_path / "whole.out").read_text())
    cut = (tmp_path / "cut.log").read_text().splitlines()
    check = cut.pop(len(runs) - 3)
    assert cut == runs and check in runs[:-3]


@pytest.mark.slow
def test_run_on_dask_killed_mid_batch(tmp_path):
    fuse = tmp_path / "fuse"
    fuse.touch()

    def model(x):
        try:
            if x[0] > 2:
                os.remove(str(fuse))
                os.kill(os.getpid(), signal.SIGKILL)
        except FileNotFoundError:
            pass
        return [5 - x[1] - 0.5 * (x[0] - 0.1) ** 2]

    expected = run(
        otmetais.MetaIS, event_of(ot.PythonFunction(2, 1, lambda x: [parabola(x)]), ot.Normal(2)), BlockSize=4
    )
    ot.RandomGenerator.SetSeed(0)
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        recorded = otmetais.RecordedFunction(ot.PythonFunction(2, 1, model), tmp_path / "runs.db", client)
        result = run(otmetais.MetaIS, event_of(recorded, ot.Normal(2)), BlockSize=4)
    assert not fuse.exists()
    assert result.getProbabilityEstimate() == expected.getProbabilityEstimate()
    assert len(np.unique(expected.getInputSample(), axis=0)) == recorded.getInputSample().getSize()
