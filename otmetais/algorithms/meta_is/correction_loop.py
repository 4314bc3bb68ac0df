"""The loop that runs a correction on the true model: for Meta-IS, quantiles, curves and design alike."""

from collections.abc import Hashable
from typing import Protocol

import numpy as np

from ...bridge.arrays import Generator
from ...events.problem import Problem
from ...surrogate.learner import Learner
from .correction import Correction, Draws


class CorrectionGoal(Protocol):
    """When a correction has done its work."""

    @property
    def least_runs(self) -> int: ...

    def whole_variance(self, correction: Correction) -> float:
        """Return the variance that the corrected probability should come down to."""

    def is_met(self, correction: Correction) -> bool: ...

    def may_give_up(self) -> bool:
        """Return whether the budget would allow to improve the kriging, and to correct it once more."""

    def report(self, correction: Correction) -> None:
        """Show the correction's progress."""


class CorrectionLoop:
    """Draws points for a correction, has them run, and counts their outputs under the event ``problem``."""

    def __init__(self, correction: Correction, learner: Learner, problem: Problem, rng: Generator) -> None:
        self.correction = correction
        self._learner = learner
        self._problem = problem
        self._rng = rng
        self._scheduler = learner.limit_state.scheduler
        self._runs = self._scheduler.new_sample()
        self._uncounted = correction.draws_at(np.empty(0, int))  # started, and not yet counted

    def run(self, goal: CorrectionGoal) -> bool:
        """Run the model until the goal is met. Return False if the runs are better spent on the kriging."""
        correction = self.correction
        while True:
            self._start_draws(goal)
            self._count_finished_draws()
            if not correction.size:
                continue
            goal.report(correction)
            design_size = len(self._learner.points)
            if goal.may_give_up() and correction.is_failing(goal.whole_variance(correction), design_size):
                return False
            if correction.size >= goal.least_runs and goal.is_met(correction) and not len(self._runs):
                return True

    def add_runs_to_design(self) -> None:
        """Give the correction up. Its runs join the design when the scheduler next collects runs."""
        self._runs.add_to_design()

    def _start_draws(self, goal: CorrectionGoal) -> None:
        correction = self.correction
        variance = goal.whole_variance(correction) - correction.sampling_variance
        needed = max(goal.least_runs, correction.runs_needed(variance))
        size = self._runs.next_size(missing=needed - correction.size)
        if size <= 0:
            return
        surrogate = correction.assessment.surrogate
        chances = correction.density.chances
        draws = correction.draws_at(self._rng.choice(len(chances), size, p=chances))
        standard_points, points, weights, chances = self._scheduler.commit_draws(
            self._problem.rule, surrogate.size, surrogate.embed(draws.points), *draws[:3]
        )
        if not np.array_equal(points, draws.points):
            # These were drawn before a restart. Their chances hold for any kriging that has not learnt them.
            posterior = surrogate.posterior(points)
            probabilities = posterior.probability(1 / surrogate.caution)
            draws = Draws(points, weights, chances, probabilities, posterior.signed_u)
        shares_runs = correction.shares_runs
        names: list[Hashable] = [point.tobytes() if shares_runs else object() for point in points]
        count = self._runs.start(standard_points, names)
        self._uncounted = self._uncounted.joined(draws.at(slice(count)))

    def _count_finished_draws(self) -> None:
        """Count the draws whose turn has come. A failed run that is ignored does not count."""
        outputs = self._runs.next_outputs()
        if not outputs:
            return
        draws = self._uncounted.at(slice(len(outputs)))
        self._uncounted = self._uncounted.at(slice(len(outputs), None))
        g_values = self._problem.g_values(np.array(outputs))
        errors = self._learner.check(draws.points, g_values, self.correction.assessment.surrogate)
        errors = np.nan_to_num(errors, nan=1.0)
        counts = ~self._problem.is_failed_run_with_policy("ignore", g_values)
        log_likelihoods = self._problem.log_likelihood(np.array(outputs)[counts])
        failed = self._problem.failed(g_values)[counts]
        self.correction.count(draws.at(counts), failed, errors[counts], log_likelihoods)
