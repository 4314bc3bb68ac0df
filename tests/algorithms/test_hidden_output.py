"""Outputs that go flat, turn steep, jump or diverge. Each hides r, which fails over 1 with a known chance."""

import pickle

import numpy as np
import openturns as ot
import pytest
from helpers import TAIL_3, assert_right, event_of, in_turn, run, run_short
from scipy.special import ndtr

import otmetais
from otmetais.kriging.fit import KrigingSettings, fit
from otmetais.kriging.observed import ObservedOrder
from otmetais.surrogate.observation_choices import jump_level, observation_choices
from otmetais.surrogate.roughness import SuspectedNoise

SUR = otmetais.StepwiseUncertaintyReduction
SHAPES = {
    "saturated": (lambda r: np.minimum(r, 1.03), 1.0, "flat above 1.03"),
    "plastic": (lambda r: np.maximum(r - 0.9, 0), 0.1, "flat below 0"),
    "bilinear": (lambda r: r + 15 * np.maximum(r - 0.95, 0), 1.75, ""),
    "switch": (lambda r: r + 2 * (r > 0.92), 3.0, ""),
    "steep": (lambda r: np.tanh((r - 1) / 0.02), 0.0, ""),
    "onset": (lambda r: np.maximum(r - 1, 0), 0.0, "flat below 0"),
    "sentinel": (lambda r: np.where(r < 1, r, 1e30), 1.0, "to 1e+30"),
    "diverges": (lambda r: np.where(r < 1, r, np.nan), 1.0, "the solver fails beyond about y0 = "),
}


def ratio(points):
    return np.exp(0.15 * (np.asarray(points) @ [0.6, 0.64, 0.48] - 3))


def model_of(report):
    return ot.PythonFunction(3, 1, func_sample=lambda x: report(ratio(x))[:, None])


def study(algorithm, shape, variation=0.1, **settings):
    report, threshold, _ = SHAPES[shape]
    event = event_of(model_of(report), ot.Normal(3), ot.Greater(), threshold)
    return run(algorithm, event, variation, FailedRunPolicy="failure", **settings)


@pytest.mark.parametrize("shape", SHAPES)
def test_each_shape_is_learnt_and_reported(shape):
    result = study(SUR, shape, MaximumCallsNumber=100)
    assert_right(result, TAIL_3)
    assert SHAPES[shape][2] in str(result) and " own" not in str(result)
    assert str(pickle.loads(pickle.dumps(result))) == str(result)
    assert result.drawHiddenOutput().getDrawables() and result.drawLeaveOneOut().getDrawables()
    if shape in ("plastic", "saturated", "sentinel"):  # the metamodel gives the user's own output
        points = np.outer([0.5, 2.7, 2.9, 3.6], [0.6, 0.64, 0.48])
        found = np.ravel(result.getMetaModel()(points))
        assert found == pytest.approx(SHAPES[shape][0](ratio(points)), abs=0.02)


@pytest.mark.slow
@in_turn("shape", ["diverges", "plastic"])
def test_every_method_takes_them(algorithm, shape):
    result = study(algorithm, shape, 0.15)
    assert_right(result, TAIL_3, 0.15)
    assert result.getCallsNumber() < (2000 if algorithm is otmetais.EllipticalCEAMIS else 150)


@pytest.mark.slow
@pytest.mark.parametrize("behind", [np.nan, 50.0])
def test_an_unrelated_border_gets_a_kriging_of_its_own(behind):
    model = ot.PythonFunction(3, 1, lambda x: [behind if x[2] < -2.8 else 0.6 * x[0] + 0.8 * x[1]])
    result = run(SUR, event_of(model, ot.Normal(3), ot.Greater(), 3.0), FailedRunPolicy="failure")
    assert_right(result, 1 - ndtr(3) * ndtr(2.8))
    assert ("a region of their own" if np.isnan(behind) else "a border of its own") in str(result)


@pytest.mark.slow
def test_a_system_of_a_flat_and_a_smooth_output():
    model = ot.SymbolicFunction(["a", "b"], ["max(a - 2.5, 0)", "b"])
    outputs = ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal(2)))
    parts = [ot.ThresholdEvent(outputs.getMarginal(i), ot.Greater(), t) for i, t in enumerate((0.5, 3.0))]
    result = run(SUR, ot.UnionEvent(parts), MaximumCallsNumber=80)
    assert_right(result, 1 - ndtr(3) ** 2)
    assert list(result.getModeShares()) == pytest.approx([0.5, 0.5], abs=0.08)


@pytest.mark.slow
@pytest.mark.parametrize(("shape", "slack"), [("plastic", 0.01), ("switch", 0.01), ("bilinear", 0.16)])
def test_quantile_is_in_the_users_own_output(shape, slack):
    report, threshold, _ = SHAPES[shape]
    algo = otmetais.TailQuantile(
        ot.CompositeRandomVector(model_of(report), ot.RandomVector(ot.Normal(3))), 1 - TAIL_3
    )
    algo.run()
    assert algo.getResult().hasConverged() and algo.getResult().getCallsNumber() < 200
    assert algo.getResult().getQuantileEstimate() == pytest.approx(threshold, abs=slack)


def test_an_output_that_never_leaves_its_flat_is_no_probability_of_zero():
    result = run_short(SUR, event_of("max(tanh(x1) - 2, 0) + 0 * x2", ot.Normal(2), ot.Greater(), 0.1))
    assert "no failure found" in result.getStatusMessage() and result.getCallsNumber() < 60


@pytest.mark.parametrize(
    "algorithm", [otmetais.MetaIS, SUR, otmetais.BayesianSubsetSimulation, otmetais.AKMCS]
)
def test_safe_runs_on_a_flat_at_the_threshold_bound_the_probability(algorithm, tmp_path):
    result = run_short(algorithm, event_of("max(tanh(x1) - 2, 0) + 0 * x2", ot.Normal(2), ot.Greater(), 0.0))
    interval = result.getConfidenceInterval()
    assert interval.getLowerBound()[0] == 0
    assert interval.getUpperBound()[0] == pytest.approx(3 / result.getCallsNumber(), rel=0.05)
    result.exportToHTML(str(tmp_path / "report.html"))
    assert "no failure found" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_failure_beyond_a_first_design_that_is_all_flat_is_found():
    result = run(SUR, event_of("max(0.6 * x1 + 0.8 * x2 - 5.5, 0)", ot.Normal(2), ot.Greater(), 0.1))
    assert_right(result, ndtr(-5.6))


def test_twins_do_not_take_a_flat_for_noise():
    """The runs nearest the threshold are clipped, and would not move as the kriging expects."""

    def g_values(points):
        return np.maximum(1 - ratio(points), -0.001)

    design = 1.7 + np.random.default_rng(0).standard_normal((40, 3))
    suspicion = SuspectedNoise(0, fit(design, g_values(design), KrigingSettings(is_noisy=True)))
    assert (g_values(suspicion.near_replicates(0, 3)) > 0).all()


@pytest.mark.parametrize("noise", [0.0, 0.01])
def test_mirrored_twins_tell_noise_from_a_wrong_slope(noise):
    """Next to its runs, the model is far steeper than the kriging thinks."""
    rng = np.random.default_rng(0)
    design = rng.standard_normal((40, 3))
    known = 1 - design[:, 0] + 0.01 * rng.standard_normal(40)
    suspicion = SuspectedNoise(0, fit(design, known, KrigingSettings(is_noisy=True)))
    twins = suspicion.near_replicates(0, 3)
    points = np.vstack([twins, suspicion.mirror_images(twins)])
    rows = np.linalg.norm(points[:, None] - design, axis=2).argmin(axis=1)
    g_values = (known[rows] + 5 * (points - design[rows]).sum(axis=1) + noise * rng.standard_normal(6))[
        :, None
    ]
    assert suspicion.is_confirmed(twins, g_values[:3])
    assert suspicion.is_confirmed_by_mirror_images(points, g_values) == (noise > 0)


def test_a_jump_at_the_threshold_does_not_set_every_safe_run_apart():
    def sets_apart(low):
        g_values = np.append(low + np.sqrt(np.arange(6.0)), 30 + np.sqrt(np.arange(6.0)))
        return any(
            one.outlier_side > 0
            for one in observation_choices(g_values, KrigingSettings(), may_set_outliers_apart=True)
        )

    assert sets_apart(-1.0) and not sets_apart(-3.0)


def test_a_run_far_out_on_a_flat_is_no_surprise():
    """The values between the flats span so little that the run lies a hundred times as far."""
    design = np.random.default_rng(0).uniform(-0.1, 0.1, (30, 2))
    settings = KrigingSettings(observed=ObservedOrder((-np.inf, 0.05)))
    kriging = fit(design, np.minimum(design[:, 0], 0.05), settings)
    mean, _ = kriging.predict(np.array([[8.0, 0.0]]))
    assert mean[0] > 100 and np.isnan(kriging.errors(np.array([0.05]), mean, np.ones(1))[0])


@pytest.mark.parametrize("side", [-1, 1])
def test_a_small_jump_is_told_from_the_gaps_of_a_continuous_output(side):
    samples = np.random.default_rng(0).standard_normal((200, 80))
    assert np.mean([np.isfinite(jump_level(g, side)) for g in samples]) < 0.03
    levels = np.array([jump_level(g + 1.5 * side * (side * g > 0.3), side) for g in samples])
    assert np.mean((levels > 0.3) & (levels < 1.8)) > 0.97


@pytest.mark.slow
def test_a_small_jump_just_inside_the_failure_domain_of_a_wavy_output():
    """A kriging of the values takes the jump for a slope, and predicts failure on its safe side."""
    axes = np.linalg.qr(np.random.default_rng(0).standard_normal((6, 2)))[0]

    def outputs(sample):
        first, second = (np.asarray(sample) @ axes).T
        g = 2.5 - first + 0.6 * np.sin(3 * second)
        return (g - 2 * (g < -0.15))[:, None]

    grid, weights = np.polynomial.hermite_e.hermegauss(150)
    reference = weights @ ndtr(-2.5 - 0.6 * np.sin(3 * grid)) / weights.sum()
    event = event_of(ot.PythonFunction(6, 1, func_sample=outputs), ot.Normal(6), ot.Less(), 0.0)
    results = [run(SUR, event, 0.05, MaximumCallsNumber=300) for _ in range(3)]
    for result in results:
        assert_right(result, reference, 0.05)
    assert np.median([result.getCallsNumber() for result in results]) < 130
    assert any("jumps or runs away from about -0.1" in str(result) for result in results)
