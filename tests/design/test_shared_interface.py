"""Quantiles, optimisation and curves take the settings of the other algorithms."""

import copy
import pickle
import time

import numpy as np
import openturns as ot
import pytest
from helpers import Counted
from studies import (
    answer,
    curve,
    difference,
    is_right,
    quantile,
    result_of,
    sizing,
)

import otmetais

each = pytest.mark.parametrize("make", [quantile, sizing, curve])
Result = otmetais.ReliabilityResult


@each
def test_calls_equal_a_counter_and_come_in_blocks(make):
    model, percents = Counted(difference), []
    result = result_of(make(model.function), BlockSize=4, ProgressCallback=percents.append)
    assert result.hasConverged() and is_right(result) and max(model.blocks) == 4
    # Each batch of the search for missed modes may leave a block short.
    assert 4 * model.blocks.count(4) > 0.8 * len(model.points)
    assert np.array(result.getInputSample()).tolist() == model.points and result.getCallsNumber() == len(
        model.points
    )
    assert np.array(result.getOutputSample())[:, 0].tolist() == [difference(x) for x in model.points]
    assert percents == sorted(percents) and percents[-1] == 100


@each
@pytest.mark.parametrize("variation", [0.0, 0.02])
def test_cap_is_never_passed(make, variation):
    model = Counted(difference)
    with pytest.warns(otmetais.ConvergenceWarning):
        result = result_of(
            make(model.function), MaximumCallsNumber=19, MaximumCoefficientOfVariation=variation
        )
    assert result.getStatus() == Result.MAXIMUMCALLS and len(model.points) <= 19
    assert is_right(result) and "NOT CONVERGED" in str(result)


@each
@pytest.mark.parametrize(("how", "limit"), [("callback", 3), ("keyboard", 3), ("clock", 3), ("keyboard", 16)])
def test_early_stop(make, how, limit, monkeypatch):
    def formula(x):
        if how == "keyboard" and len(model.points) > limit:
            raise KeyboardInterrupt
        return difference(x)

    model, clock = Counted(formula), time.monotonic
    monkeypatch.setattr(time, "monotonic", lambda: clock() + 1e4 * (len(model.points) >= limit))
    settings = {
        "callback": {"StopCallback": lambda: len(model.points) >= limit},
        "clock": {"MaximumTimeDuration": 1e3},
    }
    with pytest.warns(otmetais.ConvergenceWarning):
        result = result_of(make(model.function), **settings.get(how, {}))
    assert result.getStatus() == (Result.TIMEOUT if how == "clock" else Result.INTERRUPTION)
    assert result.getInputSample().getSize() == limit and "NOT CONVERGED" in str(result)
    assert limit < 10 or is_right(result)


@each
def test_record_replays_the_study(make, tmp_path):
    model, answers = Counted(difference), []
    for _ in range(2):
        ot.RandomGenerator.SetSeed(3)
        result = result_of(make(otmetais.RecordedFunction(model.function, tmp_path / "runs.db")))
        answers.append((answer(result), len(model.points) - result.getCheckingCallsNumber()))
    assert answers[0] == answers[1] and is_right(result) and result.getCheckingCallsNumber() == 1


@each
def test_given_runs_cost_no_call(make):
    first = result_of(make())
    again = result_of(make(), InitialDesign=(first.getInputSample(), first.getOutputSample()))
    assert is_right(again) and again.getCallsNumber() < first.getCallsNumber() - 5


@each
def test_pickles_and_copies_are_whole(make):
    algo = make()
    result = result_of(algo, Name="pier", MaximumCallsNumber=321)
    for duplicate in (copy.copy, copy.deepcopy, lambda thing: pickle.loads(pickle.dumps(thing))):
        twin = duplicate(algo)
        assert str(duplicate(result)) == str(twin.getResult()) == str(result) and repr(twin) == repr(algo)
    assert is_right(result_of(twin)) and twin.drawProbabilityConvergence().getDrawables()
    assert "<table>" in result._repr_html_()


@each
def test_every_setter_has_a_getter_and_bad_studies_are_refused(make):
    model = Counted(difference)
    algo = make(model.function)
    for name in (name for name in dir(algo) if name.startswith("set")):
        getattr(algo, "get" + name[3:])()
    with pytest.raises(RuntimeError, match=r"call run\(\)"):
        algo.getResult()
    with pytest.raises(ValueError, match="build"):
        algo.setEvent(model.event)
    with pytest.raises(ValueError, match="too small"):
        result_of(algo, MaximumCallsNumber=3)
    assert not model.points


@each
def test_failed_runs(make):
    model = Counted(lambda x: difference(x) if x[1] > -1.5 else np.nan)
    algo = make(model.function)
    with pytest.raises(otmetais.ModelEvaluationError):
        algo.run()
    assert algo.getResult().getInputSample().getSize() == len(model.points)
    result = result_of(algo, FailedRunPolicy="ignore")
    assert result.hasConverged() and is_right(result) and result.getFailedRunsNumber() > 0


def test_advice_is_what_these_classes_can_follow(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("otmetais.base.initial_design.MAXIMUM_DIMENSION", 1)
        for algo in (sizing(), quantile()):
            with pytest.raises(ValueError, match="at most 1 inputs.*ot.Dirac$"):
                algo.run()
    with pytest.warns(otmetais.ConvergenceWarning, match="setMaximumCallsNumber"):
        result = result_of(quantile("x1 - abs(x2)"), MaximumCallsNumber=45, MaximumCoefficientOfVariation=0.0)
    assert "DomainEvent" not in result.getReliabilityResult().getStatusMessage()
