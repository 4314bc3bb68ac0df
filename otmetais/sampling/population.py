"""Weighted populations."""

from dataclasses import dataclass, replace

import numpy as np

from ..bridge.arrays import Array, Generator
from ..storage.pickling import Stored


@dataclass(frozen=True)
class Population(Stored):
    """Points (n, d) such that ``weights @ h(points)`` estimates the mean of h under the input law.

    ``draws`` counts the independent draws behind it, dropped ones included. Points that descend from
    one draw, as the particles of a splitting run do, share a number in ``family``.
    """

    points: Array
    weights: Array
    draws: int
    family: Array | None = None

    def __len__(self) -> int:
        return len(self.weights)

    def __getitem__(self, rows: Array) -> "Population":
        family = None if self.family is None else self.family[rows]
        return Population(self.points[rows], self.weights[rows], self.draws, family)

    def times(self, values: Array | float) -> "Population":
        return replace(self, weights=self.weights * values)

    def mean(self, values: Array) -> Array:
        """The estimate for values of shape (n,) or (n, k)."""
        return self.weights @ values

    def terms(self, values: Array) -> Array:
        """What each draw adds to ``mean``. Draws that add nothing may be missing."""
        terms = (values.T * self.weights).T
        if self.family is None:
            return terms
        labels, index = np.unique(self.family, return_inverse=True)
        sums = np.zeros((len(labels), *terms.shape[1:]))
        np.add.at(sums, index, terms)
        return sums

    def variance(self, values: Array) -> Array:
        """The variance of ``mean``. Summing by family holds the correlation."""
        terms = self.terms(values)
        spread = np.square(terms).sum(axis=0) - np.square(terms.sum(axis=0)) / self.draws
        return np.maximum(spread, 0) * self.draws / max(self.draws - 1, 1)

    def thin(self, size: int, rng: Generator) -> "Population":
        """About ``size`` points, light ones dropped at random and the survivors made heavier: no bias."""
        rows, chances = subsample(np.abs(self.weights), size, rng)
        return self[rows].times(1 / chances)


def subsample(importance: Array, size: int, rng: Generator) -> tuple[Array, Array]:
    """About ``size`` distinct rows, drawn in proportion to ``importance``, and the chance each one had."""
    rows = np.flatnonzero(importance > max(1e-12 * importance.max(initial=0), 1e-290))
    if len(rows) <= size:
        return rows, np.ones(len(rows))
    values = importance[rows]
    ordered = np.sort(values)
    tails = np.cumsum(ordered)[::-1][:size]  # the mass left once the k heaviest are taken for sure
    cutoff = (tails / (size - np.arange(size))).min()
    chances = np.minimum(values / cutoff, 1)
    kept = rng.random(len(rows)) < chances
    return rows[kept], chances[kept]


def resample(weights: Array, size: int, rng: Generator) -> Array:
    """Systematic resampling: ``size`` row numbers, in order."""
    edges = np.cumsum(weights)
    return np.searchsorted(edges, edges[-1] * (rng.random() + np.arange(size)) / size).clip(0, len(edges) - 1)


def effective_size(weights: Array) -> float:
    largest = np.abs(weights).max(initial=0)
    return float((weights / largest).sum() ** 2 / np.square(weights / largest).sum()) if largest else 0.0
