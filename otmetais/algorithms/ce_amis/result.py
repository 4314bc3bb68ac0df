"""The result of elliptical CE-AMIS."""

import numpy as np
import openturns as ot

from ...base.result import ReliabilityResult
from ...bridge.arrays import Array, unit
from ...reporting import graphs
from ...reporting.text import Rows
from ...sampling.population import effective_size
from ...sensitivity.weighted_sample import WeightedSample
from .adaptive import LEAST_EFFECTIVE
from .regions import FailureRegion

_HEAVIEST = 0.1


class EllipticalCEAMISResult(ReliabilityResult):
    """The result of :class:`EllipticalCEAMIS`, with its failure regions and its weighted sample."""

    def getRegions(self) -> list[FailureRegion]:
        """The failure regions, largest first."""
        regions = self._estimate.details.get("regions", [])
        return [FailureRegion(region, self._space, self.getProbabilityEstimate()) for region in regions]

    def getWeightedSample(self) -> WeightedSample:
        """The runs behind the estimate, with their weights. Those of the search are not among them."""
        rows, record = self._detail("rows"), self._record
        failed = self._estimate.details.get("failed")
        if failed is None:  # format 1
            failed = self._problem.failed(self._problem.margins(record.outputs[rows]))
        return WeightedSample._of(
            self._event, record.inputs[rows], record.outputs[rows], self._detail("weights"), failed
        )

    def getEffectiveSampleSize(self) -> float:
        """The number of equally weighted failing points that would be worth as much as the run's."""
        return effective_size(self._failing_weights())

    def getSearchFunctionCallsNumber(self) -> int:
        """The values and gradients asked of the stand-in, if there was one. They are not model calls."""
        return self._estimate.details.get("search_calls", 0)

    def drawRegionShares(self) -> ot.Graph:
        """Draw each region's share of the probability."""
        self._estimate.failing_mass()
        shares = np.array([region.getShare() for region in self.getRegions()])
        names = [f"region {i}" for i in range(len(shares))]
        return graphs.bars("Failure regions", "share of the probability", names, shares)

    def drawRegions(self) -> ot.Graph:
        """Draw the failing points and the regions' points, on the plane that shows the regions best."""
        points, _ = self._estimate.failing_mass()
        regions, dimension = self._detail("regions"), self._space.dimension
        centres = np.array([region["point"] for region in regions])
        scaled = unit(centres) * np.sqrt([[region["share"]] for region in regions])
        plane = np.linalg.svd(np.vstack([scaled, 1e-3 * np.eye(2, dimension)]), full_matrices=False)[2][:2].T
        first, second = (np.eye(dimension, 2) if dimension <= 2 else plane).T
        drawables = [
            graphs.cloud(
                points[:2000] @ first, points[:2000] @ second, graphs.BLUE, "failing runs", "bullet"
            ),
            graphs.cloud(centres @ first, centres @ second, graphs.RED, "regions' points", "fsquare"),
            graphs.cloud(np.zeros(1), np.zeros(1), "black", "origin", "plus"),
        ]
        return graphs.graph(
            "Failure regions in standard space", "first direction", "second direction", drawables
        )

    def _failing_weights(self) -> Array:
        return self._estimate.failing_mass()[1] if self.getProbabilityEstimate() > 0 else np.zeros(1)

    def _warnings(self) -> list[str]:
        size, heaviest = self.getEffectiveSampleSize(), self._failing_weights().max()
        if not size or (size >= LEAST_EFFECTIVE and heaviest <= _HEAVIEST):
            return super()._warnings()
        text = f"has degenerate weights (effective size {size:.0f}, heaviest {heaviest:.0%})"
        return [*super()._warnings(), f"{text}: its error bar is in doubt"]

    def _method_rows(self) -> Rows:
        shares = [f"{region.getShare():.1%}" for region in self.getRegions()]
        listed = ", ".join(shares[:8]) + (f" and {len(shares) - 8} more" if len(shares) > 8 else "")
        return [
            ("effective sample size", f"{self.getEffectiveSampleSize():.0f}"),
            ("shares of the regions", listed or "none"),
        ]
