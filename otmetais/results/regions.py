"""Failure regions, as a result shows them (theory/sensitivity, "Regions")."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import openturns as ot

from ..bridge.arrays import Array, named_point, unit
from ..exploration.nearest_failures import Descent, nearest_failures
from ..inputs.space import StandardSpace
from ..inputs.spherical import SphericalLaw
from ..reporting import graphs
from ..sampling.amis import DirectionalMixture
from ..sampling.directional import DirectionalLaw
from ..sampling.population import Population, resample
from ..storage.pickling import Stored
from ..support import checks
from ..surrogate.surrogate import Surrogate
from ..tables.name_matching import values_by_name

# The least shares of a listed region, with a design point and without: a full list, against clutter.
_WORTH_LISTING, _WORTH_A_POINT = 1e-3, 0.3
_LEAST_SHIFT = 0.25  # of the excess mean square; under it, opposite regions have cancelled in the mean
_ONE_SIDED = (
    0.6  # the length of the mean direction of a region's points, under which they surround the origin
)
_LONGEST_POLISH = 1.0  # a point that moves further has left its region
_SHOWN = 2000


@dataclass(frozen=True)
class Region(Stored):
    """One region of the failure domain, in standard space."""

    point: Array  # its design point
    share: float  # its part of the probability, from 0 to 1
    squares: Array  # for each coordinate, a number in proportion to its importance factor
    kappa: float  # the von Mises-Fisher concentration of its directions; 0 if it surrounds the origin


def squares_of(points: Array, weights: Array, law: SphericalLaw) -> Array:
    """What each coordinate has to do with failure: its squared mean, or else its excess mean square."""
    normal, weights = law.carry(points, SphericalLaw(law.dimension)), weights / weights.sum()
    shift, excess = np.square(weights @ normal), weights @ np.square(normal) - 1
    return shift if shift.sum() > _LEAST_SHIFT * excess.sum() else np.maximum(excess, 0)


def describe_regions(
    mixture: DirectionalMixture,
    points: Sequence[Array | None],
    failing: Population,
    law: SphericalLaw,
    groups: Array | None = None,
) -> list[Region]:
    """Largest first. A failing point is shared among the components that could have drawn it.

    A component with no point of its own only helps the others, unless it holds much of the probability.
    Those with one number in ``groups`` make one region.
    """
    weights, radii = failing.weights / failing.weights.sum(), np.linalg.norm(failing.points, axis=1)
    claims = mixture.responsibilities(unit(failing.points), law.radius_score(radii)).T + 1e-300
    groups = np.arange(len(points)) if groups is None else groups
    members = [np.flatnonzero(groups == group) for group in np.unique(groups)]
    parts = np.array([claims[own].sum(axis=0) for own in members])
    least = [_WORTH_A_POINT if points[own[0]] is None else _WORTH_LISTING for own in members]
    shares = parts @ weights
    kept = np.flatnonzero((shares > least) | (shares == shares.max()))
    regions = []
    for index, part in zip(kept, parts[kept] / parts[kept].sum(axis=0) * weights):
        known = {i: point for i in members[index].tolist() if (point := points[i]) is not None}
        nearest = failing.points[np.where(part >= 0.5 * weights, radii, np.inf).argmin()]
        known = known or {int(members[index][0]): nearest}
        best = min(known, key=lambda i: known[i] @ known[i])
        is_one_sided = np.linalg.norm(unit(np.array([*known.values()])).mean(axis=0)) > _ONE_SIDED
        kappa = mixture.components[best].kappa * is_one_sided
        squares = mixture.components[best].axis ** 2 if kappa else squares_of(failing.points, part, law)
        regions.append(Region(known[best], float(part.sum()), squares, kappa))
    return sorted(regions, key=lambda region: -region.share)


def regions_of_kriging(surrogate: Surrogate, failing: Population, space: StandardSpace) -> list[Region]:
    """Each design point gets the component that CE-AMIS would give it."""
    points, groups = nearest_failures(surrogate, failing, space.is_discrete)
    distances, law = np.linalg.norm(points, axis=1), space.law
    components = [
        DirectionalLaw.on_half_space(unit(point), distance, law) if distance else DirectionalLaw(point)
        for point, distance in zip(points, distances)
    ]
    masses = law.tail(distances) + 1e-300
    mixture = DirectionalMixture(components, masses / masses.sum())
    return describe_regions(mixture, list(points), failing, law, groups)


def polished(regions: list[Region], surrogate: Surrogate, space: StandardSpace) -> list[Region]:
    """With each point moved to the kriging's design point, if that is close by."""
    normal, found = SphericalLaw(space.dimension), []
    descent = Descent(surrogate, np.diag(~space.is_discrete).astype(float), space.is_discrete)
    for region in regions:
        start = space.law.carry(region.point[None], normal)[0]
        point = descent.run(start) if region.kappa else None
        if point is not None and np.linalg.norm(point - start) < _LONGEST_POLISH:
            region = replace(region, point=normal.carry(point[None], space.law)[0], squares=point**2)
        found.append(region)
    return found


def draw_regions(regions: list[Region], failing: Population, axes: list[str]) -> ot.Graph:
    points = failing.points[np.unique(resample(failing.weights, _SHOWN, np.random.default_rng(0)))]
    centres, dimension = np.array([region.point for region in regions]), len(axes)
    scaled = unit(centres) * np.sqrt([[region.share] for region in regions])
    plane, titles = np.eye(dimension, 2), [*(f"{name}, standardised" for name in axes), ""]
    if dimension > 2:
        plane = np.linalg.svd(np.vstack([scaled, 1e-3 * plane.T]), full_matrices=False)[2][:2].T
        titles = ["first direction", "second direction"]
    first, second = plane.T
    drawables = [
        graphs.cloud(points @ first, points @ second, graphs.BLUE, "failing points", "bullet"),
        graphs.cloud(centres @ first, centres @ second, graphs.RED, "design points", "fsquare"),
        graphs.cloud(np.zeros(1), np.zeros(1), "black", "origin", "plus"),
    ]
    return graphs.graph("Failure regions in standard space", titles[0], titles[1], drawables)


class FailureRegion(Stored):
    """One region of the failure domain, from :meth:`ReliabilityResult.getRegions`."""

    def __init__(self, region: Region, space: StandardSpace, probability: float) -> None:
        self._region, self._space, self._probability = region, space, probability

    def getStandardSpacePoint(self) -> ot.Point:
        """The design point: the region's point nearest to the origin, in OpenTURNS' standard space."""
        return ot.Point(self._space.embed(self._region.point[None])[0].tolist())

    def getPhysicalSpacePoint(self) -> ot.PointWithDescription:
        """The design point, in the inputs' own units."""
        return named_point(self._space.to_physical(self._region.point[None])[0], self._space.names)

    def getPartialFactors(self, characteristicValues: Any) -> ot.PointWithDescription:
        """The design point over the characteristic values, of which each input has one.

        A load gets a factor over 1. A resistance gets one under 1, of which design codes state the inverse.

        Parameters
        ----------
        characteristicValues : sequence of float, dict, pandas Series or PointWithDescription
            Labelled values are taken by name. An input whose value is 0 has no factor, and gets NaN.
        """
        names = self._space.names
        values = values_by_name(characteristicValues, names, "characteristicValues")
        if len(values) != len(names):
            raise ValueError(f"characteristicValues must be {len(names)} numbers, one for each input")
        for name, value in zip(names, values):
            if not np.isfinite(value):
                raise ValueError(f"the characteristic value of {name} must be finite, got {value}")
        divisors = np.where(values == 0, np.nan, values)
        return named_point(np.array(self.getPhysicalSpacePoint()) / divisors, names)

    def getShare(self) -> float:
        """The region's part of the probability. The shares sum to 1, even where regions overlap."""
        return self._region.share

    def getProbability(self) -> float:
        """The share times the failure probability."""
        return self.getShare() * self._probability

    def getConcentration(self) -> float:
        r"""The von Mises-Fisher :math:`\kappa` of the region's directions; 0 if no one of them stands out."""
        return float(self._region.kappa)

    def getImportanceFactors(self) -> ot.PointWithDescription:
        """The squared direction cosines of the region, in standard space."""
        return named_point(self._space.share_out(self._region.squares), self._space.variables)

    def drawImportanceFactors(self, count: int = 15) -> ot.Graph:
        """Draw the ``count`` largest importance factors as bars."""
        factors = np.array(self.getImportanceFactors())
        top = np.argsort(-factors)[: checks.integer(count, "count")]
        title = f"Importance factors of a region with {self.getShare():.0%} of the probability"
        return graphs.bars(title, "importance factor", [self._space.variables[i] for i in top], factors[top])

    def __repr__(self) -> str:
        distance = np.linalg.norm(self._region.point)
        return f"FailureRegion(share={self.getShare():.3f}, distance={distance:.3f})"
