"""What a likelihood of the runs provides, and its gradient in the hyperparameters of a Matern kernel.

A *cost* is a negative log restricted likelihood, with the penalties of any priors. Each likelihood has
``parameters`` of its own. The first is the logarithm of the nugget. The searches for scales and for active
subspaces work with any likelihood: see ``value_likelihoods`` and ``order_likelihood``.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ..bridge.arrays import Array
from .factors import Factors
from .kernels import Kernel, distance_factor, matern_and_slope, squared_distances
from .observation_models import ObservationModel
from .process import Kriging
from .trends import Trend
from .warping import Warp


class Evaluation(NamedTuple):
    """A cost, with its derivatives."""

    cost: float
    correlation_weights: Array  # W, such that a change dK of the correlations adds trace(W dK) / 2
    parameter_gradient: Array


@dataclass(frozen=True)
class Conditioning:
    """What a likelihood makes of the runs, for given hyperparameters.

    The ``cost`` has no penalty on the parameters. The fields after ``factors`` are those of ``Kriging``.
    """

    cost: float
    factors: Factors
    g: Array
    warp: Warp
    observation_model: ObservationModel
    is_noisy: bool = False
    sites: Array | None = None
    noise_variance: Array | float = 0.0
    fitted_variance: float | None = None

    def kriging(self, design: Array, kernel: Kernel, trend: Trend, cls: type[Kriging] = Kriging) -> Kriging:
        """Return the kriging on the design, kernel and trend that were used. It reuses the factors."""
        kriging = cls(
            design,
            self.g,
            kernel,
            trend,
            self.warp,
            nugget=self.factors.nugget,
            is_noisy=self.is_noisy,
            observation_model=self.observation_model,
            sites=self.sites,
            noise_variance=self.noise_variance,
            fitted_variance=self.fitted_variance,
        )
        vars(kriging)["_cached_factors"] = self.factors
        return kriging


class Likelihood(Protocol):
    """The likelihood of n runs, as a function of their (n, n) correlations and (n, p) basis functions."""

    @property
    def values(self) -> Array:
        """Approximate values of the process at the runs, with about unit variance."""

    @property
    def is_noisy(self) -> bool:
        """Whether the output is taken to be noisy."""

    @property
    def is_exact(self) -> bool:
        """Whether the runs are values with no noise."""

    @property
    def has_prior(self) -> bool:
        """Whether the scales of the kernel have a prior."""

    @property
    def curvature_weight(self) -> float:
        """The weight of ``priors.curvature_prior``."""

    @property
    def bounds(self) -> Array:
        """The lower and upper bound of each parameter, in a row."""

    def start(self, nugget: float, previous: Kriging | None = None) -> Array:
        """Return the parameters from which a search starts."""

    def evaluate(self, correlation: Array, regressors: Array, parameters: Array) -> Evaluation:
        """Return the penalised cost and its derivatives."""

    def condition(self, correlation: Array, regressors: Array, parameters: Array) -> Conditioning:
        """Return what is needed to build the kriging."""


def correlation_weights(factors: Factors, scaled_residuals: Array) -> Array:
    """Return the W of ``Evaluation`` for normal observations y.

    It is P - a a', where P is the projected precision and a = P y / sigma. ``scaled_residuals`` are those of
    ``Factors.residuals``, divided by the standard deviation sigma of the process.
    """
    contrasts = factors.contrasts()
    weights = factors.inverse_lower.T @ scaled_residuals
    return contrasts.T @ contrasts - np.outer(weights, weights)


def cost_in_scales(
    variables: Array, design: Array, regressors: Array, likelihood: Likelihood, nu: float
) -> tuple[float, Array]:
    """Return the cost and its gradient. The ``variables`` are d log scales, and then the parameters."""
    log_scales, parameters = np.split(variables, [design.shape[1]])
    coordinates = design * (distance_factor(nu) * np.exp(-log_scales))
    cost, in_coordinates, in_parameters = cost_in_coordinates(
        coordinates, parameters, regressors, likelihood, nu
    )
    in_log_scales = -np.einsum("ij,ij->j", coordinates, in_coordinates)
    return cost, np.append(in_log_scales, in_parameters)


def cost_in_coordinates(
    coordinates: Array, parameters: Array, regressors: Array, likelihood: Likelihood, nu: float
) -> tuple[float, Array, Array]:
    """Return the cost, its gradient in the runs' coordinates, and its gradient in the parameters.

    The ``coordinates`` are those in which the kernel's distance is Euclidean.
    """
    correlation, decay = matern_and_slope(squared_distances(coordinates, coordinates), nu)
    cost, weights, in_parameters = likelihood.evaluate(correlation, regressors, parameters)
    weights *= decay
    np.fill_diagonal(weights, 0)
    in_coordinates = weights @ coordinates - weights.sum(axis=1)[:, None] * coordinates
    return cost, in_coordinates, in_parameters
