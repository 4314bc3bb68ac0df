"""Elasticities to the inputs' means and standard deviations, and what a change of units leaves as it is."""

import pickle
import re

import numpy as np
import openturns as ot
import pytest
from helpers import event_of, run
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import otmetais
from otmetais import ControlledBiasSensitivity, ScoreFunctionSensitivity

SUR = otmetais.StepwiseUncertaintyReduction


def differentiate(result, method=ScoreFunctionSensitivity):
    algo = method(result) if method is ScoreFunctionSensitivity else method(result, "distribution")
    algo.run()
    return algo.getResult()


def elasticities_of(probability, moments):
    """By central differences of a closed form in the moments."""
    steps = 1e-4 * np.diag(moments)
    return np.array([np.log(probability(*moments + h) / probability(*moments - h)) / 2e-4 for h in steps])


def student(mean, std):
    return ot.Student(6.0, mean, std * np.sqrt(4 / 6))


def lognormal(mean, std):
    return ot.LogNormalMuSigma(mean, std).getDistribution()


@pytest.mark.parametrize("method", [ScoreFunctionSensitivity, ControlledBiasSensitivity])
def test_correlated_lognormals_against_the_closed_form(method):
    def probability(mean_r, std_r, mean_s, std_s):
        of_r, of_s = np.log1p(np.square([std_r / mean_r, std_s / mean_s]))
        median_margin = np.log(mean_r / mean_s) - (of_r - of_s) / 2
        return special.ndtr(-median_margin / np.sqrt(of_r + of_s - 2 * 0.3 * np.sqrt(of_r * of_s)))

    moments = np.array([355.0, 40.0, 200.0, 40.0])
    copula = ot.NormalCopula(ot.CorrelationMatrix([[1.0, 0.3], [0.3, 1.0]]))
    inputs = ot.JointDistribution([lognormal(*moments[:2]), lognormal(*moments[2:])], copula)
    inputs.setDescription(["R", "S"])
    found = differentiate(run(otmetais.MetaIS, event_of("x1 - x2", inputs), 0.02), method)
    exact = elasticities_of(probability, moments)
    assert exact in found.getMomentElasticityConfidenceInterval(0.9999)
    assert list(found.getMomentElasticities()) == pytest.approx(exact, rel=0.1)
    assert found.getMomentElasticities().getDescription()[1] == "standard deviation of R"
    assert len(found.getGradient()) == 7
    assert pickle.loads(pickle.dumps(found)).getMomentElasticities() == found.getMomentElasticities()


@pytest.mark.parametrize(
    "build, method",
    [
        (ot.Normal, ScoreFunctionSensitivity),
        (student, ScoreFunctionSensitivity),
        (lambda *moments: ot.JointDistribution([student(*moments)]), ScoreFunctionSensitivity),
        (lambda *moments: ot.GumbelMuSigma(*moments).getDistribution(), ScoreFunctionSensitivity),
        (lambda *moments: ot.WeibullMinMuSigma(*moments, 2.0).getDistribution(), ScoreFunctionSensitivity),
        (lambda *moments: ot.BetaMuSigma(*moments, 0.0, 30.0).getDistribution(), ScoreFunctionSensitivity),
        (lambda *moments: ot.ParametrizedDistribution(ot.GammaMuSigma(*moments)), ScoreFunctionSensitivity),
        (lambda *moments: ot.UniformMuSigma(*moments).getDistribution(), ControlledBiasSensitivity),
        (lambda mean, std: ot.Exponential(1 / std, mean - std), ControlledBiasSensitivity),
    ],
)
def test_each_family_keeps_its_form(build, method):
    moments = np.array([10.0, 2.0])
    event = event_of("12.5 - x1", build(*moments))
    exact = elasticities_of(lambda *moved: build(*moved).computeComplementaryCDF(12.5), moments)
    found = differentiate(run(SUR, event, 0.01), method)
    assert list(found.getMomentElasticities()) == pytest.approx(exact, rel=0.06)


def test_what_cannot_be_moved_is_named_and_not_ranked():
    marginals = [ot.Uniform(0.0, 1.0), ot.Poisson(2.0), ot.Student(1.0), ot.Normal(1.0, 1.0)]
    event = event_of("5 - x1 - 0.2 * x2 - 0 * x3 - x4", ot.JointDistribution(marginals))
    found = differentiate(run(SUR, event))
    assert np.isnan(found.getMomentElasticities()).tolist() == [True] * 6 + [False] * 2
    assert list(found.getMomentElasticityConfidenceInterval().getFiniteLowerBound()) == [0] * 6 + [1] * 2
    assert re.search(r"mean of X0 +0\.5 +unavailable", str(found))


def test_the_parameters_of_a_model_have_no_moments():
    model = ot.ParametricFunction(ot.SymbolicFunction(["a", "x"], ["a - x"]), [0], [2.5])
    algo = ControlledBiasSensitivity(run(SUR, event_of(model, ot.Normal())))
    algo.run()
    with pytest.raises(RuntimeError, match='wrt="distribution"'):
        algo.getResult().getMomentElasticities()


def figures_in(units, output_unit, order):
    """The unit-free figures of a resistance against two loads, by name, each with its standard deviation."""
    marginals = [
        lognormal(355 * units[0], 25 * units[0]),
        ot.Normal(120 * units[1], 12 * units[1]),
        ot.GumbelMuSigma(70 * units[2], 21 * units[2]).getDistribution(),
    ]
    inputs = ot.JointDistribution([marginals[i] for i in order])
    names = ["R", "G", "Q"]
    inputs.setDescription([names[i] for i in order])
    formula = f"{output_unit} * (R / {units[0]} - G / {units[1]} - Q / {units[2]})"
    result = run(SUR, event_of(ot.SymbolicFunction(inputs.getDescription(), [formula]), inputs), 0.03)
    derivatives = differentiate(result)
    elasticities = derivatives.getMomentElasticities()
    errors = (derivatives.getMomentElasticityConfidenceInterval().getUpperBound() - elasticities) / 1.96
    figures = dict(zip(elasticities.getDescription(), zip(elasticities, errors)))
    figures["probability"] = result.getProbabilityEstimate(), result.getStandardDeviation()
    # These have no stated error, and are rough guides.
    region = result.getRegions()[0]
    factors = region.getPartialFactors(inputs.getMean())
    for name, factor, importance in zip(inputs.getDescription(), factors, result.getImportanceFactors()):
        figures[f"factor of {name}"] = factor, 0.01 * factor
        figures[f"importance of {name}"] = importance, 0.005
    section = derivatives._section()
    ranking = [row[0] for row in section.parts[0].rows[1:]]
    assert ranking == re.findall(r"(?:mean|standard deviation) of \w", str(derivatives))
    return figures, ranking


@pytest.fixture(scope="module")
def in_megapascals():
    ot.RandomGenerator.SetSeed(0)
    return figures_in([1.0] * 3, 1.0, range(3))


powers_of_ten = st.integers(-9, 9).map(lambda exponent: 10.0**exponent)


@settings(max_examples=8, deadline=None, derandomize=True, database=None)
@given(st.lists(powers_of_ten, min_size=3, max_size=3), powers_of_ten, st.permutations(range(3)))
def test_units_and_order_change_no_ranking_and_no_figure(in_megapascals, units, output_unit, order):
    ot.RandomGenerator.SetSeed(1)
    figures, ranking = figures_in(units, output_unit, order)
    expected, expected_ranking = in_megapascals
    assert ranking == expected_ranking and ranking[0] == "mean of R"
    for name, (value, error) in figures.items():
        assert abs(value - expected[name][0]) < 4 * np.hypot(error, expected[name][1]), name
