"""Process events against OpenTURNS' own Monte Carlo, and lifetimes against closed forms."""

import pickle

import numpy as np
import openturns as ot
import pytest
from helpers import assert_right, each_algorithm, run
from openturns import experimental
from scipy import special

import otmetais
from otmetais.events import processes
from otmetais.events.reader import read_event

TIMES = ot.RegularGrid(0.0, 0.25, 21)
SQUARE = ot.IntervalMesher([4, 3]).build(ot.Interval(2))
CONDITIONED = getattr(ot, "ConditionedGaussianProcess", None) or experimental.ConditionedGaussianProcess
IDENTITY = ot.SymbolicFunction("x", "x")


def above(process, level):
    return ot.ProcessEvent(process, ot.Interval([level], [0.0], [True], [False]))


def wear():
    """a + 0.2 b t, with b positive: it never falls, so it has passed a level when it is over it."""
    basis = ot.Basis([ot.SymbolicFunction("t", text) for text in ("1", "0.2 * t")])
    return ot.FunctionalBasisProcess(ot.JointDistribution([ot.Normal(), ot.Uniform(0.5, 1.5)]), basis, TIMES)


def worn_by(times, level):
    slopes = np.linspace(0.5, 1.5, 2001)
    return special.ndtr(0.2 * np.outer(times, slopes) - level).mean(axis=1)


def with_trend():
    trend = ot.TrendTransform(ot.SymbolicFunction("t", "0.2 * t"), TIMES)
    return ot.GaussianProcess(trend, ot.SquaredExponential([3.0], [0.7]), TIMES)


def lognormal_field():
    field = ot.GaussianProcess(ot.SquaredExponential([2.0, 3.0], [1.0]), SQUARE)
    return ot.CompositeProcess(ot.ValueFunction(ot.SymbolicFunction("x", "exp(x)"), SQUARE), field)


def two_components():
    both = ot.AggregatedProcess([with_trend(), ot.WhiteNoise(ot.Uniform(), TIMES)])
    return ot.ProcessEvent(both, ot.Interval([1.8, 0.5], [9.0, 9.0]))


@pytest.mark.parametrize(
    "algorithm, event",
    [
        (otmetais.MetaIS, lambda: above(with_trend(), 2.2)),
        (otmetais.StepwiseUncertaintyReduction, lambda: above(lognormal_field(), 9.0)),
        (otmetais.EllipticalCEAMIS, lambda: above(ot.GaussianProcess(ot.AbsoluteExponential(), TIMES), 2.7)),
        (otmetais.EllipticalCEAMIS, two_components),
    ],
    ids=["trend", "field", "rough", "two components"],
)
def test_agrees_with_openturns(algorithm, event):
    result, frequency = run(algorithm, event(), 0.05), event().getSample(30_000).computeMean()[0]
    noise = np.sqrt(result.getVarianceEstimate() + frequency / 30_000)
    assert result.hasConverged() and abs(result.getProbabilityEstimate() - frequency) < 3.5 * noise
    assert 0.01 < frequency < 0.3 and "Karhunen-Loeve terms" in str(result)


def conditioned(mesh=TIMES, covariance=None):
    """Observed at three instants, which are vertices of ``TIMES``."""
    covariance = covariance or ot.SquaredExponential([2.0], [1.0])
    width = covariance.getOutputDimension()
    values = np.outer([0.5, -0.3, 0.2], np.arange(1, width + 1))
    fitter = ot.GaussianProcessFitter(ot.Sample([[0.0], [2.0], [5.0]]), ot.Sample(values), covariance)
    fitter.setOptimizeParameters(False)
    fitter.run()
    regression = ot.GaussianProcessRegression(fitter.getResult())
    regression.run()
    return CONDITIONED(regression.getResult(), mesh)


def moved(process, size=21):
    process.setMesh(ot.RegularGrid(3.0, 0.25, size))
    return process


def sampled_by_gibbs(process):
    process.setSamplingMethod(ot.GaussianProcess.GALLIGAOGIBBS)
    return process


@pytest.mark.parametrize(
    "process, level",
    [
        (conditioned, 0.7),
        (lambda: moved(conditioned()), 2.0),
        (lambda: moved(with_trend()), 2.9),
        (lambda: moved(with_trend(), 9), 2.4),
        (lambda: moved(ot.CompositeProcess(ot.ValueFunction(IDENTITY, TIMES), with_trend()), 3), 2.2),
    ],
    ids=["conditioned", "conditioned, moved", "trend, moved", "trend, fewer vertices", "composite, moved"],
)
def test_conditioned_and_moved_processes_agree_with_openturns(process, level):
    if ot.__version__.startswith("1.27") and process is not conditioned:
        pytest.skip("after setMesh, this release still draws with parts of the first mesh")
    event = above(process(), level)
    result = run(otmetais.MetaIS, event, 0.05)
    frequency = event.getSample(30_000).computeMean()[0]
    noise = np.sqrt(result.getVarianceEstimate() + frequency / 30_000)
    assert result.hasConverged() and 0.002 < frequency < 0.2
    assert abs(result.getProbabilityEstimate() - frequency) < 3.5 * noise
    assert str(pickle.loads(pickle.dumps(result))) == str(result)


@pytest.mark.parametrize(
    "process",
    [
        lambda: conditioned(ot.RegularGrid(0.0, 0.025, 201)),
        lambda: conditioned(covariance=ot.TensorizedCovarianceModel([ot.MaternModel()] * 2)),
        lambda: sampled_by_gibbs(conditioned()),
        lambda: sampled_by_gibbs(with_trend()),
        lambda: ot.GaussianProcess(ot.FractionalBrownianMotionModel(), TIMES),
        lambda: ot.GaussianProcess(ot.ExponentialModel([1.0], [1e9, 1e-6]), TIMES),
        lambda: ot.WhiteNoise(ot.Bernoulli(0.01), TIMES),
        lambda: ot.WhiteNoise(ot.Student(1.5), TIMES),
        wear,
    ],
)
def test_the_check_passes_awkward_processes_and_keeps_the_random_stream(process):
    process = process()
    event = ot.ProcessEvent(process, ot.Interval(process.getOutputDimension()))
    ot.RandomGenerator.SetSeed(5)
    expected = ot.RandomGenerator.Generate(3)
    ot.RandomGenerator.SetSeed(5)
    read_event(event)
    assert ot.RandomGenerator.Generate(3) == expected


@pytest.mark.parametrize(
    "spoil", [lambda matrix: 2 * matrix, lambda matrix: np.diag(matrix.diagonal())], ids=["variance", "links"]
)
def test_an_expansion_that_differs_from_the_draws_is_refused(spoil, monkeypatch):
    def misread(process):
        covariance, units = read(process)
        return spoil(covariance), units

    read, fields = processes._covariance_and_units, []
    monkeypatch.setattr(processes, "_covariance_and_units", misread)
    solver = ot.PythonFieldFunction(TIMES, 1, TIMES, 1, fields.append)
    with pytest.raises(ValueError, match="own draws differ.*FunctionalBasisProcess"):
        otmetais.MetaIS(above(ot.CompositeProcess(solver, with_trend()), 3.0))
    assert not fields


@each_algorithm
def test_failure_by_each_instant(algorithm):
    result = run(algorithm, above(wear(), 3.5))
    exact = worn_by(np.ravel(TIMES.getVertices()), 3.5)
    assert_right(result, exact[-1])
    found, band = (
        np.array(result.getCumulativeProbabilities()),
        result.getCumulativeConfidenceInterval(0.9999),
    )
    assert exact in band and (np.diff(found) >= 0).all()
    assert found[-1] == pytest.approx(result.getProbabilityEstimate())
    assert band.getUpperBound()[10] < 2.5 * exact[10]
    assert np.array(result.drawCumulativeProbability().getDrawable(1).getData())[-1, 0] == 5.0


def test_an_ordered_union_has_a_lifetime_too():
    model = ot.SymbolicFunction(["a", "b"], ["a", "b", "-a"])
    outputs = ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal(2)))
    event = ot.UnionEvent([ot.ThresholdEvent(outputs.getMarginal(i), ot.Greater(), 2.5) for i in range(3)])
    result, tail = run(otmetais.StepwiseUncertaintyReduction, event, 0.03), special.ndtr(-2.5)
    assert list(result.getCumulativeProbabilities()) == pytest.approx(tail * np.arange(1, 4), rel=0.12)


def test_one_call_is_one_field_and_the_result_is_stored():
    fields = []

    def summed(values):
        fields.append(values)
        return np.cumsum(values, axis=0) / 10

    event = above(ot.CompositeProcess(ot.PythonFieldFunction(TIMES, 1, TIMES, 1, summed), with_trend()), 4.5)
    result = run(otmetais.MetaIS, event)
    assert result.hasConverged() and len(fields) == result.getCallsNumber()
    plain = run(otmetais.MetaIS, above(wear(), 3.5))
    again = pickle.loads(pickle.dumps(plain))
    assert str(again) == str(plain) and again.getEvent().getImplementation().getClassName() == "ProcessEvent"
    assert again.getCumulativeProbabilities() == plain.getCumulativeProbabilities()
