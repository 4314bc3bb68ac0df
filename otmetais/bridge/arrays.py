"""The border between NumPy arrays and OpenTURNS containers."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import openturns as ot
from numpy.typing import NDArray

Array = NDArray[Any]
Generator = np.random.Generator
_STEP, _MOST_ENTRIES = 1e-2, 10_000_000


def to_sample(values: Array, names: Sequence[str] | None = None) -> ot.Sample:
    """An ``ot.Sample`` from an (n, d) array. OpenTURNS reads lists four times faster than arrays."""
    sample = ot.Sample(values.tolist()) if len(values) else ot.Sample(0, values.shape[1])
    if names is not None:
        sample.setDescription(list(names))
    return sample


def named_point(values: Array, names: Sequence[str]) -> ot.PointWithDescription:
    point = ot.PointWithDescription(ot.Point(np.asarray(values, float).tolist()))
    point.setDescription(list(names))
    return point


def chunks(total: int, size: int) -> Iterator[slice]:
    """Consecutive slices of at most ``size`` items that cover ``range(total)``."""
    return (slice(start, min(start + size, total)) for start in range(0, total, max(size, 1)))


def unit(vectors: Array) -> Array:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)


def new_generator() -> Generator:
    """A NumPy generator seeded from the OpenTURNS stream, which it advances but never resets."""
    return np.random.default_rng(list(ot.RandomGenerator.IntegerGenerate(4, 2**31 - 1)))


def differences(
    function: Callable[[Array], Array], points: Array, central: bool = False, within: Array | None = None
) -> Array:
    """(m, d) gradients of a cheap function of standard points, or their parts ``within`` some axes."""
    dimension = points.shape[1]
    axes = np.eye(dimension) if within is None else within.T
    moves = _STEP * np.vstack([axes, -axes if central else np.zeros(dimension)])
    parts = (points[rows, None] + moves for rows in chunks(len(points), _MOST_ENTRIES // moves.size))
    values = np.vstack([function(part.reshape(-1, dimension)).reshape(len(part), -1) for part in parts])
    slopes = (values[:, : len(axes)] - values[:, len(axes) :]) / (_STEP * (1 + central))
    return slopes if within is None else slopes @ axes
