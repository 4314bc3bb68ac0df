"""Runs that look for a failure region which the kriging has no reason to suspect."""

import numpy as np
from scipy import special

from .._arrays import Array, Generator
from ..kriging.kernels import squared_distances
from ..kriging.surrogate import Surrogate

_CANDIDATES = 2000
_BEYOND_DOUBT = 12.0  # kriging deviations
_NEGLIGIBLE = 0.03  # share of the probability


def _on_sphere(dimension: int, radius: float | Array, rng: Generator) -> Array:
    directions = rng.standard_normal((_CANDIDATES, dimension))
    return directions * (radius / np.linalg.norm(directions, axis=1))[:, None]


def _spread_out(points: Array, design: Array, appeal: Array, gap: float, size: int) -> Array:
    """Up to ``size`` appealing points, further than ``gap`` from the design and from each other."""
    distances = squared_distances(points, design).min(axis=1)
    chosen = []
    while len(chosen) < size and (scores := np.where(distances > gap**2, distances * appeal, 0)).any():
        chosen.append(best := scores.argmax())
        distances = np.minimum(distances, np.square(points - points[best]).sum(axis=1))
    return points[chosen]


def blind_spots(surrogate: Surrogate, probability: float, size: int, rng: Generator) -> Array:
    """Up to ``size`` points far from every run, near enough to the origin for a failure there to matter.

    A region that is convex towards the origin and holds more than a negligible share must cut the
    sphere on which they lie.
    """
    radius = float(-special.ndtri(np.clip(_NEGLIGIBLE * probability, 1e-18, 0.01)))
    points = _on_sphere(surrogate.dimension, radius, rng)
    safety = surrogate.believe(points).safety
    appeal = np.where((safety > 0) & (safety < _BEYOND_DOUBT), 1 / (2 + np.abs(safety)), 0)
    return _spread_out(points, surrogate.members[-1].design, appeal, 0.4 * radius, size)


def far_corners(surrogate: Surrogate, size: int, rng: Generator) -> Array:
    """``size`` points in the emptiest places, for a design that has met no failure."""
    radii = np.hypot(rng.uniform(0, 7, _CANDIDATES), np.sqrt(surrogate.dimension - 1))
    points = _on_sphere(surrogate.dimension, radii, rng)
    ranks = surrogate.believe(points).safety.argsort().argsort() / _CANDIDATES
    return _spread_out(points, surrogate.members[-1].design, 1 / (0.1 + ranks), 0.0, size)
