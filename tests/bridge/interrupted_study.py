"""A study that waits for Ctrl-C in its 14th run, and prints what is left. Run by test_interrupts.py."""

import json
import os
import subprocess
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np
import openturns as ot

import otmetais


def model(x):
    with open("started", "a") as log:
        log.write("x")
    if os.path.exists("armed") and os.path.getsize("started") > 13:
        open("waiting", "w").close()
        how, end = os.environ["WAIT"], time.time() + 30
        if how == "subprocess":
            subprocess.run(["sleep", "30"], check=True)
        elif how == "sleep":
            time.sleep(30)
        elif how == "swallowed":
            try:
                time.sleep(30)
            except BaseException:
                return [-1.0]
        while time.time() < end:
            pass
    return [x[2] - x[1] - 0.5 * (x[0] - 0.1) ** 2]


def executor_of(kind, stack):
    if kind == "dask":
        from dask.distributed import Client, LocalCluster

        local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        cluster = LocalCluster(
            n_workers=2, threads_per_worker=1, worker_dashboard_address="127.0.0.1:0", **local
        )
        return Client(cluster)
    pools = {"threads": ThreadPoolExecutor, "processes": ProcessPoolExecutor}
    return stack.enter_context(pools[kind](2)) if kind in pools else None


def main(task, where, stack):
    function = ot.ParametricFunction(ot.PythonFunction(3, 1, model), [2], [5.0])
    if where != "plain":
        function = otmetais.RecordedFunction(function, "runs.db", executor_of(where, stack))
    event = ot.ThresholdEvent(ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(2))), ot.Less(), 0)
    if task == "sensitivity":
        points = 2 * np.array(ot.Normal(2).getSample(3000))
        outputs = 5 - points[:, 1] - 0.5 * (points[:, 0] - 0.1) ** 2
        weights = 4 * np.exp(-3 / 8 * np.square(points).sum(axis=1))
        algo = otmetais.ControlledBiasSensitivity(otmetais.WeightedSample(event, points, outputs, weights))
    else:
        algo = getattr(otmetais, task)(event)
        algo.setFailedRunPolicy("failure")
    algo.setBlockSize(2)
    open("armed", "w").close()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        algo.run()
    result = algo.getResult()
    found = {"status": result.getStatus(), "warnings": [warning.category.__name__ for warning in caught]}
    if task == "sensitivity":
        found["gradient"] = result.getGradient()[0]
    else:
        found["runs"] = np.hstack([result.getInputSample(), result.getOutputSample()]).tolist()
    print(json.dumps(found), flush=True)


if __name__ == "__main__":
    with ExitStack() as stack:
        main(*sys.argv[1:], stack)
