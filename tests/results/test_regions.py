"""Design points, against FORM and closed forms."""

import numpy as np
import openturns as ot
import pytest
from helpers import ALGORITHMS, event_of, run
from scipy import special
from studies import curve, quantile, result_of, sizing

import otmetais
from validation.causes import load_and_resistance

SUR = otmetais.StepwiseUncertaintyReduction


@pytest.mark.parametrize("algorithm", [one for one in ALGORITHMS if one is not otmetais.AKMCS])
def test_design_point_and_factors_are_those_of_form(algorithm):
    event = load_and_resistance()
    (solver := ot.AbdoRackwitz()).setStartingPoint([1.0] * 3)
    (form := ot.FORM(solver, event)).run()
    (region,), exact = run(algorithm, event, 0.05).getRegions(), form.getResult()
    point = np.array(exact.getPhysicalSpaceDesignPoint())
    assert np.array(region.getPhysicalSpacePoint()) == pytest.approx(point, rel=0.01)
    assert np.array(region.getImportanceFactors()) == pytest.approx(exact.getImportanceFactors(), abs=0.02)
    factors = region.getPartialFactors([0.8, 1.0, 1.5])
    assert np.array(factors) == pytest.approx(point / [0.8, 1.0, 1.5], rel=0.01)
    assert list(factors.getDescription()) == list("rgq") and region.getShare() == pytest.approx(1)
    for values, text in (([1, 1], "3 numbers"), ("abc", "3 numbers"), ([1, np.inf, 1], "of g")):
        with pytest.raises(ValueError, match=text):
            region.getPartialFactors(values)


def test_four_branches_are_four_regions():
    regions = run(otmetais.MetaIS, otmetais.usecases.load("four-branch-7").event, 0.05).getRegions()
    distances = [region.getStandardSpacePoint().norm() for region in regions]
    assert distances == pytest.approx([3, 3, 3.5, 3.5], rel=0.03)
    assert regions[3].getProbability() == pytest.approx(special.ndtr(-3.5), rel=0.3)


@pytest.mark.parametrize(
    "formula, dimension, distances, factors",
    [
        ("3 - abs(x1)", 1, [3, 3], [1]),
        ("16 - x1^2 - x2^2", 3, [4], [0.5, 0.5, 0]),  # a ring
        ("x1 - 0.5", 2, [0], [1, 0]),  # the origin fails
        ("3 - 0.6 * x1 - 0.8 * x40", 40, [3], [0.36, *[0] * 38, 0.64]),
    ],
)
def test_odd_domains(formula, dimension, distances, factors):
    regions = run(SUR, event_of(formula, ot.Normal(dimension)), 0.05).getRegions()
    assert [region.getStandardSpacePoint().norm() for region in regions] == pytest.approx(distances, abs=0.05)
    assert np.array(regions[0].getImportanceFactors()) == pytest.approx(factors, abs=0.1)


def test_the_point_of_an_intersection_is_its_corner():
    vector = ot.RandomVector(ot.Normal(2))
    events = [
        ot.ThresholdEvent(
            ot.CompositeRandomVector(ot.SymbolicFunction(["a", "b"], [x]), vector), ot.Greater(), t
        )
        for x, t in (("a", 2.0), ("1000 * b", 1500.0))
    ]
    (region,) = run(SUR, ot.IntersectionEvent(events)).getRegions()
    assert np.array(region.getPhysicalSpacePoint()) == pytest.approx([2, 1.5], abs=0.01)


def test_the_results_within_a_quantile_a_design_and_a_curve_have_theirs():
    members = [
        result_of(quantile()).getReliabilityResult(),
        result_of(sizing()).getReliabilityResults()[0],
        (found := result_of(curve())).getReliabilityResult(found.getBoundPoints()[1]),
    ]
    for member in members:
        distance = member.getRegions()[0].getStandardSpacePoint().norm()
        assert distance == pytest.approx(member.getGeneralisedReliabilityIndex(), abs=0.06)
