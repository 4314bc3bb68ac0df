"""How much of the error may come from sampling the surrogate."""

from dataclasses import dataclass

from ..running.target import Target
from .assessment import Assessment

# The coefficient of variation from sampling when a study has no target. A smaller one takes longer, and a
# larger one hides what further runs gain.
_VARIATION_WITHOUT_TARGET = 0.007
# A sampling variance under this part of the kriging variance would take time, and not show in the total.
_NEGLIGIBLE_PART = 0.1

# Work is counted in values of the kernel.
HEAVY_WORK = 1.5e7  # about one second
_OVERHEAD = 30  # the work of a draw, besides its one kernel value for each run of the design
# Beyond heavy work, sampling may take this share of the target variance if the kriging leaves that much. That
# saves time, and gives a confidence interval that is nearer the target.
_HEAVY_SHARE = 0.3
_KRIGING_FACTOR = 1.5  # on the kriging variance in that test, to allow for its own noise


def work_per_draw(design_size: int) -> int:
    """Return the work of drawing and predicting one point, in values of the kernel."""
    return design_size + _OVERHEAD


def is_heavy(assessment: Assessment) -> bool:
    """Return whether the assessment's population took more than ``HEAVY_WORK``."""
    return assessment.population.draws * work_per_draw(assessment.surrogate.size) > HEAVY_WORK


@dataclass(frozen=True)
class SamplingGoal:
    """The precision to which a surrogate is sampled.

    Sampling costs no call of the model, so it gets only a small ``share`` of the target variance.
    ``is_corrected`` says that runs of the true model will remove the kriging's error afterwards.
    """

    target: Target
    share: float = 1 / 9
    is_corrected: bool = False

    def total_variance(self, probability: float) -> float:
        """Return the variance that the target allows at this probability, or a default if there is none."""
        target_variance = self.target.variance(probability)
        if target_variance:
            return target_variance
        return (_VARIATION_WITHOUT_TARGET * probability) ** 2 / self.share

    def variance(self, assessment: Assessment) -> float:
        """Return the sampling variance to reach."""
        total = self.total_variance(assessment.probability)
        kriging_variance = 0.0 if self.is_corrected else assessment.kriging_variance
        goal = max(self.share * total, _NEGLIGIBLE_PART * kriging_variance)
        if is_heavy(assessment):
            left_by_kriging = total - _KRIGING_FACTOR * kriging_variance
            return max(goal, min(_HEAVY_SHARE * total, left_by_kriging))
        return goal


def draws_for(assessment: Assessment, variance: float) -> float:
    """Return the number of draws that would give this sampling variance, or 0 if that is not positive."""
    if variance > 0:
        return assessment.population.draws * assessment.sampling_variance / variance
    return 0
