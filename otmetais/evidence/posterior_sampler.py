"""Importance sampling of the inputs given the evidence, and of their failure domain (theory/evidence)."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import special

from ..bridge.arrays import Array, Generator
from ..estimation.lifetime_curve import InputSampler, PriorSampler
from ..sampling.adaptation import (
    FINAL_SHARES,
    LEAST_BRANCH_SHARE,
    PARTICLE_INDEPENDENCE,
    PROPOSAL_INFLATION,
    WIDE_REACH,
)
from ..sampling.mixture_fit import fit_mixture
from ..sampling.proposals import Isotropic, Mixture, Proposal, log_draw
from ..surrogate.evidence_surrogate import EvidenceSurrogate, Likelihood
from ..surrogate.surrogate import Surrogate
from .annealing import Particles, anneal
from .evidence_errors import observation_stds

_PARTICLES = 500  # and so many more for each input, up to the limit
_PARTICLES_PER_INPUT = 15
_MOST_PARTICLES = 3000
_PILOT_DRAWS = 3000
_NORMALISING_DRAWS = 20_000
_WIDE_WEIGHT = 0.3  # of a wide normal distribution in a pilot, against 1 for the mixtures of the particles


class PosteriorSampler:
    """Adapts proposals to one surrogate of the evidence, and weights their draws by its likelihood."""

    def __init__(self, evidence: EvidenceSurrogate, rng: Generator) -> None:
        self._evidence = evidence
        self._rng = rng
        self._factors = list(zip(evidence.surrogates, evidence.likelihoods))
        self._dimension = evidence.surrogates[0].dimension
        size = min(_PARTICLES + _PARTICLES_PER_INPUT * self._dimension, _MOST_PARTICLES)
        self._particles = anneal(rng.standard_normal((size, self._dimension)), [], self._factors, rng)

    @cached_property
    def proposal(self) -> Proposal:
        """A proposal for the posterior distribution of the inputs."""
        return self._fitted_proposal([self._particles], 0.0, lambda points: np.zeros((2, len(points))))

    def adapt(self, surrogate: Surrogate) -> Proposal:
        """Return a proposal for the failure domain of a surrogate, given the evidence.

        Each branch of a union gets particles of its own, so that the likeliest does not take them all.
        """
        groups = [
            anneal(self._particles.points, self._factors, [(branch, Likelihood())], self._rng)
            for branch in surrogate.branches()
        ]

        def log_chances(points: Array) -> Array:
            signed_u = surrogate.posterior(points).signed_u
            return special.log_ndtr(-signed_u / np.array([[1], [PROPOSAL_INFLATION]]))

        return self._fitted_proposal(groups, max(group.log_mean for group in groups), log_chances)

    def draw(self, proposal: Proposal, size: int) -> tuple[Array, Array]:
        """Return points, and at each the ratio of the posterior density to the proposal's."""
        points, logs = self._weighted_draws(proposal, size)
        return points, np.exp((logs - self._log_evidence).clip(None, 300))

    def relative_error(self, points: Array, masses: Array) -> float:
        """Return the coefficient of variation that the evidence's krigings give to the sum of the masses."""
        if not masses.sum() > 0:
            return 0.0
        stds = observation_stds(self._evidence, self._evidence.predict(points), masses, self._rng)
        return float(stds.sum() / masses.sum())

    @cached_property
    def _log_evidence(self) -> float:
        _, logs = self._weighted_draws(self.proposal, _NORMALISING_DRAWS)
        return float(special.logsumexp(logs) - np.log(len(logs)))

    def _weighted_draws(self, proposal: Proposal, size: int) -> tuple[Array, Array]:
        points, log_ratios = log_draw(proposal, size, self._rng)
        return points, log_ratios + self._evidence.log_mean(self._evidence.predict(points))

    def _fitted_proposal(
        self, groups: list[Particles], log_probability: float, log_chances: Callable[[Array], Array]
    ) -> Proposal:
        """Fit a pilot to the particles, and then a mixture to independent draws from that pilot.

        ``log_chances`` gives the log of the factor on the likelihood at some points, in two rows: with the
        krigings' standard deviations as they are, and with inflated ones. The proposal covers both.
        """
        logs = np.array([group.log_mean for group in groups])
        relative = np.exp(logs - logs.max())
        rows = np.flatnonzero(relative > LEAST_BRANCH_SHARE)
        equal = np.ones(len(self._particles.points))
        parts: list[Proposal] = [
            fit_mixture(groups[row].points, equal, PARTICLE_INDEPENDENCE, self._rng, may_be_thin=True)
            for row in rows
        ]
        shares = relative[rows] ** 0.25
        log_reach = log_probability + self._particles.log_mean - self._evidence.largest_log
        wide = Isotropic.reaching(self._dimension, WIDE_REACH * np.exp(min(log_reach, 0)))
        pilot = Mixture([*parts, wide], np.append(shares / shares.sum(), _WIDE_WEIGHT))

        points, log_ratios = log_draw(pilot, _PILOT_DRAWS + 20 * self._dimension, self._rng)
        predictions = self._evidence.predict(points)
        of_evidence = [self._evidence.log_mean(predictions, factor) for factor in (1.0, PROPOSAL_INFLATION)]
        weights = special.softmax(log_ratios + log_chances(points) + of_evidence, axis=1).sum(axis=0)
        return Mixture([fit_mixture(points, weights, 1.0, self._rng, may_be_thin=True), pilot], FINAL_SHARES)


def input_sampler(evidence: EvidenceSurrogate | None, rng: Generator) -> InputSampler:
    """Return the sampler of the inputs, given the evidence if there is any."""
    return PriorSampler(rng) if evidence is None else PosteriorSampler(evidence, rng)
