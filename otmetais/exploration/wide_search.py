"""The points of the search for missed failure modes, and the power of that search (theory/modes).

The power is stated for *test regions*. These are half-spaces of standard space that each hold a given
probability. A safe run inside a test region shows that the model has no such failure region.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from ..bridge.arrays import Array, Generator, unit
from ..surrogate.surrogate import Surrogate

SOUGHT_SHARE = 0.1  # of the failure probability, in each test region of the search
_SOUGHT_POWER = 0.995  # on the search's own test regions; on others it is a little lower
_RANDOM_NORMALS = 2000
_CANDIDATES = 1024  # draws of the search distribution
# Each coordinate of that distribution has a density in proportion to its square, up to this multiple of the
# distance of the test regions. So about one point in eight lies in a test region, with any number of inputs.
_REACH = 1.15
_WIDEST_COORDINATE = 7.0
_MOVE_FACTOR = 0.85  # on a draw, for as long as it is predicted to fail
_MOST_MOVES = 12


def distance_of_half_space(probability: float) -> float:
    """Return how far from the origin a half-space of this probability lies. It is at least 2.3."""
    return float(-special.ndtri(np.clip(probability, 1e-18, 0.01)))


@dataclass(frozen=True)
class HalfSpaces:
    """The test regions ``normal . u >= distance``. The first ``axis_count`` normals lie along inputs."""

    normals: Array
    distance: float
    axis_count: int

    @classmethod
    def held_safe(cls, surrogate: Surrogate, probability: float, rng: Generator) -> "HalfSpaces":
        """Return half-spaces of this probability, whose nearest points the surrogate predicts to be safe."""
        distance = distance_of_half_space(probability)
        identity = np.eye(surrogate.dimension)
        random_normals = unit(rng.standard_normal((_RANDOM_NORMALS, surrogate.dimension)))
        normals = np.vstack([identity, -identity, random_normals])
        is_safe = surrogate.posterior(distance * normals).mean > 0
        return cls(normals[is_safe], distance, int(is_safe[: 2 * len(identity)].sum()))

    def contain(self, points: Array) -> Array:
        """Return whether each half-space (a row) contains each point (a column)."""
        return self.normals @ points.T >= self.distance

    def are_reached(self, points: Array) -> Array:
        """Return whether each half-space contains any of the points."""
        return np.asarray(self.contain(points).any(axis=1))

    def power_of(self, safe_runs: Array) -> float:
        """Return the chance that these runs would have met such a region."""
        return self.power(self.are_reached(safe_runs))

    def power(self, is_reached: Array) -> float:
        """Return the share that ``is_reached``, of those along inputs or of the others: whichever is less."""
        groups = np.split(is_reached, [self.axis_count])
        return min((float(group.mean()) for group in groups if len(group)), default=1.0)


def safe_runs_of(surrogate: Surrogate, searched: Iterable[Array]) -> Array:
    """Return the safe runs of a surrogate's design, and the ``searched`` points."""
    design = surrogate.design
    if len(design):
        design = design[surrogate.posterior(design).mean > 0]
    return np.vstack([design, *searched])


def search_points(
    surrogate: Surrogate, half_spaces: HalfSpaces, safe_runs: Array, least: int, most: int, rng: Generator
) -> Array:
    """Return between ``least`` and ``most`` far points that the surrogate predicts to be safe.

    The first ``least`` are random. Further draws are picked to reach the half-spaces that neither
    those nor the ``safe_runs`` have reached, until the search has its power.
    """
    candidates = _safe_draws(surrogate, half_spaces.distance, rng)
    chosen = list(range(min(least, most, len(candidates))))
    contains = half_spaces.contain(candidates)
    is_reached = half_spaces.are_reached(np.vstack([safe_runs, candidates[chosen]]))
    is_reached |= ~contains.any(axis=1)  # no run can be made there
    while len(chosen) < most and half_spaces.power(is_reached) < _SOUGHT_POWER:
        best = int(contains[~is_reached].sum(axis=0).argmax())
        chosen.append(best)
        is_reached |= contains[:, best]
    return candidates[chosen]


def _safe_draws(surrogate: Surrogate, distance: float, rng: Generator) -> Array:
    """Return draws of the search distribution. One that is predicted to fail is moved towards the origin.

    It then lies just before a known limit state, where a neighbouring mode would show. It reaches fewer test
    regions from there, so it comes last unless the output is known to have several modes.

    The draws come from a scrambled Sobol sequence. Each is random, and together they leave smaller gaps than
    independent ones do.
    """
    reach = min(_REACH * distance, _WIDEST_COORDINATE)
    uniform = stats.qmc.Sobol(surrogate.dimension, seed=rng).random(_CANDIDATES)
    draws = reach * np.cbrt(2 * uniform - 1)
    fails = np.ones(_CANDIDATES, bool)
    moves = np.zeros(_CANDIDATES)
    for _ in range(_MOST_MOVES):
        fails[fails] = surrogate.posterior(draws[fails]).mean <= 0
        if not fails.any():
            break
        draws[fails] *= _MOVE_FACTOR
        moves += fails
    if surrogate.has_inferred_modes:
        return draws[~fails]
    return draws[~fails][np.argsort(moves[~fails], kind="stable")]
