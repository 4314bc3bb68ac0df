"""Weighted samples of the inputs, and ways to draw from them."""

from dataclasses import dataclass, replace

import numpy as np

from ..bridge.arrays import Array, Generator
from ..storage.pickling import Stored


@dataclass(frozen=True)
class Population(Stored):
    """Points (n, d) such that ``weights @ h(points)`` estimates the mean of h under the input distribution.

    ``draws`` is the number of independent draws that were made, with those that were not kept. Points that
    descend from the same draw, as the particles of a splitting run do, have the same number in ``family``.
    It is None if the points are independent.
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
        """Return the population with its weights multiplied by ``values``."""
        return replace(self, weights=self.weights * values)

    def mean(self, values: Array) -> Array:
        """Return the estimate of E[h], from the values of h at the points: shape (n,) or (n, k)."""
        return self.weights @ values

    def terms(self, values: Array) -> Array:
        """Return what each independent draw adds to ``mean``. Draws that add nothing may be missing."""
        terms = (values.T * self.weights).T
        if self.family is None:
            return terms
        families, index = np.unique(self.family, return_inverse=True)
        sums = np.zeros((len(families), *terms.shape[1:]))
        np.add.at(sums, index, terms)
        return sums

    def variance(self, values: Array) -> Array:
        """Return the variance of ``mean``. The sums by family account for the correlation within each."""
        terms = self.terms(values)
        sum_of_squares = np.square(terms).sum(axis=0) - np.square(terms.sum(axis=0)) / self.draws
        return np.maximum(sum_of_squares, 0) * self.draws / max(self.draws - 1, 1)

    def thin(self, size: int, rng: Generator) -> "Population":
        """Return about ``size`` of the points, without bias.

        Points of small weight are dropped at random, and those of them that remain get larger weights.
        """
        rows, chances = subsample(np.abs(self.weights), size, rng)
        return self[rows].times(1 / chances)


def subsample(importance: Array, size: int, rng: Generator) -> tuple[Array, Array]:
    """Return about ``size`` distinct row numbers, and the probability with which each was selected.

    That probability is proportional to ``importance``, up to 1. Rows of negligible importance are left out.
    """
    negligible = max(1e-12 * importance.max(initial=0), 1e-290)
    rows = np.flatnonzero(importance > negligible)
    if len(rows) <= size:
        return rows, np.ones(len(rows))
    values = importance[rows]
    remaining = np.cumsum(np.sort(values))[::-1][:size]  # entry k: the sum without the k largest values
    cutoff = (remaining / (size - np.arange(size))).min()  # a row of this importance is always selected
    chances = np.minimum(values / cutoff, 1)
    is_selected = rng.random(len(rows)) < chances
    return rows[is_selected], chances[is_selected]


def resample(weights: Array, size: int, rng: Generator) -> Array:
    """Return ``size`` row numbers in increasing order, with repeats, by systematic resampling."""
    cumulated = np.cumsum(weights)
    positions = cumulated[-1] * (rng.random() + np.arange(size)) / size
    return np.searchsorted(cumulated, positions).clip(0, len(cumulated) - 1)


def effective_size(weights: Array) -> float:
    """Return the effective sample size: n for n equal weights, 1 if one has it all, and 0 if all are 0."""
    largest = np.abs(weights).max(initial=0)
    if not largest:
        return 0.0
    scaled = weights / largest
    return float(scaled.sum() ** 2 / np.square(scaled).sum())
