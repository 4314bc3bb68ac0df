"""The models and references of the validation's roof truss, portfolio and shell roof."""

import numpy as np
import openturns as ot
import pytest
from scipy import optimize, stats

import otmetais
from validation import chiron, shell_roof, shell_roof_model
from validation.runner import Store


def test_the_truss_quadrature_agrees_with_the_use_case():
    case = otmetais.usecases.load("roof-truss")
    assert list(case.distribution.getParameter()) == pytest.approx(chiron.TRUSS_PARAMETERS, rel=1e-12)
    found = chiron.reference(chiron.truss_probability, chiron.TRUSS_PARAMETERS)
    assert found / [case.probability, *case.distributionGradient] == pytest.approx(1, abs=0.005)


def test_the_truss_quadrature_agrees_with_the_references_that_the_thesis_quotes():
    by_mean = [1.11e-5, 4.03e-2, -186, -2.14, -1.83e-12, -3.77e-12]
    by_deviation = [1.59e-5, 1.80e-2, 205, 2.56, 2.00e-12, 2.03e-12]
    found = chiron.reference(chiron.truss_probability, chiron.TRUSS_PARAMETERS)
    assert found[1::2] / by_mean == pytest.approx(1, abs=0.015)
    assert found[2::2] / by_deviation == pytest.approx(1, abs=0.015)


def test_the_continuous_portfolio_fails_where_the_use_case_does():
    case = otmetais.usecases.load("portfolio")
    dispersion = np.array(case.distribution.getCovariance()) / 2  # with 4 degrees of freedom
    variances, vectors = np.linalg.eigh(dispersion)
    root = vectors * np.sqrt(variances) @ vectors.T
    inputs = 4 * np.random.default_rng(0).standard_normal((500, chiron.LOANS))
    has_failed = np.array(case.model(inputs @ root)) <= 0
    assert 0.2 < has_failed.mean() < 0.8
    assert np.array_equal(np.array(chiron.continuous_portfolio().model(inputs)) <= 0, has_failed)


def test_the_portfolio_quadrature_agrees_with_a_conditional_monte_carlo():
    """Given the normal variables, the portfolio fails if the common shock is under a known bound."""
    rng = np.random.default_rng(0)
    size = 400_000
    factors = rng.standard_normal(size)
    deciding_own = stats.norm.isf(rng.beta(chiron.DEFAULTS, chiron.LOANS + 1 - chiron.DEFAULTS, size))
    level, weight, deviation = chiron.PORTFOLIO_PARAMETERS
    own_scale = np.sqrt(1 - weight**2)
    bounds = (weight * factors + own_scale * deviation * deciding_own) / level
    bound_slopes = [
        -bounds / level,
        (factors - weight / own_scale * deviation * deciding_own) / level,
        own_scale * deciding_own / level,
    ]
    shock = stats.chi(4, scale=0.5)
    terms = np.vstack([shock.cdf(bounds), shock.pdf(bounds) * bound_slopes])
    errors = terms.mean(axis=1) - chiron.reference(chiron.portfolio_probability, chiron.PORTFOLIO_PARAMETERS)
    assert np.all(np.abs(errors) < 4 * terms.std(axis=1) / np.sqrt(size))


def test_the_roof_fields_have_the_stated_correlation():
    along = shell_roof_model._ALONG * shell_roof_model.LENGTH / 2
    across = shell_roof_model._ACROSS * shell_roof_model.WIDTH / 2
    kernel = ot.SquaredExponential([3500 / np.sqrt(2)] * 2)
    exact = np.array(kernel.discretize(ot.Sample(np.column_stack([along, across]))))
    terms = shell_roof_model.field_terms()
    assert np.abs(terms @ terms.T - exact).mean() < 0.005
    assert 0 < shell_roof_model.lost_variance() < 0.037  # the paper's


def test_a_strip_collapses_when_its_outer_fibre_yields():
    thickness, modulus, strength, deflection = 0.9, 1.05, 0.85, 110.0
    elastic = modulus * thickness**3

    def excess_stress(force):
        moment = force * deflection / 76 / (1 - force / elastic)
        return force / thickness + 6 * moment / thickness**2 - strength

    exact = optimize.brentq(excess_stress, 0, 0.999 * elastic)
    assert shell_roof_model.collapse_force(thickness, modulus, strength, deflection) == pytest.approx(exact)


def test_the_roof_has_four_distinct_and_equally_likely_modes():
    points = np.array([shell_roof_model.design_point(quarter) for quarter in range(4)])
    assert points.shape == (4, 93)
    distances = np.linalg.norm(points, axis=1)
    assert distances == pytest.approx(distances[0])
    has_collapsed = shell_roof_model.critical_loads(points) < shell_roof_model.SERVICE_LOAD + 1e-6
    assert np.array_equal(has_collapsed, np.eye(4))


def test_the_roof_importance_sampling_agrees_with_monte_carlo_under_a_heavy_load():
    inputs = np.random.default_rng(1).standard_normal((40_000, 93))
    plain = np.mean(shell_roof_model.critical_loads(inputs).min(axis=1) <= 0.25)
    weighted, _ = shell_roof_model.reference_probability(20_000, load=0.25)
    assert weighted == pytest.approx(plain, rel=0.07)


def test_the_roof_reference_is_found_again_with_another_seed():
    probability, variation = shell_roof_model.reference_probability(50_000, seed=1)
    assert variation < 0.01
    assert probability == pytest.approx(shell_roof.PROBABILITY, rel=3 * variation)


def test_the_two_forms_of_the_roof_fail_together():
    inputs = 2 * np.random.default_rng(0).standard_normal((200, 93))
    least = np.ravel(shell_roof.roof(is_separated=False).event.getFunction()(inputs))
    quarters = shell_roof.roof(is_separated=True).event
    is_in_event = quarters.getDomain().contains(quarters.getFunction()(inputs))
    assert 0 < sum(is_in_event) < 200
    assert np.array_equal(is_in_event, least <= shell_roof_model.SERVICE_LOAD)


def test_the_student_table_shows_derivatives_near_their_references(tmp_path):
    study = chiron.PORTFOLIO_STUDIES["CE-AMIS"]
    store = Store(tmp_path / "runs.jsonl")
    for seed in range(2):
        ot.RandomGenerator.SetSeed(seed)
        store.add({"key": study.job.key, "seed": seed, **study.measure()})
    lines = {line[0]: line for line in chiron._portfolio_table(store)}
    _, exact, _, ours, _ = lines["Default level"]
    assert float(ours.split()[0]) == pytest.approx(float(exact), rel=0.3)
