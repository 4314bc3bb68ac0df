"""The border between NumPy arrays and OpenTURNS containers."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import openturns as ot
from numpy.typing import NDArray

Array = NDArray[Any]
Generator = np.random.Generator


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


def as_table(data: Any, names: Sequence[str], argument: str, aliases: Sequence[str] = ()) -> Array:
    """Finite floats of shape (n, len(names)), from lists, NumPy, pandas or an ``ot.Sample``.

    Columns that carry the expected names, or their aliases, in another order are put back in order.
    """
    try:
        table = np.array(data, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{argument} must be a rectangular table of numbers: {error}") from None
    if table.ndim == 1 and len(names) == 1:
        table = table[:, None]
    if table.ndim != 2 or table.shape[1] != len(names) or not len(table):
        raise ValueError(
            f"{argument} must have at least one row and dimension {len(names)}, got shape {table.shape}"
        )
    labels = list(data.getDescription() if isinstance(data, ot.Sample) else getattr(data, "columns", []))
    for known in (names, aliases):
        if len(set(labels)) == len(names) and set(labels) == set(known):
            table = table[:, [labels.index(name) for name in known]]
            break
    bad = np.flatnonzero(~np.isfinite(table).all(axis=1))
    if bad.size:
        raise ValueError(f"{argument} holds NaN or infinite values, first in row {bad[0]}")
    return table


def chunks(total: int, size: int) -> Iterator[slice]:
    """Consecutive slices of at most ``size`` items that cover ``range(total)``."""
    return (slice(start, min(start + size, total)) for start in range(0, total, max(size, 1)))


def new_generator() -> Generator:
    """A NumPy generator seeded from the OpenTURNS stream, which it advances but never resets."""
    return np.random.default_rng(list(ot.RandomGenerator.IntegerGenerate(4, 2**31 - 1)))
