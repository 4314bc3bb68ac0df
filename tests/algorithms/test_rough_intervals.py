"""Studies that cannot vouch for their answer: their intervals, and their advice."""

import pickle

import numpy as np
import openturns as ot
import pytest
from helpers import assert_right, event_of, run, run_short
from scipy import integrate, stats
from scipy.special import ndtr

import otmetais
from otmetais.estimation.noise_errors import NoiseErrors
from otmetais.estimation.rough_interval import rough_interval

SUR = otmetais.StepwiseUncertaintyReduction
TWO_CHECKS = "min(3 - (x1 + x2) / sqrt(2), 6 * (3.2 - (x3 - x4) / sqrt(2)))"


def with_scatter(draw, threshold):
    rng = np.random.default_rng(0)
    model = ot.PythonFunction(1, 1, func_sample=lambda x: np.array(x) + draw(rng, (len(x), 1)))
    return event_of(model, ot.Normal(), ot.Greater(), threshold)


@pytest.mark.parametrize(
    ("method", "calls"), [(SUR, 400), (otmetais.MetaIS, 300), (otmetais.EllipticalCEAMIS, 4000)]
)
def test_a_skewed_scatter_gives_no_confident_answer(method, calls):
    exact = integrate.quad(lambda x: stats.norm.pdf(x) * stats.gumbel_r.sf(4.6 - x, scale=0.2), -8, 9)[0]
    event = with_scatter(lambda rng, shape: rng.gumbel(0, 0.2, shape), 4.6)
    result = run_short(method, event, MaximumCallsNumber=calls)
    assert result.getConfidenceInterval().contains([exact])
    assert "add them to the inputs" in result.getStatusMessage()


def test_a_normal_scatter_still_converges():
    event = with_scatter(lambda rng, shape: rng.normal(0, 0.2, shape), 3.5)
    assert_right(run(SUR, event), ndtr(-3.5 / np.hypot(1, 0.2)))


def test_the_error_for_a_skewed_noise_is_the_size_of_the_true_one():
    """A gamma noise is added to a normal input. The kriging would take it for normal."""
    noise = stats.gamma(16, loc=-0.8, scale=0.05)
    exact = integrate.quad(lambda x: stats.norm.pdf(x) * noise.sf(4 - x), -8, 9, points=[3, 5])[0]
    total = np.hypot(1, noise.std())
    elasticity = (4 * noise.std()) ** 2 / total**4
    errors = NoiseErrors(elasticity, *noise.stats("sk"), size=10**9)
    assert np.sqrt(errors.variance) == pytest.approx(exact / ndtr(-4 / total) - 1, rel=0.3)


@pytest.mark.parametrize("method", [SUR, otmetais.MetaIS])
def test_studies_that_are_cut_short_cover_with_a_usable_estimate(method):
    exact = ndtr(-3) + ndtr(-3.2) - ndtr(-3) * ndtr(-3.2)
    results = []
    for seed in range(6):
        ot.RandomGenerator.SetSeed(seed)
        results.append(run_short(method, event_of(TWO_CHECKS, ot.Normal(4)), 0.05, MaximumCallsNumber=40))
    assert sum(result.getConfidenceInterval().contains([exact]) for result in results) >= 5
    assert np.median([result.getProbabilityEstimate() for result in results]) == pytest.approx(exact, rel=0.5)
    assert sum(result.getConfidenceInterval().getLowerBound()[0] > 0 for result in results) >= 5


def test_a_rough_interval_grows_with_its_level_and_is_stored():
    result = run_short(SUR, event_of(TWO_CHECKS, ot.Normal(4)), 0.05, MaximumCallsNumber=40)
    interval = result.getConfidenceInterval()
    assert result.getConfidenceLength(0.5) < result.getConfidenceLength() < result.getConfidenceLength(0.99)
    assert result.getConfidenceLength() == pytest.approx(interval.getVolume())
    assert pickle.loads(pickle.dumps(result)).getConfidenceInterval() == interval


def test_a_rough_interval_holds_the_estimate():
    rng = np.random.default_rng(0)
    for _ in range(300):
        probability, variation, *factors = 10 ** rng.uniform([-12, -3, -3, -3], [-0.1, 3, 3, 3])
        margin = tuple(probability * np.sort(factors)) if rng.random() < 0.5 else None
        low, high = rough_interval(probability, (variation * probability) ** 2, margin, rng.random() < 0.5)
        assert 0 <= low < probability < high <= 1


def test_the_advice_names_the_ratio_only_where_the_output_spans_decades():
    difference = event_of("exp(2 * x1) - exp(2 * x2 - 9)", ot.Normal(2))
    assert "logarithm of their ratio" in run_short(SUR, difference, MaximumCallsNumber=15).getStatusMessage()
    ratio = event_of("2 * x1 - 2 * x2 + 9", ot.Normal(2))
    assert "ratio" not in run_short(SUR, ratio, MaximumCallsNumber=12).getStatusMessage()
