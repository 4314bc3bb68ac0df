"""Files written by each released format must keep opening. Never write these files again."""

import copy
import pickle
import pickletools
import re
import shutil
import subprocess
import sys
import types
from pathlib import Path

import numpy as np
import openturns as ot
import pytest
from helpers import assert_right, child_environment, event_of, load, run

import otmetais
from otmetais.running.budget import Budget
from otmetais.running.runner import Runner
from otmetais.storage.bytecode import is_foreign
from otmetais.storage.pickling import FORMAT_VERSION, restore

DATA = Path(__file__).parents[1] / "data"


def test_record_of_format_1(tmp_path):
    def never(x):
        raise AssertionError("a recorded run was made again")

    whole = ot.PythonFunction(3, 1, never, gradient=never)
    whole.setDescription(["a", "b", "k", "g"])
    path = shutil.copy(DATA / "record-1.db", tmp_path)
    model = otmetais.RecordedFunction(
        ot.ParametricFunction(whole, [2], [2.0]), path, tag="first", recheck=False
    )
    assert np.array(model.getInputSample()).tolist() == [[1.0, 2.0], [0.5, -4.0]]
    assert np.array(model.getOutputSample()).tolist() == [[1.0], [-0.25]]
    assert np.array(model.gradient([1.0, 2.0])).tolist() == [[1.0], [-0.5]]
    assert np.array(model.getFailedInputSample()).tolist() == [[1.0, 0.0]]
    assert "division by zero" in model.getFailureMessages()[0]
    model.setParameter([3.0])
    assert model([1.0, 2.0])[0] == 1.5


@pytest.fixture(scope="module")
def stored():
    """Each algorithm after a run on ``beam-yield``, and the two sensitivities, with their numbers then."""
    return load("pickles-1.pkl.gz")


@pytest.mark.parametrize("index", range(6))
def test_algorithm_and_result_of_format_1(stored, index):
    algo, numbers = stored["algorithms"][index]
    result = algo.getResult()
    found = [result.getProbabilityEstimate(), result.getVarianceEstimate(), result.getCallsNumber()]
    assert [*found, *result.getMeanPointInEventDomain()] == pytest.approx(numbers, rel=1e-9)
    if hasattr(result, "getMetaModel"):
        assert result.getMetaModel()([1000.0, 500.0, 4e4])[0] == pytest.approx(10209, rel=0.01)
    sensitivity = otmetais.ScoreFunctionSensitivity(result)
    sensitivity.run()
    assert sensitivity.getResult().getGradient()[4] < 0 < sensitivity.getResult().getGradient()[0]
    algo.run()
    assert_right(algo.getResult(), 3.0295e-3, 0.2)


def test_sensitivities_of_format_1(stored):
    for algo, gradient in stored["sensitivities"]:
        assert list(algo.getResult().getGradient()) == gradient and "elasticity" in str(algo.getResult())


@pytest.fixture(scope="module")
def from_python_310():
    """Format 1, written under Python 3.10: a study of a lambda, and one of a level set on two outputs."""
    return load("pickles-1-python-3.10.pkl.gz")


def test_lambda_runs_under_its_own_python_only(from_python_310):
    algo, probability, outputs = from_python_310["lambda"]
    result, model = algo.getResult(), algo.getEvent().getFunction()
    assert result.getProbabilityEstimate() == probability and result.drawRegions().getDrawables()
    assert np.array(result.getOutputSample()).tolist() == outputs
    assert from_python_310["region"].getPhysicalSpacePoint()[0] == pytest.approx(2)
    if sys.version_info[:2] == (3, 10):
        assert model([0.5, 0.0])[0] == 1.5 and algo.getStopCallback()() is False
        return
    twin = copy.copy(algo)
    twin.setStopCallback(None)
    twin.setFailedRunPolicy("failure")
    again = result.getEvent().getFunction()
    for call in (twin.run, algo.getStopCallback(), lambda: again([0.5, 0.0]), lambda: model.gradient([0, 0])):
        with pytest.raises(RuntimeError, match="another version of Python"):
            call()
    assert twin.getResult().getFailedRunsNumber() == 0


def test_foreign_bytecode_is_read_within_its_bounds():
    script = "import gzip, pickle, sys; pickle.loads(gzip.open(sys.argv[1]).read())"
    command = [sys.executable, "-c", script, str(DATA / "pickles-1-python-3.10.pkl.gz")]
    assert subprocess.run(command, env={**child_environment(), "PYTHONMALLOC": "debug"}).returncode == 0


def test_own_bytecode_is_never_taken_for_foreign():
    codes = [compile(path.read_text(), path, "exec") for path in Path(otmetais.__file__).parent.rglob("*.py")]
    for code in codes:
        codes += [inner for inner in code.co_consts if isinstance(inner, types.CodeType)]
    assert len(codes) > 500 and not [code for code in codes if is_foreign(code)]


def test_level_set_of_format_1(from_python_310):
    algo, probability, outputs = from_python_310["level set"]
    result = pickle.loads(pickle.dumps(algo)).getResult()
    assert result.getProbabilityEstimate() == probability
    assert np.array(result.getOutputSample()).tolist() == outputs
    for metamodel in (result.getMetaModel(), from_python_310["metamodel"]):
        assert metamodel([[1.0, 2.0]])[0, 0] == pytest.approx(1, abs=1e-3)
    algo.setInitialDesign(*result.getDesign())
    algo.run()
    assert_right(algo.getResult(), 2.33887e-3, 0.3)


def test_format_2():
    """A level set on two outputs of four inputs, which ended on learned directions, and its derivatives."""
    algo, sensitivity, numbers = load("pickles-2.pkl.gz")
    result = algo.getResult()
    found = [
        result.getProbabilityEstimate(),
        result.getVarianceEstimate(),
        *result.getPrincipalDirections()[0],
    ]
    assert [*found, *sensitivity.getResult().getGradient()] == pytest.approx(numbers, rel=1e-4)
    assert result.getOutputSample() == result.getEvent().getFunction()(result.getInputSample())
    assert result.getMetaModel()([1.0, 1.0, 1.0, 0.5])[0] == pytest.approx(3.5, abs=0.01)
    algo.run()
    assert_right(algo.getResult(), 2.69980e-3)


def test_newer_format_is_refused():
    with pytest.raises(ValueError, match="Upgrade otmetais"):
        restore(FORMAT_VERSION + 1, "MetaISResult", {})


def test_later_parts_of_format_2():
    """Results of a rounded, a rough, a many-output, a thin and a discrete study, a quantile and a design."""
    stored = load("pickles-2-studies.pkl.gz")
    assert len(stored) == 7
    for algo, report, point, prediction in stored:
        result = algo.getResult()
        # Shares had no interval then, and a noise level was not marked.
        assert re.sub(r", [\d.]+% to [\d.]+%| \(a rough guide\)", "", str(result)) == report
        if point is not None:
            assert list(result.getMetaModel()(point)) == pytest.approx(prediction, rel=1e-6)
    assert stored[-1][0].getResult().getReliabilityResults()[0].getProbabilityEstimate() < 1.4e-3
    assert stored[-2][0].getResult().getExceedanceCurve().getSize() > 10


def test_loose_parts_of_format_2():
    """They name modules that have moved. The study had a formula in program form, and a misread law."""
    parts = load("pickles-2-parts.pkl.gz")
    (region, point), (metamodel, prediction), (algo, mean) = (
        parts[k] for k in ("region", "metamodel", "hierarchical")
    )
    assert list(region.getPhysicalSpacePoint()) == pytest.approx(point)
    assert metamodel([15.0, 14.0])[0] == pytest.approx(prediction)
    assert list(algo.getResult().getMeanPointInEventDomain()) == pytest.approx(mean)
    assert isinstance(parts["error"], otmetais.ModelEvaluationError)
    algo.run()
    assert_right(algo.getResult(), 1.196e-3)


def test_format_3():
    """Results on a hierarchical vector, on a table of draws, and with failed runs."""
    for result, report, mean in load("pickles-3.pkl.gz"):
        assert str(result) == report and list(result.getMeanPointInEventDomain()) == pytest.approx(mean)


def test_format_3_with_aids_and_a_program():
    studies, program = load("pickles-3-aids.pkl.gz")
    for algo, report, prediction in studies:
        assert str(algo.getResult()) == report and algo.getFailedRunPolicy("timeout") == "ignore"
        assert algo.getResult().getMetaModel()([2.0, 1.0])[0] == pytest.approx(prediction, abs=1e-4)
    assert program([1.5])[0] == 1.5


def test_deferred_study_of_format_2_goes_on(tmp_path):
    model = otmetais.DeferredFunction(["a", "b"], ["g"], shutil.copy(DATA / "record-2-deferred.db", tmp_path))
    awaited = model.ask()
    assert (len(awaited), len(model.getInputSample()), model.getFailureCauses()) == (3, 6, ["timeout"])
    ot.RandomGenerator.SetSeed(5)
    with pytest.warns(otmetais.ConvergenceWarning, match="3 runs are awaited"):
        run(otmetais.MetaIS, event_of(model, ot.Normal(2)), FailedRunPolicy="ignore")
    assert model.ask() == awaited


def test_record_of_format_2(tmp_path):
    """Its failed run was made twice, so a study takes it without asking the solver."""
    path = shutil.copy(DATA / "record-2.db", tmp_path)
    never = ot.PythonFunction(1, 1, lambda x: pytest.fail("a run was made"))
    model = otmetais.RecordedFunction(never, path, recheck=False)
    runner = Runner([model], ["x"], Budget(10), "failure", movable=np.ones(1, bool))
    with runner.records.joined(runner.budget, np.random.default_rng(0), lambda: ("", np.ones(1)), None, []):
        assert np.isnan(runner.evaluate(np.array([[1.0], [-1.0]]))).ravel().tolist() == [False, True]
    assert model.getFailureMessages() == ["ValueError: math domain error"] and len(runner.checks) == 2


def test_format_4():
    """Plain, gradient, low-fidelity, rounded, plateau and failed-run studies, CE-AMIS, and a program."""
    studies, program = load("pickles-4.pkl.gz")
    assert len(studies) == 7
    for algo, probability, variance, calls, prediction in studies:
        result = algo.getResult()
        assert result.getProbabilityEstimate() == probability
        assert result.getVarianceEstimate() == variance
        assert result.getCallsNumber() == calls
        if prediction is not None:
            assert result.getMetaModel()([2.0, 1.0])[0] == pytest.approx(prediction, abs=1e-4)
    assert program([1.5])[0] == 1.5
    with pytest.raises(RuntimeError, match="sign"):
        program([-1.5])


@pytest.mark.parametrize(
    ("formula", "probability", "runs"), [("3 - x1 - 0.1 * x2^2", 2.1257e-3, 33), ("2.5 - x1", 6.2097e-3, 31)]
)
def test_record_of_format_3(tmp_path, formula, probability, runs):
    """It holds two versions of a model, with a study of each."""
    path = shutil.copy(DATA / "record-3.db", tmp_path)
    function = ot.SymbolicFunction(["x1", "x2"], [formula])
    with otmetais.RecordedFunction(function, path) as model:
        assert len(model.getInputSample()) == runs
        assert model.getOutputSample() == function(model.getInputSample())
        result = run(otmetais.MetaIS, event_of(model, ot.Normal(2)))
    assert_right(result, probability)
    assert result.getReplayedCallsNumber() >= 10


def test_a_pickle_names_no_module_that_could_move():
    inputs = ot.JointDistribution([ot.Normal(12, 1), ot.Binomial(20, 0.25)], ot.FrankCopula(1.0))
    results = [
        run(method, event_of("x1 - x2", inputs)) for method in (otmetais.MetaIS, otmetais.EllipticalCEAMIS)
    ]
    stored = pickle.dumps([results, results[1].getRegions(), load("pickles-2-studies.pkl.gz")[-2:]])
    texts = {text for _, text, _ in pickletools.genops(stored) if isinstance(text, str)}
    assert {text for text in texts if text.startswith("otmetais.")} == {"otmetais._persistence"}
