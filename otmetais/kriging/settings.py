"""The settings of a kriging fit."""

from dataclasses import dataclass, replace

import numpy as np
import openturns as ot

from ..bridge.arrays import Array
from ..events.rounding import Rounding
from .fit_methods import DefaultFit, FitMethod
from .kernels import Kernel, MaternKernel, OpenTURNSKernel, fast_kernel
from .likelihood import Likelihood
from .observed import ObservedOrder, ObservedValues
from .priors import typical_scale
from .process import Kriging
from .trends import LowFidelityTrend, NonSmoothInput, PolynomialTrend, Trend, affordable_trends


@dataclass(frozen=True)
class KrigingSettings:
    """What the user has fixed, and what is known about the output.

    Attributes
    ----------
    covariance_model, trend
        The user's choices. None leaves the choice to the fit.
    warping
        Whether the limit-state values may be warped.
    is_noisy, noise
        Whether the output is noisy; and the standard deviation of the noise, or 0 if it is not known.
    rounding
        The grid of a quantised output.
    fold
        For an output with a pole, the knee of the warp that removes it. Otherwise 0.
    method
        The default fit, or that of the published algorithms.
    observed
        Whether the fit uses the values of the runs or only their order.
    non_smooth_inputs
        The inputs that are not smooth functions of their standard coordinates.
    slopes : (n, d)
        The gradient at each run, with NaN where it is not known.
    low_fidelity
        The trend that holds the kriging of a low-fidelity model.
    """

    covariance_model: ot.CovarianceModel | None = None
    trend: Trend | None = None
    warping: bool = True
    is_noisy: bool = False
    noise: float = 0.0
    rounding: Rounding | None = None
    fold: float = 0.0
    method: FitMethod = DefaultFit()
    observed: ObservedValues | ObservedOrder = ObservedValues()
    non_smooth_inputs: tuple[NonSmoothInput, ...] = ()
    slopes: Array | None = None
    low_fidelity: LowFidelityTrend | None = None

    @property
    def usable_gradients(self) -> Array | None:
        """The gradients, if the fit can use them: the values must be exact and smooth."""
        if self.rounding is None and self.observed.is_smooth(self):
            return self.slopes
        return None

    def likelihood(self, design: Array, g: Array, previous: Kriging | None = None) -> Likelihood:
        """Return the likelihood of these runs. ``previous`` is the kriging that is being updated, if any."""
        return self.method.likelihood(design, g, self, previous)

    def trends(self, size: int, dimension: int) -> list[Trend]:
        """Return the trends that a design of this shape can estimate, the simplest first."""
        if self.trend is not None:
            return [self.trend]
        return affordable_trends(size, dimension, self.non_smooth_inputs)

    def low_fidelity_trends(self, size: int, dimension: int) -> list[Trend]:
        """Return the trends to try that hold the low-fidelity model; none if there is no such model."""
        if self.low_fidelity is None:
            return []
        # The low-fidelity term takes one run, and the polynomial beside it is at most linear.
        degrees = range(min(len(affordable_trends(size - 1, dimension)), 2))
        trends: list[Trend] = [
            replace(self.low_fidelity, base=PolynomialTrend(degree, self.non_smooth_inputs))
            for degree in degrees
        ]
        if self.covariance_model is None:
            trends.append(replace(self.low_fidelity, shares_kernel=True))
        return trends

    def starting_kernel(self, dimension: int) -> Kernel:
        """Return the kernel from which a search starts when there is no earlier fit."""
        if self.covariance_model is None:
            return MaternKernel(np.full(dimension, typical_scale(dimension)))
        return fast_kernel(self.covariance_model) or OpenTURNSKernel.normalised(self.covariance_model)

    def start(self, dimension: int) -> ot.CovarianceModel:
        """Return the user's covariance model, or else the starting kernel as one."""
        if self.covariance_model is not None:
            return self.covariance_model
        return self.starting_kernel(dimension).to_openturns()
