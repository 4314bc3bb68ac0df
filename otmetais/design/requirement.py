"""How far an event is from a probability, by the quantile of its margin (theory/design, "Design").

Unlike the probability, that has a slope however safe or unsafe a design is. Its sample is the same for all.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..bridge.arrays import Array, Generator
from ..sampling.proposals import Proposal, draw
from ..surrogate.surrogate import Surrogate
from .common_space import View

_SMOOTHING = np.exp(np.linspace(-0.25, 0.25, 7))  # of the probability: smooth slopes, against a small bias
_LEAST_SPREAD = 1e-9
_FOR_SPREAD = 32  # points that show how the margin's spread changes


@dataclass(frozen=True)
class Requirement:
    """One event's surrogate, the probability that it may have, and the sample that it is judged on."""

    surrogate: Surrogate
    probability: float
    points: Array
    weights: Array
    noise: Array

    @classmethod
    def draw(
        cls, surrogate: Surrogate, probability: float, proposal: Proposal, size: int, rng: Generator
    ) -> "Requirement":
        points, ratios = draw(proposal, size, rng)
        return cls(surrogate, probability, points, ratios / size, rng.standard_normal(size))

    def values(self, view: View, optimism: float = 0.0) -> Array:
        """The margins, raised by so many of the kriging's deviations."""
        return self._margins(view.snap(self.points), self.noise, optimism)

    def quantile(self, values: Array) -> float:
        order, below = self._ranked(values)
        return float(np.interp(self.probability * _SMOOTHING, below, values[order]).mean())

    def reserve(self, view: View, optimism: float = 0.0) -> float:
        """Positive if the target is met, and then roughly the reliability index to spare."""
        return float(np.arcsinh(self.room(self.values(view, optimism))))

    def room(self, values: Array) -> float:
        """The quantile in spreads. Unlike the reserve it is nearly linear far from 0, as a descent needs."""
        return self.quantile(values) / max(values.std(), _LEAST_SPREAD)

    def changes(self, values: Array, views: Sequence[View], optimism: float = 0.0) -> Array:
        """Of the room, from the design that gave the ``values`` to each of some designs close by.

        The quantile moves as the few points around it do, and the spread as that of a few others.
        """
        order, below = self._ranked(values)
        after = np.searchsorted(below, self.probability * _SMOOTHING)
        around = order[np.concatenate([after - 1, after]).clip(0, len(order) - 1)]
        rows, count = np.concatenate([around, np.arange(_FOR_SPREAD)]), len(around)
        points = np.vstack([view.snap(self.points[rows]) for view in views])
        moved = self._margins(points, np.tile(self.noise[rows], len(views)), optimism).reshape(len(views), -1)
        quantile, spread = self.quantile(values), values.std()
        quantiles = quantile + (moved[:, :count] - values[around]).mean(axis=1)
        spreads = spread * moved[:, count:].std(axis=1) / max(values[:_FOR_SPREAD].std(), 1e-300)
        return quantiles / np.maximum(spreads, _LEAST_SPREAD) - self.room(values)

    def _margins(self, points: Array, noise: Array, optimism: float) -> Array:
        """At points of the common space."""
        surrogate = replace(self.surrogate, embedding=None)
        if not optimism and len(surrogate.conditions) == 1 and not surrogate.is_grainy:
            return surrogate.members[0].mean(points)
        posterior = surrogate.posterior(points)
        return posterior.mean + optimism * posterior.reducible + noise * posterior.noise

    def _ranked(self, values: Array) -> tuple[Array, Array]:
        """Their order, and the probability under each."""
        order = np.argsort(values)
        return order, np.cumsum(self.weights[order]) - self.weights[order] / 2
