"""Reading an event, against OpenTURNS' own answers."""

import numpy as np
import openturns as ot
import pytest
from helpers import Counted, assert_right, event_of, run

import otmetais
from otmetais.events.reader import read_event


def nested_events():
    inputs = ot.RandomVector(ot.Normal(2))
    pair = ot.CompositeRandomVector(ot.SymbolicFunction(["a", "b"], ["a + b", "a * b"]), inputs)
    first, second = (ot.ThresholdEvent(pair.getMarginal(i), ot.Greater(), 0.5) for i in range(2))
    narrow = ot.ThresholdEvent(pair.getMarginal(0), ot.Interval(-1.25, -0.5))
    disc = ot.LevelSet(ot.SymbolicFunction(["s", "p"], ["s^2 + p^2"]), ot.Less(), 1.0)
    return [
        ot.UnionEvent([ot.IntersectionEvent([first, second]), narrow]),
        ot.DomainEvent(pair, ot.Interval([0.0, -1.0], [1.0, 0.0], [True, False], [True, True])),
        ot.DomainEvent(pair, disc),
        narrow,
    ]


@pytest.mark.parametrize("event", nested_events())
def test_margins_fail_where_the_event_does(event):
    problem, sample = read_event(event), ot.Normal(2).getSample(300)
    outputs = np.hstack([np.array(function(sample)) for function in problem.functions])
    expected = np.array(ot.RandomVector(event).getFrozenSample(sample))[:, 0] == 1
    assert 0 < expected.sum() < 300
    assert (problem.failed(problem.g_values(outputs)) == expected).all()


@pytest.mark.parametrize(
    ("operator", "fails"), [(ot.Less(), False), (ot.LessOrEqual(), True), (ot.Greater(), False)]
)
def test_a_tie_follows_the_operator(operator, fails):
    problem = read_event(event_of("x1", ot.Normal(), operator, 2.0))
    assert problem.failed(problem.g_values(np.array([[2.0]])))[0] == fails


def test_conditions_on_one_model_share_its_runs():
    model = Counted(lambda x: x[0])
    output = ot.CompositeRandomVector(model.function, ot.RandomVector(ot.Normal(2)))
    event = ot.UnionEvent(
        [ot.ThresholdEvent(output, ot.Greater(), 3.0), ot.ThresholdEvent(output, ot.Less(), -3.0)]
    )
    result = run(otmetais.MetaIS, event)
    assert_right(result, 2.69980e-3)
    assert result.getCallsNumber() == len(model.points)


def test_model_that_saturates_on_the_threshold():
    assert_right(run(otmetais.MetaIS, event_of("max(0, 2.5 - x1)", ot.Normal(2))), 6.20967e-3)


def test_an_interval_of_a_threshold_event_is_open():
    output = ot.CompositeRandomVector(ot.SymbolicFunction("x", "x"), ot.RandomVector(ot.Poisson()))
    problem = read_event(ot.ThresholdEvent(output, ot.Interval(1.0, 3.0)))
    assert problem.failed(problem.g_values(np.array([[1.0], [2.0], [3.0]]))).tolist() == [False, True, False]


def test_an_interval_on_a_python_model():
    model = ot.PythonFunction(2, 1, lambda x: [x[0] + x[1]])
    output = ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal(2)))
    problem = read_event(ot.ThresholdEvent(output, ot.Interval(2.0, 3.0)))
    outputs = np.array(problem.functions[0]([[1.0, 0.5], [1.0, 1.5], [2.0, 1.5]]))
    assert problem.failed(problem.g_values(outputs)).tolist() == [False, True, False]
