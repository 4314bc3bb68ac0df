"""Importance sampling proposals in the normal standard space."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy import linalg, special

from ..bridge.arrays import Array, Generator, chunks
from ..kriging.kernels import squared_distances


class Proposal(Protocol):
    """A distribution that can be sampled, and whose density is known."""

    def sample(self, size: int, rng: Generator) -> Array:
        """Return (size, d) independent points."""

    def log_density(self, points: Array) -> Array:
        """Return the log density at points (n, d), without the factor (2 pi)^(-d/2)."""


def draw(proposal: Proposal, size: int, rng: Generator) -> tuple[Array, Array]:
    """Return independent points, and at each the ratio of the standard normal density to the proposal's."""
    points, log_ratios = log_draw(proposal, size, rng)
    return points, np.exp(log_ratios)


def log_draw(proposal: Proposal, size: int, rng: Generator) -> tuple[Array, Array]:
    """Return the same as ``draw``, with the logarithms of the ratios."""
    points = proposal.sample(size, rng)
    standard_normal = Isotropic(points.shape[1])
    return points, standard_normal.log_density(points) - proposal.log_density(points)


def _log_sum_exp(logs: Array) -> Array:
    """Return log(sum(exp(logs))) for each column.

    It overwrites its argument and takes the exponentials in single precision, which makes it several times
    faster than SciPy's.
    """
    largest = logs.max(axis=0)
    logs -= largest
    terms = np.exp(np.maximum(logs, -60).astype(np.float32))
    return largest + np.log(terms.sum(axis=0, dtype=float))


def _sample_mixture(parts: Sequence[Any], shares: Array, size: int, rng: Generator) -> Array:
    """Return ``size`` points of a mixture, grouped by the part that they come from."""
    counts = rng.multinomial(size, shares / shares.sum())
    return np.vstack([part.sample(count, rng) for part, count in zip(parts, counts)])


@dataclass(frozen=True)
class Isotropic:
    """A centred normal distribution of standard deviation ``scale``. With 1, it is plain Monte Carlo."""

    dimension: int
    scale: float = 1.0

    @classmethod
    def reaching(cls, dimension: int, probability: float) -> "Isotropic":
        """Return one that is wide enough to meet a region of this probability, in any direction."""
        index = special.ndtri(np.clip(probability, 1e-18, 0.1))
        return cls(dimension, float(np.sqrt(1 + index**2 / dimension)))

    def sample(self, size: int, rng: Generator) -> Array:
        return self.scale * rng.standard_normal((size, self.dimension))

    def log_density(self, points: Array) -> Array:
        squared_radii = np.einsum("ij,ij->i", points, points)
        return -0.5 / self.scale**2 * squared_radii - self.dimension * np.log(self.scale)


@dataclass(frozen=True)
class Gaussian:
    """One part of a ``GaussianMixture``.

    Its standard deviations are ``scales`` (k,) along the orthonormal columns of ``axes`` (d, k), and
    ``width`` in every direction across them.
    """

    centre: Array
    axes: Array
    scales: Array
    width: float = 1.0

    def sample(self, size: int, rng: Generator) -> Array:
        normals = rng.standard_normal((size, len(self.centre)))
        stretch = (normals @ self.axes * (self.scales - self.width)) @ self.axes.T
        return self.centre + self.width * normals + stretch


class GaussianMixture:
    """A mixture of Gaussians.

    Their parameters are stacked, so that the density takes a few matrix products for any number of parts.
    The log density of a part is that of an isotropic Gaussian, plus a correction along each of its axes.
    """

    def __init__(self, parts: Sequence[Gaussian], shares: Array) -> None:
        self.parts = parts
        self._shares = shares / shares.sum()
        centres = np.array([part.centre for part in parts])
        widths = np.array([part.width for part in parts])
        self._precisions = widths[:, None] ** -2.0
        self._scaled_centres = centres * self._precisions

        self._axes = np.vstack([part.axes.T for part in parts])
        self._centres_along_axes = np.concatenate([part.centre @ part.axes for part in parts])[:, None]
        corrections = [0.5 * (part.width**-2.0 - part.scales[None] ** -2.0) for part in parts]
        self._axis_corrections = linalg.block_diag(*corrections)  # (parts, axes of all the parts)

        log_stretches = [np.log(part.scales / part.width).sum() for part in parts]
        log_volumes = centres.shape[1] * np.log(widths) + log_stretches
        constants = np.log(self._shares) - log_volumes - 0.5 * (centres * self._scaled_centres).sum(axis=1)
        self._constants = constants[:, None]

    def sample(self, size: int, rng: Generator) -> Array:
        return _sample_mixture(self.parts, self._shares, size, rng)

    def log_density(self, points: Array) -> Array:
        logs = np.empty(len(points))
        half_squares = 0.5 * np.einsum("ij,ij->i", points, points)
        for rows in chunks(len(points), 1000):
            isotropic = self._scaled_centres @ points[rows].T - self._precisions * half_squares[rows]
            squares_along_axes = np.square(self._axes @ points[rows].T - self._centres_along_axes)
            corrections = self._axis_corrections @ squares_along_axes
            logs[rows] = _log_sum_exp(isotropic + corrections + self._constants)
        return logs


@dataclass(frozen=True)
class KernelDensity:
    """Normal kernels of equal weight around ``centres`` (m, d), with one bandwidth for each input."""

    centres: Array
    bandwidths: Array

    def sample(self, size: int, rng: Generator) -> Array:
        normals = rng.standard_normal((size, len(self.bandwidths)))
        kernels = rng.integers(len(self.centres), size=size)
        return self.centres[kernels] + self.bandwidths * normals

    def log_density(self, points: Array) -> Array:
        centres = self.centres / self.bandwidths
        logs = np.empty(len(points))
        for rows in chunks(len(points), 200):
            logs[rows] = _log_sum_exp(-0.5 * squared_distances(centres, points[rows] / self.bandwidths))
        return logs - np.log(self.bandwidths).sum() - np.log(len(centres))


@dataclass(frozen=True)
class SubspaceProposal:
    """A proposal in a subspace, extended to the whole space.

    ``inner`` gives the coordinates along the orthonormal columns of ``axes``. Across them, the distribution
    is centred and normal, with the standard deviation ``width``.
    """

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
        squares_across = np.einsum("ij,ij->i", points, points) - np.einsum("ij,ij->i", along, along)
        log_volume = (points.shape[1] - along.shape[1]) * np.log(self.width)
        return self.inner.log_density(along) - squares_across / (2 * self.width**2) - log_volume


@dataclass(frozen=True)
class Mixture:
    """A mixture of any proposals. The ``shares`` need not add up to 1."""

    parts: Sequence[Proposal]
    shares: Array

    def sample(self, size: int, rng: Generator) -> Array:
        return _sample_mixture(self.parts, self.shares, size, rng)

    def log_density(self, points: Array) -> Array:
        logs = np.array([part.log_density(points) for part in self.parts])
        return _log_sum_exp(logs + np.log(self.shares / self.shares.sum())[:, None])
