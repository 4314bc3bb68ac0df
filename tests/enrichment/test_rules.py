"""Each stopping rule on its own, and the loop with and without it."""

import numpy as np
import openturns as ot
import pytest
from surrogates import integrator, learn, learner_of, limit_state_of

from otmetais import SURCriterion
from otmetais.enrichment.batches import Batches
from otmetais.enrichment.failure_search import FirstFailure
from otmetais.enrichment.loop import Enrichment
from otmetais.enrichment.rules import Confirmation, Continuity, FinalPopulation
from otmetais.enrichment.sign_check import SignCheck
from otmetais.enrichment.step import ESTIMATE_AGAIN, Step
from otmetais.events.reader import read_event
from otmetais.exploration.jumps import find_suspected_jump
from otmetais.inputs.space import StandardSpace
from otmetais.kriging.fit import KrigingSettings
from otmetais.kriging.observed import ObservedOrder
from otmetais.running.budget import Budget
from otmetais.running.limit_state import LimitState
from otmetais.support.errors import Halt
from otmetais.surrogate.learner import Learner
from otmetais.surrogate.observation_choices import VALUES

DESIGN = np.random.default_rng(0).uniform(-2, 2, (12, 2))


def step_of(learner, passes=1):
    return Step(integrator().assess(learner.surrogate), passes)


def enrich(learner, rules, test=lambda assessment: True, reserve=0):
    rng = np.random.default_rng(0)
    Enrichment(learner, integrator(), Batches(learner, SURCriterion(), rng), test, rules, lambda _: None).run(
        reserve
    )
    return learner.limit_state.budget.calls - len(DESIGN)


def test_without_rules_the_loop_stops_when_the_test_passes():
    learner = learner_of("3 - x1", DESIGN)
    assert enrich(learner, [], lambda assessment: assessment.surrogate.size >= 15) == 3


def test_loop_leaves_the_reserve():
    assert enrich(learner_of("3 - x1", DESIGN, budget=20), [], lambda _: False, reserve=5) == 3


def test_confirmation_costs_one_run():
    learner = learner_of("3 - x1", DESIGN)
    assert enrich(learner, [Confirmation(learner)]) == 1


def test_a_surprising_run_confirms_nothing():
    learner = learner_of("3 - x1 - 2 * (x1 > 2.5)", DESIGN)
    learn(learner, np.array([[2.7, 0.0]]))
    assert Confirmation(learner).review(step_of(learner, passes=5), True) is not None


def test_search_for_a_first_failure_lasts_while_it_gets_nearer():
    learner = learner_of("exp(-x1)", DESIGN)
    rule, step = FirstFailure(learner, np.random.default_rng(0), patience=1), step_of(learner)
    for x in np.arange(2.0, 4.0, 0.2):
        learn(learner, np.array([[x, 0.0]]))
        assert rule.review(step, True) is not None
    with pytest.raises(Halt, match="no nearer"):
        for _ in range(3):
            rule.review(step, True)


def test_a_predicted_failure_is_run_before_it_is_trusted():
    learner = learner_of("3 - x1", DESIGN)
    rule = FirstFailure(learner, np.random.default_rng(0))
    assert rule.review(step_of(learner, passes=0), False) is None
    points = rule.review(step_of(learner), True).points
    assert points[0, 0] >= 3
    learn(learner, points)
    assert rule.review(step_of(learner), True) is None


def test_search_for_an_impossible_failure_gives_up():
    learner = learner_of("1", DESIGN)
    with pytest.raises(Halt, match="gave up"):
        enrich(learner, [FirstFailure(learner, np.random.default_rng(0), patience=3)])
    assert len(DESIGN) + 3 <= len(learner.points) < 25


def test_a_jump_is_given_up_on_only_if_no_reading_takes_it():
    smooth = learner_of(f"{DESIGN[0, 0]} - x1", DESIGN)
    assert enrich(smooth, [Continuity(smooth)]) == 0
    jumping = learner_of("x1 < 1 ? 2 + x2 / 9 : -2 + x2 / 9", DESIGN)
    jumping.fits[0].may_use_ranks, jumping.fits[0].krigings = False, [jumping.fits[0].of_values]
    jumping.fits[0].observation_choice = VALUES
    jumping.fitter.may_infer_modes = False
    with pytest.raises(Halt, match="jumps"):
        enrich(jumping, [Continuity(jumping)])


@pytest.mark.parametrize("shift", [0.0, 0.5])
def test_sign_check_finds_a_border_that_is_not_where_an_order_puts_it(shift):
    design = np.random.default_rng(0).uniform(-4, 4, (40, 2))
    learner = Learner(
        limit_state_of(f"tanh(9 * (2 - {shift} - x1))"), KrigingSettings(observed=ObservedOrder())
    )
    learner.absorb(design, 2 - design[:, :1])
    rule = SignCheck(learner, np.random.default_rng(0))
    loop = Enrichment(learner, integrator(), None, None, [rule], None)
    assert loop.ask(rule, step_of(learner), False) is None
    assert loop.ask(rule, step_of(learner), True) is ESTIMATE_AGAIN
    assert (learner.g_values[-2:, 0] <= 0).sum() == (2 if shift else 1)
    assert rule._right_pairs == (not shift)


@pytest.mark.parametrize("passes", [True, False])
def test_fresh_population_has_the_last_word(passes):
    step = step_of(learner_of("3 - x1", DESIGN))
    draws = step.assessment.population.draws
    reason = FinalPopulation(integrator(), lambda _: passes).review(step, True)
    assert (reason is None) == passes and step.assessment.population.draws >= 10 * draws


def jumping_outputs(formulas, distribution, design):
    """A learner of the union of several outputs, which are all taken as plain values."""
    outputs = ot.CompositeRandomVector(
        ot.SymbolicFunction(["a", "b"], formulas), ot.RandomVector(distribution)
    )
    events = [ot.ThresholdEvent(outputs.getMarginal(i), ot.Less(), 0.0) for i in range(len(formulas))]
    problem = read_event(ot.UnionEvent(events))
    limit_state = LimitState(problem, StandardSpace(distribution, problem.input_names), Budget(100))
    learner = Learner(limit_state, KrigingSettings())
    learn(learner, limit_state.space.snap(design))
    for fit in learner.fits.values():
        fit.krigings, fit.observation_choice = [fit.of_values], VALUES
    return learner


@pytest.mark.parametrize("order", [1, -1])
def test_the_closest_pair_of_any_output_is_bisected(order):
    design = np.vstack([DESIGN, [[0.99, 0.0], [1.01, 0.0]]])
    formulas = ["a < 1 ? 2 + b / 9 : -2 + b / 9", "b < 1 ? 2 + a / 9 : -2 + a / 9"][::order]
    suspect = find_suspected_jump(jumping_outputs(formulas, ot.Normal(2), design))
    assert suspect.distance == pytest.approx(0.02) and "a < 1" in formulas[suspect.condition]


@pytest.mark.parametrize("order", [1, -1])
def test_an_output_that_a_discrete_input_switches_does_not_hide_the_jump_of_another(order):
    distribution = ot.JointDistribution([ot.Normal(), ot.Bernoulli(0.5)])
    formulas = ["a < 1 ? 2 + a / 9 : -2 + a / 9", "b < 0.5 ? 2 + a / 9 : -2 + a / 9"][::order]
    design = np.vstack([DESIGN, [[0.9, 1.0], [1.1, 1.0]]])
    suspect = find_suspected_jump(jumping_outputs(formulas, distribution, design))
    assert "a < 1" in formulas[suspect.condition]
