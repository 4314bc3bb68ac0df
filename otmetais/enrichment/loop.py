"""The enrichment loop that all the kriging methods run."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field

from ..bridge.arrays import Array
from ..estimation.assessment import Assessment
from ..estimation.integrator import Integrator
from ..running.purposes import ENRICHMENT
from ..running.scheduler import Scheduler
from ..running.tasks import Job, Request
from ..support.errors import Halt
from ..surrogate.learner import Learner
from .batches import Batches
from .step import ESTIMATE_AGAIN, WAIT, Answer, Enrich, Objector, Step, StoppingRule

_LAST_SAMPLING_SECONDS = 8  # for the estimate that a correction starts from, if the budget ends the loop


@dataclass(frozen=True)
class Enrichment:
    """Adds runs until a method's own ``test`` passes, and none of the ``stopping_rules`` has a reason to go
    on.
    """

    learner: Learner
    integrator: Integrator
    batches: Batches
    test: Callable[[Assessment], bool]
    stopping_rules: Sequence[StoppingRule]
    report: Callable[[Assessment], None]
    _jobs: dict[int, Job[Answer]] = field(default_factory=dict)  # of the rules that wait for runs, by id

    def run(self, reserve: int = 0) -> Assessment:
        """Enrich the design, and return the last assessment.

        With a ``reserve``, a correction follows. The loop then also ends when only so many calls are left,
        and it does not wait for pending runs.
        """
        budget = self.learner.limit_state.budget
        passes = 0
        reason: Answer = None
        earlier: Assessment | None = None
        while not reserve or budget.remaining > reserve:
            surrogate = self.learner.surrogate
            assessment = self._estimate()
            if not self.test(assessment):
                passes = 0
            elif reason is not ESTIMATE_AGAIN:
                passes += 1
            elif not passes or earlier is None or assessment.differs_from(earlier):
                passes = 1  # runs that a rule has chosen confirm nothing
            earlier = assessment
            step = Step(assessment, passes, self.batches.size(reserve), reserve)
            reason = self._reason_to_go_on(step)
            if isinstance(reason, Enrich) and reason.points is not None:
                self.enrich(reason.points)
            elif isinstance(reason, Enrich):
                self.enrich(self.batches.choose(step.assessment, reserve, is_check=passes > 0))
            elif reason is not None:
                has_news = self.learner.surrogate is not surrogate
                self._scheduler.collect(min_count=0 if has_news else 1)
            elif self._scheduler.pending_count and not reserve:
                self._scheduler.finish_pending_runs()  # they may still contradict the surrogate
            else:
                return step.assessment
        return self.integrator.assess_within(self.learner.surrogate, _LAST_SAMPLING_SECONDS)

    def objection(self, assessment: Assessment) -> Halt | None:
        """Return the first reason why a rule does not accept the last assessment, if there is one."""
        objectors = (rule for rule in self.stopping_rules if isinstance(rule, Objector))
        return next(filter(None, (rule.objection(assessment) for rule in objectors)), None)

    def enrich(self, points: Array) -> None:
        """Run the model at standard points, and fit the surrogate again."""
        self._scheduler.add_to_design(Request(ENRICHMENT, points))

    def ask(self, rule: StoppingRule, step: Step, may_stop: bool) -> Answer:
        """Return the answer of one stopping rule.

        ``may_stop`` is False if there is a reason to go on already.

        The answer is None for no reason to go on, ``Enrich`` for more runs, ``ESTIMATE_AGAIN`` if the rule
        has changed the surrogate, and ``WAIT`` for as long as it waits for its runs.
        """
        surrogate = self.learner.surrogate
        job = self._jobs.pop(id(rule), None)
        if job is None:
            review = rule.review(step, may_stop)
            if not isinstance(review, Generator):
                return review
            job = self._scheduler.begin(review)
        else:
            job.resume()
        if not job.is_done:
            self._jobs[id(rule)] = job
            return WAIT
        if job.result is None and self.learner.surrogate is not surrogate:
            return ESTIMATE_AGAIN  # the step's assessment is out of date
        return job.result

    @property
    def _scheduler(self) -> Scheduler:
        return self.learner.limit_state.scheduler

    def _estimate(self) -> Assessment:
        self.learner.limit_state.budget.check_clock()
        assessment = self.integrator.assess(self.learner.surrogate)
        self.report(assessment)
        return assessment

    def _reason_to_go_on(self, step: Step) -> Answer:
        """Ask the rules in order, until one names the points to run or has changed the surrogate."""
        reason: Answer = None if step.passes else Enrich()
        for rule in self.stopping_rules:
            answer = self.ask(rule, step, may_stop=reason is None)
            if answer is WAIT:
                step.is_waiting = True
            elif isinstance(answer, Enrich) and answer.points is None:
                reason = answer  # a later rule may still name the points
            elif answer is not None:
                return answer
        if reason is None and step.is_waiting:
            return WAIT
        return reason
