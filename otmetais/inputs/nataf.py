"""A joint distribution from its marginals and its Pearson correlations (theory/inputs, "Nataf's model")."""

from itertools import combinations
from typing import Any

import numpy as np
import openturns as ot
from scipy import optimize, special

from ..bridge.arrays import Array
from .transformations import quantile

# The normal scores at which a marginal is tabulated, and their probabilities.
_SCORES = np.linspace(-8, 8, 3201)
_MASSES = np.exp(-0.5 * _SCORES**2) / np.exp(-0.5 * _SCORES**2).sum()
_TERMS = 150  # of the Hermite series of a marginal
_VARIANCE_TOLERANCE = 0.01  # the part of a marginal's variance that its table may miss
_ROUNDING = 1e-9  # that is allowed in the symmetry and the diagonal of the matrix


def normal_correlation(marginals: list[ot.Distribution], pearson: Array, names: list[str]) -> Array:
    """Return the correlation matrix of the normal copula that gives these Pearson correlations."""
    _require_correlations(pearson, len(marginals))
    pairs = [(i, j) for i, j in combinations(range(len(marginals)), 2) if pearson[i, j]]
    tables = {i: _standardised_quantiles(marginals[i], names[i]) for i in set(np.ravel(pairs).tolist())}
    polynomials = _hermite_polynomials()
    coefficients = {i: polynomials @ (_MASSES * table) for i, table in tables.items()}

    correlation = np.eye(len(marginals))
    for i, j in pairs:
        series = np.polynomial.Polynomial(coefficients[i] * coefficients[j])
        lowest, highest = series(-1), series(1)
        if not lowest < pearson[i, j] < highest:
            raise ValueError(
                f"the correlation {pearson[i, j]:g} of {names[i]} and {names[j]} cannot be reached: with "
                f"their marginals it must lie strictly between {lowest:.3f} and {highest:.3f}"
            )
        correlation[i, j] = correlation[j, i] = optimize.brentq(series - pearson[i, j], -1, 1, xtol=1e-12)
    if np.linalg.eigvalsh(correlation)[0] <= _ROUNDING:
        raise ValueError(
            "each correlation can be reached, but not all of them together with these marginals: make the "
            "strongest ones weaker"
        )
    return correlation


def checked_marginals(marginals: Any) -> list[ot.Distribution]:
    """Return the argument as a list of distributions of one variable each."""
    try:
        distributions = [ot.Distribution(marginal) for marginal in marginals]
    except (TypeError, RuntimeError) as error:
        raise TypeError("marginals must be a list of OpenTURNS distributions") from error
    if not distributions or any(one.getDimension() != 1 for one in distributions):
        raise ValueError("marginals must be a list of distributions of one variable each")
    return distributions


def _require_correlations(pearson: Array, dimension: int) -> None:
    if pearson.shape != (dimension, dimension):
        raise ValueError(
            f"pearson must be a {dimension} by {dimension} matrix, got the shape {pearson.shape}"
        )
    if not (np.abs(pearson) <= 1 + _ROUNDING).all():
        raise ValueError("pearson must hold numbers from -1 to 1")
    if np.abs(pearson - pearson.T).max() > _ROUNDING or np.abs(pearson.diagonal() - 1).max() > _ROUNDING:
        raise ValueError("pearson must be symmetric, with 1 on its diagonal")


def _standardised_quantiles(marginal: ot.Distribution, name: str) -> Array:
    """Return the marginal's values at the scores, less their mean and over their standard deviation."""
    if marginal.isContinuous():
        values = quantile(marginal, special.ndtr(-np.abs(_SCORES)), _SCORES > 0)
    else:  # OpenTURNS' quantiles of the upper tail can be one atom too low
        values = np.ravel(marginal.computeQuantile(special.ndtr(_SCORES).clip(None, 1 - 1e-12))).copy()
    values -= _MASSES @ values
    variance = _MASSES @ values**2
    try:
        exact_variance = marginal.getCovariance()[0, 0]
    except RuntimeError:
        exact_variance = np.inf
    if not variance > 0 or not abs(variance / exact_variance - 1) < _VARIANCE_TOLERANCE:
        raise ValueError(
            f"{name} can have no Pearson correlation, since it is constant or its tail is too long: give it "
            "the correlation 0, or use a copula"
        )
    return values / np.sqrt(variance)


def _hermite_polynomials() -> Array:
    """Return the (terms, scores) values of the orthonormal Hermite polynomials."""
    rows = [np.ones(len(_SCORES)), _SCORES]
    for degree in range(1, _TERMS - 1):
        rows.append((_SCORES * rows[-1] - np.sqrt(degree) * rows[-2]) / np.sqrt(degree + 1))
    return np.array(rows)
