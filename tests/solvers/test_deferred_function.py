import csv
import io
import pickle
import warnings

import numpy as np
import openturns as ot
import pandas as pd
import pytest
from helpers import assert_right, configure, each_algorithm, event_of, parabola, run

import otmetais
from otmetais import DeferredFunction
from otmetais.__main__ import _main
from otmetais.solvers.jobs import all_jobs
from otmetais.solvers.run_record import RunRecord

PARABOLA = 3.016e-3
SUR = otmetais.StepwiseUncertaintyReduction


def by_hand(path, make, solve=parabola, names=("a", "b"), part=1.0):
    """A new seed and a new function at each trip; results come shuffled, and with six digits."""
    runs, rng = [], np.random.default_rng(0)
    for trip in range(200):
        ot.RandomGenerator.SetSeed(trip)
        model = DeferredFunction(names, ["y"], path)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", otmetais.ConvergenceWarning)
            algo = make(model)
            algo.run()
        if not len(points := rng.permutation(np.array(model.ask()))):
            return algo.getResult(), trip, runs
        assert not algo.getResult().hasConverged() and "awaited" in algo.getResult().getStatusMessage()
        rows = [
            [float(f"{v:.6g}") for v in (*x, solve(x))] for x in points[: int(np.ceil(part * len(points)))]
        ]
        model.tell([row[:-1] for row in rows], [row[-1] for row in rows])
        runs += rows
    pytest.fail("the study did not end")


@pytest.mark.slow
@each_algorithm
def test_every_algorithm_ends_whatever_the_seed(tmp_path, algorithm):
    size = 100 if algorithm is otmetais.EllipticalCEAMIS else 16
    make = lambda model: configure(algorithm, event_of(model, ot.Normal(2)), 0.2, BlockSize=size)  # noqa: E731
    result, _, runs = by_hand(tmp_path / "runs.db", make, lambda x: 3 - x[0] - 0.02 * x[1])
    assert_right(result, ot.Normal().computeCDF(-3 / np.hypot(1, 0.02)), 0.2)
    assert len(runs) <= result.getCallsNumber()


@pytest.mark.slow
@pytest.mark.parametrize("is_asynchronous", [False, True])
def test_results_that_come_in_part(tmp_path, is_asynchronous):
    def make(model):
        return configure(
            otmetais.MetaIS, event_of(model, ot.Normal(2)), BlockSize=16, Asynchronous=is_asynchronous
        )

    result, trips, runs = by_hand(tmp_path / "runs.db", make, part=0.9)
    assert_right(result, PARABOLA)
    assert len(runs) == result.getCallsNumber() and trips < 16


@pytest.mark.slow
def test_quantile_and_design(tmp_path):
    def quantile(model):
        algo = otmetais.TailQuantile(ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal(2))), 1 - 1e-4)
        algo.setBlockSize(20)
        return algo

    def design(model):
        problem = ot.OptimizationProblem(ot.SymbolicFunction(["m"], ["m"]))
        problem.setBounds(ot.Interval([0.0], [10.0]))
        algo = otmetais.ReliabilityBasedOptimization(
            problem, [event_of(model, ot.Normal(2))], lambda m: ot.Normal([m[0], 0.0], [1.0, 1.0])
        )
        algo.setBlockSize(20)
        return algo

    result = by_hand(tmp_path / "quantile.db", quantile, sum)[0]
    assert result.hasConverged() and result.getQuantileEstimate() == pytest.approx(3.719 * 2**0.5, rel=0.02)
    result = by_hand(tmp_path / "design.db", design, sum)[0]
    assert result.hasConverged() and result.getOptimalPoint()[0] == pytest.approx(3 * 2**0.5, rel=0.02)


@pytest.mark.slow
def test_failures_take_their_policy(tmp_path):
    def make(model):
        return configure(SUR, event_of(model, ot.Normal(2)), BlockSize=10, FailedRunPolicy="failure")

    result, _, runs = by_hand(tmp_path / "runs.db", make, lambda x: 2 - x[0] if x[0] < 2 else np.nan)
    assert_right(result, ot.Normal().computeCDF(-2.0))
    assert result.getFailedRunsNumber() == np.isnan(runs).sum() > 0


def test_runs_from_outside_start_the_study(tmp_path):
    model = DeferredFunction(["a", "b"], ["y"], tmp_path / "runs.db")
    old = np.array(ot.Normal([0, 0], [2.5, 2.5]).getSample(30))
    model.tell(old, [parabola(x) for x in old])
    result, _, runs = by_hand(
        tmp_path / "runs.db", lambda f: configure(SUR, event_of(f, ot.Normal(2)), BlockSize=8)
    )
    assert_right(result, PARABOLA)
    assert result.getCallsNumber() == 30 + len(runs) and np.allclose(result.getInputSample()[:30], old)


@pytest.fixture
def model(tmp_path):
    """It awaits three runs."""
    model = DeferredFunction(["E", "load"], ["stress"], tmp_path / "runs.db")
    with pytest.raises(RuntimeError, match="3 runs are awaited"):
        model([[2.1e11 / 3, 0.123456789], [6.5e10, -1.5], [7.5e10, 2.25]])
    return model


def ids_of(tmp_path):
    return [job.id for job in all_jobs(RunRecord(tmp_path / "runs.db", None))]


def outputs_of(model):
    return sorted(np.ravel(model.getOutputSample()))


def test_in_part_twice_and_mended(model, tmp_path):
    points = model.ask()
    assert list(points.getDescription()) == ["E", "load"]
    model.tell(points[1:], [["timeout"], [3.0]])
    model.tell(pd.DataFrame({"stress": [3.000001], "load": [2.25], "note": ["again"], "E": [7.5e10]}))
    assert model.ask() == points[:1] and model.getFailureCauses() == ["timeout"]
    model.tell({"id": ids_of(tmp_path)[1::-1], "stress": [2.0, 1.0]})
    assert outputs_of(model) == [1, 2, 3] and not len(model.ask()) and not model.getFailureCauses()
    assert pickle.loads(pickle.dumps(model))(points[0])[0] == 1


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ([7.5e10, 2.25, 3.1], "the record has"),
        ([7.5e10, 2.25, np.nan], "a failure"),
        ([6.5e10, -1.5, 2.5], "an earlier row"),
        ([7e10, 0.12, 1.0], "no run was asked for"),
        ([7e10, 0.123457, "1.0 MPa"], "needs a number"),
        ([7e10, np.nan, 1.0], "needs a number"),
    ],
)
def test_bad_row_is_named_and_nothing_is_stored(model, tmp_path, row, words):
    model.tell([[7.5e10, 2.25, 3.0]])
    before = (tmp_path / "runs.db").read_bytes()
    with pytest.raises(ValueError, match=f"row 1: .*{words}"):
        model.tell([[6.5e10, -1.5, 2.0], row])
    assert outputs_of(model) == [3] and (tmp_path / "runs.db").read_bytes() == before


def test_points_that_six_digits_cannot_tell_apart(tmp_path):
    model = DeferredFunction(["x"], ["y"], tmp_path / "runs.db")
    with pytest.raises(RuntimeError):
        model([[1.0000001], [1.0000002], [1.00001]])
    model.tell([[1.0000101]], [[3.0]])
    with pytest.raises(ValueError, match="fit several runs"):
        model.tell([[1.0]], [[1.0]])
    assert np.ravel(model.ask()).tolist() == [1.0000001, 1.0000002]


def test_commands(model, tmp_path, capsys):
    path = str(tmp_path / "runs.db")
    assert _main(["ask", path]) == 0
    header, *jobs = csv.reader(io.StringIO(capsys.readouterr().out))
    assert (
        header == ["id", "E", "load"]
        and np.array(jobs, float)[:, 1:].tolist() == np.array(model.ask()).tolist()
    )
    ids = [job[0] for job in jobs]
    (tmp_path / "results.csv").write_text("id,stress\n{},1.5D+03\n{},lost\n{},\n".format(*ids))
    assert _main(["tell", path, str(tmp_path / "results.csv")]) == _main(["status", path]) == 0
    printed = capsys.readouterr().out
    assert all(
        words in printed for words in ("2 stored", "finished  1", "failed    1 (lost: 1)", "awaited   1")
    )
    (tmp_path / "results.csv").write_text(f"id,stress\n{ids[2]},1\n\n4,2\n")
    assert _main(["tell", path, str(tmp_path / "results.csv")]) == 1
    assert "line 4: no job has the id 4" in capsys.readouterr().err and outputs_of(model) == [1500]
    assert _main(["status", str(tmp_path / "other.db")]) == 1 and not (tmp_path / "other.db").exists()


def test_recorded_function_goes_on_from_a_deferred_study(tmp_path):
    direct = ot.SymbolicFunction(["a", "b"], ["5 - b - 0.5 * (a - 0.1)^2"])
    direct.setOutputDescription(["y"])
    deferred = DeferredFunction(["a", "b"], ["y"], tmp_path / "runs.db")
    with pytest.warns(otmetais.ConvergenceWarning, match="10 runs are awaited"):
        run(SUR, event_of(deferred, ot.Normal(2)))
    result = run(SUR, event_of(otmetais.RecordedFunction(direct, tmp_path / "runs.db"), ot.Normal(2)))
    assert not len(deferred.ask()) and result.getInputSample() == deferred.getInputSample()


def test_a_closed_pipe_does_not_deny_that_results_were_stored(tmp_path, monkeypatch, capsys):
    class Closed(io.StringIO):
        def write(self, text):
            raise BrokenPipeError

    path, results = tmp_path / "runs.db", tmp_path / "results.csv"
    model = DeferredFunction(["a", "b"], ["y"], path)
    with pytest.warns(otmetais.ConvergenceWarning):
        run(SUR, event_of(model, ot.Normal(2)), BlockSize=16)
    np.savetxt(results, [[*x, parabola(x)] for x in model.ask()], delimiter=",", header="a,b,y", comments="")
    monkeypatch.setattr("sys.stdout", Closed())
    _main(["tell", str(path), str(results)])
    assert not len(DeferredFunction(["a", "b"], ["y"], path).ask())
    assert "Nothing was stored" not in capsys.readouterr().err
