"""Each stored reference, against sampling that owes nothing to the package."""

import numpy as np
import openturns as ot
import pytest
from scipy import stats

from otmetais import usecases

pytestmark = pytest.mark.slow

PLANES = [name for name in usecases.names() if name.startswith("four-planes")]
APART = ["bowl-80", "damped-27.5"]  # too rare for a wide normal law
MANY = ["storeys-10-outputs", "passage-121", "passage-1201"]


def test_bowl_by_quadrature():
    case, point = usecases.load("bowl-80"), np.random.default_rng(0).standard_normal(80)
    assert case.model(point)[0] == pytest.approx(0.12 * point[1:] @ point[1:] - 3.5 - point[0])
    assert case.probability == pytest.approx(
        stats.chi2(79).expect(lambda s: stats.norm.sf(0.12 * s - 3.5), ub=200), rel=1e-3
    )


def test_storeys_one_by_one_are_the_same_problem():
    each, worst = usecases.load("storeys-10-outputs"), usecases.load("storeys-10")
    points = worst.distribution.getSample(50)
    assert each.threshold - np.max(each.model(points), axis=1) == pytest.approx(np.ravel(worst.model(points)))
    assert each.probability == worst.probability and each.above


@pytest.mark.parametrize("name", MANY[1:])
def test_passage_by_sampling_beyond_each_plane(name):
    case, rng = usecases.load(name), np.random.default_rng(0)
    normals = np.array(case.model(np.eye(10))).T
    chosen, noise = normals[rng.integers(len(normals), size=20_000)], rng.standard_normal((20_000, 10))
    depths = stats.norm.isf(rng.random(20_000) * stats.norm.sf(4)) - (noise * chosen).sum(axis=1)
    crossed = ((noise + chosen * depths[:, None]) @ normals.T > 4 - 1e-9).sum(axis=1)
    assert case.probability == pytest.approx(
        len(normals) * stats.norm.sf(4) * np.mean(1 / crossed), rel=0.025
    )


def test_damped_oscillator_is_that_of_openturns():
    from openturns.usecases.oscillator import Oscillator

    case = usecases.load("damped-27.5")
    points = case.distribution.getSample(20)
    assert np.array(case.model(points)) == pytest.approx(
        np.array(Oscillator().model(points[:, [0, 1, 2, 3, 4, 5, 7, 6]]))
    )


@pytest.mark.parametrize("name", [name for name in usecases.names() if name not in PLANES + APART + MANY])
def test_reference(name):
    case, rng = usecases.load(name), np.random.default_rng(0)
    dimension = case.distribution.getDimension()
    if dimension <= 20:  # a wide normal law in standard space
        scale = np.sqrt(1 + stats.norm.ppf(case.probability) ** 2 / dimension)
        standard = scale * rng.standard_normal((200_000 if name != "lognormal-sum-2" else 50_000, dimension))
        weights = scale**dimension * np.exp((scale**-2 - 1) * np.square(standard).sum(axis=1) / 2)
    elif name == "portfolio":
        weights = 1.0
    else:  # shifted both ways along the gradient
        slope = np.array(case.model.gradient(case.distribution.getMean()))[:, 0]
        shift = 3.2 * slope / np.linalg.norm(slope)
        standard = rng.standard_normal((6000, dimension)) + rng.choice([-1, 1], (6000, 1)) * shift
        weights = np.exp(shift @ shift / 2) / np.cosh(standard @ shift)
    if name == "portfolio":
        points = case.distribution.getSample(30_000)
    else:
        points = case.distribution.getInverseIsoProbabilisticTransformation()(ot.Sample(standard))
    terms = weights * np.array(case.event.getFrozenSample(points))[:, 0] / case.probability
    assert abs(terms.mean() - 1) < 4 * stats.sem(terms) < (0.3 if dimension <= 6 else 0.7)


@pytest.mark.parametrize(
    ("name", "beta", "probability"), list(zip(PLANES, (5, 5, 3.5), (1.14661e-6, 1.14661e-6, 9.30300e-4)))
)
def test_four_planes(name, beta, probability):
    case = usecases.load(name)
    point = np.random.default_rng(0).standard_normal(case.model.getInputDimension())
    a, b = point.reshape(2, -1).sum(axis=1)
    assert case.model(point)[0] == pytest.approx(beta - max(abs(a + b), abs(a - b)) / np.sqrt(len(point)))
    assert case.probability == pytest.approx(probability, rel=1e-5)


@pytest.mark.parametrize("name", ["duffing", "four-planes-200", "portfolio"])
def test_hand_written_gradients(name):
    case = usecases.load(name)
    model, point = case.searchFunction or case.model, 2 * case.distribution.getRealization()
    differences = ot.CenteredFiniteDifferenceGradient(1e-5, model.getEvaluation()).gradient(point)
    assert np.array(model.gradient(point)) == pytest.approx(np.array(differences), abs=1e-7)


def test_unknown_name():
    with pytest.raises(ValueError, match="roof-truss"):
        usecases.load("roof")
