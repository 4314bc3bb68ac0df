"""When and where the low-fidelity model is run by itself (theory/aids, "A coarse model")."""

from dataclasses import dataclass

import numpy as np

from ..bridge.arrays import Array, Generator
from ..running.purposes import LOW_FIDELITY_ENRICHMENT
from ..sampling.population import resample, subsample
from ..surrogate.learner import Learner
from ..surrogate.low_fidelity_source import LowFidelitySource
from ..surrogate.surrogate import Surrogate
from .step import ESTIMATE_AGAIN, Answer, Step

_POINTS = 1000  # on which the variance is split between the two models
_INFLATION = 1.5  # of the standard deviation with which those points are drawn


@dataclass(frozen=True)
class LowFidelityRuns:
    """Runs the low-fidelity model for as long as that removes more variance for its cost.

    One more run of either model is taken to remove 1/n of that model's variance, if its design has n runs.
    """

    learner: Learner
    low_fidelity: LowFidelitySource
    rng: Generator
    growth: float = (
        0.25  # of the low-fidelity design in one iteration: its runs, against the time of its fits
    )
    least_share: float = 0.15  # of the variance that must be the low-fidelity model's, however cheap it is

    def review(self, step: Step, may_stop: bool) -> Answer:
        surrogate = step.assessment.surrogate
        posterior = step.assessment.posterior
        if (
            step.passes
            or not self.low_fidelity.own_runs_left
            or not any(map(self.low_fidelity.is_used_by, surrogate.members))
        ):
            return None
        misclassified = step.assessment.population.weights * posterior.misclassification(_INFLATION)
        rows, chances = subsample(misclassified, _POINTS, self.rng)
        points = surrogate.embed(posterior.points[rows])
        masses = misclassified[rows] / chances
        shares = _low_fidelity_shares(surrogate, points, posterior.member[rows])
        if not self._is_worth_its_cost(masses @ shares / max(masses.sum(), 1e-300)):
            return None

        size = len(self.low_fidelity.learner.points)
        count = min(
            self.growth * size, 1 / max(self.low_fidelity.cost, 1e-9), self.low_fidelity.own_runs_left
        )
        chosen = points[np.unique(resample(masses * shares, int(np.ceil(count)), self.rng))]
        self.low_fidelity.run(self.learner.limit_state.scheduler.commit(LOW_FIDELITY_ENRICHMENT, chosen))
        if len(self.low_fidelity.learner.points) == size:
            return None
        self.learner.refit()
        return ESTIMATE_AGAIN

    def _is_worth_its_cost(self, share: float) -> bool:
        """Return whether a low-fidelity run gains more for its cost, at this share of the variance."""
        gain = share * len(self.learner.points)
        gain_of_true_run = (1 - share) * len(self.low_fidelity.learner.points) * self.low_fidelity.cost
        return not (share < self.least_share or gain < gain_of_true_run)


def _low_fidelity_shares(surrogate: Surrogate, points: Array, deciding_condition: Array) -> Array:
    """Return the low-fidelity model's share of the variance at each point, in the condition that decides."""
    shares = np.zeros(len(points))
    for kriging, condition in zip(surrogate.members, surrogate.conditions):
        rows = deciding_condition == condition
        if rows.any():
            shares[rows] = kriging.low_fidelity_variance(points[rows]) / kriging.predict(points[rows])[1] ** 2
    return shares
