"""The shares of the modes, and what a result says of failed runs, against closed forms and its own runs."""

import re

import numpy as np
import openturns as ot
import pytest
from helpers import each_kind, each_kriging_algorithm, event_of, run, run_short
from scipy.special import ndtr

import otmetais

SUR = otmetais.StepwiseUncertaintyReduction
DIVERGING_SHARE = ndtr(-3.3 * 45 / 49) / ndtr(-3.3 * 16 / 20)


def diverging():
    """The output fails above 20, and the solver gives no value above 49."""

    def amplified(x):
        output = 4 / max(1 - (0.6 * x[0] + 0.64 * x[1] + 0.48 * x[2]) / 3.3, 1e-9)
        return [output if output <= 49 else np.nan]

    return event_of(ot.PythonFunction(3, 1, amplified), ot.Normal(3), ot.Greater(), 20.0)


@each_kind
def test_the_share_of_failed_runs_is_in_its_interval(algorithm):
    result = run(algorithm, diverging(), 0.05, FailedRunPolicy="failure")
    interval = result.getModeShareConfidenceInterval(0.99)
    assert [1 - DIVERGING_SHARE, DIVERGING_SHARE] in interval and interval.getUpperBound()[1] < 0.9
    assert sum(result.getModeProbabilities()) == pytest.approx(result.getProbabilityEstimate(), rel=0.1)
    labels = result.drawModes().getDrawables()[-1].getTextAnnotations()
    assert re.search(r"failed run \([\d.]+%, [\d.]+% to [\d.]+%\)", " ".join(labels))


def test_no_run_gave_a_value_where_the_solver_is_said_to_fail():
    outside_design = 0
    for seed in range(3, 7):
        ot.RandomGenerator.SetSeed(seed)
        result = run(otmetais.MetaIS, diverging(), 0.05, FailedRunPolicy="failure")
        furthest = np.nanmax(np.array(result.getOutputSample()))
        for limit in re.findall(r"the solver fails beyond about y0 = ([\d.]+)", str(result)):
            assert limit == f"{furthest:.3g}"
            outside_design += furthest > np.max(result.getDesign()[1])
    assert outside_design  # the run that matters was one of a correction


@each_kind
def test_the_shares_of_a_union_are_in_their_intervals(algorithm):
    outputs = ot.CompositeRandomVector(ot.IdentityFunction(2), ot.RandomVector(ot.Normal(2)))
    parts = [ot.ThresholdEvent(outputs.getMarginal(i), ot.Greater(), t) for i, t in enumerate((2.0, 2.5))]
    result = run(algorithm, ot.UnionEvent(parts), 0.05)
    tails = ndtr([-2.0, -2.5])
    masses = tails - tails.prod() / 2
    interval = result.getModeShareConfidenceInterval(0.999)
    assert masses / masses.sum() in interval
    assert np.max(interval.getUpperBound() - interval.getLowerBound()) < 0.25


@each_kriging_algorithm
def test_a_plateau_on_which_every_run_fails_has_a_probability_near_1(algorithm):
    result = run_short(algorithm, event_of("max(0, x1 - 9)", ot.Normal(2)), 0.01, MaximumCallsNumber=45)
    assert result.getProbabilityEstimate() == 1
    assert 0.9 < result.getConfidenceInterval().getLowerBound()[0] < 0.95
    assert result.getStatusMessage().startswith("every run is a failure")
    assert "kinks" not in result.getStatusMessage()


def test_design_points_are_marked_as_rough_guides(tmp_path):
    result = run(otmetais.EllipticalCEAMIS, event_of("3 - abs(x1)", ot.Normal(2)))
    result.exportToHTML(tmp_path / "report.html")
    assert "have no interval, and are rough guides" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "(rough guides)" in str(result)
