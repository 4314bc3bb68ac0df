"""The failure regions that the search looks for, and the share of them that some runs meet (theory/modes).

Each is a region of standard space with a given probability. A safe run inside it shows that the model has no
such failure region. A *flat* region is a half-space. A *narrow* region is the part of a half-space in which
another variable lies in a band, as in a resonance.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..bridge.arrays import Array, Generator, unit
from ..surrogate.surrogate import Surrogate

SOUGHT_SHARE = 0.1  # of the failure probability, in each region that the search looks for
_RANDOM_REGIONS = 2000  # of each kind
# The band of a narrow region is 0.8 standard deviations wide. Its centre is at most so far from the median.
_BAND_HALF_WIDTH = 0.4
_FURTHEST_BAND = 2.5
# Half of a region's probability lies about this far beyond its nearest point. A region that is
# predicted to fail from there on adds little to the estimate, and is not sought.
_DEPTH = 0.2


def distance_of_half_space(probability: float) -> float:
    """Return how far from the origin a half-space of this probability lies. It is at least 2.3."""
    return float(-special.ndtri(np.clip(probability, 1e-18, 0.01)))


@dataclass(frozen=True)
class FlatRegions:
    """The half-spaces ``normal . u >= distance``. The first ``axis_count`` normals lie along inputs."""

    normals: Array
    distance: float
    axis_count: int

    @classmethod
    def held_safe(cls, surrogate: Surrogate, probability: float, rng: Generator) -> "FlatRegions":
        """Return regions of this probability, that the surrogate predicts to be safe."""
        distance = distance_of_half_space(probability)
        identity = np.eye(surrogate.dimension)
        random_normals = unit(rng.standard_normal((_RANDOM_REGIONS, surrogate.dimension)))
        normals = np.vstack([identity, -identity, random_normals])
        is_safe = surrogate.posterior((distance + _DEPTH) * normals).mean > 0
        return cls(normals[is_safe], distance, int(is_safe[: 2 * len(identity)].sum()))

    def contain(self, points: Array) -> Array:
        """Return whether each region (a row) contains each point (a column)."""
        return self.normals @ points.T >= self.distance

    def power_of(self, safe_runs: Array) -> float:
        """Return the chance that these runs would have met such a region."""
        return self.power(np.asarray(self.contain(safe_runs).any(axis=1)))

    def power(self, is_met: Array) -> float:
        """Return the share that ``is_met``, of those along inputs or of the others: whichever is less."""
        groups = np.split(is_met, [self.axis_count])
        return min((float(group.mean()) for group in groups if len(group)), default=1.0)


@dataclass(frozen=True)
class NarrowRegions:
    """The regions where ``normal . u >= distance``, and ``across . u`` is in a band around its ``centre``."""

    normals: Array
    distances: Array
    across: Array
    centres: Array

    @classmethod
    def held_safe(
        cls, surrogate: Surrogate, probability: float, rng: Generator, largest_factor: float = 1.0
    ) -> "NarrowRegions":
        """Return regions that the surrogate predicts to be safe. With one input there are none.

        Each has the ``probability``, times a random factor from 1 to the ``largest_factor``.
        """
        count = _RANDOM_REGIONS if surrogate.dimension > 1 else 0
        normals, across = rng.standard_normal((2, count, surrogate.dimension))
        normals = unit(normals)
        across = unit(across - (across * normals).sum(axis=1, keepdims=True) * normals)
        centres = rng.uniform(0, _FURTHEST_BAND, count)
        in_band = special.ndtr(centres + _BAND_HALF_WIDTH) - special.ndtr(centres - _BAND_HALF_WIDTH)
        probabilities = probability * largest_factor ** rng.random(count)
        distances = -special.ndtri(np.clip(probabilities / in_band, 1e-18, 0.5))
        if not count:
            return cls(normals, distances, across, centres)
        likely_points = (distances + _DEPTH)[:, None] * normals + centres[:, None] * across
        is_safe = surrogate.posterior(likely_points).mean > 0
        return cls(normals[is_safe], distances[is_safe], across[is_safe], centres[is_safe])

    def contain(self, points: Array) -> Array:
        """Return whether each region (a row) contains each point (a column)."""
        is_in_band = np.abs(self.across @ points.T - self.centres[:, None]) <= _BAND_HALF_WIDTH
        return is_in_band & (self.normals @ points.T >= self.distances[:, None])

    def power_of(self, safe_runs: Array) -> float:
        """Return the chance that these runs would have met such a region."""
        if not len(self.normals):
            return 1.0
        return float(self.contain(safe_runs).any(axis=1).mean())
