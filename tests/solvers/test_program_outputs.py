"""A run counts only if it finished. All the programs here exit with the status 0."""

import multiprocessing
import pickle
import re
import tracemalloc
from concurrent.futures import ProcessPoolExecutor

import openturns as ot
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from otmetais import ProgramFunction, RecordedFunction
from otmetais.solvers import output_file
from otmetais.solvers.failure_signs import line_with_default_sign
from otmetais.solvers.output_file import OutputFile

WIDE = r"S\s*=\s*(\S+)"
NARROW = r"S = ([-+.\dE]+)"
FINISHED = "step 1\nS = 2.95E+08\nJob finished\n"


def printing(tmp_path, texts, pattern=WIDE, **options):
    """A program that prints the text whose index is its input."""
    for index, text in enumerate(texts):
        (tmp_path / f"{index}.txt").write_bytes(text.encode() if isinstance(text, str) else text)
    outputs = ["S"] if "read" in options else {"S": ("stdout", pattern)}
    command = ["cat", f"{tmp_path}/@i:d@.txt"]
    return ProgramFunction(["i"], outputs, command, directory=tmp_path / "runs", **options)


def read_stress(folder):
    return float(re.findall(WIDE, (folder / "otmetais.stdout").read_text())[-1])


@pytest.mark.parametrize("options", [{}, {"pattern": NARROW}, {"read": read_stress}])
@pytest.mark.parametrize("cut", ["S = 2.95", "S = 2.95E+0", "S = 1.0E+08\nstep 2, resid"])
def test_cut_output_fails(tmp_path, cut, options):
    solver = printing(tmp_path, [FINISHED, cut], **options)
    assert solver([0])[0] == 2.95e8
    with pytest.raises(RuntimeError, match="stdout is cut short"):
        solver([1])
    assert solver([0])[0] == 2.95e8


@pytest.mark.parametrize(("cut", "good_runs"), [("S = 2.95\n", 1), ("step 1\nS = 1.00E+08\n", 4)])
def test_output_cut_at_a_line_end_fails(tmp_path, cut, good_runs):
    solver = printing(tmp_path, [FINISHED, cut])
    solver([[0]] * good_runs)
    with pytest.raises(RuntimeError, match="cut short"):
        solver([1])


@pytest.mark.parametrize("pattern", [WIDE, r"S = ([\d.]+)"])
@pytest.mark.parametrize(
    "cut", ["S = 2.95E", "S = 2.95E+", "S = 2.95E+0", "S = 1.25E+08\nS = 2.9", "\nS = 2.95".rjust(8192)]
)
def test_first_run_that_shows_its_own_cut(tmp_path, cut, pattern):
    with pytest.raises(RuntimeError, match="cut short|not a number"):
        printing(tmp_path, [cut], pattern)([0])


def test_first_run_that_later_runs_show_to_be_cut(tmp_path):
    model = RecordedFunction(printing(tmp_path, ["S = 2.95", *6 * [FINISHED]]))
    with pytest.raises(RuntimeError, match=r"unfinished run at \[i=0.0\].*success="):
        model([[index] for index in range(7)])
    assert not model.getFailedInputSample().getSize() and model.getOutputSample().getMin()[0] == 2.95e8


def test_workers_and_pickles_know_how_other_runs_ended(tmp_path):
    solver = printing(tmp_path, [FINISHED, "S = 2.95"])
    early = pickle.dumps(solver)
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        assert RecordedFunction(solver, executor=pool)([0])[0] == 2.95e8
    with pytest.raises(RuntimeError, match="cut short"):
        pickle.loads(early)([1])
    late = pickle.loads(pickle.dumps(solver))
    solver._program.first_runs._path = late._program.first_runs._path = str(tmp_path / "another machine")
    with pytest.raises(RuntimeError, match="cut short"):
        late([1])


@pytest.mark.parametrize(
    "texts",
    [
        ["S = 1.5", "S = 2e-07", "S = 3"],
        ["start\nS = 1.5", "start\nS = 1\nS = 2e-07", "start\nS = 1.5e-05\nS = 3.00001"],
        ["S = 1.5 MPa", "S = 2e-07 MPa", "S = 3 MPa"],
        ["S = 1.5\nslow convergence\n", "S = 2e-07\n", "S = 3\n"],
        ["S = 1.5", "S = 2e-07\nslow convergence\n", "S = 3", "S = 4", "S = 5"],
    ],
)
def test_programs_that_end_in_their_own_way(tmp_path, texts):
    solver = printing(tmp_path, texts)
    order = [0, 2, 1, *range(len(texts))] * 2
    assert [solver([index])[0] for index in order] == [float(re.findall(WIDE, texts[i])[-1]) for i in order]


@pytest.mark.parametrize(
    ("pattern", "text"),
    [
        (WIDE, "S = \n12 iterations\n"),
        (WIDE, "S =\r\n0.35 seconds\r\n"),
        (WIDE, "S = \n12\n"),
        (WIDE, "S = 1.0\nS = \n"),
        (r"S\s+(\S+)", "S\n12 iterations\n"),
        (r"S = (\S+)", "S = 1.0\nS = \n12 iterations\n"),
        (r"S = (\S+)", "S = 1.0\nS =\n"),
        (r"S = (\S+)", "S = 1.0\nS =********\n"),
        (r"S = (\S+) MPa", "S = 1.0 MPa\nS =  MPa\n"),
        (NARROW, "S = 1.0\nS = NaN\n"),
        (NARROW, "S = 1.0\nS = -nan(ind)\n"),
        (NARROW, "S = 1.0\nS =   Infinity\n"),
        (NARROW, "S = 1.0\nS = ******\n"),
        (NARROW, "S = 1.0\nS = undefined\n"),
        (NARROW, "S = 1.0\nS = 2,95E+08\n"),
        (NARROW, "S = 1,767.9\n"),
        (NARROW, "S = 1.767,9\n"),
        (NARROW + " MPa", "S = 1.0 MPa\nS = 2,95E+08 MPa\n"),
        (r"([-+.\dE]+) MPa", "S = 2,95E+08 MPa\n"),
        (r"([-+.\dE]+) MPa", "1.0 MPa\n****** MPa\n"),
        (r"S = ([\d.]+)", "S = 1.0\nS = -2.0\n"),
        (r"S =.*?([\d.]+)", "S = NaN after 12 iterations\n"),
        (r"^node 7\s+([-\d.]+)", "node 7  1.0\nnode 7  NaN\n"),
        (r"^[-\d.]+$", "1.0\nnan\n"),
        (r"(?s)RESULTS.*S = (?P<S>[\d.]+)", "RESULTS\nS = 1.0\nS = NaN\n"),
    ],
)
def test_last_value_that_is_no_number(tmp_path, pattern, text):
    with pytest.raises(RuntimeError, match="stdout has .* for S"):
        printing(tmp_path, [text], pattern)([0])


def test_blank_before_a_lone_number(tmp_path):
    solver = printing(tmp_path, ["S = 3.0\n12\n", "S =\n12\n"])
    assert solver([0])[0] == 3
    with pytest.raises(RuntimeError, match="a blank for S"):
        solver([1])


@pytest.mark.parametrize(
    ("pattern", "text"),
    [
        (WIDE, "S =\n\n   -2.5\n\n"),
        (r"S =\n\s*(\S+)", "S =\n -2.5 MPa\n"),
        (r"S:\s*(\S+) MPa", "S:\n -2.5 MPa\n"),
        (r"time\s+stress\s+\S+\s+(\S+)", "time stress\n1.0 -2.5\n"),
        (r"force.*\s+(\S+)", "force (fx, fy)\n\n -2.5 7.0\n"),
        (r"(?s)STEP 2.*?S = (\S+)", "STEP 1\nS = 1\nSTEP 2\n\nS = -2.5\nSTEP 3\nS = NaN\n"),
        (NARROW, "S = NaN\nS = -2.5\nS = von Mises stress\n*******\n"),
        (NARROW, "S = -2.5,7.5\n"),
        (r"^7,([^,]+)", "7,-2.5,3\n"),
        (r"S\D+([\d.]+)", "S = -2.5\n"),
        (r"(-?\d\.\d+E[-+]\d+)", "-2.5E+00\n*******\n12 iterations\n"),
        (r"error = (\S+)", "error = -2.5\n"),
        (r"^ERROR: (\S+)", "ERROR: -2.5\n"),
    ],
)
def test_patterns_that_find_their_number(tmp_path, pattern, text):
    assert printing(tmp_path, [text], pattern)([0])[0] == -2.5


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-be", "utf-32"])
def test_encodings_of_outputs(tmp_path, encoding):
    texts = ["Déplacement = 1.5\r\nfin\r\n", "Déplacement = 1.5\r\n *ERROR in e_c3d\r\n"]
    solver = printing(tmp_path, [text.encode(encoding) for text in texts], r"^Déplacement = (\S+)$")
    assert solver([0])[0] == 1.5
    with pytest.raises(RuntimeError, match="sign of failure"):
        solver([1])


def test_stray_zero_bytes(tmp_path):
    assert printing(tmp_path, [b"job\0\0S = 1.5\r\n"])([0])[0] == 1.5


ALARMS = """\
 *ERROR in e_c3d: nonpositive jacobian
 *ERROR: increment size smaller than minimum
*ERROR
 *ERROR reading *ELASTIC. Card image:
tran simulation(s) aborted
doAnalyses: TRAN:  Timestep too small; time = 0.5, timestep = 1.25e-14
Error: no such vector as v(c).
Error on line 4 or its substitute:
 ***ERROR: TOO MANY ATTEMPTS MADE FOR THIS INCREMENT
 ***ERROR: 12 elements have missing property definitions
Abaqus/Analysis exited with errors
Abaqus Error: Analysis Input File Processor exited with an error.
 THE ANALYSIS HAS NOT BEEN COMPLETED
          2  ERROR MESSAGES
 *** USER FATAL MESSAGE 9050 (SEKRRS)
 *** SYSTEM FATAL MESSAGE 4276 (QOPEN)
 *** ERROR ***                           CP =       1.250   TIME= 10:00:00
 *** Error 40509 (SOL+509)
 E r r o r   t e r m i n a t i o n
   ! <F> <FACTOR_11>                  !
 ║ <EXCEPTION> <MECANONLINE9_7>       ║
--- DIAGNOSTIC JOB : <S>_NO_CONVERGENCE
--> FOAM FATAL ERROR: (openfoam-2312)
[3] --> FOAM FATAL IO ERROR:
ERROR:: ComputeChange: Norm of solution appears to be NaN
Error   : Unable to open file 'a.geo'
2031-01-01 10:00:00 [ERROR] the matrix is singular
ERROR:root:diverged
gmsh: error: no mesh
Fatal error: out of memory
Analysis aborted
Run completed with 2 errors
Traceback (most recent call last):
forrtl: severe (174): SIGSEGV, segmentation fault occurred
run.sh: line 3: 12 Segmentation fault      (core dumped) solver
cp: error writing 'a': No space left on device""".splitlines()
HARMLESS = """\
0 errors
0 errors, 2 warnings
Completed with 0 errors
Errors: 0
No errors found
finished without error
          0  ERROR MESSAGES
 NUMBER OF ERROR   MESSAGES ENCOUNTERED=          0
error estimate 1e-3
Error estimate: small
*** ERROR ESTIMATE ***
*** ERROR SUMMARY ***
Error norm = 1e-9
ERROR NORM: 1e-9
error = 0.01
ERROR = 0.01
error: 1e-9
Error: -0.5 %
Error: 1e-9 after 12 iterations
Error: L2 = 1e-9
Error: none
error: NaN
Error in energy: 1e-9
Error in the energy norm is 0.01
ERROR in energy = 1e-9
relative error: below the tolerance
iteration= 3, error= 1.0e-3, limit=1.0e-2
iter   error   residual
 -4  ERROR       1    1
 Estimating the stress errors
 no convergence
time step continuity errors : sum local = 1e-9, global = 1e-12
sigFpe : Enabling floating point exception trapping (FOAM_SIGFPE).
** ERROR: this comment of the deck is echoed
* Error amplifier
Circuit: error amplifier
GAIN = 2*ERROR
0 fatal errors
No fatal error
non-fatal error in the plot
FATAL ERRORS: 0
Fatal: 0
0 simulations aborted
run aborted: no
 *** USER WARNING MESSAGE 324 (XSORSO)
 *WARNING in calinput: the card is ignored
   ! <A> <CALCULEL_24>                !
<E>2.1e11</E>
--- DIAGNOSTIC JOB : <A>_ALARM""".splitlines()


def test_default_signs(tmp_path):
    def is_alarm(line):
        (tmp_path / "log").write_text(f"S = 1\n{line}\nend\n", encoding="utf-8")
        return line_with_default_sign(OutputFile(tmp_path / "log", "log")) == line.strip()

    assert [line for line in ALARMS if not is_alarm(line)] == []
    assert [line for line in HARMLESS if is_alarm(line)] == []


def test_signs_of_the_user(tmp_path):
    texts = ["S = 1\nError: harmless\n[done] (1)\n", "S = 1\n", "S = 1\n* diverged\n", "S = 1\nresidual 9\n"]
    failure = ["* diverged", re.compile(r"residual [1-9]")]
    solver = printing(tmp_path, texts, success="[done] (1)", failure=failure, default_checks=False)
    assert solver([0])[0] == 1
    for index, words in enumerate(["sign of success, '[done] (1)'", "* diverged", "residual 9"], 1):
        with pytest.raises(RuntimeError, match=re.escape(words)):
            solver([index])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"failure": r"not\s+converged"}, "re.compile"),
        ({"success": ""}, "a text"),
        ({"success": 1}, "a text"),
    ],
)
def test_bad_signs_are_refused(tmp_path, options, words):
    with pytest.raises(ValueError, match=words):
        printing(tmp_path, [], **options)


def writing(tmp_path, script, outputs=("S",), **options):
    """A program whose template holds an old result, and a scale that ``read`` needs."""
    (tmp_path / "deck").mkdir()
    (tmp_path / "deck/result.csv").write_text("5.0\n")
    (tmp_path / "deck/scale.txt").write_text("10")
    command = ["sh", "-c", script]
    return ProgramFunction(["x"], outputs, command, tmp_path / "deck", directory=tmp_path / "runs", **options)


def read_scaled(folder):
    return float((folder / "result.csv").read_text()) * float((folder / "scale.txt").read_text())


def test_read_finds_an_old_result(tmp_path):
    solver = writing(tmp_path, "echo solving; test @x@ = 0.0 || echo @x@ > result.csv", read=read_scaled)
    with pytest.raises(RuntimeError, match="did not write result.csv"):
        solver([0.0])
    assert solver([5.0])[0] == 50


def test_read_finds_an_old_result_beside_a_new_log(tmp_path):
    def read(folder):
        assert "solving" in (folder / "otmetais.stdout").read_text()
        return read_scaled(folder)

    solver = writing(tmp_path, "echo solving; test @x@ = 0.0 || echo @x@ > result.csv", read=read)
    assert solver([2.0])[0] == 20
    with pytest.raises(RuntimeError, match="result.csv is still the template's"):
        solver([0.0])


def test_compiled_reader_finds_an_old_result(tmp_path):
    def read(folder):
        return ot.Sample.ImportFromCSVFile(str(folder / "result.csv"))[0]

    solver = writing(tmp_path, "test @x@ = 0.0 || echo @x@ > result.csv", read=read)
    before = (tmp_path / "deck/scale.txt").stat().st_atime_ns
    if before == (tmp_path / "deck/scale.txt").stat().st_mtime_ns:
        pytest.skip("this file system keeps no access times")
    with pytest.raises(RuntimeError, match="did not write result.csv"):
        solver([0.0])
    assert solver([2.0])[0] == 2


def test_program_that_returns_before_its_work_is_done(tmp_path):
    script = "(echo S = 1; sleep 30; echo S = @x@) > out.dat &"
    with pytest.raises(RuntimeError, match="still writing out.dat"):
        writing(tmp_path, script, {"S": ("out.dat", WIDE)})([2.0])


@pytest.mark.parametrize("filler", [b"1 2.0E+00 3.0E+00 S = 1.0 error norm\n", b"1.0 2.0 "])
def test_memory_does_not_grow_with_the_output(tmp_path, filler, monkeypatch):
    monkeypatch.setattr(output_file, "_BLOCK", 2**16)
    monkeypatch.setattr(output_file, "_OVERLAP", 2**14)
    body = filler * (4_000_000 // len(filler))
    texts = [
        b"S = 2.5\n" + body + b"S = 2.5\ndone\n",
        body + b" *ERROR in x",
        b"done " + body.replace(b"S", b"T"),
    ]
    solver = printing(tmp_path, texts, success="done", failure="diverged")
    tracemalloc.start()
    try:
        assert solver([0])[0] == 2.5
        for index, words in [(1, "sign of failure"), (2, "nothing in stdout matches")]:
            with pytest.raises(RuntimeError, match=words) as raised:
                solver([index])
            assert len(str(raised.value)) < 4000  # OpenTURNS 1.27 adds a traceback
        assert tracemalloc.get_traced_memory()[1] < 1_500_000
    finally:
        tracemalloc.stop()


@settings(derandomize=True, deadline=None, max_examples=200)
@given(
    st.lists(st.sampled_from(["S = 1.5", "S = 27", "\n", "\r\n", "HEAD", "é", " 3", "x" * 30]), min_size=40),
    st.sampled_from(
        [r"S = ([\d.]{1,5})", r"^S = (\S+)$", r"HEAD\n.*?(\d)", r"(?s)HEAD.*S = (\d)", r"HEAD.*S = (\d)"]
        + [r"HEAD(?:.*\n)*?S = (\d)", r"HEAD[\s\S]*?(\d)", r"\AS = (\d)", r"(\d)\Z"]
        + [r"(?s)^HEADx?.*?S = (\d)", r"(?s)HEAD.*?é|S = \d"]
    ),
)
def test_search_in_windows_agrees_with_the_whole_text(tmp_path_factory, parts, pattern):
    path = tmp_path_factory.getbasetemp() / "windows.txt"
    path.write_bytes("".join(parts).encode())
    expected = re.findall(pattern, path.read_text(encoding="utf-8"), re.MULTILINE)[-2:]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(output_file, "_BLOCK", 100)
        patch.setattr(output_file, "_OVERLAP", 60)
        patch.setattr(output_file, "_CONTEXT", 50)
        matches = OutputFile(path, "").last_matches(re.compile(pattern, re.MULTILINE))
    assert [match.value[:20] for match in matches] == [value[:20] for value in expected]
