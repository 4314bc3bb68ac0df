"""Process events against OpenTURNS' own Monte Carlo, and lifetimes against closed forms."""

import pickle

import numpy as np
import openturns as ot
import pytest
from helpers import assert_right, each_algorithm, run
from scipy import special

import otmetais

TIMES = ot.RegularGrid(0.0, 0.25, 21)
SQUARE = ot.IntervalMesher([4, 3]).build(ot.Interval(2))


def above(process, level):
    return ot.ProcessEvent(process, ot.Interval([level], [0.0], [True], [False]))


def wear():
    """a + 0.2 b t, with b positive: it never falls, so it has passed a level when it is over it."""
    basis = ot.Basis([ot.SymbolicFunction("t", text) for text in ("1", "0.2 * t")])
    return ot.FunctionalBasisProcess(ot.JointDistribution([ot.Normal(), ot.Uniform(0.5, 1.5)]), basis, TIMES)


def worn_by(times, level):
    slopes = np.linspace(0.5, 1.5, 2001)
    return special.ndtr(0.2 * np.outer(times, slopes) - level).mean(axis=1)


def with_trend():
    trend = ot.TrendTransform(ot.SymbolicFunction("t", "0.2 * t"), TIMES)
    return ot.GaussianProcess(trend, ot.SquaredExponential([3.0], [0.7]), TIMES)


def lognormal_field():
    field = ot.GaussianProcess(ot.SquaredExponential([2.0, 3.0], [1.0]), SQUARE)
    return ot.CompositeProcess(ot.ValueFunction(ot.SymbolicFunction("x", "exp(x)"), SQUARE), field)


def two_components():
    both = ot.AggregatedProcess([with_trend(), ot.WhiteNoise(ot.Uniform(), TIMES)])
    return ot.ProcessEvent(both, ot.Interval([1.8, 0.5], [9.0, 9.0]))


@pytest.mark.parametrize(
    "algorithm, event",
    [
        (otmetais.MetaIS, lambda: above(with_trend(), 2.2)),
        (otmetais.StepwiseUncertaintyReduction, lambda: above(lognormal_field(), 9.0)),
        (otmetais.EllipticalCEAMIS, lambda: above(ot.GaussianProcess(ot.AbsoluteExponential(), TIMES), 2.7)),
        (otmetais.EllipticalCEAMIS, two_components),
    ],
    ids=["trend", "field", "rough", "two components"],
)
def test_agrees_with_openturns(algorithm, event):
    result, frequency = run(algorithm, event(), 0.05), event().getSample(30_000).computeMean()[0]
    noise = np.sqrt(result.getVarianceEstimate() + frequency / 30_000)
    assert result.hasConverged() and abs(result.getProbabilityEstimate() - frequency) < 3.5 * noise
    assert 0.01 < frequency < 0.3 and "Karhunen-Loeve terms" in str(result)


@each_algorithm
def test_failure_by_each_instant(algorithm):
    result = run(algorithm, above(wear(), 3.5))
    exact = worn_by(np.ravel(TIMES.getVertices()), 3.5)
    assert_right(result, exact[-1])
    found, band = (
        np.array(result.getCumulativeProbabilities()),
        result.getCumulativeConfidenceInterval(0.9999),
    )
    assert exact in band and (np.diff(found) >= 0).all()
    assert found[-1] == pytest.approx(result.getProbabilityEstimate())
    assert band.getUpperBound()[10] < 2.5 * exact[10]
    assert np.array(result.drawCumulativeProbability().getDrawable(1).getData())[-1, 0] == 5.0


def test_an_ordered_union_has_a_lifetime_too():
    model = ot.SymbolicFunction(["a", "b"], ["a", "b", "-a"])
    outputs = ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal(2)))
    event = ot.UnionEvent([ot.ThresholdEvent(outputs.getMarginal(i), ot.Greater(), 2.5) for i in range(3)])
    result, tail = run(otmetais.StepwiseUncertaintyReduction, event, 0.03), special.ndtr(-2.5)
    assert list(result.getCumulativeProbabilities()) == pytest.approx(tail * np.arange(1, 4), rel=0.12)


def test_one_call_is_one_field_and_the_result_is_stored():
    fields = []

    def summed(values):
        fields.append(values)
        return np.cumsum(values, axis=0) / 10

    event = above(ot.CompositeProcess(ot.PythonFieldFunction(TIMES, 1, TIMES, 1, summed), with_trend()), 4.5)
    result = run(otmetais.MetaIS, event)
    assert result.hasConverged() and len(fields) == result.getCallsNumber()
    plain = run(otmetais.MetaIS, above(wear(), 3.5))
    again = pickle.loads(pickle.dumps(plain))
    assert str(again) == str(plain) and again.getEvent().getImplementation().getClassName() == "ProcessEvent"
    assert again.getCumulativeProbabilities() == plain.getCumulativeProbabilities()
