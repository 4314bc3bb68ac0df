"""One analysis over a range of parameters: enrich where the relative error is worst, then correct."""

import contextlib
import pickle
from dataclasses import dataclass, replace

import numpy as np

from ...algorithms.meta_is.analysis import LEAST_CORRECTION, reserve_for_correction
from ...algorithms.meta_is.correction import Correction
from ...algorithms.meta_is.correction_loop import CorrectionLoop
from ...base.kriging_analysis import Setup
from ...base.study import Study
from ...enrichment.contradictions import Contradictions
from ...enrichment.failure_search import FirstFailure, PredictedLimitState
from ...enrichment.step import StoppingRule
from ...estimation.assessment import Assessment
from ...running.budget import Budget
from ..family import FamilyAnalysis
from .error_monitor import ErrorMonitor
from .range_details import RangeDetails
from .range_rules import FailureAnywhere, MissedInBox
from .response import SAMPLING_SHARE, ProbabilityFunction

_VARIANCE_BETWEEN_NODES = 1.3  # by which the kriging's variance may exceed that at the worst node


@dataclass(frozen=True)
class _RangeTarget:
    """The goal of a correction that may have this ``variance``, in units of the target's."""

    budget: Budget
    variance: float
    least_runs: int = LEAST_CORRECTION

    def whole_variance(self, correction: Correction) -> float:
        return max(self.variance, 0) + correction.sampling_variance

    def is_met(self, correction: Correction) -> bool:
        return correction.variance <= self.variance

    def may_give_up(self) -> bool:
        return self.budget.remaining > 2 * LEAST_CORRECTION

    def report(self, correction: Correction) -> None:
        """Show nothing, since a range has no single estimate."""


class ParametricAnalysis(FamilyAnalysis):
    """The ``monitor`` estimates the probability at nodes of the range, and is the analysis' integrator."""

    def __init__(self, study: Study, setup: Setup, monitor: ErrorMonitor) -> None:
        self.monitor = monitor
        super().__init__(study, setup, monitor, monitor.inputs)
        self._correction: Correction | None = None

    def first_failure_rules(self) -> list[StoppingRule]:
        search = FirstFailure(self.learner, self.study.rng)
        return [PredictedLimitState(self.learner, self.study.rng), FailureAnywhere(self.monitor, search)]

    def search_rules(self) -> list[StoppingRule]:
        return [MissedInBox(self.learner, self.monitor), Contradictions(self.learner)]

    def passes(self, assessment: Assessment) -> bool:
        return self.monitor.is_ready

    def solve(self) -> None:
        self.start()
        is_corrected = False
        while not is_corrected:
            assessment = self.enrichment.run(reserve_for_correction(self.study.budget.remaining))
            reason = self.enrichment.objection(assessment)
            is_corrected = self._correct()
        if reason is not None:
            raise reason

    def conclude(self, quickly: bool) -> RangeDetails | None:  # type: ignore[override]
        """Return the response and its bounds, or None if the study ended before it had any."""
        monitor = self.monitor
        correction = self._correction
        assessed_nodes = [node for node in monitor.nodes if node.whole is not None]
        if not self.learner.is_fitted or (quickly and not assessed_nodes):
            return None
        if correction is None and not quickly:
            monitor.assess_finally(self.learner.surrogate)
        response = self._response()
        places = monitor.extremes
        if places is None:
            safest = min(assessed_nodes, key=lambda node: node.probability)
            riskiest = max(assessed_nodes, key=lambda node: node.probability)
            places = np.array([safest.place, riskiest.place])
        bounds = [response.estimate(place, with_few_draws=quickly) for place in places]
        return RangeDetails(
            response=response,
            places=places,
            parameter_names=response.inputs.parameter_names(),
            bounds=np.array([(bound.probability, bound.variance) for bound in bounds]),
            views=[response.inputs.view(place) for place in places],
            correction_size=0 if correction is None else correction.size - correction.repeats,
            has_failure=self.learner.has_failure,
        )

    def _correct(self) -> bool:
        """Correct the whole range until the target is met. Return False if its runs went to the design."""
        self._correction = self.monitor.correction()
        variance = 0.0
        if self.monitor.precision.has_target:
            variance = 1 - SAMPLING_SHARE - _VARIANCE_BETWEEN_NODES * self.monitor.variance_ratio
        loop = CorrectionLoop(self._correction, self.learner, self.study.limit_state.problem, self.study.rng)
        if loop.run(_RangeTarget(self.study.budget, variance)):
            return True
        self._correction = None
        loop.add_runs_to_design()
        self.study.limit_state.scheduler.collect(min_count=0)
        return False

    def _response(self) -> ProbabilityFunction:
        """Return the corrected probability as a function of the parameters."""
        inputs = self.monitor.inputs
        with contextlib.suppress(Exception):  # a copy, which a later change of a global does not reach
            inputs = replace(
                inputs, distribution_function=pickle.loads(pickle.dumps(inputs.distribution_function))
            )
        seed = int(self.study.rng.integers(2**62))
        response = ProbabilityFunction(inputs, self.learner.surrogate, self.monitor.precision, seed)
        if self._correction is None or self._correction.size < 2:
            return response
        return replace(response, shift=self._correction.value, variance=self._correction.variance)
