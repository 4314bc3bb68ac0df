import pickle

import numpy as np
import openturns as ot
import pytest
from helpers import Counted, each_algorithm, event_of, run, run_short

import otmetais
from otmetais import ScoreFunctionSensitivity, WeightedSample
from otmetais.sensitivity.scores import scores

R = ot.CorrelationMatrix([[1.0, 0.5, 0.1], [0.5, 1.0, -0.3], [0.1, -0.3, 1.0]])
MARGINALS = [
    ot.ParametrizedDistribution(ot.LogNormalMuSigma(2.0, 0.5, 0.0)),
    ot.Gumbel(2.0, 1.0),
    ot.Normal(0.0, 1e-3),
]


def differentiate(result):
    sensitivity = ScoreFunctionSensitivity(result)
    sensitivity.run()
    return sensitivity.getResult()


@pytest.mark.parametrize(
    "distribution",
    [
        ot.Normal([1.0, 2.0, 0.0], [3.0, 0.5, 1.0], R),
        ot.Student(5.0, [1.0, 2.0, 0.0], [3.0, 0.5, 1.0], R),
        ot.JointDistribution(MARGINALS),
        ot.JointDistribution(MARGINALS, ot.NormalCopula(R)),
        ot.JointDistribution(MARGINALS, ot.NormalCopula(3)),
        ot.JointDistribution(MARGINALS, ot.StudentCopula(6.0, R)),
        ot.JointDistribution(MARGINALS[:2], ot.ClaytonCopula(2.0)),
        ot.BlockIndependentDistribution([ot.Normal([0.0] * 3, [1.0] * 3, R), ot.Gumbel()]),
        ot.Gamma(4.0, 2.0),
    ],
    ids=lambda distribution: distribution.getClassName(),
)
def test_scores_are_differences_of_the_log_density(distribution):
    sample, values, expected = distribution.getSample(40), np.array(distribution.getParameter()), []
    for step in 1e-6 * np.eye(len(values)):
        sides = [ot.Distribution(distribution), ot.Distribution(distribution)]
        sides[0].setParameter(values + step)
        sides[1].setParameter(values - step)
        expected.append(np.subtract(*(np.array(side.computeLogPDF(sample)) for side in sides)) / 2e-6)
    found = np.hstack(list(scores(ot.Distribution(distribution), np.array(sample))))
    assert found == pytest.approx(np.hstack(expected), rel=5e-3, abs=5e-3)


def test_interpolated_scores_match_exact_ones():
    distribution = ot.Distribution(ot.JointDistribution(MARGINALS, ot.NormalCopula(R)))
    points = np.array(distribution.getSample(20_000))
    many, few = (np.hstack(list(scores(distribution, part))) for part in (points, points[:1000]))
    assert np.abs((many[:1000] - few) / few.std(axis=0)).max() < 5e-3


@each_algorithm
def test_any_result_at_no_call(algorithm):
    model = Counted(lambda x: 2.5 - 0.6 * x[0] - 0.8 * x[1])
    result = run(algorithm, model.event, 0.03)
    found = differentiate(result)
    exact = ot.Normal().computePDF(2.5) * np.array([0.6, 2.5 * 0.36, 0.8, 2.5 * 0.64, 2.5 * 0.48])
    assert (np.abs(found.getGradient() - exact) < 4 * np.array(found.getStandardDeviation())).all()
    assert np.array(found.getStandardDeviation()) / exact == pytest.approx(0.03, abs=0.03)
    assert found.getCallsNumber() == 0 and len(model.points) == result.getCallsNumber()


def test_correlated_lognormals_against_the_closed_form():
    def probability(p):
        return ot.Normal().computeCDF(
            (p[0] + p[3] - 1.5) / np.sqrt(p[1] ** 2 + p[4] ** 2 + 2 * p[6] * p[1] * p[4])
        )

    copula = ot.NormalCopula(ot.CorrelationMatrix([[1.0, 0.4], [0.4, 1.0]]))
    inputs = ot.JointDistribution([ot.LogNormal(0.1, 0.3), ot.LogNormal(0.2, 0.2)], copula)
    found = differentiate(run(otmetais.MetaIS, event_of("1.5 - log(x1 * x2)", inputs), 0.02))
    values, gradient = np.array(inputs.getParameter()), np.array(found.getGradient())
    for i in (0, 1, 3, 4, 6):
        exact = (probability(values + 1e-6 * np.eye(7)[i]) - probability(values)) / 1e-6
        assert abs(gradient[i] - exact) < 4 * found.getStandardDeviation()[i] < 0.15 * exact
    assert list(found.getGradient().getDescription()) == list(inputs.getParameterDescription())
    assert np.array(found.getElasticities()) == pytest.approx(
        values * gradient / found.getProbabilityEstimate()
    )
    assert found.getConfidenceInterval().contains(gradient)
    assert str(pickle.loads(pickle.dumps(found))) == str(found) and "correlation of X0, X1" in str(found)


@pytest.mark.parametrize(
    ("marginal", "unavailable"),
    [
        (ot.Uniform(0.0, 3.0), [0, 1]),
        (ot.Exponential(1.0), [1]),
        (ot.TruncatedNormal(1.0, 1.0, 0.0, 3.0), [2, 3]),
        (ot.Beta(3.0, 1.0, 0.0, 3.0), [3]),
        (ot.Triangular(0.0, 1.0, 3.0), []),
        (ot.ParametrizedDistribution(ot.UniformMuSigma(1.0, 0.5)), [0, 1]),
        (ot.Dirac(1.0), [0]),
    ],
    ids=str,
)
def test_hard_edges_get_no_number(marginal, unavailable):
    inputs = ot.JointDistribution([marginal, ot.Normal()])
    event, sample = event_of("3 - x1 - x2", inputs), inputs.getSample(2000)
    found = differentiate(WeightedSample(event, sample, event.getFunction()(sample)))
    assert np.flatnonzero(np.isnan(found.getGradient())).tolist() == unavailable
    assert list(found.getUnavailableParameters()) == [
        inputs.getParameterDescription()[i] for i in unavailable
    ]
    assert ("ControlledBiasSensitivity" in str(found)) == bool(unavailable)
    assert sum(found.getConfidenceInterval().getFiniteUpperBound()) == len(inputs.getParameter()) - len(
        unavailable
    )


def test_a_moving_step_inside_the_support_gets_no_number():
    mixture = ot.Distribution(ot.Mixture([ot.Uniform(0.0, 1.0), ot.Normal(0.0, 2.0)]))
    found = np.hstack(list(scores(mixture, np.array(mixture.getSample(50)))))
    missing = [
        name for name, column in zip(mixture.getParameterDescription(), found.T) if np.isnan(column).any()
    ]
    assert [name[0] for name in missing] == ["a", "b"]


def test_bad_sources():
    with pytest.raises(TypeError, match="FromSimulation"):
        ScoreFunctionSensitivity(ot.ProbabilitySimulationResult())
    with pytest.raises(ValueError, match="no failure"):
        ScoreFunctionSensitivity(WeightedSample(event_of("1", ot.Normal()), [[0.0], [1.0]], [[1.0], [1.0]]))
    sensitivity = ScoreFunctionSensitivity(run_short(otmetais.MetaIS, Counted().event, MaximumCallsNumber=20))
    with pytest.raises(RuntimeError, match=r"run\(\)"):
        sensitivity.getResult()
    with pytest.warns(otmetais.ConvergenceWarning):
        sensitivity.run()
