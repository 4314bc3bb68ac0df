"""The event adapter and the standard space, against OpenTURNS' own answers."""

import numpy as np
import openturns as ot
import pytest
from helpers import Counted, assert_right, event_of, run
from scipy import stats

import otmetais
from otmetais.model.budget import Budget
from otmetais.model.caller import has_analytic_gradient
from otmetais.model.event_reader import read_event
from otmetais.model.limit_state import LimitState
from otmetais.model.space import StandardSpace
from otmetais.model.spherical import SphericalLaw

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
    ("law", "square"), [(SphericalLaw(30), stats.chi2(30)), (SphericalLaw(30, 4.0), stats.f(30, 4, scale=30))]
)
def test_radius_follows_its_law(law, square):
    scores = np.linspace(-6, 6, 13)
    assert law.radius(scores) ** 2 == pytest.approx(square.ppf(stats.norm.cdf(scores)), rel=1e-5)
    assert law.radius_score(law.radius(scores)) == pytest.approx(scores, abs=1e-7)


def nested_events():
    inputs = ot.RandomVector(ot.Normal(2))
    pair = ot.CompositeRandomVector(ot.SymbolicFunction(["a", "b"], ["a + b", "a * b"]), inputs)
    first, second = (ot.ThresholdEvent(pair.getMarginal(i), ot.Greater(), 0.5) for i in range(2))
    narrow = ot.ThresholdEvent(pair.getMarginal(0), ot.Interval(-1.25, -0.5))
    disc = ot.LevelSet(ot.SymbolicFunction(["s", "p"], ["s^2 + p^2"]), ot.Less(), 1.0)
    return [
        ot.UnionEvent([ot.IntersectionEvent([first, second]), narrow]),
        ot.DomainEvent(pair, ot.Interval([0.0, -1.0], [1.0, 0.0], [True, False], [True, True])),
        ot.DomainEvent(pair, disc),
        narrow,
    ]


@pytest.mark.parametrize("event", nested_events())
def test_margins_fail_where_the_event_does(event):
    problem, sample = read_event(event), ot.Normal(2).getSample(300)
    outputs = np.hstack([np.array(function(sample)) for function in problem.functions])
    expected = np.array(ot.RandomVector(event).getFrozenSample(sample))[:, 0] == 1
    assert 0 < expected.sum() < 300
    assert (problem.failed(problem.margins(outputs)) == expected).all()


@pytest.mark.parametrize(
    ("operator", "fails"), [(ot.Less(), False), (ot.LessOrEqual(), True), (ot.Greater(), False)]
)
def test_a_tie_follows_the_operator(operator, fails):
    problem = read_event(event_of("x1", ot.Normal(), operator, 2.0))
    assert problem.failed(problem.margins(np.array([[2.0]])))[0] == fails


def test_conditions_on_one_model_share_its_runs():
    model = Counted(lambda x: x[0])
    output = ot.CompositeRandomVector(model.function, ot.RandomVector(ot.Normal(2)))
    event = ot.UnionEvent(
        [ot.ThresholdEvent(output, ot.Greater(), 3.0), ot.ThresholdEvent(output, ot.Less(), -3.0)]
    )
    result = run(otmetais.MetaIS, event)
    assert_right(result, 2.69980e-3)
    assert result.getCallsNumber() == len(model.points)


def test_model_that_saturates_on_the_threshold():
    assert_right(run(otmetais.MetaIS, event_of("max(0, 2.5 - x1)", ot.Normal(2))), 6.20967e-3)


@pytest.mark.parametrize("name", ["normal", "student", "independent", "nataf", "rosenblatt"])
def test_analytic_and_differenced_gradients_agree(name):
    symbolic, point, gradients = ot.SymbolicFunction(["a", "b"], ["a * b^2"]), np.array([0.7, -0.4]), []
    for function, calls in ((symbolic, 1), (ot.PythonFunction(2, 1, func_sample=symbolic), 3)):
        problem = read_event(event_of(function, DISTRIBUTIONS[name], ot.Greater(), 1.0))
        state = LimitState(problem, StandardSpace(problem.distribution, ["a", "b"]), Budget(10))
        gradients.append(state.gradient(point, state.outputs(point[None])[0]))
        assert state.budget.calls == calls and has_analytic_gradient(function) == (calls == 1)
    assert gradients[0] == pytest.approx(gradients[1], rel=5e-3)
