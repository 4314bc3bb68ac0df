"""Follows the optimum as the kriging improves, and tells the enrichment which event needs runs there."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ...algorithms.meta_is.analysis import LEAST_CORRECTION
from ...algorithms.meta_is.correction import Correction
from ...base.study import Study
from ...bridge.arrays import Array
from ...estimation.assessment import Assessment
from ...estimation.goal import SamplingGoal
from ...estimation.importance import ImportanceIntegrator
from ...estimation.integrator import MOST_DRAWS, Integrator, Test
from ...events.logic import Rule
from ...events.problem import Problem
from ...running.target import Target
from ...sampling.adaptation import adapt_mixture
from ...sampling.proposals import Isotropic, Mixture, Proposal
from ...surrogate.surrogate import Surrogate
from ..common_space import InputFamily
from ..family import LOOSE_VARIATION
from ..requirement import Requirement
from .search import Optimum, Search

# The sizes of the samples on which designs are judged. Larger ones take more time, and have less noise.
_GLOBAL_DRAWS = 600  # in a search over the whole bounds
_STEP_DRAWS = 1500  # in the local search at each step of the enrichment
_FINAL_DRAWS = 20_000  # in the local search for the final optimum
_GLOBAL_SEARCH_GROWTH = 1.4  # the factor by which the runs grow between two searches over the whole bounds
# The shares of an event's adapted proposal, and of a wide one that still serves when the design moves.
_PROPOSAL_SHARES = np.array([0.8, 0.2])
# An event is *inactive* if it meets its target even with g lower by this many kriging standard deviations.
_INACTIVE_STDS = 3
LEAST_CORRECTION_PER_EVENT = 4  # runs of the true model in the correction of any event
_NEAR_INDEX = 0.7  # an event whose reliability index is this near its target gets its own final proposal
# The optimum aims under each target probability, by this multiple of the target coefficient of variation.
_AIM_UNDER_TARGET = 0.7
_STDS_TO_TARGET = 4  # an estimate is precise enough once it is this many standard deviations under its target


@dataclass
class Constraint:
    """The reliability constraint of one event: it may occur with at most this ``probability``.

    ``rule`` says which conditions make up the event. ``proposal`` is the last one that was adapted to it.
    """

    rule: Rule
    probability: float
    study: Study
    proposal: Proposal | None = None

    def __post_init__(self) -> None:
        # The coefficient of variation to reach at the target probability; 0 if the study has no target.
        self.variation = max(
            self.study.target.variation, self.study.target.standard_deviation / self.probability
        )
        goal = SamplingGoal(Target(self.variation, self.variation * self.probability), is_corrected=True)
        self.integrator = ImportanceIntegrator(goal, self.study.rng, self.study.budget.check_clock)

    @property
    def problem(self) -> Problem:
        """The study's problem, with this event alone as its failure."""
        return replace(self.study.limit_state.problem, rule=self.rule)

    def surrogate(self, whole: Surrogate) -> Surrogate:
        """Return this event's part of ``whole``, the surrogate of all the events."""
        if whole.outlier is not None:  # such a surrogate has only one condition
            return whole.restricted(whole.rule)
        problem = self.problem
        has_failed_runs = len(problem.conditions) in whole.conditions
        return whole.restricted(problem.rule_with_failed_runs() if has_failed_runs else self.rule)

    def error(self, probability: float) -> float:
        """Return the standard deviation to reach for this estimate. It is larger far under the target."""
        near_target = (self.variation or LOOSE_VARIATION) * max(probability, self.probability)
        far_under_target = (self.probability - probability) / _STDS_TO_TARGET
        return max(near_target, far_under_target)

    def correction(self, assessment: Assessment) -> Correction:
        """Return a new Meta-IS correction of this event's assessment."""
        return Correction(assessment, True, self.error(assessment.probability))

    def correction_runs(self, assessment: Assessment) -> float:
        """Return the runs that a correction would take, beyond those that the model's noise requires."""
        correction = self.correction(assessment)
        wanted_variance = (1 - self.integrator.goal.share) * self.error(assessment.probability) ** 2
        return correction.runs_needed(wanted_variance) - correction.runs_for_noise(wanted_variance)


class OptimumTracker(Integrator):
    """An integrator that first moves the ``optimum`` for the new surrogate, and assesses the events there.

    It returns the assessment of the event whose correction would take the most runs. ``assessments`` has
    those of all the active events, by index. ``history`` has a row for each step: the calls, the cost, the
    design, and each event's reliability index.
    """

    _last_surrogate: Surrogate  # of all the events, whereas an assessment holds only one event's part

    def __init__(self, study: Study, inputs: InputFamily, rules: list[Rule], probabilities: Array) -> None:
        super().__init__(SamplingGoal(study.target, is_corrected=True), study.rng, study.budget.check_clock)
        self.inputs = inputs
        self._budget = study.budget
        self.constraints = [
            Constraint(rule, probability, study) for rule, probability in zip(rules, probabilities)
        ]
        self.optimum: Optimum | None = None
        self.assessments: dict[int, Assessment] = {}
        self.history: list[Array] = []
        self._correction_runs: list[float] = []  # forecast for each of the ``assessments``
        self._size_at_global_search = 0

    @property
    def place(self) -> Array:
        """The place of the present optimum."""
        assert self.optimum is not None
        return np.array(self.optimum.place)

    def is_ready(self, assessment: Assessment) -> bool:
        """Return whether the corrections would be cheap enough for the enrichment to stop.

        As in Meta-IS, that is when one more enrichment run would save less than one run of the corrections.
        """
        for_one_event = max(LEAST_CORRECTION, assessment.surrogate.size / 2)
        for_other_events = LEAST_CORRECTION_PER_EVENT * (len(self._correction_runs) - 1)
        has_target = all(constraint.variation for constraint in self.constraints)
        return has_target and sum(self._correction_runs) <= for_one_event + for_other_events

    def assess(self, surrogate: Surrogate) -> Assessment:
        """Update the optimum, and assess the active events there."""
        self._last_surrogate = surrogate
        if surrogate.size >= _GLOBAL_SEARCH_GROWTH * self._size_at_global_search:
            self._search_globally(surrogate)
        self._set_optimum(self.search(surrogate, _STEP_DRAWS).descend(self.place))
        active = self._active_events(surrogate)
        self.assessments = {
            index: self.constraints[index].integrator.assess(self._at_optimum(surrogate, index))
            for index in active
        }
        for index, constraint in enumerate(self.constraints):
            # An adapted proposal helps to find the target quantile only if the probability is near to it.
            if index in active and 0.1 < self.assessments[index].probability / constraint.probability < 10:
                constraint.proposal = constraint.integrator.proposal
            else:
                constraint.proposal = None
        return self._finish_step()

    def assess_finally(
        self, surrogate: Surrogate, most_draws: int = MOST_DRAWS, test: Test | None = None
    ) -> Assessment:
        """Refine the optimum on large samples, and assess every event there."""
        if self.optimum is None:
            self.assess(surrogate)
        view = self.inputs.view(self.place)
        for index, requirement in enumerate(self.search(surrogate, _STEP_DRAWS).requirements):
            if abs(requirement.index_surplus(view)) < _NEAR_INDEX:
                self.constraints[index].proposal = adapt_mixture(self._at_optimum(surrogate, index), self.rng)
        self._set_optimum(self.search(surrogate, _FINAL_DRAWS).descend(self.place))
        self.assessments = {
            index: constraint.integrator.assess_finally(self._at_optimum(surrogate, index), most_draws)
            for index, constraint in enumerate(self.constraints)
        }
        return self._finish_step()

    def confirm(self, assessment: Assessment, test: Test) -> Assessment:
        return self.assess_finally(self._last_surrogate)

    def assessment_of(self, index: int, surrogate: Surrogate) -> Assessment:
        """Return one event's assessment at the optimum. Make it now, if the study stopped before that."""
        if index in self.assessments:
            return self.assessments[index]
        return ImportanceIntegrator(self.goal, self.rng).assess(self._at_optimum(surrogate, index))

    def search(self, surrogate: Surrogate, size: int = _GLOBAL_DRAWS) -> Search:
        """Return a search on ``surrogate``, with a new sample of ``size`` points for each event.

        At the default size, the samples use no adapted proposal, and so serve everywhere within the bounds.
        """
        requirements = []
        for constraint in self.constraints:
            proposal: Proposal = Isotropic.reaching(int(self.inputs.is_random.sum()), constraint.probability)
            if constraint.proposal is not None and size > _GLOBAL_DRAWS:
                proposal = Mixture([constraint.proposal, proposal], _PROPOSAL_SHARES)
            aim = constraint.probability * np.exp(-_AIM_UNDER_TARGET * constraint.variation)
            event_surrogate = constraint.surrogate(surrogate)
            requirements.append(Requirement.draw(event_surrogate, aim, proposal, size, self.rng))
        return Search(self.inputs, requirements)

    def move_to(self, candidate: Optimum, local: Optimum | None) -> bool:
        """Make ``candidate`` the optimum if it is clearly better than ``local``. Return whether it was.

        ``local`` is what the same search found from the present optimum, or None if there is none yet.
        """
        if local is not None and not self.is_clearly_better(candidate, local):
            return False
        self._set_optimum(candidate)
        return True

    def is_clearly_better(self, candidate: Optimum, other: Optimum, fraction: float = 0.004) -> bool:
        """Return whether ``candidate`` saves this ``fraction`` of the other's cost, or is more reliable.

        If the cost is near 0, a tenth of its standard deviation takes its place. If either design is
        infeasible, the shortfall must fall to 0, or by ten times the fraction.
        """
        if candidate.shortfall or other.shortfall:
            return candidate.shortfall <= max(other.shortfall - 10 * fraction, 0)
        return candidate.loss < other.loss - fraction * max(abs(other.loss), 0.1)

    def add_to_history(self, probabilities: dict[int, float]) -> None:
        """Add the optimum to ``history``, with these events' probabilities. The others get an index of NaN.

        The row replaces any that has the same number of calls.
        """
        indices = [-special.ndtri(probabilities.get(i, np.nan)) for i in range(len(self.constraints))]
        designs = self.inputs.designs
        calls = self._budget.calls
        self.history = [row for row in self.history if row[0] < calls]
        self.history.append(
            np.array([calls, designs.cost(self.place), *designs.values(self.place), *indices])
        )

    def _set_optimum(self, optimum: Optimum) -> None:
        """Set the optimum, and drop the assessments of the previous one."""
        self.optimum = optimum
        self.assessments = {}

    def _search_globally(self, surrogate: Surrogate) -> None:
        """Search over the whole bounds, and move to another local optimum if it is clearly better."""
        search = self.search(surrogate)
        self._size_at_global_search = surrogate.size
        candidate = search.explore(self.rng)
        local = None if self.optimum is None else search.descend(self.place)
        self.move_to(candidate, local)

    def _active_events(self, surrogate: Surrogate) -> list[int]:
        """Return the events that may miss their targets at the optimum; if none may, the one nearest."""
        view = self.inputs.view(self.place)
        requirements = self.search(surrogate).requirements
        worst_cases = [requirement.index_surplus(view, -_INACTIVE_STDS) for requirement in requirements]
        threshold = max(0, min(worst_cases))
        return [index for index, worst_case in enumerate(worst_cases) if worst_case <= threshold]

    def _at_optimum(self, surrogate: Surrogate, index: int) -> Surrogate:
        """Return one event's surrogate, as a function on the standard space of the optimum."""
        return replace(self.constraints[index].surrogate(surrogate), embedding=self.inputs.view(self.place))

    def _finish_step(self) -> Assessment:
        """Add the step to the history, and return the assessment whose correction would take most runs."""
        self.add_to_history({index: assessment.probability for index, assessment in self.assessments.items()})
        self._correction_runs = [
            self.constraints[index].correction_runs(assessment)
            for index, assessment in self.assessments.items()
        ]
        return list(self.assessments.values())[int(np.argmax(self._correction_runs))]
