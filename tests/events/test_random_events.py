"""Events put together at random: what the package reads is what OpenTURNS means, or it is refused."""

import numpy as np
import openturns as ot
import pytest
from hypothesis import HealthCheck, Phase, given, reject, settings
from hypothesis import strategies as st
from laws import dependent_draws, posterior
from scipy import stats

from otmetais.events.reader import read_event
from otmetais.inputs.space_selection import checked_space
from otmetais.running.budget import Budget
from otmetais.running.runner import Runner

R = ot.CorrelationMatrix([[1.0, -0.6], [-0.6, 1.0]])
POSTERIOR = posterior() - 12.0
numbers = st.sampled_from([-1.0, -1 / 3, 0.0, 1e-7, 0.1 + 0.2, 1.0, 2.0])
sizes = st.sampled_from([0.2, 1.0, 3.0])
operators = st.sampled_from([ot.Less(), ot.LessOrEqual(), ot.Greater(), ot.GreaterOrEqual()])

simple_marginals = st.one_of(
    st.builds(ot.Normal, numbers, sizes),
    st.builds(ot.Gamma, sizes, sizes, numbers),
    st.builds(ot.Beta, sizes, sizes, st.just(-1.0), sizes),
    st.builds(ot.WeibullMin, sizes, sizes),
    st.builds(ot.Student, st.just(3.0), numbers, sizes),
    st.builds(ot.Poisson, sizes),
    st.builds(ot.Dirac, numbers),
    st.just(ot.Histogram([-1, 0, 0.5, 2], [0.5, 0, 0.5])),
    st.just(ot.FiniteDiscreteDistribution([[-1.0], [0.1 + 0.2], [2.0]], [0.2, 0.7, 0.1])),
)
marginals = st.one_of(
    simple_marginals,
    st.builds(ot.Mixture, st.lists(simple_marginals, min_size=2, max_size=2)),
    st.builds(ot.MaximumDistribution, simple_marginals, st.just(3)),
    st.builds(
        lambda distribution, factor: ot.Distribution(distribution) * factor + 1.0,
        simple_marginals,
        st.just(-2.0),
    ),
    st.builds(
        lambda distribution: ot.Mixture([ot.Mixture([distribution, ot.Dirac(0.0)]), ot.Uniform()]),
        simple_marginals,
    ),
    st.builds(
        ot.TruncatedDistribution, st.sampled_from([ot.Gumbel(), ot.Poisson(2)]), st.just(ot.Interval(0, 3))
    ),
)
copulas = st.sampled_from(
    [
        ot.IndependentCopula(2),
        ot.NormalCopula(R),
        ot.StudentCopula(3.0, R),
        ot.StudentCopula(3.0, ot.CorrelationMatrix(2)),
        ot.ClaytonCopula(2.0),
        ot.PlackettCopula(5.0),
        ot.MarshallOlkinCopula(0.3, 0.6),
        ot.Dirichlet([2.0, 3.0, 1.0]),
    ]
)
pairs = st.one_of(
    st.builds(ot.JointDistribution, st.lists(marginals, min_size=2, max_size=2), copulas),
    st.just(ot.Student(4.0, [0.0, 1.0], [1.0, 2.0], R)),
    st.just(ot.Mixture([ot.Normal(2), ot.Normal([1.0, 1.0], [0.5, 0.5], R)])),
    st.just(ot.FiniteDiscreteDistribution(dependent_draws(40) - [7.0, 1.0])),
    st.just(ot.Multinomial(3, [0.3, 0.4])),
)
laws = st.one_of(
    st.builds(ot.JointDistribution, st.lists(marginals, min_size=3, max_size=3)),
    st.builds(lambda pair: ot.BlockIndependentDistribution([POSTERIOR, pair]), pairs),
    st.builds(lambda *parts: ot.BlockIndependentDistribution(parts), pairs, marginals),
    st.builds(lambda *parts: ot.BlockIndependentDistribution(parts).getMarginal([1, 0, 2]), marginals, pairs),
)


def hierarchical(means):
    link = ot.SymbolicFunction(list("abc"), ["a", "1", "b", "exp(sin(c))", "a - 1", "a + 1"])
    conditioned = ot.JointDistribution([ot.Normal(), ot.Normal(), ot.Uniform()])
    return ot.CompoundRandomVector(conditioned, ot.CompositeRandomVector(link, ot.RandomVector(means)))


vectors = st.one_of(
    st.builds(ot.RandomVector, laws), st.builds(ot.RandomVector, laws), st.builds(hierarchical, laws)
)


class Shifted(ot.OpenTURNSPythonFunction):
    def __init__(self, shift):
        super().__init__(3, 2)
        self.shift = ot.Point([shift])

    def _exec(self, x):
        return [x[0] + self.shift[0], x[1] - x[2]]


def closure(shift):
    return ot.PythonFunction(3, 2, lambda x: [x[2] + shift, x[0] * x[1]])


def parametric(shift):
    return ot.ParametricFunction(ot.PythonFunction(4, 2, lambda x: [x[0] - x[1], x[2] + x[3]]), [1], [shift])


def field(shift):
    mesh = ot.RegularGrid(0.0, 1.0, 2)
    solver = ot.PythonPointToFieldFunction(3, mesh, 1, lambda x: [[x[0] + shift], [x[1]]])
    return ot.PointToPointConnection(ot.PythonFieldToPointFunction(mesh, 1, 2, np.ravel), solver)


models = st.recursive(
    st.one_of(
        *(
            st.builds(make, numbers)
            for make in (closure, parametric, field, lambda k: ot.Function(Shifted(k)))
        ),
        st.just(ot.SymbolicFunction(list("abc"), ["a", "b + c"])),
        st.just(ot.SymbolicFunction(list("abc"), ["p", "q"], "var t := a - b; p := t; q := t * c;")),
    ),
    lambda inner: st.one_of(
        st.builds(ot.MemoizeFunction, inner),
        st.builds(lambda one, other: ot.Function(one) - ot.Function(other), inner, inner),
        st.builds(ot.ComposedFunction, st.just(ot.SymbolicFunction(["u", "v"], ["v", "u - v"])), inner),
    ),
    max_leaves=3,
)
boxes = st.builds(
    lambda low, widths, finite: ot.Interval(low, np.add(low, widths), finite[:2], finite[2:]),
    st.lists(numbers, min_size=2, max_size=2),
    st.lists(sizes, min_size=2, max_size=2),
    st.lists(st.booleans(), min_size=4, max_size=4).filter(any),
)
levels = st.sampled_from(
    [
        ot.SymbolicFunction(["u", "v"], ["u"]),
        ot.SymbolicFunction(["u", "v"], ["w"], "var t := u * v; w := t - 0.123456789;"),
        ot.PythonFunction(2, 1, lambda y: [y[0] + y[1]]),
    ]
)
domains = st.recursive(
    st.one_of(boxes, st.builds(ot.LevelSet, levels, operators, numbers)),
    lambda inner: st.one_of(
        st.builds(ot.DomainComplement, inner),
        *(
            st.builds(kind, st.lists(inner, min_size=1, max_size=3))
            for kind in (ot.DomainUnion, ot.DomainIntersection)
        ),
    ),
    max_leaves=4,
)


@st.composite
def events(draw, inputs, pool, depth=2):
    kind = draw(st.sampled_from(["threshold", "interval", "domain", *["system"] * depth]))
    if kind == "system":
        parts = draw(st.lists(events(inputs, pool, depth - 1), min_size=1, max_size=3))
        return draw(st.sampled_from([ot.UnionEvent, ot.IntersectionEvent]))(parts)
    model = draw(st.sampled_from(pool))
    if kind == "domain":
        return ot.DomainEvent(ot.CompositeRandomVector(model, inputs), draw(domains))
    pick = ot.SymbolicFunction(["u", "v"], [name := draw(st.sampled_from("uv"))])
    is_field = "Field" in repr(model)  # which has no marginals
    one = ot.ComposedFunction(pick, model) if is_field else model.getMarginal("uv".index(name))
    output = ot.CompositeRandomVector(one, inputs)
    if kind == "threshold":
        return ot.ThresholdEvent(output, draw(operators), draw(numbers))
    return ot.ThresholdEvent(output, draw(boxes).getMarginal(0))


def verdicts(event, points):
    return np.array([ot.RandomVector(event).getFrozenRealization(point)[0] for point in points.tolist()]) == 1


thorough = settings(
    deadline=None, derandomize=True, phases=[Phase.generate], suppress_health_check=list(HealthCheck)
)


@settings(thorough, max_examples=150)
@given(st.data())
def test_what_is_read_has_the_verdict_of_the_event(data):
    inputs = ot.RandomVector(ot.Normal(3))
    event = data.draw(events(inputs, data.draw(st.lists(models, min_size=1, max_size=3))))
    rng = np.random.default_rng(0)
    points = np.vstack([rng.standard_normal((20, 3)), rng.integers(-2, 3, (20, 3))])  # the latter make ties
    try:
        problem = read_event(event)
    except ValueError as refusal:
        assert "no finite bound" in str(refusal) or "must be built on" in str(refusal)
        reject()
    outputs = Runner(problem.functions, problem.input_names, Budget(10_000, 7)).evaluate(points)
    assert (problem.failed(problem.g_values(outputs)) == verdicts(event, points)).all()


@pytest.mark.slow
@settings(thorough, max_examples=12)
@given(vectors)
def test_the_inputs_are_those_of_the_vector(vector):
    ot.RandomGenerator.SetSeed(0)
    try:
        space = checked_space(ot.RandomVector(vector), list("abc"))
    except ValueError as refusal:
        assert "JointDistribution" in str(refusal) or "constant" in str(refusal)
        reject()
    points = np.random.default_rng(1).standard_normal((500, space.dimension))
    ours, theirs = space.to_physical(points), np.array(vector.getSample(5000))
    for weights in [*np.eye(3), [1, 1, 0], [1, -1, 0], [1, 0, 1], [0, 1, -1]]:
        assert stats.ks_2samp(*((one @ weights + 1e-3).round(2) for one in (ours, theirs))).pvalue > 1e-6
    inverses = (
        [] if space.hidden else [space.to_standard(ours[:20])]
    )  # a search, which a bounded law can foil
    for again in (space.snap(points[:20]), *inverses):
        assert np.allclose(space.to_physical(again), ours[:20], rtol=1e-3, atol=1e-2)
