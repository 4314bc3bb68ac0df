"""The enrichment loop that all kriging algorithms run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ..estimation.assessment import Assessment
from ..estimation.integrator import Integrator
from ..surrogate.learner import Learner
from .batches import Batches
from .step import WAIT, GoOn, Step, StoppingRule

_CUT_SHORT_SECONDS = 8  # of sampling, when a correction follows an enrichment that ran out of budget


@dataclass(frozen=True)
class Enrichment:
    """Adds runs until a method's own ``test`` passes, and none of the ``rules`` has a reason to go on."""

    learner: Learner
    integrator: Integrator
    batches: Batches
    test: Callable[[Assessment], bool]
    rules: Sequence[StoppingRule]
    report: Callable[[Assessment], None]

    def run(self, reserve: int = 0) -> Assessment:
        """The last assessment. With a ``reserve``, the loop also ends when only so many calls are left."""
        passes, learner, budget = 0, self.learner, self.learner.limit_state.budget
        while not reserve or budget.remaining > reserve:
            assessment, before = self._estimate(), learner.surrogate
            passes = passes + 1 if self.test(assessment) else 0
            step = Step(assessment, passes, self.batches.size(reserve), reserve)
            reason = self._reason_to_go_on(step)
            if reason is None and (reserve or not budget.promised):
                return step.assessment
            if reason is None:  # the runs that are still out have their say
                learner.collect(budget.promised)
            elif reason.points is None:
                points = self.batches.choose(step.assessment, reserve, is_check=passes > 0)
                learner.enrich(step.assessment.surrogate.embed(points))  # runs the model, and refits
            elif len(reason.points):
                learner.enrich(reason.points)
            else:
                learner.collect(int(learner.surrogate is before))
        return self.integrator.assess_within(self.learner.surrogate, _CUT_SHORT_SECONDS)

    def _estimate(self) -> Assessment:
        self.learner.limit_state.budget.check_clock()
        assessment = self.integrator.assess(self.learner.surrogate)
        self.report(assessment)
        return assessment

    def _reason_to_go_on(self, step: Step) -> GoOn | None:
        """The rules are asked in order, until one names the points to run."""
        reason = None if step.passes else GoOn()
        for rule in self.rules:
            if (own := rule.review(step, may_stop=reason is None)) is WAIT:
                step.is_waiting = True
            elif (reason := own or reason) is not None and reason.points is not None:
                break
        return reason or (WAIT if step.is_waiting else None)
