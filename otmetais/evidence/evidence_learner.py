"""Keeps a kriging of each observed output fitted to the design of a study."""

from dataclasses import replace

from ..events.problem import Observation
from ..kriging.fit import KrigingSettings
from ..running.budget import Budget
from ..running.limit_state import LimitState
from ..surrogate.evidence_surrogate import EvidenceSurrogate, Likelihood
from ..surrogate.learner import Learner


class EvidenceLearner:
    """Has a learner for each observation. They make no run, and follow the ``learner`` of the failure event.

    A run that gave no value says nothing of the evidence, so it is left out.
    """

    def __init__(self, learner: Learner, settings: KrigingSettings) -> None:
        self._learner = learner
        self._observations = learner.limit_state.problem.observations
        self._own_learners = [self._new_learner(one, settings) for one in self._observations]
        self._run_count = 0
        self._surrogate: EvidenceSurrogate | None = None

    @property
    def can_fit(self) -> bool:
        """Whether the design has enough runs that gave values."""
        return bool((~self._learner.is_failed_run).sum() >= 2)

    @property
    def surrogate(self) -> EvidenceSurrogate:
        """The surrogate of the evidence, on the present design."""
        if self._surrogate is None or self._run_count < len(self._learner.points):
            self._surrogate = self._fit()
        return self._surrogate

    @property
    def last_error(self) -> float:
        """The largest error of the observations' krigings at the latest runs, in standard deviations."""
        return max(learner.last_error for learner in self._own_learners)

    def _new_learner(self, observation: Observation, settings: KrigingSettings) -> Learner:
        limit_state = self._learner.limit_state
        problem = replace(
            limit_state.problem,
            conditions=observation.conditions,
            rule=observation.rule,
            policies="ignore",
            observations=(),
        )
        learner = Learner(LimitState(problem, limit_state.space, Budget(0)), settings)
        learner.fitter.needs_values = observation.error is not None
        return learner

    def _fit(self) -> EvidenceSurrogate:
        points = self._learner.points[self._run_count :]
        outputs = self._learner.outputs[self._run_count :]
        has_value = ~self._learner.is_failed_run[self._run_count :]
        self._run_count += len(points)
        if self._surrogate is not None and not has_value.any():
            return self._surrogate

        likelihoods = []
        for observation, learner in zip(self._observations, self._own_learners):
            learner.is_noisy = self._learner.is_noisy
            learner.absorb(points[has_value], outputs[has_value])
            likelihoods.append(Likelihood(observation.error, learner.surrogate.members[0].warp))
        return EvidenceSurrogate(tuple(one.surrogate for one in self._own_learners), tuple(likelihoods))
