"""Gradient-enhanced kriging, against differences and against plain conditioning."""

from dataclasses import replace

import numpy as np
import pytest

from otmetais.bridge.arrays import differences
from otmetais.kriging.gradient_enhanced import GradientEnhancedKriging
from otmetais.kriging.gradient_fit import fit_gradient_enhanced
from otmetais.kriging.kernels import ActiveSubspaceKernel
from otmetais.kriging.process import Kriging
from otmetais.kriging.trends import SeparableTrend
from otmetais.kriging.warping import Warp

RNG = np.random.default_rng(0)
AXES = np.linalg.qr(RNG.standard_normal((4, 2)))[0]
DESIGN, POINTS = RNG.standard_normal((2, 7, 4))
ROWS = np.array([0, 2, 3, 5, 6])


def output(points):
    return np.sin(points[:, 0] + points[:, 1]) + points[:, 2] * points[:, 3]


@pytest.fixture(params=[1.5, 2.5])
def kriging(request):
    gradients = (
        differences(lambda at: output(at * 1e-3 + 0.999 * DESIGN[ROWS].repeat(8, axis=0)), DESIGN[ROWS], True)
        * 1e3
    )
    kernel = ActiveSubspaceKernel(AXES * [0.7, 0.3], np.full(4, 0.1), request.param)
    trend = SeparableTrend.through(DESIGN[ROWS], gradients, 2)
    return GradientEnhancedKriging(
        DESIGN, output(DESIGN), kernel, trend, Warp(), 1e-15, rows=ROWS, gradients=gradients
    )


def test_a_slope_is_the_limit_of_a_close_run(kriging):
    design = np.vstack([DESIGN, *(DESIGN[ROWS] + 1e-3 * axis for axis in AXES.T)])
    with_close_runs = Kriging(design, output(design), kriging.kernel, kriging.trend, Warp(), 1e-15)
    assert np.array(kriging.predict(POINTS)) == pytest.approx(
        np.array(with_close_runs.predict(POINTS)), abs=0.02
    )


def test_slopes_of_the_mean(kriging):
    assert kriging.slopes(POINTS) == pytest.approx(differences(kriging.mean, POINTS, central=True), abs=2e-3)


def test_left_out_run_takes_its_slopes_along(kriging):
    mean, standard_deviation = kriging.leave_one_out()
    others = replace(kriging, design=DESIGN[1:], g_values=kriging.g_values[1:], rows=ROWS[1:] - 1,
                     gradients=kriging.gradients[1:], fitted_variance=kriging.variance)  # fmt: skip
    assert np.ravel(others.predict(DESIGN[:1])) == pytest.approx([mean[0], standard_deviation[0]], rel=1e-6)


def test_gradients_that_cancel():
    design = np.column_stack([[-3, -2, -1, 1, 2, 3], DESIGN[:6]])
    slopes = -np.sign(design) * np.eye(5)[0]
    fitted, *_ = fit_gradient_enhanced(design, 4 - np.abs(design[:, 0]), slopes, False, Warp(), [])
    assert fitted.warp.unit * fitted.mean(np.array([[2.5, 0, 0, 0, 0]]))[0] == pytest.approx(1.5, abs=0.05)
