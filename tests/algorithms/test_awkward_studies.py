"""Inputs that reliability software is known to stumble on. Every algorithm takes each of them."""

import copy
import math
import pickle
import warnings

import numpy as np
import openturns as ot
import pandas as pd
import pytest
from helpers import (
    ALGORITHMS,
    KINDS,
    KRIGING,
    TAIL_3,
    Counted,
    assert_right,
    each_algorithm,
    each_kind,
    each_kriging_algorithm,
    event_of,
    in_turn,
    run,
    run_short,
)

import otmetais

pytestmark = pytest.mark.slow

HALF = ot.CorrelationMatrix([[1.0, 0.5], [0.5, 1.0]])


def combined(kind, *conditions):
    inputs = ot.RandomVector(ot.Normal(2))
    return kind(
        [
            ot.ThresholdEvent(
                ot.CompositeRandomVector(ot.SymbolicFunction(["x1", "x2"], [x]), inputs), operator, level
            )
            for x, operator, level in conditions
        ]
    )


def badly_scaled(factor):
    inputs = ot.JointDistribution([ot.Normal(2e11, 1e10), ot.Normal(3e-8, 2e-9)])
    return event_of(f"{factor} * (3 * sqrt(2) - (x1 - 2e11) / 1e10 - (x2 - 3e-8) / 2e-9)", inputs)


def on_interval():
    output = ot.CompositeRandomVector(
        ot.SymbolicFunction(["x1", "x2"], ["x1"]), ot.RandomVector(ot.Normal(2))
    )
    return ot.ThresholdEvent(output, ot.Interval(3.5, 3.6))


STUDIES = {
    "greater": lambda: (event_of("x1", ot.Normal(), ot.Greater(), 3.0), TAIL_3),
    "greater or equal": lambda: (event_of("x1", ot.Normal(), ot.GreaterOrEqual(), 3.0), TAIL_3),
    "less": lambda: (event_of("-x1", ot.Normal(), ot.Less(), -3.0), TAIL_3),
    "less or equal": lambda: (event_of("-x1", ot.Normal(), ot.LessOrEqual(), -3.0), TAIL_3),
    "median fails": lambda: (event_of("x1", ot.Uniform(0, 1), ot.Less(), 0.9), 0.9),
    "far threshold": lambda: (event_of("x1", ot.Normal(), ot.Less(), 4000.0), 1.0),
    "constant failure": lambda: (event_of("-1", ot.Normal(2)), 1.0),
    "tiny units": lambda: (badly_scaled(1e-12), TAIL_3),
    "huge units": lambda: (badly_scaled(1e12), TAIL_3),
    "student": lambda: (
        event_of("x1 - 2 * x2", ot.Student(10, [0, 0], [1, 1], HALF), ot.Greater(), 7.0),
        1.17786e-3,
    ),
    "student copula": lambda: (
        event_of(
            "x1 + x2",
            ot.JointDistribution([ot.Student(4)] * 2, ot.StudentCopula(4, HALF)),
            ot.Greater(),
            12.0,
        ),
        1.13921e-3,
    ),
    "clayton": lambda: (
        event_of(
            "max(x1, x2)", ot.JointDistribution([ot.Uniform(0, 1)] * 2, ot.ClaytonCopula(2)), ot.Less(), 0.01
        ),
        7.07124e-3,
    ),
    "union": lambda: (
        combined(ot.UnionEvent, ("x1", ot.Greater(), 3.0), ("x2", ot.Greater(), 3.0)),
        2.69797e-3,
    ),
    "intersection": lambda: (
        combined(ot.IntersectionEvent, ("x1", ot.Greater(), 3.5), ("x1", ot.Less(), 3.6)),
        7.35205e-5,
    ),
    "interval": lambda: (on_interval(), 7.35205e-5),
}


SHARED = ("clayton", "student copula", "intersection")  # slow, and read by what all methods share


@pytest.mark.parametrize(
    ("algorithm", "name"),
    [(one, name) for name in STUDIES for one in (KINDS[1:] if name in SHARED else ALGORITHMS)],
)
def test_gives_the_value(algorithm, name):
    event, reference = STUDIES[name]()
    assert_right(run(algorithm, event), reference)


@in_turn("formula", ["1", "2 - x1"])
def test_impossible_event_is_not_a_confident_zero(algorithm, formula):
    result = run_short(algorithm, event_of(formula, ot.Uniform(0, 1)), MaximumCallsNumber=500)
    assert "no failure found" in result.getStatusMessage()
    assert result.getCallsNumber() <= 500
    assert result.getConfidenceInterval().getLowerBound()[0] == 0
    assert result.getConfidenceInterval().getUpperBound()[0] > 1e-3


@each_algorithm
def test_failure_beyond_a_first_population(algorithm):
    event = event_of("x1", ot.Normal(2), ot.Greater(), 5.5)
    if algorithm is otmetais.AKMCS:
        assert "BayesianSubsetSimulation" in run_short(algorithm, event).getStatusMessage()
    else:
        assert_right(run(algorithm, event), 1.89896e-8)


@each_algorithm
def test_constant_and_unused_inputs(algorithm):
    inputs = ot.JointDistribution([ot.Normal(), ot.Dirac(3.0), ot.Dirac(5.0), ot.Normal()])
    result = run(algorithm, event_of("x1 + x2 + x3", inputs, ot.Greater(), 11.0))
    assert_right(result, TAIL_3)
    factors = result.getImportanceFactors()
    assert factors[0] > 0.95 and factors[1] == factors[2] == 0
    assert np.array(result.getMeanPointInEventDomain()) == pytest.approx([3.283, 3, 5, 0], abs=0.3)


@each_kind
def test_step_is_right_or_not_converged(algorithm):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", otmetais.ConvergenceWarning)
        budget = 5000 if algorithm is otmetais.EllipticalCEAMIS else 120
        result = run(algorithm, event_of("x1 < 3 ? 1 : -1", ot.Normal(2)), MaximumCallsNumber=budget)
    assert (
        not result.hasConverged()
        or abs(result.getProbabilityEstimate() - TAIL_3) < 4 * result.getStandardDeviation()
    )


@each_algorithm
@pytest.mark.parametrize("trouble", [math.nan, math.inf, "raise"])
def test_failed_run_names_the_point_and_keeps_the_others(algorithm, trouble):
    finished = []

    def model(x):
        if x[0] <= 2:
            finished.append(tuple(x))
            return [3 - x[0]]
        if trouble == "raise":
            raise ArithmeticError("the mesh is tangled")
        return [trouble]

    algo = algorithm(event_of(ot.PythonFunction(2, 1, model), ot.Normal(2)))
    with pytest.raises(otmetais.ModelEvaluationError) as caught:
        algo.run()
    inputs, outputs = (
        np.array(algo.getResult().getInputSample()),
        np.array(algo.getResult().getOutputSample())[:, 0],
    )
    assert repr(float(inputs[np.isnan(outputs)][0, 0])) in str(caught.value)
    assert ("the mesh is tangled" if trouble == "raise" else str(trouble)) in str(caught.value)
    assert set(map(tuple, inputs[np.isfinite(outputs)])) == set(finished)
    assert not algo.getResult().hasConverged()


@pytest.mark.parametrize("algorithm", KRIGING[:2])
def test_repeated_rows_in_any_container(algorithm):
    clean = 2.5 * np.array(ot.Normal(2).getSample(12))
    repeated = np.vstack([clean, clean[:5]])
    frame = pd.DataFrame(repeated[:, ::-1], columns=["x2", "x1"])
    found = set()
    for design in (clean, repeated, repeated.tolist(), frame, ot.Sample(repeated)):
        ot.RandomGenerator.SetSeed(1)
        result = run(algorithm, event_of("2 - x1 + 0.1 * x2^2", ot.Normal(2)), 0.2, InitialDesign=design)
        found.add((result.getProbabilityEstimate(), result.getCallsNumber()))
    assert len(found) == 1


@each_kriging_algorithm
@pytest.mark.parametrize(
    ("design", "cause"),
    [
        ((np.ones((5, 3)),), "dimension 2"),
        (([[0, 1], [1, math.nan]],), "NaN"),
        (([[0, 1], [1, 2]], [[1.0], [math.nan]]), "NaN"),
        (([[0, 1], [1, 2]], [[1.0]]), "2 rows"),
        (([[0, 1], [1, 2]], [[1, 2], [3, 4]]), "dimension 1"),
        (([[0, 1], [1]],), "rectangular"),
        (([[0, 1], [0, 1]],), "1 distinct"),
    ],
)
def test_bad_design(algorithm, design, cause):
    with pytest.raises(ValueError, match=cause):
        algorithm(Counted().event).setInitialDesign(*design)


@each_algorithm
def test_bad_study_is_refused_before_any_call(algorithm):
    model = Counted()
    with pytest.raises(ValueError, match="budget of 3 calls is too small"):
        run(algorithm, model.event, MaximumCallsNumber=3)
    vector = ot.AggregatedFunction([model.function] * 2)
    with pytest.raises(TypeError, match="scalar output.*dimension 2"):
        algorithm(ot.CompositeRandomVector(vector, ot.RandomVector(ot.Normal(2))))
    with pytest.raises(ValueError, match="ARMA is not supported.*GaussianProcess"):
        algorithm(ot.ProcessEvent(ot.ARMA(), ot.Interval(2.0, 9.0)))
    with pytest.raises(TypeError, match="OpenTURNS event"):
        algorithm("x > 3")
    inputs = ot.Mixture([ot.Dirac([0.0, 0.0]), ot.Normal(2)])
    inputs.setDescription(["load", "trucks"])
    with pytest.raises(ValueError, match="load is not continuous.*JointDistribution"):
        run(algorithm, event_of(model.function, inputs))
    assert not model.points


@each_algorithm
def test_life_cycle(algorithm):
    algo = algorithm(event_of("3 - x1", ot.Normal(2)))
    with pytest.raises(RuntimeError, match=r"call run\(\)"):
        algo.getResult()
    results = []
    for one in (copy.deepcopy(algo), pickle.loads(pickle.dumps(algo)), algo, algo):
        one.run()
        results.append(one.getResult())
    for result in results:
        assert_right(result, TAIL_3)
    assert len({result.getProbabilityEstimate() for result in results}) == 4
