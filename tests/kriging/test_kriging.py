"""The fast kriging, against OpenTURNS and against brute force."""

import numpy as np
import openturns as ot
import pytest
from helpers import TAIL_3, Counted, assert_right, configure, each_kriging_algorithm, event_of, run
from scipy import optimize

import otmetais
from otmetais.kriging.conversion import to_regression_result
from otmetais.kriging.fit import KrigingSettings, fit
from otmetais.kriging.kernels import MaternKernel, OpenTURNSKernel
from otmetais.kriging.likelihood import negative_log_likelihood, negative_log_prior
from otmetais.kriging.observations import Values
from otmetais.kriging.posterior import Kriging
from otmetais.kriging.surrogate import Surrogate
from otmetais.kriging.trends import PolynomialTrend
from otmetais.kriging.warping import CandidateWarps, Warp
from otmetais.model.event import Condition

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
    mean, deviation = kriging.predict(POINTS)
    assert isinstance(theirs, ot.GaussianProcessRegressionResult)
    assert mean == pytest.approx(np.array(theirs.getMetaModel()(POINTS))[:, 0], abs=1e-7)
    assert deviation**2 == pytest.approx(covariance.diagonal(), rel=1e-6)
    assert kriging.covariance(POINTS) == pytest.approx(covariance, abs=1e-6)


def test_leave_one_out_is_that_of_refits():
    whole = kriging_of()
    for i, (mean, deviation) in enumerate(zip(*whole.leave_one_out())):
        rest = kriging_of(rows=np.arange(25) != i)
        expected, spread = rest.predict(DESIGN[[i]])
        assert (mean, deviation) == pytest.approx(
            (expected[0], spread[0] * np.sqrt(whole.variance / rest.variance))
        )


@pytest.mark.parametrize("nu", [1.5, 2.5, np.inf])
def test_likelihood_gradient(nu):
    choice, regressors = Values(CandidateWarps.of(VALUES)), PolynomialTrend(1)(DESIGN)
    at = np.log([*SCALES, 1e-3])
    for cost in (
        lambda p: negative_log_likelihood(p, DESIGN, regressors, choice, nu),
        lambda p: negative_log_prior(p, 25),
    ):
        assert cost(at)[1] == pytest.approx(
            optimize.approx_fprime(at, lambda p, cost=cost: cost(p)[0], 1e-6), abs=1e-3
        )


def test_paths_have_the_posterior_mean_and_covariance():
    surrogate = Surrogate((kriging_of(),), 0, inflation=1.5)
    posterior = surrogate.posterior(POINTS)
    paths = (
        surrogate.sample_paths(posterior, 40_000, np.random.default_rng(1)) - posterior.mean
    ) / posterior.deviation
    assert paths.mean(axis=0) == pytest.approx(0, abs=0.025)
    expected = 1.5**2 * kriging_of().covariance(POINTS) / np.outer(posterior.deviation, posterior.deviation)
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


@pytest.mark.parametrize("model", [ot.SquaredExponential(2), ot.MaternModel([1.0, 1.0], 3.5)])
def test_own_covariance_model_and_basis(model):
    case, basis = otmetais.usecases.load("parabola"), ot.LinearBasisFactory(2).build()
    result = run(otmetais.MetaIS, case.event, CovarianceModel=model, Basis=basis, OutputWarping=False)
    assert_right(result, case.probability)
    theirs = result.getGaussianProcessRegressionResult()
    assert theirs.getCovarianceModel().getImplementation().getClassName() == model.getClassName()
    assert theirs.getBasis().getSize() == 3
    points = [[0.0, 4.0], [3.0, 0.5]]
    assert np.array(theirs.getMetaModel()(points)) == pytest.approx(
        np.array(result.getMetaModel()(points)), abs=1e-3
    )


@each_kriging_algorithm
def test_given_outputs_cost_no_call(algorithm):
    model = Counted(lambda x: 3 - x[0])
    inputs = 2.5 * np.array(ot.Normal(2).getSample(15))
    result = run(algorithm, model.event, InitialDesign=(inputs, 3 - inputs[:, 0]))
    assert_right(result, TAIL_3)
    assert result.getCallsNumber() == len(model.points) < (25 if algorithm is otmetais.MetaIS else 5)
    assert np.array(result.getDesign()[0])[:15] == pytest.approx(inputs)


def test_kriging_results_are_a_head_start(openturns_log):
    case = otmetais.usecases.load("roof-truss")
    first = run(otmetais.StepwiseUncertaintyReduction, case.event)
    inputs, outputs = first.getDesign()
    scales = ot.MaternModel(5 * case.distribution.getStandardDeviation(), 2.5)
    old = ot.KrigingAlgorithm(inputs, outputs, scales, ot.ConstantBasisFactory(6).build())
    old.setOptimizeParameters(False)
    old.run()
    openturns_log.read()  # it is this test that uses a deprecated class, as a user's older study would
    for start in (first.getGaussianProcessRegressionResult(), old.getResult()):
        second = run(otmetais.StepwiseUncertaintyReduction, case.event, InitialDesign=start)
        assert_right(second, case.probability)
        assert second.getCallsNumber() < first.getCallsNumber() / 2


def test_metamodel_goes_into_form():
    case, indices = otmetais.usecases.load("roof-truss"), []
    for event in (case.event, run(otmetais.MetaIS, case.event, 0.03).getMetaModelEvent()):
        solver = ot.AbdoRackwitz()
        solver.setStartingPoint(case.distribution.getMean())
        form = ot.FORM(solver, event)
        form.run()
        indices.append(form.getResult().getHasoferReliabilityIndex())
    assert indices[1] == pytest.approx(indices[0], abs=0.04)


def test_metamodel_event_of_an_interval():
    output = ot.CompositeRandomVector(
        ot.SymbolicFunction(["a", "b"], ["a + b"]), ot.RandomVector(ot.Normal(2))
    )
    event = ot.ThresholdEvent(output, ot.Interval(1.0, 2.0))
    result, sample = run(otmetais.MetaIS, event), ot.Normal(2).getSample(200)
    assert result.getMetaModel().getOutputDimension() == 1
    assert result.getMetaModelEvent().getFrozenSample(sample) == event.getFrozenSample(sample)


def test_sizes_past_the_limits_are_refused_at_once():
    with pytest.raises(ValueError, match="2 to 2000"):
        configure(otmetais.MetaIS, Counted().event, InitialDesign=ot.Normal(2).getSample(2001))
    with pytest.raises(ValueError, match="EllipticalCEAMIS"):
        run(otmetais.MetaIS, event_of("x1", ot.Normal(301)))
