"""A study goes on from its record, whatever the seed and the last digits."""

import sqlite3
from contextlib import closing

import numpy as np
import openturns as ot
import pytest
from helpers import Counted, assert_right, each_algorithm, event_of, parabola, run, run_short

import otmetais
from otmetais import MetaIS, RecordedFunction
from otmetais.base.identity import changed_settings

SUR, PARABOLA = otmetais.StepwiseUncertaintyReduction, 3.016e-3


def figures(result):
    return result.getProbabilityEstimate(), result.getVarianceEstimate(), result.getCallsNumber()


def recorded(path, scale=1.0):
    model = Counted()
    return model, event_of(RecordedFunction(model.function, path), ot.Normal([0, 0], [scale, scale]))


@pytest.mark.parametrize(
    ("algorithm", "scale"),
    [
        (MetaIS, 1.0),
        (SUR, 1.0),
        (MetaIS, 1 + 4e-16),
        (SUR, 1 + 4e-16),
        (otmetais.EllipticalCEAMIS, 1 + 4e-16),
    ],
)
def test_another_seed_and_other_last_digits_make_no_run_again(tmp_path, algorithm, scale):
    whole, event = recorded(tmp_path / "whole.db")
    expected = run(algorithm, event, BlockSize=4)
    ot.RandomGenerator.SetSeed(0)
    first, event = recorded(tmp_path / "runs.db")
    run_short(algorithm, event, BlockSize=4, StopCallback=lambda: len(first.points) > 0.7 * len(whole.points))
    ot.RandomGenerator.SetSeed(99)
    second, event = recorded(tmp_path / "runs.db", scale)
    result = run(algorithm, event, BlockSize=4)
    assert len(first.points) + len(second.points) == len(whole.points) + 1
    assert (result.getCheckingCallsNumber(), result.getReplayedCallsNumber()) == (1, len(first.points))
    assert result.getProbabilityEstimate() == pytest.approx(
        expected.getProbabilityEstimate(), rel=1e7 * (scale - 1) ** 0.6, abs=0
    )


def test_tighter_target_uses_the_runs_made_and_both_replay(tmp_path):
    model, event = recorded(tmp_path / "runs.db")
    results = [run(MetaIS, event, variation) for variation in (0.1, 0.005)]
    assert_right(results[1], PARABOLA, 0.005)
    assert len(model.points) <= results[1].getCallsNumber() + 6
    before = (tmp_path / "runs.db").read_bytes()
    again = [run(MetaIS, event, variation) for variation in (0.1, 0.005)]
    assert (
        list(map(figures, again)) == list(map(figures, results))
        and (tmp_path / "runs.db").read_bytes() == before
    )


def test_other_studies_on_the_record_go_their_own_way(tmp_path):
    model = RecordedFunction(Counted().function, tmp_path / "runs.db")
    run(SUR, event_of(model, ot.Normal(2)))
    for event, settings in [
        (lambda f: event_of(f, ot.Normal(2), threshold=1.0), {}),
        (lambda f: event_of(f, ot.Normal([0, 0.5], [1, 1])), {}),
        (lambda f: event_of(f, ot.Normal(2)), {"Criterion": otmetais.UCriterion()}),
    ]:
        found = []
        for function in (model, Counted().function):
            ot.RandomGenerator.SetSeed(5)
            found.append(run(SUR, event(function), UseEarlierRuns=False, **settings).getProbabilityEstimate())
        assert found[0] == found[1]


def test_event_that_makes_something_else_of_the_outputs_chooses_its_own_points(tmp_path):
    model = RecordedFunction(Counted(lambda x: x[0]).function, tmp_path / "runs.db")
    sides = []
    for formula in ("3 - y", "3 + y"):
        result = run(
            MetaIS, event_of(ot.ComposedFunction(ot.SymbolicFunction("y", formula), model), ot.Normal(2))
        )
        correction = np.array(result.getInputSample())[-20:, 0]
        sides.append(np.median(correction[np.abs(np.abs(correction) - 3) < 0.3]))
    assert sides == pytest.approx([3, -3], abs=0.3)


def as_format_1(path):
    with closing(sqlite3.connect(path, isolation_level=None)) as connection:
        connection.executescript(
            "DROP TABLE journal; DROP TABLE jobs; DROP TABLE loose; DROP TABLE fingerprints; "
            "ALTER TABLE runs DROP COLUMN version; PRAGMA user_version = 1"
        )


def test_record_without_a_journal(tmp_path):
    first, event = recorded(tmp_path / "runs.db")
    expected = run(SUR, event)
    as_format_1(tmp_path / "runs.db")
    ot.RandomGenerator.SetSeed(0)
    model, event = recorded(tmp_path / "runs.db")
    assert figures(run(SUR, event)) == figures(expected) and len(model.points) == 2
    model.points.clear()
    ot.RandomGenerator.SetSeed(1)
    result = run(SUR, event)
    assert_right(result, PARABOLA)
    assert result.getCallsNumber() == len(first.points) + len(model.points) - 1 and len(model.points) < 15
    assert figures(run(SUR, event)) == figures(result)


def test_damaged_journal_is_refused(tmp_path):
    _, event = recorded(tmp_path / "runs.db")
    run_short(SUR, event, MaximumCallsNumber=12)
    with closing(sqlite3.connect(tmp_path / "runs.db", isolation_level=None)) as connection:
        connection.execute("UPDATE journal SET numbers = zeroblob(length(numbers)) WHERE kind = 'design'")
    with pytest.raises(ValueError, match="damaged: its journal"):
        run(SUR, event)


def test_near_points_leave_differences_alone(tmp_path):
    model = RecordedFunction(
        ot.PythonFunction(2, 1, lambda x: [parabola([x[0] - 1e9, x[1]])]), tmp_path / "runs.db"
    )
    event = event_of(model, ot.Normal([1e9, 0], [1, 1]))
    run_short(otmetais.EllipticalCEAMIS, event, MaximumCallsNumber=100)
    result = run(otmetais.EllipticalCEAMIS, event)
    inputs = np.array(result.getInputSample()) - [1e9, 0]
    assert np.ravel(result.getOutputSample()).tolist() == list(map(parabola, inputs))


@each_algorithm
def test_every_default_is_left_out_of_the_identity(algorithm):
    """A new setting must list its default, or it would hide the studies of earlier releases."""
    assert set(changed_settings(algorithm(Counted().event))) <= {"Criterion"}
