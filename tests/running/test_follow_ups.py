"""A new study on a record starts from its runs, and the command ``status`` shows a study's estimate."""

import numpy as np
import openturns as ot
import pytest
from helpers import Counted, assert_right, configure, event_of, run, run_short
from scipy import special

import otmetais
from otmetais import MetaIS, RecordedFunction
from otmetais.solvers.commands import status

SUR = otmetais.StepwiseUncertaintyReduction


@pytest.fixture
def path(tmp_path):
    return tmp_path / "runs.db"


def plane():
    return Counted(lambda x: 3 - 0.6 * x[0] - 0.8 * x[1])


def event_on(solver, path, threshold=0.0, std=1.0):
    model = RecordedFunction(solver.function, path, recheck=False)
    return event_of(model, ot.Normal([0.0] * 2, [std] * 2), threshold=threshold)


@pytest.mark.parametrize("method", [SUR, MetaIS])
@pytest.mark.parametrize("threshold, std", [(0.4, 1.0), (0.0, 0.9)])
def test_a_changed_study_starts_from_the_stored_runs(path, method, threshold, std):
    first = run(method, event_on(plane(), path))
    solver = plane()
    second = run(method, event_on(solver, path, threshold, std))
    assert_right(second, special.ndtr((threshold - 3) / std))
    assert len(solver.points) == second.getCallsNumber() <= first.getCallsNumber() - 10
    assert "from earlier studies" in str(second)
    if method is MetaIS:
        assert second.getCorrectionCallsNumber() >= 15 and not second.getReplayedCallsNumber()


def test_a_follow_up_is_replayed_exactly_after_other_studies(path):
    run(SUR, event_on(plane(), path))
    second = run(MetaIS, event_on(plane(), path, 0.4))
    run(MetaIS, event_on(plane(), path, -0.4))
    solver = plane()
    again = run(MetaIS, event_on(solver, path, 0.4))
    assert again.getProbabilityEstimate() == second.getProbabilityEstimate() and not solver.points


def test_the_first_study_is_replayed_as_it_was(path):
    first = run(SUR, event_on(plane(), path))
    run(MetaIS, event_on(plane(), path, 0.4))
    again = run(SUR, event_on(plane(), path))
    assert again.getProbabilityEstimate() == first.getProbabilityEstimate()
    assert "from earlier studies" not in str(again)


def test_earlier_runs_can_be_left_out(path):
    run(SUR, event_on(plane(), path))
    result = run(SUR, event_on(plane(), path, 0.4), UseEarlierRuns=False)
    assert (
        "from earlier studies" not in str(result)
        and result.getDesign()[0].getSize() <= result.getCallsNumber()
    )


def test_thousands_of_runs_are_thinned(path):
    run(otmetais.EllipticalCEAMIS, event_on(plane(), path), 0.05)
    result = run(SUR, event_on(plane(), path, -0.2))
    assert_right(result, special.ndtr(-3.2))
    assert 100 < result.getDesign()[0].getSize() - result.getCallsNumber() <= 300


def test_runs_that_the_new_distribution_cannot_give_are_left_out(path):
    run(SUR, event_on(plane(), path))
    model = RecordedFunction(plane().function, path)
    result = run(SUR, event_of(model, ot.JointDistribution([ot.Uniform(-1, 1), ot.Normal()])))
    assert_right(result, np.mean(special.ndtr((0.6 * np.linspace(-1, 1, 1001) - 3) / 0.8)))
    assert np.abs(np.array(result.getDesign()[0])[:, 0]).max() <= 1


def test_an_earlier_failed_run_is_not_forgotten(path):
    def solver():
        return Counted(lambda x: np.nan if x[1] < -2.8 else 3 - x[0])

    run(SUR, event_on(solver(), path), FailedRunPolicy="failure")
    result = run(SUR, event_on(solver(), path, -1.0), FailedRunPolicy="failure")
    assert_right(result, special.ndtr(-4) + special.ndtr(-2.8))
    assert result.getReplayedCallsNumber() > 0


def test_new_evidence_is_a_follow_up(path):
    def study(*observed):
        model = RecordedFunction(ot.PythonFunction(2, 2, lambda x: [3 - x[0] - x[1], x[0]]), path)
        outputs = ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal(2)))
        evidence = [otmetais.Measurement(outputs.getMarginal(1), [one], ot.Normal()) for one in observed]
        return run(SUR, ot.ThresholdEvent(outputs.getMarginal(0), ot.Less(), 0.0), Evidence=evidence)

    first = study()
    for value in (-1.0, 1.0):
        result = study(value)
        assert_right(result, special.ndtr((value / 2 - 3) / 1.5**0.5))
        assert result.getCallsNumber() <= first.getCallsNumber() - 8


def test_evidence_with_another_logic_is_another_study(path):
    for kind in (ot.UnionEvent, ot.IntersectionEvent):
        model = RecordedFunction(ot.SymbolicFunction(["a", "b"], ["3 - a - b", "a", "b"]), path)
        outputs = ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal(2)))
        event, *parts = (
            ot.ThresholdEvent(outputs.getMarginal(i), ot.Less(), 2.0 * (i > 0)) for i in range(3)
        )
        result = run(SUR, event, Evidence=[kind(parts)])
    assert "from earlier studies" in str(result)


def test_status_shows_a_running_study_and_its_end(path, capsys):
    solver = plane()
    texts = []

    def look(_):
        if len(solver.points) >= 20 and not texts:
            status(str(path))
            texts.append(capsys.readouterr().out)

    algo = configure(MetaIS, event_on(solver, path), ProgressCallback=look)
    algo.run()
    assert (
        "MetaIS: running" in texts[0]
        and "calls     19," in texts[0]
        and "estimate  1." in texts[0]
        and "rough guide" in texts[0]
    )
    status(str(path))
    result, text = algo.getResult(), capsys.readouterr().out
    assert "MetaIS: converged" in text and f"calls     {result.getCallsNumber()}," in text
    assert (
        f"{result.getProbabilityEstimate():.3e} [{result.getConfidenceInterval().getLowerBound()[0]:.3e}"
        in text
    )
    run_short(SUR, event_on(plane(), path, -1.0), MaximumCallsNumber=12, UseEarlierRuns=False)
    status(str(path))
    assert "not converged (the budget" in capsys.readouterr().out


def test_the_report_identifies_the_model_and_keeps_its_tag_as_text(path, tmp_path):
    def report(resistance):
        model = RecordedFunction(
            ot.SymbolicFunction(["a", "b"], [f"{resistance} - a"]), path, tag="<b>mesh 2</b>"
        )
        run(SUR, event_of(model, ot.Normal(2))).exportToHTML(tmp_path / "report.html")
        text = (tmp_path / "report.html").read_text(encoding="utf-8")
        assert "runs.db" in text and "&lt;b&gt;mesh 2" in text and str(tmp_path) not in text
        return text.split("<td>fingerprint</td><td>")[1][:16]

    assert report(3) == report(3) != report(2.5)
