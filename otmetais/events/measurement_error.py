"""The distribution of the error of one measured value."""

from dataclasses import dataclass

import numpy as np
import openturns as ot
from scipy import special

from ..bridge.arrays import Array, to_sample
from ..bridge.printed_forms import kind_of
from ..storage.pickling import Stored

# The table of the density, in spreads from the median. Its nodes are densest near the median.
_FURTHEST_NODE = 1000.0
_HALF_SIZE = 2000
_STEP = np.arcsinh(_FURTHEST_NODE) / _HALF_SIZE
_NODES = np.sinh(_STEP * np.arange(-_HALF_SIZE, _HALF_SIZE + 1))
# Where the density is 0, its logarithm is taken as this far under that of a normal density. The samplers
# then still find the way to the possible errors.
_IMPOSSIBLE = 200.0


@dataclass(frozen=True)
class MeasurementError(Stored):
    """The density of an error, as a table, which is much faster than OpenTURNS' own.

    ``spread`` is half the width of the central 68%, and so the standard deviation of a normal error.
    ``logs`` has the log density at the nodes, and ``scores`` the normal scores of the CDF there.
    """

    median: float
    spread: float
    logs: Array
    scores: Array
    is_normal: bool

    @classmethod
    def of(cls, distribution: ot.Distribution, log_factor: float = 0.0) -> "MeasurementError":
        """Return the table of a continuous distribution in one dimension. ``log_factor`` scales it."""
        normal = ot.Normal()
        low, median, high = (distribution.computeQuantile(normal.computeCDF(z))[0] for z in (-1, 0, 1))
        spread = (high - low) / 2
        errors = to_sample(median + spread * _NODES[:, None])
        logs = np.ravel(distribution.computeLogPDF(errors))
        logs = np.fmax(logs, -np.log(spread) - _NODES**2 / 2 - _IMPOSSIBLE)
        below = np.ravel(distribution.computeCDF(errors))
        above = np.ravel(distribution.computeComplementaryCDF(errors))
        scores = -special.ndtri(np.minimum(below, above).clip(1e-300))
        return cls(median, spread, logs + log_factor, scores, kind_of(distribution) == "Normal")

    @property
    def largest_log_density(self) -> float:
        return float(self.logs.max())

    def log_density(self, errors: Array) -> Array:
        """Return the log density at these errors. Beyond the table, it falls as a normal one does."""
        standard = ((errors - self.median) / self.spread).clip(-1e100, 1e100)
        if self.is_normal:
            return self.largest_log_density - standard**2 / 2
        places = (np.arcsinh(standard) / _STEP + _HALF_SIZE).clip(0, 2 * _HALF_SIZE)
        left = np.fmin(places, 2 * _HALF_SIZE - 1).astype(int)
        logs = self.logs[left] + (places - left) * np.diff(self.logs)[left]
        return logs - np.maximum(np.abs(standard) - _FURTHEST_NODE, 0) ** 2 / 2

    def normal_score(self, error: float) -> float:
        """Return the size of a standard normal value that is as far in its tail as this error is."""
        return float(np.interp((error - self.median) / self.spread, _NODES, self.scores))
