"""Quantised and noisy observations, against SciPy, brute force and finite differences."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

from otmetais.events.rounding import Rounding
from otmetais.kriging import expectation_propagation
from otmetais.kriging.fit import KrigingSettings, fit
from otmetais.kriging.kernels import MaternKernel
from otmetais.kriging.learnt_warp import Bend, ExactRange
from otmetais.kriging.likelihood import cost_in_scales
from otmetais.kriging.observed import ObservedOrder
from otmetais.kriging.order_likelihood import OrderLikelihood
from otmetais.kriging.trends import PolynomialTrend
from otmetais.kriging.truncated_normal import truncated_moments
from otmetais.kriging.value_likelihoods import QuantisedLikelihood, ValuesLikelihood
from otmetais.kriging.warping import CandidateWarps, Warp
from otmetais.storage.pickling import restore

DESIGN = 2 * np.random.default_rng(0).standard_normal((30, 2))
HIDDEN = 1 - DESIGN[:, 0] + 0.5 * np.sin(DESIGN[:, 1])
GRID = Rounding(0.5)
MIDDLES = 0.5 * np.floor(HIDDEN / 0.5) + 0.25


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.floats(-30, 30), st.floats(0.02, 6))
def test_truncated_normal_is_scipys(low, width):
    distribution = stats.truncnorm(low, low + width)
    logs, mean, variance = truncated_moments(np.array(low), np.array(low + width))
    assert (mean, variance) == pytest.approx((distribution.mean(), distribution.var()), rel=2e-2, abs=1e-6)
    assert logs == pytest.approx(stats.norm.logpdf(low) - distribution.logpdf(low), abs=1e-6)


@pytest.mark.parametrize("low", [49.0, 51.0, 2e3, 1e6])
@pytest.mark.parametrize("span", [0.8, 30.0])
def test_a_cell_far_out_is_that_of_quadrature(low, span):
    """The excess over the near end is integrated in units of 1 / low."""
    mass, first, second = (
        integrate.quad(lambda t, k=k: t**k * np.exp(-t - (t / low) ** 2 / 2), 0, span)[0] for k in range(3)
    )
    logs, mean, variance = truncated_moments(np.array(low), np.array(low + span / low))
    assert logs == pytest.approx(stats.norm.logpdf(low) + np.log(mass / low), abs=2e-3)
    assert ((mean - low) * low, variance * low**2) == pytest.approx(
        (first / mass, second / mass - (first / mass) ** 2), rel=1e-2
    )


@pytest.mark.parametrize(
    ("likelihood", "parameters"),
    [
        (ValuesLikelihood(CandidateWarps.of(HIDDEN), is_noisy=True), [-3.0]),
        (ValuesLikelihood(CandidateWarps.of(HIDDEN), is_noisy=True, noise=0.1), [-3.0]),
        (QuantisedLikelihood(MIDDLES, GRID, Warp(), False, 0.0), [-5.0, 0.3]),
        (QuantisedLikelihood(MIDDLES, GRID, Warp(), True, 0.1), [-5.0, 0.3]),
        (OrderLikelihood(np.tanh(3 * HIDDEN)), [-8.0, 0.3]),
        (OrderLikelihood(np.minimum(HIDDEN, 1.0), ExactRange(-np.inf, 1.0)), [-8.0, 0.3]),
    ],
)
def test_likelihood_gradient(likelihood, parameters, monkeypatch):
    monkeypatch.setattr(expectation_propagation, "_TOLERANCE", 1e-6)
    monkeypatch.setattr(expectation_propagation, "_MOST_SWEEPS", 200)

    def cost(parameters):
        return cost_in_scales(parameters, DESIGN, PolynomialTrend(1)(DESIGN), likelihood, 2.5)

    start = np.array([0.7, 1.1, *parameters])
    differences = [(cost(start + h)[0] - cost(start - h)[0]) / 2e-4 for h in 1e-4 * np.eye(len(start))]
    assert cost(start)[1] == pytest.approx(differences, rel=1e-3, abs=1e-3)


def test_cells_give_the_posterior_of_rejection_sampling():
    design, middles = (
        np.array([[-1.0], [-0.3], [0.0], [0.4], [1.2]]),
        np.array([0.75, 0.25, -0.25, -0.25, -0.75]),
    )
    kernel, trend, point = MaternKernel(np.array([2.0])), PolynomialTrend(0), np.array([[-0.1]])
    likelihood = QuantisedLikelihood(middles, GRID, Warp(), False, 0.0)
    conditioning = likelihood.condition(kernel(design, design), trend(design), np.log([1e-10, 1.0]))
    mean, std = conditioning.kriging(design, kernel, trend).predict(point)
    rng, every = np.random.default_rng(0), np.vstack([design, point])
    paths = rng.multivariate_normal(np.zeros(6), kernel(every, every), 400_000)
    paths += rng.uniform(-0.5, 0, (len(paths), 1)) - paths[:, [2]]  # the flat prior of the constant
    kept = paths[(np.abs(paths[:, :5] - middles) < 0.25).all(axis=1), 5]
    assert (mean[0], std[0]) == pytest.approx((kept.mean(), kept.std()), abs=0.01)


def test_noise_is_estimated_and_stays_out_of_the_covariance():
    rng = np.random.default_rng(1)
    design = 2 * rng.standard_normal((150, 2))
    kriging = fit(design, 3 - design[:, 0] + 0.2 * rng.standard_normal(150), KrigingSettings(is_noisy=True))
    assert kriging.noise * kriging.warp.unit == pytest.approx(0.2, rel=0.15)
    variances = kriging.covariance(DESIGN).diagonal()
    assert kriging.predict(DESIGN)[1] ** 2 == pytest.approx(variances + kriging.noise**2, rel=1e-3)


def _on_a_plateau(flat, valued, values, variance, points):
    """A kriging of values on a scale that may bend, and of runs that are only known to lie over the first.

    Also draws of its exact posterior at the points, by rejection.
    """
    design, values, size = np.append(flat, valued)[:, None], np.array(values), len(flat)
    g, kernel = np.append([0.5] * size, values), MaternKernel(np.array([2.0]))
    likelihood, trend = OrderLikelihood(g, ExactRange(-np.inf, 0.5)), PolynomialTrend(0)
    conditioning = likelihood.condition(kernel(design, design), trend(design), np.log([1e-10, variance]))
    every, known = np.vstack([design, points]), slice(size, len(design))
    prior = variance * kernel(every, every) + 1e4
    bend = values * (values / 2 - values.mean()) / np.linalg.norm(values - values.mean())
    gain = prior[:, known] @ np.linalg.inv(prior[known, known] + np.outer(bend, bend))
    covariance = prior - gain @ prior[known] + 1e-8 * np.eye(len(every))
    paths = np.random.default_rng(0).multivariate_normal(gain @ values, covariance, 200_000, tol=1e-6)
    kept = paths[(paths[:, :size] > paths[:, [size]]).all(axis=1), len(design) :]
    return conditioning.kriging(design, kernel, trend), kept


def test_half_lines_give_the_posterior_of_rejection_sampling():
    points = np.array([[-1.0], [0.7]])
    kriging, kept = _on_a_plateau([-1.5, -0.8, -0.2], [0.3, 1.2], [0.2, -0.4], 1.0, points)
    mean, std = kriging.predict(points)
    assert mean == pytest.approx(kept.mean(axis=0), abs=0.015)
    assert std == pytest.approx(kept.std(axis=0), rel=0.08)  # the method's own error among half-lines


def test_the_chance_of_failing_on_a_plateau_is_that_of_rejection_sampling():
    """A normal distribution with the same moments is five times too high between the runs only."""
    between, beyond = np.array([[-3.5], [-2.6], [-1.7]]), np.array([[-8.0], [-5.0], [0.2], [1.0], [2.0]])
    points = np.vstack([between, beyond])
    kriging, kept = _on_a_plateau([-4, -3, -2, -1], [0.0, 0.3, 0.6], [0.1, -0.05, -0.3], 25.0, points)
    exact = (kept < 0).mean(axis=0)
    normal, sure = (
        special.ndtr(-mean / std)
        for mean, std in (kriging.predict(points), kriging.predict_for_classification(points, 1.0))
    )
    assert (normal[:3] > 4 * exact[:3]).all()
    assert sure[:3] == pytest.approx(exact[:3], rel=0.3)
    assert sure[3:] == pytest.approx(exact[3:], abs=0.015)


@pytest.mark.parametrize("inflation", [1.0, 3.0])
@pytest.mark.parametrize("way", [1, -1])
def test_a_run_on_a_plateau_is_surely_on_its_own_side(way, inflation):
    g, exact_range = way * np.minimum(HIDDEN, 0.3), sorted([-way * np.inf, way * 0.3])
    kernel, trend = MaternKernel(np.array([1.0, 1.0])), PolynomialTrend(0)
    conditioning = OrderLikelihood(g, ExactRange(*exact_range)).condition(
        kernel(DESIGN, DESIGN), trend(DESIGN), np.log([1e-10, 100.0])
    )
    kriging, flat = conditioning.kriging(DESIGN, kernel, trend), DESIGN[HIDDEN > 0.3]
    assert (way * np.divide(*kriging.predict(flat))).min() < 2
    assert (way * np.divide(*kriging.predict_for_classification(flat, inflation))).min() > 5 * inflation


def test_the_cost_of_far_too_small_an_amplitude_is_its_inverse():
    """As for any normal distribution. Each value is then thousands of standard deviations off."""
    g, correlation = np.minimum(HIDDEN, 1.0), MaternKernel(np.array([2.0, 2.0]))(DESIGN, DESIGN)
    products = [
        variance * likelihood.condition(correlation, np.ones((30, 1)), np.log([1e-10, variance])).cost
        for variance in (1e-7, 1e-5, 1e-3)
        for likelihood in [OrderLikelihood(g, ExactRange(-np.inf, 1.0))]
    ]
    assert products == pytest.approx([products[-1]] * 3, rel=0.02)


def test_half_lines_settle_from_a_cold_start(monkeypatch):
    """Under a large amplitude, the runs on a plateau belong many times further out than they start."""
    design = 2 * np.random.default_rng(2).standard_normal((150, 2))
    g, kernel = np.minimum(1 - design[:, 0], 0.3), MaternKernel(np.array([1.5, 6.0]))

    def means():
        likelihood, trend = OrderLikelihood(g, ExactRange(-np.inf, 0.3, Warp(unit=0.5))), PolynomialTrend(0)
        conditioning = likelihood.condition(kernel(design, design), trend(design), np.log([1e-10, 1e4]))
        return conditioning.kriging(design, kernel, trend).mean(design)

    found = means()
    monkeypatch.setattr(expectation_propagation, "_TOLERANCE", 1e-4)
    monkeypatch.setattr(expectation_propagation, "_MOST_SWEEPS", 1000)
    assert np.median(found) == pytest.approx(np.median(means()), rel=0.1)


@settings(derandomize=True, deadline=None, max_examples=5)
@given(st.floats(0.1, 5), st.floats(-3, 3), st.floats(1e-6, 1e6))
def test_an_order_is_the_same_under_any_rising_map(power, kink, unit):
    mapped = (
        unit
        * np.sign(HIDDEN)
        * (np.abs(HIDDEN) + 9 * np.abs(HIDDEN) * (HIDDEN / kink > 1 if kink else 0)) ** power
    )
    plain, other = (fit(DESIGN, g, KrigingSettings(observed=ObservedOrder())) for g in (HIDDEN, mapped))
    assert np.array(other.predict(DESIGN / 2)) == pytest.approx(np.array(plain.predict(DESIGN / 2)))


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.floats(-0.3, 0.3), st.floats(-2, 2))
def test_a_bend_goes_through_a_parabola_and_back(curvature, shift):
    values, far = np.array([-1.0, -0.2, 0.4, 1.5]), np.linspace(-30, 30, 41)
    hidden = shift + values + curvature * values**2
    bend = Bend.through(values, hidden)
    assert bend(values) == pytest.approx(hidden)
    assert (np.diff(bend(far)) > 0).all()
    assert bend.inverse(bend(far)) == pytest.approx(far)


def test_a_kriging_with_a_bent_scale_still_gives_back_its_runs():
    g = np.where(HIDDEN < 1.5, -np.expm1(-0.2 * HIDDEN), 1.0)
    kriging = fit(DESIGN, g, KrigingSettings(observed=ObservedOrder((-np.inf, 1.0)), warping=False))
    assert kriging.warp.bend.slopes[1] > 1.1 * kriging.warp.bend.slopes[0]
    assert kriging.warp.inverse(kriging.mean(DESIGN)) == pytest.approx(g, abs=1e-3)


def test_values_that_differ_in_their_last_digits_alone_keep_their_sign():
    g, kernel = np.minimum(1 + 1e-14 * (HIDDEN - 2), 1.0), MaternKernel(np.array([4.0, 4.0]))
    likelihood, trend = OrderLikelihood(g, ExactRange(-np.inf, 1.0)), PolynomialTrend(0)
    conditioning = likelihood.condition(kernel(DESIGN, DESIGN), trend(DESIGN), np.log([1e-10, 0.3]))
    assert (conditioning.kriging(DESIGN, kernel, trend).mean(DESIGN) > 0.5).all()


@pytest.mark.parametrize(
    ("g", "choices"),
    [(HIDDEN, {}), (MIDDLES, {"rounding": GRID}), (HIDDEN, {"observed": ObservedOrder()})],
)
def test_a_kriging_of_format_3_gets_its_observation_model(g, choices):
    kriging = fit(DESIGN, g, KrigingSettings(**choices))
    state = kriging._get_state()
    state["rounding"] = state.pop("observation_model").rounding
    opened = restore(3, kriging.__reduce_ex__(4)[1][1], state)
    assert opened.observation_model == kriging.observation_model
    assert "rounding" not in vars(opened)
