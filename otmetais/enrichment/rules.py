"""The reasons to go on after a method's own test has passed, and those to give up (theory/kriging)."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..bridge.arrays import Array, Generator
from ..estimation.assessment import Assessment
from ..estimation.integrator import Integrator
from ..events.logic import branches
from ..exploration.cliffs import find_cliff
from ..exploration.missed_regions import MissedRegionSearch
from ..exploration.probes import FEW_INPUTS, across, far_corners, on_border, outwards
from ..running.late_runs import Group
from ..sampling.population import resample
from ..support.errors import Halt, Status
from ..surrogate.learner import Learner
from ..surrogate.readings import VALUES
from .step import ESTIMATE_AGAIN, WAIT, GoOn, Step

_WRONG_ONE_IN = 10  # signs of a large batch that may be wrong by chance
SHOW_FAILURE = "check the event, or give likely failing points to setInitialDesign()"


@dataclass
class FirstFailure:
    """Go on until the kriging predicts failure and the model has shown one, while runs get nearer to it."""

    learner: Learner
    rng: Generator
    # The search gives up after so many runs, and two an input up to twice as many again, that have not
    # lowered the least margin by this part: calls wasted on an impossible event, against giving up too soon.
    patience: int = 20
    least_progress: float = 0.05
    needs_run: bool = True
    steps_a_deviation: float = (
        4  # while all outputs are equal, the inputs' spread grows by 1 in so many steps
    )
    _steps: int = 0
    _lowest: float = np.inf
    _stalled: int = 0

    def review(self, step: Step, may_stop: bool) -> GoOn | None:
        """Go where failure is predicted; if it is nowhere, take turns between doubt and empty space."""
        assessment, size, embed = step.assessment, step.batch_size, step.assessment.surrogate.embed
        if assessment.sees_failure and (self.learner.has_failure or not (step.passes and self.needs_run)):
            return None
        self._steps += 1
        self._require_progress(size)
        if self.learner.is_level:
            spread = 1 + self._steps / self.steps_a_deviation
            return GoOn(embed(outwards(assessment.surrogate.design, spread, size, self.rng)))
        masses = assessment.population.weights * assessment.probabilities
        if assessment.sees_failure:
            masses = masses * (assessment.posterior.mean <= 0)
        elif self._steps % 2 == 0 or not masses.any():
            return GoOn(embed(far_corners(assessment.surrogate, size, self.rng)))
        return GoOn(embed(assessment.posterior.points[np.unique(resample(masses, size, self.rng))]))

    def _require_progress(self, batch_size: int) -> None:
        lowest, (size, dimension) = self.learner.lowest_margin, self.learner.points.shape
        self._stalled += batch_size
        if self._steps == 1 or lowest < self._lowest - self.least_progress * abs(lowest):
            self._lowest, self._stalled = lowest, 0
        allowed = max(self.patience + 2 * min(dimension, self.patience), 3 * batch_size)
        if self._stalled < allowed:
            return
        if self.learner.has_failure:
            raise Halt(
                Status.FAILURE, f"the model fails, but on too small a domain to measure: {SHOW_FAILURE}"
            )
        raise Halt(
            Status.FAILURE,
            f"the search gave up after {size} points, as its runs came no nearer: {SHOW_FAILURE}",
        )


@dataclass
class EvenOdds:
    """While a kriging that lacks values is vague, take turns between the criterion and its mean's border.

    The criterion would only try the likeliest inputs, where a run that is safe again tells next to nothing.
    """

    learner: Learner
    rng: Generator
    vague: float = 0.5  # the kriging's coefficient of variation
    turn: int = 3  # the criterion has one step in so many
    _steps: int = 0

    def review(self, step: Step, may_stop: bool) -> GoOn | None:
        assessment, surrogate = step.assessment, step.assessment.surrogate
        ordered = [
            int(own)
            for own, one in zip(surrogate.conditions, surrogate.members)
            if one.models_hidden_output()
        ]
        has_lead = self.learner.has_failure or surrogate.members[0].flats[1] < np.inf
        if step.passes or not ordered or not has_lead:
            return None
        doubt = assessment.population.weights * assessment.posterior.misclassification()
        is_vague = assessment.kriging_variance > (self.vague * assessment.probability) ** 2
        if not is_vague or 2 * doubt[np.isin(assessment.posterior.member, ordered)].sum() < doubt.sum():
            return None
        self._steps += 1
        if self._steps % self.turn == 0:
            return None
        if len(ordered) == 1 and not surrogate.followers and ordered[0] in branches(surrogate.rule):
            surrogate = surrogate.restricted(ordered[0])
        # Where the output is level until near failure, a run just past that flat is the likeliest to tell.
        edge = surrogate.members[0].flats[1] if len(surrogate.members) == 1 else np.inf
        points = on_border(surrogate, max(edge / 2, 0) if edge < np.inf else 0.0, step.batch_size, self.rng)
        return GoOn(surrogate.embed(points)) if len(points) else None


@dataclass
class Straddle:
    """Before stopping, try signs that a kriging is just sure of, if the values may not show where it errs.

    An order, or a value under a strong warp, can be as predicted at a run whose border lies elsewhere.
    """

    learner: Learner
    rng: Generator
    pairs: int = 2  # in a row that must hold; with many inputs a point says less of the whole, and one does
    deviations: float = 2.0
    _held: int = 0
    _out: tuple[Group, Array, int] | None = None  # runs, which should fail, and the pairs they count for

    def review(self, step: Step, may_stop: bool) -> GoOn | None:
        missing = (self.pairs if step.assessment.surrogate.dimension <= FEW_INPUTS else 1) - self._held
        if self._out is None and may_stop and missing > 0:
            self._start(step, missing if self.learner.limit_state.budget.is_asynchronous else 1)
        if self._out is None:
            return None
        (group, should_fail, worth), problem = self._out, self.learner.limit_state.problem
        if not group.is_back.all():
            return WAIT
        is_wrong = problem.failed(problem.margins(group.outputs)) != should_fail[: len(group.points)]
        is_wrong &= ~problem.falls_under("ignore", group.outputs)
        self._out, self._held = (
            None,
            (self._held + worth) * (is_wrong.sum() <= len(is_wrong) // _WRONG_ONE_IN),
        )
        self.learner.absorb(group.points, group.outputs, is_refuted=not self._held)
        return ESTIMATE_AGAIN

    def _start(self, step: Step, worth: int) -> None:
        surrogate, posterior = step.assessment.surrogate, step.assessment.posterior
        blunt = [own for own, one in zip(surrogate.conditions, surrogate.members) if one.is_blunt]
        masses = step.assessment.population.weights * np.isin(posterior.member, blunt)
        # A band is wide where the kriging is vague, and a run there tests little.
        masses *= (np.abs(posterior.safety + self.deviations) < 0.5) / posterior.deviation
        masses[masses > 0] *= surrogate.is_new(posterior.points[masses > 0])
        pairs = (step.batch_size + 1) // 2 if surrogate.dimension > FEW_INPUTS else worth
        if not masses.any() or self.learner.limit_state.budget.remaining < step.reserve + 2 * pairs:
            return
        failing = posterior[np.unique(resample(masses, pairs, self.rng))]
        points = np.vstack([failing.points, across(surrogate, failing)])
        tried = surrogate.posterior(self.learner.limit_state.planned("straddle", points))
        group = self.learner.limit_state.start(surrogate.embed(tried.points), for_design=False)
        self._out = group, tried.mean <= 0, worth


@dataclass
class Continuity:
    """Bisect a border that no run has come near 0 on. Give up at a jump that the kriging cannot take in."""

    learner: Learner
    bears_jumps: bool = False
    patience: int = 8  # steps before bisecting while the test does not pass: a young design is near 0 nowhere
    _steps: int = 0
    _has_jump: bool = False
    _cleared: set[bytes] = field(default_factory=set)

    def review(self, step: Step, may_stop: bool) -> GoOn | None:
        is_moot = self._has_jump or self.learner.crashed.any()
        cliff = None if is_moot else find_cliff(self.learner, self._cleared)
        self._steps = 0 if cliff is None else self._steps + 1
        if cliff is None or (step.reserve and self.learner.limit_state.budget.remaining < 2 * step.reserve):
            return None
        if not step.passes and self._steps <= self.patience:
            return GoOn()
        self._cleared.add(cliff.safe.tobytes())
        self._steps, self._has_jump = 0, cliff.is_jump(self.learner)
        fit = self.learner.fits.get(cliff.condition)
        if self._has_jump and not self.bears_jumps and (fit is None or fit.reading == VALUES):
            raise Halt(
                Status.FAILURE, "the output jumps across the threshold: use EllipticalCEAMIS or MetaIS"
            )
        return ESTIMATE_AGAIN


@dataclass
class LevelOnThreshold:
    """Before stopping, see the level of a rounded output that lies on its threshold.

    Only the model can say on which side that level falls: 29 times 0.1 is a little over 2.9.
    """

    learner: Learner
    tries: int = 4
    least_mass: float = 0.1  # of that level, in deviations of the estimate

    def review(self, step: Step, may_stop: bool) -> GoOn | None:
        limit_state, assessment = self.learner.limit_state, step.assessment
        if not may_stop or self.tries <= 0:
            return None
        texture = limit_state.texture
        for index, rounding in texture.roundings.items():
            condition = limit_state.problem.conditions[index]
            rows = np.flatnonzero(assessment.posterior.member == index)
            if len(rows) and rounding.awaits_level(condition, condition.compared(self.learner.outputs)):
                kriging = assessment.surrogate.kriging(index)
                points = assessment.surrogate.embed(assessment.posterior.points[rows])
                gaps = np.abs(kriging.warp.inverse(kriging.mean(points)) - texture.shift(index, condition))
                mass = assessment.population.weights[rows] @ (gaps < texture.step(index) / 2)
                if mass > self.least_mass * np.sqrt(assessment.variance):
                    self.tries -= 1
                    return GoOn(points[gaps.argmin()][None])
        return None


@dataclass(frozen=True)
class Confirmation:
    """Go on until the test has passed before and after a further run, which came out about as predicted."""

    learner: Learner
    largest_error: float = 1.5  # in the stated deviations: a few more calls, against stopping on a lull

    def review(self, step: Step, may_stop: bool) -> GoOn | None:
        if step.passes >= 2 and self.learner.last_error <= self.largest_error:
            return None
        return WAIT if step.passes and len(self.learner.limit_state.late.expected) else GoOn()


@dataclass(frozen=True)
class Roughness:
    """Go on after the runs that tell whether the model is rough, if the design makes it look so."""

    learner: Learner

    def review(self, step: Step, may_stop: bool) -> GoOn | None:
        if self.learner.test_roughness(is_last_look=may_stop):
            return ESTIMATE_AGAIN
        return WAIT if self.learner.has_twin_out else None


@dataclass(frozen=True)
class MissedRegions:
    """Before stopping, search for another failure region; go on if that has changed the kriging."""

    learner: Learner
    search: MissedRegionSearch
    # A long enrichment that a reserve is about to cut short is searched too, with a quarter of its size
    # left: its correction would not meet a missed region. Under this many calls, that is not worth it.
    least_late_calls: int = 16

    def review(self, step: Step, may_stop: bool) -> GoOn | None:
        budget = self.learner.limit_state.budget
        spare, late_calls = budget.remaining - step.reserve, len(self.learner.points) // 4
        is_last_chance = step.reserve > 0 and late_calls >= self.least_late_calls and spare < late_calls
        if not (may_stop or is_last_chance):
            return None
        if self.search.has_added_runs(step.assessment, step.batch_size, spare):
            return ESTIMATE_AGAIN
        if self.search.has_runs_out:
            return WAIT
        if not step.reserve and not budget.promised:
            budget.require_calls()  # the search may have been cut short
        return None


@dataclass(frozen=True)
class FreshPopulation:
    """Go on unless the test also passes on the final population, which becomes the step's."""

    integrator: Integrator
    test: Callable[[Assessment], bool]

    def review(self, step: Step, may_stop: bool) -> GoOn | None:
        if not may_stop or step.is_waiting:
            return None
        step.assessment = self.integrator.confirm(step.assessment, self.test)
        return None if self.test(step.assessment) else GoOn()
