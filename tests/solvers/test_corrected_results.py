"""A result that was told wrongly is corrected, and the study goes on."""

import sqlite3
import warnings
from contextlib import closing

import numpy as np
import openturns as ot
import pytest
from helpers import assert_right, configure, event_of, parabola

import otmetais
from otmetais.__main__ import _main

PARABOLA = 3.016e-3
SUR = otmetais.StepwiseUncertaintyReduction


@pytest.fixture
def model(tmp_path):
    model = otmetais.DeferredFunction(["x"], ["y"], tmp_path / "runs.db")
    model.tell([[1.0], [2.0]], [17.0, 20.0])
    return model


def test_to_a_value_to_a_failure_and_back(model, tmp_path):
    with pytest.raises(ValueError, match='the record has .17.0.*use "correct"'):
        model.tell([[1.0]], [1700.0])
    model.correct([[1.0], [2.0]], [1700.0, 20.0])
    assert np.ravel(model([[1.0], [2.0]])).tolist() == [1700, 20]
    for word in ("error", "timeout"):
        model.correct([[1.0]], [word])
        assert model.getFailureCauses() == [word]
    model.correct([[1.0]], [1700.001])
    assert otmetais.DeferredFunction(["x"], ["y"], tmp_path / "runs.db")([1.0])[0] == 1700.001
    with closing(sqlite3.connect(tmp_path / "runs.db")) as connection:
        assert connection.execute("SELECT count(*) FROM runs").fetchone() == (6,)


@pytest.mark.parametrize(
    ("row", "words"), [([1.0, 19.0], "an earlier row"), ([3.0, 19.0], "no run at these")]
)
def test_a_correction_that_is_refused_changes_nothing(model, row, words):
    with pytest.raises(ValueError, match=words):
        model.correct([[1.0, 18.0], row])
    assert np.ravel(model.getOutputSample()).tolist() == [17, 20]


def test_the_command(model, tmp_path, capsys):
    (tmp_path / "results.csv").write_text("x,y\n1,1700\n2,20\n")
    arguments = [str(tmp_path / "runs.db"), str(tmp_path / "results.csv")]
    assert _main(["tell", *arguments]) == 1 and "correct" in capsys.readouterr().err
    assert _main(["correct", *arguments]) == 0
    assert "1 corrected, 0 stored, 1 already known" in capsys.readouterr().out
    assert np.ravel(model.getOutputSample()).tolist() == [1700, 20]


class StudyByHand:
    """Each trip has a new seed and a new function. One run is told with a wrong value."""

    def __init__(self, path, algorithm, solve, wrong_run, wrong_value):
        self.path, self.algorithm, self.solve = path, algorithm, solve
        self.wrong_run, self.wrong_value = wrong_run, wrong_value
        self.points = []

    def go_on(self, trips):
        """Return the last result, after so many trips or at the end of the study."""
        for _ in range(trips):
            ot.RandomGenerator.SetSeed(len(self.points))
            self.model = otmetais.DeferredFunction(["a", "b"], ["y"], self.path)
            algo = configure(self.algorithm, event_of(self.model, ot.Normal(2)), BlockSize=10)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", otmetais.ConvergenceWarning)
                algo.run()
            points = np.array(self.model.ask())
            if not len(points):
                break
            outputs = []
            for point in points:
                outputs.append(self.wrong_value if len(self.points) == self.wrong_run else self.solve(point))
                self.points.append(point)
            self.model.tell(points, outputs)
        return algo.getResult()

    def correct(self):
        point = self.points[self.wrong_run]
        self.model.correct([point], [self.solve(point)])


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", [otmetais.MetaIS, SUR])
@pytest.mark.parametrize(
    ("wrong_run", "wrong_value", "trips"),
    [(0, -400.0, 1), (0, -400.0, 4), (12, -50.0, 4), (3, 4000.0, 40)],
    ids=["first run, early", "first run, late", "later run, late", "after convergence"],
)
def test_the_study_goes_on_rightly(tmp_path, algorithm, wrong_run, wrong_value, trips):
    study = StudyByHand(tmp_path / "runs.db", algorithm, parabola, wrong_run, wrong_value)
    assert study.go_on(trips).hasConverged() == (trips == 40)
    study.correct()
    result = study.go_on(12)
    assert_right(result, PARABOLA)
    assert not len(study.model.ask())
    assert wrong_value not in np.ravel(result.getOutputSample())
    assert result.getCallsNumber() == len(study.points)  # no run that was paid for is left out
    assert study.go_on(1).getProbabilityEstimate() == pytest.approx(result.getProbabilityEstimate())
