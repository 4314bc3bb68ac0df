"""The standard space of a distribution on the rows of a table, such as the draws of a posterior.

See theory/inputs, "Tables of draws".
"""

from functools import cached_property

import numpy as np
from scipy import linalg, spatial, special

from ..bridge.arrays import Array
from .space import StandardSpace
from .transformations import SMALLEST_TAIL

_RIDGE = 1e-6  # added to the diagonal of the correlations, in case a column is a combination of the others
_SAME_POINT_DISTANCE = 1e-9  # a standard point this near to a whitened row is taken for that row


class DrawSpace(StandardSpace):
    """The standard space of a distribution that gives the probability ``masses[i]`` to ``rows[i]``.

    Standard space is cut into one box for each row, and the box has the probability of the row. Sampling
    uses the boxes, so it has exactly the table's distribution.

    The one standard point that represents a row is the whitened row (centred and decorrelated). A kriging
    sees these points, so a model that is smooth in its inputs is still smooth in standard space.
    """

    def __init__(self, rows: Array, masses: Array, names: list[str]) -> None:
        self._rows = rows[masses > 0]
        masses = masses[masses > 0] / masses.sum()
        varying_columns = np.flatnonzero(np.ptp(self._rows, axis=0))
        self._set_coordinates(names, varying_columns, self._rows[0])

        self._centre = masses @ self._rows[:, self.free]
        offsets = self._rows[:, self.free] - self._centre
        covariance = (masses * offsets.T) @ offsets
        self._factor = np.linalg.cholesky(covariance + _RIDGE * np.diag(np.diag(covariance)))
        self._whitened_rows = self.to_standard(self._rows)  # the whitened rows

        self._edges: list[Array] = []  # for each axis, the upper edges of the boxes: see _cut_boxes
        boxes = np.zeros(len(masses), int)
        for axis, column in enumerate(self._whitened_rows.T):
            boxes, edges = _cut_boxes(boxes, column, masses, self.dimension - axis)
            self._edges.append(edges)
        self._row_of_box = np.unique(boxes, return_index=True)[1]  # the row of each box

    def to_physical(self, points: Array) -> Array:
        return self._rows[self._row_indices(points)]

    def to_standard(self, points: Array) -> Array:
        offsets = points[:, self.free] - self._centre
        return linalg.solve_triangular(self._factor, offsets.T, lower=True).T

    def snap(self, points: Array) -> Array:
        return self._whitened_rows[self._row_indices(points)]

    @property
    def is_discrete(self) -> Array:
        return np.ones(self.dimension, bool)

    @property
    def is_finite(self) -> bool:
        return True

    @cached_property
    def _cached_tree(self) -> spatial.KDTree:
        return spatial.KDTree(self._whitened_rows)

    def _row_indices(self, points: Array) -> Array:
        """Return the row of each standard point: the whitened row that it equals, or else that of its box.

        The first case is needed because a whitened row may lie outside its own box.
        """
        boxes = np.zeros(len(points), int)
        for edges, column in zip(self._edges, points.T):
            boxes = np.searchsorted(edges, 2 * boxes + special.ndtr(column))
        distances, nearest = self._cached_tree.query(points, distance_upper_bound=_SAME_POINT_DISTANCE)
        return np.where(np.isfinite(distances), nearest, self._row_of_box[boxes])


def _cut_boxes(boxes: Array, values: Array, masses: Array, axes_left: int) -> tuple[Array, Array]:
    """Cut each box into slices along one axis. Return each row's slice, and each slice's upper edge.

    ``boxes``, ``values`` and ``masses`` give each row's box, coordinate on this axis, and probability.
    ``axes_left`` counts this axis too. The slices are the boxes of the next axis. The last axis separates
    all the rows that differ.

    An edge is twice the index of the box, plus the fraction of the box's probability that lies below the
    edge. So one sorted array holds the edges of all the boxes.
    """
    order = np.lexsort((values, boxes))
    boxes = boxes[order]
    masses = masses[order]
    slices = _number_groups(boxes, values[order])  # one slice for each distinct value
    parents, shares = _parents_and_shares(slices, boxes, masses)
    if axes_left > 1:
        slices = _merge_slices(parents, shares, np.bincount(boxes), axes_left)[slices]
        parents, shares = _parents_and_shares(slices, boxes, masses)
    is_last_of_box = np.diff(parents, append=-1) != 0
    fractions_below = np.where(is_last_of_box, 1, np.cumsum(shares) - parents)
    return slices[np.argsort(order)], 2 * parents + fractions_below


def _merge_slices(parents: Array, shares: Array, rows_by_box: Array, axes_left: int) -> Array:
    """Return a new index for each slice, so that a box of n rows keeps about n^(1 / axes_left) slices.

    The merged slices are equally wide in normal scores, so that the tails keep their detail.
    """
    middle_ranks = np.cumsum(shares) - parents - shares / 2  # the shares of each earlier box add up to 1
    scores = special.ndtri(middle_ranks.clip(SMALLEST_TAIL, 1 - SMALLEST_TAIL))
    sizes = rows_by_box[parents]
    score_ranges = -2 * special.ndtri(1 / (2 * sizes + 1))
    widths = score_ranges / np.ceil(sizes ** (1 / axes_left))
    return _number_groups(parents, np.floor(scores / widths))


def _number_groups(boxes: Array, keys: Array) -> Array:
    """Number the groups of consecutive items that have the same box and the same key, from 0."""
    starts_group = (np.diff(boxes, prepend=-1) != 0) | (np.diff(keys, prepend=0) != 0)
    return np.cumsum(starts_group) - 1


def _parents_and_shares(slices: Array, boxes: Array, masses: Array) -> tuple[Array, Array]:
    """Return the box of each slice, and the slice's fraction of its probability. The arguments are by row."""
    parents = boxes[np.unique(slices, return_index=True)[1]]
    return parents, np.bincount(slices, masses) / np.bincount(boxes, masses)[parents]
