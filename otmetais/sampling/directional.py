"""Proposals that are a radial law times a von Mises-Fisher law, for any spherical standard space.

A point is a direction and a score, the standard normal value that has the same rank as its radius. Under
the input law the direction is uniform and the score standard normal, for normal and Student inputs alike.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, special

from ..bridge.arrays import Array, Generator, unit
from ..inputs.spherical import SphericalLaw

NARROWEST = 0.75  # a radial law under 1/sqrt(2) wide would give weights of infinite variance
_STRAIGHTEST = 0.997


def concentration(mean_cosine: float, dimension: int) -> float:
    """The approximate maximum-likelihood concentration (Chiron, section 5.2.3)."""
    cosine = float(np.clip(mean_cosine, 0, _STRAIGHTEST))
    return cosine * (dimension - cosine**2) / (1 - cosine**2) if dimension > 1 else float(np.arctanh(cosine))


def mean_cosine(kappa: float, dimension: int) -> float:
    """The inverse of ``concentration``."""
    if kappa >= concentration(1.0, dimension):
        return _STRAIGHTEST
    return optimize.brentq(lambda cosine: concentration(cosine, dimension) - kappa, 0, _STRAIGHTEST)


def log_normaliser(kappa: float, dimension: int) -> float:
    """log E[exp(kappa cos)] for a uniform direction, by its series: Bessel functions overflow."""
    if kappa == 0:
        return 0.0
    k = np.arange(int(kappa / 2 + 10 * np.sqrt(kappa) + 20))
    logs = 2 * k * np.log(kappa / 2) - special.gammaln(k + 1) - special.gammaln(dimension / 2 + k)
    return float(special.logsumexp(logs) + special.gammaln(dimension / 2))


def sample_directions(axis: Array, kappa: float, size: int, rng: Generator) -> Array:
    """Wood's rejection sampler. SciPy's rotates each draw, which takes half a second in 1,000 dimensions."""
    rest = len(axis) - 1
    noise = rng.standard_normal((size, rest + 1))
    if kappa == 0:
        return unit(noise)
    if rest == 0:
        return np.where(rng.random((size, 1)) < special.expit(2 * kappa), axis, -axis)
    b = rest / (2 * kappa + np.hypot(2 * kappa, rest))
    mode, cosines = (1 - b) / (1 + b), np.empty(0)
    while len(cosines) < size:
        z = rng.beta(rest / 2, rest / 2, size)
        t = (1 - (1 + b) * z) / (1 - (1 - b) * z)
        gain = kappa * (t - mode) + rest * np.log((1 - mode * t) / (1 - mode**2))
        cosines = np.append(cosines, t[gain >= -rng.standard_exponential(size)])
    cosines = cosines[:size, None]
    return cosines * axis + np.sqrt(1 - cosines**2) * unit(noise - np.outer(noise @ axis, axis))


@dataclass(frozen=True)
class DirectionalLaw:
    """Directions around ``axis``, and scores N(``shift``, ``width``^2) cut off under ``floor``."""

    axis: Array
    kappa: float = 0.0
    shift: float = 0.0
    width: float = 1.0
    floor: float = -np.inf

    @classmethod
    def on_half_space(cls, axis: Array, distance: float, law: SphericalLaw) -> "DirectionalLaw":
        """The cross-entropy optimum for failure beyond a plane, by quadrature over the score."""
        distance, dimension = max(distance, 0.0), law.dimension
        lowest = max(float(law.radius_score(np.array(distance))), -8.0)
        scores = np.linspace(lowest, min(max(lowest, 0) + 12, 37), 601)[1:]
        sines = np.maximum(1 - (distance / law.radius(scores)) ** 2, 1e-300)  # squared, of the cap's angle
        if dimension == 1:
            caps = moments = np.full(len(scores), 0.5)
        else:
            half = (dimension - 1) / 2
            caps = special.betainc(half, 0.5, sines) / 2
            moments = np.exp(half * np.log(sines) - special.betaln(0.5, half)) / (dimension - 1)
        density = np.exp(-0.5 * (scores**2 - np.min(scores**2)))
        if not (total := density @ caps) > 0:
            return cls(axis, concentration(1.0, dimension), lowest, NARROWEST)
        shift = float(density * caps @ scores / total)
        width = np.sqrt(density * caps @ (scores - shift) ** 2 / total)
        return cls(
            axis, concentration(density @ moments / total, dimension), shift, max(float(width), NARROWEST)
        )

    @cached_property
    def _offset(self) -> float:
        kept = special.log_ndtr((self.shift - self.floor) / self.width)
        return log_normaliser(self.kappa, len(self.axis)) + float(np.log(self.width) + kept)

    def sample(self, size: int, rng: Generator) -> tuple[Array, Array]:
        tails = special.ndtr((self.shift - self.floor) / self.width) * rng.uniform(1e-12, 1 - 1e-12, size)
        return sample_directions(self.axis, self.kappa, size, rng), self.shift - self.width * special.ndtri(
            tails
        )

    def log_ratio(self, directions: Array, scores: Array) -> Array:
        """The log of this density over the input law's."""
        logs = 0.5 * (scores**2 - ((scores - self.shift) / self.width) ** 2) - self._offset
        if self.kappa:
            logs += self.kappa * (directions @ self.axis)
        return np.where(scores >= self.floor, logs, -np.inf)
