"""The failure probability given the evidence, as the krigings predict it, and its variance."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ..bridge.arrays import Array, Generator
from ..estimation.assessment import Assessment
from ..sampling.estimate import EvidenceDetails
from ..sampling.population import Population
from ..support.confidence import Z_95
from ..surrogate.evidence_surrogate import EvidenceSurrogate
from ..surrogate.posterior import Posterior
from ..surrogate.surrogate import Surrogate
from .evidence_errors import observation_stds
from .plausibility import plausibility

_KEPT_POINTS = 20_000  # of the posterior, in a result
_KEPT_COORDINATES = 1_000_000
_LARGEST_VARIATION = 3.0  # by which the evidence's error widens the margin of uncertainty


@dataclass(frozen=True, kw_only=True)
class ConditionalAssessment(Assessment):
    """An assessment whose population stands for the inputs given the evidence. Its weights sum to 1.

    ``predictions`` are those of the observations at the population. ``log_evidence`` is the log of the mean
    likelihood under the inputs' own distribution. A point's weight is its likelihood times
    ``exp(log_factors)``.
    """

    evidence: EvidenceSurrogate
    predictions: list[Posterior]
    log_evidence: float
    log_factors: Array

    @classmethod
    def of(
        cls, surrogate: Surrogate, evidence: EvidenceSurrogate, points: Array, log_ratios: Array, seed: int
    ) -> "ConditionalAssessment":
        """Return the assessment on independent draws, given the logs of their importance ratios."""
        predictions = evidence.predict(points)
        logs = log_ratios + evidence.log_mean(predictions)
        log_total = float(special.logsumexp(logs))
        return cls(
            surrogate,
            Population(points, special.softmax(logs), len(points)),
            surrogate.posterior(points),
            seed,
            evidence=evidence,
            predictions=predictions,
            log_evidence=log_total - np.log(len(points)),
            log_factors=log_ratios - log_total,
        )

    @property
    def least_prior_probability(self) -> float:
        return self.probability * float(np.exp(min(self.log_evidence - self.evidence.largest_log, 0)))

    @property
    def predicts_failure(self) -> bool:
        """Whether some point is predicted to fail, and to have all the events of the evidence too."""
        fails = self.posterior.mean <= 0
        for likelihood, prediction in zip(self.evidence.likelihoods, self.predictions):
            if likelihood.error is None:
                fails &= prediction.mean <= 0
        return bool(fails.any()) and super().predicts_failure

    @cached_property
    def influences(self) -> Array:
        """The change of the estimate, per relative change of the likelihood at each point."""
        return self.population.weights * (self.probabilities - self.probability)

    @cached_property
    def sampling_variance(self) -> float:
        """The variance of the ratio of the two sums, which come from the same draws."""
        of_signs = self.population.weights**2 @ (self.probabilities * (1 - self.probabilities))
        return float(self.influences @ self.influences + of_signs)

    @cached_property
    def observation_stds(self) -> Array:
        """The standard deviation of the estimate that is due to the kriging of each observation."""
        rng = np.random.default_rng(self.seed)
        return observation_stds(self.evidence, self.predictions, self.influences, rng)

    @property
    def kriging_variance(self) -> float:
        """The standard deviations are added, since krigings of the same runs may err in the same way."""
        return float(np.sqrt(self.limit_state_variance) + self.observation_stds.sum()) ** 2

    @property
    def is_evidence_less_certain(self) -> bool:
        """Whether the krigings of the evidence give more error than that of the failure event."""
        return bool(self.observation_stds.sum() ** 2 > self.limit_state_variance)

    @property
    def margin(self) -> tuple[float, float]:
        low, high = super().margin
        variation = min(self.observation_stds.sum() / max(self.probability, 1e-300), _LARGEST_VARIATION)
        factor = float(np.exp(Z_95 * variation))
        return low / factor, min(high * factor, 1.0)

    @cached_property
    def plausibility(self) -> float:
        """The probability of evidence that agrees with the model as badly as this does, or worse."""
        table = np.array([(one.mean, one.standard_deviation) for one in self.predictions])
        return plausibility(self.population, self.evidence.likelihoods, table, self.log_evidence)

    def evidence_details(self, rng: Generator) -> EvidenceDetails:
        """Return what a result keeps of the evidence and of the posterior."""
        weights = self.population.weights
        of_krigings = observation_stds(self.evidence, self.predictions, weights, rng).sum()
        of_sampling = self.population.variance(np.ones(len(weights)))
        return EvidenceDetails(
            log_probability=self.log_evidence,
            variation=float(np.sqrt(of_krigings**2 + of_sampling)),
            largest_log=self.evidence.largest_log,
            plausibility=self.plausibility,
            posterior=self.population.thin(
                min(_KEPT_POINTS, _KEPT_COORDINATES // self.surrogate.dimension), rng
            ),
            surrogate=self.evidence,
        )
