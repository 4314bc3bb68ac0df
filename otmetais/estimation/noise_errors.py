"""The error of an estimate that comes from not knowing the distribution of a model's noise.

The kriging takes the noise as normal. A rare event may rest on a tail of it which no run has seen
(theory/outputs, "Roughness").
"""

from dataclasses import dataclass

import numpy as np

from ..kriging.process import Kriging

# The variances of a sample's skewness and of its excess kurtosis, times its size. They are those of noise
# with a moderately long tail, and about twice those of normal noise.
_SKEWNESS_VARIANCE = 12
_KURTOSIS_VARIANCE = 50
_SURE_STANDARD_ERRORS = 2  # by which a sample's skewness or kurtosis must differ from 0 to be certain


@dataclass(frozen=True)
class NoiseErrors:
    """What the runs say of the noise, and the relative variances of the probability that follow.

    Attributes
    ----------
    elasticity
        The derivative of the log of the probability by the log of the noise's standard deviation.
    skewness
        It is positive if the longer tail is on the side of failure.
    kurtosis
        The excess kurtosis.
    size
        The number of runs that these two rest on.
    degrees_of_freedom
        Those of the estimate of the standard deviation; infinite if the user gave it.
    """

    elasticity: float = 0.0
    skewness: float = 0.0
    kurtosis: float = 0.0
    size: int = 1
    degrees_of_freedom: float = np.inf

    @classmethod
    def of(cls, kriging: Kriging, elasticity: float) -> "NoiseErrors":
        errors = kriging.left_out_errors()
        is_given = bool(kriging.fitted_variance) and kriging.rounding is None
        return cls(
            elasticity,
            float(-np.mean(errors**3)),
            float(np.mean(errors**4) - 3 * np.mean(errors**2) ** 2),
            len(errors),
            np.inf if is_given else kriging.factors.residual_degrees_of_freedom,
        )

    @property
    def variance(self) -> float:
        """The relative variance from the size and from the shape of the noise."""
        of_size = self.elasticity**2 / (2 * self.degrees_of_freedom)
        return of_size + self._of_shape(self.skewness, self.kurtosis) + self._of_sampled_shape

    @property
    def tail_variance(self) -> float:
        """The part from a long tail on the side of failure. A correction seldom meets that tail."""
        return self._of_shape(max(self.skewness, 0), max(self.kurtosis, 0)) + self._of_sampled_shape

    def lasting_variance(self, is_corrected: bool) -> float:
        """Return the part that more runs will not remove, since the noise is certainly not normal."""
        moments = np.array([self.skewness, self.kurtosis])
        if not is_corrected:
            moments = np.abs(moments)
        skewness, kurtosis = np.maximum(moments - _SURE_STANDARD_ERRORS * self._standard_errors, 0)
        return self._of_shape(skewness, kurtosis)

    @property
    def _standard_errors(self) -> np.ndarray:
        return np.sqrt(np.array([_SKEWNESS_VARIANCE, _KURTOSIS_VARIANCE]) / self.size)

    @property
    def _of_sampled_shape(self) -> float:
        return self._of_shape(*self._standard_errors)

    def _of_shape(self, skewness: float, kurtosis: float) -> float:
        """Return the squares of the first two terms of the Edgeworth series of the probability."""
        return float(self.elasticity**3 * (skewness / 6) ** 2 + self.elasticity**4 * (kurtosis / 24) ** 2)
