"""Estimates a surrogate's failure probability given the evidence, by importance sampling."""

from collections.abc import Callable

import numpy as np

from ..bridge.arrays import Array, Generator
from ..estimation.goal import SamplingGoal, draws_for
from ..estimation.importance import ImportanceIntegrator, is_stale, working_draws
from ..estimation.integrator import FINAL_DRAWS, MOST_DRAWS, MOST_ENTRIES, Integrator, Test
from ..sampling.proposals import Mixture, Proposal, log_draw
from ..surrogate.surrogate import Surrogate
from .conditional_assessment import ConditionalAssessment
from .evidence_learner import EvidenceLearner
from .posterior_sampler import PosteriorSampler

_SHARES = np.array([0.6, 0.4])  # of the draws, for the failure domain and for the whole posterior
_STALE_EVIDENCE = np.log(2)  # the change in the log of the evidence's probability that needs a new proposal
_OVERSHOOT = 1.2  # the factor on the number of draws that seems to be needed
_ROUNDS = 3  # of ever larger final populations


class ConditionalIntegrator(Integrator):
    """Draws one population for both sums of the ratio, and adapts it again when it is out of date."""

    def __init__(
        self, goal: SamplingGoal, rng: Generator, check_clock: Callable[[], None], evidence: EvidenceLearner
    ) -> None:
        super().__init__(goal, rng, check_clock)
        self._evidence = evidence
        self._draws: tuple[Array, Array] = np.empty(0), np.empty(0)  # the points, and their log ratios
        self._when_drawn: ConditionalAssessment | None = None

    def assess(self, surrogate: Surrogate) -> ConditionalAssessment:
        if self._when_drawn is not None:
            assessment = self._assess_on(surrogate, self._draws)
            change = abs(assessment.log_evidence - self._when_drawn.log_evidence)
            if change < _STALE_EVIDENCE and not is_stale(assessment, self._when_drawn):
                return assessment
        self._draws = log_draw(self._new_proposal(surrogate), working_draws(surrogate), self.rng)
        self._when_drawn = self._assess_on(surrogate, self._draws)
        return self._when_drawn

    def assess_finally(
        self, surrogate: Surrogate, most_draws: int = MOST_DRAWS, test: Test | None = None
    ) -> ConditionalAssessment:
        self._when_drawn = None
        proposal = self._new_proposal(surrogate)
        columns = surrogate.dimension + 4 * len(self._evidence.surrogate.surrogates) + 8
        most_draws = min(most_draws, int(MOST_ENTRIES / columns))
        size = min(FINAL_DRAWS, most_draws)
        for _ in range(_ROUNDS):
            assessment = self._assess_on(surrogate, log_draw(proposal, size, self.rng))
            wanted = draws_for(assessment, self.goal.variance(assessment))
            has_failed_test = test is not None and not test(assessment)
            if size >= min(wanted, most_draws) or has_failed_test or not assessment.predicts_failure:
                break
            self._check_clock()
            size = int(min(_OVERSHOOT * wanted, most_draws))
        return assessment

    def _new_proposal(self, surrogate: Surrogate) -> Proposal:
        sampler = PosteriorSampler(self._evidence.surrogate, self.rng)
        return Mixture([sampler.adapt(surrogate), sampler.proposal], _SHARES)

    def _assess_on(self, surrogate: Surrogate, draws: tuple[Array, Array]) -> ConditionalAssessment:
        seed = int(self.rng.integers(2**62))
        return ConditionalAssessment.of(surrogate, self._evidence.surrogate, *draws, seed)


def importance_integrator(
    goal: SamplingGoal,
    rng: Generator,
    evidence: EvidenceLearner | None,
    check_clock: Callable[[], None] = lambda: None,
) -> Integrator:
    """Return an integrator by importance sampling, which allows for the evidence if there is any."""
    if evidence is None:
        return ImportanceIntegrator(goal, rng, check_clock)
    return ConditionalIntegrator(goal, rng, check_clock, evidence)
