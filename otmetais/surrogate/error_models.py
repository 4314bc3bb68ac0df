"""How large the errors of a surrogate are taken to be (theory/kriging, "The error bar")."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..bridge.arrays import Array
from ..storage.pickling import Stored
from . import calibration
from .sign_record import USUAL_BIAS

if TYPE_CHECKING:
    from .surrogate import Surrogate

# On a small design, the errors of the fitted scales move all the predictions together. The error that they
# share is then this factor times the ratio of inputs to runs.
_COMMON_ERROR_PER_INPUT = 0.75
# That ratio counts up to this limit.
_MOST_INPUTS_PER_RUN = 0.5


class ErrorModel(Stored, ABC):
    """What is added to the kriging's own variance, in the surrogate and in the estimates that use it."""

    @abstractmethod
    def calibrate(
        self, surrogate: "Surrogate", errors: Array, size: int, dimension: int
    ) -> tuple[float, float]:
        """Return a cautious factor on the standard deviations, and its ratio to the likeliest factor.

        ``errors`` are the standardised errors of the runs so far, each predicted before it joined the
        design. ``size`` and ``dimension`` are the shape of the design.
        """

    @abstractmethod
    def common_variance(self, surrogate: "Surrogate", rate: float) -> float:
        """Return the variance of the probability that is due to an error common to all the points.

        ``rate`` is the change in the probability when every mean moves by its standard deviation.
        """

    @abstractmethod
    def least_correction_variance(self, largest_term: float, size: int) -> float:
        """Return a lower bound on the variance of a correction, which is the mean of ``size`` terms."""

    @abstractmethod
    def reuses_runs(self, noise: Array) -> bool:
        """Return whether a point that a correction draws twice is run once, given the noise at the points."""


@dataclass(frozen=True)
class CalibratedErrors(ErrorModel):
    """The default: the variance is raised to match the observed errors, and to allow for unseen ones."""

    def calibrate(
        self, surrogate: "Surrogate", errors: Array, size: int, dimension: int
    ) -> tuple[float, float]:
        return calibration.calibrate(surrogate, errors, size, dimension)

    def common_variance(self, surrogate: "Surrogate", rate: float) -> float:
        inputs_per_run = min(surrogate.dimension / surrogate.effective_size, _MOST_INPUTS_PER_RUN)
        common_error = max(USUAL_BIAS, abs(surrogate.bias), _COMMON_ERROR_PER_INPUT * inputs_per_run)
        return (common_error * rate) ** 2

    def least_correction_variance(self, largest_term: float, size: int) -> float:
        """Return the variance that one more misclassified point would give."""
        return (largest_term / size) ** 2

    def reuses_runs(self, noise: Array) -> bool:
        return not noise.any()


@dataclass(frozen=True)
class PublishedErrors(ErrorModel):
    """As in the published algorithms: the kriging variance and the sample variances are used as they are."""

    def calibrate(
        self, surrogate: "Surrogate", errors: Array, size: int, dimension: int
    ) -> tuple[float, float]:
        return 1.0, 1.0

    def common_variance(self, surrogate: "Surrogate", rate: float) -> float:
        return 0.0

    def least_correction_variance(self, largest_term: float, size: int) -> float:
        return 0.0

    def reuses_runs(self, noise: Array) -> bool:
        return False
