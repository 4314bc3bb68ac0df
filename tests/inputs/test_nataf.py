"""Distributions with given Pearson correlations, against closed forms and samples."""

import numpy as np
import openturns as ot
import pandas as pd
import pytest
from helpers import assert_right, event_of, run
from scipy.special import ndtr

import otmetais
from otmetais import NatafDistribution


def pair(correlation):
    return [[1, correlation], [correlation, 1]]


def named(distribution, name):
    distribution.setDescription([name])
    return distribution


def test_lognormal_pairs_have_the_closed_form():
    rng = np.random.default_rng(0)
    for _ in range(15):
        first, second = rng.uniform(0.05, 1.5, 2)
        normal = rng.uniform(-0.95, 0.95)
        pearson = np.expm1(normal * first * second) / np.sqrt(np.expm1(first**2) * np.expm1(second**2))
        marginals = [ot.LogNormal(rng.normal(0, 9), first), ot.LogNormal(0.0, second)]
        inputs = NatafDistribution(marginals, pair(pearson))
        assert inputs.getCopula().getParameter()[0] == pytest.approx(normal, abs=1e-5)


def test_a_sample_has_the_correlations():
    pearson = ot.CorrelationMatrix([[1, 0.6, -0.4, 0], [0.6, 1, 0, 0], [-0.4, 0, 1, 0], [0, 0, 0, 1]])
    inputs = NatafDistribution([ot.Gumbel(), ot.Uniform(), ot.Binomial(4, 0.3), ot.Dirac(2.0)], pearson)
    sample = np.array(inputs.getSample(200_000))[:, :3]
    assert np.corrcoef(sample.T) == pytest.approx(np.array(pearson)[:3, :3], abs=0.01)


def test_a_study_takes_it():
    normal = np.log1p(0.5 * np.expm1(0.09)) / 0.09
    inputs = NatafDistribution([ot.LogNormal(1.0, 0.3), ot.LogNormal(0.0, 0.3)], pair(0.5))
    result = run(otmetais.MetaIS, event_of("x1 - x2", inputs))
    assert_right(result, ndtr(-1 / (0.3 * np.sqrt(2 - 2 * normal))))


def test_an_unreachable_correlation_is_refused_with_its_range():
    marginals = [named(ot.LogNormal(0.0, 1.0), "snow"), named(ot.LogNormal(0.0, 1.0), "wind")]
    with pytest.raises(ValueError, match=f"snow and wind .* between {-1 / np.e:.3f} and 1.000"):
        NatafDistribution(marginals, pair(-0.5))


@pytest.mark.parametrize(
    ("marginals", "pearson", "cause"),
    [
        ([ot.Normal()] * 3, [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]], "together"),
        ([ot.Normal()] * 2, [[1, 0.5], [0, 1]], "symmetric"),
        ([ot.Normal()] * 2, pair(np.nan), "from -1 to 1"),
        ([ot.Normal()] * 3, pair(0.5), "3 by 3"),
        ([ot.Normal(), ot.Dirac(1.0)], pair(0.5), "constant"),
        ([ot.Normal(), ot.Student(2.0, 0.0, 1.0)], pair(0.5), "tail"),
        ([ot.Normal(2), ot.Normal()], pair(0.5), "one variable"),
    ],
)
def test_bad_input_names_its_cause(marginals, pearson, cause):
    with pytest.raises(ValueError, match=cause):
        NatafDistribution(marginals, pearson)


def test_labels_are_not_ignored():
    table = pd.DataFrame(pair(0.5), ["dead", "live"], ["dead", "live"])
    assert list(NatafDistribution([ot.Normal()] * 2, table).getDescription()) == ["dead", "live"]
    with pytest.raises(ValueError, match="order"):
        NatafDistribution([named(ot.Normal(), "live"), named(ot.Normal(), "dead")], table)
