"""A record whose file cannot be written, has moved, or is shared."""

import os
import pickle
import resource
import sqlite3
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import openturns as ot
import pytest
from helpers import Counted, child_environment, configure, event_of

import otmetais
from otmetais import RecordedFunction


@pytest.fixture
def folder():
    """One that an ordinary user owns and runs the test in: root may write anywhere."""
    with tempfile.TemporaryDirectory() as name:
        is_root = os.geteuid() == 0

        @contextmanager
        def as_owner():
            os.seteuid(65534 if is_root else os.geteuid())
            try:
                yield
            finally:
                os.seteuid(0 if is_root else os.geteuid())

        if is_root:
            os.chown(name, 65534, -1)
        yield Path(name), as_owner


@pytest.mark.parametrize("locked", ["file", "folder"])
def test_read_only_record_replays_and_refuses_a_run_before_it_is_made(folder, locked):
    (place, as_owner), model = folder, Counted(sum)
    target = place / "runs.db" if locked == "file" else place
    with as_owner():
        RecordedFunction(model.function, place / "runs.db")([1.0, 2.0])
        target.chmod(0o500)
        recorded = RecordedFunction(model.function, place / "runs.db")
        assert recorded([1.0, 2.0])[0] == 3 and recorded.getInputSample().getSize() == 1
        with pytest.raises(RuntimeError, match="must be writable"):
            recorded([2.0, 2.0])
        assert model.points == [[1.0, 2.0]] * 2  # the second is the check
        target.chmod(0o700)
        assert recorded([2.0, 2.0])[0] == 4


def test_read_only_record_is_not_called_damaged_after_an_edit(folder):
    place, as_owner = folder
    with as_owner():
        RecordedFunction(ot.SymbolicFunction("x", "x"), place / "runs.db")([1.0])
        (place / "runs.db").chmod(0o500)
        with pytest.raises(RuntimeError, match="cannot record"):
            RecordedFunction(ot.SymbolicFunction("x", "2 * x"), place / "runs.db")([1.0])


def rows_in(path):
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute("SELECT count(*) FROM runs").fetchone()[0]


@pytest.fixture
def fill_disk():
    """Once called, no file can be written until it is called with False."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    yield lambda full=True: resource.setrlimit(resource.RLIMIT_FSIZE, (0, before[1]) if full else before)
    resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("threads", [0, 2])
def test_run_whose_write_failed_is_saved_later(tmp_path, fill_disk, threads):
    model = Counted(lambda x: (len(model.points) == 1 and fill_disk()) or sum(x))
    recorded = RecordedFunction(
        model.function, tmp_path / "runs.db", ThreadPoolExecutor(1) if threads else None
    )
    points = [[1.0, 2.0], [3.0, 4.0]]
    try:
        with pytest.raises(RuntimeError, match="cannot record"):
            recorded(points)
        with pytest.raises(RuntimeError, match="cannot record"):
            recorded([5.0, 5.0])
    finally:
        fill_disk(False)
    assert np.array(recorded(points)).tolist() == [[3.0], [7.0]]
    assert model.points == points and rows_in(tmp_path / "runs.db") == 2


def test_write_error_during_a_gradient_is_raised(tmp_path, fill_disk):
    function = ot.PythonFunction(
        2, 1, lambda x: [3 - x[0]], gradient=lambda x: fill_disk() or [[-1.0], [0.0]]
    )
    event = event_of(RecordedFunction(function, tmp_path / "runs.db"), ot.Normal(2))
    algo = configure(otmetais.EllipticalCEAMIS, event, FailedRunPolicy="failure")
    try:
        with pytest.raises(RuntimeError, match="cannot record"):
            algo.run()
    finally:
        fill_disk(False)
    assert algo.getResult().getFailedRunsNumber() == 0 and algo.getResult().getGradientCallsNumber() == 1


def test_pickled_function_whose_file_has_moved(tmp_path):
    recorded = RecordedFunction(ot.SymbolicFunction(["a", "b"], ["3 - a"]), tmp_path / "runs.db")
    recorded([1.0, 2.0])
    twin = pickle.loads(pickle.dumps(recorded))
    (tmp_path / "runs.db").rename(tmp_path / "moved.db")
    with pytest.raises(FileNotFoundError, match="runs.db is not there"):
        twin.getInputSample()
    with pytest.raises(RuntimeError, match="runs.db is not there"):
        configure(otmetais.MetaIS, event_of(twin, ot.Normal(2)), FailedRunPolicy="failure").run()
    assert [path.name for path in tmp_path.iterdir()] == ["moved.db"]
    (tmp_path / "moved.db").rename(tmp_path / "runs.db")
    assert twin.getInputSample().getSize() == 1


WRITER = """
import os, sys, time
import openturns as ot
import otmetais

open(sys.argv[1] + ".ready", "w").close()
while not all(os.path.exists(name + ".ready") for name in "01"):
    time.sleep(0.001)
model = otmetais.RecordedFunction(ot.SymbolicFunction(["a", "b"], ["a + b"]), "runs.db")
for i in range(150):
    model([i, int(sys.argv[1])])
"""


def test_two_processes_write_one_file(tmp_path):
    command = [sys.executable, "-c", WRITER]
    writers = [subprocess.Popen([*command, name], cwd=tmp_path, env=child_environment()) for name in "01"]
    assert [writer.wait(120) for writer in writers] == [0, 0]
    model = RecordedFunction(ot.SymbolicFunction(["a", "b"], ["a + b"]), tmp_path / "runs.db")
    inputs, outputs = np.array(model.getInputSample()), np.array(model.getOutputSample())
    assert len(inputs) == rows_in(tmp_path / "runs.db") == 300 and (inputs.sum(axis=1) == outputs[:, 0]).all()


def test_a_run_of_another_writer_is_replayed(tmp_path):
    model = Counted(sum)
    first, second = (RecordedFunction(model.function, tmp_path / "runs.db") for _ in range(2))
    first([0.0, 0.0])
    second([0.0, 0.0])
    assert first([1.0, 2.0]) == second([1.0, 2.0]) and model.points.count([1.0, 2.0]) == 1


def test_failure_message_has_the_type_of_the_exception():
    function = ot.PythonFunction(2, 1, lambda x: {}["mesh"])
    recorded = RecordedFunction(function)
    for model in (function, recorded):
        with pytest.raises(otmetais.ModelEvaluationError, match="KeyError: 'mesh'"):
            otmetais.MetaIS(event_of(model, ot.Normal(2))).run()
    assert "KeyError: 'mesh'" in recorded.getFailureMessages()[0]


def test_a_handle_lists_the_runs_that_another_has_added(tmp_path):
    first, second = (
        otmetais.RecordedFunction(ot.SymbolicFunction("x", "1 / x"), tmp_path / "runs.db") for _ in range(2)
    )
    first([1.0])
    second([4.0])
    assert np.ravel(first.getInputSample()).tolist() == [1.0, 4.0]
    assert np.ravel(first.getOutputSample()).tolist() == [1.0, 0.25]


def test_a_failed_constructor_leaves_no_noise_at_exit(tmp_path):
    script = """
import openturns as ot, otmetais, sys
try:
    otmetais.RecordedFunction(ot.SymbolicFunction("x", "x"), sys.argv[1])
except OSError as error:
    sys.kept = error
"""
    command = [sys.executable, "-c", script, str(tmp_path / "nowhere" / "runs.db")]
    assert subprocess.run(command, env=child_environment(), capture_output=True, check=True).stderr == b""
