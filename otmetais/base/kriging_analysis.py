"""The steps that the kriging methods share: the initial design, the enrichment and the conclusion."""

from dataclasses import dataclass, replace

import numpy as np

from ..bridge.arrays import Array, Generator
from ..criteria.criterion import Criterion
from ..enrichment.batches import SEQUENTIAL_SIZE, Batches
from ..enrichment.contradictions import Contradictions
from ..enrichment.evidence_rules import EvidenceCheck, PossibleEvidence
from ..enrichment.failed_run_extent import FailedRunExtent
from ..enrichment.failure_search import FirstFailure, PredictedLimitState
from ..enrichment.isolated_failures import IsolatedFailures
from ..enrichment.kink_check import KinkCheck
from ..enrichment.lifetime_precision import LifetimePrecision
from ..enrichment.loop import Enrichment
from ..enrichment.low_fidelity_runs import LowFidelityRuns
from ..enrichment.mode_check import ModeCheck
from ..enrichment.mode_search import ModeSearch
from ..enrichment.noise_check import NoiseCheck
from ..enrichment.rules import Confirmation, Continuity, FinalPopulation, PoleCheck, RoundedThreshold
from ..enrichment.search_waiver import SearchWaiver, UnlessWaived
from ..enrichment.sign_check import SignCheck
from ..enrichment.step import StoppingRule
from ..estimation.assessment import Assessment
from ..estimation.goal import SamplingGoal
from ..estimation.integrator import Integrator
from ..estimation.rough_interval import LARGE_VARIATION
from ..evidence.conditional_assessment import ConditionalAssessment
from ..evidence.conditional_integrator import importance_integrator
from ..evidence.evidence_learner import EvidenceLearner
from ..kriging.fit import KrigingSettings
from ..sampling.estimate import EnrichmentDetails, Estimate
from ..sampling.population import Population
from ..support.errors import LOOSER_TARGET, Halt, Status
from ..surrogate.findings import restate_findings
from ..surrogate.gradients import Gradients
from ..surrogate.learner import Learner
from ..surrogate.low_fidelity_source import LowFidelitySource
from .initial_design import InitialDesign
from .study import Study
from .variants import Variant

# A result keeps at most so many failing points, and so many of their coordinates. They trade its size
# against the noise of its derivatives.
_KEPT_POINTS = 60_000
_KEPT_COORDINATES = 2_000_000
_QUICK_DESIGN_SIZE = 100  # an interrupted study with more runs keeps its last estimate: a new one takes long


@dataclass(frozen=True)
class Setup:
    """The user's choices. ``inputs`` and ``outputs`` are a given initial design, in physical space."""

    settings: KrigingSettings
    criterion: Criterion
    inputs: Array | None
    outputs: Array | None
    exploring: bool
    variant: Variant
    uses_earlier_runs: bool = True


class KrigingAnalysis:
    """The state of one analysis. It enriches the design until the kriging's own estimate meets the target.

    Each method overrides the parts that differ: its test ``satisfied``, some of its rules, or its integrator.
    """

    least_calls_after_design = 1
    may_thicken = True
    advice_for_many_inputs = "use EllipticalCEAMIS"
    sequential_size = SEQUENTIAL_SIZE

    def __init__(self, study: Study, setup: Setup, integrator: Integrator | None = None) -> None:
        self.study = study
        self.setup = setup
        self._gradients = Gradients(study.limit_state) if study.budget.counts_gradients else None
        self._low_fidelity = None
        if study.low_fidelity is not None:
            self._low_fidelity = LowFidelitySource(
                study.low_fidelity, study.relative_cost, setup.settings, setup.variant.error_model
            )
        study.auxiliary_sources += [
            source for source in (self._gradients, self._low_fidelity) if source is not None
        ]

        auxiliary_sources = [source for source in study.auxiliary_sources if source.is_in_use]
        self.learner = Learner(
            study.limit_state, setup.settings, auxiliary_sources, setup.variant.error_model
        )
        self.evidence = None
        if study.limit_state.problem.observations:
            self.evidence = EvidenceLearner(self.learner, KrigingSettings(warping=setup.settings.warping))
        if integrator is None or self.evidence is not None:
            goal = SamplingGoal(study.target) if integrator is None else integrator.goal
            integrator = importance_integrator(goal, study.rng, self.evidence, study.budget.check_clock)
        self.integrator = integrator
        self.batches = Batches(
            self.learner, setup.criterion, study.rng, self.sequential_size, setup.variant.batches
        )
        self.noise_check = NoiseCheck(self.learner, study.target, self.integrator.goal.is_corrected)
        self.mode_search = ModeSearch(self.learner, study.rng, study.target)
        self.search_waiver = SearchWaiver(study.target)
        self._lifetime_rules: list[LifetimePrecision] = []
        if study.lifetime_goal is not None:
            self._lifetime_rules = [
                LifetimePrecision(self.learner, self.evidence, self.batches, study.lifetime_goal, study.rng)
            ]
        self.enrichment = Enrichment(
            self.learner, self.integrator, self.batches, self.passes, self.rules(), self.report
        )
        self.final: Assessment | None = None
        self.latest: Assessment | None = None
        self.variance_history: list[tuple[float, ...]] = []
        self._disagreement: tuple[Assessment, float] | None = None  # the last one computed
        self._initial_design = self._new_initial_design()
        self._planned_points = self.plan_design()

    def solve(self) -> None:
        """Return once the target is met, or raise ``Halt``."""
        self.start()
        self.finish(self.enrichment.run())

    def plan_design(self) -> Array:
        """Return the first standard points to run, besides the user's. Refuses a study that cannot start."""
        return self._initial_design.plan(self.least_calls_after_design)

    def start(self) -> None:
        """Run the initial design and fit the first kriging."""
        may_thicken = self.may_thicken and self.evidence is None
        self._initial_design.evaluate(self._planned_points, may_thicken, self.setup.uses_earlier_runs)
        if self.evidence is not None and not self.evidence.can_fit:
            raise Halt(Status.FAILURE, "too few of the first runs gave values to learn the observed outputs")

    # The stopping rules

    def rules(self) -> list[StoppingRule]:
        """Return the stopping rules, in the order in which they are asked."""
        return self.setup.variant.stopping.rules(self)

    def default_rules(self) -> list[StoppingRule]:
        """Return the rules with safeguards. Every method has them in this order."""
        searches = self.search_rules() if self.setup.exploring else []
        return [
            *self.preparing_rules(),
            *self.accuracy_rules(),
            *self.first_failure_rules(),
            self.noise_check,
            RoundedThreshold(self.learner),
            *self.special_model_rules(),
            *(UnlessWaived(rule, self.search_waiver) for rule in searches),
            *self.last_checks(),
            *self._lifetime_rules,
            FinalPopulation(self.integrator, self.passes),
        ]

    def published_rules(self) -> list[StoppingRule]:
        """Return the rules without safeguards."""
        return [
            *self.preparing_rules(),
            FirstFailure(self.learner, self.study.rng, needs_run=False),
            *self._lifetime_rules,
            FinalPopulation(self.integrator, self.passes),
        ]

    def preparing_rules(self) -> list[StoppingRule]:
        """Return the rules that come first: on impossible evidence, or for runs of a low-fidelity model."""
        if self.evidence is not None:
            return [PossibleEvidence(self.study.rng)]
        if self._low_fidelity is None:
            return []
        return [LowFidelityRuns(self.learner, self._low_fidelity, self.study.rng)]

    def accuracy_rules(self) -> list[StoppingRule]:
        """Return the rules that check the kriging's own account of its error."""
        return [Continuity(self.learner), Confirmation(self.learner)]

    def first_failure_rules(self) -> list[StoppingRule]:
        """Return the rules that choose the points while little is known of where the model fails."""
        return [PredictedLimitState(self.learner, self.study.rng), FirstFailure(self.learner, self.study.rng)]

    def special_model_rules(self) -> list[StoppingRule]:
        """Return the rules for a model whose failed runs are ignored, or whose gradient is used."""
        rules: list[StoppingRule] = []
        if self.study.limit_state.problem.has_policy("ignore"):
            rules.append(FailedRunExtent(self.learner, self.study.rng))
        if self._gradients is not None:
            rules.append(KinkCheck(self.learner, self.study.target, self.study.rng))
        return rules

    def search_rules(self) -> list[StoppingRule]:
        """Return the rules that look for what the kriging has missed."""
        return [
            self.mode_search,
            ModeCheck(self.learner, self.study.rng),
            PoleCheck(self.learner, self.study.rng),
            Contradictions(self.learner),
            IsolatedFailures(self.learner, self.study.rng),
        ]

    def last_checks(self) -> list[StoppingRule]:
        """Return the rules that test the finished kriging with a few runs."""
        rules: list[StoppingRule] = [SignCheck(self.learner, self.study.rng)]
        if self.evidence is not None and not self.integrator.goal.is_corrected:
            rules.append(EvidenceCheck(self.learner, self.evidence, self.study.rng))
        return rules

    # The method's own test, and its estimate

    def passes(self, assessment: Assessment) -> bool:
        """Return whether the kriging predicts any failure, and the method's own test holds."""
        return assessment.predicts_failure and self.satisfied(assessment)

    def satisfied(self, assessment: Assessment) -> bool:
        """Return whether the kriging's error leaves room for the sampling error within the target."""
        wanted = self.study.target.variance(assessment.probability)
        return wanted > 0 and self.kriging_variance(assessment) / (1 - self.integrator.goal.share) <= wanted

    def probability(self, assessment: Assessment) -> float:
        """Return the method's estimate of the probability."""
        return assessment.probability

    def kriging_variance(self, assessment: Assessment) -> float:
        """Return the variance of the estimate that is due to the kriging.

        Once that meets the target, the disagreement of the alternative models is added, which takes time. A
        method with a correction measures the error instead.
        """
        variance = assessment.kriging_variance + self.unseen_variance(assessment)
        if self.integrator.goal.is_corrected or variance > self.study.target.variance(assessment.probability):
            return variance
        if self._disagreement is None or self._disagreement[0] is not assessment:
            self._disagreement = assessment, assessment.disagreement(self.learner.alternative_models())
        return variance + self._disagreement[1]

    def unseen_variance(self, assessment: Assessment) -> float:
        """Return the variance for small failure modes that no run has met, if the study searches for them."""
        if not self.setup.exploring:
            return 0.0
        # A method that leaves most of the target to sampling must keep some of the rest for the kriging.
        wanted = self.study.target.variance(assessment.probability)
        left_by_sampling = (1 - self.integrator.goal.share) * wanted
        return min(self.mode_search.unseen_variance(assessment), left_by_sampling / 2 or np.inf)

    def finish(self, assessment: Assessment) -> None:
        """Take this as the final assessment. Raises ``Halt`` if it does not meet the target."""
        self.final = assessment
        if reason := self.enrichment.objection(assessment):
            raise reason
        self.integrator.require_reach(assessment)
        variance = assessment.sampling_variance + self.kriging_variance(assessment)
        if not self.study.target.met(self.probability(assessment), variance):
            raise Halt(
                Status.FAILURE, f"the target needs a larger population than fits in memory: {LOOSER_TARGET}"
            )

    def report(self, assessment: Assessment) -> None:
        """Add an assessment to the history, in place of an earlier one after as many calls."""
        calls = self.study.budget.calls
        variances = assessment.sampling_variance, self.kriging_variance(assessment)
        probability = self.probability(assessment)
        self.latest = assessment
        if self.variance_history and self.variance_history[-1][0] == calls:
            self.variance_history.pop()
        self.variance_history.append((calls, probability, *variances, *assessment.variance_errors()))
        self.study.report(probability, sum(variances))

    def conclude(self, quickly: bool) -> Estimate:
        """Return the best estimate from the runs made so far. If ``quickly``, do no long computation."""
        if not self.learner.is_fitted or (self.evidence is not None and not self.evidence.can_fit):
            return Estimate(0.0, 0.25)
        restate_findings(self.learner, self.study.limit_state.runner.runs()[1])
        surrogate = self.learner.surrogate
        assessment = self.final
        if assessment is None or assessment.surrogate is not surrogate:
            assessment = self._assess_quickly() if quickly else self.integrator.assess_within(surrogate)
        if self.learner.has_constant_outputs and not self.learner.has_failure:
            assessment = assessment.all_safe()  # on a plateau at the threshold, the kriging would say 0.5
        self.report(assessment)
        _, probability, variance = self.study.history[-1]
        counted = assessment
        if self.is_very_uncertain(probability, variance) and assessment.predicts_failure:
            counted = assessment.by_predicted_signs()
            probability = counted.probability
        estimate = Estimate(
            probability,
            variance,
            (failing_population(counted, self.study.rng), assessment.paths),
            surrogate=assessment.surrogate,
            enrichment=self.details(assessment),
            is_searched=self.mode_search.is_complete,
        )
        if isinstance(assessment, ConditionalAssessment):
            estimate = replace(estimate, evidence=assessment.evidence_details(self.study.rng))
        if self._lifetime_rules and estimate.has_failing_points and not quickly:
            return replace(estimate, lifetime_curve=self._lifetime_rules[0].curve())
        return estimate

    def is_very_uncertain(self, probability: float, variance: float) -> bool:
        """Return whether an estimate misses its target, with an error of about its own size or more."""
        is_large = variance > (LARGE_VARIATION * probability) ** 2
        return is_large and not self.study.target.met(probability, variance)

    def details(self, assessment: Assessment) -> EnrichmentDetails:
        """Return what a result keeps of the enrichment."""
        is_corrected = self.integrator.goal.is_corrected
        return EnrichmentDetails(
            has_failure=self.learner.has_failure,
            needs_failing_run=self.setup.variant.stopping.needs_failing_run(is_corrected),
            design=self.learner.points,
            outputs=self.learner.outputs,
            limit_state_values=self.learner.g_values,
            ignored_points=self.learner.ignored.points,
            draws=assessment.population.draws,
            history=np.array(self.variance_history),
            searched_points=np.array(self.mode_search.safe_points),
            margin=assessment.margin,
        )

    def _assess_quickly(self) -> Assessment:
        """Return an assessment without the study's integrator, which Ctrl-C may have left half changed."""
        if self.latest is not None and self.latest.surrogate.size > _QUICK_DESIGN_SIZE:
            return self.latest
        integrator = importance_integrator(SamplingGoal(self.study.target), self.study.rng, self.evidence)
        return integrator.assess(self.learner.surrogate)

    def _new_initial_design(self) -> InitialDesign:
        trend = self.setup.settings.trend
        origin = np.zeros((1, self.study.limit_state.space.dimension))
        return InitialDesign(
            self.study,
            self.learner,
            self.setup.inputs,
            self.setup.outputs,
            0 if trend is None else int(trend(origin).shape[1]),
            self._gradients,
            self._low_fidelity,
            self.advice_for_many_inputs,
        )


def failing_population(assessment: Assessment, rng: Generator) -> Population:
    """Return weighted points of the failure domain, thinned to the number that a result keeps."""
    size = min(_KEPT_POINTS, _KEPT_COORDINATES // assessment.surrogate.dimension)
    return assessment.population.times(assessment.probabilities).thin(size, rng)
