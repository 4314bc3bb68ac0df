"""Composite domains and discrete inputs, against OpenTURNS' own answers."""

import numpy as np
import openturns as ot
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import otmetais
from otmetais.events.reader import MAXIMUM_OUTPUTS, read_event
from otmetais.inputs.space import StandardSpace

BOUND = st.sampled_from([-1.0, 0.0, 1 / 3])
FLAGS = st.lists(st.booleans(), min_size=2, max_size=2)
INTERVALS = st.builds(
    lambda a, b, low, high: ot.Interval([a, b], [a + 1, b + 2], [True, low[1]], high),
    BOUND,
    BOUND,
    FLAGS,
    FLAGS,
)
LEVELS = st.builds(
    lambda operator, level: ot.LevelSet(ot.SymbolicFunction(["a", "b"], ["a * b"]), operator(), level),
    st.sampled_from([ot.Less, ot.LessOrEqual, ot.Greater, ot.GreaterOrEqual]),
    BOUND,
)
DOMAINS = st.recursive(
    INTERVALS | LEVELS,
    lambda parts: (
        st.builds(ot.DomainComplement, parts)
        | st.builds(ot.DomainUnion, st.lists(parts, min_size=1, max_size=3))
        | st.builds(ot.DomainIntersection, st.lists(parts, min_size=1, max_size=3))
    ),
    max_leaves=6,
)


def event_on(domain):
    model = ot.PythonFunction(2, domain.getDimension(), lambda x: 1 / 0)
    return ot.DomainEvent(ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal(2))), domain)


@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(DOMAINS)
def test_failure_is_openturns_own_membership_on_the_borders_too(domain):
    values = [-1.5, -1.0, -0.2, 0.0, 1 / 3, 0.3333334, 1.0, 1 / 3 + 1, 2.0, 3.0]
    outputs = np.array([(a, b) for a in values for b in values])
    problem = read_event(event_on(domain))
    assert problem.failed(problem.g_values(outputs)).tolist() == [
        domain.contains(row) for row in outputs.tolist()
    ]


def test_too_many_outputs_and_other_domains_are_refused():
    with pytest.raises(ValueError, match="at most 20,000 outputs"):
        otmetais.MetaIS(event_on(ot.DomainComplement(ot.Interval(MAXIMUM_OUTPUTS + 1))))
    with pytest.raises(ValueError, match="DomainDisjunctiveUnion"):
        otmetais.MetaIS(event_on(ot.DomainComplement(ot.DomainDisjunctiveUnion([ot.Interval(2)] * 2))))


MIXED = ot.Mixture([ot.Dirac(0.0), ot.Normal(2, 1), ot.Poisson(1.0)], [0.6, 0.3, 0.1])


@pytest.mark.parametrize(
    "copula", [ot.IndependentCopula(3), ot.NormalCopula(ot.CorrelationMatrix(np.where(np.eye(3), 1, 0.5)))]
)
def test_discrete_and_mixed_inputs_keep_their_law(copula):
    marginals = [ot.Binomial(20, 0.25), MIXED, ot.Gumbel()]
    space = StandardSpace(ot.JointDistribution(marginals, copula), list("abc"))
    points = np.random.default_rng(0).standard_normal((20_000, 3))
    physical = space.to_physical(points)
    for marginal, column in zip(marginals, physical.T):
        for value in (-0.5, 0.0, 1.0, 2.5, 5.0):
            assert np.mean(column <= value) == pytest.approx(marginal.computeCDF(value), abs=0.012)
    snapped = space.snap(points[:500])
    assert space.to_standard(physical[:500]) == pytest.approx(snapped, abs=1e-6)
    assert space.to_physical(snapped) == pytest.approx(physical[:500], abs=1e-6)


def test_design_with_a_value_that_a_discrete_input_does_not_take():
    model = ot.SymbolicFunction(["r", "n"], ["r - n"])
    inputs = ot.RandomVector(ot.JointDistribution([ot.Normal(), ot.Poisson(3.0)]))
    algo = otmetais.MetaIS(ot.ThresholdEvent(ot.CompositeRandomVector(model, inputs), ot.Less(), 0.0))
    with pytest.raises(ValueError, match="row 1 has n = 2.5"):
        algo.setInitialDesign([[0.0, 1.0], [1.0, 2.5]])
