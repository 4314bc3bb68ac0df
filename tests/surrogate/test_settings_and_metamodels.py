"""What a user gives the kriging, and takes from it."""

import numpy as np
import openturns as ot
import pytest
from helpers import TAIL_3, Counted, assert_right, configure, each_kriging_algorithm, event_of, run

import otmetais


@pytest.mark.parametrize("model", [ot.SquaredExponential(2), ot.MaternModel([1.0, 1.0], 3.5)])
def test_own_covariance_model_and_basis(model):
    case, basis = otmetais.usecases.load("parabola"), ot.LinearBasisFactory(2).build()
    result = run(otmetais.MetaIS, case.event, CovarianceModel=model, Basis=basis, OutputWarping=False)
    assert_right(result, case.probability)
    theirs = result.getGaussianProcessRegressionResult()
    assert theirs.getCovarianceModel().getImplementation().getClassName() == model.getClassName()
    assert theirs.getBasis().getSize() == 3
    points = [[0.0, 4.0], [3.0, 0.5]]
    assert np.array(theirs.getMetaModel()(points)) == pytest.approx(
        np.array(result.getMetaModel()(points)), abs=1e-3
    )


@each_kriging_algorithm
def test_given_outputs_cost_no_call(algorithm):
    model = Counted(lambda x: 3 - x[0])
    inputs = 2.5 * np.array(ot.Normal(2).getSample(15))
    result = run(algorithm, model.event, InitialDesign=(inputs, 3 - inputs[:, 0]), Exploration=False)
    assert_right(result, TAIL_3)
    assert result.getCallsNumber() == len(model.points) < (25 if algorithm is otmetais.MetaIS else 5)
    assert np.array(result.getDesign()[0])[:15] == pytest.approx(inputs)


def test_kriging_results_are_a_head_start(openturns_log):
    case = otmetais.usecases.load("roof-truss")
    first = run(otmetais.StepwiseUncertaintyReduction, case.event)
    inputs, outputs = first.getDesign()
    scales = ot.MaternModel(5 * case.distribution.getStandardDeviation(), 2.5)
    old = ot.KrigingAlgorithm(inputs, outputs, scales, ot.ConstantBasisFactory(6).build())
    old.setOptimizeParameters(False)
    old.run()
    openturns_log.read()  # it is this test that uses a deprecated class, as a user's older study would
    for start in (first.getGaussianProcessRegressionResult(), old.getResult()):
        second = run(otmetais.StepwiseUncertaintyReduction, case.event, InitialDesign=start)
        assert_right(second, case.probability)
        assert second.getCallsNumber() < first.getCallsNumber() / 2


def test_metamodel_goes_into_form():
    case, indices = otmetais.usecases.load("roof-truss"), []
    for event in (case.event, run(otmetais.MetaIS, case.event, 0.03).getMetaModelEvent()):
        solver = ot.AbdoRackwitz()
        solver.setStartingPoint(case.distribution.getMean())
        form = ot.FORM(solver, event)
        form.run()
        indices.append(form.getResult().getHasoferReliabilityIndex())
    assert indices[1] == pytest.approx(indices[0], abs=0.04)


def test_metamodel_event_of_an_interval():
    output = ot.CompositeRandomVector(
        ot.SymbolicFunction(["a", "b"], ["a + b"]), ot.RandomVector(ot.Normal(2))
    )
    event = ot.ThresholdEvent(output, ot.Interval(1.0, 2.0))
    result, sample = run(otmetais.MetaIS, event), ot.Normal(2).getSample(200)
    assert result.getMetaModel().getOutputDimension() == 1
    assert result.getMetaModelEvent().getFrozenSample(sample) == event.getFrozenSample(sample)


def test_sizes_past_the_limits_are_refused_at_once():
    with pytest.raises(ValueError, match="2 to 2000"):
        configure(otmetais.MetaIS, Counted().event, InitialDesign=ot.Normal(2).getSample(2001))
    with pytest.raises(ValueError, match="EllipticalCEAMIS"):
        run(otmetais.MetaIS, event_of("x1", ot.Normal(301)))
