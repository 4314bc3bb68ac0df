"""Whether a standard space gives the law of a random vector (theory/inputs, "The test")."""

import time
from collections.abc import Callable, Iterator

import numpy as np
import openturns as ot
from scipy import special, stats

from ..bridge.arrays import Array
from .space import StandardSpace

# Each statistic passes this with a chance under 2 exp(-_ALARM² / 2), or 2.5e-14, if the laws are the same.
_ALARM = 8.0
_ENTRIES, _SIZES = 150_000, (300, 8000)  # of each sample, and the bounds on its rows: time, against power
_SECONDS, _SECONDS_FOR_LEAST = (
    0.3,
    3.0,
)  # of the processor, after which a slow law's samples are left as they are
_FIRST_SIZE, _GROWTH = 4, 8
_BIN_EDGES = np.linspace(-2.8, 2.8, 29)  # in normal scores


def disagreement(vector: ot.RandomVector, space: StandardSpace) -> str:
    """What the vector's own draws and the space's differ in, or ""."""
    rng = np.random.default_rng(0)
    theirs, ours = draw_both(
        lambda size: np.array(vector.getSample(size)),
        lambda size: space.to_physical(space.native.carry(_points(space, size, rng), space.law)),
        len(space.names),
    )
    return sample_disagreement(theirs, ours, space.names)


def sample_disagreement(theirs: Array, ours: Array, names: list[str]) -> str:
    """What two independent samples of the same size differ in, or "". ``names`` are their columns'."""
    first, second = np.split(_normal_scores(np.vstack([theirs, ours])), 2)
    for column in np.flatnonzero(_marginal_statistics(first, second) > _ALARM):
        return f"the law of {names[column]}"
    for statistics in _pair_statistics(first, second):
        np.fill_diagonal(statistics, 0)
        if statistics.max() > _ALARM:
            pair = np.unravel_index(statistics.argmax(), statistics.shape)
            return f"the dependence of {names[min(pair)]} and {names[max(pair)]}"
    return ""


def draw_both(
    draw_theirs: Callable[[int], Array], draw_ours: Callable[[int], Array], width: int
) -> tuple[Array, Array]:
    """Two samples of ``width`` columns, as large as the time allows. Each function takes a size."""
    started = time.process_time()
    wanted = int(np.clip(_ENTRIES / width, *_SIZES))
    theirs, ours, size, more = [], [], 0, _FIRST_SIZE
    while more > 0:
        theirs.append(draw_theirs(more))
        ours.append(draw_ours(more))
        size += more
        rate = size / max(time.process_time() - started, 1e-6)
        affordable = max(rate * _SECONDS, min(rate * _SECONDS_FOR_LEAST, _SIZES[0]))
        more = int(min(wanted, affordable, _GROWTH * size)) - size
    return np.vstack(theirs), np.vstack(ours)


def _points(space: StandardSpace, size: int, rng: np.random.Generator) -> Array:
    """Draws of the space's native law."""
    points, nu = rng.standard_normal((size, space.dimension)), space.native.nu
    return points if nu is None else points / np.sqrt(rng.chisquare(nu, (size, 1)) / nu)


def _normal_scores(values: Array) -> Array:
    """Values that differ by a rounding error are tied."""
    low, middle, high = np.quantile(values := np.nan_to_num(values), [0.1, 0.5, 0.9], axis=0)
    grain = np.maximum(1e-9 * (high - low), 1e-12 * np.abs(middle))
    values = np.round((values - middle) / np.where(grain > 0, grain, 1e-12))
    return special.ndtri((stats.rankdata(values, axis=0) - 0.5) / len(values))


def _marginal_statistics(first: Array, second: Array) -> Array:
    """For each input, the largest of those of two moments, and of the counts in bins and in tails."""
    gaps = [first**power - second**power for power in (1, 2)]
    found = [_ratio(gap.sum(axis=0), np.square(gap).sum(axis=0)) for gap in gaps]
    counts = np.array([_counts(sample) for sample in (first, second)])
    for one, other in (counts, counts.cumsum(axis=1), counts[:, ::-1].cumsum(axis=1)):
        found.append(_ratio(one - other, one + other).max(axis=0))
    return np.max(found, axis=0)


def _counts(scores: Array) -> Array:
    """(bins, inputs)"""
    width, bins = scores.shape[1], len(_BIN_EDGES) + 1
    cells = np.searchsorted(_BIN_EDGES, scores) * width + np.arange(width)
    return np.bincount(cells.ravel(), minlength=bins * width).reshape(bins, width)


def _pair_statistics(first: Array, second: Array) -> Iterator[Array]:
    """For each two inputs, those of the products of their scores and of their squares."""
    linear, square = (first, second), (first**2 - 1, second**2 - 1)
    for (a, b), (c, d) in ((linear, linear), (linear, square), (square, square)):
        squares = np.square(a).T @ np.square(c) + np.square(b).T @ np.square(d) - 2 * (a * b).T @ (c * d)
        yield _ratio(a.T @ c - b.T @ d, squares)


def _ratio(total: Array, squares: Array) -> Array:
    return np.abs(total) / np.sqrt(np.maximum(squares, 1.0))
