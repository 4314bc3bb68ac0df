"""Follows the optimum as the kriging learns, and tells the enrichment which event needs runs there."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ...algorithms.meta_is.correction import Correction
from ...algorithms.meta_is.solver import LEAST_CORRECTION
from ...base.run import Run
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
from ..common_space import Inputs
from ..family import LOOSE_VARIATION
from ..requirement import Requirement
from .search import Optimum, Search

# The samples behind a search of the whole bounds, a step and the last optimum: time, against their noise.
_COARSE_DRAWS, _STEP_DRAWS, _FINAL_DRAWS = 600, 1500, 20_000
_EXPLORATION_GROWTH = 1.4  # of the design, between two searches of the whole bounds
_ADAPTED_SHARES = np.array([0.8, 0.2])  # and that of the wide law, which serves when the design moves
_SAFE_DEVIATIONS = 3  # of the kriging, by which an event may err and still meet its target: it is then idle
LEAST_CHECK = 4  # runs of the true model for any event
_NEAR = 0.7  # in the reliability index: events so near their target get a sample of their own at the end
_SAFETY = 0.7  # of the target coefficient of variation, by which the optimum aims under each probability
_ROOM = 4  # deviations that an event's estimate is to have between itself and its target, if it has any


@dataclass
class Constraint:
    """One event. ``proposal`` is the last one that was adapted to it."""

    rule: Rule
    probability: float
    run: Run
    proposal: Proposal | None = None

    def __post_init__(self) -> None:
        self.variation = max(self.run.target.variation, self.run.target.deviation / self.probability)
        goal = SamplingGoal(Target(self.variation, self.variation * self.probability), is_corrected=True)
        self.integrator = ImportanceIntegrator(goal, self.run.rng, self.run.budget.check_clock)

    @property
    def problem(self) -> Problem:
        return replace(self.run.limit_state.problem, rule=self.rule)

    def surrogate(self, whole: Surrogate) -> Surrogate:
        problem = self.problem
        if whole.outlier is not None:  # it has one condition
            return whole.restricted(whole.rule)
        has_crashes = len(problem.conditions) in whole.conditions
        return whole.restricted(problem.rule_with_crashes() if has_crashes else self.rule)

    def error(self, probability: float) -> float:
        """The deviation that is good enough for an estimate: larger if that is far under the target."""
        near = (self.variation or LOOSE_VARIATION) * max(probability, self.probability)
        return max(near, (self.probability - probability) / _ROOM)

    def correction(self, assessment: Assessment) -> Correction:
        return Correction(assessment, True, self.error(assessment.probability))

    def need(self, assessment: Assessment) -> float:
        """The runs that a correction would take, beyond those for the model's noise."""
        correction = self.correction(assessment)
        wanted = (1 - self.integrator.goal.share) * self.error(assessment.probability) ** 2
        return correction.runs_needed(wanted) - correction.runs_for_noise(wanted)


class Tracker(Integrator):
    """Its assessment is that of the event which most needs runs at the present ``optimum``.

    ``history`` has the calls, the cost, the design and each event's reliability index at every step.
    """

    _whole: Surrogate  # the last one assessed, of which an assessment holds only one event's part

    def __init__(self, run: Run, inputs: Inputs, rules: list[Rule], probabilities: Array) -> None:
        super().__init__(SamplingGoal(run.target, is_corrected=True), run.rng, run.budget.check_clock)
        self.inputs, self._budget = inputs, run.budget
        self.constraints = [
            Constraint(rule, probability, run) for rule, probability in zip(rules, probabilities)
        ]
        self.optimum: Optimum | None = None
        self.assessments: dict[int, Assessment] = {}
        self.history: list[Array] = []
        self._needs: list[float] = []
        self._explored_at = 0

    @property
    def place(self) -> Array:
        assert self.optimum is not None
        return np.array(self.optimum.place)

    def is_ready(self, assessment: Assessment) -> bool:
        """Whether the corrections would be cheap: as for Meta-IS, a further run would save less than one."""
        allowed = max(LEAST_CORRECTION, assessment.surrogate.size / 2) + LEAST_CHECK * (len(self._needs) - 1)
        return sum(self._needs) <= allowed and all(one.variation for one in self.constraints)

    def assess(self, surrogate: Surrogate) -> Assessment:
        self._whole = surrogate
        if surrogate.size >= _EXPLORATION_GROWTH * self._explored_at:
            search, self._explored_at = self.search(surrogate), surrogate.size
            self.move_to(search.explore(self.rng), self.optimum and search.descend(self.place))
        self.optimum, self.assessments = self.search(surrogate, _STEP_DRAWS).descend(self.place), {}
        view, search = self.inputs.view(self.place), self.search(surrogate)
        reserves = [one.reserve(view, -_SAFE_DEVIATIONS) for one in search.requirements]
        busy = [index for index, reserve in enumerate(reserves) if reserve <= max(0, min(reserves))]
        self.assessments = {
            i: self.constraints[i].integrator.assess(self._at_optimum(surrogate, i)) for i in busy
        }
        for index, one in enumerate(self.constraints):
            is_near = index in busy and 0.1 < self.assessments[index].probability / one.probability < 10
            one.proposal = one.integrator.proposal if is_near else None
        return self._neediest()

    def assess_finally(
        self, surrogate: Surrogate, most_draws: int = MOST_DRAWS, test: Test | None = None
    ) -> Assessment:
        """Settles the optimum on large samples, and assesses every event there."""
        if self.optimum is None:
            self.assess(surrogate)
        view = self.inputs.view(self.place)
        for index, one in enumerate(self.search(surrogate, _STEP_DRAWS).requirements):
            if abs(one.reserve(view)) < _NEAR:
                self.constraints[index].proposal = adapt_mixture(self._at_optimum(surrogate, index), self.rng)
        self.optimum, self.assessments = self.search(surrogate, _FINAL_DRAWS).descend(self.place), {}
        self.assessments = {
            index: one.integrator.assess_finally(self._at_optimum(surrogate, index), most_draws)
            for index, one in enumerate(self.constraints)
        }
        return self._neediest()

    def confirm(self, assessment: Assessment, test: Test) -> Assessment:
        return self.assess_finally(self._whole)

    def assessment_of(self, index: int, surrogate: Surrogate) -> Assessment:
        """One event's at the optimum. A stop may have come before it was made."""
        if index in self.assessments:
            return self.assessments[index]
        return ImportanceIntegrator(self.goal, self.rng).assess(self._at_optimum(surrogate, index))

    def search(self, surrogate: Surrogate, size: int = _COARSE_DRAWS) -> Search:
        """A coarse one, with no adapted proposal, serves everywhere within the bounds."""
        requirements = []
        for one in self.constraints:
            wide = Isotropic.reaching(int(self.inputs.is_random.sum()), one.probability)
            is_adapted = one.proposal is not None and size > _COARSE_DRAWS
            proposal = Mixture([one.proposal, wide], _ADAPTED_SHARES) if one.proposal and is_adapted else wide
            aim = one.probability * np.exp(-_SAFETY * one.variation)
            requirements.append(Requirement.draw(one.surrogate(surrogate), aim, proposal, size, self.rng))
        return Search(self.inputs, requirements)

    def move_to(self, found: Optimum, own: Optimum | None) -> bool:
        """Take up another valley, if a search finds it clearly better than the optimum's ``own``."""
        if has_moved := own is None or self.is_clearly_better(found, own):
            self.optimum, self.assessments = found, {}
        return has_moved

    def is_clearly_better(self, one: Optimum, other: Optimum, part: float = 0.004) -> bool:
        """By this part of the cost; of a tenth of its spread, if the cost is near 0."""
        if one.shortfall or other.shortfall:
            return one.shortfall <= max(other.shortfall - 10 * part, 0)
        return one.loss < other.loss - part * max(abs(other.loss), 0.1)

    def note(self, probabilities: dict[int, float]) -> None:
        indices = [-special.ndtri(probabilities.get(i, np.nan)) for i in range(len(self.constraints))]
        designs, calls = self.inputs.designs, self._budget.calls
        self.history = [row for row in self.history if row[0] < calls]
        self.history.append(
            np.array([calls, designs.cost(self.place), *designs.values(self.place), *indices])
        )

    def _at_optimum(self, surrogate: Surrogate, index: int) -> Surrogate:
        return replace(self.constraints[index].surrogate(surrogate), embedding=self.inputs.view(self.place))

    def _neediest(self) -> Assessment:
        self.note({index: one.probability for index, one in self.assessments.items()})
        self._needs = [self.constraints[index].need(one) for index, one in self.assessments.items()]
        return list(self.assessments.values())[int(np.argmax(self._needs))]
