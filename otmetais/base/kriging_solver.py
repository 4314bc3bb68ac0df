"""The steps that the kriging algorithms share: the initial design, the enrichment and the conclusion."""

from dataclasses import dataclass

import numpy as np

from ..bridge.arrays import Array, Generator
from ..criteria.criterion import Criterion
from ..enrichment.batches import SEQUENTIAL_SIZE, Batches
from ..enrichment.coarse_runs import CoarseRuns
from ..enrichment.crash_rules import CrashExtent, OutOfReach
from ..enrichment.creases import Creases
from ..enrichment.loop import Enrichment
from ..enrichment.rules import (
    Confirmation,
    Continuity,
    EvenOdds,
    FirstFailure,
    FreshPopulation,
    LevelOnThreshold,
    MissedRegions,
    Roughness,
    Straddle,
)
from ..enrichment.step import StoppingRule
from ..estimation.assessment import Assessment
from ..estimation.goal import SamplingGoal
from ..estimation.importance import ImportanceIntegrator
from ..estimation.integrator import Integrator
from ..exploration.missed_regions import MissedRegionSearch
from ..kriging.fit import MAXIMUM_DESIGN_SIZE, KrigingSettings
from ..sampling.estimate import EnrichmentDetails, Estimate
from ..sampling.population import Population
from ..support.errors import LOOSER_TARGET, Halt, Status
from ..surrogate.coarse import CoarseModel
from ..surrogate.first_design import default_design_size, distinct_rows, space_filling_design
from ..surrogate.gradients import Gradients
from ..surrogate.learner import Learner
from .run import Run
from .variants import Variant

MAXIMUM_DIMENSION, _MOST_WITH_GRADIENT = 300, 2000
_KEPT_POINTS, _KEPT_ENTRIES = 60_000, 2_000_000  # in a result: its size, against the noise of derivatives
_QUICK_DESIGN = 100  # a stopped run on a larger design keeps its last estimate, since a new one takes long


@dataclass(frozen=True)
class Setup:
    """A user's choices. The design is in physical space."""

    settings: KrigingSettings
    criterion: Criterion
    inputs: Array | None
    outputs: Array | None
    exploring: bool
    variant: Variant


class KrigingSolver:
    """Enriches until the kriging's own estimate meets the target. Methods change the parts that differ."""

    least_calls_after_design = 1
    may_thicken = True
    too_wide = "use EllipticalCEAMIS"  # the advice for too many inputs
    sequential_size = SEQUENTIAL_SIZE

    def __init__(self, run: Run, setup: Setup, integrator: Integrator | None = None) -> None:
        self.run, self.setup = run, setup
        self.integrator = integrator or ImportanceIntegrator(
            SamplingGoal(run.target), run.rng, run.budget.check_clock
        )
        self._gradients = Gradients(run.limit_state) if run.budget.counts_gradients else None
        error_model = setup.variant.error_model
        self._coarse = (
            CoarseModel(run.coarse, run.relative_cost, setup.settings, error_model) if run.coarse else None
        )
        run.aids += filter(None, [self._gradients, self._coarse])
        self.learner = Learner(
            run.limit_state, setup.settings, [one for one in run.aids if one.is_paid_for], error_model
        )
        self.batches = Batches(
            self.learner, setup.criterion, run.rng, self.sequential_size, setup.variant.batches
        )
        self.enrichment = Enrichment(
            self.learner, self.integrator, self.batches, self.passes, self._all_rules(), self.report
        )
        self._heard: tuple[Assessment, float] | None = None
        self._latest: Assessment | None = None
        self.final: Assessment | None = None
        self.variance_history: list[tuple[float, ...]] = []
        self._first_points = self._plan_design()

    def solve(self) -> None:
        self.start()
        self.finish(self.enrichment.run())

    def start(self) -> None:
        """Run the initial design and fit the first kriging."""
        limit_state, inputs, outputs = self.run.limit_state, self.setup.inputs, self.setup.outputs
        space, late = limit_state.space, limit_state.late
        given = self._first_points[:0] if inputs is None else space.to_standard(inputs)
        points = limit_state.planned("design", self._first_points, given)
        physical = space.to_physical(points)
        if inputs is not None and outputs is None:
            points, physical = np.vstack([given, points]), np.vstack([inputs, physical])
        elif inputs is not None and outputs is not None:
            limit_state.runner.watch.trust(inputs[~np.isnan(outputs).all(axis=1)])
        if self._coarse is not None:
            own = space_filling_design(self._coarse.own_first_size(space.dimension), space.dimension)
            self._coarse.run(limit_state.planned("coarse design", own))
        late.start(points, physical)
        late.wait(self._least_design() if outputs is None else 0)
        points, values = late.take()
        if outputs is not None:
            points, values = np.vstack([given, points]), np.vstack([outputs, values])
        while (~limit_state.problem.falls_under("ignore", limit_state.problem.margins(values))).sum() < 2:
            more = limit_state.space.snap(
                self.run.rng.standard_normal((default_design_size(1), points.shape[1]))
            )
            points, values = np.vstack([points, more]), np.vstack([values, limit_state.outputs(more)])
        if self.may_thicken:
            limit_state.thicken(points, values)
        if self._gradients is not None:
            points, values = self._with_gradients(self._gradients, space.snap(points), values)
        self.learner.absorb(points, values)
        if self.learner.aids and inputs is None:
            self._make_up_design()

    def _with_gradients(self, gradients: Gradients, points: Array, values: Array) -> tuple[Array, Array]:
        """Of a large design, the runs nearest the limit state get theirs. A run that tests them is added."""
        limit_state = self.run.limit_state
        ranks = np.abs(limit_state.combine(limit_state.problem.margins(values))).argsort().argsort()
        gradients.observe(
            points, values, ranks < max(gradients.first_size(points.shape[1]), len(self._first_points))
        )
        twins, outputs = gradients.test(points, values)
        return np.vstack([points, twins]), np.vstack([values, outputs])

    def _make_up_design(self) -> None:
        """The first design was cut down on account of the aids. If none is of use, it gets its usual size."""
        learner, budget, dimension = self.learner, self.run.budget, self.run.limit_state.space.dimension
        if learner.uses_aid:
            return
        if dimension > MAXIMUM_DIMENSION:
            raise Halt(
                Status.FAILURE, f"without a usable gradient, {dimension} inputs are too many: {self.too_wide}"
            )
        size = min(
            default_design_size(dimension) - len(learner.points) - budget.promised, budget.remaining // 2
        )
        if size > 0:
            learner.start(learner.limit_state.planned("design", space_filling_design(size, dimension)))
            learner.collect(0)

    def _all_rules(self) -> list[StoppingRule]:
        first = [CoarseRuns(self.learner, self._coarse, self.run.rng)] if self._coarse else []
        return [*first, *self.rules()]

    def rules(self) -> list[StoppingRule]:
        """The reasons to go on, in the order in which they are asked."""
        return self.setup.variant.stopping.rules(self)

    def published_rules(self) -> list[StoppingRule]:
        """Return the rules without safeguards."""
        return [
            FirstFailure(self.learner, self.run.rng, needs_run=False),
            FreshPopulation(self.integrator, self.passes),
        ]

    def default_rules(self) -> list[StoppingRule]:
        """Return the rules with safeguards."""
        learner, rng = self.learner, self.run.rng
        rules: list[StoppingRule] = [
            *self.accuracy_rules(),
            EvenOdds(learner, rng),
            FirstFailure(learner, rng),
        ]
        rules += [Roughness(learner), LevelOnThreshold(learner)]
        if self.run.limit_state.problem.has_policy("ignore"):
            rules += [OutOfReach(learner), CrashExtent(learner, rng)]
        if self._gradients is not None:
            rules.append(Creases(learner, self.run.target, rng))
        if self.setup.exploring:
            rules.append(MissedRegions(learner, MissedRegionSearch(learner, rng)))
        return [*rules, Straddle(learner, rng), FreshPopulation(self.integrator, self.passes)]

    def accuracy_rules(self) -> list[StoppingRule]:
        """Those that doubt the kriging's own account of its error."""
        return [Continuity(self.learner), Confirmation(self.learner)]

    def passes(self, assessment: Assessment) -> bool:
        return assessment.sees_failure and self.satisfied(assessment)

    def satisfied(self, assessment: Assessment) -> bool:
        """Whether the kriging's error leaves room for the sampling error."""
        wanted = self.run.target.variance(assessment.probability)
        return wanted > 0 and self.kriging_variance(assessment) / (1 - self.integrator.goal.share) <= wanted

    def probability(self, assessment: Assessment) -> float:
        return assessment.probability

    def kriging_variance(self, assessment: Assessment) -> float:
        """Once the kriging's own account meets the target, its runners-up are heard too."""
        variance = assessment.kriging_variance
        if self.integrator.goal.is_corrected or variance > self.run.target.variance(assessment.probability):
            return variance
        if self._heard is None or self._heard[0] is not assessment:
            self._heard = assessment, assessment.disagreement(self.learner.rivals())
        return variance + self._heard[1]

    def finish(self, assessment: Assessment) -> None:
        self.final = assessment
        self.integrator.require_reach(assessment)
        variance = assessment.sampling_variance + self.kriging_variance(assessment)
        if not self.run.target.met(self.probability(assessment), variance):
            raise Halt(
                Status.FAILURE, f"the target needs a larger population than fits in memory: {LOOSER_TARGET}"
            )

    def report(self, assessment: Assessment) -> None:
        variances = assessment.sampling_variance, self.kriging_variance(assessment)
        self._latest = assessment
        if self.variance_history and self.variance_history[-1][0] == self.run.budget.calls:
            self.variance_history.pop()
        probability = self.probability(assessment)
        self.variance_history.append(
            (self.run.budget.calls, probability, *variances, *assessment.variance_errors())
        )
        self.run.report(probability, sum(variances))

    def conclude(self, quickly: bool) -> Estimate:
        if not self.learner.is_fitted:
            return Estimate(0.0, 0.25)
        assessment, surrogate = self.final, self.learner.surrogate
        if assessment is None or assessment.surrogate is not surrogate:
            assessment = self._assess_quickly() if quickly else self.integrator.assess_within(surrogate)
        if self.learner.is_level and not self.learner.has_failure:
            assessment = assessment.all_safe()  # a flat on the threshold leaves the kriging at even odds
        self.report(assessment)
        terms = (failing_population(assessment, self.run.rng), assessment.paths)
        _, probability, variance = self.run.history[-1]
        details = self.details(assessment)
        return Estimate(probability, variance, terms, surrogate=assessment.surrogate, enrichment=details)

    def _assess_quickly(self) -> Assessment:
        """An interruption may have left the run's own integrator halfway through a change."""
        if self._latest is not None and self._latest.surrogate.size > _QUICK_DESIGN:
            return self._latest
        return ImportanceIntegrator(SamplingGoal(self.run.target), self.run.rng).assess(
            self.learner.surrogate
        )

    def details(self, assessment: Assessment) -> EnrichmentDetails:
        return EnrichmentDetails(
            has_failure=self.learner.has_failure,
            needs_failing_run=self.setup.variant.stopping.needs_failing_run(
                self.integrator.goal.is_corrected
            ),
            design=self.learner.points,
            outputs=self.learner.outputs,
            limit_state_values=self.learner.margins,
            ignored_points=self.learner.ignored.points,
            draws=assessment.population.draws,
            history=np.array(self.variance_history),
        )

    def _trend_size(self) -> int:
        trend, dimension = self.setup.settings.trend, self.run.limit_state.space.dimension
        return 0 if trend is None else int(trend(np.zeros((1, dimension))).shape[1])

    def _least_design(self) -> int:
        dimension = self.run.limit_state.space.dimension
        usual = max(default_design_size(1), dimension + 2)
        return max(
            min((aid.first_size(dimension) for aid in self.learner.aids), default=usual),
            self._trend_size() + 3,
        )

    def _plan_design(self) -> Array:
        """The standard points to run besides the user's design. Refuses a study that cannot start."""
        budget, dimension, setup = self.run.budget, self.run.limit_state.space.dimension, self.setup
        if dimension > (_MOST_WITH_GRADIENT if self._gradients else MAXIMUM_DIMENSION):
            raise ValueError(
                f"kriging takes at most {MAXIMUM_DIMENSION} inputs, or {_MOST_WITH_GRADIENT} with "
                f"setUseGradient(True); got {dimension}: {self.too_wide}"
            )
        trend, least = self._trend_size(), self._least_design()
        points, given = self.run.head_start, 0 if setup.inputs is None else len(setup.inputs)
        if setup.inputs is None:
            size = least if self.learner.aids else max(default_design_size(dimension), least)
            if budget.is_asynchronous:  # the first fit is due when a worker first falls free
                size = max(size, least + budget.block_size - 1)
            else:
                size = budget.whole_blocks(size + len(points)) - len(points)
            size = max(least, min(size, budget.remaining // 2, MAXIMUM_DESIGN_SIZE // 2))
            points = self.run.limit_state.space.snap(
                np.vstack([space_filling_design(size, dimension), points])
            )
            points = points[distinct_rows(points)]
        if given + len(points) <= trend:
            raise ValueError(
                f"a basis of {trend} functions needs a larger initial design than {given} points"
            )
        needed = len(points) + (given if setup.outputs is None else 0)
        needed += self.least_calls_after_design if needed or self.least_calls_after_design > 1 else 0
        budget.require_at_least(needed)
        return points


def failing_population(assessment: Assessment, rng: Generator) -> Population:
    """As a result keeps it."""
    size = min(_KEPT_POINTS, _KEPT_ENTRIES // assessment.surrogate.dimension)
    return assessment.population.times(assessment.probabilities).thin(size, rng)
