"""What must hold before a study stops: by default, and as published."""

from typing import Protocol, TypeVar

_Rule = TypeVar("_Rule")
_PUBLISHED_CORRECTION_SIZE = 100


class RuleLists(Protocol[_Rule]):
    """An analysis that can build both lists of stopping rules."""

    def default_rules(self) -> list[_Rule]: ...

    def published_rules(self) -> list[_Rule]: ...


class StoppingPolicy(Protocol):
    def rules(self, analysis: RuleLists[_Rule]) -> list[_Rule]:
        """Return the stopping rules, in the order in which they are asked."""

    def needs_failing_run(self, is_corrected: bool) -> bool:
        """Return whether an estimate is only trusted once a run of the model has failed."""

    def is_negligible(self, kriging_variance: float, limit: float) -> bool:
        """Return whether so small a variance lets the enrichment stop before its criterion is met."""

    def least_correction_size(self, usual_size: int) -> int:
        """Return the least number of runs in a correction."""


class DefaultStopping:
    """The kriging's own account of its error is checked with runs of the model."""

    def rules(self, analysis: RuleLists[_Rule]) -> list[_Rule]:
        return analysis.default_rules()

    def needs_failing_run(self, is_corrected: bool) -> bool:
        return True

    def is_negligible(self, kriging_variance: float, limit: float) -> bool:
        return kriging_variance < limit

    def least_correction_size(self, usual_size: int) -> int:
        return usual_size


class PublishedStopping:
    """The published criteria, which rest on the kriging alone unless runs of the model correct it."""

    def rules(self, analysis: RuleLists[_Rule]) -> list[_Rule]:
        return analysis.published_rules()

    def needs_failing_run(self, is_corrected: bool) -> bool:
        return is_corrected

    def is_negligible(self, kriging_variance: float, limit: float) -> bool:
        return False

    def least_correction_size(self, usual_size: int) -> int:
        return _PUBLISHED_CORRECTION_SIZE
