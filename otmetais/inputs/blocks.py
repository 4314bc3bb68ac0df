"""Independent groups of inputs, each with a standard space of its own."""

from collections.abc import Mapping

import numpy as np

from ..bridge.arrays import Array
from .atoms import Atoms
from .space import StandardSpace


class BlockSpace(StandardSpace):
    """The ``parts`` are normal spaces, in the order of the inputs."""

    def __init__(self, parts: list[StandardSpace]) -> None:
        starts = np.cumsum([0, *(len(part.names) for part in parts)])
        shown = [start + part.free[part.free < len(part.names)] for start, part in zip(starts, parts)]
        self._lay_out(
            [name for part in parts for name in part.names],
            np.concatenate(shown),
            np.concatenate([part.constants for part in parts]),
            tuple(name for part in parts for name in part.hidden),
        )
        sizes = [*map(len, shown), *(len(part.hidden) for part in parts)]
        owners = np.repeat(np.tile(np.arange(len(parts)), 2), sizes)
        self._parts = [(part, np.flatnonzero(owners == i)) for i, part in enumerate(parts)]
        self._cuts = starts[1:-1]

    def to_physical(self, points: Array) -> Array:
        return np.hstack([part.to_physical(points[:, own]) for part, own in self._parts])

    def to_standard(self, points: Array) -> Array:
        inputs = np.split(points, self._cuts, axis=1)
        return self._gather([part.to_standard(values) for (part, _), values in zip(self._parts, inputs)])

    def snap(self, points: Array) -> Array:
        return self._gather([part.snap(points[:, own]) for part, own in self._parts])

    @property
    def atoms(self) -> Mapping[int, Atoms]:
        return {int(own[i]): atoms for part, own in self._parts for i, atoms in part.atoms.items()}

    @property
    def is_discrete(self) -> Array:
        return self._gather([part.is_discrete for part, _ in self._parts])

    @property
    def is_finite(self) -> bool:
        return all(part.is_finite for part, _ in self._parts)

    def _gather(self, columns: list[Array]) -> Array:
        return np.concatenate(columns, axis=-1)[
            ..., np.argsort(np.concatenate([own for _, own in self._parts]))
        ]
