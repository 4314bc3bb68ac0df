"""When and where the coarse model runs by itself (theory/aids, "A coarse model")."""

from dataclasses import dataclass

import numpy as np

from ..bridge.arrays import Generator
from ..sampling.population import resample, subsample
from ..surrogate.coarse import CoarseModel
from ..surrogate.learner import Learner
from .step import ESTIMATE_AGAIN, GoOn, Step

_POINTS, _WARINESS = 1000, 1.5  # on which the doubt is shared out; and the factor on their deviation


@dataclass(frozen=True)
class CoarseRuns:
    """Go on with coarse runs while they remove more variance for their cost.

    One more run is taken to remove the same part of its own model's variance as it adds to that design.
    """

    learner: Learner
    coarse: CoarseModel
    rng: Generator
    growth: float = 0.25  # of the coarse design at a step: its runs, against the time of its fits
    least_share: float = 0.15  # of the variance, however cheap its runs are

    def review(self, step: Step, may_stop: bool) -> GoOn | None:
        surrogate, posterior = step.assessment.surrogate, step.assessment.posterior
        if step.passes or not self.coarse.room or not any(map(self.coarse.is_used_by, surrogate.members)):
            return None
        doubt = step.assessment.population.weights * posterior.misclassification(_WARINESS)
        rows, chances = subsample(doubt, _POINTS, self.rng)
        points, shares = surrogate.embed(posterior.points[rows]), np.zeros(len(rows))
        for member, condition in zip(surrogate.members, surrogate.conditions):
            if (own := posterior.member[rows] == condition).any():
                shares[own] = member.guide_variance(points[own]) / member.predict(points[own])[1] ** 2
        masses, size = doubt[rows] / chances, len(self.coarse.learner.points)
        share = masses @ shares / max(masses.sum(), 1e-300)
        if (
            share < self.least_share
            or share * len(self.learner.points) < (1 - share) * size * self.coarse.cost
        ):
            return None
        count = min(self.growth * size, 1 / max(self.coarse.cost, 1e-9), self.coarse.room)
        chosen = points[np.unique(resample(masses * shares, int(np.ceil(count)), self.rng))]
        self.coarse.run(self.learner.limit_state.planned("coarse", chosen))
        if len(self.coarse.learner.points) == size:
            return None
        self.learner.refit()
        return ESTIMATE_AGAIN
