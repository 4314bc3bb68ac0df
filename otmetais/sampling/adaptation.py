"""The adaptation of an importance sampling proposal to the failure domain of a surrogate.

Splitting brings particles into the failure domain, and a Gaussian mixture is fitted to them. This is the
pilot proposal. A second mixture is then fitted to independent draws from the pilot.
"""

from typing import NamedTuple

import numpy as np

from ..bridge.arrays import Array, Generator
from ..surrogate.surrogate import Surrogate
from .mixture_fit import fit_mixture
from .proposals import Isotropic, KernelDensity, Mixture, Proposal, SubspaceProposal, draw
from .splitting import PARTICLES, Stage, split

# The proposal also covers what would fail if the kriging standard deviation were this many times larger.
PROPOSAL_INFLATION = 2.0
_COMMON_PROBABILITY = 0.1  # above it, plain Monte Carlo does as well as importance sampling
PARTICLE_INDEPENDENCE = 0.25  # the number of independent draws that one correlated particle is worth
LEAST_BRANCH_SHARE = 1e-4  # a branch gets a mixture if it has this part of the largest branch's probability
# If the particles of the inflated kriging find less than this part of their probability with the standard
# deviation not inflated, splitting is repeated without the inflation.
_LEAST_AGREEMENT = 0.3

# The defensive components. Each costs efficiency, and bounds the weights in a region that the fit has lost.
WIDE_REACH = 0.1  # a wide normal distribution reaches regions that have this part of the probability
_WIDE_WEIGHT = 0.6  # its weight in the pilot, against 1 for the mixtures of the particles
_FAILING_RUNS_WEIGHT = 0.2  # likewise, the weight of the kernels centred on the failing runs
_MOST_FAILING_RUNS = 30  # that get a kernel
_MOST_KERNEL_INPUTS = 30  # with more inputs, such kernels are useless
FINAL_SHARES = np.array([0.7, 0.3])  # of the second mixture and of the pilot, in the final proposal


class _Particles(NamedTuple):
    """The last stage of a splitting run, and the failure probability that it stands for."""

    stage: Stage
    probability: float


def adapt_mixture(surrogate: Surrogate, rng: Generator) -> Proposal:
    """Return a proposal in the normal standard space that covers the surrogate's failure domain.

    Each branch of a union gets its own splitting run, so that the likeliest does not take all the particles.
    """
    particles = [one for branch in surrogate.branches() for one in _failing_particles(branch, rng)]
    probabilities = np.array([one.probability for one in particles])
    total = probabilities.sum()
    if total > _COMMON_PROBABILITY:
        return Isotropic(surrogate.dimension)
    if not probabilities.any():
        return Isotropic.reaching(surrogate.dimension, WIDE_REACH * total)
    significant = [one for one in particles if one.probability > LEAST_BRANCH_SHARE * probabilities.max()]
    pilot = _pilot_proposal(surrogate, significant, total, rng)
    return _refine(pilot, surrogate, rng)


def _failing_particles(surrogate: Surrogate, rng: Generator) -> list[_Particles]:
    """Return particles that fail when the kriging standard deviation is inflated by ``PROPOSAL_INFLATION``.

    If they say little about the failure domain without the inflation, particles of that are returned too.
    """
    size = min(400 + 20 * surrogate.dimension, PARTICLES)
    inflated = list(split(surrogate, size, rng, caution=PROPOSAL_INFLATION))[-1]
    probability = float(inflated.population.mean(inflated.posterior.probability(1 / PROPOSAL_INFLATION)))
    if probability > _LEAST_AGREEMENT * inflated.masses.sum():
        return [_Particles(inflated, probability)]
    plain = list(split(surrogate, size, rng))[-1]
    probability = float(plain.masses.sum())
    return [_Particles(inflated, 0.1 * probability), _Particles(plain, probability)]


def _pilot_proposal(
    surrogate: Surrogate, particles: list[_Particles], probability: float, rng: Generator
) -> Mixture:
    """Return a mixture of one fit for each set of particles, and of the defensive components."""
    dimension = surrogate.dimension
    subspace = surrogate.subspace
    parts = [
        _fit_in_subspace(subspace, stage.population.points, stage.masses, PARTICLE_INDEPENDENCE, rng)
        for stage, _ in particles
    ]
    shares = np.array([one.probability for one in particles]) ** 0.25
    shares = shares / shares.sum()

    if subspace is None:
        parts.append(Isotropic.reaching(dimension, WIDE_REACH * probability))
    else:
        wide = Isotropic.reaching(subspace.shape[1], WIDE_REACH * probability)
        parts.append(SubspaceProposal(wide, subspace, 1.0))
    shares = np.append(shares, _WIDE_WEIGHT)

    if dimension <= _MOST_KERNEL_INPUTS:
        centres = _failing_runs(surrogate)
        if len(centres):
            parts.append(KernelDensity(centres, np.ones(dimension)))
            shares = np.append(shares, _FAILING_RUNS_WEIGHT)
    return Mixture(parts, shares)


def _refine(pilot: Proposal, surrogate: Surrogate, rng: Generator) -> Proposal:
    """Fit a mixture to independent draws from the pilot, and return it mixed with the pilot.

    Independent draws correct the noise of the particles, and bring back regions that the particles lost.
    """
    subspace = surrogate.subspace
    fitted_dimension = surrogate.dimension if subspace is None else subspace.shape[1]
    points, ratios = draw(pilot, 3 * PARTICLES + 20 * fitted_dimension, rng)
    posterior = surrogate.posterior(points)
    masses = ratios * posterior.probability()
    inflated_masses = ratios * posterior.probability(PROPOSAL_INFLATION)
    if not masses.sum() > 0:
        return pilot
    weights = masses / masses.sum() + inflated_masses / inflated_masses.sum()
    return Mixture([_fit_in_subspace(subspace, points, weights, 1.0, rng), pilot], FINAL_SHARES)


def _fit_in_subspace(
    subspace: Array | None, points: Array, weights: Array, independence: float, rng: Generator
) -> Proposal:
    """Return a mixture fitted in the active subspace (orthonormal columns), or in all inputs if it is None.

    Across the subspace only one standard deviation is fitted. A centre that is fitted in hundreds of inputs
    is mostly noise, which gives the importance weights a large variance.
    """
    if subspace is None:
        return fit_mixture(points, weights, independence, rng)
    along = points @ subspace
    other_dimensions = len(subspace) - subspace.shape[1]
    squares_across = np.square(points).sum(axis=1) - np.square(along).sum(axis=1)
    variance = np.average(squares_across, weights=weights) / other_dimensions
    differs_from_one = abs(variance - 1) > np.sqrt(2 / other_dimensions)
    width = np.sqrt(variance) if differs_from_one else 1.0
    return SubspaceProposal(fit_mixture(along, weights, independence, rng), subspace, float(width))


def _failing_runs(surrogate: Surrogate) -> Array:
    """Return the failing runs nearest to the origin. They are known failures, so a proposal covers them."""
    design = surrogate.design
    if not len(design):
        return design
    failing = design[surrogate.posterior(design).mean <= 0]
    nearest_first = np.argsort(np.linalg.norm(failing, axis=1))
    return failing[nearest_first[:_MOST_FAILING_RUNS]]
