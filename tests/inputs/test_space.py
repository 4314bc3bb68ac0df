"""The standard space, against OpenTURNS' own answers."""

import numpy as np
import openturns as ot
import pytest
from helpers import event_of
from scipy import stats

from otmetais.bridge.printed_forms import has_analytic_gradient
from otmetais.events.reader import read_event
from otmetais.inputs.space import StandardSpace
from otmetais.inputs.spherical import SphericalDistribution
from otmetais.running.budget import Budget
from otmetais.running.limit_state import LimitState

R = ot.CorrelationMatrix([[1.0, 0.6], [0.6, 1.0]])
MARGINALS = [ot.LogNormal(0.0, 0.4), ot.Gumbel(2.0, 1.0)]
DISTRIBUTIONS = {
    "normal": ot.Normal([1.0, 2.0], [3.0, 0.1], R),
    "student": ot.Student(5.0, [1.0, 2.0], [3.0, 0.1], R),
    "independent": ot.JointDistribution(MARGINALS),
    "nataf": ot.JointDistribution(MARGINALS, ot.NormalCopula(R)),
    "rosenblatt": ot.JointDistribution(MARGINALS, ot.FrankCopula(4.0)),
    "mixture": ot.Mixture([ot.Normal([0.0, 0.0], [1.0, 1.0], R), ot.Normal([2.0, 1.0], [1.0, 2.0])]),
}


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_transformation_is_that_of_openturns(name):
    distribution = DISTRIBUTIONS[name]
    space, sample = StandardSpace(distribution, ["a", "b"], normal=False), distribution.getSample(50)
    standard = np.array(distribution.getIsoProbabilisticTransformation()(sample))
    assert space.to_standard(np.array(sample)) == pytest.approx(standard, abs=1e-6)
    assert space.to_physical(standard) == pytest.approx(np.array(sample), abs=1e-6)


def test_student_copula_keeps_its_law_through_a_normal_space():
    distribution = ot.JointDistribution([ot.Student(4.0)] * 2, ot.StudentCopula(4.0, R))
    points = StandardSpace(distribution, ["a", "b"]).to_physical(
        np.random.default_rng(0).standard_normal((5000, 2))
    )
    assert stats.kstest(points.sum(axis=1) / np.sqrt(3.2), stats.t(4).cdf).pvalue > 1e-3


def test_far_tails_stay_finite_and_off_the_bounds():
    space = StandardSpace(
        ot.JointDistribution([ot.Uniform(0, 1), ot.Gumbel(), ot.Exponential()]), list("abc")
    )
    points = space.to_physical(np.array([[40.0] * 3, [-40.0] * 3]))
    assert np.isfinite(points).all() and (points[:, [0, 2]] > 0).all() and (points[:, 0] < 1).all()


@pytest.mark.parametrize(
    ("distribution", "square"),
    [(SphericalDistribution(30), stats.chi2(30)), (SphericalDistribution(30, 4.0), stats.f(30, 4, scale=30))],
)
def test_radius_follows_its_law(distribution, square):
    scores = np.linspace(-6, 6, 13)
    assert distribution.radius(scores) ** 2 == pytest.approx(square.ppf(stats.norm.cdf(scores)), rel=1e-5)
    assert distribution.radius_score(distribution.radius(scores)) == pytest.approx(scores, abs=1e-7)


@pytest.mark.parametrize("name", ["normal", "student", "independent", "nataf", "rosenblatt"])
def test_analytic_and_differenced_gradients_agree(name):
    symbolic, point, gradients = ot.SymbolicFunction(["a", "b"], ["a * b^2"]), np.array([0.7, -0.4]), []
    for function, calls in ((symbolic, 1), (ot.PythonFunction(2, 1, func_sample=symbolic), 3)):
        problem = read_event(event_of(function, DISTRIBUTIONS[name], ot.Greater(), 1.0))
        state = LimitState(problem, StandardSpace(problem.distribution, ["a", "b"]), Budget(10))
        gradients.append(state.gradient(point, state.outputs(point[None])[0]))
        assert state.budget.calls == calls and has_analytic_gradient(function) == (calls == 1)
    assert gradients[0] == pytest.approx(gradients[1], rel=5e-3)
