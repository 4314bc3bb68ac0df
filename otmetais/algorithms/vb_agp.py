"""Variance-based active Gaussian process learning (Menz et al.)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import openturns as ot

from ..base.kriging_algorithm import KrigingReliabilityAlgorithm
from ..base.kriging_analysis import KrigingAnalysis
from ..base.study import Study
from ..bridge.arrays import Array, to_sample
from ..criteria.catalogue import EFFCriterion, SURCriterion
from ..estimation.assessment import Assessment
from ..estimation.balanced import BalancedIntegrator
from ..estimation.goal import SamplingGoal
from ..reporting import graphs
from ..reporting.text import Rows
from ..results.kriging_result import KrigingReliabilityResult
from ..sampling.estimate import EnrichmentDetails
from ..support import checks
from ..support.confidence import half_width

_SAMPLING_SHARES = {"default": 0.15, "published": 0.5}  # of the target variance: time, against model runs
_CRITERIA = {"default": SURCriterion, "published": EFFCriterion}


@dataclass(frozen=True)
class VarianceBasedDetails(EnrichmentDetails):
    """The details of an enrichment, with the name of the sampler that it ended on."""

    sampler: str


class VarianceBasedActiveGPResult(KrigingReliabilityResult):
    """The result of :class:`VarianceBasedActiveGP`, with its variance split by source."""

    def getSampler(self) -> str:
        """The population that the run ended on: ``"monte-carlo"``, ``"nais"`` or ``"gaussian-mixture"``."""
        details = self._enrichment
        assert isinstance(details, VarianceBasedDetails)
        return details.sampler

    def getSamplingVariance(self) -> float:
        """The variance due to the finite population."""
        return float(self._variances()[0][-1, 0])

    def getKrigingVariance(self) -> float:
        """The variance due to the kriging: that of its sample paths, and the uncertainty of its fit."""
        return float(self._variances()[0][-1, 1])

    def getTotalVariance(self) -> float:
        """The variance over both sample paths and populations."""
        return float(self._variances()[0][-1, 2])

    def getSamplingVarianceInterval(self, level: float = 0.95) -> ot.Interval:
        """The confidence interval of :meth:`getSamplingVariance`."""
        return self._interval(0, level)

    def getKrigingVarianceInterval(self, level: float = 0.95) -> ot.Interval:
        """The confidence interval of :meth:`getKrigingVariance`."""
        return self._interval(1, level)

    def getTotalVarianceInterval(self, level: float = 0.95) -> ot.Interval:
        """The confidence interval of :meth:`getTotalVariance`."""
        return self._interval(2, level)

    def getVarianceHistory(self) -> ot.Sample:
        """For each step: the calls, the estimate, and the sampling, kriging and total variances."""
        table = np.column_stack([self._enrichment.history[:, :2], self._variances()[0]])
        return to_sample(table, ["calls", "probability", "sampling", "kriging", "total"])

    def drawVarianceHistory(self, level: float = 0.95) -> ot.Graph:
        """Draw the three variances, as coefficients of variation, against the number of calls."""
        calls, probabilities = self._enrichment.history[:, :2].T
        variances, errors = self._variances()
        widths = half_width(errors**2, level)
        drawables = []

        def as_variation(values: Array) -> Array:
            standard_deviations = np.sqrt(np.maximum(values, variances / 4)).T
            return (standard_deviations / probabilities.clip(1e-300)).clip(1e-4, 1e2)  # for a log scale

        low = as_variation(variances - widths)
        middle = as_variation(variances)
        high = as_variation(variances + widths)
        for i, colour in enumerate((graphs.PALE, "#fdd0a2")):
            drawables.append(graphs.band(calls, low[i], high[i], colour=colour))
        for i, (name, colour) in enumerate(
            (("sampling", graphs.BLUE), ("kriging", graphs.ORANGE), ("total", "black"))
        ):
            drawables.append(graphs.curve(calls, middle[i], colour, name, "dashed" if i == 2 else "solid"))
        figure = graphs.graph("Sources of error", "model calls", "coefficient of variation", drawables)
        figure.setLogScale(ot.GraphImplementation.LOGY)
        return figure

    def _variances(self) -> tuple[Array, Array]:
        """Return the (steps, 3) sampling, kriging and total variances, and their standard errors."""
        parts = self._enrichment.history[:, 2:4]
        errors = self._enrichment.history[:, 4:6]
        return np.column_stack([parts, parts.sum(axis=1)]), np.column_stack([errors, np.hypot(*errors.T)])

    def _interval(self, source: int, level: float) -> ot.Interval:
        variance, error = (table[-1, source] for table in self._variances())
        width = half_width(error**2, level)
        return ot.Interval(max(variance - width, 0.0), variance + width)

    def _method_rows(self) -> Rows:
        rows = super()._method_rows()
        return [*rows, ("population", self.getSampler())] if rows else rows


class VarianceBasedActiveGP(KrigingReliabilityAlgorithm):
    """Splits the variance between the population and the kriging, and works on the larger part.

    A model run is spent only when the kriging's part is the larger one; otherwise the population grows.

    Parameters
    ----------
    event : :class:`openturns.RandomVector`
        The failure event.

    See Also
    --------
    KrigingReliabilityAlgorithm, ReliabilityAlgorithm : The shared settings.
    VarianceBasedActiveGPResult
    """

    _estimates_probability = True
    _result_class = VarianceBasedActiveGPResult

    def __init__(self, event: Any) -> None:
        super().__init__(event)
        self._sampler = "auto"
        self._variant = "default"

    def setSampler(self, sampler: str) -> None:
        """Choose the population: ``"monte-carlo"``, ``"nais"`` or ``"auto"`` (default).

        ``"auto"`` keeps to Monte Carlo while half a million points can meet the target. Otherwise it takes
        NAIS, or, above 10 inputs, where kernel densities degenerate, a Gaussian mixture.
        """
        self._sampler = checks.choice(sampler, "sampler", ("auto", "monte-carlo", "nais"))

    def getSampler(self) -> str:
        """How the population is chosen."""
        return self._sampler

    def setVariant(self, variant: str) -> None:
        """Choose ``"default"`` or ``"published"``. The criterion and the safeguards follow the variant.

        The published method takes :class:`EFFCriterion`, no safeguards, and ends with the two variances about
        equal. The default takes :class:`SURCriterion` and leaves most of the target to the kriging. A
        criterion or safeguards that differ from those of the last variant are kept.
        """
        variant = checks.choice(variant, "variant", ("default", "published"))
        if self._criterion._is_like(_CRITERIA[self._variant]()):
            self._criterion = _CRITERIA[variant]()
        if self._safeguards == (self._variant == "default"):
            self._safeguards = variant == "default"
        self._variant = variant

    def getVariant(self) -> str:
        """The variant of the method."""
        return self._variant

    def _check_settings(self) -> None:
        super()._check_settings()
        self._refuse_with_evidence(self._sampler != "auto", "this sampler", 'setSampler("auto")')

    def _new_analysis(self, study: Study) -> "_Analysis":
        goal = SamplingGoal(study.target, _SAMPLING_SHARES[self._variant])
        return _Analysis(
            study, self._setup(), BalancedIntegrator(goal, study.rng, study.budget.check_clock, self._sampler)
        )


class _Analysis(KrigingAnalysis):
    def details(self, assessment: Assessment) -> VarianceBasedDetails:
        sampler = "gaussian-mixture"  # with evidence
        if isinstance(self.integrator, BalancedIntegrator):
            sampler = self.integrator.sampler
        return VarianceBasedDetails(**vars(super().details(assessment)), sampler=sampler)
