"""How far an event is from a probability, by the quantile of its margin (theory/design, "Design").

Unlike the probability, that has a slope however safe or unsafe a design is. Its sample is the same for all.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..bridge.arrays import Array, Generator
from ..sampling.proposals import Proposal, draw
from ..surrogate.surrogate import Surrogate
from .common_space import View

_SMOOTHING = np.exp(np.linspace(-0.25, 0.25, 7))  # of the probability: smooth slopes, against a small bias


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
        surrogate = replace(self.surrogate, embedding=view)
        if not optimism and len(surrogate.conditions) == 1 and not surrogate.is_grainy:
            return surrogate.members[0].mean(view.snap(self.points))
        posterior = surrogate.posterior(self.points)
        return posterior.mean + optimism * posterior.reducible + self.noise * posterior.noise

    def quantile(self, values: Array) -> float:
        order = np.argsort(values)
        below = np.cumsum(self.weights[order]) - self.weights[order] / 2
        return float(np.interp(self.probability * _SMOOTHING, below, values[order]).mean())

    def reserve(self, view: View, optimism: float = 0.0) -> float:
        """Positive if the target is met, and then roughly the reliability index to spare."""
        values = self.values(view, optimism)
        return float(np.arcsinh(self.quantile(values) / max(values.std(), 1e-9)))
