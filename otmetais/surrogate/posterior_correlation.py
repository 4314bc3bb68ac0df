"""The posterior correlation between points, which different conditions of an event may decide."""

from typing import TYPE_CHECKING

import numpy as np

from ..bridge.arrays import Array
from ..kriging.process import Kriging
from .posterior import Posterior

if TYPE_CHECKING:
    from .surrogate import Surrogate


def correlation_of_points(surrogate: "Surrogate", posterior: Posterior) -> Array:
    """Return the (m, m) posterior correlation between the points of a posterior (theory/systems).

    Between points that conditions i and j decide, it is the entry of rho_ij L_i L_j'. Here L_i is a
    square root of the correlation of kriging i, and rho_ij is the correlation of the two conditions.
    """
    points = surrogate.embed(posterior.points)
    conditions, positions = np.unique(posterior.member, return_inverse=True)
    if not len(conditions):
        return np.empty((0, 0))
    if len(conditions) == 1:
        return _to_correlation(surrogate.kriging(conditions[0]).covariance(points))
    roots = _correlation_roots(surrogate, points, posterior.member)
    rho = _correlation_of_conditions(surrogate, conditions)
    return _to_correlation(rho[np.ix_(positions, positions)] * (roots @ roots.T))


def _correlation_roots(surrogate: "Surrogate", points: Array, conditions: Array) -> Array:
    """Return an (m, m) array in which each point has its row of L_i, where i is its condition."""
    roots = np.eye(len(points))

    def fill(rows: Array, kriging: Kriging) -> None:
        if rows.any():
            roots[rows] = square_root(_to_correlation(kriging.covariance(points)))[rows]

    for kriging, condition in zip(surrogate.members, surrogate.conditions):
        fill(conditions == condition, kriging)
    for group in surrogate.shared_groups:
        fill(np.isin(conditions, group.conditions), group.template)
    return roots


def _correlation_of_conditions(surrogate: "Surrogate", conditions: Array) -> Array:
    """Return the correlation matrix of the leave-one-out errors of some conditions, given in order.

    A kriging on other runs than the first one, as that of a border is, counts as independent.
    """
    errors = np.zeros((surrogate.size, len(conditions)))
    run_count = len(surrogate.members[0].design)
    for kriging, condition in zip(surrogate.members, surrogate.conditions):
        if condition in conditions and len(kriging.design) == run_count:
            errors[:run_count, np.searchsorted(conditions, condition)] = kriging.left_out_errors()
    for group in surrogate.shared_groups:
        group_columns = np.flatnonzero(np.isin(group.conditions, conditions))
        if len(group_columns):
            columns = np.searchsorted(conditions, group.conditions[group_columns])
            errors[: len(group.g_values), columns] = group.left_out_errors(group_columns)
    correlation = _to_correlation(errors.T @ errors)
    np.fill_diagonal(correlation, 1.0)
    return correlation


def _to_correlation(covariance: Array) -> Array:
    """Return the correlation matrix of a covariance matrix."""
    scales = 1 / np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
    return covariance * scales * scales[:, None]


def square_root(correlation: Array) -> Array:
    """Return L such that L L' is nearly the correlation matrix, even if round-off has made it indefinite."""
    try:
        return np.linalg.cholesky(correlation + 1e-6 * np.eye(len(correlation)))
    except np.linalg.LinAlgError:
        eigenvalues, eigenvectors = np.linalg.eigh(correlation)
        return eigenvectors * np.sqrt(eigenvalues.clip(0))
