"""A law on the rows of a table, such as the draws of a posterior (theory/inputs, "Tables of draws")."""

from functools import cached_property

import numpy as np
from scipy import linalg, spatial, special

from ..bridge.arrays import Array
from .space import StandardSpace
from .transformations import SMALLEST_TAIL

_RIDGE = 1e-6  # on the correlations, for columns that follow from the others
_ON_ROW = 1e-9  # a standard point this near to where a row stands is that row


class DrawSpace(StandardSpace):
    """Each row owns a box of standard space, of its own probability, and stands at its whitened values.

    Sampling goes by the boxes, and so has the table's law exactly. A kriging sees where the rows stand, and
    so a model that is smooth in its inputs stays smooth.
    """

    def __init__(self, rows: Array, masses: Array, names: list[str]) -> None:
        self._rows, masses = rows[masses > 0], masses[masses > 0] / masses.sum()
        self._lay_out(names, np.flatnonzero(np.ptp(self._rows, axis=0)), self._rows[0])
        self._centre = masses @ self._rows[:, self.free]
        offsets = self._rows[:, self.free] - self._centre
        covariance = (masses * offsets.T) @ offsets
        self._factor = np.linalg.cholesky(covariance + _RIDGE * np.diag(np.diag(covariance)))
        self._places = self.to_standard(self._rows)
        self._edges: list[Array] = []
        boxes = np.zeros(len(masses), int)
        for axis, column in enumerate(self._places.T):
            boxes, edges = _slice(boxes, column, masses, self.dimension - axis)
            self._edges.append(edges)
        self._owners = np.unique(boxes, return_index=True)[1]

    def to_physical(self, points: Array) -> Array:
        return self._rows[self._locate(points)]

    def to_standard(self, points: Array) -> Array:
        return linalg.solve_triangular(self._factor, (points[:, self.free] - self._centre).T, lower=True).T

    def snap(self, points: Array) -> Array:
        return self._places[self._locate(points)]

    @property
    def is_discrete(self) -> Array:
        return np.ones(self.dimension, bool)

    @property
    def is_finite(self) -> bool:
        return True

    @cached_property
    def _cached_tree(self) -> spatial.KDTree:
        return spatial.KDTree(self._places)

    def _locate(self, points: Array) -> Array:
        boxes = np.zeros(len(points), int)
        for edges, column in zip(self._edges, points.T):
            boxes = np.searchsorted(edges, 2 * boxes + special.ndtr(column))
        gaps, nearest = self._cached_tree.query(points, distance_upper_bound=_ON_ROW)
        return np.where(np.isfinite(gaps), nearest, self._owners[boxes])


def _slice(boxes: Array, values: Array, masses: Array, axes_left: int) -> tuple[Array, Array]:
    """Cut each box along one axis. Gives each row's new box, and each new box's upper edge.

    An edge is twice the number of the old box, plus the share of it that lies below. Slices are equally wide
    in normal scores, so that the tails keep their detail. The last axis parts all rows that differ.
    """
    order = np.lexsort((values, boxes))
    is_first = (np.diff(boxes[order], prepend=-1) != 0) | (np.diff(values[order], prepend=0) != 0)
    slices = np.cumsum(is_first) - 1
    parents, shares = _parents_and_shares(slices, boxes[order], masses[order])
    if axes_left > 1:
        scores = special.ndtri(
            (np.cumsum(shares) - parents - shares / 2).clip(SMALLEST_TAIL, 1 - SMALLEST_TAIL)
        )
        sizes = np.bincount(boxes)[parents]
        widths = -2 * special.ndtri(1 / (2 * sizes + 1)) / np.ceil(sizes ** (1 / axes_left))
        is_first = (np.diff(parents, prepend=-1) != 0) | (np.diff(np.floor(scores / widths), prepend=0) != 0)
        slices = (np.cumsum(is_first) - 1)[slices]
        parents, shares = _parents_and_shares(slices, boxes[order], masses[order])
    is_last = np.diff(parents, append=-1) != 0
    return slices[np.argsort(order)], 2 * parents + np.where(is_last, 1, np.cumsum(shares) - parents)


def _parents_and_shares(slices: Array, boxes: Array, masses: Array) -> tuple[Array, Array]:
    parents = boxes[np.unique(slices, return_index=True)[1]]
    return parents, np.bincount(slices, masses) / np.bincount(boxes, masses)[parents]
