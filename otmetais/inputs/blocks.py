"""The standard space of independent blocks of inputs, each with its own transformation."""

from collections.abc import Mapping

import numpy as np

from ..bridge.arrays import Array
from .atoms import Atoms
from .space import StandardSpace


class BlockSpace(StandardSpace):
    """The product of the standard normal spaces ``parts``, which are given in the order of the inputs.

    Its coordinates are those of the random inputs of all the parts, followed by all their hidden ones.
    ``_parts`` pairs each part with the indices of its coordinates. ``_cuts`` splits the inputs by part.
    """

    def __init__(self, parts: list[StandardSpace]) -> None:
        starts = np.cumsum([0, *(len(part.names) for part in parts)])
        random_inputs = [start + part.free[part.free < len(part.names)] for start, part in zip(starts, parts)]
        self._set_coordinates(
            names=[name for part in parts for name in part.names],
            free=np.concatenate(random_inputs),
            constants=np.concatenate([part.constants for part in parts]),
            hidden=tuple(name for part in parts for name in part.hidden),
        )
        indices = np.arange(len(parts))
        visible_owners = np.repeat(indices, [len(inputs) for inputs in random_inputs])
        hidden_owners = np.repeat(indices, [len(part.hidden) for part in parts])
        owners = np.concatenate([visible_owners, hidden_owners])  # the part of each coordinate
        self._parts = [(part, np.flatnonzero(owners == i)) for i, part in enumerate(parts)]
        self._cuts = starts[1:-1]

    def to_physical(self, points: Array) -> Array:
        return np.hstack([part.to_physical(points[:, axes]) for part, axes in self._parts])

    def to_standard(self, points: Array) -> Array:
        inputs = np.split(points, self._cuts, axis=1)
        return self._gather([part.to_standard(values) for (part, _), values in zip(self._parts, inputs)])

    def snap(self, points: Array) -> Array:
        return self._gather([part.snap(points[:, axes]) for part, axes in self._parts])

    @property
    def atoms(self) -> Mapping[int, Atoms]:
        return {int(axes[i]): atoms for part, axes in self._parts for i, atoms in part.atoms.items()}

    @property
    def is_discrete(self) -> Array:
        return self._gather([part.is_discrete for part, _ in self._parts])

    @property
    def is_finite(self) -> bool:
        return all(part.is_finite for part, _ in self._parts)

    def _gather(self, columns: list[Array]) -> Array:
        """Join one array for each part along the last axis, in the order of this space's coordinates."""
        coordinates = np.concatenate([axes for _, axes in self._parts])
        return np.concatenate(columns, axis=-1)[..., np.argsort(coordinates)]
