"""Each closed form against quadrature over the value that the run might return."""

import numpy as np
import openturns as ot
import pytest
from helpers import Counted, assert_right, each_kriging_algorithm, parabola, run
from scipy.stats import norm

import otmetais
from otmetais.criteria.selection import (
    by_score,
    choose_greedily,
    keep_all_points,
    pointwise_candidates,
    thin_light_points,
)
from otmetais.kriging.kernels import MaternKernel
from otmetais.kriging.process import Kriging
from otmetais.kriging.trends import PolynomialTrend
from otmetais.kriging.warping import Warp
from otmetais.surrogate.surrogate import Surrogate

RNG = np.random.default_rng(3)
DESIGN = 2 * RNG.standard_normal((8, 2))
SURROGATE = Surrogate(
    (Kriging(DESIGN, np.sin(DESIGN).sum(axis=1), MaternKernel(np.full(2, 3.0)), PolynomialTrend(0), Warp()),),
    0,
)
BELIEF, WEIGHTS = SURROGATE.posterior(2 * RNG.standard_normal((10, 2))), RNG.random(10)
COVARIANCE = SURROGATE.covariance(BELIEF)
CANDIDATES = otmetais.Candidates(
    BELIEF.points, BELIEF.mean, BELIEF.standard_deviation, WEIGHTS, COVARIANCE, np.zeros(10)
)
MEASURES = {
    "J1": lambda p: (np.sqrt(np.minimum(p, 1 - p)) @ WEIGHTS) ** 2,
    "J2": lambda p: (np.sqrt(p * (1 - p)) @ WEIGHTS) ** 2,
    "J3": lambda p: np.minimum(p, 1 - p) @ WEIGHTS,
    "J4": lambda p: (p * (1 - p)) @ WEIGHTS,
}


def expected_after(runs, measure, size):
    """Condition on a grid of the values of the runs, and average the measure."""
    axis = np.linspace(-6, 6, size)
    grid = np.stack(np.meshgrid(*[axis] * len(runs)), -1).reshape(-1, len(runs))
    gains = np.linalg.solve(np.linalg.cholesky(COVARIANCE[np.ix_(runs, runs)]), COVARIANCE[runs])
    standard_deviation = np.sqrt(np.maximum(BELIEF.standard_deviation**2 - (gains**2).sum(axis=0), 1e-30))
    return np.average(
        measure(norm.cdf(-(BELIEF.mean + grid @ gains) / standard_deviation)),
        weights=norm.pdf(grid).prod(axis=1),
    )


@pytest.mark.parametrize("kind", MEASURES)
def test_sur(kind):
    expected = [expected_after([i], MEASURES[kind], 4000) for i in range(10)]
    assert -otmetais.SURCriterion(kind, 100).computeScores(CANDIDATES) == pytest.approx(
        expected, rel=1e-2 if kind < "J3" else 1e-4
    )


@pytest.mark.parametrize("kind", ["J3", "J4"])
def test_second_point_of_a_batch(kind):
    seen = []

    def scorer(candidates):
        seen.append(otmetais.SURCriterion(kind).computeScores(candidates))
        return seen[-1]

    first, second = choose_greedily(scorer, SURROGATE, BELIEF, WEIGHTS, 2, BELIEF.points[:0])
    assert choose_greedily(scorer, SURROGATE, BELIEF, WEIGHTS, 1, BELIEF.points[[first]]) == [second]
    others = [i for i in range(10) if i != first]
    assert -seen[1][others] == pytest.approx(
        [expected_after([first, i], MEASURES[kind], 200) for i in others], rel=3e-3
    )
    assert second != first


@pytest.mark.parametrize(
    ("criterion", "kappa", "delta"),
    [
        (otmetais.EFFCriterion(), 2, 1),
        (otmetais.RanjanCriterion(0.5, 1), 0.5, 1),
        (otmetais.RanjanCriterion(), 2, 2),
    ],
)
def test_ranjan_and_bichon(criterion, kappa, delta):
    grid = np.linspace(-9, 9, 100_001)
    gains = np.maximum(
        (kappa * BELIEF.standard_deviation) ** delta
        - np.abs(BELIEF.mean + grid[:, None] * BELIEF.standard_deviation) ** delta,
        0,
    )
    assert criterion.computeScores(CANDIDATES) == pytest.approx(
        np.average(gains, 0, norm.pdf(grid)), rel=1e-4, abs=1e-9
    )


def test_targeted_imse_is_the_variance_that_a_refit_removes():
    old = SURROGATE.members[0]
    nearness, expected = norm.pdf(0, BELIEF.mean, np.hypot(0.3, BELIEF.standard_deviation)), []
    for point in BELIEF.points:
        new = Kriging(np.vstack([DESIGN, point]), np.append(old.g_values, 0), old.kernel, old.trend, old.warp)
        left = new.predict(BELIEF.points)[1] ** 2 * old.variance / new.variance
        expected.append((BELIEF.standard_deviation**2 - left) * nearness @ WEIGHTS)
    assert otmetais.TargetedIMSECriterion(0.3).computeScores(CANDIDATES) == pytest.approx(expected, rel=1e-5)


CRITERIA = [
    *map(otmetais.SURCriterion, MEASURES),
    otmetais.TargetedIMSECriterion(),
    otmetais.RanjanCriterion(),
    otmetais.EFFCriterion(),
    otmetais.UCriterion(),
    otmetais.KMeansCriterion(),
]


@pytest.mark.slow
@pytest.mark.parametrize("criterion", CRITERIA, ids=repr)
def test_each_criterion_drives_a_run_in_batches(criterion):
    case = otmetais.usecases.load("lognormal-sum-2")
    assert_right(run(otmetais.MetaIS, case.event, Criterion=criterion, BlockSize=3), case.probability)


class Straddle(otmetais.Criterion):
    uses = 0

    def computeScores(self, candidates):
        self.uses += 1
        return 2 * candidates.standardDeviation - abs(candidates.mean)


@each_kriging_algorithm
def test_users_own_criterion(algorithm):
    criterion = Straddle()
    assert_right(run(algorithm, Counted().event, Criterion=criterion), 3.01631e-3)
    assert criterion.uses > 0


def test_bad_scores_are_reported():
    class Short(otmetais.Criterion):
        def computeScores(self, candidates):
            return [1.0]

    with pytest.raises(ValueError, match="computeScores must return"):
        run(otmetais.MetaIS, Counted().event, Criterion=Short())


@pytest.mark.parametrize("criterion", [otmetais.SURCriterion(), otmetais.UCriterion()], ids=repr)
def test_next_points_need_no_model_and_reach_the_limit_state(criterion):
    model, inputs = Counted(), 2.5 * np.array(ot.Normal(2).getSample(10))
    for _ in range(3):
        points = np.array(criterion.computeNextPoints(model.event, inputs, parabola(inputs.T), size=4))
        inputs = np.vstack([inputs, points])
    assert not model.points and len(np.unique(inputs, axis=0)) == 22
    assert np.abs(parabola(points.T)).max() < 0.3


@pytest.mark.parametrize("thins", [True, False])
def test_a_pointwise_score_picks_a_point_of_no_weight_only_as_published(thins):
    rng, score = np.random.default_rng(0), otmetais.EFFCriterion().computeScores
    posterior, weights = SURROGATE.posterior(2 * rng.standard_normal((500, 2))), np.ones(500)
    best = score(pointwise_candidates(posterior, weights)).argmax()
    weights[best] = 1e-12
    thinning = thin_light_points if thins else keep_all_points
    assert (best in by_score(score, posterior, weights, 20, rng, thinning)[0]) is not thins
