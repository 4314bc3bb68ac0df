"""No study converges while one of its runs contradicts its surrogate."""

import numpy as np
import openturns as ot
import pytest
from helpers import assert_right, event_of, run
from surrogates import integrator, learner_of, limit_state_of

import otmetais
from otmetais.enrichment.contradictions import Contradictions
from otmetais.enrichment.step import ESTIMATE_AGAIN, Step
from otmetais.exploration.inward_search import follow_inwards
from otmetais.exploration.local_search import CachedLimitState
from otmetais.support.errors import Status

DESIGN = np.random.default_rng(0).uniform(-1.5, 1.5, (12, 2))


def review(rule, learner):
    return rule.review(Step(integrator().assess(learner.surrogate), passes=2), may_stop=True)


def test_a_path_stays_in_a_narrow_region_and_ends_at_its_design_point():
    g = CachedLimitState(limit_state_of("2.5 - x2 * exp(-((x1 + 3) / 0.5)^2)", 2))
    path = follow_inwards(g, np.array([-3.3, 7.0]), lambda point: False, lambda: 200)
    assert path.is_complete and all(g.value(point) <= 0 for point in path.points)
    assert np.linalg.norm(path.points[-1]) == pytest.approx(np.hypot(3, 2.5), abs=0.2)


def test_runs_that_agree_with_the_surrogate_cost_nothing():
    learner = learner_of("3 - x1", DESIGN)
    learner.limit_state.outputs(np.array([[5.0, 0.0], [-5.0, 5.0]]))
    rule = Contradictions(learner)
    assert review(rule, learner) is None and rule.unexplained() is None
    assert len(learner.points) == len(DESIGN)


def test_a_safe_run_in_the_predicted_failure_domain_joins_the_design():
    learner = learner_of("max(3 - x1, x1 - 4)", DESIGN)
    learner.limit_state.outputs(np.array([[5.0, 0.0]]))
    rule = Contradictions(learner)
    assert "is safe, but the kriging predicts it to fail" in str(rule.unexplained())
    assert review(rule, learner) is ESTIMATE_AGAIN and rule.unexplained() is None


@pytest.mark.parametrize("budget", [16, 200])
def test_a_failing_run_is_followed_or_named(budget):
    learner = learner_of("min(3.2 - x1, 10 * (3 - x2))", DESIGN, budget=budget)
    learner.limit_state.outputs(np.array([[0.0, 7.0]]))
    rule = Contradictions(learner)
    answer = review(rule, learner)
    if budget == 16:
        assert answer is None and rule.unexplained().status == Status.MAXIMUMCALLS
        assert "7.0] fails, but the kriging predicts it to be safe" in str(rule.unexplained())
    else:
        assert answer is ESTIMATE_AGAIN and rule.unexplained() is None
        assert learner.surrogate.posterior(np.array([[0.0, 3.6]])).mean[0] < 0


def chimney(u):
    """The larger of two utilisations: by gusts, and by resonance at a moderate wind if the damping is low."""
    deviations = np.sqrt(np.log1p(np.square([0.12, 0.08, 0.1, 0.06, 0.3])))
    wind, strength, shape, frequency, damping = np.exp(deviations * np.array(u) - deviations**2 / 2).T
    resonance = 0.56 / damping * np.exp(-(((wind / frequency - 0.78) / 0.07) ** 2))
    return np.column_stack([0.42 * shape * wind**2, resonance]) / strength[:, None]


@pytest.mark.parametrize(
    "method", [otmetais.StepwiseUncertaintyReduction, otmetais.MetaIS, otmetais.EllipticalCEAMIS]
)
def test_a_mode_on_which_a_run_has_failed_is_not_lost(method):
    """The reference is from 4e7 Monte Carlo points. The resonance holds 70% of it."""
    model = ot.PythonFunction(5, 1, func_sample=lambda u: chimney(u).max(axis=1, keepdims=True))
    event = event_of(model, ot.Normal(5), ot.Greater(), 1.0)
    checked = 0
    for seed in range(6):
        ot.RandomGenerator.SetSeed(seed)
        result = run(method, event)
        if (chimney(result.getInputSample())[:, 1] > 1).any():
            assert_right(result, 1.867e-3)
            checked += 1
    assert checked >= 2
