"""A curve that is integrated over the distribution of its parameters, against closed forms."""

import pickle

import numpy as np
import openturns as ot
import pytest
from helpers import Counted, assert_right, event_of
from scipy import special

import otmetais


@pytest.fixture(scope="module")
def study():
    """A resistance N(7, 1) against a level from 0 to 8."""
    ot.RandomGenerator.SetSeed(0)
    solver = Counted(lambda x: x[0] - x[1])

    def inputs(level):
        return ot.JointDistribution([ot.Normal(7, 1), ot.Dirac(level[0])])

    algo = otmetais.ParametricReliability(event_of(solver.function, inputs([0.0])), inputs, ot.Interval(0, 8))
    algo.run()
    return solver, algo.getResult()


@pytest.mark.parametrize("mean, std", [(3.0, 0.5), (0.0, 1.2), (5.0, 0.01)])
def test_a_normal_hazard_takes_no_run(study, mean, std):
    solver, curve = study
    calls = len(solver.points)
    result = curve.getReliabilityResult(ot.Normal(mean, std))
    assert_right(result, special.ndtr((mean - 7) / np.hypot(1, std)), 0.05)
    assert len(solver.points) == calls and "integrated over Normal" in str(result)


def test_a_discrete_hazard(study):
    result = study[1].getReliabilityResult(ot.Binomial(6, 0.2))
    levels = np.arange(7.0)[:, None]
    assert_right(result, np.ravel(ot.Binomial(6, 0.2).computePDF(levels)) @ special.ndtr(levels[:, 0] - 7))


@pytest.mark.parametrize("mean", [9.0, -6.0])
def test_a_hazard_beyond_the_range_gives_bounds(study, mean):
    result = study[1].getReliabilityResult(ot.Normal(mean, 1))
    assert result.getConfidenceInterval(0.99).contains([special.ndtr((mean - 7) / 2**0.5)])


def test_the_result_has_no_failure_domain_and_a_report(study, tmp_path):
    result = study[1].getReliabilityResult(ot.Normal(3, 0.5))
    with pytest.raises(RuntimeError, match="one point of the range"):
        result.getImportanceFactors()
    result.exportToHTML(tmp_path / "report.html")
    assert "integrated over" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert pickle.loads(pickle.dumps(result._estimate)) == result._estimate
    with pytest.raises(ValueError, match="dimension 1"):
        study[1].getReliabilityResult(ot.Normal(2))


def test_two_parameters():
    def inputs(means):
        return ot.Normal([means[0], means[1]], [1.0, 1.0])

    box = ot.Interval([6.0, 0.0], [10.0, 4.0])
    algo = otmetais.ParametricReliability(event_of("x1 - x2", inputs([7.0, 1.0])), inputs, box)
    algo.run()
    result = algo.getResult().getReliabilityResult(ot.Normal([8.0, 2.0], [0.3, 0.3]))
    assert_right(result, special.ndtr(-6 / np.sqrt(2.18)), 0.05)
    beyond = algo.getResult().getReliabilityResult(ot.Normal([7.0, 3.0], [0.5, 0.5]))
    assert not beyond.hasConverged() and "widen the range" in beyond.getStatusMessage()
    assert beyond.getConfidenceInterval().contains([special.ndtr(-4 / np.sqrt(2.5))])
