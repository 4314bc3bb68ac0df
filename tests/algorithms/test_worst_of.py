"""Studies of an output that is the worst of several checks, and the search for the checks that are missed."""

import pickle

import numpy as np
import openturns as ot
import pytest
from helpers import assert_right, event_of, run, run_short
from scipy import integrate, optimize, stats
from scipy.special import ndtr, ndtri

import otmetais

SUR = otmetais.StepwiseUncertaintyReduction
# The second check is steep, and shows only near its own failure. The two are independent.
TWO_CHECKS = "min(3 - (x1 + x2) / sqrt(2), 6 * (3.2 - (x3 - x4) / sqrt(2)))"


def either(first, second):
    return first + second - first * second


def chimney(u):
    """The larger of two utilisations: by gusts, and by resonance at a moderate wind if the damping is low."""
    deviations = np.sqrt(np.log1p(np.square([0.12, 0.08, 0.1, 0.06, 0.3])))
    wind, strength, shape, frequency, damping = np.exp(deviations * np.array(u) - deviations**2 / 2).T
    resonance = 0.56 / damping * np.exp(-(((wind / frequency - 0.78) / 0.07) ** 2))
    return (np.maximum(0.42 * shape * wind**2, resonance) / strength)[:, None]


@pytest.mark.parametrize("method", [SUR, otmetais.MetaIS, otmetais.EllipticalCEAMIS])
@pytest.mark.parametrize("seed", range(3))
def test_a_resonance_is_not_lost(method, seed):
    """The reference is from 4e7 Monte Carlo points. The resonance holds 70% of it."""
    ot.RandomGenerator.SetSeed(seed)
    event = event_of(ot.PythonFunction(5, 1, func_sample=chimney), ot.Normal(5), ot.Greater(), 1.0)
    assert_right(run(method, event), 1.867e-3)


@pytest.mark.parametrize(
    "method", [SUR, otmetais.MetaIS, otmetais.BayesianSubsetSimulation, otmetais.VarianceBasedActiveGP]
)
def test_the_regions_are_the_modes_with_their_shares(method, tmp_path):
    result = pickle.loads(pickle.dumps(run(method, event_of(TWO_CHECKS, ot.Normal(4)), 0.05)))
    assert_right(result, either(ndtr(-3), ndtr(-3.2)), 0.05)
    first, second = result.getRegions()
    assert second.getShare() == pytest.approx(ndtr(-3.2) / (ndtr(-3) + ndtr(-3.2)), abs=0.03)
    assert np.array(first.getStandardSpacePoint()) == pytest.approx([2.12, 2.12, 0, 0], abs=0.05)
    assert np.array(second.getStandardSpacePoint()) == pytest.approx([0, 0, 2.26, -2.26], abs=0.05)
    assert result.getMetaModel()([0.0, 0.0, 2.0, -2.0])[0] == pytest.approx(6 * (3.2 - 8**0.5), abs=0.05)
    assert result.getGaussianProcessRegressionResult().getMetaModel().getInputDimension() == 4
    result.exportToHTML(tmp_path / "report.html")
    assert "the worst of 2 smooth parts" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_derivatives_have_both_modes():
    result = run(SUR, event_of(TWO_CHECKS, ot.Normal(4)), 0.05)
    sensitivity = otmetais.ScoreFunctionSensitivity(result)
    sensitivity.run()
    to_means = np.array(sensitivity.getResult().getGradient())[:8:2]
    densities = np.exp(-np.square([3, 3, 3.2, 3.2]) / 2) / np.sqrt(2 * np.pi)
    assert to_means == pytest.approx(densities * [1, 1, 1, -1] / np.sqrt(2), rel=0.15)


@pytest.mark.parametrize("seed", range(3))
def test_a_shift_behind_a_border_is_found(seed):
    ot.RandomGenerator.SetSeed(seed)
    result = run(SUR, event_of("3.3 - (x1 + x2) / sqrt(2) - 1.4 * (x3 > 2)", ot.Normal(3)))
    assert_right(result, ndtr(2) * ndtr(-3.3) + ndtr(-2) * ndtr(-1.9))


def test_a_quantile_has_both_modes():
    model = ot.SymbolicFunction(["a", "b", "c"], ["max(a, 3 + 5 * (b - 3))"])
    algorithm = otmetais.TailQuantile(ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal(3))), 0.999)
    algorithm.setShowProgress(False)
    algorithm.run()
    exact = optimize.brentq(lambda y: either(ndtr(-y), ndtr(-3 - (y - 3) / 5)) - 1e-3, 2, 8)
    assert algorithm.getResult().hasConverged()
    assert algorithm.getResult().getQuantileEstimate() == pytest.approx(exact, abs=0.2)


def test_the_stated_power_is_the_share_of_regions_that_a_run_lies_in():
    result = run(SUR, event_of("3.5 - x1", ot.Normal(6)))
    runs = np.array(result.getInputSample())
    normals = np.random.default_rng(1).standard_normal((4000, 6))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    for share in (0.1, 1e-4):
        distance = -ndtri(share * ndtr(-3.5))
        elsewhere = normals[(distance + 0.2) * normals[:, 0] < 3.5]
        met = (elsewhere @ runs[runs[:, 0] < 3.5].T >= distance).any(axis=1).mean()
        assert result.getSearchPower(share) <= met + 0.015
    assert result.getSearchPower() > 0.98 and result.getSearchPower(1e-4) < 0.9
    assert "chance to meet a flat region with 10% of the probability" in str(result)
    with pytest.raises(ValueError, match="share"):
        result.getSearchPower(0.0)


def test_a_study_without_the_search_states_a_low_power():
    assert run(SUR, event_of("3.5 - x1", ot.Normal(6)), Exploration=False).getSearchPower() < 0.6


@pytest.mark.parametrize(("method", "calls"), [(SUR, 22), (otmetais.MetaIS, 45)])
def test_a_budget_that_leaves_no_room_for_the_search_does_not_converge(method, calls):
    event = event_of("3.5 - x1", ot.Normal(6))
    assert run(method, event, MaximumCallsNumber=calls, Exploration=False).hasConverged()
    result = run_short(method, event, 0.1, MaximumCallsNumber=calls)
    assert not result.hasConverged() and "raise setMaximumCallsNumber()" in result.getStatusMessage()
    assert result.getProbabilityEstimate() == pytest.approx(ndtr(-3.5), rel=0.2)


def test_the_search_asks_for_its_runs_at_once():
    sizes = []

    def g(sample):
        sizes.append(len(sample))
        return 3.5 - np.array(sample)[:, :1]

    run(SUR, event_of(ot.PythonFunction(6, 1, func_sample=g), ot.Normal(6)), BlockSize=32)
    assert any(22 <= size < 32 for size in sizes[1:])


def test_the_stated_power_for_narrow_regions_is_the_share_that_a_run_lies_in():
    result = run(SUR, event_of("3.5 - x1", ot.Normal(2)))
    runs = np.array(result.getInputSample())
    runs = runs[runs[:, 0] < 3.5]
    is_met = []
    for angle in np.linspace(0, 2 * np.pi, 90, endpoint=False):
        normal, across = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        for centre in np.linspace(-2.5, 2.5, 20):
            distance = -ndtri(0.1 * ndtr(-3.5) / (ndtr(centre + 0.4) - ndtr(centre - 0.4)))
            if ((distance + 0.2) * normal + centre * across)[0] < 3.5:
                is_met.append(((runs @ normal >= distance) & (abs(runs @ across - centre) <= 0.4)).any())
    assert result.getSearchPower(narrow=True) == pytest.approx(np.mean(is_met), abs=0.04)
    assert result.getSearchPower(narrow=True) < result.getSearchPower()
    assert "a narrow one" in str(result)


def test_a_floor_on_the_demand_does_not_make_a_hidden_mode_uncertain():
    """The demand vanishes for most values of x3, where the output is level far above the limit state."""
    formula = "x1 - log(exp(x2 - 4.5 - 30 * max(x3, 0)^2) + 1e-14)"
    exact = integrate.quad(lambda x: stats.norm.pdf(x) * ndtr(-(4.5 + 30 * max(x, 0) ** 2) / 2**0.5), -8, 2)
    assert_right(run(SUR, event_of(formula, ot.Normal(3)), MaximumCallsNumber=200), exact[0])


def test_one_curved_mode_with_many_inputs_is_not_followed_from_every_far_run():
    """Its far failing runs are all isolated, and each one that is followed costs 25 runs for a gradient."""

    def margin(points):
        return 31 - np.exp(0.3 * np.array(points)).sum(axis=1, keepdims=True)

    points = np.random.default_rng(0).standard_normal((1_000_000, 25))
    result = run(SUR, event_of(ot.PythonFunction(25, 1, func_sample=margin), ot.Normal(25)))
    assert_right(result, np.mean(margin(points) < 0))
    assert result.getCallsNumber() < 300
