"""Stepwise uncertainty reduction (Li, 2012, chapter 3)."""

from ..base.kriging_algorithm import KrigingReliabilityAlgorithm
from ..base.kriging_analysis import KrigingAnalysis
from ..base.study import Study


class StepwiseUncertaintyReduction(KrigingReliabilityAlgorithm):
    """The probability from a kriging alone, each run placed where it leaves the least uncertainty.

    It takes the fewest calls. The error bar holds the kriging's error as the kriging itself judges it,
    with no correction on the true model. The population follows the failure domain, so that small
    probabilities cost no more than large ones. To spend a fixed budget, set the coefficient of variation
    to 0.

    Parameters
    ----------
    event : :class:`openturns.RandomVector`
        The failure event.

    See Also
    --------
    KrigingReliabilityAlgorithm, ReliabilityAlgorithm : The shared settings.
    SURCriterion : The default criterion is J4.
    KrigingReliabilityResult
    """

    _estimates_probability = True

    def _new_analysis(self, study: Study) -> KrigingAnalysis:
        return KrigingAnalysis(study, self._setup())
