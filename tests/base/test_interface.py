"""The settings and methods that all the algorithms and results share."""

import copy
import pickle
import sys
import time

import numpy as np
import openturns as ot
import pytest
from helpers import (
    TAIL_3,
    Counted,
    assert_right,
    configure,
    each_algorithm,
    each_kind,
    event_of,
    in_turn,
    parabola,
    run,
    run_short,
)

import otmetais

PARABOLA = 3.01631e-3
Result = otmetais.ReliabilityResult


def plane():
    return event_of("3 - x1", ot.Normal(2))


@each_algorithm
def test_calls_equal_a_counter_in_the_model(algorithm):
    model = Counted()
    result = run(algorithm, model.event, BlockSize=3)
    assert_right(result, PARABOLA)
    assert result.getCallsNumber() == len(model.points)
    assert result.getOuterSampling() == len(model.blocks)
    assert max(model.blocks) == result.getBlockSize() == 3
    assert np.array(result.getInputSample()).tolist() == model.points
    assert np.array(result.getOutputSample())[:, 0].tolist() == [parabola(x) for x in np.array(model.points)]


@pytest.mark.slow
@in_turn("block", [1, 4])
def test_cap_is_never_passed(algorithm, block):
    model, cap = Counted(), 333 if algorithm is otmetais.EllipticalCEAMIS else 19
    result = run_short(algorithm, model.event, 0.0, MaximumCallsNumber=cap, BlockSize=block)
    assert result.getStatus() == Result.MAXIMUMCALLS == ot.OptimizationResult.MAXIMUMCALLS
    assert result.getCallsNumber() == len(model.points) == cap
    assert "NOT CONVERGED" in str(result)


@each_algorithm
def test_outer_sampling_caps_the_blocks(algorithm):
    model, block = Counted(), 50 if algorithm is otmetais.EllipticalCEAMIS else 2
    result = run_short(algorithm, model.event, 0.0, MaximumOuterSampling=9, BlockSize=block)
    assert len(model.blocks) == 9 and "outer sampling" in result.getStatusMessage()


@each_algorithm
def test_standard_deviation_is_a_target(algorithm):
    result = run(algorithm, plane(), 0.0, MaximumStandardDeviation=1e-4)
    assert_right(result, TAIL_3)
    assert result.getStandardDeviation() <= 1e-4


@in_turn("how", ["callback", "keyboard", "clock"])
def test_early_stop_leaves_a_usable_result(algorithm, how, monkeypatch):
    limit, clock = (900 if algorithm is otmetais.EllipticalCEAMIS else 16), time.monotonic

    def formula(x):
        if how == "keyboard" and len(model.points) > limit:
            raise KeyboardInterrupt
        return parabola(x)

    model = Counted(formula)
    monkeypatch.setattr(time, "monotonic", lambda: clock() + 1e4 * (len(model.points) >= limit))
    settings = {
        "callback": {"StopCallback": lambda: len(model.points) >= limit},
        "clock": {"MaximumTimeDuration": 1e3},
    }
    result = run_short(algorithm, model.event, 0.0, **settings.get(how, {}))
    assert result.getStatus() == (Result.TIMEOUT if how == "clock" else Result.INTERRUPTION)
    assert limit - 100 < result.getInputSample().getSize() <= len(model.points) <= 1.2 * limit
    assert result.getProbabilityEstimate() == pytest.approx(PARABOLA, rel=0.6)


@pytest.mark.slow
@each_algorithm
def test_progress_and_history(algorithm, capsys):
    percents = []
    algo = configure(algorithm, plane(), ProgressCallback=percents.append, ConvergenceStrategy=ot.Full())
    algo.run()
    assert capsys.readouterr().err == ""
    assert percents == sorted(percents) and percents[-1] == 100 and len(set(percents)) > 2
    result = algo.getResult()
    assert list(algo.getConvergenceStrategy().getSample()[-1]) == [
        result.getProbabilityEstimate(),
        result.getVarianceEstimate(),
    ]
    algo.setShowProgress(True)
    algo.run()
    shown = capsys.readouterr().err
    assert f"{algo.getResult().getCallsNumber()} calls" in shown and "Pf = 1." in shown and "CoV" in shown


@each_kind
def test_each_estimate_reaches_its_callback_and_changes_no_run(algorithm):
    seen = []
    percents = []
    without = run(algorithm, plane())
    ot.RandomGenerator.SetSeed(0)
    algo = configure(algorithm, plane(), ProgressCallback=percents.append)
    algo.setEstimateCallback(lambda *figures: seen.append(figures))
    algo.run()
    result = algo.getResult()
    assert result.getInputSample() == without.getInputSample() and percents[-1] == 100
    assert seen[-1] == (
        result.getProbabilityEstimate(),
        result.getConfidenceInterval(),
        result.getCallsNumber(),
    )
    calls = [count for _, _, count in seen]
    assert calls == sorted(calls) and calls[0] < calls[-1]
    assert all([probability] in interval for probability, interval, _ in seen)
    assert pickle.loads(pickle.dumps(algo)).getEstimateCallback() is not None


def test_the_last_estimate_of_an_unconverged_study_has_its_wider_interval():
    seen = []
    result = run_short(
        otmetais.MetaIS, plane(), MaximumCallsNumber=14, EstimateCallback=lambda *a: seen.append(a)
    )
    assert seen[-1][1].getUpperBound()[0] == pytest.approx(result.getConfidenceInterval().getUpperBound()[0])
    band = np.array(result.drawProbabilityConvergence().getDrawable(0).getData())
    assert band[band[:, 0] == band[:, 0].max(), 1].max() == pytest.approx(seen[-1][1].getUpperBound()[0])


def test_an_estimate_callback_that_cannot_be_served_is_refused():
    algo = otmetais.MetaIS(plane())
    assert algo.getEstimateCallback() is None
    with pytest.raises(TypeError, match=r"must take \(probability, interval, calls\)"):
        algo.setEstimateCallback(lambda percent: None)
    with pytest.raises(TypeError, match="callable"):
        algo.setEstimateCallback(3)
    output = ot.CompositeRandomVector(plane().getFunction(), plane().getAntecedent())
    with pytest.raises(ValueError, match="setProgressCallback"):
        otmetais.TailQuantile(output, 0.99).setEstimateCallback(print)


def test_progress_shows_in_a_terminal(monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert otmetais.MetaIS(plane()).getShowProgress()


@pytest.mark.slow
@each_algorithm
def test_seed_repeats_a_run(algorithm):
    found = []
    for seed in (5, 5, 6):
        ot.RandomGenerator.SetSeed(seed)
        found.append((run(algorithm, plane()).getProbabilityEstimate(), ot.RandomGenerator.Generate()))
    assert found[0] == found[1] and found[0][0] != found[2][0] and found[0][1] != found[2][1]


@each_algorithm
def test_every_setter_has_a_getter(algorithm):
    algo = algorithm(plane())
    assert isinstance(algo, ot.EventSimulation) and algo.getClassName() in repr(algo)
    for name in (name for name in dir(algo) if name.startswith("set")):
        getattr(algo, "get" + name[3:])()


@each_algorithm
def test_another_event_keeps_the_settings(algorithm):
    algo = configure(algorithm, plane(), 0.08, KeepSample=True)
    algo.setEvent(event_of("x2", ot.Normal(2), ot.Greater(), 2.0))
    algo.run()
    assert_right(algo.getResult(), 2.27501e-2, 0.08)
    assert algo.getEvent().getThreshold() == 2 and algo.getInputSample() == algo.getResult().getInputSample()
    with pytest.raises(ValueError, match="setMaximumCallsNumber"):
        algo.setKeepSample(False)


def test_block_that_raises_is_counted_as_the_model_saw_it():
    seen = []

    def model(x):
        seen.append(x[0])
        return [2 - x[0] if x[1] < 2 else 1 / 0]

    event = event_of(ot.PythonFunction(2, 1, model), ot.Normal(2))
    assert run(otmetais.EllipticalCEAMIS, event, FailedRunPolicy="failure").getCallsNumber() == len(seen)


def answers(result):
    """What each getter that needs no argument says."""
    skipped = ("getId", "getGaussianProcessRegressionResult", "getVerdict", "getPosteriorSample")
    skipped += ("getEvidenceProbability", "getEvidenceConfidenceInterval")  # these need further settings
    names = [name for name in dir(result) if name.startswith("get") and name not in skipped]
    return {name: str(getattr(result, name)()) for name in names if "MetaModel" not in name}


@each_algorithm
def test_pickles_and_copies_are_whole(algorithm, tmp_path):
    algo = configure(
        algorithm,
        plane(),
        0.09,
        BlockSize=2,
        MaximumCallsNumber=4321,
        StopCallback=lambda: False,
        Name="pier",
    )
    algo.run()
    result, expected = algo.getResult(), answers(algo.getResult())
    for duplicate in (copy.copy, copy.deepcopy, lambda thing: pickle.loads(pickle.dumps(thing))):
        assert answers(duplicate(result)) == answers(duplicate(algo).getResult()) == expected
        twin = duplicate(algo)
        assert (repr(twin), twin.getName(), twin.getStopCallback()()) == (repr(algo), "pier", False)
        twin.setBlockSize(7)
        assert algo.getBlockSize() == 2
    studies = [ot.Study(), ot.Study()]
    for study in studies:
        study.setStorageManager(ot.XMLStorageManager(str(tmp_path / "study.xml")))
    studies[0].add("result", result)
    studies[0].save()
    studies[1].load()
    studies[1].fillObject("result", loaded := ot.ProbabilitySimulationResult())
    assert loaded.getProbabilityEstimate() == pytest.approx(result.getProbabilityEstimate(), rel=1e-12)


@each_algorithm
def test_result_agrees_with_form_on_a_plane(algorithm):
    inputs = ot.Normal([10.0, 1.0], [2.0, 0.5])
    inputs.setDescription(["load", "gap"])
    result = run(algorithm, event_of("3 - 0.8 * (x1 - 10) / 2 + 0.6 * (x2 - 1) / 0.5", inputs), 0.05)
    assert isinstance(result, ot.ProbabilitySimulationResult)
    assert result.getGeneralisedReliabilityIndex() == pytest.approx(3, abs=0.06)
    assert np.array(result.getImportanceFactors()) == pytest.approx([0.64, 0.36], abs=0.08)
    assert np.array(result.getMeanPointInEventDomain()) == pytest.approx([15.253, 0.015], abs=0.25)
    assert list(result.getInputSample().getDescription()) == ["load", "gap"]
    interval, distribution = result.getConfidenceInterval(0.9), result.getProbabilityDistribution()
    assert distribution.computeProbability(interval) == pytest.approx(0.9)
    for report in (str(result), result._repr_html_()):
        assert f"{result.getProbabilityEstimate():.4e}" in report


@pytest.mark.parametrize("wrap", [ot.Function, ot.MemoizeFunction])
def test_openturns_does_not_take_the_runs_for_a_monte_carlo_sample(wrap):
    model = wrap(ot.SymbolicFunction(["a", "b"], ["3 - a"]))
    result = run(otmetais.MetaIS, event_of(model, ot.Normal(2)))
    for one in (result, copy.deepcopy(result)):
        with pytest.raises(TypeError, match="empty samples"):
            ot.SimulationSensitivityAnalysis(one)
    assert result.getEvent().getFunction().getEvaluation().getId() == model.getEvaluation().getId()
    assert result.getMeanPointInEventDomain()[0] == pytest.approx(3.283, abs=0.05)


@each_algorithm
def test_form_result_is_a_head_start(algorithm):
    solver = ot.AbdoRackwitz()
    solver.setStartingPoint([0.0, 0.0])
    form = ot.FORM(solver, plane())
    form.run()
    result = run(algorithm, plane(), AnalyticalResult=form.getResult())
    assert_right(result, TAIL_3)
    assert (
        np.abs(np.array(result.getInputSample()) - form.getResult().getPhysicalSpaceDesignPoint())
        .sum(axis=1)
        .min()
        < 1e-9
    )
    with pytest.raises(ValueError, match="dimension 3"):
        algorithm(event_of("x1", ot.Normal(3))).setAnalyticalResult(form.getResult())


@pytest.mark.slow
@in_turn("trouble", ["nan", "raise"])
def test_failed_runs_can_count_as_failures(algorithm, trouble):
    crashes = set()

    def model(x):
        if x[1] > 2:
            crashes.add(tuple(x))
            return [float("nan") if trouble == "nan" else 1 / 0]
        return [2 - x[0]]

    result = run(
        algorithm, event_of(ot.PythonFunction(2, 1, model), ot.Normal(2)), 0.15, FailedRunPolicy="failure"
    )
    assert_right(result, 1 - ot.Normal().computeCDF(2.0) ** 2, 0.15)
    assert result.getFailedRunsNumber() == len(crashes) > 0
    assert f"{len(crashes)} of the runs failed" in str(result)
    if hasattr(result, "getMetaModel"):
        assert result.getMetaModel()([1.0, 3.0])[0] == pytest.approx(1.0, abs=0.01)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("MaximumCallsNumber", -1),
        ("MaximumCallsNumber", 2.5),
        ("FailedRunPolicy", "skip"),
        ("OutputNoise", -1.0),
        ("OutputNoise", [1.0, 2.0]),
        ("StopCallback", 3),
        ("AnalyticalResult", [1.0, 2.0]),
        ("Criterion", "U"),
        ("Criterion", otmetais.Criterion()),
        ("CovarianceModel", ot.MaternModel(3)),
        ("Basis", ot.LinearBasisFactory(3).build()),
        ("Correction", "exact"),
    ],
)
def test_bad_setting(name, value):
    with pytest.raises((TypeError, ValueError), match="must|expected"):
        getattr(otmetais.MetaIS(plane()), "set" + name)(value)
