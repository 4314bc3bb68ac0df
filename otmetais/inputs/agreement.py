"""A two-sample test of whether a standard space reproduces the distribution of a random vector.

The statistics are derived in theory/inputs, "The test".
"""

import time
from collections.abc import Callable, Iterator

import numpy as np
import openturns as ot
from scipy import special, stats

from ..bridge.arrays import Array
from .space import StandardSpace

# If the distributions are the same, a statistic exceeds this value t with a probability under
# 2 exp(-t² / 2), or 2.5e-14.
_CRITICAL_VALUE = 8.0
# The size of each sample. A larger sample takes more time, and detects smaller differences.
_TARGET_ENTRIES = 150_000  # rows times columns
_MIN_ROWS = 300
_MAX_ROWS = 8000
# The processor time after which a distribution that is slow to sample gets no more draws.
_SECONDS = 0.3
_SECONDS_FOR_MIN_ROWS = 3.0  # the longer limit, while the samples have fewer than _MIN_ROWS
_FIRST_ROWS = 4  # the first draws, which measure the speed of sampling
_MAX_GROWTH = 8  # the factor by which the samples may grow before the speed is measured again
_BIN_EDGES = np.linspace(-2.8, 2.8, 29)  # in normal scores


def disagreement(vector: ot.RandomVector, space: StandardSpace) -> str:
    """Compare draws of ``vector`` with draws through ``space``. Return what differs, or "" if nothing."""
    rng = np.random.default_rng(0)

    def draw_vector(size: int) -> Array:
        return np.array(vector.getSample(size))

    def draw_through_space(size: int) -> Array:
        native_points = _draw_native_points(space, size, rng)
        return space.to_physical(space.native.transform_radii(native_points, space.standard_distribution))

    reference, candidate = draw_both(draw_vector, draw_through_space, len(space.names))
    return sample_disagreement(reference, candidate, space.names)


def sample_disagreement(reference: Array, candidate: Array, names: list[str]) -> str:
    """Compare two independent samples of the same shape. Return what differs, or "" if nothing.

    ``names`` are those of the columns. The text is made to follow "they differ in".
    """
    pooled_scores = _normal_scores(np.vstack([reference, candidate]))
    first, second = np.split(pooled_scores, 2)
    differing_columns = np.flatnonzero(_marginal_statistics(first, second) > _CRITICAL_VALUE)
    if len(differing_columns):
        return f"the distribution of {names[differing_columns[0]]}"
    for statistics in _pair_statistics(first, second):
        np.fill_diagonal(statistics, 0)
        if statistics.max() > _CRITICAL_VALUE:
            pair = np.unravel_index(statistics.argmax(), statistics.shape)
            return f"the dependence of {names[min(pair)]} and {names[max(pair)]}"
    return ""


def draw_both(
    draw_reference: Callable[[int], Array], draw_candidate: Callable[[int], Array], width: int
) -> tuple[Array, Array]:
    """Return two samples of the same size, as large as the time limits allow.

    Each function takes a size, and returns an array of shape (size, ``width``).
    """
    started = time.process_time()
    wanted = int(np.clip(_TARGET_ENTRIES / width, _MIN_ROWS, _MAX_ROWS))
    reference = []
    candidate = []
    size = 0
    more = _FIRST_ROWS
    while more > 0:
        reference.append(draw_reference(more))
        candidate.append(draw_candidate(more))
        size += more
        rows_per_second = size / max(time.process_time() - started, 1e-6)
        at_least = min(rows_per_second * _SECONDS_FOR_MIN_ROWS, _MIN_ROWS)
        affordable = max(rows_per_second * _SECONDS, at_least)
        more = int(min(wanted, affordable, _MAX_GROWTH * size)) - size
    return np.vstack(reference), np.vstack(candidate)


def _draw_native_points(space: StandardSpace, size: int, rng: np.random.Generator) -> Array:
    """Return (size, dimension) draws of ``space.native``, which is standard normal or standard Student."""
    points = rng.standard_normal((size, space.dimension))
    nu = space.native.nu
    if nu is None:
        return points
    return points / np.sqrt(rng.chisquare(nu, (size, 1)) / nu)


def _normal_scores(values: Array) -> Array:
    """Replace each value by the standard normal quantile of its rank in its column.

    Values that differ only by a rounding error get the same rank.
    """
    values = np.nan_to_num(values)
    low, median, high = np.quantile(values, [0.1, 0.5, 0.9], axis=0)
    resolution = np.maximum(1e-9 * (high - low), 1e-12 * np.abs(median))
    rounded = np.round((values - median) / np.where(resolution > 0, resolution, 1e-12))
    return special.ndtri((stats.rankdata(rounded, axis=0) - 0.5) / len(rounded))


def _marginal_statistics(first: Array, second: Array) -> Array:
    """Return the largest test statistic of each column, for two samples of normal scores.

    The statistics compare the first two moments, the count in each bin, and the count in each tail.
    """
    statistics = []
    for power in (1, 2):
        differences = first**power - second**power
        statistics.append(_statistic(differences.sum(axis=0), np.square(differences).sum(axis=0)))
    in_bins = np.array([_bin_counts(first), _bin_counts(second)])
    in_lower_tails = in_bins.cumsum(axis=1)
    in_upper_tails = in_bins[:, ::-1].cumsum(axis=1)
    for first_counts, second_counts in (in_bins, in_lower_tails, in_upper_tails):
        statistics.append(_statistic(first_counts - second_counts, first_counts + second_counts).max(axis=0))
    return np.max(statistics, axis=0)


def _bin_counts(scores: Array) -> Array:
    """Return the histogram of each column, with shape (bins, columns)."""
    width = scores.shape[1]
    bins = len(_BIN_EDGES) + 1
    cells = np.searchsorted(_BIN_EDGES, scores) * width + np.arange(width)
    return np.bincount(cells.ravel(), minlength=bins * width).reshape(bins, width)


def _pair_statistics(first: Array, second: Array) -> Iterator[Array]:
    """Yield (columns, columns) test statistics of the dependence between each two normal scores x and y.

    They compare the means of x y, of x (y² - 1), and of (x² - 1)(y² - 1) in the two samples.
    """
    linear = (first, second)
    quadratic = (first**2 - 1, second**2 - 1)
    for (x1, x2), (y1, y2) in ((linear, linear), (linear, quadratic), (quadratic, quadratic)):
        # The sums over the rows of x1 y1 - x2 y2 and of its square, for all pairs of columns at once.
        total = x1.T @ y1 - x2.T @ y2
        squares = np.square(x1).T @ np.square(y1) + np.square(x2).T @ np.square(y2)
        squares -= 2 * (x1 * x2).T @ (y1 * y2)
        yield _statistic(total, squares)


def _statistic(total: Array, squares: Array) -> Array:
    """Return |T|, from the sum of the differences between the samples and the sum of their squares."""
    return np.abs(total) / np.sqrt(np.maximum(squares, 1.0))
