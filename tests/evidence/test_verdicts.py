"""A required reliability index stops a study early, and gives a verdict."""

import openturns as ot
import pytest
from helpers import TAIL_3, configure, each_algorithm, event_of, run, run_short
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import otmetais
from otmetais.running.target import Target, verdict_on

SUR = otmetais.StepwiseUncertaintyReduction
PLANE = event_of("3 - 0.6 * x1 - 0.8 * x2", ot.Normal(3))


@each_algorithm
@pytest.mark.parametrize("index, verdict", [(2.3, "met"), (3.8, "not met")])
def test_a_clear_verdict(algorithm, index, verdict):
    result = run(algorithm, PLANE, 0.05, MinimumReliabilityIndex=index)
    assert result.hasConverged() and result.getVerdict() == verdict and verdict in str(result)
    interval = result.getConfidenceInterval(0.999)
    assert interval.contains([TAIL_3]) and not result.getConfidenceInterval().contains([special.ndtr(-index)])


@pytest.mark.parametrize("algorithm", [SUR, otmetais.MetaIS])
def test_only_met_needs_the_search(algorithm):
    not_met, met = (run(algorithm, PLANE, MinimumReliabilityIndex=index) for index in (3.8, 2.3))
    assert met.getSearchPower() > 0.97 and not_met.getCallsNumber() <= met.getCallsNumber() - 10
    assert not_met.getConfidenceInterval().getUpperBound()[0] > 2 * not_met.getProbabilityEstimate()


def test_a_hidden_mode_turns_the_verdict():
    """The mode that shows at the origin alone would meet the requirement."""
    event = event_of("min(4 - x1, 12 * (2.8 - x2))", ot.Normal(3))
    assert run(SUR, event, MinimumReliabilityIndex=3.3).getVerdict() == "not met"


def test_a_requirement_at_the_true_index_ends_at_the_target_precision():
    result = run(otmetais.MetaIS, PLANE, 0.05, MinimumReliabilityIndex=3.0)
    assert result.getVerdict() == "undecided" and result.getStatusMessage() == "the target precision is met"


def test_a_study_that_has_not_converged_never_says_met(tmp_path):
    result = run_short(SUR, PLANE, MinimumReliabilityIndex=1.0, MaximumCallsNumber=13)
    assert result.getVerdict() == "undecided"
    result.exportToHTML(tmp_path / "report.html")
    assert "UNDECIDED" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_refusals():
    for value in (-1, float("nan"), 40, "3.8"):
        with pytest.raises((ValueError, TypeError), match="minimumReliabilityIndex"):
            configure(SUR, PLANE, MinimumReliabilityIndex=value)
    for probability in (1e-5, 1 - 1e-5):
        with pytest.raises(ValueError, match=r"looks like a probability.* 1e-05 is an index of 4\.265"):
            configure(SUR, PLANE, MinimumReliabilityIndex=probability)
    with pytest.raises(ValueError, match=r"setExploration\(True\)"):
        run(SUR, PLANE, MinimumReliabilityIndex=3, Exploration=False)
    with pytest.raises(ValueError, match="no verdict"):
        otmetais.TailQuantile(
            ot.CompositeRandomVector(PLANE.getFunction(), PLANE.getAntecedent()), 0.01
        ).setMinimumReliabilityIndex(3)
    with pytest.raises(RuntimeError, match="no requirement"):
        run(SUR, PLANE).getVerdict()


@settings(max_examples=200, deadline=None, derandomize=True)
@given(st.floats(-12, -1), st.floats(-12, -1))
def test_an_early_stop_always_has_a_verdict(log_probability, log_required):
    probability, required = 10**log_probability, 10**log_required
    variance = Target(0, 0, required).variance(probability)
    if variance:
        assert verdict_on(probability, variance, required) == ("met" if probability < required else "not met")
