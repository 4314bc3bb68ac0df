"""Failure regions, as the result shows them."""

from typing import Any

import numpy as np
import openturns as ot

from ...bridge.arrays import Array, named_point
from ...inputs.space import StandardSpace
from ...reporting import graphs
from ...sampling.amis import DirectionalMixture
from ...sampling.population import Population
from ...storage.pickling import Stored
from ...support import checks

# The least shares of a listed region, with a design point and without: a full list, against clutter.
_WORTH_LISTING, _WORTH_A_POINT = 1e-3, 0.3


def describe_regions(
    mixture: DirectionalMixture,
    points: list[Array | None],
    failing: Population,
    directions: Array,
    scores: Array,
) -> list[dict[str, Any]]:
    """Largest first. A failing point is shared among the components that could have drawn it.

    A component with no point of its own only helps the others, unless it holds much of the probability.
    """
    weights = failing.weights / failing.weights.sum()
    shares = weights @ mixture.responsibilities(directions, scores)
    kept = [
        i
        for i, share in enumerate(shares)
        if share > (_WORTH_A_POINT if points[i] is None else _WORTH_LISTING)
    ]
    kept = kept or [int(shares.argmax())]
    components = [mixture.components[i] for i in kept]
    parts = (
        DirectionalMixture(components, mixture.shares[kept]).responsibilities(directions, scores).T * weights
    )
    regions = []
    for i, component, part in zip(kept, components, parts):
        point = points[i]
        if point is None:
            point = failing.points[np.where(part >= 0.5 * weights, scores, np.inf).argmin()]
        squares = component.axis**2 if component.kappa else part @ directions**2
        regions.append(
            {"point": point, "share": float(part.sum()), "squares": squares, "kappa": component.kappa}
        )
    return sorted(regions, key=lambda region: -region["share"])


class FailureRegion(Stored):
    """One failure region of an :class:`EllipticalCEAMISResult`."""

    def __init__(self, region: dict[str, Any], space: StandardSpace, probability: float) -> None:
        self._region, self._space, self._probability = region, space, probability

    def getStandardSpacePoint(self) -> ot.Point:
        """The region's nearest failing point that the run found, in OpenTURNS' standard space."""
        return ot.Point(self._space.embed(self._region["point"][None])[0].tolist())

    def getPhysicalSpacePoint(self) -> ot.PointWithDescription:
        """The same point in physical space."""
        return named_point(self._space.to_physical(self._region["point"][None])[0], self._space.names)

    def getShare(self) -> float:
        """The region's part of the probability. The shares sum to 1, even where regions overlap."""
        return self._region["share"]

    def getProbability(self) -> float:
        """The share times the failure probability."""
        return self.getShare() * self._probability

    def getConcentration(self) -> float:
        r"""The von Mises-Fisher :math:`\kappa` that was learnt; 0 for failure with no preferred direction."""
        return float(self._region["kappa"])

    def getImportanceFactors(self) -> ot.PointWithDescription:
        """The squared direction cosines of the region, in standard space."""
        return named_point(self._space.share_out(self._region["squares"]), self._space.variables)

    def drawImportanceFactors(self, count: int = 15) -> ot.Graph:
        """Draw the ``count`` largest importance factors as bars."""
        factors = np.array(self.getImportanceFactors())
        top = np.argsort(-factors)[: checks.integer(count, "count")]
        title = f"Importance factors of a region with {self.getShare():.0%} of the probability"
        return graphs.bars(title, "importance factor", [self._space.variables[i] for i in top], factors[top])

    def __repr__(self) -> str:
        distance = np.linalg.norm(self._region["point"])
        return f"FailureRegion(share={self.getShare():.3f}, distance={distance:.3f})"
