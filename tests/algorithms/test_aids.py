"""Studies with a gradient or a coarse model."""

import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import openturns as ot
import pytest
from helpers import (
    Counted,
    assert_near,
    assert_right,
    configure,
    each_algorithm,
    each_kriging_algorithm,
    event_of,
    run,
    run_short,
)
from scipy.special import ndtr

import otmetais
from otmetais import MetaIS

SUR, BENT = otmetais.StepwiseUncertaintyReduction, 1.0436e-3  # of 3 - a + 0.1 b^2, by quadrature


LICENCES = iter(range(50))


class Adjoint:
    """3 - a + 0.1 b^2, along two slanted directions. ``spoil`` changes its gradient."""

    def __init__(self, dimension, spoil=lambda slopes: slopes):
        self.values, self.gradients = [], []
        a, b = np.linalg.qr(np.random.default_rng(0).standard_normal((dimension, 2)))[0].T
        self.formula = lambda x: 3 - a @ x + 0.1 * (b @ x) ** 2

        def gradient(x):
            self.gradients.append(threading.get_ident())
            return spoil(0.2 * (b @ x) * b - a)[:, None]

        self.function = ot.PythonFunction(
            dimension, 1, lambda x: self.values.append(1) or [self.formula(x)], gradient=gradient
        )
        self.event = event_of(self.function, ot.Normal(dimension))


@each_kriging_algorithm
def test_gradients_take_fewer_calls_than_a_first_design(algorithm):
    model = Adjoint(40)
    result = run(algorithm, model.event, UseGradient=True)
    assert_right(result, BENT)
    assert (result.getCallsNumber(), result.getGradientCallsNumber()) == (
        len(model.values),
        len(model.gradients),
    )
    assert len(model.values) + len(model.gradients) < 80


@pytest.mark.slow
def test_a_thousand_inputs():
    result = run(MetaIS, Adjoint(1000).event, UseGradient=True)
    assert_right(result, BENT)
    assert result.getCallsNumber() < 100 and result.getPrincipalShares()[0] > 0.9


def test_a_sum_over_all_inputs():
    case = otmetais.usecases.load("lognormal-sum-50")
    result = run(SUR, case.event, 0.03, UseGradient=True)
    assert_right(result, case.probability, 0.03)
    assert result.getCallsNumber() < 80


def test_gradients_count_towards_the_cap():
    model = Adjoint(10)
    run_short(SUR, model.event, 0.0, UseGradient=True, MaximumCallsNumber=25)
    assert len(model.values) + len(model.gradients) == 25


@pytest.mark.parametrize("factor", [-1, 1000])
def test_contradicted_gradient_is_reported(factor):
    model = Adjoint(6, lambda slopes: factor * slopes)
    with pytest.warns(otmetais.ConvergenceWarning, match="contradict the gradient"):
        result = run(SUR, model.event, UseGradient=True)
    assert_right(result, BENT)
    assert "contradict" in str(result) and len(model.gradients) < 10


@pytest.mark.filterwarnings("ignore:.*contradict")
@pytest.mark.parametrize(
    "spoil",
    [
        lambda slopes: slopes * (np.arange(12) > 2),
        lambda slopes: 1.3 * slopes,
        lambda slopes: 0 * slopes,
        lambda slopes: slopes * np.nan,
    ],
    ids=["inputs left out", "too steep", "zero", "nan"],
)
def test_poor_gradient_costs_calls_only(spoil):
    assert_right(run(SUR, Adjoint(12, spoil).event, 0.05, UseGradient=True), BENT, 0.05)


def test_kink_between_gradients():
    function = ot.PythonFunction(
        2, 1, lambda x: [4 - x[0] + abs(x[1])], gradient=lambda x: [[-1], [np.sign(x[1])]]
    )
    exact = (
        2
        * ot.GaussKronrod().integrate(
            ot.PythonFunction(1, 1, lambda v: [ndtr(-4 - v[0]) * ot.Normal().computePDF(v)]),
            ot.Interval(0, 8),
        )[0]
    )
    assert_right(run(SUR, event_of(function, ot.Normal(2)), 0.05, UseGradient=True), exact, 0.05)


@pytest.mark.parametrize(
    "distribution",
    [
        ot.JointDistribution(
            [ot.Gumbel(1, 0), ot.Uniform(-1, 1), ot.Dirac(0.5)],
            ot.NormalCopula(ot.CorrelationMatrix(3, [1, 0.5, 0, 0.5, 1, 0, 0, 0, 1])),
        ),
        ot.JointDistribution([ot.Normal(3, 1), ot.Poisson(1), ot.Normal()]),
        ot.Student(6, [2] * 3, [0.6] * 3),
    ],
    ids=["dependent", "discrete", "student"],
)
def test_gradient_passes_through_the_law(distribution):
    result = run(MetaIS, event_of("9 - x1 - x2 - x3", distribution), UseGradient=True)
    share = np.mean(np.array(distribution.getSample(400_000)).sum(axis=1) >= 9)
    assert result.hasConverged() and "contradict" not in str(result)
    assert abs(result.getProbabilityEstimate() - share) < 4 * np.hypot(
        result.getStandardDeviation(), (share / 4e5) ** 0.5
    )


def test_marginals_share_one_gradient():
    calls = []
    model = ot.PythonFunction(
        5, 2, lambda x: [3 - x[0], 3 - x[1]], gradient=lambda x: calls.append(1) or -np.eye(5, 2)
    )
    vector = ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal(5)))
    event = ot.UnionEvent([ot.ThresholdEvent(vector.getMarginal(i), ot.Less(), 0.0) for i in range(2)])
    result = run(SUR, event, UseGradient=True)
    assert_right(result, 1 - ndtr(3) ** 2)
    assert result.getGradientCallsNumber() == len(calls) <= result.getCallsNumber()


@pytest.mark.parametrize("is_asynchronous", [False, True])
def test_gradients_are_recorded_and_run_on_workers(tmp_path, is_asynchronous):
    model, found = Adjoint(20), []
    for seed in range(2):
        ot.RandomGenerator.SetSeed(seed)
        recorded = otmetais.RecordedFunction(model.function, tmp_path / "runs.db", ThreadPoolExecutor(3))
        result = run(
            SUR,
            event_of(recorded, ot.Normal(20)),
            UseGradient=True,
            BlockSize=3,
            Asynchronous=is_asynchronous,
        )
        runs = len(model.values) - result.getCheckingCallsNumber() * seed
        found.append((result.getProbabilityEstimate(), runs, len(model.gradients)))
    assert_near(result, BENT)
    assert result.getCheckingCallsNumber() == 1
    assert found[0] == found[1] and threading.get_ident() not in model.gradients


def coarse_of(model, dimension, formula=lambda y, x: 0.8 * y + 0.5 + 0.05 * x[0]):
    return Counted(lambda x: formula(model.formula(x), x), dimension)


@each_algorithm
def test_coarse_model_saves_runs_and_is_not_the_answer(algorithm):
    model = Adjoint(15)
    low_fidelity = coarse_of(model, 15)
    result = run(algorithm, model.event, LowFidelityModel=(low_fidelity.function, 0.02))
    assert_right(result, BENT)
    assert (result.getCallsNumber(), result.getLowFidelityCallsNumber()) == (
        len(model.values),
        len(low_fidelity.points),
    )
    cost = len(model.values) + len(model.gradients) + 0.02 * len(low_fidelity.points)
    assert f"{cost:.1f} runs of the model" in str(result)
    assert algorithm is not SUR or len(model.values) < 45


def breaks_down(y, x):
    return y + 0 * next(LICENCES)


@pytest.mark.parametrize(
    "formula",
    [lambda y, x: np.sin(1e4 * x[0]), lambda y, x: 1.0, breaks_down],
    ids=["noise", "level", "breaks"],
)
def test_useless_coarse_model(formula):
    model = Adjoint(6)
    assert_right(run(SUR, model.event, LowFidelityModel=coarse_of(model, 6, formula).function), BENT)


def test_mode_that_the_coarse_model_lacks():
    low_fidelity = ot.SymbolicFunction([f"x{i}" for i in range(6)], ["3 - x0"])
    result = run(SUR, event_of("min(3 - x1, 6 + 2 * x4)", ot.Normal(6)), LowFidelityModel=low_fidelity)
    assert_right(result, 1 - ndtr(3) ** 2)


@pytest.mark.parametrize("aid", ["UseGradient", "LowFidelityModel"])
def test_quantile_design_and_what_a_result_gives(aid):
    model = ot.SymbolicFunction(["a", "b", "c"], ["a + b + 0.01 * sin(c)"])
    value = True if aid == "UseGradient" else ot.SymbolicFunction(["a", "b", "c"], ["1.1 * (a + b) - 0.3"])
    problem = ot.OptimizationProblem(ot.SymbolicFunction(["m"], ["m"]))
    problem.setBounds(ot.Interval([0.0], [10.0]))
    event = event_of(model, ot.Normal(3))
    quantile = otmetais.TailQuantile(ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal(3))), ndtr(3))
    design = otmetais.ReliabilityBasedOptimization(
        problem, [event], lambda m: ot.Normal([m[0], 0, 0], [1] * 3)
    )
    plain = configure(MetaIS, event_of(model, ot.Normal(3), threshold=-4.0))
    for algo in (quantile, design, plain):
        getattr(algo, "set" + aid)(value)
        algo.run()
    found = quantile.getResult().getQuantileEstimate(), design.getResult().getOptimalPoint()[0]
    assert found == pytest.approx([3 * 2**0.5] * 2, rel=0.02)
    result = pickle.loads(pickle.dumps(plain)).getResult()
    assert result.getMetaModel()([-2.0, -2.0, 0.0])[0] == pytest.approx(-4, abs=0.02)
    assert result.getGaussianProcessRegressionResult().getMetaModel()([-2.0, -2.0, 0.0])[0] == pytest.approx(
        -4, abs=0.05
    )
    for draw in (result.drawLimitState, result.drawLeaveOneOut, result.drawHiddenOutput):
        assert draw().getDrawables()
    sensitivity = otmetais.ControlledBiasSensitivity(result, "distribution")
    sensitivity.run()
    assert sensitivity.getResult().getGradient()[0] == pytest.approx(
        -ot.Normal(0, 2**0.5).computePDF(4.0), rel=0.15
    )


def test_many_outputs():
    names, levels = ["a", "b"], np.linspace(3, 4, 15)
    model, low_fidelity = (
        ot.SymbolicFunction(names, [f"{level} - {k} * a - 0.001 * b" for level in levels]) for k in (1, 0.9)
    )
    event = ot.DomainEvent(
        ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal(2))),
        ot.DomainComplement(ot.Interval([0] * 15, [1] * 15, [True] * 15, [False] * 15)),
    )
    result = run(SUR, event, LowFidelityModel=low_fidelity)
    assert_right(result, ndtr(-3))
    with pytest.raises(ValueError, match=r"at most 12 conditions.*setUseGradient\(False\)"):
        run(SUR, event, UseGradient=True)


def test_refusals():
    model = Counted()
    algo = MetaIS(model.event)
    with pytest.raises(ValueError, match="only finite differences"):
        algo.setUseGradient(True)
    with pytest.raises(ValueError, match=r"dimensions \(2, 1\), got \(1, 1\)"):
        algo.setLowFidelityModel(ot.SymbolicFunction("x", "x"), 0.1)
    with pytest.raises(ValueError, match="under 1"):
        algo.setLowFidelityModel(model.function, 10)
    algo.setLowFidelityModel(Counted(lambda x: 1 / 0).function, 0.1)
    with pytest.raises(otmetais.ModelEvaluationError, match="low-fidelity model does not work.*division"):
        algo.run()
    assert not model.points and not algo.getUseGradient() and algo.getLowFidelityCost() == 0.1
