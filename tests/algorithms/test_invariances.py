"""Properties that hold whatever the units, the sign or the order of the inputs."""

import numpy as np
import openturns as ot
import pytest
from helpers import assert_right, each_algorithm, event_of, run
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import otmetais

pytestmark = pytest.mark.slow

few = settings(max_examples=3, deadline=None, derandomize=True, database=None)
exponents = st.integers(-40, 40)


@each_algorithm
@few
@given(exponents, exponents, st.booleans())
def test_units_and_sign_change_nothing(algorithm, input_exponent, output_exponent, flipped):
    """Powers of two scale without rounding, so the very same run must come out."""

    def estimate(unit, factor):
        ot.RandomGenerator.SetSeed(0)
        model = ot.PythonFunction(2, 1, lambda x: [factor * (2.5 - x[0] / unit + 0.1 * x[1] ** 2)])
        operator = ot.Less() if factor > 0 else ot.Greater()
        return run(
            algorithm, event_of(model, ot.Normal([0.0, 0.0], [unit, 1.0]), operator), 0.2
        ).getProbabilityEstimate()

    changed = estimate(2.0**input_exponent, (-1 if flipped else 1) * 2.0**output_exponent)
    assert changed == pytest.approx(estimate(1.0, 1.0), rel=1e-6)


@each_algorithm
@few
@given(st.permutations(range(3)), st.floats(-1e3, 1e3), st.floats(1.0, 3.0))
def test_order_of_inputs_and_threshold(algorithm, order, threshold, beta):
    ot.RandomGenerator.SetSeed(0)
    marginals, (a, b, c) = (
        [ot.Normal(5.0, 2.0), ot.LogNormal(), ot.Uniform()],
        (f"x{order.index(i) + 1}" for i in range(3)),
    )
    formula = f"({threshold}) + {beta} - 0.6 * ({a} - 5) / 2 + 0.8 * log({b}) + 0 * {c}"
    event = event_of(formula, ot.JointDistribution([marginals[i] for i in order]), ot.Less(), threshold)
    assert_right(run(algorithm, event), special.ndtr(-beta))


@settings(few, max_examples=10)
@given(st.floats(-9, 9), st.sampled_from(["score", "bias"]))
def test_elasticities_have_no_unit(exponent, method):
    standard = np.random.default_rng(0).standard_normal((3000, 1))

    def elasticities(unit):
        ot.RandomGenerator.SetSeed(0)
        event = event_of("x1", ot.Normal(10 * unit, unit), ot.Greater(), 11.5 * unit)
        sample = otmetais.WeightedSample(event, unit * (10 + standard), unit * (10 + standard))
        algo = (
            otmetais.ScoreFunctionSensitivity(sample)
            if method == "score"
            else otmetais.ControlledBiasSensitivity(sample, "distribution")
        )
        algo.run()
        return np.array(algo.getResult().getElasticities())

    assert elasticities(10**exponent) == pytest.approx(elasticities(1.0), rel=1e-3)
