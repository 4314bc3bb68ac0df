"""Every law is read rightly, or refused before a run is paid for."""

import inspect
import pickle

import numpy as np
import openturns as ot
import openturns.experimental
import pytest
from helpers import Counted, assert_right, configure, event_of, run
from laws import DATA, Morgenstern, dependent_draws, posterior, two_posteriors, uncertain_means
from scipy import integrate, stats

import otmetais
from otmetais.inputs.agreement import disagreement
from otmetais.inputs.space import StandardSpace
from otmetais.inputs.space_selection import checked_space

SUR, CE = otmetais.StepwiseUncertaintyReduction, otmetais.EllipticalCEAMIS
both = pytest.mark.parametrize("algorithm", [SUR, CE])
R = ot.CorrelationMatrix([[1.0, 0.5], [0.5, 1.0]])


def beside(distribution, *others):
    return ot.BlockIndependentDistribution([distribution, *others])


def shared_mean():
    means = ot.SymbolicFunction(["m"], ["m", "0.5", "m", "0.5", "0.3"])
    return ot.CompoundRandomVector(
        ot.Normal([0.0] * 2, [1.0] * 2, R), ot.CompositeRandomVector(means, ot.RandomVector(ot.Normal()))
    )


def tail_under_two_posteriors():
    def density(mean, standard_deviation):
        return stats.norm.pdf(mean, 12, 1) * stats.norm.pdf(np.ravel(DATA), mean, standard_deviation).prod()

    beyond = integrate.dblquad(density, 0.5, 2, lambda standard_deviation: 16.5 - standard_deviation, 20)[0]
    return beyond / integrate.dblquad(density, 0.5, 2, 6, 18)[0]


def counts_under_a_random_rate():
    return ot.CompoundRandomVector(ot.Poisson(), ot.RandomVector(ot.Gamma(8, 2)))


STUDIES = {
    "uncertain means": (uncertain_means, "x1 - x2", 1.196e-3),
    "a shared mean": (shared_mean, "7 - x1 - x2", stats.norm.sf(7 / 4.65**0.5)),
    "a function of a vector": (
        lambda: ot.CompositeRandomVector(ot.SymbolicFunction("x", "2 * x"), ot.RandomVector(ot.Normal())),
        "6 - x1",
        stats.norm.sf(3),
    ),
    "a random rate": (counts_under_a_random_rate, "13.5 - x1", stats.nbinom.sf(13, 8, 2 / 3)),
    "a narrow compound": (
        lambda: ot.CompoundDistribution(ot.Normal(), ot.JointDistribution([ot.Normal(0, 3), ot.Dirac(0.05)])),
        "10 - x1",
        stats.norm.sf(10 / 9.0025**0.5),
    ),
    "a posterior": (lambda: ot.JointDistribution([ot.Normal(15, 0.6), posterior()]), "x1 - x2", 5.453e-5),
    "a truncated posterior": (
        lambda: beside(ot.Normal(15, 0.6), ot.TruncatedDistribution(posterior(), ot.Interval(8.0, 17.0))),
        "x1 - x2",
        5.453e-5,
    ),
    "two posteriors": (two_posteriors, "16.5 - x1 - x2", tail_under_two_posteriors),
    "a Python copula": (
        lambda: ot.JointDistribution([ot.Normal()] * 2, ot.Distribution(Morgenstern())),
        "4.5 - x1 - x2",
        1.0618e-3,
    ),
    "equal ranks": (
        lambda: ot.JointDistribution([ot.Normal()] * 2, ot.MinCopula(2)),
        "6 - x1 - x2",
        stats.norm.sf(3),
    ),
    "a table of draws": (
        lambda: beside(ot.FiniteDiscreteDistribution(dependent_draws()), ot.Normal(3, 0.7)),
        "x1 * x2 - x3",
        stats.norm.sf(dependent_draws().prod(axis=1), 3, 0.7).mean(),
    ),
    "the largest of five counts": (
        lambda: ot.JointDistribution([ot.MaximumDistribution(ot.Poisson(2), 5), ot.Normal(10, 1)]),
        "x2 - x1",
        np.diff(stats.poisson.cdf(np.arange(-1, 30), 2) ** 5) @ stats.norm.cdf(np.arange(30), 10, 1),
    ),
}


@both
@pytest.mark.parametrize("name", STUDIES)
def test_law_is_read_rightly(name, algorithm):
    inputs, formula, reference = STUDIES[name]
    result = run(algorithm, event_of(formula, inputs()))
    assert_right(result, reference() if callable(reference) else reference)
    assert result.getInputSample().getDimension() == result.getEvent().getFunction().getInputDimension()


def test_hierarchical_result_speaks_of_the_inputs_and_survives_a_pickle():
    event = event_of("x1 - x2", uncertain_means())
    result = pickle.loads(pickle.dumps(run(SUR, event)))
    shares = np.square([1.5, 1.2, 1.5, 1.0])
    assert list(result.getImportanceFactors()) == pytest.approx(shares / shares.sum(), abs=0.02)
    assert "mu" in result.getImportanceFactors().getDescription()[2]
    assert list(result.getMeanPointInEventDomain()) == pytest.approx([14.3, 15.1], abs=0.1)
    assert result.getMetaModel()([15.0, 14.0])[0] == pytest.approx(1, abs=0.02)
    assert result.getMetaModelEvent().getAntecedent().getSample(2000).computeVariance()[0] > 4
    again = run(SUR, event, InitialDesign=result.getDesign())
    assert_right(again, 1.196e-3)
    assert again.getCallsNumber() < result.getCallsNumber() and result.drawLimitState().getDrawables()
    with pytest.raises(ValueError, match="JointByConditioningDistribution"):
        otmetais.ScoreFunctionSensitivity(result).run()


def test_a_design_must_keep_to_the_rows_of_a_table():
    algo = SUR(event_of("x1 - x2", ot.FiniteDiscreteDistribution(dependent_draws())))
    algo.setInitialDesign(dependent_draws()[:5])
    with pytest.raises(ValueError, match="row 0 is no point"):
        algo.setInitialDesign(dependent_draws()[:5] + 0.01)


def test_each_row_of_a_table_has_its_own_probability():
    distribution = ot.Multinomial(4, [0.2, 0.3, 0.5])
    space = checked_space(ot.RandomVector(distribution), list("abc"))
    points = stats.norm.ppf(stats.qmc.Sobol(3, seed=0).random(2**16))
    rows, counts = np.unique(space.to_physical(points), axis=0, return_counts=True)
    assert counts / counts.sum() == pytest.approx(np.ravel(distribution.computePDF(rows)), abs=2e-4)
    assert (space.to_physical(space.snap(points)) == space.to_physical(points)).all()


def chain():
    return ot.RandomWalkMetropolisHastings(ot.Normal(), [0.0], ot.Uniform(-3, 3))


class Sampled(ot.PythonRandomVector):
    def getRealization(self):
        return [0.5]


def sampled_vectors():
    usual, mesh = ot.RandomVector(ot.Normal()), ot.Normal().getSample(8)
    kriging = ot.GaussianProcessFitter(mesh, mesh, ot.SquaredExponential(), ot.Basis())
    kriging.run()
    regression = ot.GaussianProcessRegression(kriging.getResult())
    regression.run()
    home = ot if hasattr(ot, "GaussianProcessRandomVector") else openturns.experimental
    return [
        chain(),
        ot.Gibbs([chain()]),
        ot.IndependentMetropolisHastings(ot.Normal(), [0.0], ot.Normal(0, 2)),
        ot.RandomVectorMetropolisHastings(usual, [0.0]),
        ot.RandomVector(home.GaussianProcessRandomVector(regression.getResult(), [0.3])),
        ot.RandomVector(Sampled(1)),
        ot.CompoundRandomVector(ot.Dirac(), ot.RandomVector(chain())),
    ]


@pytest.mark.parametrize("vector", sampled_vectors(), ids=lambda vector: type(vector).__name__)
def test_a_vector_that_can_only_be_sampled_is_refused(vector):
    model = Counted(lambda x: 3 - x[0], 1)
    with pytest.raises(ValueError, match=r"only be sampled.*FiniteDiscreteDistribution\(sample\)"):
        run(SUR, event_of(model.function, vector))
    assert not model.points


@both
def test_the_way_round_a_chain_works(algorithm):
    sample = chain().getSample(3000)
    inputs = ot.JointDistribution([ot.FiniteDiscreteDistribution(sample), ot.Normal(4, 0.7)])
    assert_right(run(algorithm, event_of("x2 - x1", inputs)), stats.norm.cdf(np.array(sample), 4, 0.7).mean())


@pytest.mark.parametrize(
    ("vector", "cause"),
    [
        (ot.ConstantRandomVector([1.0]), "constant"),
        (ot.CompoundRandomVector(ot.Exponential(), ot.RandomVector(ot.Normal(2))), "positive distribution"),
    ],
)
def test_other_vectors_are_refused_with_their_cause(vector, cause):
    with pytest.raises(ValueError, match=cause):
        run(SUR, event_of("3 - x1", vector))


ABSTRACT = {"DistributionImplementation", "EllipticalDistribution", "ArchimedeanCopula"}
BUILT = {
    "TruncatedOverMesh": lambda: ot.TruncatedOverMesh(
        ot.Normal(2), ot.IntervalMesher([1, 1]).build(ot.Interval(2))
    ),
    "FiniteDiscreteDistribution": lambda: ot.FiniteDiscreteDistribution(dependent_draws(50)),
    "CombinationsDistribution": lambda: ot.CombinationsDistribution(2, 5),
    "KPermutationsDistribution": lambda: ot.KPermutationsDistribution(2, 4),
    "Hypergeometric": lambda: ot.Hypergeometric(20, 8, 5),
    "ZipfMandelbrot": lambda: ot.ZipfMandelbrot(10, 1.0, 2.0),
    "Wishart": lambda: ot.Wishart(ot.CovarianceMatrix(1), 4.0),
    "Dirichlet": lambda: ot.Dirichlet([2.0, 3.0, 4.0]),
    "NormalCopula": lambda: ot.NormalCopula(R),
    "StudentCopula": lambda: ot.StudentCopula(4.0, R),
    "SklarCopula": lambda: ot.SklarCopula(ot.Student(4.0, [0.0] * 2, [1.0] * 2, R)),
    "MinCopula": lambda: ot.MinCopula(2),
}
PUBLIC = [
    name
    for name, kind in vars(ot).items()
    if inspect.isclass(kind) and issubclass(kind, ot.DistributionImplementation) and name not in ABSTRACT
]
REFUSED = {"Dirac", "MixedHistogramFiniteDiscreteDistribution", "InverseWishart", "TruncatedOverMesh"}


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLIC)
def test_each_public_law_is_right_or_refused(name):
    distribution = ot.Distribution(BUILT.get(name, getattr(ot, name))())
    distribution = (
        ot.JointDistribution([ot.Gumbel()] * distribution.getDimension(), distribution)
        if distribution.isCopula()
        else distribution
    )
    names = [f"x{i}" for i in range(distribution.getDimension())]
    try:
        space = checked_space(ot.RandomVector(distribution), names)
    except ValueError as refusal:
        assert name in REFUSED and ("constant" in str(refusal) or "JointDistribution" in str(refusal))
        return
    ours = space.to_physical(np.random.default_rng(1).standard_normal((400, space.dimension)))
    theirs = np.array(distribution.getSample(4000))
    for weights in [*np.eye(len(names)), np.ones(len(names)), np.cos(np.pi * np.arange(len(names)))]:
        assert stats.ks_2samp((ours @ weights).round(2), (theirs @ weights).round(2)).pvalue > 1e-5


def joint(copula):
    return ot.JointDistribution([ot.Normal()] * 2, copula)


@pytest.mark.parametrize(
    ("distribution", "found"),
    [
        (ot.Normal([0.0, 0.2], [1.0, 1.0]), "distribution of b"),
        (ot.Normal([0.0, 0.0], [1.15, 1.0]), "distribution of a"),
        (joint(ot.NormalCopula(ot.CorrelationMatrix([[1.0, 0.2], [0.2, 1.0]]))), "dependence of a and b"),
        (joint(ot.StudentCopula(2.0, ot.CorrelationMatrix(2))), "dependence of a and b"),
    ],
)
def test_a_wrong_map_is_noticed(distribution, found):
    assert found in disagreement(ot.RandomVector(distribution), StandardSpace(ot.Normal(2), ["a", "b"]))


def test_a_law_whose_draws_contradict_its_cdf_is_refused():
    class Careless(Morgenstern):
        def getSample(self, size):
            return ot.FrankCopula(-30.0).getSample(size)

    with pytest.raises(ValueError, match="own draws differ in the dependence"):
        run(SUR, event_of("4 - x1", joint(ot.Distribution(Careless()))))


def test_the_test_leaves_every_generator_as_it_was():
    distribution = ot.JointDistribution([ot.Distribution(ot.SciPyDistribution(stats.gamma(3))), ot.Normal()])
    draws = []
    for look in (lambda: None, configure(SUR, event_of("x1", distribution)).getCovarianceModel):
        ot.RandomGenerator.SetSeed(5)
        np.random.seed(5)
        look()
        draws.append((ot.RandomGenerator.Generate(), np.random.random()))
    assert draws[0] == draws[1]
