"""Lifetimes against closed forms: the band, the failure rates, and a target at every instant."""

import pickle
import warnings
from dataclasses import replace

import numpy as np
import openturns as ot
import pytest
from helpers import configure, each_kriging_algorithm, event_of, run, run_short
from scipy import special

import otmetais
from validation import ways_of_running

SUR = otmetais.StepwiseUncertaintyReduction
YEARS = np.arange(1, 21)


def over_the_years(outputs, dimension=2, threshold=1.0):
    """It fails where an output is over the threshold. ``outputs`` takes a column for each input."""
    count = len(YEARS)
    model = ot.PythonFunction(dimension, count, func_sample=lambda x: outputs(*np.asarray(x).T[:, :, None]))
    safe = ot.Interval([0.0] * count, [threshold] * count, [False] * count, [True] * count)
    vector = ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal(dimension)))
    return ot.DomainEvent(vector, ot.DomainComplement(safe))


def damage(a, b):
    return YEARS / 50 * np.exp(0.3 * a + 0.4 * b)


def runaway(a, b):
    """It is over 10 where the damage is over 1, and it stops growing at 12."""
    return 1 / np.maximum(0.1 + (1 - damage(a, b)) * np.exp(0.5 * a + 1), 1 / 12)


EXACT = special.ndtr(np.log(YEARS / 50) / 0.5)
RATES = np.diff(EXACT, prepend=0) / (1 - np.append(0, EXACT[:-1]))


def test_the_band_of_an_output_that_runs_away_is_right_and_narrow():
    result = run(otmetais.MetaIS, over_the_years(runaway, threshold=10.0))
    band = result.getCumulativeConfidenceInterval(0.999)
    assert EXACT in band and RATES in result.getFailureRateConfidenceInterval(0.999)
    assert (np.array(band.getUpperBound()) < 1.5 * EXACT)[EXACT > 1e-3].all()
    assert np.array(result.getFailureRates())[10:] == pytest.approx(RATES[10:], rel=0.2)
    whole = result.getConfidenceInterval(0.999)
    assert band.getUpperBound()[-1] == pytest.approx(whole.getUpperBound()[0])


@pytest.mark.slow
@each_kriging_algorithm
def test_the_target_holds_at_every_instant_above_the_minimum(algorithm):
    def curved(a, b):
        return damage(a, b) ** (1 + 0.5 * np.sin(a + YEARS / 7))

    result = run(algorithm, over_the_years(curved), MinimumProbability=1e-5)
    assert result.hasConverged()
    found = np.array(result.getCumulativeProbabilities())
    stated = (found - np.array(result.getCumulativeConfidenceInterval().getLowerBound())) / 1.96
    is_above = EXACT > 1e-5
    assert (stated <= 0.1 * found)[is_above].all()
    assert found[is_above] == pytest.approx(EXACT[is_above], rel=0.25)
    again = pickle.loads(pickle.dumps(result))
    assert again.getFailureRates() == result.getFailureRates()


@pytest.mark.slow
@pytest.mark.parametrize("way", [ways_of_running.asynchronous, ways_of_running.deferred])
def test_a_minimum_probability_holds_while_runs_are_pending(way):
    event = over_the_years(lambda a, b: damage(a, b) ** (1 + 0.3 * np.sin(a)))

    def study(model):
        vector = ot.CompositeRandomVector(model, event.getAntecedent())
        return configure(SUR, ot.DomainEvent(vector, event.getDomain()), MinimumProbability=1e-4)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", otmetais.ConvergenceWarning)  # a deferred study waits for its runs
        result = way(study, event.getFunction())
    assert result.hasConverged(), result.getStatusMessage()
    is_above = EXACT > 1e-4
    assert np.array(result.getCumulativeProbabilities())[is_above] == pytest.approx(EXACT[is_above], rel=0.25)


def test_a_study_whose_early_instants_miss_the_target_has_not_converged():
    """Meta-IS keeps calls for its correction, with which the whole duration meets the target."""

    def rough_at_first(a, b):
        return damage(a, b) * (1 + 0.5 * np.sin(9 * a * b) * (YEARS < 8))

    event = over_the_years(rough_at_first)
    result = run_short(otmetais.MetaIS, event, 0.25, MaximumCallsNumber=80, MinimumProbability=1e-7)
    assert result.getCoefficientOfVariation() < 0.25
    assert "the target is met for the whole duration, but the error at y" in result.getStatusMessage()


@pytest.mark.parametrize("algorithm", [SUR, otmetais.EllipticalCEAMIS])
def test_a_failure_rate_is_conditional_on_survival(algorithm):
    """Three independent outputs each fail with the same probability, which is then the rate."""
    outputs = ot.CompositeRandomVector(ot.IdentityFunction(3), ot.RandomVector(ot.Normal(3)))
    event = ot.UnionEvent([ot.ThresholdEvent(outputs.getMarginal(i), ot.Greater(), 0.8) for i in range(3)])
    result = run(algorithm, event, 0.02)
    rate = special.ndtr(-0.8)
    assert list(result.getFailureRates()) == pytest.approx([rate] * 3, rel=0.12)
    assert [rate] * 3 in result.getFailureRateConfidenceInterval(0.999)
    assert np.array(result.drawFailureRates().getDrawable(1).getData())[:, 1] == pytest.approx(
        list(result.getFailureRates())
    )


@pytest.mark.parametrize("policy", ["failure", "safe"])
def test_runs_with_no_value_fail_at_the_first_instant_or_never(policy):
    def diverging(a, b, c):
        return np.where(c > 2.0, np.nan, damage(a, b))

    result = run(SUR, over_the_years(diverging, 3), FailedRunPolicy=policy)
    lost = special.ndtr(-2.0)
    exact = (1 - lost) * EXACT + lost * (policy == "failure")
    assert exact in result.getCumulativeConfidenceInterval(0.9999)


def test_a_lifetime_of_an_older_pickle_has_rates():
    result = run(otmetais.EllipticalCEAMIS, over_the_years(damage))
    result._cached_lifetime = replace(result._lifetime, step_variances=None)
    assert RATES in result.getFailureRateConfidenceInterval(0.9999)


def test_reading_a_lifetime_leaves_the_random_generator_alone():
    result = run(SUR, over_the_years(damage))
    state = ot.RandomGenerator.GetState()
    result.getFailureRates()
    after = ot.RandomGenerator.Generate()
    ot.RandomGenerator.SetState(state)
    assert ot.RandomGenerator.Generate() == after


def test_a_minimum_probability_that_cannot_take_effect_is_refused():
    def never(a, b):
        raise AssertionError("the model was called")

    event = over_the_years(never)
    single = event_of("3 - x1", ot.Normal(2))
    algo = SUR(event)
    assert algo.getMinimumProbability() is None
    for value in (0, 1, "1e-4", np.nan, 1e-15):
        with pytest.raises(ValueError, match="minimumProbability"):
            algo.setMinimumProbability(value)
    algo.setMinimumProbability(1e-4)
    assert pickle.loads(pickle.dumps(algo)).getMinimumProbability() == 1e-4
    algo.setEvent(single)
    for refused, words in (
        (algo.run, "single instant"),
        (lambda: SUR(single).setMinimumProbability(1e-4), "single instant"),
        (lambda: otmetais.EllipticalCEAMIS(event).setMinimumProbability(1e-4), "on MetaIS"),
        (configure(SUR, event, 0.0, MinimumProbability=1e-4).run, "needs a target"),
        (configure(otmetais.MetaIS, event, MinimumProbability=1e-4, Refinement="none").run, "setRefinement"),
    ):
        with pytest.raises(ValueError, match=words):
            refused()
