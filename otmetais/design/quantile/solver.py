"""One run for a quantile: Meta-IS, with a threshold that follows the kriging (theory/design)."""

from dataclasses import replace

import numpy as np

from ...algorithms.meta_is.solver import MetaISSolver
from ...base.kriging_solver import Setup
from ...base.run import Run
from ...bridge.arrays import Array
from ...enrichment.step import ESTIMATE_AGAIN, GoOn, Step, StoppingRule
from ...estimation.assessment import Assessment
from ...sampling.estimate import Estimate
from ...support.errors import FEWER_INPUTS
from .curve import Curve, QuantileEstimate, level_of

# The threshold stays while its log probability is within this of the aim, or within so many of its errors:
# the time of a refit, against learning and correcting at the wrong level.
_LEAST_SLACK, _SLACK_ERRORS, _MOST_SLACK = 0.15, 1.0, 1.0
_MOVES_A_STEP = 2  # a rounded or discrete output may have no such threshold: the slack then grows


class QuantileSolver(MetaISSolver):
    too_wide = FEWER_INPUTS

    def __init__(self, run: Run, setup: Setup, probability: float) -> None:
        super().__init__(run, setup, on_margin=True, refinement="economy")
        self._aim, self._slack = probability, _LEAST_SLACK
        self._moves: list[int] = []  # the size of the design at each

    def start(self) -> None:
        super().start()
        if np.isfinite(margins := self.learner.margins[:, 0]).any():
            condition = self.run.limit_state.problem.conditions[0]
            self._move_to(float(condition.output(np.array(np.nanquantile(margins, 0.1)))))

    def rules(self) -> list[StoppingRule]:
        return [self, *super().rules()]

    def satisfied(self, assessment: Assessment) -> bool:
        return not self._must_move(assessment) and super().satisfied(assessment)

    def review(self, step: Step, may_stop: bool) -> GoOn | None:
        """As a stopping rule: go on from a new threshold."""
        if not self._must_move(step.assessment):
            return None
        self._moves.append(len(self.learner.points))
        self._move_to(float(self._to_output(np.array(level_of(step.assessment, self._aim, self.run.rng)))))
        return ESTIMATE_AGAIN

    def conclude(self, quickly: bool) -> Estimate:
        estimate = super().conclude(quickly)
        if self._latest is None or not min(estimate.probability, self._latest.probability) > 0:
            return estimate
        curve = Curve.of(self._latest, min(estimate.probability, 1 - 1e-9), self._to_output, self.run.rng)
        return QuantileEstimate(**vars(estimate), curve=curve)

    def _must_move(self, assessment: Assessment) -> bool:
        found = max(float(assessment.population.mean(assessment.posterior.settled.probability())), 1e-300)
        error = np.sqrt(assessment.variance) / max(assessment.probability, 1e-300)
        gap = abs(np.log(found / self._aim))
        if self._moves.count(len(self.learner.points)) < _MOVES_A_STEP:
            return bool(gap > max(self._slack, min(_SLACK_ERRORS * error, _MOST_SLACK)))
        if error < _MOST_SLACK and self.run.limit_state.texture.roundings:
            self._slack = max(self._slack, gap + _LEAST_SLACK)
        return False

    def _to_output(self, levels: Array) -> Array:
        limit_state, warp = self.run.limit_state, self.learner.surrogate.members[0].warp
        condition = limit_state.problem.conditions[0]
        return condition.output(warp.inverse(levels) - limit_state.texture.shift(0, condition))

    def _move_to(self, threshold: float) -> None:
        """An extrapolation is trusted for ten times the span of the outputs so far."""
        problem, outputs = self.run.limit_state.problem, self.learner.outputs[~self.learner.crashed, 0]
        if len(outputs):
            threshold = float(
                np.clip(threshold, outputs.min() - 10 * np.ptp(outputs), outputs.max() + 10 * np.ptp(outputs))
            )
        self.learner.restate(
            replace(problem, conditions=[replace(problem.conditions[0], threshold=threshold)])
        )
