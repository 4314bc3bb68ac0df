"""AK-MCS (Echard, Gayton and Lemaire, 2011)."""

from typing import Any

import numpy as np

from ..base.kriging_algorithm import KrigingReliabilityAlgorithm
from ..base.kriging_analysis import KrigingAnalysis, Setup
from ..base.study import Study
from ..criteria.catalogue import EFFCriterion, UCriterion
from ..criteria.selection import pointwise_candidates
from ..estimation.assessment import Assessment
from ..estimation.goal import SamplingGoal
from ..estimation.monte_carlo import MonteCarloIntegrator

# The published limits.
_LEAST_U = 2.0
_LARGEST_FEASIBILITY = 1e-3

_SAMPLING_SHARE = 0.8  # of the target variance: the stopping rule leaves the kriging next to no error
# The kriging's variance is negligible under this part of the target's. The first value keeps to the published
# rule. The second, for a large design or a noisy model, ends a study that would never meet that rule.
_NEGLIGIBLE = 1e-4
_NEGLIGIBLE_ON_LARGE_DESIGN = 0.1
_LARGE_DESIGN = 150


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

    _estimates_probability = True

    def __init__(self, event: Any) -> None:
        super().__init__(event)
        self._criterion = UCriterion()

    def _new_analysis(self, study: Study) -> "_Analysis":
        return _Analysis(study, self._setup())


class _Analysis(KrigingAnalysis):
    sequential_size = _LARGE_DESIGN

    def __init__(self, study: Study, setup: Setup) -> None:
        goal = SamplingGoal(study.target, _SAMPLING_SHARE)
        super().__init__(study, setup, MonteCarloIntegrator(goal, study.rng, study.budget.check_clock))

    def satisfied(self, assessment: Assessment) -> bool:
        is_done = self._are_signs_sure(assessment) or self._is_error_negligible(assessment)
        return is_done and super().satisfied(assessment)

    def probability(self, assessment: Assessment) -> float:
        """Return the share of the population at which the kriging's mean fails."""
        if assessment.posterior.noise.any():  # the sign of the mean would leave out what the noise adds
            return assessment.probability
        return min(float(assessment.population.mean(assessment.posterior.mean <= 0)), 1.0)

    def kriging_variance(self, assessment: Assessment) -> float:
        """Return the kriging's variance, plus the squared bias of counting the signs of its mean."""
        bias = self.probability(assessment) - assessment.probability
        return super().kriging_variance(assessment) + bias**2

    def _are_signs_sure(self, assessment: Assessment) -> bool:
        """Return whether the published criterion holds at every point that has not been run."""
        surrogate = assessment.surrogate
        criterion = self.setup.criterion
        posterior = assessment.posterior.inflated(1 / surrogate.inflation)  # as published
        if isinstance(criterion, EFFCriterion):
            scores = criterion.computeScores(pointwise_candidates(posterior, assessment.population.weights))
            uncertain = posterior.points[scores > _LARGEST_FEASIBILITY]
        else:
            uncertain = posterior.points[np.abs(posterior.signed_u) < _LEAST_U]
        return len(uncertain) <= surrogate.size and not surrogate.is_new(uncertain).any()

    def _is_error_negligible(self, assessment: Assessment) -> bool:
        """Return whether the points left uncertain do not matter. Those nearest g = 0 never become sure."""
        share = _NEGLIGIBLE
        if assessment.surrogate.size >= _LARGE_DESIGN or assessment.surrogate.is_noisy_or_quantised:
            share = _NEGLIGIBLE_ON_LARGE_DESIGN
        limit = share * self.study.target.variance(assessment.probability)
        return bool(self.setup.variant.stopping.is_negligible(assessment.kriging_variance, limit))
