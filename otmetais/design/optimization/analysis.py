"""One optimisation: enrich at the moving optimum, then check that on the true model."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...algorithms.meta_is.analysis import LEAST_CORRECTION, reserve_for_correction
from ...algorithms.meta_is.correction import Correction
from ...algorithms.meta_is.correction_loop import CorrectionLoop
from ...base.kriging_analysis import Setup, failing_population
from ...base.study import Study
from ...enrichment.contradictions import Contradictions
from ...enrichment.step import StoppingRule
from ...estimation.assessment import Assessment
from ...results.lifetime import Lifetime
from ...results.member_estimate import MemberEstimate
from ...results.modes import Modes
from ...running.budget import Budget
from ...sampling.estimate import Estimate
from ...support.errors import Halt, Status
from ..family import FamilyAnalysis
from .optimum_details import OptimumDetails
from .plots import evaluate_on_grid
from .stopping import BetterElsewhere, MissedAtOptimum
from .tracker import LEAST_CORRECTION_PER_EVENT, Constraint, OptimumTracker

_ACTIVE = 0.1  # events above this part of their allowed probability share the runs of a full correction
_TOLERANCE = 0.5  # of the target error, by which a corrected probability may exceed the allowed one


@dataclass(frozen=True)
class _ConstraintTarget:
    """The goal of the correction of one event at the optimum."""

    constraint: Constraint
    budget: Budget
    least_runs: int

    def whole_variance(self, correction: Correction) -> float:
        return self.constraint.error(correction.probability) ** 2

    def is_met(self, correction: Correction) -> bool:
        _, variance = correction.estimate()
        return self.constraint.variation > 0 and variance <= self.whole_variance(correction)

    def may_give_up(self) -> bool:
        return self.budget.remaining > LEAST_CORRECTION

    def report(self, correction: Correction) -> None:
        """Show nothing, since a design has no single estimate."""


class OptimizationAnalysis(FamilyAnalysis):
    """The ``tracker`` follows the optimum of the surrogate, and is the analysis' integrator."""

    def __init__(self, study: Study, setup: Setup, tracker: OptimumTracker) -> None:
        self.tracker = tracker
        super().__init__(study, setup, tracker, tracker.inputs)
        self._loops: dict[int, CorrectionLoop] = {}  # the correction of each event, by its index

    def first_failure_rules(self) -> list[StoppingRule]:
        return []  # an event need not fail anywhere near the optimum

    def search_rules(self) -> list[StoppingRule]:
        return [
            MissedAtOptimum(self.learner, self.tracker),
            Contradictions(self.learner),
            BetterElsewhere(self.learner, self.tracker),
        ]

    def passes(self, assessment: Assessment) -> bool:
        return self.tracker.is_ready(assessment)

    def solve(self) -> None:
        self.start()
        while True:
            reserve = reserve_for_correction(self.study.budget.remaining)
            reason = self.enrichment.objection(self.enrichment.run(reserve))
            was_cut_short = self.study.budget.remaining <= reserve
            if self._correct_at_optimum():
                break
            self._give_up_corrections()
        if was_cut_short:
            raise Halt(
                Status.MAXIMUMCALLS,
                "the budget cut the search short, so a better design may exist: see setMaximumCallsNumber()",
            )
        if reason is not None:
            raise reason
        if not all(map(self._is_reliable_enough, self._loops)):
            raise Halt(
                Status.FAILURE,
                "no design within the bounds is reliable enough; this one comes nearest: widen the bounds",
            )

    def conclude(self, quickly: bool) -> OptimumDetails | None:  # type: ignore[override]
        """Return the last optimum, or None if the study ended before it had one."""
        tracker = self.tracker
        if not self.learner.is_fitted or (tracker.optimum is None and quickly):
            return None
        if not self._loops and not quickly:
            tracker.assess_within(self.learner.surrogate)
        estimates = [self._estimate(index) for index in range(len(tracker.constraints))]
        tracker.add_to_history({index: estimate.probability for index, estimate in enumerate(estimates)})
        history = np.array(tracker.history)
        surrogates = [constraint.surrogate(self.learner.surrogate) for constraint in tracker.constraints]
        distribution = tracker.inputs.distribution_at(
            tracker.place
        )  # now, since the user's function may change later
        grid = (
            evaluate_on_grid(tracker.inputs)
            if tracker.inputs.designs.dimension == 2 and not quickly
            else None
        )
        return OptimumDetails(tracker.place, estimates, surrogates, history, distribution, grid)

    def _correct_at_optimum(self) -> bool:
        """Correct the probability of each event. Return False if the runs call for more enrichment."""
        tracker = self.tracker
        assert tracker.optimum is not None
        active = [
            index
            for index, assessment in tracker.assessments.items()
            if assessment.probability > _ACTIVE * tracker.constraints[index].probability
        ]
        for index, assessment in tracker.assessments.items():
            constraint = tracker.constraints[index]
            least_runs = LEAST_CORRECTION_PER_EVENT
            if index in active:
                least_runs = max(least_runs, math.ceil(LEAST_CORRECTION / len(active)))
            correction = constraint.correction(assessment)
            self._loops[index] = CorrectionLoop(correction, self.learner, constraint.problem, self.study.rng)
            if not self._loops[index].run(_ConstraintTarget(constraint, self.study.budget, least_runs)):
                return False
            if not tracker.optimum.shortfall and not self._is_reliable_enough(index):
                return False
        return True

    def _give_up_corrections(self) -> None:
        for loop in self._loops.values():
            loop.add_runs_to_design()
        self._loops = {}
        self.study.limit_state.scheduler.collect(min_count=0)

    def _is_reliable_enough(self, index: int) -> bool:
        constraint = self.tracker.constraints[index]
        allowed = constraint.probability * (1 + _TOLERANCE * constraint.variation)
        return self._loops[index].correction.probability <= allowed

    def _estimate(self, index: int) -> MemberEstimate:
        """Return the estimate of one event at the optimum, corrected if its correction has begun."""
        assessment = self.tracker.assessment_of(index, self.learner.surrogate)
        failing = failing_population(assessment, self.study.rng)
        estimate = Estimate(assessment.probability, assessment.variance, (failing, assessment.paths))
        if index in self._loops and self._loops[index].correction.size >= 2:
            correction = self._loops[index].correction
            estimate = Estimate(*correction.estimate(), (failing, correction.term()))
        kriged = replace(estimate, surrogate=assessment.surrogate)
        problem = self.tracker.constraints[index].problem
        outputs = self.learner.outputs
        has_failed_runs = bool(self.learner.is_failed_run.any())
        return MemberEstimate(
            **vars(estimate),
            shared_surrogate=assessment.surrogate,
            modes=Modes.of(problem, kriged, outputs, has_failed_runs),
            lifetime=Lifetime.of(problem, kriged, outputs, has_failed_runs)
            if failing.weights.sum() > 0
            else None,
        )
