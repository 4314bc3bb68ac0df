"""AK-MCS (Echard, Gayton and Lemaire, 2011)."""

from typing import Any

import numpy as np

from ..base.kriging_algorithm import KrigingReliabilityAlgorithm
from ..base.kriging_solver import KrigingSolver, Setup
from ..base.run import Run
from ..criteria.catalogue import EFFCriterion, UCriterion
from ..criteria.selection import pointwise_candidates
from ..estimation.assessment import Assessment
from ..estimation.goal import SamplingGoal
from ..estimation.monte_carlo import MonteCarloIntegrator

_SURE, _FEASIBILITY = 2.0, 1e-3  # the published limits on U and on the expected feasibility
_SAMPLING_SHARE = 0.8  # of the target variance: the stopping rule leaves the kriging next to no error
# Parts of the target variance under which the kriging's is left alone, before and from this design size:
# keeping to the published rule, against never ending on a rough model.
_NEGLIGIBLE, _NEGLIGIBLE_WHEN_LONG, _LONG_RUN = 1e-4, 0.1, 150


class AKMCS(KrigingReliabilityAlgorithm):
    """The classic baseline: classify a Monte Carlo population with a kriging, until every sign is sure.

    Learning stops when U is at least 2 on the whole population, or, with :class:`EFFCriterion`, when the
    expected feasibility is under 0.001 of the outputs' spread. A rough or rounded model never gets there, so
    for those, and from 150 points on, it is enough that the kriging's variance is under a tenth of the
    target's, unless the safeguards are off. The population then grows until it meets the target, and learning
    resumes. The estimate is the share of the population that the kriging's mean puts in the failure domain. A
    population holds at most 20 million points, which reaches about 1e-5.

    Parameters
    ----------
    event : :class:`openturns.RandomVector`
        The failure event.

    See Also
    --------
    KrigingReliabilityAlgorithm, ReliabilityAlgorithm : The shared settings.
    UCriterion : The default criterion.
    KrigingReliabilityResult
    """

    def __init__(self, event: Any) -> None:
        super().__init__(event)
        self._criterion = UCriterion()

    def _solver(self, run: Run) -> "_Solver":
        return _Solver(run, self._setup())


class _Solver(KrigingSolver):
    sequential_size = _LONG_RUN

    def __init__(self, run: Run, setup: Setup) -> None:
        goal = SamplingGoal(run.target, _SAMPLING_SHARE)
        super().__init__(run, setup, MonteCarloIntegrator(goal, run.rng, run.budget.check_clock))

    def satisfied(self, assessment: Assessment) -> bool:
        criterion, inflation = self.setup.criterion, assessment.surrogate.inflation
        posterior = assessment.posterior.inflated(1 / inflation)  # as published
        if isinstance(criterion, EFFCriterion):
            scores = criterion.computeScores(pointwise_candidates(posterior, assessment.population.weights))
            doubtful = posterior.points[scores > _FEASIBILITY]
        else:
            doubtful = posterior.points[np.abs(posterior.safety) < _SURE]
        sure = len(doubtful) <= assessment.surrogate.size and not assessment.surrogate.is_new(doubtful).any()
        # Points within the kriging's resolution of the limit state never become sure, and do not matter.
        is_long = assessment.surrogate.size >= _LONG_RUN or assessment.surrogate.is_grainy
        negligible = _NEGLIGIBLE_WHEN_LONG if is_long else _NEGLIGIBLE
        limit = negligible * self.run.target.variance(assessment.probability)
        settled = self.setup.variant.stopping.is_negligible(assessment.kriging_variance, limit)
        return bool(sure or settled) and super().satisfied(assessment)

    def probability(self, assessment: Assessment) -> float:
        if assessment.posterior.noise.any():  # the sign of the mean would leave out what the noise adds
            return assessment.probability
        return min(float(assessment.population.mean(assessment.posterior.mean <= 0)), 1.0)

    def kriging_variance(self, assessment: Assessment) -> float:
        return (
            super().kriging_variance(assessment)
            + (self.probability(assessment) - assessment.probability) ** 2
        )
