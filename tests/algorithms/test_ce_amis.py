import numpy as np
import openturns as ot
import pytest
from helpers import Counted, assert_right, event_of, run, run_short
from scipy import special

import otmetais
from otmetais import EllipticalCEAMIS
from otmetais.usecases import load


@pytest.mark.parametrize("variant", ["default", "published"])
def test_four_planes(variant):
    case = load("four-planes-200")
    result = run(EllipticalCEAMIS, case.event, 0.05, Variant=variant)
    assert_right(result, case.probability, 0.05)
    regions = result.getRegions()
    assert [region.getShare() for region in regions] == pytest.approx([0.25] * 4, abs=0.1)
    assert sum(region.getProbability() for region in regions) == pytest.approx(
        result.getProbabilityEstimate()
    )
    assert len({tuple(np.sign(region.getStandardSpacePoint())[[0, -1]]) for region in regions}) == 4
    assert np.array(regions[0].getImportanceFactors()) == pytest.approx(1 / 200, rel=0.3)
    assert 0 < result.getGradientCallsNumber() < 200
    assert result.getWeightedSample().getProbabilityEstimate() == pytest.approx(
        result.getProbabilityEstimate()
    )
    assert 200 < result.getEffectiveSampleSize() < result.getCallsNumber()


@pytest.mark.parametrize("name", ["four-branch-7", "duffing", "portfolio", "lognormal-sum-50"])
def test_published_problem(name):
    case = load(name)
    assert_right(run(EllipticalCEAMIS, case.event, 0.07, MaximumCallsNumber=6000), case.probability, 0.07)


def test_stand_in_is_counted_apart():
    case = load("portfolio")
    result = run(EllipticalCEAMIS, case.event, SearchFunction=case.searchFunction)
    assert_right(result, case.probability)
    assert result.getCallsNumber() == result.getWeightedSample().getSize()
    assert result.getSearchFunctionCallsNumber() > 100
    with pytest.raises(ValueError, match="dimensions"):
        EllipticalCEAMIS(case.event).setSearchFunction(ot.SymbolicFunction("x", "x"))


def test_overlapping_regions_in_physical_space():
    inputs = ot.JointDistribution([ot.LogNormal(0.0, 1.0), ot.Normal(5.0, 2.0)])
    result = run(EllipticalCEAMIS, event_of("min(1.5 - log(x1), 2 - (x2 - 5) / 2)", inputs), 0.03)
    assert_right(result, 1 - special.ndtr(1.5) * special.ndtr(2), 0.03)
    first, second = result.getRegions()
    assert first.getShare() + second.getShare() == pytest.approx(1) and first.getShare() == pytest.approx(
        0.75, abs=0.08
    )
    assert np.array(first.getPhysicalSpacePoint()) == pytest.approx([np.exp(1.5), 5], abs=0.1)
    assert np.array(second.getStandardSpacePoint()) == pytest.approx([0, 2], abs=0.05)


def test_outside_of_a_sphere():
    square = ot.ChiSquare(100).computeQuantile(1e-5, True)[0]
    result = run(EllipticalCEAMIS, Counted(lambda x: square - x @ x, 100).event)
    assert_right(result, 1e-5)
    assert result.getRegions()[0].getConcentration() == 0


def test_step_in_twenty_inputs():
    assert_right(run(EllipticalCEAMIS, Counted(lambda x: np.sign(3 - x[0]), 20).event), special.ndtr(-3))


def test_multi_form_finds_what_the_scouts_cannot():
    inputs, solver = ot.RandomVector(ot.Normal(40)), ot.AbdoRackwitz()
    names = [f"x{i + 1}" for i in range(40)]
    modes = [ot.CompositeRandomVector(ot.SymbolicFunction(names, [f"4.5 - {x}"]), inputs) for x in names[:2]]
    solver.setStartingPoint([0.0] * 40)
    form = ot.SystemFORM(solver, ot.UnionEvent([ot.ThresholdEvent(mode, ot.Less(), 0.0) for mode in modes]))
    form.run()
    event = event_of("min(4.5 - x1, 50 * (4.5 - x2))", ot.Normal(40))
    assert_right(run(EllipticalCEAMIS, event, AnalyticalResult=form.getResult()), 2 * special.ndtr(-4.5))


def test_differences_stay_inside_the_budget():
    model = Counted(lambda x: 4 - x.sum() / np.sqrt(500), 500)
    result = run_short(EllipticalCEAMIS, model.event, MaximumCallsNumber=400)
    assert result.getCallsNumber() == len(model.points) <= 400


def test_degenerate_weights_are_reported():
    with pytest.warns(otmetais.ConvergenceWarning) as caught:
        run(EllipticalCEAMIS, load("four-branch-7").event, MaximumCallsNumber=130)
    assert any("degenerate" in str(warning.message) for warning in caught)
