"""One run of the optimisation: enrich at the moving optimum, then check it on the true model."""

from dataclasses import replace

import numpy as np

from ...algorithms.meta_is.correction import Correction
from ...algorithms.meta_is.solver import LEAST_CORRECTION, reserve_for_correction
from ...base.kriging_solver import Setup, failing_population
from ...base.run import Run
from ...enrichment.step import StoppingRule
from ...estimation.assessment import Assessment
from ...results.lifetime import Lifetime
from ...results.member_estimate import MemberEstimate
from ...results.modes import Modes
from ...sampling.estimate import Estimate
from ...support.errors import Halt, Status
from ..family import FamilySolver
from .optimum_details import OptimumDetails
from .plots import survey
from .stopping import BetterElsewhere, MissedAtOptimum
from .tracker import LEAST_CHECK, Tracker

_NEAR = 0.1  # events above this part of their target share the runs of a full correction
_TOLERANCE = 0.5  # of the error aimed at, by which a checked probability may be over its target


class OptimizationSolver(FamilySolver):
    def __init__(self, run: Run, setup: Setup, tracker: Tracker) -> None:
        self.tracker = tracker
        super().__init__(run, setup, tracker, tracker.inputs)
        self._corrections: dict[int, Correction] = {}

    def search_rules(self) -> list[StoppingRule]:
        if not self.setup.exploring:
            return []
        return [MissedAtOptimum(self.learner, self.tracker), BetterElsewhere(self.learner, self.tracker)]

    def passes(self, assessment: Assessment) -> bool:
        return self.tracker.is_ready(assessment)

    def solve(self) -> None:
        self.start()
        while True:
            reserve = reserve_for_correction(self.run.budget.remaining)
            self.enrichment.run(reserve)
            was_cut_short = self.run.budget.remaining <= reserve
            if self._check():
                break
            corrections, self._corrections = self._corrections.values(), {}
            for correction in corrections:
                correction.give_up(self.run.limit_state)
            self.learner.collect(0)
        if was_cut_short:
            raise Halt(
                Status.MAXIMUMCALLS,
                "the budget cut the search short, so a better design may exist: see setMaximumCallsNumber()",
            )
        if not all(map(self._is_met, self._corrections)):
            raise Halt(
                Status.FAILURE,
                "no design within the bounds is reliable enough; this one comes nearest: widen the bounds",
            )

    def conclude(self, quickly: bool) -> OptimumDetails | None:  # type: ignore[override]
        """Return the last optimum, or None if the study ended before it had one."""
        tracker = self.tracker
        if not self.learner.is_fitted or (tracker.optimum is None and quickly):
            return None
        if not (self._corrections or quickly):
            tracker.assess_within(self.learner.surrogate)
        estimates = [self._estimate(index) for index in range(len(tracker.constraints))]
        tracker.note({index: one.probability for index, one in enumerate(estimates)})
        history = np.array(tracker.history)
        surrogates = [one.surrogate(self.learner.surrogate) for one in tracker.constraints]
        distribution = tracker.inputs.law(tracker.place)
        grid = survey(tracker.inputs) if tracker.inputs.designs.dimension == 2 and not quickly else None
        return OptimumDetails(tracker.place, estimates, surrogates, history, distribution, grid)

    def _check(self) -> bool:
        """Correct each event's probability at the optimum. False if the runs call for more learning."""
        tracker, budget = self.tracker, self.run.budget
        near = [
            i
            for i, one in tracker.assessments.items()
            if one.probability > _NEAR * tracker.constraints[i].probability
        ]
        for index, assessment in tracker.assessments.items():
            constraint = tracker.constraints[index]
            least = max(LEAST_CHECK, -(-LEAST_CORRECTION // len(near)) if index in near else 0)
            correction = self._corrections[index] = constraint.correction(assessment)
            wanted = constraint.error(assessment.probability) ** 2
            while True:
                correction.extend(self.learner, constraint.problem, self.run.rng, least, wanted)
                if not correction.size:
                    continue
                probability, variance = correction.estimate()
                wanted, has_room = constraint.error(probability) ** 2, budget.remaining > LEAST_CORRECTION
                if has_room and correction.is_failing(wanted, len(self.learner.points)):
                    return False
                if (
                    correction.size >= least
                    and variance <= wanted
                    and constraint.variation
                    and not correction.is_waiting
                ):
                    break
            assert tracker.optimum is not None
            if not tracker.optimum.shortfall and not self._is_met(index):
                return False
        return True

    def _is_met(self, index: int) -> bool:
        constraint = self.tracker.constraints[index]
        return self._corrections[index].estimate()[0] <= constraint.probability * (
            1 + _TOLERANCE * constraint.variation
        )

    def _estimate(self, index: int) -> MemberEstimate:
        tracker, correction = self.tracker, self._corrections.get(index)
        assessment = tracker.assessment_of(index, self.learner.surrogate)
        failing = failing_population(assessment, self.run.rng)
        estimate = Estimate(assessment.probability, assessment.variance, (failing, assessment.paths))
        if correction is not None and correction.size >= 2:
            estimate = Estimate(*correction.estimate(), (failing, correction.term()))
        kriged = replace(estimate, surrogate=assessment.surrogate)
        runs = self.learner.outputs, bool(self.learner.crashed.any())
        problem = tracker.constraints[index].problem
        return MemberEstimate(
            **vars(estimate),
            shared_surrogate=assessment.surrogate,
            modes=Modes.of(problem, kriged, *runs),
            lifetime=Lifetime.of(problem, kriged, *runs) if failing.weights.sum() > 0 else None,
        )
