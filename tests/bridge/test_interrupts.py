"""Ctrl-C as a terminal sends it, to a whole process group; and models that call sys.exit."""

import contextlib
import json
import os
import signal
import sqlite3
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import openturns as ot
import pytest
from helpers import Counted, child_environment, configure, each_algorithm, event_of, parabola, run

import otmetais

INTERRUPTION = otmetais.ReliabilityResult.INTERRUPTION


def interrupt(folder, task, where, wait):
    command = [sys.executable, str(Path(__file__).with_name("interrupted_study.py")), task, where]
    with (folder / "errors").open("w") as errors:
        child = subprocess.Popen(
            command,
            cwd=folder,
            env={**child_environment(), "WAIT": wait},
            stdout=subprocess.PIPE,
            stderr=errors,
            start_new_session=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background shell ignores it
        )
    try:
        while not (folder / "waiting").exists():
            assert child.poll() is None, (folder / "errors").read_text()
            time.sleep(0.05)
        time.sleep(0.4)
        os.killpg(child.pid, signal.SIGINT)
        started, line = time.monotonic(), child.stdout.readline()
        assert line and time.monotonic() - started < 20, (folder / "errors").read_text()
        if where != "dask" and (where, wait) != ("threads", "sleep"):  # nothing can wake a thread
            assert child.wait(25) == 0
        return json.loads(line)
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(child.pid, signal.SIGKILL)
        child.communicate()


def recorded_runs(folder):
    """(x1, x2, parameter, output) rows, read without the package. A failed run fails the test."""
    with contextlib.closing(sqlite3.connect(folder / "runs.db")) as connection:
        rows = connection.execute("SELECT point, value, message FROM runs").fetchall()
    assert not any(message for _, _, message in rows)
    return np.array([np.frombuffer(point + value) for point, value, _ in rows])


@pytest.mark.parametrize(
    ("task", "where", "wait"),
    [
        ("MetaIS", "plain", "subprocess"),
        ("EllipticalCEAMIS", "plain", "sleep"),
        ("StepwiseUncertaintyReduction", "plain", "loop"),
        ("AKMCS", "serial", "subprocess"),
        ("BayesianSubsetSimulation", "serial", "swallowed"),
        ("VarianceBasedActiveGP", "threads", "subprocess"),
        ("MetaIS", "threads", "sleep"),
        ("MetaIS", "processes", "loop"),
        ("MetaIS", "dask", "subprocess"),
    ],
)
def test_ctrl_c_leaves_a_partial_result_and_a_clean_record(tmp_path, task, where, wait):
    found = interrupt(tmp_path, task, where, wait)
    assert found["status"] == INTERRUPTION and "ConvergenceWarning" in found["warnings"]
    runs = np.array(found["runs"])
    assert 12 <= len(runs) <= 13 and runs[:, 2].tolist() == [parabola(x) for x in runs]
    assert len(runs) == 13 or where not in ("plain", "serial")
    if where != "plain":
        kept = recorded_runs(tmp_path)
        assert len(runs) <= len(kept) <= 13 and kept[:, 3].tolist() == [parabola(x) for x in kept]


@pytest.mark.parametrize(("where", "wait"), [("plain", "sleep"), ("threads", "subprocess")])
def test_ctrl_c_in_a_sensitivity(tmp_path, where, wait):
    found = interrupt(tmp_path, "sensitivity", where, wait)
    assert found["status"] == INTERRUPTION and "ConvergenceWarning" in found["warnings"]
    assert np.isfinite(found["gradient"])
    assert where == "plain" or len(recorded_runs(tmp_path)) >= 12


def test_partial_derivative_has_an_honest_error_bar():
    def formula(x):
        if len(model.points) > 400:
            raise KeyboardInterrupt
        return x[1] - x[0]

    model, points = Counted(formula), np.array(ot.Normal().getSample(50_000))
    event = event_of(ot.ParametricFunction(model.function, [1], [1.5]), ot.Normal())
    algo = otmetais.ControlledBiasSensitivity(otmetais.WeightedSample(event, points, 1.5 - points))
    with pytest.warns(otmetais.ConvergenceWarning, match="interrupted"):
        algo.run()
    result, exact = algo.getResult(), -ot.Normal().computePDF(1.5)
    assert "PARTIAL" in str(result) and result.getCallsNumber() == 401
    assert abs(result.getGradient()[0] - exact) < 3 * result.getStandardDeviation()[0] < abs(exact)


def test_interrupted_score_function(monkeypatch):
    def one_block(*arguments):
        yield next(iter(scores(*arguments)))
        raise KeyboardInterrupt

    from otmetais.sensitivity.score_function import scores

    algo = otmetais.ScoreFunctionSensitivity(run(otmetais.MetaIS, otmetais.usecases.load("beam-yield").event))
    algo.run()
    whole = algo.getResult().getGradient()
    monkeypatch.setattr("otmetais.sensitivity.score_function.scores", one_block)
    with pytest.warns(otmetais.ConvergenceWarning):
        algo.run()
    part = algo.getResult().getGradient()
    assert algo.getResult().getStatus() == INTERRUPTION and part[0] == whole[0] and np.isnan(part[5])


@each_algorithm
def test_exit_in_a_model_keeps_the_finished_runs(algorithm):
    finished = []

    def model(x):
        if len(finished) == 13:
            sys.exit(3)
        finished.append(list(x))
        return [parabola(x)]

    event = event_of(ot.PythonFunction(2, 1, model), ot.Normal(2))
    algo = configure(algorithm, event, BlockSize=4, FailedRunPolicy="failure")
    with pytest.raises(SystemExit) as caught:
        algo.run()
    assert caught.value.code == 3 and algo.getResult().getStatus() == INTERRUPTION
    assert np.array(algo.getResult().getInputSample()).tolist() == finished


def exits_far_out(x):
    return sys.exit("no licence") if x[0] > 3 else [parabola(x)]


@pytest.mark.parametrize("pool", [ThreadPoolExecutor, ProcessPoolExecutor])
def test_exit_in_a_worker_saves_the_rest_of_its_batch(pool):
    with pool(2) as executor:
        model = otmetais.RecordedFunction(ot.PythonFunction(2, 1, exits_far_out), executor=executor)
        design = [[0.0, 0.0], [4.0, 0.0], [1.0, 2.0], [-1.0, 1.0]]
        algo = configure(otmetais.MetaIS, event_of(model, ot.Normal(2)), BlockSize=4, InitialDesign=design)
        with pytest.raises(SystemExit, match="no licence"):
            algo.run()
    assert (model.getInputSample().getSize(), model.getFailedInputSample().getSize()) == (3, 0)


def test_a_handler_of_the_user_has_its_say():
    def formula(x):
        if len(model.points) == 12:
            signal.raise_signal(signal.SIGINT)
        return parabola(x)

    def handler(number, frame):
        pressed.append(number)

    model, pressed, before = Counted(formula), [], signal.signal(signal.SIGINT, handler)
    try:
        assert run(otmetais.MetaIS, model.event).hasConverged() and pressed == [signal.SIGINT]
        assert signal.getsignal(signal.SIGINT) is handler
    finally:
        signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("algorithm", [otmetais.MetaIS, otmetais.EllipticalCEAMIS])
@pytest.mark.parametrize("where", ["main", "thread"])
def test_a_run_where_ctrl_c_is_ignored(algorithm, where):
    def model(x):
        os.kill(os.getpid(), signal.SIGINT)
        return [parabola(x)]

    algo = algorithm(event_of(otmetais.RecordedFunction(ot.PythonFunction(2, 1, model)), ot.Normal(2)))
    before = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        with ThreadPoolExecutor(1) as pool:
            algo.run() if where == "main" else pool.submit(algo.run).result()
        assert algo.getResult().hasConverged() and signal.getsignal(signal.SIGINT) == signal.SIG_IGN
    finally:
        signal.signal(signal.SIGINT, before)
