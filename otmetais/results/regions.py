"""Failure regions, as a result shows them (theory/sensitivity, "Regions")."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import openturns as ot

from ..bridge.arrays import Array, named_point, unit
from ..exploration.nearest_failures import Descent, nearest_failures
from ..inputs.space import StandardSpace
from ..inputs.spherical import SphericalDistribution
from ..reporting import graphs
from ..sampling.amis import DirectionalMixture
from ..sampling.directional import DirectionalProposal
from ..sampling.population import Population, resample
from ..storage.pickling import Stored
from ..support import checks
from ..surrogate.surrogate import Surrogate
from ..tables.name_matching import values_by_name

# The least share of a region that is listed: a full list, against clutter.
_LEAST_SHARE = 1e-3
_LEAST_SHARE_WITHOUT_POINT = 0.3  # if the search gave it no design point
# If the squared mean is under this part of the excess mean square, opposite regions have cancelled in it.
_LEAST_SHIFT = 0.25
# If the mean direction of a region's design points is shorter than this, they surround the origin.
_LEAST_MEAN_DIRECTION = 0.6
_LONGEST_MOVE = 1.0  # in standard space; a design point that a refinement moves further has left its region
_SHOWN_POINTS = 2000  # in a plot: its clarity, against its size


@dataclass(frozen=True)
class Region(Stored):
    """One region of the failure domain, in standard space."""

    point: Array  # its design point
    share: float  # its part of the probability, from 0 to 1
    squares: Array  # for each coordinate, a number in proportion to its importance factor
    kappa: float  # the von Mises-Fisher concentration of its directions; 0 if it surrounds the origin


def importance_weights(points: Array, weights: Array, distribution: SphericalDistribution) -> Array:
    """Return, for each coordinate, a number in proportion to its importance factor.

    It is the squared mean of the weighted failing points. Where regions on opposite sides cancel in that
    mean, it is the mean square minus 1. ``distribution`` is that of the space in which the points lie.
    """
    normal_points = distribution.transform_radii(points, SphericalDistribution(distribution.dimension))
    weights = weights / weights.sum()
    squared_mean = np.square(weights @ normal_points)
    excess = weights @ np.square(normal_points) - 1
    if squared_mean.sum() > _LEAST_SHIFT * excess.sum():
        return squared_mean
    return np.maximum(excess, 0)


def describe_regions(
    mixture: DirectionalMixture,
    points: Sequence[Array | None],
    failing: Population,
    distribution: SphericalDistribution,
    groups: Array | None = None,
) -> list[Region]:
    """Return the regions, largest first, given a mixture and the design point of each of its components.

    A failing point is shared among the components that could have drawn it. Components with the same number
    in ``groups`` make one region. A component whose point is None only helps the others to sample, unless
    it holds much of the probability.
    """
    weights = failing.weights / failing.weights.sum()
    radii = np.linalg.norm(failing.points, axis=1)
    by_component = mixture.responsibilities(unit(failing.points), distribution.radius_score(radii)).T + 1e-300
    if groups is None:
        groups = np.arange(len(points))
    members = [np.flatnonzero(groups == group) for group in np.unique(groups)]
    by_group = np.array([by_component[components].sum(axis=0) for components in members])
    shares = by_group @ weights
    least_shares = [
        _LEAST_SHARE_WITHOUT_POINT if points[components[0]] is None else _LEAST_SHARE
        for components in members
    ]
    kept = np.flatnonzero((shares > least_shares) | (shares == shares.max()))
    # The weight of each failing point is now shared among the kept groups alone.
    kept_weights = by_group[kept] / by_group[kept].sum(axis=0) * weights
    regions = []
    for group, region_weights in zip(kept, kept_weights):
        components = members[group].tolist()
        design_points = {i: points[i] for i in components if points[i] is not None}
        if not design_points:
            # Take the nearest of the failing points that belong mostly to this region.
            nearest = np.where(region_weights >= 0.5 * weights, radii, np.inf).argmin()
            design_points = {components[0]: failing.points[nearest]}
        regions.append(_region(mixture, design_points, failing.points, region_weights, distribution))
    return sorted(regions, key=lambda region: -region.share)


def _region(
    mixture: DirectionalMixture,
    design_points: dict[int, Any],
    failing_points: Array,
    weights: Array,
    distribution: SphericalDistribution,
) -> Region:
    """Return one region, given its design points by component, and its weight at each failing point."""
    nearest = min(design_points, key=lambda i: design_points[i] @ design_points[i])
    component = mixture.components[nearest]
    mean_direction = unit(np.array([*design_points.values()])).mean(axis=0)
    kappa = component.kappa if np.linalg.norm(mean_direction) > _LEAST_MEAN_DIRECTION else 0.0
    squares = component.axis**2 if kappa else importance_weights(failing_points, weights, distribution)
    return Region(design_points[nearest], float(weights.sum()), squares, kappa)


def regions_of_kriging(surrogate: Surrogate, failing: Population, space: StandardSpace) -> list[Region]:
    """Return the regions of a kriging's failure domain, largest first.

    Each design point gets the component that CE-AMIS would give it, so that both share out the probability
    in the same way.
    """
    points, groups = nearest_failures(surrogate, failing, space.is_discrete)
    distances = np.linalg.norm(points, axis=1)
    components = [
        DirectionalProposal.on_half_space(unit(point), distance, space.standard_distribution)
        if distance
        else DirectionalProposal(point)
        for point, distance in zip(points, distances)
    ]
    masses = space.standard_distribution.tail(distances) + 1e-300
    mixture = DirectionalMixture(components, masses / masses.sum())
    return describe_regions(mixture, list(points), failing, space.standard_distribution, groups)


def with_refined_points(regions: list[Region], surrogate: Surrogate, space: StandardSpace) -> list[Region]:
    """Return the regions with each design point moved to the kriging's, if that is close by."""
    normal = SphericalDistribution(space.dimension)  # the kriging is in the normal standard space
    descent = Descent(surrogate, np.diag(~space.is_discrete).astype(float), space.is_discrete)
    refined = []
    for region in regions:
        start = space.standard_distribution.transform_radii(region.point[None], normal)[0]
        point = descent.run(start) if region.kappa else None
        if point is not None and np.linalg.norm(point - start) < _LONGEST_MOVE:
            region = replace(
                region,
                point=normal.transform_radii(point[None], space.standard_distribution)[0],
                squares=point**2,
            )
        refined.append(region)
    return refined


def draw_regions(regions: list[Region], failing: Population, axes: list[str]) -> ot.Graph:
    """Draw failing points and the design points, projected on a plane. ``axes`` names the coordinates."""
    shown = np.unique(resample(failing.weights, _SHOWN_POINTS, np.random.default_rng(0)))
    points = failing.points[shown]
    centres = np.array([region.point for region in regions])
    plane = np.eye(len(axes), 2)
    titles = [*(f"{name}, standardised" for name in axes), ""]
    if len(axes) > 2:
        # The principal plane of the design points' directions. The small rows settle it if they span less.
        directions = unit(centres) * np.sqrt([[region.share] for region in regions])
        plane = np.linalg.svd(np.vstack([directions, 1e-3 * plane.T]), full_matrices=False)[2][:2].T
        titles = ["first direction", "second direction"]
    first, second = plane.T
    drawables = [
        graphs.cloud(points @ first, points @ second, graphs.BLUE, "failing points", "bullet"),
        graphs.cloud(centres @ first, centres @ second, graphs.RED, "design points", "fsquare"),
        graphs.cloud(np.zeros(1), np.zeros(1), "black", "origin", "plus"),
    ]
    return graphs.graph("Failure regions in standard space", titles[0], titles[1], drawables)


class FailureRegion(Stored):
    """One region of the failure domain, from :meth:`ReliabilityResult.getRegions`.

    Its share, design point, partial factors and importance factors have no interval. They are rough guides,
    since the runs were chosen for the probability of the whole event. Those of a small region are the least
    accurate.
    """

    def __init__(self, region: Region, space: StandardSpace, probability: float) -> None:
        self._region = region
        self._space = space
        self._probability = probability  # of the whole event

    def getStandardSpacePoint(self) -> ot.Point:
        """The design point: the region's point nearest to the origin, in OpenTURNS' standard space."""
        return ot.Point(self._space.embed(self._region.point[None])[0].tolist())

    def getPhysicalSpacePoint(self) -> ot.PointWithDescription:
        """The design point, in the inputs' own units."""
        return named_point(self._space.to_physical(self._region.point[None])[0], self._space.names)

    def getPartialFactors(self, characteristicValues: Any) -> ot.PointWithDescription:
        """The design point over the characteristic values, of which each input has one.

        A load gets a factor over 1. A resistance gets one under 1, of which design codes state the inverse.
        The factors are rough guides, like the design point.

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
        return named_point(self._space.importance_factors_from(self._region.squares), self._space.variables)

    def drawImportanceFactors(self, count: int = 15) -> ot.Graph:
        """Draw the ``count`` largest importance factors as bars."""
        factors = np.array(self.getImportanceFactors())
        top = np.argsort(-factors)[: checks.integer(count, "count")]
        title = f"Importance factors of a region with {self.getShare():.0%} of the probability"
        return graphs.bars(
            title, "importance factor (a rough guide)", [self._space.variables[i] for i in top], factors[top]
        )

    def __repr__(self) -> str:
        distance = np.linalg.norm(self._region.point)
        return f"FailureRegion(share={self.getShare():.3f}, distance={distance:.3f})"
