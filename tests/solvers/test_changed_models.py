"""A record knows its model: an edited model never gets the old runs, and an unchanged one always does."""

import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import openturns as ot
import pytest
from helpers import Counted, assert_right, configure, event_of, parabola, run, run_short
from hypothesis import given, settings
from hypothesis import strategies as st

import otmetais
from otmetais import MetaIS, ProgramFunction, RecordedFunction
from otmetais.solvers.file_parts import file_parts

SUR = otmetais.StepwiseUncertaintyReduction
DATA = Path(__file__).parents[1] / "data"


def tail(index):
    return ot.Normal().computeCDF(-index)


def study(function, path, method=SUR, dimension=2, **options):
    return run(method, event_of(RecordedFunction(function, path, **options), ot.Normal(dimension)))


def compiled(source, **names):
    """The model ``g`` of a script, and the list of the points at which it is run."""
    names |= {"__name__": "__main__", "points": []}
    exec(source.replace("def g(x):", "def g(x):\n    points.append(list(x))"), names)
    return ot.PythonFunction(2, 1, names["g"]), names["points"]


def reading(path):
    """A model whose resistance is in a file."""
    return Counted(lambda x: float(path.read_text()) - x[0])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "runs.db"


@pytest.mark.parametrize(
    "make",
    [
        lambda r: ot.SymbolicFunction(["x0", "x1"], [f"{r} - x0"]),
        lambda r: compiled(f"def g(x):\n    return [{r} - x[0]]")[0],
        lambda r: compiled("def g(x):\n    return [R - x[0]]", R=r)[0],
        lambda r: ot.PythonFunction(2, 1, lambda x: [r - x[0]]),
    ],
    ids=["formula", "code", "global", "closure"],
)
def test_an_edited_model_gets_its_own_answer_and_the_old_runs_stay(path, make):
    first = study(make(4.0), path)
    second = study(make(2.5), path)
    assert_right(second, tail(2.5))
    assert "does not reproduce the stored runs" in str(second) and not second.getReplayedCallsNumber()
    again = study(make(4.0), path)
    assert again.getProbabilityEstimate() == first.getProbabilityEstimate()
    assert again.getReplayedCallsNumber() == again.getCallsNumber()


@pytest.mark.parametrize("method", [SUR, MetaIS, otmetais.EllipticalCEAMIS])
def test_an_edit_that_no_fingerprint_shows_and_that_only_matters_near_failure(path, tmp_path, method):
    slope = tmp_path / "slope.txt"

    def make():
        return Counted(lambda x: 3 - x[0] - float(slope.read_text()) * max(x[0] - 2, 0) ** 2)

    slope.write_text("0")
    study(make().function, path, method)
    same = make()
    assert "1 checking run agrees" in str(study(same.function, path, method)) and len(same.points) == 1
    slope.write_text("2")
    assert_right(study(make().function, path, method), tail(2.5))


@pytest.mark.parametrize("seed", range(2))
def test_an_edit_of_one_region_in_four(path, seed):
    ot.RandomGenerator.SetSeed(seed)
    source = "def g(x):\n    return [min(3 - x[0], 3 + x[0], 3 - x[1], 3 + x[1], EDIT)]"
    study(compiled(source.replace("EDIT", "9"))[0], path)
    for index, edit in enumerate(["2.5 - x[0]", "2.5 + x[0]", "2.5 - x[1]", "2.5 + x[1]"]):
        copy = shutil.copy(path, path.with_name(f"{index}.db"))
        event = event_of(RecordedFunction(compiled(source.replace("EDIT", edit))[0], copy), ot.Normal(2))
        assert "does not reproduce" in str(run_short(SUR, event, MaximumCallsNumber=20))


def test_the_check_can_be_waived_unless_the_fingerprint_differs(path):
    source = "def g(x):\n    return [R - x[0]]"
    study(compiled(source, R=3.0)[0], path)
    function, points = compiled(source, R=3.0)
    assert "no run was checked" in str(study(function, path, recheck=False)) and not points
    assert_right(study(compiled(source, R=2.0)[0], path, recheck=False), tail(2))


@pytest.mark.parametrize(
    ("edit", "checks"),
    [("    # a comment\n\n", 1), ("    unused = 1\n", 2)],
)
def test_a_harmless_edit_keeps_the_runs(path, edit, checks):
    first = study(compiled("def g(x):\n    return [3 - x[0]]")[0], path, MetaIS)
    for expected in (checks, 1):
        function, points = compiled(f"def g(x):\n{edit}    return [3 - x[0]]")
        ot.RandomGenerator.SetSeed(expected)
        assert study(function, path, MetaIS).getProbabilityEstimate() == first.getProbabilityEstimate()
        assert len(points) == expected


def test_one_function_whose_load_case_is_changed(path):
    case = {"resistance": 3.0}
    model = RecordedFunction(ot.PythonFunction(2, 1, lambda x: [case["resistance"] - x[0]]), path)
    for case["resistance"] in (3.0, 2.0, 3.0):
        assert model([0.0, 0.0])[0] == case["resistance"]
        assert_right(run(SUR, event_of(model, ot.Normal(2))), tail(case["resistance"]))


def test_a_coarse_and_a_fine_model_in_one_file(path):
    fine, low_fidelity = (
        RecordedFunction(Counted(lambda x, r=r: r - x[0]).function, path) for r in (3.0, 3.5)
    )
    assert_right(run(SUR, event_of(fine, ot.Normal(2)), LowFidelityModel=low_fidelity), tail(3))
    for model, resistance in ((fine, 3.0), (low_fidelity, 3.5)):
        inputs, outputs = np.array(model.getInputSample()), np.ravel(model.getOutputSample())
        assert len(inputs) > 5 and (outputs == resistance - inputs[:, 0]).all()


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 3), st.booleans()), max_size=12))
def test_models_that_take_turns_on_a_file_get_their_own_outputs(tmp_path_factory, calls):
    path = tmp_path_factory.mktemp("turns") / "runs.db"
    models = {}
    for offset, point, is_reopened in calls:
        if is_reopened or offset not in models:
            models[offset] = RecordedFunction(ot.PythonFunction(1, 1, lambda x, a=offset: [x[0] + a]), path)
        assert models[offset]([point])[0] == point + offset


def test_runs_that_were_read_before_the_check_do_not_become_a_design(path, tmp_path):
    (file := tmp_path / "r.txt").write_text("4")
    study(reading(file).function, path)
    file.write_text("2")
    model = RecordedFunction(reading(file).function, path)
    design = model.getInputSample(), model.getOutputSample()
    with pytest.raises(ValueError, match="the model has changed since"):
        run(MetaIS, event_of(model, ot.Normal(2)), InitialDesign=design)


@pytest.mark.parametrize("shift", [0.0, 0.5])
def test_a_model_with_scatter_resumes_unless_it_has_shifted(path, tmp_path, shift):
    (file := tmp_path / "r.txt").write_text("3")

    def make(seed):
        noise = np.random.default_rng(seed)
        return Counted(lambda x: float(file.read_text()) - x[0] + 0.05 * noise.standard_normal())

    first = study(make(0).function, path)
    file.write_text(str(3 - shift))
    second = study(make(1).function, path)
    assert_right(second, tail(3 - shift))
    assert (second.getProbabilityEstimate() == first.getProbabilityEstimate()) == (not shift)


def test_checks_count_towards_the_cap(path, tmp_path):
    (file := tmp_path / "r.txt").write_text("4")
    study(reading(file).function, path)
    file.write_text("2")
    model = reading(file)
    event = event_of(RecordedFunction(model.function, path), ot.Normal(2))
    run_short(SUR, event, 0.0, MaximumCallsNumber=15)
    assert len(model.points) == 15


def test_a_solver_that_is_out_of_order_leaves_the_record_as_it_is(path, tmp_path):
    (file := tmp_path / "r.txt").write_text("3")
    first = study(reading(file).function, path)
    file.write_text("no licence")
    before = path.read_bytes()
    with pytest.raises(otmetais.ModelEvaluationError, match="no licence(.|\n)*recheck=False"):
        study(reading(file).function, path)
    assert path.read_bytes() == before
    waived = study(reading(file).function, path, recheck=False)
    assert waived.getProbabilityEstimate() == first.getProbabilityEstimate()


def test_a_run_that_stopped_a_study_is_tried_again(path):
    def make(failing_run):
        model = Counted(lambda x: 1 / 0 if len(model.points) == failing_run else parabola(x))
        return model

    first, second = make(9), make(0)
    with pytest.raises(otmetais.ModelEvaluationError, match="ZeroDivisionError"):
        study(first.function, path)
    assert_right(study(second.function, path), 3.016e-3)
    assert first.points[-1] in second.points and len([p for p in second.points if p in first.points]) <= 4


def test_the_same_model_tries_a_stopping_run_again(path, tmp_path):
    (licence := tmp_path / "licence").write_text("1")
    model = Counted(lambda x: parabola(x) if x[0] < 3 else parabola(x) * int(licence.read_text()))
    recorded = RecordedFunction(model.function, path)
    licence.write_text("gone")
    with pytest.raises(otmetais.ModelEvaluationError):
        run(SUR, event_of(recorded, ot.Normal(2)))
    licence.write_text("1")
    assert_right(run(SUR, event_of(recorded, ot.Normal(2))), 3.016e-3)
    assert not recorded.getFailureMessages()


def test_a_mended_model_does_not_inherit_failed_runs_or_gradients(path):
    def make(is_mended):
        return ot.PythonFunction(
            1, 1, lambda x: [x[0] if is_mended or x[0] < 2 else np.nan], gradient=lambda x: [[2 - is_mended]]
        )

    old = RecordedFunction(make(False), path)
    old([[0.0], [1.0], [3.0]]), old.gradient([0.0])
    new = RecordedFunction(make(True), path)
    assert (new([3.0])[0], new.gradient([0.0])[0, 0], len(new.getInputSample())) == (3, 1, 3)
    assert len(old.getFailedInputSample()) == 1


@pytest.fixture
def program(tmp_path):
    """A shell script outside the template, which reads a deck, a file beside it, and a file of its own."""
    (tmp_path / "deck").mkdir()
    (tmp_path / "deck/main.inp").write_text("# the load\n@x@\n")
    (tmp_path / "deck/material.inp").write_text("10\n")
    (tmp_path / "factor.txt").write_text("1\n")
    (tmp_path / "log.txt").write_text("the runs\n")
    (tmp_path / "solve.sh").write_text(
        f"echo run >> {tmp_path}/log.txt\n"
        f'echo "$(tail -1 main.inp) $(cat material.inp {tmp_path}/factor.txt | xargs) $1" |\n'
        """awk '{print "y =", $2 - $1 * $3 * $4; print "z =", 7}'\n"""
    )

    def make(argument="1", pattern=r"y = (\S+)"):
        command = ["sh", tmp_path / "solve.sh", argument]
        function = ProgramFunction(["x"], {"y": ("stdout", pattern)}, command, tmp_path / "deck")
        return RecordedFunction(function, tmp_path / "runs.db")

    make()([[1.0], [2.0], [3.0]])
    make.runs = lambda: (tmp_path / "log.txt").read_text().count("run\n") - 3
    return make


@pytest.mark.parametrize(
    ("file", "text", "expected", "checks"),
    [
        ("deck/main.inp", "# the load\n@x@\n", 8, 1),
        ("deck/main.inp", "# the load, in kN\n@x@\n", 8, 2),
        ("deck/main.inp", "-@x@\n", 12, 2),
        ("deck/material.inp", "20\n", 18, 2),
        ("factor.txt", "2\n", 6, 2),
    ],
)
def test_the_files_of_a_program(program, tmp_path, file, text, expected, checks):
    (tmp_path / file).write_text(text)
    for later_checks in range(2):
        assert program()([2.0])[0] == expected and program.runs() == checks + later_checks


@pytest.mark.parametrize("reader", ["script", "read"])
def test_a_script_or_a_reader_is_checked_for_what_no_fingerprint_shows(path, monkeypatch, reader):
    def make():
        if reader == "script":
            solver = ProgramFunction(["x"], {"y": ("stdout", r"y = (\S+)")}, ["sh", "-c", "echo y = $R @x@"])
        else:
            solver = ProgramFunction(["x"], ["y"], ["echo", "@x@"], read=lambda _: [float(os.getenv("R"))])
        return RecordedFunction(solver, path)

    for resistance in (4, 2):
        monkeypatch.setenv("R", str(resistance))
        assert make()([1.0])[0] == resistance


def test_a_compiled_solver_is_checked_only_after_an_edit(path, tmp_path):
    (file := tmp_path / "my data.txt").write_text("y = 4\n")
    (tmp_path / "deck").mkdir()
    (tmp_path / "deck/in.txt").write_text(f'x = @x@\ninclude "{file}"\ny = 1\n')

    def checks():
        solver = ProgramFunction(["x"], {"y": ("stdout", r"x = (\S+)")}, ["cat", "in.txt"], tmp_path / "deck")
        event = event_of(RecordedFunction(solver, path), ot.Normal(3.0, 1.0))
        return run(SUR, event).getCheckingCallsNumber()

    assert [checks(), checks()] == [0, 0]
    file.write_text("y = 2\n")
    assert checks() == 2


@pytest.mark.parametrize("is_inside", [False, True])
@pytest.mark.parametrize("is_seen", [False, True])
def test_an_edit_of_one_load_case(path, tmp_path, is_inside, is_seen):
    """The case is a parameter inside the recorded function or outside it. A fingerprint may see the edit."""
    file = tmp_path / "cases.txt"

    def study_of(case, resistances):
        file.write_text(resistances)
        text = resistances if is_seen else ""
        whole = ot.PythonFunction(
            3, 1, lambda x: [float((text or file.read_text()).split()[int(x[0])]) - x[1]]
        )
        if is_inside:
            model = RecordedFunction(ot.ParametricFunction(whole, [0], [case]), path)
        else:
            model = ot.ParametricFunction(RecordedFunction(whole, path), [0], [case])
        return run(SUR, event_of(model, ot.Normal(2)))

    for case in (1, 0):
        study_of(case, "3 4")
    for case, index in ((0, 3), (1, 2.5), (0, 3)):
        result = study_of(case, "3 2.5")
        assert_right(result, tail(index))
        assert (result.getReplayedCallsNumber() > 2) == (case == 0)


def test_an_edit_of_a_clipped_output(path, tmp_path):
    file = tmp_path / "r.txt"
    for resistance in (3.5, 2.5):
        file.write_text(str(resistance))
        function = ot.PythonFunction(2, 1, lambda x: [max(float(file.read_text()) - x[0], 0)])
        assert_right(study(function, path), tail(resistance))


def test_a_record_inside_a_python_model_is_checked_for_each_study(path, tmp_path):
    file = tmp_path / "r.txt"
    recorded = RecordedFunction(reading(file).function, path)
    for resistance in (4, 2.5):
        file.write_text(str(resistance))
        ot.RandomGenerator.SetSeed(0)
        wrapper = ot.PythonFunction(2, 1, lambda x: recorded(x))
        assert_right(run(SUR, event_of(wrapper, ot.Normal(2))), tail(resistance))


def test_a_change_of_the_last_digit_keeps_the_runs(path, tmp_path):
    file = tmp_path / "offset.txt"
    for offset in ("0", "0.1"):
        file.write_text(offset)
        function = ot.PythonFunction(1, 1, lambda x: [round(x[0] + float(file.read_text()), 1)])
        outputs = RecordedFunction(function, path)([[100.2], [200.2], [300.2]])
        assert np.ravel(outputs).tolist() == [100.2, 200.2, 300.2]


def test_the_command_and_the_patterns_of_a_program(program):
    assert program(argument="3")([2.0])[0] == 4
    assert program(pattern=r"z = (\S+)")([2.0])[0] == 7


def test_a_file_that_is_edited_during_a_study_stops_it(program, tmp_path):
    def edit(percent):
        if program.runs() > 3:
            (tmp_path / "factor.txt").write_text("2\n")

    event = event_of(model := program(), ot.Normal(1.0, 3.0))
    with pytest.raises(RuntimeError, match="factor.txt .* changed while the study ran"):
        run(SUR, event, StopCallback=lambda: edit(0))
    assert_right(run(SUR, event), tail(4 / 3))
    assert np.ravel(model.getOutputSample()) == pytest.approx(
        10 - 2 * np.ravel(model.getInputSample()), abs=1e-3
    )


def test_a_fingerprint_is_the_same_in_another_process(tmp_path):
    (tmp_path / "study.py").write_text(
        "import numpy as np, openturns as ot, otmetais\n"
        "class Beam:\n"
        "    kinds = {'a', 'b', 'c'}\n"
        "    def __init__(self): self.table, self.thing = np.arange(3.0), object()\n"
        "    def __call__(self, x): print('run'); return [x[0] + ('a' in {'a', 'b', 'c'}) + self.table[1]]\n"
        "otmetais.RecordedFunction(ot.PythonFunction(1, 1, Beam()), 'runs.db', recheck=False)([1.0])\n"
    )
    environment = {"PYTHONPATH": str(Path(otmetais.__file__).parents[1])}
    outputs = [
        subprocess.check_output(
            [sys.executable, "study.py"], cwd=tmp_path, env={**environment, "PYTHONHASHSEED": seed}
        )
        for seed in "12"
    ]
    assert outputs == [b"run\n", b""]


def test_settings_that_change_nothing_start_no_new_study(path):
    first = study(Counted().function, path, MetaIS)
    model = Counted()
    ot.RandomGenerator.SetSeed(1)
    algo = configure(
        MetaIS,
        event_of(RecordedFunction(model.function, path), ot.Normal(2)),
        UseGradient=False,
        LowFidelityModel=None,
        Safeguards=True,
        Criterion=otmetais.SURCriterion(),
        StopCallback=lambda: False,
    )
    algo.note = "for the client"
    algo.run()
    assert algo.getResult().getProbabilityEstimate() == first.getProbabilityEstimate()
    assert len(model.points) == 1


def test_studies_of_format_2_go_on_after_two_checks(path):
    """The second was stored with a setting at its default, and with an attribute of the user's."""
    shutil.copy(DATA / "record-2-studies.db", path)
    ot.RandomGenerator.SetSeed(7)
    model = Counted()
    event = event_of(RecordedFunction(model.function, path), ot.Normal(2))
    second = configure(SUR, event, UseGradient=False)
    second.note = "mine"
    for algo, checks in ((MetaIS(event), 2), (second, 1)):
        algo.run()
        result = algo.getResult()
        assert_right(result, 3.016e-3)
        assert result.getCheckingCallsNumber() == checks and result.getReplayedCallsNumber() >= 11


def test_a_record_of_format_2_is_not_given_to_another_model(path):
    shutil.copy(DATA / "record-2-studies.db", path)
    count = len(RecordedFunction(Counted().function, path).getInputSample())
    assert_right(study(Counted(lambda x: 2 - x[0]).function, path, MetaIS), tail(2))
    assert len(RecordedFunction(Counted().function, path).getInputSample()) == count > 30


def test_close_releases_the_file(path):
    import psutil

    with RecordedFunction(Counted().function, path) as model:
        model([0.0, 0.0])
        assert str(path) in [file.path for file in psutil.Process().open_files()]
    assert str(path) not in [file.path for file in psutil.Process().open_files()]
    model([1.0, 0.0])
    with closing(sqlite3.connect(path)) as connection:
        assert connection.execute("SELECT count(*) FROM runs").fetchone() == (2,)


@pytest.mark.skipif(sys.platform == "win32", reason="no /dev")
def test_the_error_stream_is_no_file_of_the_model(tmp_path):
    with (tmp_path / "log.txt").open("w+") as log:
        log.write("started\n")
        log.flush()
        parts = file_parts(["sh", "-c", f"echo bad > /dev/fd/{log.fileno()}"], {})
    assert parts.keys() == file_parts(["sh"], {}).keys()
