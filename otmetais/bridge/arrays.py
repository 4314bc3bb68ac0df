"""Conversions between NumPy arrays and OpenTURNS containers, and small tools for arrays."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import openturns as ot
from numpy.typing import NDArray

Array = NDArray[Any]
Generator = np.random.Generator
_STEP = 1e-2  # of a finite difference, in standard space
_MAX_ENTRIES = 10_000_000  # of the array of points that is evaluated at once, which bounds the memory


def to_sample(values: Array, names: Sequence[str] | None = None) -> ot.Sample:
    """Return an (n, d) array as an ``ot.Sample``. OpenTURNS reads lists four times faster than arrays."""
    sample = ot.Sample(values.tolist()) if len(values) else ot.Sample(0, values.shape[1])
    if names is not None:
        sample.setDescription(list(names))
    return sample


def named_point(values: Array, names: Sequence[str]) -> ot.PointWithDescription:
    point = ot.PointWithDescription(ot.Point(np.asarray(values, float).tolist()))
    point.setDescription(list(names))
    return point


def chunks(total: int, size: int) -> Iterator[slice]:
    """Yield consecutive slices of at most ``size`` items that cover ``range(total)``."""
    return (slice(start, min(start + size, total)) for start in range(0, total, max(size, 1)))


def unit(vectors: Array) -> Array:
    """Return the vectors, which lie along the last axis, scaled to length 1. A zero vector stays zero."""
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)


def new_generator() -> Generator:
    """Return a NumPy generator that is seeded by draws from OpenTURNS' generator, which is never reset."""
    return np.random.default_rng(list(ot.RandomGenerator.IntegerGenerate(4, 2**31 - 1)))


def differences(
    function: Callable[[Array], Array], points: Array, central: bool = False, within: Array | None = None
) -> Array:
    """Return the (n, d) finite-difference gradients of a cheap function at (n, d) standard points.

    The differences are forward ones, unless ``central``. If ``within`` has k orthonormal columns, the
    gradients are projected on them, which takes k differences in place of d.
    """
    dimension = points.shape[1]
    axes = np.eye(dimension) if within is None else within.T
    if central:
        moves = _STEP * np.vstack([axes, -axes])
        distance = 2 * _STEP
    else:
        moves = _STEP * np.vstack([axes, np.zeros(dimension)])
        distance = _STEP
    blocks = []
    for rows in chunks(len(points), _MAX_ENTRIES // moves.size):
        moved = points[rows, None] + moves
        blocks.append(function(moved.reshape(-1, dimension)).reshape(len(moved), -1))
    values = np.vstack(blocks)
    slopes = (values[:, : len(axes)] - values[:, len(axes) :]) / distance
    return slopes if within is None else slopes @ axes
