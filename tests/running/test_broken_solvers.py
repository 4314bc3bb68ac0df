"""A failed run is a verdict on the structure only while the solver is known to work."""

import contextlib
import sqlite3
import subprocess

import numpy as np
import openturns as ot
import pytest
from helpers import TAIL_3, assert_right, configure, event_of, run

import otmetais

SUR, CE = otmetais.StepwiseUncertaintyReduction, otmetais.EllipticalCEAMIS
both = pytest.mark.parametrize("algorithm", [SUR, CE])
EITHER = 1 - ot.Normal().computeCDF(2.0) * ot.Normal().computeCDF(3.0)


class Licensed:
    """It has no licence for the calls that ``lapses`` picks by number, and diverges beyond x2 = ``limit``."""

    def __init__(self, lapses=lambda call: False, limit=np.inf, is_mute=False):
        self.calls, self.lapses = 0, lapses

        def solve(x):
            self.calls += 1
            if (self.lapses(self.calls) or x[1] > limit) and is_mute:
                return [np.nan]
            if self.lapses(self.calls):
                raise OSError(f"no licence for job {self.calls}")
            if x[1] > limit:
                raise ArithmeticError(f"diverged after {self.calls % 7} steps")
            return [3 - x[0]]

        self.function = ot.PythonFunction(2, 1, solve)


def study(algorithm, model, policy="failure", inputs=None, **settings):
    ot.RandomGenerator.SetSeed(3)
    return configure(
        algorithm, event_of(model, inputs or ot.Normal(2)), 0.15, FailedRunPolicy=policy, **settings
    )


@both
@pytest.mark.parametrize("policy", ["failure", "safe", "ignore"])
@pytest.mark.parametrize("cap", [20, 1000])
def test_a_solver_that_is_not_installed_gives_no_answer(algorithm, policy, cap, tmp_path):
    model = ot.PythonFunction(2, 1, lambda x: [subprocess.run([tmp_path / "solver"]).returncode])
    algo = study(algorithm, model, policy, MaximumCallsNumber=cap)
    with pytest.raises(otmetais.ModelEvaluationError, match="no run.*succeeded.*No such file"):
        algo.run()
    result = algo.getResult()
    assert not result.hasConverged() and result.getProbabilityEstimate() == 0
    assert 0 < result.getFailedRunsNumber() <= 100 and "FileNotFoundError" in str(result)


WRAPPERS = {"plain": ot.Function, "memoized": ot.MemoizeFunction, "recorded": otmetais.RecordedFunction}


@both
@pytest.mark.parametrize("wrapper", WRAPPERS)
@pytest.mark.parametrize("policy", ["failure", "safe"])
def test_a_licence_that_lapses_stops_the_study(algorithm, wrapper, policy):
    solver = Licensed(lambda call: call > 9)
    algo = study(algorithm, WRAPPERS[wrapper](solver.function), policy)
    with pytest.raises(otmetais.ModelEvaluationError, match="no longer works.*no licence"):
        algo.run()
    assert not algo.getResult().hasConverged() and algo.getResult().getCallsNumber() == solver.calls


@both
def test_a_lapse_that_looks_like_divergence_stops_it_too(algorithm):
    solver = Licensed(lambda call: call > (18 if algorithm is SUR else 300), limit=2.0, is_mute=True)
    with pytest.raises(otmetais.ModelEvaluationError, match="no longer works|at random"):
        study(algorithm, solver.function).run()


def test_discrete_inputs_are_tested_past_the_record():
    solver, inputs = Licensed(lambda call: call > 8), ot.JointDistribution([ot.Poisson(0.3), ot.Poisson(9)])
    with pytest.raises(otmetais.ModelEvaluationError, match="no longer works"):
        study(SUR, otmetais.RecordedFunction(solver.function), inputs=inputs).run()


@both
@pytest.mark.parametrize("first_policy", ["failure", "error"])
def test_a_mended_solver_goes_on_from_its_record(algorithm, first_policy, tmp_path):
    solver = Licensed(lambda call: call > 9)
    with pytest.raises(otmetais.ModelEvaluationError, match="no licence"):
        study(algorithm, otmetais.RecordedFunction(solver.function, tmp_path / "runs.db"), first_policy).run()
    mended = Licensed()
    model = otmetais.RecordedFunction(mended.function, tmp_path / "runs.db")
    (algo := study(algorithm, model)).run()
    assert_right(algo.getResult(), TAIL_3, 0.15)
    checks = algo.getResult().getCheckingCallsNumber()
    assert checks <= 4 and mended.calls <= algo.getResult().getCallsNumber() - 9 + checks
    assert not model.getFailureMessages()


@both
def test_a_passing_lapse_is_no_verdict(algorithm):
    solver = Licensed(lambda call: call == 10)
    (algo := study(algorithm, solver.function)).run()
    result = algo.getResult()
    assert_right(result, TAIL_3, 0.15)
    assert result.getCallsNumber() == solver.calls == result.getInputSample().getSize()
    assert result.getFailedRunsNumber() == np.isnan(result.getOutputSample()).sum() == 1


@both
@pytest.mark.parametrize("seed", range(3))
def test_a_solver_that_fails_at_random_gives_no_wrong_answer(algorithm, seed):
    rng = np.random.default_rng(seed)
    algo = study(algorithm, Licensed(lambda call: rng.random() < 0.1, is_mute=True).function)
    try:
        algo.run()
    except otmetais.ModelEvaluationError:
        assert not algo.getResult().hasConverged()
    else:
        assert_right(algo.getResult(), TAIL_3, 0.15)


@both
def test_true_divergence_is_reported_by_message_and_replays_without_the_solver(algorithm, tmp_path):
    solver, results = Licensed(limit=2.0), []
    for one in (solver, Licensed(limit=2.0)):
        model = otmetais.RecordedFunction(one.function, tmp_path / "runs.db", recheck=False)
        (algo := study(algorithm, model)).run()
        results.append(algo.getResult())
    assert_right(results[0], EITHER, 0.15)
    assert set(str(results[0]).splitlines()) <= set(str(results[1]).splitlines()) and one.calls == 0
    assert f"{results[0].getFailedRunsNumber()}: ArithmeticError: diverged" in str(results[0])
    assert results[0].getCallsNumber() >= solver.calls and results[0]._summary.checks <= 0.15 * solver.calls
    with contextlib.closing(sqlite3.connect(tmp_path / "runs.db")) as connection:
        assert connection.execute("PRAGMA user_version").fetchone() == (3,)


def test_a_given_design_does_not_vouch_for_the_solver():
    design = run(SUR, event_of("3 - x1", ot.Normal(2))).getDesign()
    with pytest.raises(otmetais.ModelEvaluationError, match="no longer works"):
        study(SUR, Licensed(lambda call: True).function, InitialDesign=design).run()


@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_an_error_names_its_point_once(wrapper):
    with pytest.raises(otmetais.ModelEvaluationError) as caught:
        study(SUR, WRAPPERS[wrapper](Licensed(lambda call: call == 5).function), "error").run()
    assert str(caught.value).count("x1=") + str(caught.value).count("X1=") == 1
    assert str(caught.value).splitlines()[0].endswith("]: OSError: no licence for job 5")
