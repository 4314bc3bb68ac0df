"""Populations, proposals and splitting, against closed forms."""

import numpy as np
import pytest
from scipy import integrate, special, stats
from surrogates import plane

from otmetais.bridge.arrays import unit
from otmetais.estimation.assessment import Assessment
from otmetais.inputs.spherical import SphericalDistribution
from otmetais.kriging.fit import KrigingSettings, fit
from otmetais.sampling.adaptation import adapt_mixture
from otmetais.sampling.directional import DirectionalProposal, log_normaliser, sample_directions
from otmetais.sampling.nais import adapt_kernels
from otmetais.sampling.pool import Pool
from otmetais.sampling.population import Population
from otmetais.sampling.proposals import Isotropic
from otmetais.sampling.splitting import split
from otmetais.surrogate.surrogate import Surrogate


def assert_honest(pairs, reference):
    """Repeated (estimate, variance) pairs have the right mean, and the variance that they state."""
    estimates, variances = np.array(pairs).T
    assert abs(estimates.mean() - reference) < 4 * estimates.std() / np.sqrt(len(pairs))
    assert np.sqrt(variances.mean()) == pytest.approx(estimates.std(), rel=0.35)


def test_splitting_variance_holds_the_particles_correlation():
    surrogate, rng, pairs = plane(3.5, 3), np.random.default_rng(0), []
    for _ in range(60):
        last = list(split(surrogate, 1000, rng))[-1]
        pairs.append((last.masses.sum(), last.population.variance(last.posterior.probability())))
    assert_honest(pairs, special.ndtr(-3.5))


@pytest.mark.parametrize(
    ("adapt", "beta", "dimension"),
    [
        (adapt_mixture, 6.4, 2),
        (adapt_mixture, 4.0, 30),
        (adapt_kernels, 4.5, 4),
        (lambda *_: Isotropic(2), 2.5, 2),
    ],
)
def test_pool_is_unbiased(adapt, beta, dimension):
    surrogate, rng, pairs = plane(beta, dimension), np.random.default_rng(0), []
    proposal = adapt(surrogate, rng)
    for _ in range(50):
        pool = Pool(proposal, rng)
        for _ in range(3):
            pool.grow(1500, surrogate)
        assessment = Assessment(surrogate, *pool.view(surrogate), 0)
        pairs.append((assessment.probability, assessment.sampling_variance))
    assert_honest(pairs, special.ndtr(-beta))


def test_pool_stays_unbiased_where_the_surrogate_is_wrongly_sure():
    pool, surrogate = Pool(Isotropic(2), np.random.default_rng(0)), plane(2.0, 2)
    pool.grow(200_000, surrogate)
    population = pool.view(surrogate)[0]
    elsewhere = population.points[:, 1] > 1
    assert len(population) < 50_000
    assert (
        abs(population.mean(elsewhere) - special.ndtr(-1))
        < 4 * np.sqrt(population.variance(elsewhere))
        < 0.04
    )


def test_thinning_keeps_the_mean():
    rng = np.random.default_rng(0)
    population = Population(rng.random((2000, 1)), rng.lognormal(0, 2, 2000), 2000)
    thinned = [population.thin(100, rng) for _ in range(300)]
    assert np.mean([len(one) for one in thinned]) == pytest.approx(100, abs=2)
    means = [one.mean(one.points[:, 0]) for one in thinned]
    assert np.mean(means) == pytest.approx(population.mean(population.points[:, 0]), rel=0.02)


@pytest.mark.parametrize(("dimension", "kappa"), [(2, 20.0), (5, 3.0), (200, 90.0), (1000, 200.0)])
def test_von_mises_fisher_against_quadrature(dimension, kappa):
    def integral(k, power=0):
        return integrate.quad(
            lambda a: np.cos(a) ** power * np.exp(k * np.cos(a)) * np.sin(a) ** (dimension - 2),
            0,
            np.pi,
            points=[1.3, 1.6],
        )[0]

    assert log_normaliser(kappa, dimension) == pytest.approx(np.log(integral(kappa) / integral(0)), abs=1e-6)
    axis = unit(np.ones(dimension))
    cosines = sample_directions(axis, kappa, 3000, np.random.default_rng(0)) @ axis
    assert abs(cosines.mean() - integral(kappa, 1) / integral(kappa)) < 4 * stats.sem(cosines)


@pytest.mark.parametrize(
    ("distribution", "most"),
    [(SphericalDistribution(1), 4), (SphericalDistribution(200), 6.5), (SphericalDistribution(50, 4.0), 4)],
)
def test_first_component_is_efficient_on_a_half_space(distribution, most):
    component = DirectionalProposal.on_half_space(np.eye(distribution.dimension)[0], 5.0, distribution)
    directions, scores = component.sample(20_000, np.random.default_rng(0))
    terms = (
        np.exp(-component.log_ratio(directions, scores))
        * (distribution.radius(scores) * directions[:, 0] > 5)
        / distribution.tail(np.array(5.0))
    )
    assert abs(terms.mean() - 1) < 4 * stats.sem(terms) and terms.var() < most


def test_large_pool_forgets_a_border_that_the_surrogate_has_dropped():
    design = np.random.default_rng(0).normal(0, 2, (20, 2))
    first, second = (fit(design, 1 - design[:, i], KrigingSettings()) for i in range(2))
    pool = Pool(Isotropic(2), np.random.default_rng(0))
    pool.grow(20_000, Surrogate((first, second), ("any", (0, 1))))
    assert not pool.view(Surrogate((first,), 0))[1].member.any()
