"""Curves and bounds, against closed forms."""

import pickle

import numpy as np
import openturns as ot
import pytest
from helpers import Counted, assert_right
from scipy import special
from studies import below_zero, curve, difference, output_of, result_of, strength_and_load

import otmetais


def study(model, distribution, lower, upper):
    event = below_zero(output_of(model, distribution(lower)))
    return otmetais.ParametricReliability(event, distribution, ot.Interval(lower, upper))


def at_level(level):
    return ot.JointDistribution([ot.Normal(), ot.Dirac(level[0])])


def lognormals(values):
    return ot.JointDistribution([ot.LogNormal(values[0], 0.1), ot.LogNormal(np.log(5), values[1])])


@pytest.fixture(scope="module")
def fragility():
    ot.RandomGenerator.SetSeed(0)
    return result_of(study("4 + x1 - x2", at_level, [-3.0], [6.0]))


def test_the_target_holds_from_rare_to_nearly_sure(fragility):
    for level in (-1.0, 1.3, 4.0, 6.0):
        assert_right(fragility.getReliabilityResult([level]), special.ndtr(level - 4), 0.05)
    assert fragility.getCallsNumber() < 60 and fragility.getCorrectionCallsNumber() >= 15
    assert fragility.getReliabilityResult([-3.0]).getProbabilityEstimate() < 1e-10
    assert "under 1e-08, at X1 = -3" in str(fragility)


def test_a_point_is_an_ordinary_result(fragility):
    result = fragility.getReliabilityResult(1.0)
    assert list(result.getMeanPointInEventDomain()) == pytest.approx([-3.283, 1.0], abs=0.03)
    (derivatives := otmetais.ScoreFunctionSensitivity(result)).run()
    assert derivatives.getResult().getGradient()[0] == pytest.approx(-4.432e-3, rel=0.1)
    again = pickle.loads(pickle.dumps(fragility)).getReliabilityResult(1.0)
    assert again.getProbabilityEstimate() == result.getProbabilityEstimate()


@pytest.mark.parametrize("point, cause", [([6.1], "outside"), ([np.nan], "outside"), ([1, 2], "1 number")])
def test_a_point_outside_is_refused(fragility, point, cause):
    with pytest.raises(ValueError, match=cause):
        fragility.getReliabilityResult(point)


def test_the_drawn_curve_is_the_exact_one(fragility):
    levels, indices = np.array(fragility.draw("index").getDrawable(1).getData()).T
    assert indices[levels > -1.5] == pytest.approx(4 - levels[levels > -1.5], abs=0.04)
    assert np.array(fragility.draw().getDrawable(1).getData())[-1, 1] == pytest.approx(0.977, abs=0.01)


def test_bounds_of_a_p_box():
    result = result_of(study("x1 - x2", lognormals, [2.3, 0.15], [2.5, 0.25]))
    bounds = result.getProbabilityBounds()
    assert [*bounds.getLowerBound(), *bounds.getUpperBound()] == pytest.approx([3.907e-7, 5.164e-3], rel=0.12)
    assert np.array(result.getBoundPoints()) == pytest.approx(np.array([[2.5, 0.15], [2.3, 0.25]]))
    assert result.hasConverged() and "bounds" in result.draw().getTitle()


def test_a_bound_inside_the_box():
    result = result_of(study("2.5 + x1 + 0.5 * (x2 - 0.6)^2", at_level, [-1.0], [2.0]))
    assert np.ravel(result.getBoundPoints()) == pytest.approx([-1.0, 0.6], abs=0.1)
    assert result.getProbabilityBounds().getUpperBound()[0] == pytest.approx(6.210e-3, rel=0.1)
    assert_right(result.getReliabilityResult([2.0]), special.ndtr(-3.48), 0.05)


def test_a_model_that_never_fails_gives_no_bound():
    with pytest.warns(otmetais.ConvergenceWarning):
        result = result_of(study("2 + sin(x1 + x2)", at_level, [0.0], [1.0]), MaximumCallsNumber=20)
    assert "unknown" in str(result) and not result.getReliabilityResult([0.5]).hasConverged()


def test_bad_studies_are_refused_before_any_run():
    model = Counted(difference)
    event = below_zero(output_of(model.function, strength_and_load([5.0])))
    for distribution, bounds, cause in [
        (strength_and_load, ot.Interval(6), "1 to 5"),
        (strength_and_load, ot.Interval(2.0, 1.0), "finite bounds"),
        (lambda _: ot.Normal(2), ot.Interval(1), "same inputs"),
        (lambda x: ot.Normal(x[0], 1.0), ot.Interval(1), "2 inputs"),
        (lambda x: ot.Normal([0.0, 0.0], [1.0, x[0] - 1]), ot.Interval(1), "must return a distribution"),
    ]:
        with pytest.raises(ValueError, match=cause):
            otmetais.ParametricReliability(event, distribution, bounds)
    with pytest.raises(ValueError, match="at least 1e-14"):
        curve(model.function).setMinimumProbability(1e-20)
    assert not model.points
