"""Importance sampling densities in the normal standard space. Log densities leave out (2 pi)^(-d/2)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy import linalg, special

from ..bridge.arrays import Array, Generator, chunks
from ..kriging.kernels import squared_distances


class Proposal(Protocol):
    def sample(self, size: int, rng: Generator) -> Array: ...

    def log_density(self, points: Array) -> Array: ...


def draw(proposal: Proposal, size: int, rng: Generator) -> tuple[Array, Array]:
    """Independent points, and the ratio of the standard density to the proposal's at each."""
    points = proposal.sample(size, rng)
    return points, np.exp(Isotropic(points.shape[1]).log_density(points) - proposal.log_density(points))


def log_sum_exp(logs: Array) -> Array:
    """Down each column. Overwrites its argument, and is several times faster than SciPy's for it."""
    top = logs.max(axis=0)
    logs -= top
    return top + np.log(np.exp(np.maximum(logs, -60).astype(np.float32)).sum(axis=0, dtype=float))


def _sample_parts(parts: Sequence[Any], shares: Array, size: int, rng: Generator) -> Array:
    counts = rng.multinomial(size, shares / shares.sum())
    return np.vstack([part.sample(count, rng) for part, count in zip(parts, counts)])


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
        return -0.5 / self.scale**2 * np.einsum("ij,ij->i", points, points) - self.dimension * np.log(
            self.scale
        )


@dataclass(frozen=True)
class Gaussian:
    """Standard deviations ``scales`` along the orthonormal columns of ``axes``, and ``width`` across them."""

    centre: Array
    axes: Array
    scales: Array
    width: float = 1.0

    def sample(self, size: int, rng: Generator) -> Array:
        noise = rng.standard_normal((size, len(self.centre)))
        return (
            self.centre + self.width * noise + (noise @ self.axes * (self.scales - self.width)) @ self.axes.T
        )


class GaussianMixture:
    """Keeps its parts stacked, so that a density takes two matrix products however many they are."""

    def __init__(self, parts: Sequence[Gaussian], shares: Array) -> None:
        self.parts, self._shares = parts, shares / shares.sum()
        centres, widths = np.array([part.centre for part in parts]), np.array([part.width for part in parts])
        self._precisions = widths[:, None] ** -2.0
        self._pulls = centres * self._precisions
        self._axes = np.vstack([part.axes.T for part in parts])
        self._offsets = np.concatenate([part.centre @ part.axes for part in parts])[:, None]
        self._stiffness = linalg.block_diag(
            *(0.5 * (part.width**-2.0 - part.scales[None] ** -2.0) for part in parts)
        )
        volumes = centres.shape[1] * np.log(widths) + [np.log(p.scales / p.width).sum() for p in parts]
        constants = np.log(self._shares) - volumes - 0.5 * (centres * self._pulls).sum(axis=1)
        self._constants = constants[:, None]

    def sample(self, size: int, rng: Generator) -> Array:
        return _sample_parts(self.parts, self._shares, size, rng)

    def log_density(self, points: Array) -> Array:
        logs, halves = np.empty(len(points)), 0.5 * np.einsum("ij,ij->i", points, points)
        for rows in chunks(len(points), 1000):
            along = np.square(self._axes @ points[rows].T - self._offsets)
            across = self._pulls @ points[rows].T - self._precisions * halves[rows]
            logs[rows] = log_sum_exp(across + self._stiffness @ along + self._constants)
        return logs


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
            logs[rows] = log_sum_exp(-0.5 * squared_distances(centres, points[rows] / self.bandwidths))
        return logs - np.log(self.bandwidths).sum() - np.log(len(centres))


@dataclass(frozen=True)
class Lifted:
    """A proposal along the orthonormal columns of ``axes``, and a centred normal law of ``width`` across."""

    inner: Proposal
    axes: Array
    width: float

    def sample(self, size: int, rng: Generator) -> Array:
        points = rng.standard_normal((size, len(self.axes)))
        points *= self.width
        points += (self.inner.sample(size, rng) - points @ self.axes) @ self.axes.T
        return points

    def log_density(self, points: Array) -> Array:
        along = points @ self.axes
        across = np.einsum("ij,ij->i", points, points) - np.einsum("ij,ij->i", along, along)
        volume = (points.shape[1] - along.shape[1]) * np.log(self.width)
        return self.inner.log_density(along) - across / (2 * self.width**2) - volume


@dataclass(frozen=True)
class Mixture:
    parts: Sequence[Proposal]
    shares: Array

    def sample(self, size: int, rng: Generator) -> Array:
        return _sample_parts(self.parts, self.shares, size, rng)

    def log_density(self, points: Array) -> Array:
        logs = np.array([part.log_density(points) for part in self.parts])
        return log_sum_exp(logs + np.log(self.shares / self.shares.sum())[:, None])
