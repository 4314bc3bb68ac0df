"""How much of the error may come from sampling the surrogate."""

from dataclasses import dataclass

from ..running.target import Target
from .assessment import Assessment

# The coefficient of variation from sampling when a run has no target: smaller costs time, larger hides
# what further runs gain.
_VARIATION_WITHOUT_TARGET = 0.007
# Sampling variance under this part of the kriging's would cost time and not show in the total.
_UNDER_KRIGING = 0.1
HEAVY_WORK = 1.5e7  # kernel values, about a second's worth
_OVERHEAD = 30  # what a draw costs besides its kernel values, in design points
# Past heavy work sampling may take this part of the target, if the kriging's variance, with a margin for
# its own noise, leaves that much: less time, for an error bar nearer the target.
_HEAVY_SHARE, _KRIGING_MARGIN = 0.3, 1.5


def work_per_draw(design_size: int) -> int:
    return design_size + _OVERHEAD


@dataclass(frozen=True)
class SamplingGoal:
    """Work on the surrogate costs no model call, so sampling gets only ``share`` of the target variance.

    ``is_corrected`` says that true runs will take the kriging's error away.
    """

    target: Target
    share: float = 1 / 9
    is_corrected: bool = False

    def total_variance(self, probability: float) -> float:
        return (
            self.target.variance(probability) or (_VARIATION_WITHOUT_TARGET * probability) ** 2 / self.share
        )

    def variance(self, assessment: Assessment) -> float:
        """The sampling variance to reach."""
        total = self.total_variance(assessment.probability)
        kriging = 0.0 if self.is_corrected else assessment.kriging_variance
        goal = max(self.share * total, _UNDER_KRIGING * kriging)
        if assessment.population.draws * work_per_draw(assessment.surrogate.size) > HEAVY_WORK:
            return max(goal, min(_HEAVY_SHARE * total, total - _KRIGING_MARGIN * kriging))
        return goal


def draws_for(assessment: Assessment, variance: float) -> float:
    """The draws that would bring the sampling variance down to ``variance``."""
    return assessment.population.draws * assessment.sampling_variance / variance if variance > 0 else 0
