"""Each kind of population on a surrogate that is exact, and the kriging's variance against brute force."""

import numpy as np
import pytest
from scipy import special
from surrogates import learner_of, plane

from otmetais.estimation.assessment import Assessment
from otmetais.estimation.balanced import BalancedIntegrator
from otmetais.estimation.goal import SamplingGoal
from otmetais.estimation.importance import ImportanceIntegrator
from otmetais.estimation.monte_carlo import MonteCarloIntegrator
from otmetais.running.target import Target
from otmetais.sampling.population import Population


@pytest.mark.parametrize(
    "kind", [ImportanceIntegrator, MonteCarloIntegrator, lambda *parts: BalancedIntegrator(*parts, "nais")]
)
def test_final_population_meets_its_share_of_the_target(kind):
    integrator, exact = (
        kind(SamplingGoal(Target(0.04), 0.25), np.random.default_rng(0), lambda: None),
        special.ndtr(-2.5),
    )
    found = integrator.assess_finally(plane(2.5, 3))
    assert (
        abs(found.probability - exact) < 4 * np.sqrt(found.sampling_variance) <= 4 * 0.02 * found.probability
    )


def test_kriging_variance_on_a_subsample_is_that_of_all_the_points():
    surrogate, rng = plane(1.5, 2, degree=0), np.random.default_rng(0)
    population = Population(rng.standard_normal((1500, 2)), np.full(1500, 1 / 1500), 1500)
    posterior = surrogate.posterior(population.points)
    expected = (surrogate.sample_paths(posterior, 3000, rng) <= 0).mean(axis=1).var()
    expected -= posterior.probability() @ (1 - posterior.probability()) / 1500**2  # counted as sampling error
    found = [Assessment(surrogate, population, posterior, seed, 60).kriging_variance for seed in range(40)]
    assert np.mean(found) == pytest.approx(expected, rel=0.2)


def test_a_large_population_does_not_keep_the_doubt_of_an_early_kriging():
    design = 2 * np.random.default_rng(0).standard_normal((60, 2))
    early, late = (learner_of("1.5 - x1 + sin(2 * x2) / 2", design[:size]).surrogate for size in (12, 60))
    integrator = MonteCarloIntegrator(SamplingGoal(Target(0.005)), np.random.default_rng(0), lambda: None)
    assert integrator.assess_finally(early).population.draws > 100_000
    found = integrator.assess(late).posterior
    assert found.standard_deviation == pytest.approx(
        late.posterior(found.points).standard_deviation, rel=1e-3
    )
