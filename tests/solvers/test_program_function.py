"""Real programs: sh, cat and Python."""

import copy
import os
import pickle
import re
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from decimal import Decimal

import numpy as np
import openturns as ot
import psutil
import pytest
from helpers import TAIL_3, assert_right, child_environment, event_of, run, run_short
from hypothesis import given, settings
from hypothesis import strategies as st

import otmetais
from otmetais import ProgramFunction, RecordedFunction
from otmetais.solvers import program_process
from otmetais.solvers.template import Template

Y = {"y": ("stdout", r"y = (\S+)")}


def shell(script, tmp_path, outputs=Y, inputs=("x",), **options):
    return ProgramFunction(
        list(inputs), outputs, ["sh", "-c", script], directory=tmp_path / "runs", **options
    )


def failure_of(solver, point=(1.0,)):
    model = RecordedFunction(solver)
    try:
        model(list(point))
    except RuntimeError as error:
        assert "recorded run failed" in str(error)
    return model.getFailureCauses()[0], model.getFailureMessages()[0]


def left_in(folder):
    """The processes that work in a folder or under it."""
    found = (one.info for one in psutil.process_iter(["cwd", "cmdline"]))
    return [one["cmdline"] for one in found if (one["cwd"] or "").startswith(str(folder))]


def eventually(condition, seconds=20):
    deadline = time.monotonic() + seconds
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.05)
    return condition()


def test_values_keep_their_digits_and_folders_go(tmp_path):
    solver = shell("echo y = @x@", tmp_path)
    points = [[0.1 + 0.2], [-1e-300], [2.1e11 / 3], [1e22]]
    assert np.array(solver(points)).tolist() == points and not list((tmp_path / "runs").iterdir())
    assert list(solver.getDescription()) == ["x", "y"] and isinstance(solver, ot.Function)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-be", "utf-32"])
def test_template_keeps_its_bytes(tmp_path, encoding):
    deck, seen = "* Träger, a@b.c @other@\r\nE = @É@\t@É:9.2e@ \r\n\nend", {}
    blob = bytes(range(256)) + "@É@".encode()
    (tmp_path / "deck/mesh").mkdir(parents=True)
    (tmp_path / "deck/in.txt").write_bytes(deck.encode(encoding))
    (tmp_path / "deck/mesh/nodes.bin").write_bytes(blob)

    def read(folder):
        seen.update({name: (folder / name).read_bytes() for name in ("in.txt", "mesh/nodes.bin")})
        return {"y": 2.0}

    assert ProgramFunction(["É"], ["y"], ["true"], tmp_path / "deck", read=read)([1.5])[0] == 2
    filled = "* Träger, a@b.c @other@\r\nE = 1.5\t 1.50e+00 \r\n\nend"
    assert seen == {"in.txt": filled.encode(encoding), "mesh/nodes.bin": blob}


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.floats(-1e99, 1e99).filter(lambda x: not x or abs(x) > 1e-99), st.integers(8, 25))
def test_a_width_gets_the_digits_that_fit(value, width):
    text = Template(["x"], None, {}).fill(f"@x:{width}@", [value])
    assert len(text) == width and "." in text
    assert float(text) == pytest.approx(
        value, rel=max(10.0 ** (7 - width), 0 if width > 23 else 1e-15), abs=0
    )


@settings(derandomize=True, deadline=None, max_examples=500)
@given(st.floats(allow_nan=False, allow_infinity=False))
def test_any_value_takes_at_most_20_characters(value):
    text = Template(["x"], None, {}).fill("@x@", [value])
    assert len(text) <= 20 and re.fullmatch(r"-?\d+\.\d+(e[-+]?\d+)?", text)
    exponent_characters = len(str(Decimal(value).adjusted())) + 1
    digits = 20 - (value < 0) - len(".") - exponent_characters
    assert abs(Decimal(float(text)) - Decimal(value)) <= abs(Decimal(value)) / 10 ** (digits - 1)
    assert float(text) == value or len(repr(value)) > 20


def test_a_field_that_overflows_is_no_verdict(tmp_path):
    event = event_of(shell("echo y = @x:4.2f@", tmp_path), ot.Normal(100, 1))
    with pytest.raises(RuntimeError, match="does not fit in @x:4.2f@"):
        run(otmetais.MetaIS, event, FailedRunPolicy="failure")


def test_names_and_values_stay_text():
    solver = ProgramFunction(["a.b", "$(x)"], {"y": ("stdout", r"^\*; \$HOME axb=@axb@ 2.0 (\S+)")},
                             ["echo", "*;", "$HOME", "axb=@axb@", "@a.b@", "@$(x)@"],
                             default_checks=False)  # fmt: skip
    assert solver([2.0, -3.0])[0] == -3


@pytest.mark.parametrize(
    ("text", "value"),
    [("1.5D+03", 1500), ("1.5-103", 1.5e-103), ("-.25d0", -0.25), ("+7", 7), ("3.,", 3), ("1\ny = 2\r", 2)],
)
@pytest.mark.parametrize("pattern", [r"y = (\S+)", r"y = ([-+]?[\d.]+)"])
def test_numbers_as_solvers_print_them(tmp_path, text, value, pattern):
    assert shell(f"printf 'y = {text}\n' # @x@", tmp_path, {"y": ("stdout", pattern)})([0.0])[0] == value


@pytest.mark.parametrize(
    ("script", "cause", "words"),
    [
        ("echo 'y = 1'; echo 'y = ******'", "error", "'******'"),
        ("echo y = 1,5", "error", "not a number"),
        ("echo y = 1_0", "error", "not a number"),
        ("echo no convergence", "error", "no convergence"),
        ("echo y = 1; echo no licence >&2; exit 3", "error", "status 3; it said: no licence"),
        ("kill -SEGV $$", "error", "SIGSEGV"),
        ("kill -KILL $$", "lost", "SIGKILL"),
        ("echo y = -NaN", "nan", "nan"),
    ],
)
def test_failed_run_has_its_cause_and_keeps_its_folder(tmp_path, script, cause, words):
    found, message = failure_of(shell(script + " # @x@", tmp_path))
    kept = list((tmp_path / "runs").iterdir())
    assert found == cause and words in message and len(kept) == 1 + (cause == "lost")
    assert cause == "nan" or any(str(folder) in message for folder in kept)


@pytest.mark.parametrize("old", ["y = 5", "y = @x@"])
def test_stale_output_is_no_number(tmp_path, old):
    (tmp_path / "deck").mkdir()
    (tmp_path / "deck/out.dat").write_text(old)
    options = {"outputs": {"y": ("./out.dat", r"y = (\S+)")}, "template": tmp_path / "deck"}
    assert "did not write out.dat" in failure_of(shell("true @x@", tmp_path, **options))[1]
    assert shell("echo y = @x@ > out.dat", tmp_path, **options)([2.0])[0] == 2


def test_program_of_the_template(tmp_path):
    (tmp_path / "run.sh").write_text("#!/bin/sh\necho y = @x@\n")
    with pytest.raises(PermissionError, match="not executable"):
        ProgramFunction(["x"], Y, ["./run.sh"], tmp_path / "run.sh")
    (tmp_path / "run.sh").chmod(0o555)
    assert ProgramFunction(["x"], Y, ["./run.sh"], tmp_path / "run.sh")([4.0])[0] == 4


@pytest.mark.parametrize(
    ("arguments", "kind", "words"),
    [
        ((["x"], Y, ["no-such-solver", "@x@"]), FileNotFoundError, "no-such-solver"),
        ((["x", "load"], Y, ["echo", "@x@"]), ValueError, "'load' appears nowhere"),
        ((["x"], Y, "echo @x@"), TypeError, "no shell"),
        ((["x"], Y, ["echo", "@x:%g@"]), ValueError, "no valid format"),
        ((["x"], Y, ["echo", "@x@"], "no-such-folder"), FileNotFoundError, "template"),
        ((["x"], Y, ["echo", "@x@"], None, 0), ValueError, "timeout"),
        (("x", Y, ["echo", "@x@"]), ValueError, "list of names"),
        ((["x"], ["y"], ["echo", "@x@"]), ValueError, "read="),
        ((["x"], {"y": ("stdout", "(")}, ["echo", "@x@"]), ValueError, "regular expression"),
        ((["x"], {"y": ("stdout", "(a)(b)")}, ["echo", "@x@"]), ValueError, "one group"),
        ((["x"], {"y": ("../out", "(a)")}, ["echo", "@x@"]), ValueError, "its own run"),
    ],
)
def test_refused_before_any_run(arguments, kind, words):
    with pytest.raises(kind, match=words):
        ProgramFunction(*arguments)


STUBBORN = "trap '' TERM; sleep 300 & setsid sleep 300 & touch started; wait # @x@"


def test_time_out_ends_the_children_too(tmp_path):
    assert failure_of(shell(STUBBORN, tmp_path, timeout=0.5))[0] == "timeout" and not left_in(tmp_path)


def test_a_time_out_whose_kill_fails_stops_the_study(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError

    monkeypatch.setattr(program_process, "_SECONDS_TO_END", 0.2)
    model = RecordedFunction(shell("sleep 3 # @x@", tmp_path, timeout=0.2))
    with monkeypatch.context() as patch, pytest.raises(RuntimeError, match="sh could not be ended"):
        patch.setattr(subprocess.Popen, "terminate", lambda _: None)
        patch.setattr(os, "killpg", refuse)
        patch.setattr(os, "kill", lambda _, number: number and refuse())
        model([1.0])
    assert not model.getFailedInputSample().getSize()


def test_children_do_not_outlive_a_good_run(tmp_path):
    assert shell("sleep 300 & echo y = @x@", tmp_path)([1.0])[0] == 1 and not left_in(tmp_path)


@pytest.mark.parametrize("pool", [None, ThreadPoolExecutor, ProcessPoolExecutor])
def test_time_limit_does_not_wait_for_a_run_that_hangs(tmp_path, pool):
    executor = pool and pool(1)
    model = RecordedFunction(shell("sleep 300 # @x@", tmp_path), executor=executor)
    result = run_short(
        otmetais.MetaIS, event_of(model, ot.Normal()), MaximumTimeDuration=1.0, FailedRunPolicy="failure"
    )
    assert result.getStatus() == result.TIMEOUT and result.getTimeDuration() < 20
    assert not model.getFailedInputSample().getSize() and eventually(lambda: not left_in(tmp_path))


SCRIPT = """
import sys, concurrent.futures as futures, openturns as ot, otmetais
command = ["sh", "-c", sys.argv[1]]
solver = otmetais.ProgramFunction(["x"], {"y": ("stdout", "(.)")}, command, directory="runs")
model = otmetais.RecordedFunction(solver, "runs.db", getattr(futures, sys.argv[2], lambda _: None)(2))
output = ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal()))
algo = otmetais.MetaIS(ot.ThresholdEvent(output, ot.Less(), 0))
algo.setFailedRunPolicy("failure")
algo.setBlockSize(2)
algo.run()
print(algo.getResult().getStatusMessage(), model.getFailedInputSample().getSize())
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "pool"),
    [(signal.SIGINT, "none"), (signal.SIGINT, "ThreadPoolExecutor"), (signal.SIGKILL, "ProcessPoolExecutor")],
)
def test_nothing_outlives_the_study(tmp_path, number, pool):
    study = subprocess.Popen(
        [sys.executable, "-W", "ignore", "-c", SCRIPT, STUBBORN, pool],
        cwd=tmp_path,
        env=child_environment(),
        stdout=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    assert eventually(lambda: len(list(tmp_path.glob("runs/*/started"))) == 2 - (pool == "none"), 60)
    os.kill(study.pid, number)
    printed = study.communicate(timeout=30)[0]
    assert number == signal.SIGKILL or printed.endswith("from the keyboard 0\n")
    assert eventually(lambda: not left_in(tmp_path)), left_in(tmp_path)


def test_study_runs_each_point_once_for_two_outputs(tmp_path):
    outputs = {name: ("stdout", rf"{name} (\S+)") for name in "uv"}
    solver = shell(f"echo @a@ >> {tmp_path}/log; echo u @a@ v @b@", tmp_path, outputs, "ab")
    vector = ot.CompositeRandomVector(solver, ot.RandomVector(ot.Normal(2)))
    events = [ot.ThresholdEvent(vector.getMarginal(i), ot.Greater(), 3.0) for i in range(2)]
    result = run(otmetais.StepwiseUncertaintyReduction, ot.UnionEvent(events))
    assert_right(result, 2 * TAIL_3)
    assert result.getCallsNumber() == len((tmp_path / "log").read_text().split())
    assert str(pickle.loads(pickle.dumps(result))) == str(result)


def test_copies_and_processes(tmp_path):
    solver = shell(
        "echo @x@", tmp_path, ["y"], read=lambda folder: float((folder / "otmetais.stdout").read_text())
    )
    with ProcessPoolExecutor(2) as pool:
        twins = (
            copy.deepcopy(solver),
            pickle.loads(pickle.dumps(solver)),
            RecordedFunction(solver, executor=pool),
        )
        assert [twin([2.5])[0] for twin in twins] == [2.5] * 3
