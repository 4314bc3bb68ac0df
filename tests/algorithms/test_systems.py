"""Many outputs, thin intersections, and discrete inputs."""

import pickle

import numpy as np
import openturns as ot
import pytest
from helpers import assert_right, each_kind, event_of, in_turn, run, run_short
from scipy import stats
from scipy.special import ndtr

import otmetais
from otmetais.usecases import load

pytestmark = pytest.mark.slow

SUR, CE = otmetais.StepwiseUncertaintyReduction, otmetais.EllipticalCEAMIS


def leaving(function, dimension, lower, upper):
    model = ot.PythonFunction(dimension, len(lower), func_sample=lambda x: function(np.asarray(x)))
    safe = ot.Interval(lower, upper, np.isfinite(lower).tolist(), np.isfinite(upper).tolist())
    return ot.DomainEvent(
        ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal(dimension))), ot.DomainComplement(safe)
    )


def ring(count, transform=lambda values: values):
    """Planes all around a circle of radius 4, whose outside has the probability exp(-8)."""
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    limit = float(transform(np.array(4.0)))
    return leaving(
        lambda x: transform(x @ [np.cos(angles), np.sin(angles)]), 2, [-np.inf] * count, [limit] * count
    )


@each_kind
def test_hundreds_of_outputs(algorithm):
    result = run(algorithm, ring(200, lambda values: np.exp(values / 4)), 0.15)
    assert_right(result, np.exp(-8), 0.15)
    assert algorithm is CE or result.getCallsNumber() < 90


def test_rounded_outputs_share_their_kriging():
    assert_right(run(SUR, ring(60, lambda values: np.round(values, 1))), np.exp(-(4.05**2) / 2))


@each_kind
def test_modes(algorithm):
    result = run(algorithm, leaving(lambda x: x * [1, 100], 2, [-2.5, -np.inf], [3.0, 200.0]), 0.03)
    exact = ndtr(-np.array([2.5, 3.0, 2.0]))
    assert_right(result, 1 - (1 - exact[:2].sum()) * (1 - exact[2]), 0.03)
    found, shares = result.getModeProbabilities(), np.array(result.getModeShares())
    assert list(found.getDescription()) == ["y0 < -2.5", "y0 > 3", "y1 > 200"]
    assert np.array(found) == pytest.approx(exact, rel=0.2)
    assert shares.sum() == pytest.approx(1) and shares == pytest.approx(exact / exact.sum(), rel=0.2)
    assert "y1 > 200 (7" in str(result) and len(result.drawModes(2).getDrawables()) == 3


def test_result_of_many_outputs_most_of_which_never_fail():
    scales = np.append([1.0, 0.9], np.linspace(0.05, 0.01, 498))
    result = run(SUR, leaving(lambda x: np.tile(x, 250) * scales, 2, [-np.inf] * 500, [3.0] * 500), 0.05)
    assert_right(result, ndtr(-3) + ndtr(-3 / 0.9), 0.05)
    result = pickle.loads(pickle.dumps(result))
    assert result.getModeProbabilities()[1] == pytest.approx(ndtr(-3 / 0.9), rel=0.1)
    assert np.array(result.getMetaModel()([1.0, 2.0])) == pytest.approx(
        np.tile([1, 2], 250) * scales, abs=1e-3
    )
    assert result.getGaussianProcessRegressionResult(499).getMetaModel()([1, 2])[0] == pytest.approx(
        0.02, abs=1e-3
    )
    assert len(result.drawModes().getDrawables()) == 2 and result.drawLeaveOneOut(300).getDrawables()


def test_order_of_the_outputs_does_not_matter():
    case = load("passage-121")
    order = np.random.default_rng(0).permutation(121)
    result = run(SUR, leaving(lambda x: np.array(case.model(x))[:, order], 10, [-np.inf] * 121, [4.0] * 121))
    assert_right(result, case.probability)
    assert result.getCallsNumber() < 65


def test_conditions_that_err_together_do_not_average_out():
    """Copies of one output must have its error bar, whichever copy decides at a point."""
    design = 2.5 * np.random.default_rng(0).standard_normal((14, 2))

    def standard_deviation(count):
        tilts = 1e-4 * np.linspace(-1, 1, count)

        def outputs(x):
            return (x[:, 0] + 0.4 * np.sin(x[:, 1]))[:, None] + np.outer(x[:, 1], tilts) - tilts**2 / 1e-4

        event = leaving(outputs, 2, [-np.inf] * count, [3.0] * count)
        return run_short(SUR, event, 1e-3, InitialDesign=design, MaximumCallsNumber=15).getStandardDeviation()

    assert standard_deviation(40) == pytest.approx(standard_deviation(1), rel=0.3)


def test_run_that_struggles_with_kinks_points_to_many_outputs():
    result = run_short(SUR, load("passage").event, 0.05, MaximumCallsNumber=90)
    assert "an output of its own" in result.getStatusMessage()


def outcrossing():
    correlation = ot.CorrelationMatrix(3)
    correlation[1, 2] = np.exp(-1e-8)
    inputs = ot.RandomVector(ot.Normal([5, 3.1, 3.1 + 1e-5], [0.3, 0.5, 0.5], correlation))
    outputs = ot.CompositeRandomVector(
        ot.SymbolicFunction(["r", "s1", "s2"], ["r - s1", "1e3 * (r - s2)"]), inputs
    )
    return ot.DomainEvent(outputs, ot.Interval([0.0, 0.0], [0.0, 0.0], [True, False], [False, True]))


@each_kind
def test_outcrossing(algorithm):
    result = run(algorithm, outcrossing(), 0.15)
    assert_right(result, 1.134e-7, 0.15)
    assert "thin intersection" in str(result)
    if algorithm is otmetais.MetaIS:
        assert np.array(result.getMetaModel()([5.0, 4.0, 4.0])) == pytest.approx([1, 1e3], rel=0.01)


@each_kind
def test_narrow_interval_with_a_target_on_the_deviation(algorithm):
    output = ot.CompositeRandomVector(ot.SymbolicFunction(["a", "b"], ["a"]), ot.RandomVector(ot.Normal(2)))
    exact = 1e-6 * stats.norm.pdf(3)
    result = run(
        algorithm, ot.DomainEvent(output, ot.Interval(3, 3 + 1e-6)), 0.0, MaximumStandardDeviation=exact / 12
    )
    assert_right(result, exact)
    sensitivity = otmetais.ScoreFunctionSensitivity(result)
    sensitivity.run()
    assert sensitivity.getResult().getGradient()[0] == pytest.approx(3 * exact, rel=0.3)


ABSENT = ot.Mixture([ot.Dirac(0.0), ot.Normal(2, 1)], [0.9, 0.1])
DISCRETE = {
    "count": ([ot.Normal(12, 1), ot.Binomial(20, 0.25)], 1.2758e-3),
    "often absent": ([ot.Normal(6, 1), ABSENT], 2.3389e-4),
    "all discrete": ([ot.Dirac(9.0), ot.Poisson(3.0)], stats.poisson(3).sf(8)),
}


@in_turn("name", list(DISCRETE))
def test_discrete_inputs(algorithm, name):
    marginals, reference = DISCRETE[name]
    result = run(algorithm, event_of("x1 - x2", ot.JointDistribution(marginals)))
    assert_right(result, reference)
    loads = np.array(result.getInputSample())[:, 1]
    assert (loads == 0).any() if name == "often absent" else (loads == loads.round()).all()


@each_kind
def test_scores_of_discrete_inputs(algorithm):
    def exact(chance, mean, present=0.1):
        counts = np.arange(21)
        given = (1 - present) * ndtr(counts - 13) + present * ndtr((counts + mean - 13) / np.sqrt(2))
        return stats.binom(20, chance).pmf(counts) @ given

    inputs = ot.JointDistribution([ot.Normal(13, 1), ot.Binomial(20, 0.25), ABSENT])
    sensitivity = otmetais.ScoreFunctionSensitivity(run(algorithm, event_of("x1 - x2 - x3", inputs), 0.04))
    sensitivity.run()
    found, at = np.array(sensitivity.getResult().getGradient()), np.array([0.25, 2.0])
    slopes = [(exact(*(at + step)) - exact(*(at - step))) / 2e-5 for step in 1e-5 * np.eye(2)]
    assert found[[3, 5]] == pytest.approx(slopes, rel=0.2)
    assert np.flatnonzero(np.isnan(found)).tolist() == [2, 4]  # the number of trials, and the atom's place


def test_model_parameter_with_a_discrete_input():
    model = ot.ParametricFunction(ot.SymbolicFunction(["r", "n", "k"], ["r - k * n"]), [2], [1.0])
    result = run(
        otmetais.MetaIS,
        event_of(model, ot.JointDistribution([ot.Normal(12, 1), ot.Binomial(20, 0.25)])),
        0.03,
    )
    sensitivity, counts = otmetais.ControlledBiasSensitivity(result), np.arange(21)
    sensitivity.run()
    exact = stats.binom(20, 0.25).pmf(counts) @ (counts * stats.norm.pdf(counts - 12))
    assert sensitivity.getResult().getGradient()[0] == pytest.approx(exact, rel=0.1)
    with pytest.raises(ValueError, match="ScoreFunctionSensitivity"):
        otmetais.ControlledBiasSensitivity(result, "distribution")


@pytest.mark.parametrize("is_shared", [False, True])
def test_noises_of_near_tied_outputs_add_up_unless_they_are_the_same(is_shared):
    """With independent noises the probability is 1.7 times that of one output."""
    rng, scores = np.random.default_rng(0), stats.norm.ppf((np.arange(4000) + 0.5) / 4000)

    def outputs(x):
        return x[:, :1] + 0.12 * rng.standard_normal((len(x), 1 if is_shared else 16)) * np.ones(16)

    worst = scores if is_shared else stats.norm.ppf(ndtr(scores) ** (1 / 16))
    result = run(SUR, leaving(outputs, 2, [-np.inf] * 16, [2.5] * 16), 0.08)
    assert_right(result, ndtr(0.12 * worst - 2.5).mean(), 0.08)


def test_outputs_with_directions_of_their_own_are_each_fitted_in_full():
    """Each of 14 outputs is a wavy function of its own direction, and fails beyond a plane."""
    rng = np.random.default_rng(0)
    normals = rng.standard_normal((14, 5))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)

    def g(sample):
        depths = 3.3 - np.array(sample) @ normals.T
        return depths + 0.6 * np.sin(depths)

    output = ot.CompositeRandomVector(ot.PythonFunction(5, 14, func_sample=g), ot.RandomVector(ot.Normal(5)))
    event = ot.UnionEvent([ot.ThresholdEvent(output.getMarginal(i), ot.Less(), 0.0) for i in range(14)])
    result = run(otmetais.StepwiseUncertaintyReduction, event, MaximumCallsNumber=110)
    exact = np.mean((rng.standard_normal((2_000_000, 5)) @ normals.T).max(axis=1) > 3.3)
    assert result.hasConverged()
    assert result.getProbabilityEstimate() == pytest.approx(exact, rel=0.1)
