"""The likelihood of the evidence, as the krigings of the observed outputs predict it (theory/evidence)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..bridge.arrays import Array
from ..events.measurement_error import MeasurementError
from ..kriging.warping import Warp
from ..storage.pickling import Stored
from .posterior import Posterior
from .surrogate import Surrogate

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(5)
_LEAST_STD = 1e-12
_SLOPE_STEP = 0.1  # of a finite difference, in standard deviations


@dataclass(frozen=True)
class Likelihood(Stored):
    """The likelihood L of one observation, as a function of its limit-state value g under a ``warp``.

    For an event, which has no ``error``, L is 1 where g <= 0 and 0 elsewhere. For a measurement, g is the
    output minus the observed value, and L is the density of the error at -g.
    """

    error: MeasurementError | None = None
    warp: Warp = Warp()

    @property
    def largest_log(self) -> float:
        """The logarithm of the largest value of L."""
        return 0.0 if self.error is None else self.error.largest_log_density

    def log_mean(self, mean: Array, std: Array, power: int = 1) -> Array:
        """Return log E[L^power] at each point, if the warped g is normal with this mean and ``std``.

        For a measurement it takes a quadrature, unless the error is normal and the warp is linear.
        """
        std = np.maximum(std, _LEAST_STD)
        if self.error is None:
            return special.log_ndtr(-mean / std)
        centre = -self.error.median / self.warp.unit
        width = self.error.spread / self.warp.unit / np.sqrt(power)
        total = np.hypot(width, std)
        of_normal = np.log(width / total) - 0.5 * ((mean - centre) / total) ** 2
        if self.error.is_normal and self.warp.kind == "identity":
            return power * self.error.largest_log_density + of_normal
        # The nodes lie on the product of the prediction and of a normal density that stands for L^power.
        offsets = (mean - centre) * (width / total) ** 2 + _NODES[:, None] * (std * width / total)
        logs = power * self.error.log_density(-self.warp.inverse(centre + offsets))
        logs += 0.5 * (offsets / width) ** 2
        largest = logs.max(axis=0)
        return of_normal + largest + np.log(_WEIGHTS @ np.exp(logs - largest) / _WEIGHTS.sum())

    def log_slope(self, mean: Array, std: Array) -> Array:
        """Return the derivative of ``log_mean`` in the mean."""
        step = _SLOPE_STEP * np.maximum(std, _LEAST_STD)
        return (self.log_mean(mean + step, std) - self.log_mean(mean - step, std)) / (2 * step)

    def misfit(self, mean: float, std: float) -> float:
        """Return by how many standard deviations a prediction misses a measured value; 0 for an event."""
        if self.error is None:
            return 0.0
        error = -float(self.warp.inverse(np.array(mean)))
        of_kriging = abs(error - self.error.median) / np.hypot(self.error.spread, std * self.warp.unit)
        return min(self.error.normal_score(error), float(of_kriging))


@dataclass(frozen=True)
class EvidenceSurrogate(Stored):
    """A surrogate and a likelihood for each observation. The likelihood of the evidence is their product."""

    surrogates: tuple[Surrogate, ...]
    likelihoods: tuple[Likelihood, ...]

    @property
    def largest_log(self) -> float:
        """The logarithm of the largest value that the likelihood can take."""
        return sum(likelihood.largest_log for likelihood in self.likelihoods)

    def predict(self, points: Array) -> list[Posterior]:
        """Return the prediction of each observation's g at standard points."""
        return [surrogate.posterior(points) for surrogate in self.surrogates]

    def log_mean(
        self, predictions: Sequence[Posterior], inflation: float | None = None, power: int = 1
    ) -> Array:
        """Return log E[L^power] at the predicted points.

        The standard deviations are the likeliest ones, or else the cautious ones times an ``inflation``.
        """
        terms = []
        for surrogate, likelihood, prediction in zip(self.surrogates, self.likelihoods, predictions):
            std = prediction.inflated(inflation or 1 / surrogate.caution).standard_deviation
            terms.append(likelihood.log_mean(prediction.mean, std, power))
        return np.sum(terms, axis=0)

    def log_changes(self, index: int, prediction: Posterior) -> Array:
        """Return the change of log E[L] at each point, if one kriging moves by its standard deviation."""
        std = prediction.inflated(1 / self.surrogates[index].caution).standard_deviation
        return prediction.reducible_std * self.likelihoods[index].log_slope(prediction.mean, std)
