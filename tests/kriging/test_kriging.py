"""The fast kriging, against OpenTURNS and against brute force."""

import numpy as np
import openturns as ot
import pytest
from scipy import optimize

from otmetais.events.problem import Condition
from otmetais.kriging.fit import KrigingSettings, fit
from otmetais.kriging.kernels import MaternKernel, OpenTURNSKernel
from otmetais.kriging.likelihood import cost_in_scales
from otmetais.kriging.priors import scales_prior
from otmetais.kriging.process import Kriging
from otmetais.kriging.trends import PolynomialTrend
from otmetais.kriging.value_likelihoods import ValuesLikelihood
from otmetais.kriging.warping import CandidateWarps, Warp
from otmetais.surrogate.conversion import to_regression_result
from otmetais.surrogate.surrogate import Surrogate

RNG = np.random.default_rng(0)
DESIGN, POINTS = 2 * RNG.standard_normal((25, 3)), 2 * RNG.standard_normal((12, 3))
VALUES = np.sin(DESIGN[:, 0]) + DESIGN[:, 1] * DESIGN[:, 2] / 4
SCALES = np.array([1.5, 2.0, 3.0])
KERNELS = [
    *(MaternKernel(SCALES, nu) for nu in (1.5, 2.5, np.inf)),
    OpenTURNSKernel(ot.AbsoluteExponential(SCALES)),
]


def kriging_of(kernel=KERNELS[1], degree=1, rows=slice(None)):
    return Kriging(DESIGN[rows], VALUES[rows], kernel, PolynomialTrend(degree), Warp())


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("degree", [0, 1, 2])
def test_posterior_is_that_of_openturns(kernel, degree):
    kriging = kriging_of(kernel, degree)
    theirs = to_regression_result(kriging, 1.0, Condition(0, 1.0, 0.0, False), list("abc"), "g")
    covariance = np.array(
        ot.GaussianProcessConditionalCovariance(theirs).getConditionalCovariance(ot.Sample(POINTS))
    )
    mean, standard_deviation = kriging.predict(POINTS)
    assert isinstance(theirs, ot.GaussianProcessRegressionResult)
    assert mean == pytest.approx(np.array(theirs.getMetaModel()(POINTS))[:, 0], abs=1e-7)
    assert standard_deviation**2 == pytest.approx(covariance.diagonal(), rel=1e-6)
    assert kriging.covariance(POINTS) == pytest.approx(covariance, abs=1e-6)


def test_leave_one_out_is_that_of_refits():
    whole = kriging_of()
    for i, (mean, standard_deviation) in enumerate(zip(*whole.leave_one_out())):
        rest = kriging_of(rows=np.arange(25) != i)
        expected, spread = rest.predict(DESIGN[[i]])
        assert (mean, standard_deviation) == pytest.approx(
            (expected[0], spread[0] * np.sqrt(whole.variance / rest.variance))
        )


@pytest.mark.parametrize("nu", [1.5, 2.5, np.inf])
def test_likelihood_gradient(nu):
    choice, regressors = ValuesLikelihood(CandidateWarps.of(VALUES)), PolynomialTrend(1)(DESIGN)
    at = np.log([*SCALES, 1e-3])
    for cost in (
        lambda p: cost_in_scales(p, DESIGN, regressors, choice, nu),
        lambda p: scales_prior(p, 25),
    ):
        assert cost(at)[1] == pytest.approx(
            optimize.approx_fprime(at, lambda p, cost=cost: cost(p)[0], 1e-6), abs=1e-3
        )


def test_paths_have_the_posterior_mean_and_covariance():
    surrogate = Surrogate((kriging_of(),), 0, inflation=1.5)
    posterior = surrogate.posterior(POINTS)
    paths = (
        surrogate.sample_paths(posterior, 40_000, np.random.default_rng(1)) - posterior.mean
    ) / posterior.standard_deviation
    assert paths.mean(axis=0) == pytest.approx(0, abs=0.025)
    expected = (
        1.5**2
        * kriging_of().covariance(POINTS)
        / np.outer(posterior.standard_deviation, posterior.standard_deviation)
    )
    assert np.cov(paths.T) == pytest.approx(expected, abs=0.035)


def test_fit_survives_clustered_points():
    design = np.vstack([DESIGN, DESIGN[0] + 1e-9 * RNG.standard_normal((30, 3))])
    kriging = fit(design, np.sin(design[:, 0]), KrigingSettings())
    assert kriging.warp.inverse(kriging.mean(design)) == pytest.approx(np.sin(design[:, 0]), abs=1e-3)
    correlations = kriging.kernel(np.zeros((1, 3)), np.eye(3))[0]
    assert 1 - correlations[0] > 10 * (1 - correlations[1:]).max()


def test_a_skewed_output_is_warped_and_a_plain_one_is_not():
    plain = DESIGN[:, 0] + np.sin(DESIGN[:, 1] / 2)
    assert fit(DESIGN, plain, KrigingSettings()).warp.kind == "identity"
    assert fit(DESIGN, np.expm1(1.5 * plain), KrigingSettings()).warp.kind == "log"
