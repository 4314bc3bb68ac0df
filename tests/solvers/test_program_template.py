"""A function is tied to its template as it was, and can pass inputs on to the event."""

import os
import pickle
import re
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import openturns as ot
import pytest
from helpers import TAIL_3, assert_near, event_of, run

import otmetais
from otmetais import ProgramFunction, RecordedFunction
from otmetais.storage.pickling import Callback, restore

Y = {"y": ("out.dat", r"y = (\S+)")}
COMMAND = ["sh", "-c", "cat in.txt mesh/more.txt > out.dat"]


@pytest.fixture
def deck(tmp_path):
    (tmp_path / "deck/mesh").mkdir(parents=True)
    (tmp_path / "deck/in.txt").write_text("y = @x@\n")
    (tmp_path / "deck/mesh/more.txt").write_text("nodes 1\n")
    (tmp_path / "deck/mesh/large.bin").write_bytes(bytes(2**21))
    return tmp_path / "deck"


@pytest.mark.parametrize("name", ["in.txt", "mesh/more.txt", "mesh/large.bin"])
def test_edit_is_refused_and_is_no_failed_run(deck, name):
    solver = ProgramFunction(["x"], Y, COMMAND, deck)
    model = RecordedFunction(solver)
    assert model([1.0])[0] == 1
    path = deck / name
    content, status = path.read_bytes(), path.stat()
    path.write_bytes(content[:-1] + b" ")
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))

    refusal = f"{name} of the template .* has changed.* make the ProgramFunction again"
    with pytest.raises(RuntimeError, match=refusal):
        run(otmetais.MetaIS, event_of(model, ot.Normal()), FailedRunPolicy="failure")
    with pytest.raises(RuntimeError, match=refusal):
        solver._program.visible_parts()
    with pytest.raises(RuntimeError, match=refusal):
        pickle.loads(pickle.dumps(solver))([2.0])
    assert not model.getFailedInputSample().getSize()

    path.write_bytes(content)
    assert model([2.0])[0] == 2


def test_the_list_of_files_is_fixed(deck):
    command = ["sh", "-c", "cat *.txt > out.dat"]
    solver = ProgramFunction(["x"], Y, command, deck)
    (deck / "later.txt").write_text("y = 7\n")
    assert solver([1.0])[0] == 1
    assert ProgramFunction(["x"], Y, command, deck)([1.0])[0] == 7
    (deck / "mesh/more.txt").unlink()
    with pytest.raises(RuntimeError, match="more.txt of the template .* has been removed"):
        solver([1.0])


def test_the_study_may_live_in_its_template(deck):
    RecordedFunction(ProgramFunction(["x"], Y, COMMAND, deck), deck / "runs.db")([1.0])
    (deck / "runs.db-journal").touch()
    (deck / "__pycache__").mkdir()
    (deck / "__pycache__/study.pyc").touch()
    (deck / "out.dat").write_text("y = 5\n")
    with (deck / "study.log").open("a") as log, (deck / "mesh/more.txt").open():
        solver = ProgramFunction(["x"], Y, COMMAND, deck)
        print("a line", file=log)
    (deck / "out.dat").write_text("y = 6\n")
    model = RecordedFunction(solver, deck / "runs.db")
    assert [model([x])[0] for x in (2.0, 3.0)] == [2, 3]
    assert sorted(solver._program.visible_parts()[1]) == ["in.txt", "mesh/large.bin", "mesh/more.txt"]


def test_visible_parts_are_what_decides_the_outputs(deck, tmp_path):
    def settings(outputs=Y, **options):
        return ProgramFunction(["x"], outputs, COMMAND, deck, **options)._program.visible_parts()[0]

    assert settings(timeout=5.0, directory=tmp_path / "runs") == settings()
    changes = [{}, {"success": "a"}, {"failure": "a"}, {"default_checks": False}, {"pass_through": ["x"]}]
    changes.append({"outputs": {"y": ("out.dat", re.compile(r"y = (\S+)", re.IGNORECASE))}})
    assert len({repr(settings(**change)) for change in changes}) == len(changes)


def test_function_of_format_3(deck):
    template = {"names": ["x"], "root": str(deck), "texts": {"in.txt": ("y = @x@\n", "utf-8")}}

    def load():
        program = {
            "template": restore(3, "Template", template),
            "outputs": ["y"],
            "sources": [("out.dat", re.compile(r"y = (\S+)"))],
            "command": COMMAND,
            "timeout": None,
            "read": Callback(None),
            "directory": None,
        }
        return restore(3, "ProgramFunction", {"program": restore(3, "Program", program)})

    assert load()([1.5])[0] == 1.5
    (deck / "in.txt").write_text("y = -@x@\n")
    with pytest.raises(RuntimeError, match="in.txt of the template .* has changed"):
        load()([1.5])


def stress_and_strength(deck, names=("x", "strength"), passed=("strength",)):
    return ProgramFunction(names, Y, COMMAND, deck, pass_through=passed)


@pytest.mark.parametrize(
    ("pool", "is_asynchronous"), [(ThreadPoolExecutor, True), (ProcessPoolExecutor, False)]
)
def test_input_that_only_the_event_uses(deck, tmp_path, pool, is_asynchronous):
    with pool(2) as executor:
        model = RecordedFunction(stress_and_strength(deck), tmp_path / "runs.db", executor)
        margin = ot.ComposedFunction(ot.SymbolicFunction(["y", "strength"], ["strength - y"]), model)
        event = event_of(margin, ot.Normal([10.0, 25.0], [3.0, 4.0]))
        result = run(otmetais.MetaIS, event, BlockSize=2, Asynchronous=is_asynchronous)
    assert_near(result, TAIL_3)
    assert result.getCallsNumber() == model.getInputSample().getSize()


def test_misspelt_names_are_still_refused(deck):
    with pytest.raises(ValueError, match="'X' appears nowhere"):
        stress_and_strength(deck, names=["X", "strength"])
    with pytest.raises(ValueError, match="'strenght', which is not among the inputs"):
        stress_and_strength(deck, passed=["strenght"])


@pytest.mark.parametrize(
    ("name", "text"), [("in.txt", "y = @x@\nload @x:9@@G:9@\n"), ("mesh/more.txt", "load 2*@G@\n")]
)
def test_a_placeholder_of_no_input_is_refused(deck, name, text):
    (deck / name).write_text(text)
    with pytest.raises(ValueError, match=f"{name} has @G(:9)?@, which is not among the inputs"):
        ProgramFunction(["x"], Y, COMMAND, deck)
    assert ProgramFunction(["x"], Y, COMMAND, deck, default_checks=False)([2.0])[0] == 2


def test_other_at_signs_are_no_placeholders(deck):
    (deck / "mesh/more.txt").write_text("** load @G@\n@echo off\nprint @r1[i]*@r2[i]\nme@host@gateway\n")
    assert ProgramFunction(["x"], Y, COMMAND, deck)([2.0])[0] == 2
