"""Importance sampling densities in the normal standard space. Log densities leave out (2 pi)^(-d/2)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from .._arrays import Array, Generator, chunks
from ..kriging.kernels import squared_distances


class Proposal(Protocol):
    def sample(self, size: int, rng: Generator) -> Array: ...

    def log_density(self, points: Array) -> Array: ...


def draw(proposal: Proposal, size: int, rng: Generator) -> tuple[Array, Array]:
    """Independent points, and the ratio of the standard density to the proposal's at each."""
    points = proposal.sample(size, rng)
    return points, np.exp(Isotropic(points.shape[1]).log_density(points) - proposal.log_density(points))


def log_sum_exp(logs: Array) -> Array:
    """Along each row. Overwrites its argument, and is several times faster than SciPy's for it."""
    top = logs.max(axis=1)
    logs -= top[:, None]
    return top + np.log(np.exp(logs, out=logs).sum(axis=1))


@dataclass(frozen=True)
class Isotropic:
    """A centred normal law; with ``scale`` 1, plain Monte Carlo."""

    dimension: int
    scale: float = 1.0

    @classmethod
    def reaching(cls, dimension: int, probability: float) -> "Isotropic":
        """Wide enough to meet, in any direction, a region that has this probability."""
        index = special.ndtri(np.clip(probability, 1e-18, 0.1))
        return cls(dimension, float(np.sqrt(1 + index**2 / dimension)))

    def sample(self, size: int, rng: Generator) -> Array:
        return self.scale * rng.standard_normal((size, self.dimension))

    def log_density(self, points: Array) -> Array:
        return -0.5 / self.scale**2 * np.einsum("ij,ij->i", points, points) - self.dimension * np.log(self.scale)


@dataclass(frozen=True)
class Gaussian:
    """Standard deviations ``scales`` along the orthonormal columns of ``axes``, and 1 across them."""

    centre: Array
    axes: Array
    scales: Array

    def sample(self, size: int, rng: Generator) -> Array:
        noise = rng.standard_normal((size, len(self.centre)))
        return self.centre + noise + (noise @ self.axes * (self.scales - 1)) @ self.axes.T

    def log_density(self, points: Array) -> Array:
        offsets = points - self.centre
        squared = np.einsum("ij,ij->i", offsets, offsets) + np.square(offsets @ self.axes) @ (self.scales**-2 - 1)
        return -0.5 * squared - np.log(self.scales).sum()


@dataclass(frozen=True)
class KernelDensity:
    """Equal normal kernels around ``centres``, with one bandwidth for each input."""

    centres: Array
    bandwidths: Array

    def sample(self, size: int, rng: Generator) -> Array:
        noise = rng.standard_normal((size, len(self.bandwidths)))
        return self.centres[rng.integers(len(self.centres), size=size)] + self.bandwidths * noise

    def log_density(self, points: Array) -> Array:
        centres, logs = self.centres / self.bandwidths, np.empty(len(points))
        for rows in chunks(len(points), 200):
            logs[rows] = log_sum_exp(-0.5 * squared_distances(points[rows] / self.bandwidths, centres))
        return logs - np.log(self.bandwidths).sum() - np.log(len(centres))


@dataclass(frozen=True)
class Mixture:
    parts: Sequence[Proposal]
    shares: Array

    def sample(self, size: int, rng: Generator) -> Array:
        counts = rng.multinomial(size, self.shares / self.shares.sum())
        return np.vstack([part.sample(count, rng) for part, count in zip(self.parts, counts)])

    def log_density(self, points: Array) -> Array:
        logs = np.column_stack([part.log_density(points) for part in self.parts])
        return log_sum_exp(logs + np.log(self.shares / self.shares.sum()))
