"""Rounded, rough and singular outputs, and runs that fail."""

import numpy as np
import openturns as ot
import pytest
from helpers import TAIL_3, assert_right, each_algorithm, each_kind, event_of, in_turn, run, run_short
from scipy.special import ndtr

import otmetais

pytestmark = pytest.mark.slow

SUR, CE = otmetais.StepwiseUncertaintyReduction, otmetais.EllipticalCEAMIS
RIPPLE = "3 - 0.6 * x1 - 0.8 * x2 + 0.2 * sqrt(2) * sin(1000 * x1 + 1414 * x2)"
RIPPLED = np.mean(ndtr(0.2 * np.sqrt(2) * np.sin(np.linspace(0, 2 * np.pi, 200, endpoint=False)) - 3))


@each_algorithm
def test_integers(algorithm):
    result = run(algorithm, event_of("rint(20 + 3 * x1 + 4 * x2)", ot.Normal(2), ot.Greater(), 35.0))
    assert_right(result, ndtr(-3.1))
    assert list(result.getOutputStep()) == [1.0] and "in steps of 1" in str(result)
    assert result.getCallsNumber() < (1500 if algorithm is CE else 100)


@each_kind
@pytest.mark.parametrize(("operator", "edge"), [(ot.Greater(), 1065), (ot.GreaterOrEqual(), 1055)])
def test_three_digits(algorithm, operator, edge):
    model = ot.PythonFunction(2, 1, lambda x: [float(f"{1000 + 12 * x[0] + 16 * x[1]:.2e}")])
    result = run(algorithm, event_of(model, ot.Normal(2), operator, 1060.0))
    assert_right(result, ndtr((1000 - edge) / 20))
    assert "to 3 digits, in steps of 10" in str(result)


def test_metamodel_of_a_rounded_output_is_the_hidden_one():
    result = run(SUR, event_of("rint(20 + 3 * x1 + 4 * x2)", ot.Normal(2), ot.Greater(), 35.0), 0.03)
    on_edge = [0.6 * 3.1, 0.8 * 3.1]
    assert result.getMetaModel()(on_edge)[0] == pytest.approx(35.5, abs=0.1)
    assert result.getGaussianProcessRegressionResult().getMetaModel()(on_edge)[0] == pytest.approx(
        35.5, abs=0.1
    )
    assert result.getMetaModelEvent().getFunction()(on_edge)[0] == pytest.approx(35, abs=0.1)


@each_kind
def test_ripple_is_found_to_be_noise(algorithm):
    result = run(algorithm, event_of(RIPPLE, ot.Normal(2)), 0.15)
    assert_right(result, RIPPLED, 0.15)
    assert result.getOutputNoise()[0] == pytest.approx(0.2, rel=0.6) and result.isRepeatable()
    assert "rough output" in str(result)


@each_kind
def test_model_that_is_not_repeatable(algorithm):
    rng = np.random.default_rng(0)
    model = ot.PythonFunction(2, 1, lambda x: [3 - x[0] + 0.2 * rng.standard_normal()])
    result = run(algorithm, event_of(model, ot.Normal(2)), 0.15)
    assert_right(result, ndtr(-3 / np.hypot(1, 0.2)), 0.15)
    assert not result.isRepeatable() and "not repeatable" in str(result)


def test_noise_that_happens_to_look_smooth_does_not_end_the_run():
    """Eleven runs whose noise is a tenth of the model's own."""
    rng = np.random.default_rng(0)
    design = 2.5 * rng.standard_normal((11, 2))
    lucky = 3 - design[:, :1] + 0.02 * rng.standard_normal((11, 1))
    model = ot.PythonFunction(2, 1, lambda x: [3 - x[0] + 0.2 * rng.standard_normal()])
    result = run(SUR, event_of(model, ot.Normal(2)), 0.15, InitialDesign=(design, lucky))
    assert_right(result, ndtr(-3 / np.hypot(1, 0.2)), 0.15)
    assert result.getOutputNoise()[0] > 0.1


@each_kind
def test_given_noise_is_used(algorithm):
    result = run(algorithm, event_of(RIPPLE, ot.Normal(2)), 0.15, OutputNoise=0.2)
    assert_right(result, RIPPLED, 0.15)
    assert list(result.getOutputNoise()) == [0.2] and "(given)" in str(result)


@each_kind
def test_smooth_model_is_reported_as_such(algorithm):
    result = run(algorithm, event_of("3 - x1 + 0.1 * sin(x2) - 0.1 * sin(x2)", ot.Normal(2)))
    assert_right(result, TAIL_3)
    assert [*result.getOutputStep(), *result.getOutputNoise()] == [0, 0] and "output" not in str(result)


@each_kind
def test_pole(algorithm):
    assert_right(run(algorithm, event_of("x1 - 4 / x2", ot.Normal([25, 1], [2, 0.27])), 0.05), 8.50e-4)


def test_steep_output_is_no_jump():
    inputs = ot.JointDistribution([ot.LogNormal(np.log(1e14), 0.3), ot.Burr(4, 0.07)])
    assert_right(run(SUR, event_of("x1 - x2", inputs), MaximumCallsNumber=250), 1.2065e-4)


def crashing(where):
    return event_of(ot.PythonFunction(2, 1, lambda x: [np.nan if where(x) else 2.5 - x[0]]), ot.Normal(2))


@in_turn("policy", ["ignore", "safe"])
def test_crashes_that_are_no_failures(algorithm, policy):
    share = 0.5 if policy == "safe" else 1.0
    result = run(algorithm, crashing(lambda x: x[1] > 0), FailedRunPolicy=policy)
    assert_right(result, share * ndtr(-2.5))
    assert 0.2 < result.getFailedRunProbability() < 0.8
    assert ("probability where runs fail" in str(result)) == (policy == "ignore")


@each_kind
def test_failure_hidden_by_ignored_crashes_is_not_vouched_for(algorithm):
    result = run_short(algorithm, crashing(lambda x: x[0] > 2), FailedRunPolicy="ignore")
    assert ndtr(-2) / 2 < result.getFailedRunProbability() < 0.3


@pytest.mark.parametrize("algorithm", [otmetais.MetaIS, CE])
@pytest.mark.parametrize(
    ("formula", "noise"), [("0.2 * ceil(5 * (b - x1))", None), ("b - x1 + 0.03 * sin(1e3 * (x2 + b))", 0.02)]
)
def test_controlled_bias_takes_long_differences(algorithm, formula, noise):
    model = ot.ParametricFunction(ot.SymbolicFunction(["x1", "x2", "b"], [formula]), [2], [3.0])
    result = run(algorithm, event_of(model, ot.Normal(2)), 0.04, OutputNoise=noise)
    for wrt, sign in (("model", -1), ("distribution", 1)):
        sensitivity = otmetais.ControlledBiasSensitivity(result, wrt)
        sensitivity.run()
        found, standard_deviation = (
            sensitivity.getResult().getGradient()[0],
            sensitivity.getResult().getStandardDeviation()[0],
        )
        assert abs(found - sign * 4.432e-3) < 3.5 * standard_deviation < 2.5e-3


def test_controlled_bias_says_when_slopes_are_noise():
    model = ot.PythonFunction(3, 1, lambda x: [x[2] - x[0] + 0.02 * np.sin(1e5 * sum(x))])
    result = run(
        otmetais.MetaIS, event_of(ot.ParametricFunction(model, [2], [3.0]), ot.Normal(2)), OutputNoise=0.0
    )
    with pytest.warns(otmetais.ConvergenceWarning, match=r"setOutputNoise\(0.0[12]"):
        otmetais.ControlledBiasSensitivity(result).run()


def test_histogram_with_an_empty_class():
    load = ot.Histogram([2, 4, 6, 7, 9, 10], [0.5, 0.4, 0, 0.098, 0.002])
    result = run(SUR, event_of("x1 - x2", ot.JointDistribution([ot.Normal(7, 0.3), load])), 0.03)
    assert_right(result, 9.414e-2, 0.03)
    assert result.getCallsNumber() < 25
    assert result.getMetaModel()([7.0, 5.99])[0] == pytest.approx(1.01, abs=0.01)
    theirs = result.getGaussianProcessRegressionResult().getMetaModel()
    assert theirs([0.0, 0.0])[0] == pytest.approx(7 - load.computeQuantile(0.5)[0], abs=0.01)
