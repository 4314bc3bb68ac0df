"""The kriging of an output that is the worst of several modes, against closed forms."""

import pickle

import numpy as np
import pytest
from scipy import stats

from otmetais.kriging.fit import Effort, KrigingSettings, fit
from otmetais.kriging.kernels import MaternKernel
from otmetais.kriging.mode_fit import with_lower_bounds
from otmetais.kriging.process import Kriging
from otmetais.kriging.trends import BasisTrend
from otmetais.kriging.warping import Warp
from otmetais.surrogate.condition_fit import ConditionFit
from otmetais.surrogate.mode_inference import ModeModels


def inferred(points, g):
    models = ModeModels()
    single = fit(points, g, KrigingSettings())
    for _ in range(2):
        models.update(single, KrigingSettings(), Effort.CHOOSE, is_allowed=True)
    return models.kriging


def test_one_bound_gives_the_moments_of_a_truncated_normal():
    kernel = MaternKernel(np.ones(1))
    far_runs = np.array([[50.0], [60.0]])
    prior = Kriging(far_runs, np.array([1.0, -1.0]), kernel, BasisTrend(()), Warp(), fitted_variance=4.0)
    mean, std = with_lower_bounds(prior, np.zeros((1, 1)), np.array([1.0])).predict(np.zeros((1, 1)))
    exact = stats.truncnorm(0.5, np.inf, scale=2)
    assert (mean[0], std[0]) == pytest.approx((exact.mean(), exact.std()), rel=0.03)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("seed", range(4))
def test_random_planes_are_told_apart_and_predicted(seed, sign):
    rng = np.random.default_rng(seed)
    dimension = int(rng.integers(2, 6))
    normals = np.linalg.qr(rng.standard_normal((dimension, dimension)))[0][:, :2]
    normals = np.column_stack([normals, -normals.sum(axis=1)]) * rng.uniform(0.5, 2, 3)
    points, others = 2 * rng.standard_normal((2, 30 * dimension, dimension))
    kriging = inferred(points, sign * (3 - points @ normals).min(axis=1))
    assert kriging.sign == sign and len(kriging.modes) == 3
    truth = (3 - points @ normals).argmin(axis=1)
    assert len(set(zip(truth, kriging.labels))) == 3
    kriging = pickle.loads(pickle.dumps(kriging))
    predicted = kriging.warp.inverse(kriging.mean(others))
    assert predicted == pytest.approx(sign * (3 - others @ normals).min(axis=1), abs=0.02)
    assert kriging.predict(others)[0] == pytest.approx(kriging.mean(others))


@pytest.mark.parametrize("seed", range(4))
def test_a_smooth_output_keeps_its_single_kriging(seed):
    rng = np.random.default_rng(seed)
    points = 2 * rng.standard_normal((60, 3))
    first, second, third = (points @ np.linalg.qr(rng.standard_normal((3, 3)))[0]).T
    assert inferred(points, 3 - first - 0.1 * second**2 + 0.3 * np.sin(third)) is None


@pytest.mark.parametrize("seed", range(3))
def test_a_last_look_finds_modes_that_the_fit_has_not(seed):
    rng = np.random.default_rng(seed)
    points = rng.uniform(-4, 4, (400, 3))
    planes = np.column_stack([3 - points[:, 0], 4 - points[:, 1] - 0.2 * points[:, 2]])
    rows = np.concatenate([np.flatnonzero(planes.argmin(axis=1) == mode)[:20] for mode in range(2)])
    condition = ConditionFit(KrigingSettings())
    condition.update(points[rows], planes[rows].min(axis=1), from_scratch=True, tune=True)
    condition.may_have_modes = True
    assert len(condition.chosen.failure_modes()) == 1
    assert condition.look_for_modes() and len(condition.chosen.failure_modes()) == 2


@pytest.mark.parametrize("seed", range(4))
def test_the_sign_that_has_won_clearly_is_kept_as_runs_come_in(seed):
    """Modes with borders can imitate the greatest of several planes, but less well."""
    rng = np.random.default_rng(seed)
    points = 2 * rng.standard_normal((90, 3))
    g = (points * [1, 2, 0.5] - 1).max(axis=1)
    models = ModeModels()
    for size, effort in [(80, Effort.CHOOSE), (80, Effort.CHOOSE), (85, Effort.KEEP), (90, Effort.TUNE)]:
        models.update(fit(points[:size], g[:size], KrigingSettings()), KrigingSettings(), effort, True)
    assert models.kriging.sign == -1 and models.is_clearly_better
