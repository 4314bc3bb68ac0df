"""Real processes, really killed."""

import os
import signal
import subprocess
import sys

import numpy as np
import openturns as ot
import pytest
from dask.distributed import Client, LocalCluster
from helpers import child_environment, each_algorithm, event_of, parabola, run

import otmetais

STUDY = """
import os, signal, sys
import openturns as ot
import otmetais

algorithm, name, fatal = sys.argv[1], sys.argv[2], int(sys.argv[3])
started = 0

def model(x):
    global started
    started += 1
    if started == fatal:
        os.kill(os.getpid(), signal.SIGKILL)
    with open(name + ".log", "a") as log:
        print(list(x), file=log)
    return [5 - x[1] - 0.5 * (x[0] - 0.1) ** 2]

recorded = otmetais.RecordedFunction(ot.PythonFunction(2, 1, model), name + ".db")
output = ot.CompositeRandomVector(recorded, ot.RandomVector(ot.Normal(2)))
algo = getattr(otmetais, algorithm)(ot.ThresholdEvent(output, ot.Less(), 0.0))
algo.setBlockSize(2)
algo.setMaximumCoefficientOfVariation(0.2)
algo.run()
print(algo.getResult().getProbabilityEstimate())
"""


@pytest.mark.slow
@each_algorithm
def test_killed_study_resumes(algorithm, tmp_path):
    def launch(name, fatal):
        command = [sys.executable, "-c", STUDY, algorithm.__name__, name, str(fatal)]
        return subprocess.run(command, cwd=tmp_path, env=child_environment(), capture_output=True, text=True)

    whole = launch("whole", 0)
    runs = (tmp_path / "whole.log").read_text().splitlines()
    assert launch("cut", len(runs) - 2).returncode == -signal.SIGKILL
    assert float(launch("cut", 0).stdout) == float(whole.stdout)
    assert (tmp_path / "cut.log").read_text().splitlines() == runs


def test_dask_worker_killed_mid_batch(tmp_path):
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
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        recorded = otmetais.RecordedFunction(ot.PythonFunction(2, 1, model), tmp_path / "runs.db", client)
        result = run(otmetais.MetaIS, event_of(recorded, ot.Normal(2)), BlockSize=4)
    assert not fuse.exists()
    assert result.getProbabilityEstimate() == expected.getProbabilityEstimate()
    assert len(np.unique(expected.getInputSample(), axis=0)) == recorded.getInputSample().getSize()
