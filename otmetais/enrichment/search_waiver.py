"""Skips the search for missed modes while the verdict is "not met": a missed mode only adds probability."""

from dataclasses import dataclass

from ..estimation.assessment import Assessment
from ..running.target import Target
from ..running.tasks import Task
from ..support.errors import Halt
from .step import Answer, Objector, Step, StoppingRule

_LEAST_EXCESS = 1.5  # of the estimate over the required probability; a smaller one may not last to the end


@dataclass
class SearchWaiver:
    """Says whether the search may be skipped. A study that was wrong about that sets ``is_withdrawn``."""

    target: Target
    is_withdrawn: bool = False

    def holds(self, assessment: Assessment) -> bool:
        """Return whether any estimate near this one that meets the target will give the verdict "not met"."""
        probability = assessment.probability / _LEAST_EXCESS**0.5
        if self.is_withdrawn or assessment.probability < _LEAST_EXCESS * self.target.required:
            return False
        return self.target.is_exceeded(probability, self.target.variance(probability))


@dataclass(frozen=True)
class UnlessWaived:
    """A stopping rule that is not asked while the waiver holds."""

    rule: StoppingRule
    waiver: SearchWaiver

    def review(self, step: Step, may_stop: bool) -> Answer | Task[Answer]:
        return None if self.waiver.holds(step.assessment) else self.rule.review(step, may_stop)

    def objection(self, assessment: Assessment) -> Halt | None:
        if self.waiver.holds(assessment) or not isinstance(self.rule, Objector):
            return None
        return self.rule.objection(assessment)
