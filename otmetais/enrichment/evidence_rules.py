"""The stopping rules of a study with evidence (theory/evidence)."""

from dataclasses import dataclass

import numpy as np

from ..bridge.arrays import Array, Generator, unit
from ..evidence.conditional_assessment import ConditionalAssessment
from ..evidence.evidence_learner import EvidenceLearner
from ..evidence.plausibility import IMPOSSIBLE, impossible_evidence
from ..sampling.population import resample
from ..surrogate.learner import Learner
from .step import WAIT, Answer, Enrich, Step

_REACH = 5.0  # a run for impossible evidence lies at most so far beyond the typical radius of the inputs


@dataclass
class PossibleEvidence:
    """Ends the study if the krigings keep saying that the evidence is all but impossible.

    Until then, it runs the points that agree best with the evidence, moved in to where the inputs can lie.
    """

    rng: Generator
    patience: int = 10  # iterations in a row: wasted calls, against a kriging that has missed an explanation
    _steps: int = 0

    def review(self, step: Step, may_stop: bool) -> Answer:
        assert isinstance(step.assessment, ConditionalAssessment)
        if step.assessment.plausibility >= IMPOSSIBLE:
            self._steps = 0
            return None
        self._steps += 1
        if self._steps > self.patience:
            raise impossible_evidence()
        points = _posterior_points(step, self.rng)
        points += 0.1 * self.rng.standard_normal(points.shape)  # so that no point is run twice
        radii = np.linalg.norm(points, axis=1, keepdims=True)
        points = unit(points) * radii.clip(None, np.sqrt(points.shape[1]) + _REACH)
        return Enrich(step.assessment.surrogate.embed(points))


@dataclass
class EvidenceCheck:
    """Before stopping, runs likely points of the posterior until the observed outputs are as predicted.

    The other runs lie near the limit state, or far out. They do not test the evidence's krigings there.
    """

    learner: Learner
    evidence: EvidenceLearner
    rng: Generator
    largest_error: float = 2.0  # in standard deviations
    tries: int = 6
    _is_testing: bool = False

    def review(self, step: Step, may_stop: bool) -> Answer:
        limit_state = self.learner.limit_state
        if self._is_testing:
            if len(limit_state.scheduler.pending_design_points):
                return WAIT
            self._is_testing = False
            if self.evidence.last_error <= self.largest_error:
                self.tries = 0
        if not may_stop or step.is_waiting or self.tries <= 0 or limit_state.budget.remaining <= step.reserve:
            return None
        self.tries -= 1
        self._is_testing = True
        size = limit_state.scheduler.batch_size(1, is_enough=True)
        return Enrich(step.assessment.surrogate.embed(_posterior_points(step, self.rng)[:size]))


def _posterior_points(step: Step, rng: Generator) -> Array:
    population = step.assessment.population
    return population.points[np.unique(resample(population.weights, step.batch_size, rng))]
