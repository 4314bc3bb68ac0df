"""The stopping rule of a kriging whose values may not show where its limit state is wrong."""

from dataclasses import dataclass

import numpy as np

from ..bridge.arrays import Array, Generator
from ..exploration.exploration_points import FEW_INPUTS, mirror_images
from ..running.purposes import SIGN_CHECK
from ..running.tasks import Request, Task
from ..sampling.population import resample
from ..surrogate.learner import Learner
from .step import ESTIMATE_AGAIN, Answer, Step

_WRONG_ONE_IN = 10  # in a large batch, one sign in so many may be wrong by chance


@dataclass
class SignCheck:
    """Before stopping, runs pairs of points on both sides of the limit state, and checks their signs.

    It acts on a kriging that knows only the order of the runs, or whose output is strongly warped. Its runs
    can come out as predicted although the limit state lies elsewhere.
    """

    learner: Learner
    rng: Generator
    pairs: int = (
        2  # in a row that must be right; with many inputs one does, since each says less of the whole
    )
    u_value: float = 2.0  # of the U function at the points, where the kriging is just sure of the sign
    _right_pairs: int = 0

    def review(self, step: Step, may_stop: bool) -> Task[Answer]:
        limit_state = self.learner.limit_state
        surrogate = step.assessment.surrogate
        needed = self.pairs if surrogate.dimension <= FEW_INPUTS else 1
        if not may_stop or self._right_pairs >= needed:
            return None
        counted_pairs = limit_state.scheduler.batch_size_for_check(needed - self._right_pairs, usual=1)
        points = self._choose_points(step, counted_pairs)
        if points is None:
            return None

        runs = yield Request(SIGN_CHECK, points, surrogate.embed)
        problem = limit_state.problem
        should_fail = surrogate.posterior(runs.chosen).mean <= 0
        is_wrong = problem.failed(problem.g_values(runs.outputs)) != should_fail
        is_wrong &= ~problem.is_failed_run_with_policy("ignore", runs.outputs)
        is_refuted = bool(is_wrong.sum() > len(is_wrong) // _WRONG_ONE_IN)
        self._right_pairs = 0 if is_refuted else self._right_pairs + counted_pairs
        self.learner.absorb(runs.points, runs.outputs, is_refuted=is_refuted)
        return ESTIMATE_AGAIN

    def _choose_points(self, step: Step, pairs: int) -> Array | None:
        """Return likely points that are just sure to fail, and then their safe counterparts; or None."""
        surrogate = step.assessment.surrogate
        posterior = step.assessment.posterior
        members = zip(surrogate.conditions, surrogate.members)
        checked = [condition for condition, kriging in members if kriging.is_steep_at_limit_state]
        masses = step.assessment.population.weights * np.isin(posterior.member, checked)
        # The band of such points is wide where the kriging is uncertain, and a run there tests little.
        is_in_band = np.abs(posterior.signed_u + self.u_value) < 0.5
        masses *= is_in_band / posterior.standard_deviation
        masses[masses > 0] *= surrogate.is_new(posterior.points[masses > 0])
        if surrogate.dimension > FEW_INPUTS:
            pairs = (step.batch_size + 1) // 2
        if not masses.any() or self.learner.limit_state.budget.remaining < step.reserve + 2 * pairs:
            return None
        failing = posterior[np.unique(resample(masses, pairs, self.rng))]
        return np.vstack([failing.points, mirror_images(surrogate, failing)])
