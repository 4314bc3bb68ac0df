"""Proposals that are a radial distribution times a von Mises-Fisher distribution of directions.

A point is given by a direction (a unit vector) and a score: the standard normal value that has the same rank
as its radius. Under the input distribution the direction is uniform and the score is standard normal. That
holds in any spherical standard space, normal or Student.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, special

from ..bridge.arrays import Array, Generator, unit
from ..inputs.spherical import SphericalDistribution

# The least standard deviation of the scores. Under 1 / sqrt(2), the weights would have an infinite variance.
LEAST_SCORE_WIDTH = 0.75
_LARGEST_COSINE = 0.997  # bounds the mean cosine, and with it the concentration


def concentration(mean_cosine: float, dimension: int) -> float:
    """Return the concentration kappa of directions that have this mean cosine with their axis.

    It is the approximate maximum-likelihood estimate of Chiron, section 5.2.3.
    """
    cosine = float(np.clip(mean_cosine, 0, _LARGEST_COSINE))
    if dimension > 1:
        return cosine * (dimension - cosine**2) / (1 - cosine**2)
    return float(np.arctanh(cosine))


def mean_cosine(kappa: float, dimension: int) -> float:
    """Return the mean cosine that gives this concentration: the inverse of ``concentration``."""
    if kappa >= concentration(1.0, dimension):
        return _LARGEST_COSINE
    return optimize.brentq(lambda cosine: concentration(cosine, dimension) - kappa, 0, _LARGEST_COSINE)


def log_normaliser(kappa: float, dimension: int) -> float:
    """Return log E[exp(kappa cos)] for a uniform direction. It sums a series: Bessel functions overflow."""
    if kappa == 0:
        return 0.0
    k = np.arange(int(kappa / 2 + 10 * np.sqrt(kappa) + 20))
    log_terms = 2 * k * np.log(kappa / 2) - special.gammaln(k + 1) - special.gammaln(dimension / 2 + k)
    return float(special.logsumexp(log_terms) + special.gammaln(dimension / 2))


def sample_directions(axis: Array, kappa: float, size: int, rng: Generator) -> Array:
    """Return (size, d) unit vectors from the von Mises-Fisher distribution around ``axis``.

    SciPy's sampler rotates each draw, which takes half a second in 1,000 dimensions.
    """
    dimension = len(axis)
    normals = rng.standard_normal((size, dimension))
    if kappa == 0:
        return unit(normals)
    if dimension == 1:
        return np.where(rng.random((size, 1)) < special.expit(2 * kappa), axis, -axis)
    cosines = _sample_cosines(kappa, dimension, size, rng)[:, None]
    across = unit(normals - np.outer(normals @ axis, axis))
    return cosines * axis + np.sqrt(1 - cosines**2) * across


def _sample_cosines(kappa: float, dimension: int, size: int, rng: Generator) -> Array:
    """Return the cosines of von Mises-Fisher directions with their axis, by Wood's rejection sampler."""
    sphere_dimension = dimension - 1
    b = sphere_dimension / (2 * kappa + np.hypot(2 * kappa, sphere_dimension))
    mode = (1 - b) / (1 + b)
    cosines = np.empty(0)
    while len(cosines) < size:
        z = rng.beta(sphere_dimension / 2, sphere_dimension / 2, size)
        proposed = (1 - (1 + b) * z) / (1 - (1 - b) * z)
        log_acceptance = kappa * (proposed - mode) + sphere_dimension * np.log(
            (1 - mode * proposed) / (1 - mode**2)
        )
        is_accepted = log_acceptance >= -rng.standard_exponential(size)
        cosines = np.append(cosines, proposed[is_accepted])
    return cosines[:size]


def _spherical_caps(squared_sines: Array, dimension: int) -> tuple[Array, Array]:
    """Return P(cap) and E[cosine 1_cap] of a uniform direction, given the sines of the caps' half-angles."""
    if dimension == 1:
        halves = np.full(len(squared_sines), 0.5)
        return halves, halves
    half = (dimension - 1) / 2
    probabilities = special.betainc(half, 0.5, squared_sines) / 2
    moments = np.exp(half * np.log(squared_sines) - special.betaln(0.5, half)) / (dimension - 1)
    return probabilities, moments


@dataclass(frozen=True)
class DirectionalProposal:
    """A proposal with independent directions and scores.

    The directions lie around ``axis`` with the concentration ``kappa``; 0 makes them uniform. The scores are
    normal with the mean ``shift`` and the standard deviation ``width``, truncated below ``floor``.
    """

    axis: Array
    kappa: float = 0.0
    shift: float = 0.0
    width: float = 1.0
    floor: float = -np.inf

    @classmethod
    def on_half_space(
        cls, axis: Array, distance: float, distribution: SphericalDistribution
    ) -> "DirectionalProposal":
        """Return the cross-entropy optimum for the failure domain ``axis . u >= distance``.

        Each sphere around the origin fails on a cap. The moments of the failure domain come from those of
        the caps, by quadrature over the score.
        """
        distance = max(distance, 0.0)
        dimension = distribution.dimension
        lowest = max(float(distribution.radius_score(np.array(distance))), -8.0)
        highest = min(max(lowest, 0) + 12, 37)
        scores = np.linspace(lowest, highest, 601)[1:]
        squared_sines = np.maximum(1 - (distance / distribution.radius(scores)) ** 2, 1e-300)
        cap_probabilities, cap_moments = _spherical_caps(squared_sines, dimension)
        density = np.exp(-0.5 * (scores**2 - np.min(scores**2)))
        total = density @ cap_probabilities
        if not total > 0:
            return cls(axis, concentration(1.0, dimension), lowest, LEAST_SCORE_WIDTH)
        masses = density * cap_probabilities
        shift = float(masses @ scores / total)
        width = float(np.sqrt(masses @ (scores - shift) ** 2 / total))
        kappa = concentration(density @ cap_moments / total, dimension)
        return cls(axis, kappa, shift, max(width, LEAST_SCORE_WIDTH))

    @cached_property
    def _log_constant(self) -> float:
        """The log of the normalising constants of the directions and of the scores."""
        log_above_floor = special.log_ndtr((self.shift - self.floor) / self.width)
        return log_normaliser(self.kappa, len(self.axis)) + float(np.log(self.width) + log_above_floor)

    def sample(self, size: int, rng: Generator) -> tuple[Array, Array]:
        """Return directions (size, d) and scores (size,)."""
        above_floor = special.ndtr((self.shift - self.floor) / self.width)
        tails = above_floor * rng.uniform(1e-12, 1 - 1e-12, size)
        scores = self.shift - self.width * special.ndtri(tails)
        return sample_directions(self.axis, self.kappa, size, rng), scores

    def log_ratio(self, directions: Array, scores: Array) -> Array:
        """Return (n,): the log of this density over the input density."""
        logs = 0.5 * (scores**2 - ((scores - self.shift) / self.width) ** 2) - self._log_constant
        if self.kappa:
            logs += self.kappa * (directions @ self.axis)
        return np.where(scores >= self.floor, logs, -np.inf)
