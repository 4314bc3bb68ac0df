"""What the studies of a whole family of distributions share: an optimisation, and a curve."""

from dataclasses import replace
from typing import Any

import numpy as np
import openturns as ot

from ..base.conclusion import summarise
from ..base.kriging_algorithm import KrigingReliabilityAlgorithm
from ..base.kriging_analysis import KrigingAnalysis, Setup
from ..base.study import Analysis, Study
from ..bridge.arrays import Array
from ..enrichment.failure_search import SHOW_FAILURE
from ..enrichment.rules import Confirmation, Continuity
from ..enrichment.step import StoppingRule
from ..estimation.integrator import Integrator
from ..events.problem import Problem, are_unnamed
from ..events.reader import on_inputs, read_events
from ..inputs.space import StandardSpace
from ..results.result import ReliabilityResult
from ..results.study_result import StudyResult, StudySummary
from ..sampling.estimate import Estimate
from ..storage.pickling import Callback
from ..support.errors import FEWER_INPUTS, Status
from ..surrogate.first_design import distinct_rows, space_filling_design
from ..tables.event_names import require_consistent_names, require_input_order
from .box import Box
from .common_space import InputFamily

_DEFAULT_VARIATION = 0.05  # about 0.02 in a reliability index
LOOSE_VARIATION = 0.02  # is used if a study has no target
_CANDIDATES = 20  # places tried for each of the first runs, to meet the cheap constraints


class FamilyAlgorithm(KrigingReliabilityAlgorithm):
    """One kriging serves the inputs' distributions at all the points of a box."""

    _success = ""  # the message

    def __init__(self, box: Box, events: list[Any], distribution: Any) -> None:
        if not callable(distribution):
            raise TypeError(
                f"distribution must be a function of the {box.word}, got {type(distribution).__name__}"
            )
        super().__init__(events[0])
        self._events = [self._event, *(read_events([event])[0].given for event in events[1:])]
        names = read_events(self._events)[0].input_names
        self._inputs: InputFamily = InputFamily.of(box, Callback(distribution, with_globals=True), names)
        own_names = list(self._inputs.distribution_at(np.full(box.dimension, 0.5)).getDescription())
        if are_unnamed(names) and not are_unnamed(own_names):
            self._inputs = InputFamily.of(box, self._inputs.distribution_function, own_names)
        self._check_names()
        self.setMaximumCoefficientOfVariation(_DEFAULT_VARIATION)

    def setEvent(self, event: Any) -> None:
        """Refused: the events are given to the constructor."""
        raise ValueError(
            f"for other events, build a new {self.getClassName()} and give its setInitialDesign() these runs"
        )

    def setAnalyticalResult(self, result: Any) -> None:
        """Refused: design points belong to one distribution of the inputs."""
        if result is None:
            return
        raise ValueError(
            "design points belong to one distribution: pass the runs behind them to setInitialDesign()"
        )

    def _setting_needed_to_explore(self) -> str | None:
        """These studies keep their stopping rules without the safeguards: only their kriging changes."""
        return None

    def _check_names(self) -> None:
        """Refuse events and distributions that have the same input in different places."""
        box = self._inputs.designs
        distribution = self._inputs.distribution_at(np.full(box.dimension, 0.5))
        require_consistent_names(read_events(self._events)[0])
        for event in self._events:
            problem = read_events([event])[0]
            require_consistent_names(problem)
            require_input_order(
                problem, f"the inputs of distribution({box.word})", distribution.getDescription()
            )

    def _read_event(self) -> Problem:
        problem = read_events(self._events, self._policies())[0]
        return replace(problem, inputs=ot.RandomVector(self._inputs.distribution))

    def _standard_space(self) -> tuple[Problem, StandardSpace]:
        return self._read(), self._inputs.common

    def _prepare(self) -> Study:
        """The user's functions may read something that has changed since the last look at them."""
        inputs = self._inputs
        self._inputs = InputFamily.of(
            replace(inputs.designs), inputs.distribution_function, inputs.common.names
        )
        self._check_names()
        return super()._prepare()

    def _family_result(self, summary: StudySummary, details: Any) -> StudyResult:
        """Return the result, given what the solver's ``conclude`` has returned."""
        raise NotImplementedError

    def _lacks_failure(self, details: Any) -> bool:
        """Whether the answer needs a run in the failure domain, and the study has found none."""
        return False

    def _conclude(
        self, study: Study, analysis: Analysis, status: Status, message: str, quickly: bool = False
    ) -> None:
        study.budget.stop_watching_clock()
        summary = summarise(self.getClassName(), study, status, message if status else self._success)
        self._result = self._family_result(summary, None)  # the runs are safe
        if study.limit_state.runner.has_only_failed:
            return
        details = analysis.conclude(quickly or status in (Status.TIMEOUT, Status.INTERRUPTION))
        if status == Status.SUCCESS and self._lacks_failure(details):
            summary = replace(
                summary, status=int(Status.FAILURE), message=f"no failure found; {SHOW_FAILURE}"
            )
        self._result = self._family_result(summary, details)
        self._store_history(study)


class FamilyAnalysis(KrigingAnalysis):
    """The analysis of a family of distributions. Its kriging is always corrected on the true model."""

    least_calls_after_design = 2
    may_thicken = False
    advice_for_many_inputs = FEWER_INPUTS

    def __init__(self, study: Study, setup: Setup, integrator: Integrator, inputs: InputFamily) -> None:
        self.inputs = inputs
        super().__init__(study, setup, integrator)

    def rules(self) -> list[StoppingRule]:
        """Return the default rules in any case, since a family has no published method."""
        return self.default_rules()

    def accuracy_rules(self) -> list[StoppingRule]:
        """Return lenient rules, since the correction measures the kriging's error, at a jump too."""
        return [Continuity(self.learner, bears_jumps=True), Confirmation(self.learner, largest_error=np.inf)]

    def special_model_rules(self) -> list[StoppingRule]:
        return []  # they judge a single distribution

    def last_checks(self) -> list[StoppingRule]:
        return []  # they judge a single distribution

    def conclude(self, quickly: bool) -> Any:
        """Return the details that the result is made of, or None. A family has no single estimate."""
        raise NotImplementedError

    def plan_design(self) -> Array:
        """Return first points that each belong to other parameters, which meet the cheap constraints."""
        planned = super().plan_design()
        if self.setup.inputs is not None:
            return planned
        box = self.inputs.designs
        size = len(planned)
        strata = self.study.rng.permuted(np.tile(np.arange(size), (box.dimension, 1)), axis=1).T
        standard_points = space_filling_design(size, int(self.inputs.is_random.sum()))
        points = []
        for place, point in zip((strata + 0.5) / size, standard_points):
            others = self.study.rng.random((_CANDIDATES, len(place)))
            if box.violation(place):
                place = min([place, *others], key=box.violation)
            points.append(self.inputs.view(place).snap(point[None])[0])
        return np.array(points)[distinct_rows(np.array(points))]


def member_result(
    event: Any, distribution: ot.Distribution, summary: StudySummary, estimate: Estimate
) -> ReliabilityResult:
    """Return the result of one event under one distribution of the family. It lists all the study's runs."""
    history = np.array([[summary.calls, estimate.probability, estimate.variance]])
    own_event = on_inputs(event, ot.RandomVector(distribution))
    return ReliabilityResult(own_event, replace(summary, history=history), estimate)
