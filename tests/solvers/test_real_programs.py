"""CalculiX and ngspice themselves, against closed forms."""

import shutil

import numpy as np
import openturns as ot
import pytest
from helpers import TAIL_3, assert_right, event_of, run

import otmetais
from otmetais import ProgramFunction, RecordedFunction

needs_calculix = pytest.mark.skipif(not shutil.which("ccx"), reason="needs CalculiX")
needs_ngspice = pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice")

# A cube that is heated between two walls. Its stress is -E * alpha * heating.
BAR = """*NODE, NSET=NALL
1,0,0,0
2,1,0,0
3,1,1,0
4,0,1,0
5,0,0,1
6,1,0,1
7,1,1,1
8,0,1,1
*ELEMENT, TYPE=C3D8, ELSET=EALL
1,1,2,3,4,5,6,7,8
*BOUNDARY
NALL,1,1
1,2,3
2,2,3
3,3,3
4,3,3
5,2,2
6,2,2
*MATERIAL, NAME=STEEL
*ELASTIC
@E@,0.3
*EXPANSION
@alpha@
*SOLID SECTION, ELSET=EALL, MATERIAL=STEEL
*INITIAL CONDITIONS, TYPE=TEMPERATURE
NALL,0
*STEP
*STATIC
*TEMPERATURE
NALL,{heating}
*EL PRINT, ELSET=EALL
S
*END STEP
"""
BAR_STRESS = {"stress": ("bar.dat", r"stresses.*\n\s+1\s+1\s+(\S+)")}
MODULUS = ot.LogNormal(np.log(2.1e11), 0.03)
EXPANSION = ot.LogNormal(np.log(1.2e-5), 0.04)
STRENGTH = 2.1e11 * 1.2e-5 * 100 * np.exp(3 * 0.05)  # three standard deviations away at a heating of 100


def write_bar_deck(folder, heating=100.0, further_steps=""):
    folder.mkdir(exist_ok=True)
    (folder / "bar.inp").write_text(BAR.format(heating=heating) + further_steps)
    return folder


def bar_solver(deck, **options):
    return ProgramFunction(
        ["E", "alpha"], BAR_STRESS, ["ccx", "bar"], deck, directory=deck.parent / "runs", **options
    )


def bar_event(model):
    return event_of(model, ot.JointDistribution([MODULUS, EXPANSION]), ot.Less(), -STRENGTH)


def bar_probability(heating=100.0):
    """The product of two lognormal inputs is lognormal."""
    return ot.LogNormal(np.log(2.1e11 * 1.2e-5 * heating), 0.05).computeComplementaryCDF(STRENGTH)


@needs_calculix
def test_calculix_reads_small_values_whole(tmp_path):
    points = np.array(ot.JointDistribution([MODULUS, EXPANSION]).getSample(40))
    stresses = bar_solver(write_bar_deck(tmp_path / "bar"), success="Job finished")(points)
    assert np.ravel(stresses) == pytest.approx(-100 * points.prod(axis=1), rel=1e-6)


@needs_calculix
def test_study_of_a_thermal_expansion(tmp_path):
    """The same script is started again, with the deck as it was, with a comment, and with more heating."""

    def script():
        model = RecordedFunction(bar_solver(tmp_path / "bar"), tmp_path / "runs.db")
        return run(otmetais.MetaIS, bar_event(model), 0.05)

    write_bar_deck(tmp_path / "bar")
    assert_right(script(), bar_probability(), 0.05)
    for comment, checks in (("", 0), ("** checked on Friday\n", 2)):
        write_bar_deck(tmp_path / "bar", further_steps=comment)
        result = script()
        assert result.getReplayedCallsNumber() == result.getCallsNumber()
        assert result.getCheckingCallsNumber() == checks
    write_bar_deck(tmp_path / "bar", heating=108.0)
    result = script()
    assert_right(result, bar_probability(108.0), 0.05)
    assert "the file bar.inp changed" in str(result) and bar_probability(108.0) > 50 * bar_probability()


@needs_calculix
def test_calculix_error_after_a_good_step(tmp_path):
    """The script hides the exit status, and sends what CalculiX prints to a file."""
    step = "*STEP,NLGEOM,INC=2\n*STATIC\n0.01,1.,1e-5,0.01\n*TEMPERATURE\nNALL,200\n*END STEP\n"
    deck = write_bar_deck(tmp_path / "bar", further_steps=step)
    arguments = ["E", "alpha"], BAR_STRESS, ["sh", "-c", "ccx bar > bar.log; true"], deck
    with pytest.raises(RuntimeError, match=r"bar.log has a sign of failure: \*ERROR in nonlingeo"):
        ProgramFunction(*arguments, directory=tmp_path / "runs")([2.1e11, 1.2e-5])
    assert ProgramFunction(*arguments, default_checks=False)([2.1e11, 1.2e-5])[0] < 0


@needs_calculix
def test_nonlinear_calculix_raises_no_alarm(tmp_path):
    step = "*STEP,NLGEOM\n*STATIC\n*TEMPERATURE\nNALL,200\n*EL FILE\nS,ERR\n*END STEP\n"
    solver = bar_solver(write_bar_deck(tmp_path / "bar", further_steps=step))
    assert solver([2.1e11, 1.2e-5])[0] == pytest.approx(-2.1e11 * 1.2e-5 * 200, rel=0.02)


@needs_ngspice
def test_ngspice_against_the_closed_form(tmp_path):
    (tmp_path / "divider.cir").write_text("divider\nV1 a 0 10\nR1 a b @R@\nR2 b 0 1k\n.op\n.end\n")
    solver = ProgramFunction(
        ["R"], {"v": ("stdout", r"^\s*b\s+(\S+)")}, ["ngspice", "-b", "divider.cir"], tmp_path / "divider.cir"
    )
    assert_right(run(otmetais.MetaIS, event_of(solver, ot.Normal(1000, 100), ot.Less(), 10 / 2.3)), TAIL_3)


RAMP = """A ramp to 1 V, whose load has no solution after a given time
V1 a 0 PWL(0 0 1 1)
R1 a b 1
B1 b 0 I = time > @onset@ ? (v(b) > 0.1 ? 1e3 : -1e3) : 0
.control
tran 0.01 1
meas tran top MAX v(b)
quit
.endc
.end
"""


@needs_ngspice
def test_ngspice_measures_a_simulation_that_it_aborted(tmp_path):
    (tmp_path / "ramp.cir").write_text(RAMP)
    outputs = {"top": ("stdout", r"top\s*=\s*(\S+)")}
    command = ["ngspice", "-b", "ramp.cir"]
    solver = ProgramFunction(["onset"], outputs, command, tmp_path / "ramp.cir", directory=tmp_path / "runs")
    with pytest.raises(RuntimeError, match="Timestep too small"):
        solver([0.5])
    assert solver([2.0])[0] == pytest.approx(1.0)
