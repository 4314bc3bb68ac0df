"""Tail quantiles, against closed forms."""

import numpy as np
import openturns as ot
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr, ndtri
from studies import output_of, result_of

import otmetais


def assert_holds(result, exact):
    interval = result.getConfidenceInterval(0.9999)
    assert result.hasConverged() and interval.contains([exact])
    assert result.getCoefficientOfVariation() <= 0.1


@pytest.mark.parametrize("level", [1e-9, 0.02, 0.5, 1 - 1e-5, 1 - 1e-9])
def test_either_tail_of_a_lognormal(level):
    result = result_of(otmetais.TailQuantile(output_of("exp(0.3 * x1 + 0.4 * x2)", ot.Normal(2)), level))
    assert_holds(result, np.exp(0.5 * ndtri(level)))
    assert result.getQuantileEstimate() == pytest.approx(np.exp(0.5 * ndtri(level)), rel=0.04)


@pytest.mark.slow
@settings(derandomize=True, deadline=None, max_examples=5, database=None)
@given(st.floats(-9, 9), st.floats(-1e3, 1e3), st.sampled_from([-1, 1]))
def test_units_offset_and_sign(exponent, offset, sign):
    ot.RandomGenerator.SetSeed(0)
    scale = sign * 10**exponent
    output = output_of(f"{scale!r} * ({offset!r} + max(x1, x2))", ot.Normal(2))
    result = result_of(otmetais.TailQuantile(output, 0.999 if sign > 0 else 0.001))
    assert_holds(result, scale * (offset + ndtri(np.sqrt(0.999))))


def test_bounded_output():
    output = output_of("x1 + x2", ot.JointDistribution([ot.Uniform(0, 1)] * 2))
    assert_holds(result_of(otmetais.TailQuantile(output, 1 - 1e-4)), 2 - np.sqrt(2e-4))


def test_rounded_output_gives_a_value_of_its_grid():
    result = result_of(
        otmetais.TailQuantile(output_of("rint(20 + 3 * x1 + 4 * x2)", ot.Normal(2)), ndtr(3.0))
    )
    assert result.getQuantileEstimate() == pytest.approx(35) and "steps of 1" in str(result)


def test_constant_output_ends():
    with pytest.warns(otmetais.ConvergenceWarning):
        result = result_of(otmetais.TailQuantile(output_of("2", ot.Normal(2)), 0.999), MaximumCallsNumber=60)
    assert result.getConfidenceInterval().contains([2.0])


def test_curve_and_the_study_behind_it():
    result = result_of(otmetais.TailQuantile(output_of("exp(x1 + 0 * x2)", ot.Normal(2)), 1 - 1e-4))
    outputs, probabilities, lows, highs = np.array(result.getExceedanceCurve()).T
    exact = ndtr(-np.log(outputs))
    assert (
        probabilities == pytest.approx(exact, rel=0.35)
        and probabilities.min() < 2e-5 < 0.3 < probabilities.max()
    )
    assert (
        np.mean((lows <= exact) & (exact <= highs)) > 0.8
        and len(result.drawExceedanceCurve().getDrawables()) == 4
    )
    study = result.getReliabilityResult()
    assert study.getProbabilityEstimate() == pytest.approx(
        ndtr(-np.log(study.getEvent().getThreshold())), rel=0.1
    )


@pytest.mark.parametrize(
    ("output", "level", "cause"),
    [
        (ot.RandomVector(ot.Normal()), 0.9, "CompositeRandomVector"),
        (output_of(ot.IdentityFunction(2), ot.Normal(2)), 0.9, "getMarginal"),
        ("x", 0.9, "scalar"),
        (output_of("x1", ot.Normal()), 1.0, "strictly between"),
        (output_of("x1", ot.Normal()), 1e-14, "away from"),
    ],
)
def test_bad_arguments(output, level, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        otmetais.TailQuantile(output, level)
