"""Reliability-based optimisation, against closed forms."""

import pickle
import subprocess
import sys

import numpy as np
import openturns as ot
import pytest
from helpers import child_environment
from laws import posterior
from scipy.special import ndtr
from studies import below_zero, output_of, problem_of, result_of, sizing, strength_and_load

import otmetais

Optimization = otmetais.ReliabilityBasedOptimization


def two_sizes(design):
    return ot.JointDistribution(
        [ot.Dirac(design[0]), ot.Dirac(design[1]), ot.LogNormal(0.0, 0.2), ot.Normal(1, 0.1)]
    )


@pytest.mark.slow
def test_events_share_their_runs_and_each_meets_its_own_target():
    runs = []
    model = ot.PythonFunction(4, 3, lambda x: runs.append(x) or [x[0] - x[2], x[1] - x[3], 9 - x[2]])
    outputs = output_of(model, two_sizes([1.0, 1.0]))
    events = [below_zero(outputs.getMarginal(i)) for i in range(3)]
    algo = Optimization(problem_of("d1 * d2", [0.5, 0.5], [4.0, 4.0]), events, two_sizes)
    result = result_of(algo, MinimumReliabilityIndices=[4.0, 2.0, 3.0])
    (first, second), studies = result.getOptimalPoint(), result.getReliabilityResults()
    assert result.hasConverged() and result.getCallsNumber() == len(runs) < 60
    assert [first, second] == pytest.approx([np.exp(0.8), 1.2], rel=0.01)
    assert result.getOptimalValue()[0] == pytest.approx(first * second)
    for study, exact in zip(studies, ndtr([-np.log(first) / 0.2, (1 - second) / 0.1, -11])):
        assert abs(study.getProbabilityEstimate() - exact) <= 4 * study.getStandardDeviation()
    assert studies[2].getConfidenceInterval().getUpperBound()[0] < ndtr(-3)
    assert studies[0].getEvent().getAntecedent().getDistribution().getMean()[0] == first
    assert studies[0].getImportanceFactors()[2] > 0.95 and "converged" in str(studies[2])
    sensitivity = otmetais.ScoreFunctionSensitivity(studies[1])
    sensitivity.run()
    assert sensitivity.getResult().getGradient()[-2] == pytest.approx(0.54, rel=0.15)
    for graph in (
        result.drawFeasibleRegion(),
        result.drawOptimalValueHistory(),
        result.drawReliabilityIndexHistory(),
    ):
        assert graph.getDrawables()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["inequality", "equality", "maximum"])
def test_cheap_constraints_and_maximisation(kind):
    problem = problem_of("-d1 - d2" if kind == "maximum" else "d1 + d2", [0.5, 0.5], [4.0, 4.0])
    problem.setMinimization(kind != "maximum")
    gap = ot.SymbolicFunction(["d1", "d2"], ["d2 - 2 * d1"])
    (problem.setEqualityConstraint if kind == "equality" else problem.setInequalityConstraint)(gap)
    result = result_of(
        Optimization(problem, [below_zero(output_of("x1 * x2 - x3", two_sizes([1.0, 1.0])))], two_sizes)
    )
    assert np.array(result.getOptimalPoint()) == pytest.approx(
        np.sqrt(np.exp(0.6) / 2) * np.array([1, 2]), rel=0.01
    )


@pytest.mark.slow
def test_dependent_inputs_and_a_design_that_sets_a_deviation():
    def inputs(design):
        return ot.Normal([4.0, 1.0], [design[0], 0.8], ot.CorrelationMatrix([[1, 0.5], [0.5, 1]]))

    event = below_zero(output_of("x1 - x2", inputs([1.0])))
    result = result_of(Optimization(problem_of("1 / d1", [0.5], [3.0]), [event], inputs))
    assert result.getOptimalPoint()[0] == pytest.approx(0.4 + np.sqrt(0.52), rel=0.015)


@pytest.mark.slow
def test_cheaper_island_is_found():
    def inputs(design):
        return ot.JointDistribution([ot.Dirac(design[0]), ot.Normal(0, 0.1)])

    event = below_zero(output_of("sin(1.5 * x1) - 0.5 + 0.02 * x1 - x2", inputs([1.0])))
    result = result_of(Optimization(problem_of("d1", [2.0], [11.0]), [event], inputs))
    size = result.getOptimalPoint()[0]
    assert size < 5 and np.sin(1.5 * size) + 0.02 * size == pytest.approx(0.8, abs=0.01)


@pytest.mark.slow
def test_system_event_with_many_outputs():
    model = ot.PythonFunction(
        2, 30, func_sample=lambda x: np.asarray(x) @ [[1.0] * 30, [-1.0] * 30] + np.arange(30)
    )
    safe = ot.Interval([0.0] * 30, [0.0] * 30, [True] * 30, [False] * 30)
    event = ot.DomainEvent(output_of(model, strength_and_load([5.0])), ot.DomainComplement(safe))
    result = result_of(Optimization(problem_of("d1", [0.0], [10.0]), [event], strength_and_load))
    assert result.getOptimalPoint()[0] == pytest.approx(4, abs=0.05)
    assert result.getReliabilityResults()[0].getModeShares()[0] > 0.95


def test_no_design_is_reliable_enough():
    with pytest.warns(otmetais.ConvergenceWarning, match="no design within the bounds is reliable enough"):
        result = result_of(sizing(upper=3.0))
    assert result.getOptimalPoint()[0] == pytest.approx(3) and result.getStatus() == result.FAILURE
    assert result.getReliabilityIndices()[0] == pytest.approx(2, abs=0.06)


def test_cheapest_design_is_reliable_already():
    result = result_of(sizing("x1 - x2 + 20"))
    assert result.hasConverged() and result.getOptimalPoint()[0] == pytest.approx(0, abs=1e-6)


def impossible():
    problem = problem_of("d1", [0.0], [1.0])
    problem.setInequalityConstraint(ot.SymbolicFunction(["d1"], ["d1 - 2"]))
    return problem


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"problem": ot.OptimizationProblem(ot.SymbolicFunction(["d"], ["d"]))}, "finite bounds"),
        ({"problem": "cost"}, "OptimizationProblem"),
        ({"problem": impossible()}, "own constraints"),
        ({"events": []}, "at least one"),
        ({"distribution": ot.Normal(2)}, "function of the design"),
        ({"distribution": lambda design: ot.Normal(3)}, "2 inputs, got 3"),
        ({"distribution": lambda design: ot.Normal(2)}, "same inputs all over the bounds"),
        ({"distribution": lambda design: ot.Normal([1.0, 1.0], [design[0] - 1, 1.0])}, r"at \[0.0\]"),
    ],
)
def test_bad_arguments(change, cause):
    arguments = {
        "problem": problem_of("d1", [0.0], [1.0]),
        "events": [below_zero(output_of(ot.PythonFunction(2, 1, lambda x: 1 / 0), ot.Normal(2)))],
        "distribution": strength_and_load,
    }
    with pytest.raises((TypeError, ValueError), match=cause):
        Optimization(**{**arguments, **change})


@pytest.mark.parametrize("indices", [[3.0, 3.0], [0.001], ["high"]])
def test_bad_indices(indices):
    with pytest.raises(ValueError, match="one an event"):
        sizing().setMinimumReliabilityIndices(indices)


@pytest.mark.slow
def test_a_steep_second_mode_is_found_at_the_optimum():
    """It holds half the probability, and shows in the output only near its own failure."""

    def sized(design):
        return ot.JointDistribution([ot.Dirac(design[0]), *[ot.Normal()] * 5])

    event = below_zero(
        output_of("min(x1 - (x2 + x3) / sqrt(2), 4 * (x1 - (x2 - x3) / sqrt(2)))", sized([1.0]))
    )
    result = result_of(Optimization(problem_of("d1", [1.5], [5.0]), [event], sized))
    study, exact = result.getReliabilityResults()[0], 2 * ndtr(-result.getOptimalPoint()[0])
    assert result.hasConverged() and 0.85 < exact / ndtr(-3) < 1.1
    assert abs(study.getProbabilityEstimate() - exact) <= 4 * study.getStandardDeviation()


SCRIPT = """
import pickle, sys, openturns as ot, otmetais
SPREAD = 0.6
def distribution(design):
    return ot.JointDistribution([ot.Normal(design[0], SPREAD), ot.Normal(design[1], 0.8)])
output = ot.CompositeRandomVector(ot.SymbolicFunction(["r", "s"], ["r - s"]), ot.RandomVector(ot.Normal(2)))
problem = ot.OptimizationProblem(ot.SymbolicFunction(["a", "b"], ["a + (b - 1)^2"]))
problem.setBounds(ot.Interval([0.0, 0.0], [8.0, 2.0]))
SPREAD = 0.1
event = ot.ThresholdEvent(output, ot.Less(), 0.0)
algo = otmetais.ReliabilityBasedOptimization(problem, [event], distribution)
SPREAD = 0.6
algo.run()
SPREAD = 0.3
sys.stdout.buffer.write(pickle.dumps(algo.getResult()))
"""


def test_a_result_keeps_the_figures_of_its_run_when_a_global_changes():
    script = subprocess.run([sys.executable, "-c", SCRIPT], env=child_environment(), capture_output=True)
    result = pickle.loads(script.stdout)
    assert np.subtract(*result.getOptimalPoint()) == pytest.approx(3, abs=0.05)
    sensitivity = otmetais.ScoreFunctionSensitivity(result.getReliabilityResults()[0])
    sensitivity.run()
    assert sensitivity.getResult().getGradient()[0] == pytest.approx(-ot.Normal().computePDF(3.0), rel=0.15)
    border = next(one for one in result.drawFeasibleRegion().getDrawables() if one.getLegend() == "feasible")
    assert np.array(border.getData())[:, 0].min() == pytest.approx(3, abs=0.15)


@pytest.mark.parametrize(
    ("marginal", "cause"),
    [
        (lambda design: ot.Bernoulli(0.3 + 0.002 * design), "discrete input"),
        (lambda _: posterior(), "posterior"),
    ],
)
def test_inputs_that_an_optimisation_cannot_follow_are_refused(marginal, cause):
    def distribution(design):
        return ot.JointDistribution([ot.Normal(design[0], 1.0), marginal(design[0])])

    event = below_zero(output_of("x1 - x2", ot.Normal(2)))
    with pytest.raises(ValueError, match=cause):
        otmetais.ReliabilityBasedOptimization(problem_of("d1", [0.0], [10.0]), [event], distribution)
