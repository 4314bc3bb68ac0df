"""Active subspaces, against known ridges, brute force and OpenTURNS."""

import pickle
from dataclasses import replace

import numpy as np
import openturns as ot
import pytest
from helpers import assert_right, event_of, run
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, optimize, special

import otmetais
from otmetais.events.problem import Condition
from otmetais.kriging.active_subspace import ActiveSubspaceKriging
from otmetais.kriging.fit import KrigingSettings, fit
from otmetais.kriging.kernels import ActiveSubspaceKernel
from otmetais.kriging.process import Kriging
from otmetais.kriging.subspace_search import SubspaceSearch
from otmetais.kriging.trends import PolynomialTrend
from otmetais.kriging.value_likelihoods import ValuesLikelihood
from otmetais.kriging.warping import CandidateWarps, Warp
from otmetais.surrogate.conversion import to_regression_result

SUR = otmetais.StepwiseUncertaintyReduction
RNG = np.random.default_rng(0)
DESIGN, POINTS = 1.5 * RNG.standard_normal((30, 4)), 1.5 * RNG.standard_normal((9, 4))
AXES = np.linalg.qr(RNG.standard_normal((4, 2)))[0] * [0.5, 0.2]
KERNEL = ActiveSubspaceKernel(AXES, np.array([0.05, 0.02, 0.03, 0.04]))
PARTS = (
    DESIGN,
    np.sin(DESIGN @ AXES[:, 0] * 2) + DESIGN @ AXES[:, 1],
    KERNEL,
    PolynomialTrend(0),
    Warp(),
    1e-8,
)


def ridge(points, directions):
    first, second = (points @ directions).T
    return 2 - first + np.abs(second) + 0.3 * np.sin(2 * first)


def test_cost_has_the_stated_slopes():
    search = SubspaceSearch(DESIGN, PolynomialTrend(1)(DESIGN), ValuesLikelihood(CandidateWarps.of(PARTS[1])))

    def cost(entries):
        return search.cost(
            ActiveSubspaceKernel(entries[:8].reshape(4, 2), np.exp(entries[8:12])), entries[12:]
        )

    at = np.concatenate([AXES.ravel(), np.log(KERNEL.diagonal_inverse_scales), [-8.0]])
    expected = optimize.approx_fprime(at, lambda entries: cost(entries)[0], 1e-6)
    assert np.concatenate([np.ravel(part) for part in cost(at)[1:]]) == pytest.approx(
        expected, rel=1e-3, abs=1e-3
    )


@settings(max_examples=4, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 1000), st.integers(5, 14))
def test_a_ridge_is_found_however_it_is_turned(seed, dimension):
    rng = np.random.default_rng(seed)
    directions = np.linalg.qr(rng.standard_normal((dimension, 2)))[0]
    design, points = (
        1.3 * rng.standard_normal((9 * dimension, dimension)),
        rng.standard_normal((400, dimension)),
    )
    kriging = fit(design, ridge(design, directions), KrigingSettings())
    mean, standard_deviation = kriging.predict(points)
    errors = mean - kriging.warp(ridge(points, directions))
    assert (
        np.sqrt(np.mean(errors**2)) < 0.12 and 0.3 < np.sqrt(np.mean((errors / standard_deviation) ** 2)) < 2
    )
    assert linalg.subspace_angles(kriging.kernel.axes[:, :2], directions).min() < 0.1


def test_a_sum_of_separate_inputs_keeps_its_scales():
    design = RNG.standard_normal((70, 20))
    assert not isinstance(
        fit(design, np.exp(0.2 * design).sum(axis=1), KrigingSettings()), ActiveSubspaceKriging
    )


def test_uncertainty_of_the_axes_is_that_of_explicit_regressors():
    """Turning entry (i, j) of the axes moves the mean by u_i times its slope along axis j."""
    mapped, plain = ActiveSubspaceKriging(*PARTS), Kriging(*PARTS)
    every, weights = np.vstack([DESIGN, POINTS]), plain._cached_solution.weights
    features = []
    for i, j in np.ndindex(4, 2):
        turned = replace(KERNEL, axes=AXES + 1e-6 * np.outer(np.eye(4)[i], np.eye(2)[j]))
        gaps = turned.coordinates(every)[:, None] - KERNEL.coordinates(DESIGN)
        r = np.linalg.norm(gaps, axis=2)
        moved = (1 + r + r**2 / 3) * np.exp(-r) @ weights - KERNEL(every, DESIGN) @ weights
        features.append(moved / 1e-6 * np.linalg.norm(AXES[:, j]) / np.sqrt(4))
    prior = KERNEL(every, every) + 1e-8 * np.eye(39) + np.array(features).T @ features / plain.variance + 1e5
    expected = prior[30:, 30:] - prior[30:, :30] @ np.linalg.solve(prior[:30, :30], prior[:30, 30:])
    found, (mean, standard_deviation) = mapped.covariance(POINTS), mapped.predict(POINTS)
    factor = found.trace() / expected.trace() / plain.variance
    assert (
        found / plain.variance == pytest.approx(factor * expected, abs=1e-3 * expected.max())
        and 1 < factor < 1.5
    )
    assert standard_deviation**2 == pytest.approx(found.diagonal()) and mean == pytest.approx(
        plain.predict(POINTS)[0]
    )
    assert (standard_deviation > plain.predict(POINTS)[1]).all() and (
        mapped.leave_one_out()[1] > plain.leave_one_out()[1]
    ).all()


def test_openturns_has_the_same_kriging_for_known_axes():
    theirs = to_regression_result(
        ActiveSubspaceKriging(*PARTS), 1.0, Condition(0, 1.0, 0.0, False), list("abcd"), "g"
    )
    theirs, (mean, standard_deviation) = pickle.loads(pickle.dumps(theirs)), Kriging(*PARTS).predict(POINTS)
    variance = ot.GaussianProcessConditionalCovariance(theirs).getConditionalMarginalVariance(
        ot.Sample(POINTS)
    )
    assert np.array(theirs.getMetaModel()(POINTS))[:, 0] == pytest.approx(mean, abs=1e-6)
    assert np.array(variance)[:, 0] == pytest.approx(standard_deviation**2, rel=1e-3)


@pytest.fixture(scope="module")
def slab():
    """Two parallel planes across twelve inputs, the last of which is constant."""
    ot.RandomGenerator.SetSeed(0)
    formula = "3 - abs(" + " + ".join(f"{(-1) ** i} * x{i + 1}" for i in range(11)) + ") / sqrt(11) + 0 * x12"
    event = event_of(formula.replace("+ -", "- "), ot.JointDistribution([ot.Normal()] * 11 + [ot.Dirac(1.0)]))
    return run(SUR, event, MaximumCallsNumber=130)


def test_slanted_slab_and_its_direction(slab):
    assert_right(slab, 2 * special.ndtr(-3))
    expected = np.append((-1.0) ** np.arange(11), 0) / np.sqrt(11)
    directions = np.array(slab.getPrincipalDirections())
    assert abs(directions[0] @ expected) > 0.999 and directions @ directions.T == pytest.approx(np.eye(2))
    assert slab.getPrincipalShares()[0] > 0.99 and sum(slab.getPrincipalShares()) == pytest.approx(1)


def test_metamodels_of_a_mapped_result_agree_after_a_pickle(slab):
    result = pickle.loads(pickle.dumps(slab))
    point = 3 * (-1.0) ** np.arange(11) / np.sqrt(11)
    assert result.getMetaModel()([*point, 1.0])[0] == pytest.approx(0, abs=0.05)
    assert result.getGaussianProcessRegressionResult().getMetaModel()(point)[0] == pytest.approx(0, abs=0.05)
    assert result.getProbabilityEstimate() == slab.getProbabilityEstimate()


def test_a_users_covariance_model_is_never_mapped():
    event = event_of("2.5 - abs(x1 + x2 + x3) / sqrt(3)", ot.Normal(3))
    result = run(SUR, event, 0.2, CovarianceModel=ot.MaternModel([2.0] * 3, 1.5))
    model = result.getGaussianProcessRegressionResult().getCovarianceModel().getImplementation()
    assert (model.getClassName(), model.getNu()) == ("MaternModel", 1.5)


@pytest.mark.slow
def test_oscillator_of_openturns():
    from openturns.usecases.oscillator import Oscillator

    case = Oscillator()
    assert_right(run(SUR, event_of(case.model, case.distribution), MaximumCallsNumber=300), 3.78e-7)
