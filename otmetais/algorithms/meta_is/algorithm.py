"""Metamodel-based importance sampling (Dubourg, Sudret and Deheeger, 2013)."""

from typing import Any

from ...base.kriging_algorithm import KrigingReliabilityAlgorithm
from ...base.study import Study
from ...criteria.catalogue import SURCriterion
from ...support import checks
from .analysis import MetaISAnalysis
from .result import MetaISResult


class MetaIS(KrigingReliabilityAlgorithm):
    """Kriging, then a correction on the true model.

    The kriging gives an augmented probability at no cost. Fresh runs of the model then measure what it
    got wrong, so that the estimate does not rest on the kriging being right. This is the method to try
    first, up to about a hundred inputs.

    Parameters
    ----------
    event : :class:`openturns.RandomVector`
        The failure event.

    See Also
    --------
    KrigingReliabilityAlgorithm, ReliabilityAlgorithm : The shared settings.
    MetaISResult

    Examples
    --------
    >>> algo = otmetais.MetaIS(otmetais.usecases.load("roof-truss").event)
    >>> algo.setMaximumCoefficientOfVariation(0.02)
    >>> algo.run()
    >>> algo.getResult().hasConverged()
    True
    """

    _estimates_probability = True
    _result_class = MetaISResult

    def __init__(self, event: Any) -> None:
        super().__init__(event)
        self._correction = "margin"
        self._refinement = "economy"

    def setCorrection(self, correction: str) -> None:
        """Choose where the correction's runs go.

        ``"margin"`` (default) puts most where the kriging's sign is uncertain. ``"ratio"`` is the published
        estimator, which draws them from the predicted failures.
        """
        self._correction = checks.choice(correction, "correction", ("margin", "ratio"))

    def getCorrection(self) -> str:
        """Where the correction's runs go."""
        return self._correction

    def setRefinement(self, refinement: str) -> None:
        """Choose when the design stops growing.

        ``"economy"`` (default): once a new point saves less than one correction run.
        ``"leave-one-out"``, as published: once there are 30 points and the leave-one-out correction factor
        lies between 0.1 and 10. ``"none"``: the initial design is kept as it is. Only the first
        searches for further failure regions.
        """
        self._refinement = checks.choice(refinement, "refinement", ("economy", "leave-one-out", "none"))

    def getRefinement(self) -> str:
        """When the design stops growing."""
        return self._refinement

    def _setting_needed_to_explore(self) -> str | None:
        if self._refinement != "economy":
            return 'setRefinement("economy")'
        return super()._setting_needed_to_explore()

    def _check_settings(self) -> None:
        super()._check_settings()
        self._refuse_with_evidence(
            self._correction != "margin", "the published estimator", 'setCorrection("margin")'
        )
        self._refuse_with_evidence(
            self._refinement != "economy", "this refinement", 'setRefinement("economy")'
        )
        if self._refinement == "none" and self._lifetime_minimum is not None:
            raise ValueError(
                'with setRefinement("none") no run is added for any instant: choose another refinement, or '
                "call setMinimumProbability(None)"
            )
        if self._refinement == "none" and not self._criterion._is_like(SURCriterion()):
            raise ValueError(
                'with setRefinement("none") no point is chosen by the criterion: choose another refinement, '
                "or leave out setCriterion()"
            )

    def _new_analysis(self, study: Study) -> MetaISAnalysis:
        return MetaISAnalysis(study, self._setup(), self._correction == "margin", self._refinement)
