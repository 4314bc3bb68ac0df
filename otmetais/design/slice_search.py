"""The search for missed failure modes at one design, in a study of many designs (theory/design)."""

from ..bridge.arrays import Generator
from ..enrichment.isolated_failures import IsolatedFailures
from ..enrichment.mode_search import ModeSearch
from ..enrichment.step import Answer, Step
from ..running.target import Target
from ..running.tasks import Task
from ..surrogate.learner import Learner


class SliceSearch:
    """Makes its ``share`` of a search for regions that matter beside ``probability``, and follows them."""

    def __init__(self, learner: Learner, rng: Generator, probability: float, share: float) -> None:
        self._search = ModeSearch(learner, rng, Target(0), probability, share)
        self._isolated_failures = IsolatedFailures(learner, rng)

    @property
    def is_complete(self) -> bool:
        """Whether the budget has paid for the search, and for following what it found."""
        return self._search.is_complete and self._isolated_failures.is_complete

    def review(self, step: Step) -> Task[Answer]:
        """Return a reason to go on, or None. The step's assessment must be that of the design."""
        answer = yield from self._search.review(step, may_stop=True)
        return answer or self._isolated_failures.review(step, may_stop=True)
