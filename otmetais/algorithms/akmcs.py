"""AK-MCS (Echard, Gayton and Lemaire, 2011)."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..enrichment.assessment import Assessment
from ..enrichment.criteria import EFFCriterion, UCriterion
from ..enrichment.monte_carlo import MonteCarloSurvey
from ..enrichment.selection import pointwise_candidates
from .kriging_base import KrigingReliabilityAlgorithm
from .kriging_solver import KrigingSolver, Setup
from .run import Run

_SURE = 2.0
_FEASIBILITY = 1e-3
_LONG_RUN = 150


class AKMCS(KrigingReliabilityAlgorithm):
    """The classic baseline: classify a Monte Carlo population with a kriging, until every sign is sure.

    Learning stops when U is at least 2 on the whole population, or, with :class:`EFFCriterion`, when the
    expected feasibility is under 0.001 of the outputs' spread. A rough model never gets there, so from 150
    points on it is enough that the kriging's variance is under a tenth of the target's. The population then
    grows until it meets the target, and learning resumes. The estimate is the share of the population that
    the kriging's mean puts in the failure domain. A population holds at most 20 million points, which
    reaches about 1e-5.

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
    def __init__(self, run: Run, setup: Setup) -> None:
        super().__init__(run, setup, MonteCarloSurvey(run.target, run.rng, 0.8, run.budget.check_clock))
        self.enrichment.sequential_size = _LONG_RUN

    def satisfied(self, assessment: Assessment) -> bool:
        criterion, inflation = self.setup.criterion, assessment.surrogate.inflation
        belief = replace(assessment.belief, deviation=assessment.belief.deviation / inflation)  # as published
        if isinstance(criterion, EFFCriterion):
            scores = criterion.computeScores(pointwise_candidates(belief, assessment.population.weights))
            doubtful = belief.points[scores > _FEASIBILITY]
        else:
            doubtful = belief.points[np.abs(belief.safety) < _SURE]
        sure = len(doubtful) <= assessment.surrogate.size and not assessment.surrogate.is_new(doubtful).any()
        # Points within the kriging's resolution of the limit state never become sure, and do not matter.
        negligible = 1e-4 if assessment.surrogate.size < _LONG_RUN else 0.1
        settled = assessment.kriging_variance < negligible * self.run.target.variance(assessment.probability)
        return bool(sure or settled) and super().satisfied(assessment)

    def probability(self, assessment: Assessment) -> float:
        return min(float(assessment.population.mean(assessment.belief.mean <= 0)), 1.0)

    def kriging_variance(self, assessment: Assessment) -> float:
        return assessment.kriging_variance + (self.probability(assessment) - assessment.probability) ** 2
