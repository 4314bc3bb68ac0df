"""Observation models: what one run says about the Gaussian process of a fitted kriging.

A run gives the value of the process, an interval that holds it, or only its rank among the other runs
(theory/outputs). Each model has a likelihood with which the kriging is fitted, in ``value_likelihoods`` or in
``order_likelihood``. The methods here work in the units of the process: the warped limit-state values.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from ..bridge.arrays import Array
from ..events.rounding import Rounding
from ..storage.pickling import Stored
from .learnt_warp import LearntWarp
from .sign_probabilities import one_sided_standard_deviations
from .truncated_normal import truncated_moments
from .warping import Warp

if TYPE_CHECKING:
    from .process import Kriging

# Left-out runs are scored under a Student distribution, so that one outlier does not decide a comparison.
STUDENT_DEGREES_OF_FREEDOM = 5
# The standardised error of a value that the warp cannot map, and the largest of any other.
_LARGEST_ERROR = 1e3
# Where an unbounded interval is cut, in standard deviations of the values. It is so far out because the
# values between two plateaus may span very little.
_FAR_END = 1e6
# A run tests a prediction only if its interval leaves less than this share of the predicted variance.
_LARGEST_VARIANCE_LEFT = 0.7


class ObservationModel(Stored, ABC):
    """The link between the limit-state values of the runs and the process. ``rounding`` is their grid."""

    rounding: Rounding | None = None

    @abstractmethod
    def intervals(self, warp: Warp, g: Array) -> tuple[Array, Array]:
        """Return the lower and upper bounds that each limit-state value puts on the process."""

    @abstractmethod
    def standardised_errors(self, warp: Warp, g: Array, mean: Array, std: Array) -> Array:
        """Return how far each run is from its prediction, in standard deviations; NaN if it is no test."""

    def prediction_costs(self, warp: Warp, g: Array, mean: Array, std: Array) -> Array:
        """Return the negative log probability of each run under its prediction."""
        return interval_costs(self.intervals(warp, g), mean, std)

    def models_hidden_output(self) -> bool:
        """Return whether the process is a hidden output, which the model's output only follows in order.

        The kriging then predicts signs and ranks, but neither values nor slopes of the model's output.
        """
        return False

    def effective_size(self, kriging: "Kriging") -> float:
        """Return the number of exact runs that the kriging's runs are worth."""
        return len(kriging.design)

    def rank_table(self, kriging: "Kriging") -> LearntWarp:
        """Return the table from each limit-state value of the design to its value of the process."""
        return LearntWarp.through(kriging.g_values, kriging.values)

    def distances_to_limit_state(self, g: Array, mean: Array) -> Array:
        """Return numbers that sort the runs by nearness to the limit state. ``mean`` is their prediction."""
        return np.abs(g)

    def stds_for_signs(
        self, kriging: "Kriging", points: Array, mean: Array, std: Array, inflation: float
    ) -> Array:
        """Return the standard deviations that give, once inflated, the misclassification probabilities."""
        return std

    def is_amplitude_estimated(self, kriging: "Kriging") -> bool:
        """Return whether the process variance was estimated from the residuals of the kriging's runs."""
        return kriging.fitted_variance is None

    def _truncated_moments(self, warp: Warp, g: Array, mean: Array, std: Array) -> tuple[Array, Array]:
        """Return the mean and the variance of each standardised prediction, given its run's interval."""
        low, high = self.intervals(warp, g)
        _, shift, variance_left = truncated_moments((low - mean) / std, (high - mean) / std)
        return shift, variance_left


@dataclass(frozen=True)
class ExactValues(ObservationModel):
    """A run gives the value of the process. Any noise is in the kriging's nugget."""

    def intervals(self, warp: Warp, g: Array) -> tuple[Array, Array]:
        values = warp(g)
        return values, values

    def standardised_errors(self, warp: Warp, g: Array, mean: Array, std: Array) -> Array:
        with np.errstate(invalid="ignore", divide="ignore"):  # g may lie outside the warp's domain
            return np.fmin(np.abs(warp(g) - mean) / std, _LARGEST_ERROR)

    def prediction_costs(self, warp: Warp, g: Array, mean: Array, std: Array) -> Array:
        """Return the negative log density of each limit-state value, up to a constant."""
        errors = (warp(g) - mean) / std
        return np.log(std) + student_costs(errors) - warp.log_slope(g)


@dataclass(frozen=True)
class QuantisedValues(ObservationModel):
    """A run gives the middle of a cell of the ``rounding``. The process lies somewhere in that cell."""

    rounding: Rounding

    def intervals(self, warp: Warp, g: Array) -> tuple[Array, Array]:
        return warp.of_intervals(*self.rounding.cells(g))

    def standardised_errors(self, warp: Warp, g: Array, mean: Array, std: Array) -> Array:
        """Return the root mean square of the error over each cell."""
        shift, variance_left = self._truncated_moments(warp, g, mean, std)
        return np.sqrt(shift**2 + variance_left)


@dataclass(frozen=True)
class OrderOnly(ObservationModel):
    """A run gives only its rank among the others. The ``table`` is the kriging's own warp."""

    table: LearntWarp

    def intervals(self, warp: Warp, g: Array) -> tuple[Array, Array]:
        """Return the hidden values of each run's two neighbours in the order."""
        low, high = self.table.intervals(g)
        return low.clip(-_FAR_END), high.clip(None, _FAR_END)

    def standardised_errors(self, warp: Warp, g: Array, mean: Array, std: Array) -> Array:
        """A run whose rank was certain beforehand does not test the standard deviation, and gets NaN."""
        shift, variance_left = self._truncated_moments(warp, g, mean, std)
        is_test = variance_left < _LARGEST_VARIANCE_LEFT
        return np.where(is_test, np.abs(shift) / np.sqrt(1 - variance_left), np.nan)

    def models_hidden_output(self) -> bool:
        return True

    def effective_size(self, kriging: "Kriging") -> float:
        """A run whose rank was certain beforehand counts for nothing."""
        contrasts = kriging.factors.contrasts()
        return len(kriging.design) - float(np.vdot(contrasts @ kriging.noise_variance, contrasts))

    def rank_table(self, kriging: "Kriging") -> LearntWarp:
        return self.table

    def distances_to_limit_state(self, g: Array, mean: Array) -> Array:
        return np.abs(mean)

    def stds_for_signs(
        self, kriging: "Kriging", points: Array, mean: Array, std: Array, inflation: float
    ) -> Array:
        return one_sided_standard_deviations(kriging, points, mean, std, inflation)

    def is_amplitude_estimated(self, kriging: "Kriging") -> bool:
        return True


def model_of_values(rounding: Rounding | None) -> ObservationModel:
    """Return the observation model of values that lie on this grid, or on none."""
    return ExactValues() if rounding is None else QuantisedValues(rounding)


def student_costs(errors: Array) -> Array:
    """Return the negative log density of standardised errors under the Student distribution, from 0 up."""
    degrees = STUDENT_DEGREES_OF_FREEDOM
    return (degrees + 1) / 2 * np.log1p(errors**2 / degrees)


def interval_costs(intervals: tuple[Array, Array], mean: Array, std: Array) -> Array:
    """Return the negative log probability of each interval, under a Student prediction."""
    low, high = ((end - mean) / std for end in intervals)
    # Mirror the intervals that lie above the mean: the lower tail is computed more accurately.
    low, high = np.where(low > 0, [-high, -low], [low, high])
    degrees = STUDENT_DEGREES_OF_FREEDOM
    probabilities = special.stdtr(degrees, high) - special.stdtr(degrees, low)
    return -np.log(np.maximum(probabilities, 1e-300))
