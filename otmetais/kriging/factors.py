"""The matrix factorisations from which a universal kriging is computed.

K is the (n, n) correlation matrix of the observations, with the nugget and their noise added. F is the (n, p)
matrix of the trend's basis functions. The factorisations are K = L L' (Cholesky) and L^-1 F = Q R.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..bridge.arrays import Array, chunks
from ..support import periodic_callback

_LARGEST_LAPACK_BLOCK = 48  # on a larger matrix, SciPy's BLAS threads would compete with NumPy's
_LEAST_PIVOT = 1e-13  # relative to the largest diagonal entry of R; under it, the trend is not determined


class Projection(NamedTuple):
    """Two matrices with a column for each point. With k its correlations and f its basis functions:

    ``explained`` is L^-1 k. Its squared norm is the share of the variance that the observations remove.
    ``trend_error`` is R'^-1 f - Q' L^-1 k. Its squared norm is the share that the unknown trend adds.
    """

    explained: Array
    trend_error: Array


@dataclass(frozen=True)
class Factors:
    """``inverse_lower`` is L^-1, ``basis`` is Q, and ``inverse_upper`` is R^-1."""

    inverse_lower: Array
    basis: Array
    inverse_upper: Array
    nugget: float
    log_determinant: float  # log |K| + log |F' K^-1 F|, as in the restricted likelihood

    @classmethod
    def of(
        cls, correlation: Array, regressors: Array, nugget: float, noise_variance: Array | float = 0.0
    ) -> "Factors":
        """Return the factors. The nugget is raised if clustered points make the matrix singular.

        ``noise_variance`` is that of each observation, or their (n, n) covariance, divided by the process
        variance. Raises ``LinAlgError`` if no nugget helps, or if the design cannot determine the trend.
        """
        periodic_callback.call_if_due()
        lower, nugget = _cholesky(correlation, nugget, noise_variance)
        inverse_lower = _invert_lower(lower)
        basis, upper = np.linalg.qr(inverse_lower @ regressors)
        pivots = np.abs(upper.diagonal())
        if len(pivots) < regressors.shape[1] or (pivots <= _LEAST_PIVOT * pivots.max(initial=0)).any():
            raise np.linalg.LinAlgError("the design cannot determine the trend: use a smaller basis")
        log_determinant = 2 * np.log(lower.diagonal()).sum() + 2 * np.log(pivots).sum()
        return cls(inverse_lower, basis, np.linalg.inv(upper), nugget, log_determinant)

    @property
    def residual_degrees_of_freedom(self) -> int:
        """The degrees of freedom that the trend leaves: n - p."""
        return self.basis.shape[0] - self.basis.shape[1]

    def trend_coefficients(self, values: Array) -> Array:
        """Return the generalised least-squares coefficients of the trend, for (n,) or (n, k) values."""
        return self.inverse_upper @ (self.basis.T @ (self.inverse_lower @ values))

    def residuals(self, values: Array) -> Array:
        """Return L^-1 times the (n,) or (n, k) values, less their generalised least-squares trend."""
        whitened = self.inverse_lower @ values
        return whitened - self.basis @ (self.basis.T @ whitened)

    def contrasts(self, columns: Array | slice = slice(None)) -> Array:
        """Return columns of C, where C' C is the projected precision K^-1 - K^-1 F (F' K^-1 F)^-1 F' K^-1."""
        inverse_lower = self.inverse_lower[:, columns]
        return inverse_lower - self.basis @ (self.basis.T @ inverse_lower)

    def project(self, correlation: Array, regressors: Array) -> Projection:
        """Return the projection of m points, from their (n, m) correlations and (m, p) basis functions."""
        size = len(correlation)
        explained = np.empty(correlation.shape)
        for rows in chunks(size, max(40, size // 8)):  # blocks of rows skip most zeros of the triangle
            np.matmul(self.inverse_lower[rows, : rows.stop], correlation[: rows.stop], out=explained[rows])
        return Projection(explained, self.inverse_upper.T @ regressors.T - self.basis.T @ explained)


def squared_column_norms(matrix: Array) -> Array:
    """Return the sum of squares of each column."""
    return np.einsum("ij,ij->j", matrix, matrix)


def _cholesky(correlation: Array, nugget: float, noise_variance: Array | float) -> tuple[Array, float]:
    """Return L, and the nugget that it took. The nugget is multiplied by 10 after each failure."""
    diagonal = slice(None, None, len(correlation) + 1)  # of the flattened matrix
    while True:
        if np.ndim(noise_variance) == 2:
            matrix = correlation + noise_variance
            matrix.flat[diagonal] += nugget
        else:
            matrix = correlation.copy()
            matrix.flat[diagonal] += nugget + noise_variance
        try:
            return np.linalg.cholesky(matrix), nugget
        except np.linalg.LinAlgError:
            if not nugget <= correlation.diagonal().max():  # written so that a NaN stops the loop too
                raise np.linalg.LinAlgError(
                    "the covariance model is not positive definite: choose another one"
                ) from None
        nugget *= 10


def _invert_lower(lower: Array) -> Array:
    """Return the inverse of a lower triangular matrix, computed from those of its two diagonal blocks."""
    size = len(lower)
    if size <= _LARGEST_LAPACK_BLOCK:
        return lapack.dtrtri(lower, lower=True)[0]
    half = size // 2
    top = _invert_lower(lower[:half, :half])
    bottom = _invert_lower(lower[half:, half:])
    inverse = np.zeros((size, size))
    inverse[:half, :half] = top
    inverse[half:, half:] = bottom
    inverse[half:, :half] = -bottom @ (lower[half:, :half] @ top)
    return inverse
