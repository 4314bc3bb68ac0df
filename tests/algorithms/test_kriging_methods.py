"""What each kriging algorithm has of its own."""

import numpy as np
import openturns as ot
import pytest
from helpers import assert_right, configure, event_of, run, run_short
from scipy import special, stats

import otmetais
from otmetais import (
    AKMCS,
    BayesianSubsetSimulation,
    MetaIS,
    StepwiseUncertaintyReduction,
    VarianceBasedActiveGP,
)
from otmetais.usecases import load

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("algorithm", "name", "variation", "calls"),
    [
        (MetaIS, "four-branch-7", 0.05, 160),
        (MetaIS, "bumps", 0.02, 80),
        (StepwiseUncertaintyReduction, "four-branch-6", 0.03, 80),
        (AKMCS, "four-branch-6", 0.06, 150),
        (VarianceBasedActiveGP, "oscillator-2", 0.03, 65),
        (BayesianSubsetSimulation, "four-branch-extreme", 0.08, 160),
        (BayesianSubsetSimulation, "cantilever", 0.05, 80),
    ],
)
def test_published_problem(algorithm, name, variation, calls):
    case = load(name)
    assert_right(run(algorithm, case.event, variation, MaximumCallsNumber=calls), case.probability, variation)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"Correction": "ratio"},
        {"Correction": "ratio", "Refinement": "leave-one-out", "Criterion": otmetais.KMeansCriterion()},
    ],
)
def test_meta_is_factors(settings):
    case = load("parabola")
    result = run(MetaIS, case.event, 0.05, **settings)
    assert_right(result, case.probability, 0.05)
    augmented = result.getAugmentedProbability()
    assert augmented * result.getCorrectionFactor() == pytest.approx(result.getProbabilityEstimate())
    errors = (
        result.getAugmentedProbabilityStandardDeviation(),
        augmented * result.getCorrectionFactorStandardDeviation(),
    )
    assert min(errors) > 0 and np.hypot(*errors) == pytest.approx(result.getStandardDeviation(), rel=0.05)
    assert result.getDesign()[0].getSize() + result.getCorrectionCallsNumber() == result.getCallsNumber()
    assert result.getDesign()[0].getSize() >= (30 if "Refinement" in settings else 10)


def test_correction_mends_a_poor_kriging():
    case, design = load("parabola"), [[0, 0], [4, 1], [-3, 3], [1, -4], [-2, -2]]
    settings = {"Refinement": "none", "InitialDesign": design, "MaximumCallsNumber": 8005, "BlockSize": 2000}
    results = [run_short(MetaIS, case.event, 0.02, **settings) for _ in range(20)]
    corrected = np.array([result.getProbabilityEstimate() for result in results]) / case.probability
    augmented = np.array([result.getAugmentedProbability() for result in results]) / case.probability
    assert abs(augmented.mean() - 1) > 0.5
    assert abs(corrected.mean() - 1) < 3 * stats.sem(corrected) < 0.25


@pytest.mark.parametrize("algorithm", [MetaIS, StepwiseUncertaintyReduction])
def test_one_in_ten_billion(algorithm):
    assert_right(run(algorithm, event_of("6.36134 - x1", ot.Normal(3))), 1e-10)


@pytest.mark.parametrize(
    ("name", "settings", "sampler"),
    [
        ("oscillator-1", {}, "monte-carlo"),
        ("oscillator-1", {"Sampler": "nais"}, "nais"),
        ("capacity-demand", {}, "nais"),
        ("parabola", {"Sampler": "monte-carlo", "Variant": "published"}, "monte-carlo"),
    ],
)
def test_vb_agp_variances(name, settings, sampler):
    case = load(name)
    result = run(VarianceBasedActiveGP, case.event, 0.05, **settings)
    assert_right(result, case.probability, 0.05)
    assert result.getSampler() == sampler
    assert result.getSamplingVariance() + result.getKrigingVariance() == pytest.approx(
        result.getVarianceEstimate()
    )
    for source in ("Sampling", "Kriging", "Total"):
        interval = getattr(result, f"get{source}VarianceInterval")()
        assert interval.contains([getattr(result, f"get{source}Variance")()])
    assert 0 < result.getTotalVarianceInterval().getVolume() < 2 * result.getTotalVariance()
    assert result.getVarianceHistory()[-1, 4] == result.getTotalVariance()


def test_akmcs_has_the_variance_of_monte_carlo():
    result = run(AKMCS, event_of("2 - x1", ot.Normal(2)), 0.02, Criterion=otmetais.EFFCriterion())
    assert_right(result, special.ndtr(-2), 0.02)
    probability, draws = result.getProbabilityEstimate(), result._enrichment.draws
    assert result.getVarianceEstimate() == pytest.approx(probability * (1 - probability) / draws, rel=0.02)


@pytest.mark.parametrize("estimator", ["importance-sampling", "splitting"])
def test_bss_levels(estimator):
    algo = configure(
        BayesianSubsetSimulation,
        event_of("10 + 2 * x1", ot.Normal(2), ot.Greater(), 19.0),
        Estimator=estimator,
    )
    algo.run()
    result, thresholds = algo.getResult(), np.array(algo.getThresholdPerStep())
    assert_right(result, special.ndtr(-4.5))
    assert result.getStepsNumber() == len(result.getCoefficientOfVariationPerStep()) == 6
    assert thresholds == pytest.approx([*(10 - 2 * special.ndtri(0.1 ** np.arange(1, 6))), 19], abs=0.25)
    assert np.prod(result.getConditionalProbabilityPerStep()) == pytest.approx(
        result.getProbabilityEstimate()
    )
    assert sum(result.getCallsNumberPerStep()) == result.getCallsNumber()
    curve = np.array(result.drawProbabilityAgainstThreshold().getDrawable(0).getData())
    assert curve[:, 1] == pytest.approx(special.ndtr((10 - curve[:, 0]) / 2), rel=0.5)


@pytest.mark.parametrize(("beta", "dimension"), [(7.0, 10), (0.5, 2)])
def test_bss_on_planes(beta, dimension):
    formula = f"{beta} - ({' + '.join(f'x{i + 1}' for i in range(dimension))}) / sqrt({dimension})"
    result = run(BayesianSubsetSimulation, event_of(formula, ot.Normal(dimension)), 0.05)
    assert_right(result, special.ndtr(-beta), 0.05)
    assert result.getStepsNumber() in ((12, 13) if beta > 1 else (1,))


def test_bss_says_how_far_it_got():
    result = run_short(BayesianSubsetSimulation, load("four-branch-extreme").event, MaximumCallsNumber=16)
    assert "levels" in result.getStatusMessage()


def test_without_safeguards_the_kriging_is_the_plain_one():
    case = otmetais.usecases.load("four-branch-6")
    result = run(otmetais.VarianceBasedActiveGP, case.event, Variant="published")
    assert_right(result, case.probability)
    theirs = result.getGaussianProcessRegressionResult()
    inputs, outputs = np.array(result.getInputSample()), np.ravel(result.getOutputSample())
    assert theirs.getBasis().getSize() == 1 and np.ravel(theirs.getOutputSample()) == pytest.approx(outputs)
    unit = ot.MaternModel(theirs.getCovarianceModel().getScale(), 2.5)
    correlation = np.array(unit.discretize(inputs)) + 1e-10 * np.eye(len(inputs))
    weights = np.linalg.solve(correlation, np.ones(len(inputs)))
    residuals = outputs - weights @ outputs / weights.sum()
    variance = residuals @ np.linalg.solve(correlation, residuals) / (len(inputs) - 1)
    assert theirs.getCovarianceModel().getAmplitude()[0] ** 2 == pytest.approx(variance, rel=1e-3)


def test_correction_that_shows_the_kriging_far_off_is_learnt_from():
    """The given runs are those of a plane, and so is the model where the kriging checks itself."""
    design = 2.5 * np.random.default_rng(0).standard_normal((12, 2))
    event = event_of("3 - x1 + 0.3 * sin(2 * x2)^2 * (x1 > 3.001 or x1 < 2.999)", ot.Normal(2))
    result = run(
        otmetais.MetaIS,
        event,
        InitialDesign=(design, 3 - design[:, :1]),
        Exploration=False,
        MaximumCallsNumber=150,
    )
    assert result.getDesign()[0].getSize() > 20
