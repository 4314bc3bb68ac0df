import pickle

import numpy as np
import openturns as ot
import pytest
from helpers import Counted, each_algorithm, event_of, run

import otmetais
from otmetais import ControlledBiasSensitivity, WeightedSample
from otmetais.usecases import load


def differentiate(source, wrt="model", **settings):
    sensitivity = ControlledBiasSensitivity(source, wrt)
    for name, value in settings.items():
        getattr(sensitivity, "set" + name)(value)
    sensitivity.run()
    return sensitivity.getResult()


def assert_covers(found, exact, precision):
    deviations = np.array(found.getStandardDeviation())
    assert (np.abs(np.array(found.getGradient()) - exact) < 4 * deviations).all()
    assert (deviations < precision * np.abs(exact)).all()


def monte_carlo(event, size):
    sample = event.getAntecedent().getSample(size)
    return WeightedSample(event, sample, event.getFunction()(sample))


@pytest.mark.parametrize(
    ("estimator", "degrees"), [("regression", (2, 4)), ("bootstrap", (2,)), ("weak", (0,))]
)
def test_toy(estimator, degrees):
    case = load("toy")
    found = differentiate(monte_carlo(case.event, 100_000), Estimator=estimator)
    assert_covers(found, case.modelGradient, 0.08)
    assert list(found.getGradient().getDescription()) == ["a", "b"] and found.getDegrees()[0] in degrees
    assert found.getCallsNumber() == 0 < found.getGradientCallsNumber() < 20_000
    assert 0 < abs(found.getBias()[0]) < 0.5 * case.modelGradient[0]
    assert pickle.loads(pickle.dumps(found)).getWidths(1) == found.getWidths(1)


@each_algorithm
def test_any_result_with_counted_calls(algorithm):
    model = Counted(lambda x: x[2] - x[3] * x[0] - x[1], 4)
    result = run(
        algorithm, event_of(ot.ParametricFunction(model.function, [2, 3], [3.5, 1.0]), ot.Normal(2)), 0.03
    )
    found = differentiate(result)
    assert_covers(found, ot.Normal(0, np.sqrt(2)).computePDF(3.5) * np.array([-1, 1.75]), 0.12)
    assert found.getCallsNumber() == len(model.points) - result.getCallsNumber()
    assert found.getCallsNumber() <= (
        2 * result.getCallsNumber() if algorithm is otmetais.EllipticalCEAMIS else 80
    )


@pytest.mark.parametrize("algorithm", [otmetais.MetaIS, otmetais.EllipticalCEAMIS])
@pytest.mark.parametrize("analytic", [True, False])
def test_uniform_bounds_and_constants(algorithm, analytic):
    inputs = ot.JointDistribution([ot.Uniform(0.0, 2.0), ot.Normal(), ot.Dirac(1.0)])
    event = event_of("x1 + x2 + x3" if analytic else Counted(sum, 3).function, inputs, ot.Greater(), 5.0)

    def probability(a, b, mu, sigma, constant):
        return (ot.Uniform(a, b) + ot.Normal(mu, sigma)).computeComplementaryCDF(5 - constant)

    values = np.array(inputs.getParameter())
    exact = [
        (probability(*(values + step)) - probability(*(values - step))) / 2e-3 for step in 1e-3 * np.eye(5)
    ]
    assert_covers(differentiate(run(algorithm, event, 0.03), "distribution"), exact, 0.15)


def test_union_shares_a_parameter():
    inputs = ot.RandomVector(ot.Normal(2))
    parts = [
        ot.ParametricFunction(ot.SymbolicFunction(["x", "y", "b"], [g]), [2], [2.5])
        for g in ("b - x", "1e3 * (b - y)")
    ]
    event = ot.UnionEvent(
        [ot.ThresholdEvent(ot.CompositeRandomVector(g, inputs), ot.Less(), 0.0) for g in parts]
    )
    exact = [-2 * ot.Normal().computePDF(2.5) * ot.Normal().computeCDF(2.5)]
    for algorithm in (otmetais.MetaIS, otmetais.EllipticalCEAMIS):
        assert_covers(differentiate(run(algorithm, event, 0.03)), exact, 0.1)


def test_cap_thins_the_points():
    model = Counted(lambda x: x[1] - x[0], 2)
    sample = monte_carlo(event_of(ot.ParametricFunction(model.function, [1], [2.0]), ot.Normal()), 20_000)
    found = differentiate(sample, MaximumCallsNumber=300, BlockSize=50)
    assert found.getCallsNumber() == len(model.points) - 20_000 <= 300 and max(model.blocks[1:]) == 50
    assert_covers(found, [-ot.Normal().computePDF(2.0)], 0.25)
    with pytest.raises(ValueError, match="too small"):
        differentiate(sample, MaximumCallsNumber=2)


def test_refusals():
    sample = monte_carlo(event_of("x1 < 1 ? 1 : -1", ot.Normal()), 500)
    with pytest.raises(ValueError, match="ParametricFunction"):
        ControlledBiasSensitivity(sample)
    with pytest.raises(ValueError, match="wrt"):
        ControlledBiasSensitivity(sample, "inputs")
    with pytest.raises(ValueError, match="step-like"):
        differentiate(sample, "distribution")
    with pytest.raises(ValueError, match="safe side"):
        ControlledBiasSensitivity(
            run(otmetais.EllipticalCEAMIS, load("beam-yield").event, Variant="published")
        )


@pytest.mark.parametrize("kind", ["monte carlo", "importance", "nais"])
def test_openturns_studies(kind):
    case = load("beam-yield")
    if kind == "nais":
        algo = ot.NAIS(case.event, 0.1)
    else:
        shifted = ot.Normal([1140.0, 730.0, 37500.0], [120.0, 120.0, 2400.0])
        experiment = (
            ot.ImportanceSamplingExperiment(shifted) if kind == "importance" else ot.MonteCarloExperiment()
        )
        algo = ot.ProbabilitySimulationAlgorithm(case.event, experiment)
        algo.setMaximumCoefficientOfVariation(0.0)
    algo.setBlockSize(1000)
    algo.setMaximumOuterSampling(60 if kind == "monte carlo" else 3)
    with pytest.raises(ValueError, match="not been run"):
        WeightedSample.FromSimulation(algo)
    algo.run()
    if kind != "nais":
        with pytest.raises(ValueError, match="setKeepSample"):
            WeightedSample.FromSimulation(algo)
        algo.setKeepSample(True)
        algo.run()
        with pytest.raises(ValueError, match="evaluate=True"):
            differentiate(WeightedSample.FromSimulation(algo))
    sample = WeightedSample.FromSimulation(algo, evaluate=True)
    assert sample.getProbabilityEstimate() == pytest.approx(algo.getResult().getProbabilityEstimate())
    assert_covers(differentiate(sample), case.modelGradient, 0.15)


@pytest.mark.parametrize(
    ("weights", "cause"), [([1.0], "same size"), ([1.0, -1.0], "negative"), ([1.0, np.nan], "NaN")]
)
def test_bad_weights(weights, cause):
    with pytest.raises(ValueError, match=cause):
        WeightedSample(event_of("x1", ot.Normal()), [[0.0], [1.0]], [[0.0], [1.0]], weights)
