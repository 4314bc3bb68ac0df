"""The result of elliptical CE-AMIS."""

import numpy as np

from ...bridge.arrays import Array
from ...estimation.afterwards import krige_afterwards
from ...exploration.nearest_failures import MOST_AXES
from ...inputs.space import StandardSpace
from ...reporting.text import Rows
from ...results.regions import Region, polished
from ...results.result import ReliabilityResult
from ...sampling.population import effective_size
from ...sensitivity.weighted_sample import WeightedSample
from .adaptive import LEAST_EFFECTIVE
from .ce_amis_estimate import CEAMISEstimate

_HEAVIEST = 0.1
_MOST_WRONG = 0.05  # of the probability, for a kriging of the runs to place the design points


class EllipticalCEAMISResult(ReliabilityResult):
    """The result of :class:`EllipticalCEAMIS`, with its weighted sample."""

    def getWeightedSample(self) -> WeightedSample:
        """The runs behind the estimate, with their weights. Those of the search are not among them."""
        sample = self._estimate.sample
        if sample is None:
            raise self._ended_early()
        inputs = self._record.inputs[sample.rows]
        outputs = self._record.outputs[sample.rows]
        return WeightedSample._of(self._event, inputs, outputs, sample.weights, sample.failed)

    def getEffectiveSampleSize(self) -> float:
        """The number of equally weighted failing points that would be worth as much as the run's."""
        return effective_size(self._failing_weights())

    def getSearchFunctionCallsNumber(self) -> int:
        """The values and gradients asked of the stand-in, if there was one. They are not model calls."""
        return self._estimate.search_calls if isinstance(self._estimate, CEAMISEstimate) else 0

    @property
    def _searched_regions(self) -> list[Region]:
        """The regions with the design points that the search gave."""
        return self._estimate.regions if isinstance(self._estimate, CEAMISEstimate) else []

    def _find_regions(self) -> list[Region]:
        """The search has stopped as soon as a point was good enough to sample around."""
        regions, space = self._searched_regions, self._space
        sample = self.getWeightedSample() if regions else None
        if sample is None or space.dimension > MOST_AXES or space.hidden or not self.hasConverged():
            return regions
        if min(sample._failed.sum(), (~sample._failed).sum()) < LEAST_EFFECTIVE:
            return regions
        normal = space if space.law.nu is None else StandardSpace(self._problem.distribution, space.names)
        runs, rng = (sample._population(), sample._outputs, sample._failed), np.random.default_rng(0)
        found = krige_afterwards(self._problem, normal, *runs, bool(self._texture.noises), rng)
        return polished(regions, found.surrogate, space) if found.wrong < _MOST_WRONG else regions

    def _failing_weights(self) -> Array:
        return self._estimate.failing_mass()[1] if self.getProbabilityEstimate() > 0 else np.zeros(1)

    def _warnings(self) -> list[str]:
        size, heaviest = self.getEffectiveSampleSize(), self._failing_weights().max()
        if not size or (size >= LEAST_EFFECTIVE and heaviest <= _HEAVIEST):
            return super()._warnings()
        text = f"has degenerate weights (effective size {size:.0f}, heaviest {heaviest:.0%})"
        return [*super()._warnings(), f"{text}: its error bar is in doubt"]

    def _method_rows(self) -> Rows:
        shares = [f"{region.share:.1%}" for region in self._searched_regions]
        listed = ", ".join(shares[:8]) + (f" and {len(shares) - 8} more" if len(shares) > 8 else "")
        return [
            ("effective sample size", f"{self.getEffectiveSampleSize():.0f}"),
            ("shares of the regions", listed or "none"),
        ]
