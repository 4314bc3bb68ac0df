"""A Gaussian mixture that follows a surrogate's failure domain, found by splitting."""

import warnings
from dataclasses import replace

import numpy as np
from scipy.cluster import vq

from ..bridge.arrays import Array, Generator
from ..surrogate.surrogate import Surrogate
from .population import effective_size, resample
from .proposals import Gaussian, GaussianMixture, Isotropic, KernelDensity, Lifted, Mixture, Proposal, draw
from .splitting import PARTICLES, Stage, split

CAUTION = 2.0  # the proposal also covers what would fail if the kriging's deviation were this much larger
_COMMON = 0.1  # from this probability on, plain Monte Carlo does as well
_CORRELATED = 0.25  # what a particle is worth in independent draws
_LEAST_BRANCH = 1e-4  # of the largest branch's probability, for a branch to get a mixture
# Against 1 for the particles' mixtures, the pilot gives these weights to a wide normal law, which reaches a
# tenth of the probability, and to kernels on the failing runs. The pilot in turn keeps a share of the final
# proposal. Each costs efficiency, and bounds the weights in a region that the fit has lost.
_WIDE_WEIGHT, WIDE_REACH, _RUNS_WEIGHT, _PILOT_SHARES = 0.6, 0.1, 0.2, np.array([0.7, 0.3])
_MOST_RUNS, _RUNS_DIMENSION = 30, 30  # failing runs under those kernels, which are useless with more inputs
_AGREEMENT = 0.3  # of the cautious particles' probability, under which the kriging's own are drawn too
_MOST_CLUSTERS, _CLUSTER_PENALTY = 8, 0.75  # the fit of several regions, against noise in their centres
# Shares of a cluster's two Gaussians, and what all clusters get alike.
_TIGHT, _HEAVY, _EVEN = 0.65, 0.35, 0.3
# A cluster gets a width of its own from so many inputs and effective points, down to this variance: the
# efficiency of a radial failure, against the weights' tail.
_WIDTH_DIMENSION, _WIDTH_SIZE, _LEAST_VARIANCE = 15, 10, 0.3


def adapt_mixture(surrogate: Surrogate, rng: Generator) -> Proposal:
    """Each alternative of a union is followed on its own, so that none starves the others of particles."""
    dimension = surrogate.dimension
    stages = [stage for branch in surrogate.branches() for stage in _last_stages(branch, rng)]
    masses = np.array([mass for _, mass in stages])
    if masses.sum() > _COMMON:
        return Isotropic(dimension)
    wide = Isotropic.reaching(dimension, WIDE_REACH * masses.sum())
    if not masses.any():
        return wide
    found = [(stage, mass) for stage, mass in stages if mass > _LEAST_BRANCH * masses.max()]
    axes = surrogate.subspace
    parts = [_fit_within(axes, stage.population.points, stage.masses, _CORRELATED, rng) for stage, _ in found]
    shares = np.array([mass for _, mass in found]) ** 0.25
    shares = np.append(shares / shares.sum(), _WIDE_WEIGHT)
    parts.append(
        wide
        if axes is None
        else Lifted(Isotropic.reaching(axes.shape[1], WIDE_REACH * masses.sum()), axes, 1.0)
    )
    if dimension <= _RUNS_DIMENSION and len(anchors := _failing_runs(surrogate)):
        parts, shares = [*parts, KernelDensity(anchors, np.ones(dimension))], np.append(shares, _RUNS_WEIGHT)
    pilot = Mixture(parts, shares)
    # Independent draws now correct the particles' noise, and bring back regions that they lost.
    points, weights = draw(pilot, 3 * PARTICLES + 20 * (dimension if axes is None else axes.shape[1]), rng)
    posterior = surrogate.posterior(points)
    targets = [weights * posterior.probability(inflation) for inflation in (1.0, CAUTION)]
    if not targets[0].sum() > 0:
        return pilot
    blend = targets[0] / targets[0].sum() + targets[1] / targets[1].sum()
    return Mixture([_fit_within(axes, points, blend, 1.0, rng), pilot], _PILOT_SHARES)


def _fit_within(
    axes: Array | None, points: Array, weights: Array, independence: float, rng: Generator
) -> Proposal:
    """A centre that is fitted in hundreds of inputs is mostly noise, which makes the weights wild."""
    if axes is None:
        return fit_mixture(points, weights, independence, rng)
    along, count = points @ axes, len(axes) - axes.shape[1]
    variance = (
        np.average(np.square(points).sum(axis=1) - np.square(along).sum(axis=1), weights=weights) / count
    )
    width = np.sqrt(variance) if abs(variance - 1) > np.sqrt(2 / count) else 1.0
    return Lifted(fit_mixture(along, weights, independence, rng), axes, float(width))


def _last_stages(surrogate: Surrogate, rng: Generator) -> list[tuple[Stage, float]]:
    """Cautious particles and, if they have little to do with the kriging's own view, particles of that."""
    size = min(400 + 20 * surrogate.dimension, PARTICLES)
    cautious = list(split(surrogate, size, rng, caution=CAUTION))[-1]
    mass = float(cautious.population.mean(cautious.posterior.probability(1 / CAUTION)))
    if mass > _AGREEMENT * cautious.masses.sum():
        return [(cautious, mass)]
    plain = list(split(surrogate, size, rng))[-1]
    return [(cautious, 0.1 * float(plain.masses.sum())), (plain, float(plain.masses.sum()))]


def _failing_runs(surrogate: Surrogate) -> Array:
    """The failures that the model has shown, which no proposal may lose; those nearest the origin."""
    design = surrogate.design
    failing = design[surrogate.posterior(design).mean <= 0] if len(design) else design
    return failing[np.argsort(np.linalg.norm(failing, axis=1))[:_MOST_RUNS]]


def cluster(points: Array, count: int, rng: Generator) -> tuple[Array, Array]:
    """k-means centres and labels; a cluster may come out empty."""
    count = min(count, len(np.unique(points[:, 0])))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return vq.kmeans2(points, count, iter=6, minit="++", seed=rng, check_finite=False)


def fit_mixture(points: Array, weights: Array, independence: float, rng: Generator) -> GaussianMixture:
    """Clusters of a weighted sample, as many as it can support. ``independence`` discounts its size."""
    dimension = points.shape[1]
    sample = points[resample(weights, PARTICLES + 10 * dimension, rng)]
    size = 1 / (1 / max(independence * effective_size(weights), 2.0) + 0.5 / len(sample))
    counts = (_MOST_CLUSTERS,) if dimension <= _MOST_CLUSTERS else (1, 2, 4, _MOST_CLUSTERS)
    fits = [_fit_clusters(sample, count, size, rng) for count in counts]
    if len(fits) == 1:
        return fits[0]
    costs = [
        _CLUSTER_PENALTY * len(fit.parts) * dimension / size - fit.log_density(sample).mean() for fit in fits
    ]
    return fits[int(np.argmin(costs))]


def _fit_clusters(sample: Array, count: int, size: float, rng: Generator) -> GaussianMixture:
    """Each cluster gets a tight Gaussian for efficiency and a twin with heavy enough tails for safety."""
    labels = cluster(sample, count, rng)[1] if count > 1 else np.zeros(len(sample), int)
    parts, shares = [], []
    for label in np.unique(labels):
        members = sample[labels == label]
        share = len(members) / len(sample)
        tight = _fit_gaussian(members, share * size)
        parts += [tight, replace(tight, scales=np.maximum(tight.scales, 1.0), width=max(tight.width, 1.0))]
        shares += [_TIGHT * (share + _EVEN / count), _HEAVY * (share + _EVEN / count)]
    return GaussianMixture(parts, np.array(shares))


def _fit_gaussian(members: Array, size: float) -> Gaussian:
    """Only the axes whose variance stands out by more than noise would (Marchenko-Pastur) are fitted."""
    centre = members.mean(axis=0)
    offsets, dimension = members - centre, len(centre)
    width = _common_width(offsets, size)
    if size < 3 * dimension:
        return Gaussian(centre, np.empty((dimension, 0)), np.empty(0), width)
    variances, axes = np.linalg.eigh(offsets.T @ offsets / len(members))
    noise, ratios = np.sqrt(dimension / size), variances / width**2
    kept = (ratios < 0.8 * (1 - noise) ** 2) | (ratios > 1.2 * (1 + noise) ** 2)
    scales = (1.1 + noise) * np.sqrt(np.maximum(variances[kept], 1e-6)) * (1 + noise * (ratios[kept] < 1))
    return Gaussian(centre, axes[:, kept], scales, width)


def _common_width(offsets: Array, size: float) -> float:
    """The deviation of most inputs, where that is clearly not 1: failure inside or outside the ring."""
    dimension = offsets.shape[1]
    if dimension < _WIDTH_DIMENSION or size < _WIDTH_SIZE:
        return 1.0
    variance = float(np.median(np.square(offsets).mean(axis=0))) * size / (size - 2)
    # Ignoring a gap of one deviation of the squared radius, sqrt(2 / d), costs a factor e in variance.
    return np.sqrt(max(variance, _LEAST_VARIANCE)) if abs(variance - 1) > np.sqrt(2 / dimension) else 1.0
