"""One analysis of a quantile: Meta-IS, with a threshold that follows the kriging (theory/design)."""

from dataclasses import replace

import numpy as np

from ...algorithms.meta_is.analysis import MetaISAnalysis
from ...base.kriging_analysis import Setup
from ...base.study import Study
from ...bridge.arrays import Array
from ...enrichment.step import ESTIMATE_AGAIN, Answer, Step, StoppingRule
from ...estimation.assessment import Assessment
from ...sampling.estimate import Estimate
from ...support.errors import FEWER_INPUTS
from .curve import ExceedanceCurve, QuantileEstimate, level_with_probability

# The threshold stays while the logarithm of its probability is within a tolerance of the one sought. That is
# the estimate's own relative error, within these bounds. They trade the time of a new fit against learning
# and correcting at the wrong level.
_LEAST_TOLERANCE = 0.15
_LARGEST_TOLERANCE = 1.0
_MOVES_PER_DESIGN = 2  # a rounded or discrete output may have no such threshold, and the tolerance then grows
_FIRST_SHARE = 0.1  # of the first runs that lie beyond the first threshold
_LARGEST_EXTRAPOLATION = 10  # times the range of the outputs so far


class QuantileAnalysis(MetaISAnalysis):
    """Seeks the threshold that is exceeded with this ``probability``.

    It is also its own first stopping rule.
    """

    advice_for_many_inputs = FEWER_INPUTS

    def __init__(self, study: Study, setup: Setup, probability: float) -> None:
        super().__init__(study, setup, on_margin=True, refinement="economy")
        self._sought_probability = probability
        self._tolerance = _LEAST_TOLERANCE
        self._design_sizes_at_moves: list[int] = []

    def start(self) -> None:
        super().start()
        values = self.learner.g_values[:, 0]
        if np.isfinite(values).any():
            condition = self.study.limit_state.problem.conditions[0]
            self._move_to(float(condition.output(np.array(np.nanquantile(values, _FIRST_SHARE)))))

    def preparing_rules(self) -> list[StoppingRule]:
        return [*super().preparing_rules(), self]

    def satisfied(self, assessment: Assessment) -> bool:
        return not self._must_move(assessment) and super().satisfied(assessment)

    def review(self, step: Step, may_stop: bool) -> Answer:
        """Move the threshold if its probability is too far from the one sought."""
        if not self._must_move(step.assessment):
            return None
        self._design_sizes_at_moves.append(len(self.learner.points))
        level = level_with_probability(step.assessment, self._sought_probability, self.study.rng)
        self._move_to(float(self._to_output(np.array(level))))
        return ESTIMATE_AGAIN

    def conclude(self, quickly: bool) -> Estimate:
        estimate = super().conclude(quickly)
        if self.latest is None or not min(estimate.probability, self.latest.probability) > 0:
            return estimate
        curve = ExceedanceCurve.of(
            self.latest, min(estimate.probability, 1 - 1e-9), self._to_output, self.study.rng
        )
        return QuantileEstimate(**vars(estimate), curve=curve)

    def _must_move(self, assessment: Assessment) -> bool:
        probability = float(assessment.population.mean(assessment.posterior.noise_only.probability()))
        distance = abs(np.log(max(probability, 1e-300) / self._sought_probability))
        relative_error = np.sqrt(assessment.variance) / max(assessment.probability, 1e-300)
        if self._design_sizes_at_moves.count(len(self.learner.points)) < _MOVES_PER_DESIGN:
            return bool(distance > max(self._tolerance, min(relative_error, _LARGEST_TOLERANCE)))
        if relative_error < _LARGEST_TOLERANCE and self.study.limit_state.output_noise.roundings:
            self._tolerance = max(self._tolerance, distance + _LEAST_TOLERANCE)
        return False

    def _to_output(self, levels: Array) -> Array:
        """Return the model's outputs that levels of the kriging stand for."""
        limit_state = self.study.limit_state
        condition = limit_state.problem.conditions[0]
        values = self.learner.surrogate.members[0].warp.inverse(levels)
        return condition.output(values - limit_state.output_noise.shift(0, condition))

    def _move_to(self, threshold: float) -> None:
        problem = self.study.limit_state.problem
        outputs = self.learner.outputs[~self.learner.is_failed_run, 0]
        if len(outputs):
            reach = _LARGEST_EXTRAPOLATION * np.ptp(outputs)
            threshold = float(np.clip(threshold, outputs.min() - reach, outputs.max() + reach))
        condition = replace(problem.conditions[0], threshold=threshold)
        self.learner.restate(replace(problem, conditions=[condition]))
