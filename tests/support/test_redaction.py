import subprocess
import sys

import openturns as ot
import pytest
from helpers import configure, event_of

import otmetais
from otmetais.support.redaction import without_secrets


@pytest.mark.parametrize(
    "message",
    [
        str(subprocess.CalledProcessError(1, ["/opt/solver", "-p", "hunter2"])),
        str(subprocess.CalledProcessError(-9, "solver 'hunter2' \n deck")),
        "it failed: " + str(subprocess.TimeoutExpired(("solver", "it's hunter2"), 5)),
        "solver: " + repr(subprocess.CompletedProcess(["run", "hunter2"], 1)),
        "FileNotFoundError: No such file: 'solver DB_PASSWORD=hunter2'",
        "solver said: bad option ['--token', 'hunter2']",
        "solver: " + repr(subprocess.CalledProcessError(1, ["run", "-p", "hunter2"])),
        "FileNotFoundError: [Errno 2] No such file or directory: 'solver -p hunter2'",
        "solver refused the login (password: hunter2)",
        "solver: SECRET_KEY=hunter2 AUTH_KEY=hunter2",
        "solver: {'api_key': 'hunter2'}",
        "solver cannot reach https://me:hunter2@server/licence",
    ],
)
def test_secrets_go_and_the_program_stays(message):
    assert "hunter2" not in without_secrets(message) and "solver" in without_secrets(message)


def test_a_variable_before_the_program_is_no_program():
    assert "hunter2" not in without_secrets(str(subprocess.CalledProcessError(1, "KEY=/a/hunter2 solver")))


@pytest.mark.parametrize("message", ["SyntaxError: unexpected token ','", "no convergence at load = 3.5"])
def test_other_messages_stay_whole(message):
    assert without_secrets(message) == message


@pytest.mark.parametrize("is_recorded", [False, True])
def test_arguments_reach_neither_the_record_nor_the_report(tmp_path, is_recorded):
    def model(x):
        if x[0] > 2:
            subprocess.run([sys.executable, "-Sc", "raise SystemExit(3)", "-u", "hunter2"], check=True)
        return [3 - x[0]]

    function = ot.PythonFunction(1, 1, model)
    function = otmetais.RecordedFunction(function, tmp_path / "runs.db") if is_recorded else function
    algo = configure(otmetais.MetaIS, event_of(function, ot.Normal()))
    with pytest.raises(otmetais.ModelEvaluationError, match="exit status 3") as error:
        algo.run()
    algo.getResult().exportToHTML(tmp_path / "study.html")
    assert "hunter2" not in f"{error.value} {algo.getResult()}"
    assert not [path for path in tmp_path.iterdir() if b"hunter2" in path.read_bytes()]
