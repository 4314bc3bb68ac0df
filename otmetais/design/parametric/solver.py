"""One run over a box: enrich where the relative error is worst, then correct on the true model."""

import contextlib
import pickle
from dataclasses import dataclass, field, replace

import numpy as np

from ...algorithms.meta_is.correction import Correction
from ...algorithms.meta_is.solver import LEAST_CORRECTION, reserve_for_correction
from ...base.kriging_solver import Setup
from ...base.run import Run
from ...enrichment.rules import EvenOdds, FirstFailure, MissedRegions
from ...enrichment.step import GoOn, Step, StoppingRule
from ...estimation.assessment import Assessment
from ...exploration.missed_regions import MissedRegionSearch
from ...surrogate.learner import Learner
from ..family import FamilySolver
from .range_details import RangeDetails
from .response import SAMPLING_SHARE, Response
from .survey import Node, Survey

_BETWEEN_PLACES = 1.3  # by which the kriging's variance may be larger elsewhere than at the neediest place


@dataclass
class FailureAnywhere:
    """Until the model has failed, look for that where it is likeliest."""

    survey: Survey
    search: FirstFailure

    def review(self, step: Step, may_stop: bool) -> GoOn | None:
        if self.search.learner.has_failure:
            return None
        node = max(self.survey.nodes, key=lambda one: one.probability)
        node.update(self.survey.whole, self.survey.precision)
        return self.search.review(replace(step, assessment=node.assessment), may_stop)


@dataclass
class MissedInBox:
    """Before stopping, search for a missed region at the safest place, and at some that are far from it."""

    learner: Learner
    survey: Survey
    _searches: list[tuple[Node, MissedRegions]] = field(default_factory=list)

    def review(self, step: Step, may_stop: bool) -> GoOn | None:
        if not may_stop:
            return None
        self._searches = self._searches or [(node, self._search(node)) for node in self._choose()]
        for node, search in self._searches:
            node.update(self.learner.surrogate, self.survey.precision)
            if not len(node.assessment.surrogate.design):
                shape = step.batch_size, node.view.dimension
                return GoOn(node.view.snap(self.survey.rng.standard_normal(shape)))
            if reason := search.review(replace(step, assessment=node.assessment), may_stop):
                return reason
        return None

    def _choose(self) -> list[Node]:
        """Where most points fail already, a further region would not matter."""
        chosen = [min(self.survey.nodes, key=lambda one: one.probability)]
        others = [node for node in self.survey.nodes if node.probability < 0.5 and node is not chosen[0]]
        for _ in range(min(len(others), 1 + self.survey.inputs.designs.dimension)):
            gaps = [min(np.linalg.norm(node.place - one.place) for one in chosen) for node in others]
            chosen.append(others.pop(int(np.argmax(gaps))))
        return chosen

    def _search(self, node: Node) -> MissedRegions:
        probability = max(node.probability, self.survey.precision.minimum)
        return MissedRegions(self.learner, MissedRegionSearch(self.learner, self.survey.rng, probability))


class ParametricSolver(FamilySolver):
    def __init__(self, run: Run, setup: Setup, survey: Survey) -> None:
        self.survey = survey
        super().__init__(run, setup, survey, survey.inputs)
        self._correction: Correction | None = None

    def search_rules(self) -> list[StoppingRule]:
        learner, rng = self.learner, self.run.rng
        rules: list[StoppingRule] = [
            EvenOdds(learner, rng),
            FailureAnywhere(self.survey, FirstFailure(learner, rng)),
        ]
        return [*rules, MissedInBox(learner, self.survey)] if self.setup.exploring else rules

    def passes(self, assessment: Assessment) -> bool:
        return self.survey.is_ready

    def solve(self) -> None:
        self.start()
        while True:
            self.enrichment.run(reserve_for_correction(self.run.budget.remaining))
            self._correction = correction = self.survey.correction()
            if self._correct(correction):
                return
            self._correction = None
            correction.give_up(self.run.limit_state)
            self.learner.collect(0)

    def conclude(self, quickly: bool) -> RangeDetails | None:  # type: ignore[override]
        """Return the response and its bounds, or None if the study ended before it had any."""
        survey, correction = self.survey, self._correction
        seen = [node for node in survey.nodes if node.whole is not None]
        if not self.learner.is_fitted or (quickly and not seen):
            return None
        if correction is None and not quickly:
            survey.assess_finally(self.learner.surrogate)
        inputs = survey.inputs
        with contextlib.suppress(Exception):  # a copy, which a later change of a global does not reach
            inputs = replace(inputs, maker=pickle.loads(pickle.dumps(inputs.maker)))
        response = Response(
            inputs, self.learner.surrogate, survey.precision, int(self.run.rng.integers(2**62))
        )
        if correction is not None and correction.size >= 2:
            response = replace(response, shift=correction.value, variance=correction.variance)
        places = survey.extremes
        if places is None:
            places = np.array([pick(seen, key=lambda one: one.probability).place for pick in (min, max)])
        bounds = [response.estimate(place, is_sketch=quickly) for place in places]
        return RangeDetails(
            response=response,
            places=places,
            parameter_names=inputs.parameter_names(),
            bounds=np.array([(one.probability, one.variance) for one in bounds]),
            views=[inputs.view(place) for place in places],
            correction_size=0 if correction is None else correction.size - correction.repeats,
            has_failure=self.learner.has_failure,
        )

    def _correct(self, correction: Correction) -> bool:
        """Run the model until the target is met. False if its runs were better spent on the kriging."""
        run, survey = self.run, self.survey
        wanted = (1 - SAMPLING_SHARE - _BETWEEN_PLACES * survey.need) * survey.precision.has_target
        while True:
            whole = max(wanted, 0) + correction.sampling_variance
            correction.extend(self.learner, run.limit_state.problem, run.rng, LEAST_CORRECTION, whole)
            if not correction.size:
                continue
            has_room = run.budget.remaining > 2 * LEAST_CORRECTION
            if has_room and correction.is_failing(whole, len(self.learner.points)):
                return False
            if (
                correction.size >= LEAST_CORRECTION
                and correction.variance <= wanted
                and not correction.is_waiting
            ):
                return True
