"""No study converges while one of its runs contradicts its surrogate."""

import numpy as np
import pytest
from surrogates import integrator, learner_of, limit_state_of

from otmetais.enrichment.contradictions import Contradictions
from otmetais.enrichment.isolated_failures import IsolatedFailures
from otmetais.enrichment.step import ESTIMATE_AGAIN, Step
from otmetais.exploration.inward_search import follow_inwards
from otmetais.exploration.local_search import CachedLimitState
from otmetais.support.errors import Status

DESIGN = np.random.default_rng(0).uniform(-1.5, 1.5, (12, 2))


def step_of(learner):
    return Step(integrator().assess(learner.surrogate), passes=2)


def review(rule, learner):
    return rule.review(step_of(learner), may_stop=True)


def objection(rule, learner):
    return rule.objection(step_of(learner).assessment)


def test_a_path_stays_in_a_narrow_region_and_ends_at_its_design_point():
    g = CachedLimitState(limit_state_of("2.5 - x2 * exp(-((x1 + 3) / 0.5)^2)", 2))
    path = follow_inwards(g, np.array([-3.3, 7.0]), lambda point: False, lambda: 200)
    assert path.is_complete and all(g.value(point) <= 0 for point in path.points)
    assert np.linalg.norm(path.points[-1]) == pytest.approx(np.hypot(3, 2.5), abs=0.2)


def test_runs_that_agree_with_the_surrogate_cost_nothing():
    learner = learner_of("3 - x1", DESIGN)
    learner.limit_state.outputs(np.array([[5.0, 0.0], [-5.0, 5.0]]))
    rule = Contradictions(learner)
    assert review(rule, learner) is None and objection(rule, learner) is None
    assert len(learner.points) == len(DESIGN)


def test_a_safe_run_in_the_predicted_failure_domain_joins_the_design():
    learner = learner_of("max(3 - x1, x1 - 4)", DESIGN)
    learner.limit_state.outputs(np.array([[5.0, 0.0]]))
    rule = Contradictions(learner)
    assert "is safe, but the kriging predicts it to fail" in str(objection(rule, learner))
    assert review(rule, learner) is ESTIMATE_AGAIN and objection(rule, learner) is None


def test_a_failure_behind_a_jump_is_traced_to_its_input():
    g = CachedLimitState(limit_state_of("x14 > 3.1 ? -1 : 1", 20, 200))
    path = follow_inwards(g, np.full(20, 3.5), lambda point: False, lambda: 200)
    assert np.flatnonzero(path.points[-1]).tolist() == [13]


@pytest.mark.parametrize("budget", [22, 200])
def test_an_isolated_failure_is_followed_or_named(budget):
    """The kriging is an ordinary one, which takes the far run for a small island."""
    learner = learner_of("min(3.2 - x1, 3 - x2 * exp(-((x1 + 2) / 0.4)^2))", DESIGN, budget=budget)
    learner.fitter.may_infer_modes = False
    far = np.array([[-2.0, 7.0], [-1, 7], [-3, 6], [0, 5], [-1, 4], [2, 3], [3.5, 0]])
    learner.absorb(far, learner.limit_state.outputs(far))
    rule = IsolatedFailures(learner, np.random.default_rng(0))
    isolated = learner.surrogate.posterior(np.array([[-2.0, 7.0]]))
    assert isolated.mean[0] < 0
    if budget == 22:
        assert review(rule, learner) is None and objection(rule, learner).status == Status.MAXIMUMCALLS
        assert "7.0] fails, and its region is not explored" in str(objection(rule, learner))
    else:
        assert review(rule, learner) is ESTIMATE_AGAIN
        failing = learner.points[(learner.g_values[:, 0] < 0) & (learner.points[:, 0] < 0)]
        assert np.linalg.norm(failing, axis=1).min() < 4.2
