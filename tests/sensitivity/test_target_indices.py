"""Indices of the failure event, against quadrature."""

import pickle

import numpy as np
import openturns as ot
import pytest
from helpers import Counted, event_of, run
from scipy import special, stats

import otmetais
from otmetais.bridge import interrupts
from validation.causes import PLANES, exact_indices, found_indices, linear_event

SUR = otmetais.StepwiseUncertaintyReduction


def assert_indices(result, exact, tolerance=0.02):
    values, low, high = found_indices(result).swapaxes(0, 1)
    assert values == pytest.approx(exact, abs=tolerance) and values[2].sum() == pytest.approx(1)
    assert (np.abs(values - exact) <= 2 * np.maximum(high - values, values - low) + 1e-9).all()
    assert (high - low).max() < 4 * tolerance


def test_the_quadrature_gives_the_published_values():
    published = [[0.1255, 0.0250, 0.0094], [0.9750, 0.6122, 0], [0.5924, 0.3607, 0.0468]]
    assert exact_indices(*PLANES["correlated"], 3.0) == pytest.approx(np.array(published), abs=1e-4)


@pytest.mark.parametrize(
    "algorithm, name",
    [
        (otmetais.MetaIS, "three inputs"),
        (otmetais.BayesianSubsetSimulation, "correlated"),
        (otmetais.EllipticalCEAMIS, "correlated"),
    ],
)
def test_plane(algorithm, name):
    assert_indices(run(algorithm, linear_event(*PLANES[name]), 0.05), exact_indices(*PLANES[name], 3.0))


@pytest.mark.parametrize("seed", range(2))
def test_units_signs_and_order_change_nothing(seed):
    rng, (slopes, correlation) = np.random.default_rng(seed), PLANES["correlated"]
    order, scales = rng.permutation(3), 10 ** rng.uniform(-3, 3, 3)
    marginals = [ot.LogNormal(np.log(scale), 0.2) for scale in scales]
    copula = ot.NormalCopula(ot.CorrelationMatrix(correlation[np.ix_(order, order)].tolist()))
    terms = [
        f"{a} * log(x{i + 1} / {scale:.17g}) / 0.2" for i, (a, scale) in enumerate(zip(slopes[order], scales))
    ]
    event = event_of(f"1e6 * (3 - {' - '.join(terms)})", ot.JointDistribution(marginals, copula))
    assert_indices(run(SUR, event, 0.05), exact_indices(slopes, correlation, 3.0)[:, order])


@pytest.mark.slow
def test_a_copula_that_is_not_normal():
    """For x1 + 0.5 x2 > 3.5. The copula is symmetric, so one conditional distribution serves both ways."""
    copula, scores = ot.GumbelCopula(2.0), np.linspace(-6, 6, 1201)
    masses, closed = stats.norm.pdf(scores) / stats.norm.pdf(scores).sum(), []
    for others in ((3.5 - scores) / 0.5, 3.5 - 0.5 * scores):
        ranks = special.ndtr(others).clip(1e-15, 1 - 1e-15)
        chances = 1 - np.array(copula.computeConditionalCDF(ranks, special.ndtr(scores)[:, None]))
        probability = masses @ chances
        closed.append((masses @ chances**2 - probability**2) / (probability * (1 - probability)))
    first, total = np.array(closed), 1 - np.array(closed)[::-1]
    event = event_of("3.5 - x1 - 0.5 * x2", ot.JointDistribution([ot.Normal()] * 2, copula))
    assert_indices(run(SUR, event, 0.05), np.array([first, total, (first + total) / 2]))


def test_a_union_with_a_discrete_and_a_constant_input():
    distribution = ot.JointDistribution([ot.Normal(), ot.Dirac(7.0), ot.Bernoulli(0.1)])
    chances = special.ndtr(np.array([-3.0, -1.5]))
    probability = chances @ [0.9, 0.1]
    by_switch = chances**2 @ [0.9, 0.1]
    by_load = chances[0] + 0.1**2 * (chances[1] - chances[0])
    first = (np.array([by_load, probability**2, by_switch]) - probability**2) / (probability - probability**2)
    total = np.array([1 - first[2], 0, 1 - first[0]])
    result = run(SUR, event_of("x2 - 4 - x1 - 1.5 * x3", distribution), 0.05)
    assert_indices(result, np.array([first, total, (first + total) / 2]))


@pytest.mark.parametrize("with_outputs", [True, False])
def test_a_monte_carlo_sample(with_outputs):
    slopes, correlation = np.array([0.8, 0.6]), np.eye(2)
    algo = ot.ProbabilitySimulationAlgorithm(
        linear_event(slopes, correlation, 2.0), ot.MonteCarloExperiment()
    )
    algo.setMaximumCoefficientOfVariation(0.0)
    algo.setBlockSize(2000)
    algo.setMaximumOuterSampling(10)
    algo.setKeepSample(True)
    algo.run()
    sample = otmetais.WeightedSample.FromSimulation(algo, evaluate=with_outputs)
    assert_indices(sample, exact_indices(slopes, correlation, 2.0), 0.03)


def test_it_runs_no_model_prints_and_survives_a_pickle():
    model = Counted()
    result = run(SUR, model.event)
    (algo := otmetais.TargetSensitivity(result)).run()
    indices = pickle.loads(pickle.dumps(algo.getResult()))
    assert len(model.points) == result.getCallsNumber() and indices.hasConverged()
    assert list(indices.getShapleyEffects().getDescription()) == ["X0", "X1"]
    assert f"{indices.getShapleyEffects()[0]:.3f} +/-" in str(indices)
    assert indices.draw("total").getXTitle() == "total index"
    with pytest.raises(ValueError, match="kind"):
        indices.draw("second")


def test_an_interruption_leaves_no_false_index(monkeypatch):
    algo = otmetais.TargetSensitivity(run(SUR, Counted().event))

    def interrupt():
        raise KeyboardInterrupt

    monkeypatch.setattr(interrupts, "check", interrupt)
    with pytest.warns(otmetais.ConvergenceWarning, match="stopped early"):
        algo.run()
    assert np.isnan(algo.getResult().getShapleyEffects()).all() and "STOPPED" in str(algo.getResult())


def sample_of(formula, distribution, size):
    event, points = event_of(formula, distribution), distribution.getSample(size)
    return otmetais.WeightedSample(event, points, event.getFunction()(points))


def test_it_says_what_it_cannot_answer():
    with pytest.raises(ValueError, match="100 random inputs, and the study has 120"):
        otmetais.TargetSensitivity(sample_of("1 - x1", ot.Normal(120), 300))
    with pytest.raises(ValueError, match="20 failing runs"):
        otmetais.TargetSensitivity(sample_of("2 - x1", ot.Normal(2), 300))
    dependent = ot.JointDistribution([ot.Normal(), ot.Poisson(3)], ot.ClaytonCopula(1.0))
    with pytest.raises(ValueError, match="must be continuous"):
        otmetais.TargetSensitivity(sample_of("1 - x1", dependent, 300))
    with pytest.raises(ValueError, match="misclassifies"):
        otmetais.TargetSensitivity(sample_of("0.7 + sin(99 * x1) * sin(99 * x2)", ot.Normal(2), 2000)).run()
