"""The directions that matter most for failure."""

import numpy as np

from ..bridge.arrays import Array
from .surrogate import Surrogate


def principal_directions(surrogate: Surrogate, points: Array) -> tuple[Array, Array]:
    """Orthonormal rows, and the share of each in the squared unit normal of the surrogate at the points.

    This is the active subspace of the normals, so a steep mode counts no more than a gentle one. Each row
    points towards the points; if they are on both sides, towards its own largest input.
    """
    deciding, normals = surrogate.posterior(points).member, np.zeros(points.shape)
    if surrogate.is_slice:
        normals = surrogate.slopes(points, deciding)
    else:  # the krigings' own slopes, which a discrete input has too
        for index in np.unique(deciding):
            rows = deciding == index
            normals[rows] = surrogate.kriging(index).slopes(surrogate.embed(points[rows]))
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
    shares, columns = np.linalg.eigh(normals.T @ normals)
    shares, rows = np.maximum(shares[::-1], 0), columns.T[::-1]
    along, largest = points @ rows.T, rows[np.arange(len(rows)), np.abs(rows).argmax(axis=1)]
    is_one_sided = np.abs(along.mean(axis=0)) > along.std(axis=0)
    signs = np.sign(np.where(is_one_sided, along.mean(axis=0), largest))
    return rows * signs[:, None], shares / max(shares.sum(), 1e-300)
