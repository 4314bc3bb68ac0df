"""The result of Meta-IS."""

import numpy as np

from ...reporting.text import Rows
from ...results.kriging_result import KrigingReliabilityResult


class MetaISResult(KrigingReliabilityResult):
    """The result of :class:`MetaIS`. The probability is the augmented one times the correction factor."""

    def getAugmentedProbability(self) -> float:
        r"""The probability according to the kriging, :math:`E[\pi]`."""
        return float(self._enrichment.history[-1, 1])

    def getAugmentedProbabilityStandardDeviation(self) -> float:
        """The sampling error of :meth:`getAugmentedProbability`."""
        return float(np.sqrt(self._enrichment.history[-1, 2]))

    def getCorrectionFactor(self) -> float:
        """The probability over the augmented one; 1 if the study ended before the correction."""
        augmented = self.getAugmentedProbability()
        return self.getProbabilityEstimate() / augmented if augmented else np.nan

    def getCorrectionFactorStandardDeviation(self) -> float:
        """The error of :meth:`getCorrectionFactor`; before the correction, that of the kriging."""
        augmented = self.getAugmentedProbability()
        correction = self._estimate.correction
        kriging_variance = self._enrichment.history[-1, 3]
        variance = kriging_variance if correction is None else correction.variance
        return float(np.sqrt(variance)) / augmented if augmented else np.nan

    def getCorrectionCallsNumber(self) -> int:
        """The number of runs in the correction sample. None of them trained the kriging."""
        correction = self._estimate.correction
        return 0 if correction is None else correction.size

    def _method_rows(self) -> Rows:
        if not self.getCorrectionCallsNumber():
            return super()._method_rows()
        augmented = self.getAugmentedProbability()
        augmented_std = self.getAugmentedProbabilityStandardDeviation()
        factor = self.getCorrectionFactor()
        factor_std = self.getCorrectionFactorStandardDeviation()
        design_size = len(self._enrichment.design)
        runs = self.getCorrectionCallsNumber()
        return [
            (
                "augmented probability",
                f"{augmented:.4e} (std. deviation {augmented_std:.1e}; {design_size} runs)",
            ),
            ("correction factor", f"{factor:.4f} (std. deviation {factor_std:.4f}; {runs} runs)"),
            *self._search_rows(),
        ]
