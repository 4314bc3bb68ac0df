"""The directions of standard space that matter most for failure."""

import numpy as np

from ..bridge.arrays import Array
from .surrogate import Surrogate


def principal_directions(surrogate: Surrogate, points: Array) -> tuple[Array, Array]:
    """Return the principal directions of the surrogate's unit normals at the points, and their shares.

    The directions are the orthonormal rows of a (d, d) array, the most important first. A direction's share
    is the mean squared component of the normals along it, so the shares sum to 1.

    This is the active subspace of the normals, and not of the gradients, so that a steep failure mode counts
    no more than a gentle one.
    """
    normals = _unit_normals(surrogate, points)
    eigenvalues, eigenvectors = np.linalg.eigh(normals.T @ normals)
    eigenvalues = np.maximum(eigenvalues[::-1], 0)
    directions = eigenvectors.T[::-1]
    shares = eigenvalues / max(eigenvalues.sum(), 1e-300)
    return _oriented(directions, points), shares


def _unit_normals(surrogate: Surrogate, points: Array) -> Array:
    """Return the (m, d) normalised gradients of the condition that decides the event at each point."""
    conditions = surrogate.posterior(points).member
    if surrogate.is_slice:
        gradients = surrogate.slopes(points, conditions)
    else:  # ask the krigings directly: unlike the surrogate, they have a slope along a discrete input too
        gradients = np.zeros(points.shape)
        for condition in np.unique(conditions):
            rows = conditions == condition
            gradients[rows] = surrogate.kriging(condition).slopes(surrogate.embed(points[rows]))
    return gradients / np.maximum(np.linalg.norm(gradients, axis=1, keepdims=True), 1e-300)


def _oriented(directions: Array, points: Array) -> Array:
    """Return the directions, each with the sign that turns it towards the points.

    If the points lie on both sides, the sign makes the direction's largest component positive.
    """
    projections = points @ directions.T
    mean_projections = projections.mean(axis=0)
    is_one_sided = np.abs(mean_projections) > projections.std(axis=0)
    largest_components = directions[np.arange(len(directions)), np.abs(directions).argmax(axis=1)]
    signs = np.sign(np.where(is_one_sided, mean_projections, largest_components))
    return directions * signs[:, None]
