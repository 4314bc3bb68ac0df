"""The result of elliptical CE-AMIS."""

import numpy as np

from ...bridge.arrays import Array
from ...estimation.post_study_kriging import fit_post_study_kriging
from ...exploration.nearest_failures import MOST_AXES
from ...inputs.space import StandardSpace
from ...reporting.text import Rows
from ...results.regions import Region, with_refined_points
from ...results.result import ReliabilityResult
from ...sampling.population import effective_size
from ...sensitivity.weighted_sample import WeightedSample
from .adaptive import LEAST_EFFECTIVE
from .ce_amis_estimate import CEAMISEstimate

_LARGEST_WEIGHT = 0.1  # a point with more of the probability than this makes the error bar unreliable
# A kriging of the runs refines the design points only if it misclassifies less of the probability than this.
_MOST_MISCLASSIFIED = 0.05
_PRINTED_REGIONS = 8


class EllipticalCEAMISResult(ReliabilityResult):
    """The result of :class:`EllipticalCEAMIS`, with its weighted sample."""

    def getWeightedSample(self) -> WeightedSample:
        """The runs behind the estimate, with their weights. Those of the search are not among them."""
        self._refuse_evidence("a weighted sample")
        sample = self._estimate.sample
        if sample is None:
            raise self._ended_early()
        inputs = self._summary.inputs[sample.rows]
        outputs = self._summary.outputs[sample.rows]
        return WeightedSample._of(self._event, inputs, outputs, sample.weights, sample.failed)

    def getEffectiveSampleSize(self) -> float:
        """The number of equally weighted failing points that would be worth as much as the study's."""
        return effective_size(self._failing_weights())

    def getSearchFunctionCallsNumber(self) -> int:
        """The values and gradients asked of the search function, if any. They are not model calls."""
        return self._estimate.search_calls if isinstance(self._estimate, CEAMISEstimate) else 0

    @property
    def _searched_regions(self) -> list[Region]:
        """The regions with the design points that the search gave."""
        return self._estimate.regions if isinstance(self._estimate, CEAMISEstimate) else []

    def _find_regions(self) -> list[Region]:
        """Return the search's regions, with their design points refined on a kriging of the runs.

        They need that because the search stopped as soon as a point was good enough to sample around.
        """
        regions = self._searched_regions
        space = self._space
        if not regions or space.dimension > MOST_AXES or space.hidden or not self.hasConverged():
            return regions
        sample = self.getWeightedSample()
        if min(sample._failed.sum(), (~sample._failed).sum()) < LEAST_EFFECTIVE:
            return regions
        normal_space = space
        if space.standard_distribution.nu is not None:  # a Student standard space
            normal_space = StandardSpace(self._problem.distribution, space.names)
        kriging = fit_post_study_kriging(
            self._problem,
            normal_space,
            sample._population(),
            sample._outputs,
            sample._failed,
            bool(self._found_noise.noises),
            np.random.default_rng(0),
        )
        if kriging.misclassified_share < _MOST_MISCLASSIFIED:
            return with_refined_points(regions, kriging.surrogate, space)
        return regions

    def _failing_weights(self) -> Array:
        """Return the weights of the failing points, which sum to 1; a single 0 if there are none."""
        return self._estimate.failing_mass()[1] if self.getProbabilityEstimate() > 0 else np.zeros(1)

    def _warnings(self) -> list[str]:
        size = self.getEffectiveSampleSize()
        largest = self._failing_weights().max()
        if not size or (size >= LEAST_EFFECTIVE and largest <= _LARGEST_WEIGHT):
            return super()._warnings()
        text = f"has degenerate weights (effective size {size:.0f}, heaviest {largest:.0%})"
        return [*super()._warnings(), f"{text}: its error bar is in doubt"]

    def _method_rows(self) -> Rows:
        size_row = "effective sample size", f"{self.getEffectiveSampleSize():.0f}"
        if self._has_evidence:
            return [size_row]
        regions = self._searched_regions
        shares = ", ".join(f"{region.share:.1%}" for region in regions[:_PRINTED_REGIONS])
        if len(regions) > _PRINTED_REGIONS:
            shares += f" and {len(regions) - _PRINTED_REGIONS} more"
        if len(regions) > 1:
            shares += " (rough guides)"
        return [size_row, ("shares of the regions", shares or "none")]
