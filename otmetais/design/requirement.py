"""A target failure probability p, written as a constraint on a quantile of g (theory/design, "Design").

A design meets the target if the p-quantile of its limit-state value g is positive. Unlike the probability,
that quantile has a useful slope however safe or unsafe the design is. One sample serves all the designs.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..bridge.arrays import Array, Generator
from ..sampling.proposals import Proposal, draw
from ..surrogate.surrogate import Surrogate
from .common_space import CommonSpaceMap

# The quantile is averaged over these multiples of p. That makes its slopes smooth, at a small bias.
_LEVEL_FACTORS = np.exp(np.linspace(-0.25, 0.25, 7))
_LEAST_STD = 1e-9  # of g, where it is a divisor
_POINTS_FOR_STD = 32  # from which the change in the standard deviation of g is estimated


@dataclass(frozen=True)
class Requirement:
    """One event's ``surrogate``, its target ``probability``, and the sample on which designs are judged.

    ``points`` are standard points with importance ``weights``. ``noise`` has a standard normal draw for each
    of them, which simulates the model's noise.
    """

    surrogate: Surrogate
    probability: float
    points: Array
    weights: Array
    noise: Array

    @classmethod
    def draw(
        cls, surrogate: Surrogate, probability: float, proposal: Proposal, size: int, rng: Generator
    ) -> "Requirement":
        """Return the requirement with a sample of ``size`` points from ``proposal``."""
        points, ratios = draw(proposal, size, rng)
        return cls(surrogate, probability, points, ratios / size, rng.standard_normal(size))

    def predict(self, view: CommonSpaceMap, optimism: float = 0.0) -> Array:
        """Return g at the sample for one design, raised by ``optimism`` kriging standard deviations."""
        return self._predict_common(view.snap(self.points), self.noise, optimism)

    def quantile(self, g: Array) -> float:
        """Return the smoothed quantile, at the target probability, of the sample's values ``g``."""
        order, cdf = self._empirical_cdf(g)
        return float(np.interp(self.probability * _LEVEL_FACTORS, cdf, g[order]).mean())

    def scaled_quantile(self, g: Array) -> float:
        """Return the quantile in standard deviations of ``g``. It is positive if the target is met.

        Unlike ``index_surplus``, it stays nearly linear in the design far from 0, as an optimiser needs.
        """
        return self.quantile(g) / max(g.std(), _LEAST_STD)

    def index_surplus(self, view: CommonSpaceMap, optimism: float = 0.0) -> float:
        """Return roughly by how much a design's reliability index exceeds its target; negative if under."""
        return float(np.arcsinh(self.scaled_quantile(self.predict(view, optimism))))

    def scaled_quantile_changes(
        self, g: Array, views: Sequence[CommonSpaceMap], optimism: float = 0.0
    ) -> Array:
        """Return the change of ``scaled_quantile`` from the design that gave ``g`` to each nearby one.

        Only a few predictions are made. The quantile moves as the points next to it do, and the standard
        deviation changes by the same factor as that of the sample's first points.
        """
        order, cdf = self._empirical_cdf(g)
        above = np.searchsorted(cdf, self.probability * _LEVEL_FACTORS)
        neighbours = order[np.concatenate([above - 1, above]).clip(0, len(order) - 1)]
        rows = np.concatenate([neighbours, np.arange(_POINTS_FOR_STD)])
        points = np.vstack([view.snap(self.points[rows]) for view in views])
        noise = np.tile(self.noise[rows], len(views))
        new_g = self._predict_common(points, noise, optimism).reshape(len(views), -1)
        at_neighbours, at_first_points = np.split(new_g, [len(neighbours)], axis=1)
        quantiles = self.quantile(g) + (at_neighbours - g[neighbours]).mean(axis=1)
        stds = g.std() * at_first_points.std(axis=1) / max(g[:_POINTS_FOR_STD].std(), 1e-300)
        return quantiles / np.maximum(stds, _LEAST_STD) - self.scaled_quantile(g)

    def _predict_common(self, points: Array, noise: Array, optimism: float) -> Array:
        """Return g at ``points`` of the common space, with the model's noise and the ``optimism`` added."""
        surrogate = replace(self.surrogate, embedding=None)
        if not optimism and len(surrogate.conditions) == 1 and not surrogate.is_noisy_or_quantised:
            return surrogate.members[0].mean(points)  # faster, since no standard deviation is needed
        posterior = surrogate.posterior(points)
        return posterior.mean + optimism * posterior.reducible_std + noise * posterior.noise

    def _empirical_cdf(self, g: Array) -> tuple[Array, Array]:
        """Return the order that sorts ``g``, and the estimated probability under each sorted value."""
        order = np.argsort(g)
        return order, np.cumsum(self.weights[order]) - self.weights[order] / 2
