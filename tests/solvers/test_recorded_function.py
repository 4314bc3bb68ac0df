import copy
import pickle
import sqlite3
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import openturns as ot
import pytest
from helpers import Counted, assert_right, configure, event_of, run

import otmetais
from otmetais import RecordedFunction

POINTS = [[0.0, 1.0], [3.0, 1.0], [1.0, 1.0]]


def fragile(x):
    if x[0] > 2:
        raise ArithmeticError("no convergence in step 7")
    return x[0] + x[1]


def test_replays_from_the_file(tmp_path):
    model = Counted(sum)
    outputs = RecordedFunction(model.function, tmp_path / "runs.db")(POINTS + POINTS[:1])
    again = RecordedFunction(model.function, str(tmp_path / "runs.db"))
    assert again(POINTS + POINTS[:1]) == outputs and model.points == POINTS + POINTS[-1:]
    assert np.array(again.getInputSample()).tolist() == POINTS
    assert np.array(again.getOutputSample()).tolist() == [[1.0], [4.0], [2.0]]


def test_keeps_names_gradient_and_parameters(tmp_path):
    original = ot.ParametricFunction(ot.SymbolicFunction(["x", "k", "y"], ["k * x * y^2"]), [1], [3.0])
    recorded = RecordedFunction(original, tmp_path / "runs.db")
    assert isinstance(recorded, ot.Function)
    assert recorded.getDescription() == original.getDescription() and list(
        recorded.getParameterDescription()
    ) == ["k"]
    for method in ("gradient", "parameterGradient"):
        assert getattr(recorded, method)([2.0, 5.0]) == getattr(original, method)([2.0, 5.0])
    assert recorded.getInputSample().getSize() == 0
    assert recorded([2.0, 5.0])[0] == 150
    recorded.setParameter([4.0])
    assert recorded([2.0, 5.0])[0] == 200 and original.getParameter()[0] == 3
    assert np.array(recorded.getOutputSample()).tolist() == [[200.0]]


def test_finite_differences_keep_their_step_and_are_recorded():
    model = Counted(sum)
    model.function.setGradient(
        ot.NonCenteredFiniteDifferenceGradient([0.5, 0.25], model.function.getEvaluation())
    )
    recorded = RecordedFunction(model.function)
    recorded.gradient([0.0, 0.0])
    assert sorted(np.array(recorded.getInputSample()).tolist()) == [[0.0, 0.0], [0.0, 0.25], [0.5, 0.0]]


def test_works_with_openturns_algorithms():
    recorded = RecordedFunction(Counted(lambda x: 2 - x[0]).function)
    solver = ot.AbdoRackwitz()
    solver.setStartingPoint([0.0, 0.0])
    form = ot.FORM(solver, event_of(recorded, ot.Normal(2)))
    form.run()
    assert (
        form.getResult().getHasoferReliabilityIndex() == pytest.approx(2)
        and recorded.getInputSample().getSize() > 4
    )


@pytest.mark.parametrize("threads", [0, 2])
def test_failed_run_is_recorded_after_the_rest_of_its_batch(tmp_path, threads):
    model = Counted(fragile)
    for _ in range(2):
        recorded = RecordedFunction(
            model.function, tmp_path / "runs.db", ThreadPoolExecutor(threads) if threads else None
        )
        with pytest.raises(RuntimeError, match=r"(?s)x0=3.0.*no convergence in step 7"):
            recorded(POINTS)
    assert model.points.count(POINTS[1]) == 2 and len(model.points) == 5 + bool(threads)
    assert recorded.getInputSample().getSize() == 2
    assert (
        np.array(recorded.getFailedInputSample()).tolist() == [POINTS[1]]
        and "step 7" in recorded.getFailureMessages()[0]
    )
    recorded.clearFailedRuns()
    assert RecordedFunction(Counted(sum).function, tmp_path / "runs.db")(POINTS)[1, 0] == 4


def test_failed_runs_in_a_batch_cost_one_call_each():
    model = Counted(lambda x: 2 - fragile(x[::-1]) + x[1])
    result = run(
        otmetais.MetaIS,
        event_of(RecordedFunction(model.function), ot.Normal(2)),
        0.15,
        BlockSize=4,
        FailedRunPolicy="failure",
    )
    assert_right(result, 1 - ot.Normal().computeCDF(2.0) ** 2, 0.15)
    assert result.getCallsNumber() == len(model.points)


def test_executor_runs_a_batch_side_by_side():
    barrier = threading.Barrier(3, timeout=20)
    model = Counted(lambda x: x[0] + 0 * (len(model.points) > 3 or barrier.wait()))
    with ThreadPoolExecutor(3) as executor:
        outputs = RecordedFunction(model.function, executor=executor)(POINTS)
    assert np.ravel(outputs).tolist() == [0, 3, 1]


def test_same_estimate_with_and_without_an_executor():
    case, found = otmetais.usecases.load("beam-yield"), []
    with ProcessPoolExecutor(2) as pool:
        for model in (case.model, RecordedFunction(case.model), RecordedFunction(case.model, executor=pool)):
            ot.RandomGenerator.SetSeed(0)
            found.append(
                run(otmetais.MetaIS, event_of(model, case.distribution), BlockSize=4).getProbabilityEstimate()
            )
    assert found[0] == found[1] == found[2]


def test_executor_trouble_is_no_failed_run():
    executor = ThreadPoolExecutor(1)
    executor.shutdown()
    recorded = RecordedFunction(Counted().function, executor=executor)
    algo = configure(otmetais.MetaIS, event_of(recorded, ot.Normal(2)), FailedRunPolicy="failure")
    with pytest.raises(RuntimeError, match="after shutdown"):
        algo.run()
    assert algo.getResult().getFailedRunsNumber() == recorded.getFailedInputSample().getSize() == 0


@pytest.mark.parametrize("on_disk", [True, False])
def test_pickle_and_copy(tmp_path, on_disk):
    recorded = RecordedFunction(
        ot.SymbolicFunction(["a", "b"], ["3 - a"]),
        tmp_path / "runs.db" if on_disk else None,
        ThreadPoolExecutor(1),
    )
    result = run(otmetais.MetaIS, event_of(recorded, ot.Normal(2)))
    for twin in (copy.deepcopy(recorded), pickle.loads(pickle.dumps(recorded))):
        assert twin.getInputSample() == recorded.getInputSample()
        assert twin(twin.getInputSample()) == recorded.getOutputSample()
    stored = pickle.dumps(result)
    (tmp_path / "runs.db").unlink(missing_ok=True)
    assert str(pickle.loads(stored)) == str(result) and not list(tmp_path.iterdir())


def execute(statement):
    def change(path):
        connection = sqlite3.connect(path, isolation_level=None)
        connection.execute(statement)
        connection.close()

    return change


@pytest.mark.parametrize(
    ("change", "names", "tag", "cause"),
    [
        (None, ["a", "b", "c"], "", "dimension 2, not 3"),
        (None, ["a", "c"], "", "names"),
        (None, ["a", "b"], "fine mesh", "tag"),
        (execute("PRAGMA user_version = 4"), ["a", "b"], "", "newer format 4"),
        (execute("PRAGMA application_id = 7"), ["a", "b"], "", "another program"),
        (execute("UPDATE runs SET value = zeroblob(8) WHERE id = 5"), ["a", "b"], "", "damaged: run 5"),
        (execute("DELETE FROM model"), ["a", "b"], "", "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:-5000]), ["a", "b"], "", "damaged"),
        (lambda path: path.write_text("a,b,y\n1,2,3\n"), ["a", "b"], "", "not a run record"),
    ],
)
def test_wrong_file_is_refused_and_untouched(tmp_path, change, names, tag, cause):
    path = tmp_path / "runs.db"
    RecordedFunction(ot.SymbolicFunction(["a", "b"], ["a"]), path)(ot.Normal(2).getSample(20))
    if change:
        change(path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=cause):
        RecordedFunction(ot.SymbolicFunction(names, ["a"]), path, tag=tag)
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]


def test_bad_arguments(tmp_path):
    with pytest.raises(TypeError, match="PythonFunction"):
        RecordedFunction(sum)
    with pytest.raises(TypeError, match="Executor"):
        RecordedFunction(Counted().function, executor=4)
    with pytest.raises(FileNotFoundError, match="folder"):
        RecordedFunction(Counted().function, tmp_path / "missing" / "runs.db")
