"""A name is never ignored: labelled values are taken by name, or refused."""

import numpy as np
import openturns as ot
import pandas as pd
import pytest
from helpers import assert_right, configure, each_algorithm, event_of, run
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import otmetais
from otmetais.tables.name_matching import misplaced_name, values_by_name

SUR = otmetais.StepwiseUncertaintyReduction
MISPLACED = "stands in two different places"
LOADS = ["dead", "live"]


def named(names, distribution=None):
    distribution = distribution or ot.Normal([0.0, 1.0], [1.0, 2.0])
    if names:
        distribution.setDescription(names)
    return distribution


def model(inputs=LOADS, outputs=("g",)):
    """Its first output is 7 - first input - second input."""
    function = ot.PythonFunction(2, len(outputs), lambda x: [7 - x[0] - x[1], 9 - x[0]][: len(outputs)])
    function.setInputDescription(inputs)
    function.setOutputDescription(list(outputs))
    return function


def vector_of(function, names=LOADS):
    return ot.CompositeRandomVector(function, ot.RandomVector(named(names)))


def system(outputs=("stress", "drift")):
    safe = ot.Interval([0.0, 0.0], [99.0, 99.0])
    return ot.DomainEvent(vector_of(model(outputs=outputs)), ot.DomainComplement(safe))


def swapped():
    return event_of(model(), named(LOADS[::-1]))


@pytest.mark.parametrize(
    "first, second, is_refused",
    [
        ("live,dead", "dead,live", True),
        ("live,dead", "Dead,wind", True),
        ("live load,dead load", "DEAD_LOAD,q", True),
        ("live [kN],dead [kN]", "dead,live", True),
        ("e,E", "E,e", True),
        ("x1,x2", "x2,x1", True),
        ("X1,X2", "x2,x1", True),
        ("x1,x2,x3", "x2,x1,load", True),
        ("X0,X1", "X1,X0", True),
        ("X0,load", "load,x1", True),
        ("live,dead", "q,g", False),
        ("e,E", "e,E", False),
        ("Live,dead", "live,g", False),
        ("X0,X1", "x2,x1", False),
        ("X0,X1", "x1,x0", False),
        ("X0,X1", "X1,X2", False),
        ("X0,X1,X2", "X3,X2,X1", False),
        ("X0,load,X1", "x1,load,x2", False),
        ("X2,X0", "x0,x1", False),
        ("X0,X1", "dead,live", False),
    ],
)
def test_which_names_contradict_each_other(first, second, is_refused):
    for one, other in ((first, second), (second, first)):
        assert (misplaced_name(one.split(","), other.split(",")) is not None) == is_refused


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.permutations(range(5)))
def test_labelled_values_are_read_in_any_order(order):
    names = ["e", "E", "dead load", "x1", "x2"]
    labels = [names[i] for i in order]
    point = ot.PointWithDescription(ot.Point(order))
    point.setDescription(labels)
    by_key = dict(zip(labels, order))
    for values in (by_key, pd.Series(by_key), pd.DataFrame([by_key]), point):
        assert values_by_name(values, names, "values").tolist() == [0, 1, 2, 3, 4]
    assert (misplaced_name(labels, names) is None) == (labels == names)


@each_algorithm
def test_a_distribution_in_another_order_is_refused(algorithm):
    with pytest.raises(ValueError, match=r"inputs are \('live', 'dead'\).*\('dead', 'live'\).*same order"):
        algorithm(swapped())


def renamed_vector():
    inputs = ot.RandomVector(ot.Normal(2))
    inputs.setDescription(LOADS[::-1])
    return ot.ThresholdEvent(ot.CompositeRandomVector(model(), inputs), ot.Less(), 0.0)


def union_of_two_orders():
    inputs = ot.RandomVector(ot.Normal(2))
    outputs = [ot.CompositeRandomVector(model(names), inputs) for names in (LOADS, LOADS[::-1])]
    return ot.UnionEvent([ot.ThresholdEvent(output, ot.Less(), 0.0) for output in outputs])


def field_function_in_another_order():
    mesh = ot.RegularGrid(0.0, 1.0, 3)
    noise = ot.WhiteNoise(ot.Normal(2), mesh)
    noise.setDescription(LOADS[::-1])
    return ot.ProcessEvent(ot.CompositeProcess(ot.ValueFunction(model(), mesh), noise), ot.Interval(1))


@pytest.mark.parametrize(
    "event",
    [
        lambda: event_of(model(outputs=["g", "h"]).getMarginal(1), named(LOADS[::-1])),
        lambda: event_of(ot.MemoizeFunction(model()), named(LOADS[::-1])),
        lambda: event_of(
            ot.ParametricFunction(ot.SymbolicFunction(["k", *LOADS], ["k - dead"]), [0], [3.0]),
            named(LOADS[::-1]),
        ),
        lambda: ot.ThresholdEvent(vector_of(model(), LOADS[::-1]), ot.Interval(0.0, 1.0)),
        lambda: event_of(model() + model(LOADS[::-1]), named(LOADS)),
        lambda: event_of(ot.ComposedFunction(model(["v", "u"]), model(outputs=["u", "v"])), named(LOADS)),
        lambda: ot.DomainEvent(
            vector_of(model(outputs=["u", "v"])), ot.LevelSet(model(["v", "u"]), ot.Less(), 0.0)
        ),
        renamed_vector,
        union_of_two_orders,
        field_function_in_another_order,
    ],
)
def test_names_are_checked_in_every_part_of_an_event(event):
    with pytest.raises(ValueError, match=MISPLACED):
        SUR(event())


def test_a_recorded_function_keeps_the_names(tmp_path):
    recorded = otmetais.RecordedFunction(model(), tmp_path / "runs.db")
    with pytest.raises(ValueError, match=MISPLACED):
        SUR(event_of(recorded, named(LOADS[::-1])))


def test_other_names_go_by_position():
    assert_right(run(SUR, event_of(model(["q", "p"]), named(LOADS))), special.ndtr(-6 / np.sqrt(5)))


def test_every_entry_point_checks_the_event():
    runs = np.eye(3, 2), np.ones((3, 1))
    for call in (
        lambda: otmetais.WeightedSample(swapped(), *runs),
        lambda: otmetais.SURCriterion().computeNextPoints(swapped(), *runs),
        lambda: otmetais.TailQuantile(vector_of(model(), LOADS[::-1]), 0.999),
        lambda: SUR(system()).setEvent(swapped()),
    ):
        with pytest.raises(ValueError, match=MISPLACED):
            call()


@pytest.mark.parametrize("setter", ["setLowFidelityModel", "setSearchFunction"])
def test_stand_ins(setter):
    outputs = ["stress", "drift"]
    on_drift = event_of(model(outputs=outputs).getMarginal(1), named(LOADS))
    for event, function in (
        (system(), model(LOADS[::-1], outputs)),
        (system(), model(LOADS, outputs[::-1])),
        (on_drift, model(LOADS, outputs[::-1])),
        (on_drift, model(LOADS, ["stress"])),
    ):
        with pytest.raises(ValueError, match=MISPLACED):
            getattr(otmetais.EllipticalCEAMIS(event), setter)(function)
    for names in (outputs, ["drift"], ["y0"]):
        getattr(otmetais.EllipticalCEAMIS(on_drift), setter)(model(LOADS, names))


def form_result(event):
    solver = ot.AbdoRackwitz()
    solver.setStartingPoint([0.0, 1.0])
    form = ot.FORM(solver, event)
    form.run()
    return form.getResult()


def test_settings_keep_their_inputs_under_another_event():
    first, second = (event_of(model(names), named(names)) for names in (LOADS, LOADS[::-1]))
    with pytest.raises(ValueError, match=MISPLACED):
        SUR(second).setAnalyticalResult(form_result(first))
    with pytest.raises(ValueError, match=MISPLACED):
        SUR(second).setBasis(ot.Basis([ot.SymbolicFunction(LOADS, ["dead"])]))
    for name, value in (
        ("InitialDesign", np.eye(3, 2)),
        ("AnalyticalResult", form_result(first)),
        ("CovarianceModel", ot.MaternModel(2)),
        ("Basis", ot.LinearBasisFactory(2).build()),
    ):
        algo = configure(SUR, first, **{name: value})
        algo.setEvent(first)
        with pytest.raises(ValueError, match=rf"set{name}\(None\)"):
            algo.setEvent(second)
        getattr(algo, "set" + name)(None)
        algo.setEvent(second)
    algo = configure(SUR, first, InitialDesign=-np.eye(3, 2))
    with pytest.raises(ValueError, match="outside the distribution's range"):
        algo.setEvent(event_of(model(), ot.JointDistribution([ot.LogNormal()] * 2)))


def test_output_noise():
    algo = configure(SUR, system(), OutputNoise=pd.Series({"Drift": 0.2, "stress": 0.1}))
    assert list(algo.getOutputNoise()) == [0.1, 0.2]
    with pytest.raises(ValueError, match="one value for each of"):
        algo.setOutputNoise({"drift": 0.2})
    with pytest.raises(ValueError, match=r"setOutputNoise\(None\)"):
        algo.setEvent(system(["drift", "stress"]))
    inputs = named(LOADS).getSample(2000) * [3.0, 3.0]
    sample = otmetais.WeightedSample(system(), inputs, system().getFunction()(inputs))
    derivatives = otmetais.ControlledBiasSensitivity(sample, "distribution")
    derivatives.setOutputNoise({"drift": 0.2, "stress": 0.1})
    assert list(derivatives.getOutputNoise()) == [0.1, 0.2]


def test_partial_factors():
    (region,) = run(SUR, event_of(model(), named(LOADS))).getRegions()
    exact = [1.2 / 2, 5.8 / 4]  # the design point is the mean plus 6/5 of the variances
    for values in ({"live": 4, "dead": 2}, pd.Series({"live": 4, "dead": 2}), pd.Series([2, 4])):
        assert list(region.getPartialFactors(values)) == pytest.approx(exact, rel=0.02)
    assert list(region.getPartialFactors([0, 4])) == pytest.approx([np.nan, exact[1]], rel=0.02, nan_ok=True)
    for values in ({"live": 4}, {"live": 4, "dead": 2, "wind": 1}, pd.Series([4, 2], index=[1, 0])):
        with pytest.raises(ValueError, match="one value for each of"):
            region.getPartialFactors(values)


def family(names):
    return lambda means: named(names, ot.Normal(means, [1.0, 1.0]))


def test_curves():
    event, bounds = event_of(model(), ot.Normal(2)), ot.Interval([1.0, 2.0], [1.5, 2.5])
    with pytest.raises(ValueError, match=MISPLACED):
        otmetais.ParametricReliability(event, family(LOADS[::-1]), bounds)
    algo = otmetais.ParametricReliability(event, family(LOADS), bounds)
    algo.setMaximumCoefficientOfVariation(0.2)
    algo.run()
    there = algo.getResult().getReliabilityResult({"mean of live": 2.4, "mean of dead": 1.1})
    assert list(there.getEvent().getAntecedent().getDistribution().getMean()) == pytest.approx([1.1, 2.4])


def test_a_table_is_matched_to_names_that_only_a_vector_or_a_family_has():
    unnamed = ot.PythonFunction(2, 1, lambda x: [7 - x[0]])
    inputs = ot.RandomVector(ot.Normal(2))
    inputs.setDescription(LOADS)
    on_vector = SUR(ot.ThresholdEvent(ot.CompositeRandomVector(unnamed, inputs), ot.Less(), 0.0))
    curve = otmetais.ParametricReliability(event_of(unnamed, ot.Normal(2)), family(LOADS), ot.Interval(2))
    for algo in (on_vector, curve):
        algo.setInitialDesign({"live": [1, 2], "dead": [3, 4]})
        assert np.array(algo.getInitialDesign()[0]).tolist() == [[3, 1], [4, 2]]


def test_optimisation():
    def build(cost=LOADS, constraint=LOADS, inputs=LOADS):
        problem = ot.OptimizationProblem(ot.SymbolicFunction(cost, [cost[0]]))
        problem.setBounds(ot.Interval(2))
        problem.setInequalityConstraint(ot.SymbolicFunction(constraint, [constraint[0]]))
        return otmetais.ReliabilityBasedOptimization(problem, events, family(inputs))

    events = [event_of(model(), ot.Normal(2), threshold=level) for level in (0.0, 1.0)]
    events[0].setName("collapse")
    events[1].setName("service")
    other = LOADS[::-1]
    for names in ({"constraint": other}, {"inputs": other}, {"cost": other, "constraint": other}):
        with pytest.raises(ValueError, match=MISPLACED):
            build(**names)
    algo = build()
    algo.setMinimumReliabilityIndices(pd.Series({"service": 1.5, "collapse": 3.8}))
    assert list(algo.getMinimumReliabilityIndices()) == [3.8, 1.5]
    with pytest.raises(ValueError, match="plain list"):
        algo.setMinimumReliabilityIndices(pd.Series({"a": 1.5, "b": 3.8}))
