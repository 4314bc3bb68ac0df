"""The result that every algorithm returns."""

from collections.abc import Callable
from typing import Any

import numpy as np
import openturns as ot
from scipy import special

from ..bridge.arrays import Array, named_point
from ..bridge.printed_forms import kind_of
from ..events.instants import Instants
from ..events.logic import branches
from ..events.problem import Problem
from ..events.processes import Expansion, as_vector
from ..events.reader import read_event
from ..inputs.space import StandardSpace
from ..inputs.spherical import SphericalDistribution
from ..report_text import study_sections
from ..report_text.assessment_sections import verdict_section
from ..reporting import graphs
from ..reporting.document import Section
from ..reporting.text import Rows
from ..running.target import MET, NOT_MET, UNDECIDED, verdict_on
from ..sampling.estimate import Estimate
from ..sampling.neighbours import probability_near
from ..storage.pickling import Stored
from ..support import checks, cores
from ..support.confidence import half_width, probability_interval, rescaled_interval
from .lifetime import Lifetime
from .member_estimate import MemberEstimate
from .modes import Modes
from .posterior_result import PosteriorResult
from .regions import FailureRegion, Region, draw_regions, importance_weights, regions_of_kriging
from .study_result import StudySummary

# The properties that OpenTURNS keeps: those that its constructor takes, and all that a pickle must hold.
_CONSTRUCTED = ("ProbabilityEstimate", "VarianceEstimate", "OuterSampling", "BlockSize")
_INHERITED = ("Name", *_CONSTRUCTED, "TimeDuration")
_UNKNOWN = Estimate(0.0, 0.25)  # with the largest variance that a probability can have
_PLOT_HEIGHT = 3  # times the final upper bound; the first estimates may be far larger, and are cut off


class ReliabilityResult(Stored, PosteriorResult, ot.ProbabilitySimulationResult):
    """A failure probability with its error bar, and the runs that it took.

    The variance and all that derives from it hold the sampling error and the surrogate's error. If the
    study had evidence, every figure is given that evidence. Results come from an algorithm's ``getResult()``.
    """

    _answer_caption = (
        "The coefficient of variation is the relative error. A higher reliability index is safer."
    )

    def __init__(
        self, event: ot.RandomVector | Expansion, summary: StudySummary, estimate: Estimate = _UNKNOWN
    ) -> None:
        probability = float(np.clip(estimate.probability, 0, 1))
        ot.ProbabilitySimulationResult.__init__(
            self,
            _without_history(event),
            probability,
            float(estimate.variance),
            summary.blocks,
            summary.block_size,
        )
        self.setTimeDuration(summary.seconds)
        self._event = event
        self._summary = summary
        self._estimate = estimate

    def getEvent(self) -> ot.RandomVector:
        """The failure event."""
        return ot.RandomVector(as_vector(self._event))

    def getFailedRunProbability(self) -> float:
        """The probability of the inputs at which runs fail, roughly; 0 if none did.

        It is that of being nearer to a failed run than to any other, and good to a factor of a few.

        With the policy ``"ignore"``, what happens there is inferred from the other runs. The true
        probability of the event can be larger by this much.
        """
        enrichment = self._estimate.enrichment
        has_ignored_points = enrichment is not None and len(enrichment.ignored_points) > 0
        if not self._has_failed_runs and not has_ignored_points:
            return 0.0
        space = self._space
        points = space.standard_distribution.transform_radii(
            space.to_standard(self._summary.inputs), SphericalDistribution(space.dimension)
        )
        is_failed_run = np.asarray(np.isnan(self._summary.outputs).any(axis=1))
        if enrichment is not None:  # its design may hold runs that the user gave
            points = np.vstack([points, enrichment.design, enrichment.ignored_points])
            is_failed_run_in_design = np.isnan(enrichment.limit_state_values).any(axis=1)
            ignored = np.ones(len(enrichment.ignored_points), bool)
            is_failed_run = np.concatenate([is_failed_run, is_failed_run_in_design, ignored])
        return probability_near(points, is_failed_run)

    def getOutputStep(self) -> ot.Point:
        """For each output, the step to which it was found to be rounded near its threshold, or 0."""
        return self._by_output(self._found_noise.step)

    def getOutputNoise(self) -> ot.Point:
        """For each output, the standard deviation of its noise, as found or given; 0 if it is smooth."""
        return self._by_output(self._found_noise.noise)

    def isRepeatable(self) -> bool:
        """False if the model gave two outputs for one point. That is tested once it is found to be noisy."""
        return self._found_noise.is_repeatable

    def getStandardDeviation(self) -> float:
        """The standard deviation of the estimate."""
        return float(np.sqrt(self.getVarianceEstimate()))

    def getCoefficientOfVariation(self) -> float:
        """The standard deviation over the estimate; infinite if the estimate is 0."""
        probability = self.getProbabilityEstimate()
        return self.getStandardDeviation() / probability if probability > 0 else np.inf

    def getConfidenceInterval(self, level: float = 0.95) -> ot.Interval:
        """The confidence interval of the probability: the normal one, cut to [0, 1].

        If the study has not converged, or has stopped early for a verdict, it is wider, and reaches further
        above the estimate than below it.
        """
        if self._estimate.rough_interval is not None:
            return rescaled_interval(self.getProbabilityEstimate(), self._estimate.rough_interval, level)
        return probability_interval(self.getProbabilityEstimate(), self.getVarianceEstimate(), level)

    def getConfidenceLength(self, level: float = 0.95) -> float:
        """The length of the confidence interval. That of a normal one is taken before it is cut to [0, 1]."""
        if self._estimate.rough_interval is not None:
            return self.getConfidenceInterval(level).getVolume()
        return float(2 * half_width(self.getVarianceEstimate(), level))

    def getGeneralisedReliabilityIndex(self) -> float:
        r"""The index :math:`-\Phi^{-1}(P_f)`."""
        return float(-special.ndtri(self.getProbabilityEstimate()))

    def getVerdict(self) -> str:
        """Whether the index of ``setMinimumReliabilityIndex`` is ``"met"``, ``"not met"`` or ``"undecided"``.

        The estimate must lie 2.25 standard deviations or more from the requirement. A study that has not
        converged never says "met", and says "not met" only if all of its wider interval does.
        """
        if self._summary.minimum_index is None:
            raise RuntimeError(
                "this study had no requirement: call setMinimumReliabilityIndex() before run()"
            )
        required = float(special.ndtr(-self._summary.minimum_index))
        verdict = verdict_on(self.getProbabilityEstimate(), self.getVarianceEstimate(), required)
        if self.hasConverged():
            return verdict
        is_exceeded = (
            self._estimate.rough_interval is not None and self._estimate.rough_interval[0] > required
        )
        return NOT_MET if verdict == NOT_MET and is_exceeded else UNDECIDED

    def getMeanPointInEventDomain(self) -> ot.PointWithDescription:
        """The mean of the inputs given failure, in physical space."""
        points, weights = self._estimate.failing_mass()
        return named_point(weights @ self._space.to_physical(points), self._space.names)

    def getImportanceFactors(self) -> ot.PointWithDescription:
        """The share of each input in the failure, in standard space; they sum to 1.

        They are the squared direction cosines of the mean failing point, as in OpenTURNS. Where regions
        on opposite sides make that mean vanish, they are the shares of the excess mean square instead.
        The random parameters of a hierarchical vector have shares of their own, after the inputs. They have
        no interval, and are rough guides. With evidence, the points are measured from the posterior's mean.
        """
        points, weights = self._estimate.failing_mass()
        if self._has_evidence:
            posterior = self._evidence.posterior
            points = points - np.average(posterior.points, axis=0, weights=posterior.weights)
        squares = importance_weights(points, weights, self._space.standard_distribution)
        return named_point(self._space.importance_factors_from(squares), self._space.variables)

    def drawImportanceFactors(self) -> ot.Graph:
        """Draw :meth:`getImportanceFactors` as a pie chart."""
        return ot.SobolIndicesAlgorithm.DrawImportanceFactors(
            self.getImportanceFactors(), "Importance factors (rough guides)"
        )

    def getRegions(self) -> list[FailureRegion]:
        """The regions of the failure domain, largest first, each with its design point.

        The points are found on the study's kriging. CE-AMIS has them from its search, and up to 30 inputs
        refines them on a kriging of its runs. Where the origin fails, a kriging gives the origin.
        Their figures have no interval, and are rough guides. A study with evidence has no design points.
        """
        return [FailureRegion(region, self._space, self.getProbabilityEstimate()) for region in self._regions]

    def drawRegionShares(self) -> ot.Graph:
        """Draw each region's share of the probability."""
        self._require_failing_points()
        shares = np.array([region.share for region in self._regions])
        names = [f"region {i}" for i in range(len(shares))]
        return graphs.bars("Failure regions", "share of the probability (a rough guide)", names, shares)

    def drawRegions(self) -> ot.Graph:
        """Draw failing points and the design points, on the plane that shows the regions best."""
        self._require_failing_points()
        return draw_regions(self._regions, self._estimate.failing, self._space.axes)

    def getModeProbabilities(self) -> ot.PointWithDescription:
        """The probability of each mode of failure, that is, of each alternative of a union.

        Modes overlap, so these add up to more than the event's. They are rough guides, since the study aims
        at the event as a whole: a mode is good to about the event's standard deviation, which says little of
        a far smaller one.
        """
        return named_point(self.getProbabilityEstimate() * self._modes.parts, self._modes.names)

    def getModeShares(self) -> ot.PointWithDescription:
        """Each mode's share of the probability. They sum to 1: modes that fail together share equally.

        Runs that give no value are a mode of their own, if they count as failures.
        """
        return named_point(self._modes.shares, self._modes.names)

    def getModeShareConfidenceInterval(self, level: float = 0.95) -> ot.Interval:
        """A confidence interval for each of :meth:`getModeShares`, from sampling and from the kriging."""
        low, high = self._modes.share_intervals(level)
        return ot.Interval(low.tolist(), high.tolist())

    def drawModes(self, count: int | None = None) -> ot.Graph:
        """Draw the modes' probabilities: as bars up to 20 modes, and beyond that against the output's index.

        Parameters
        ----------
        count : int, optional
            Draw only so many of the largest, as bars.
        """
        if count is not None:
            count = checks.integer(count, "count")
        return self._modes.draw(self.getProbabilityEstimate(), count)

    def getCumulativeProbabilities(self) -> ot.PointWithDescription:
        """The probability of failure at or before each instant.

        The instants are the vertices of a process, or the outputs of a union in their order. A failed run
        that counts as a failure does so from the first. The study aims at the last figure, which is the
        event's, unless it was given ``setMinimumProbability``. :meth:`getCumulativeConfidenceInterval` says
        how good the earlier ones are.
        """
        return named_point(self._cumulative()[0], self._lifetime.names)

    def getCumulativeConfidenceInterval(self, level: float = 0.95) -> ot.Interval:
        """A confidence interval for each of :meth:`getCumulativeProbabilities`, cut to [0, 1].

        It holds the sampling error and the surrogate's error at that instant. Where they are large, it
        reaches further above the estimate than below it.
        """
        _, low, high = self._cumulative(level)
        return ot.Interval(low.tolist(), high.tolist())

    def drawCumulativeProbability(self, level: float = 0.95) -> ot.Graph:
        """Draw :meth:`getCumulativeProbabilities` with its confidence band."""
        return self._lifetime.draw(self._cumulative(level), level, "Failure at or before each instant")

    def getFailureRates(self) -> ot.PointWithDescription:
        """The probability of failure at each instant, given that there was none before it.

        It is a probability for one step: with one instant a year, it is the annual failure rate. The first
        one is the probability of failure at or before the first instant.
        """
        return named_point(self._rates()[0], self._lifetime.names)

    def getFailureRateConfidenceInterval(self, level: float = 0.95) -> ot.Interval:
        """A confidence interval for each of :meth:`getFailureRates`, cut to [0, 1]."""
        _, low, high = self._rates(level)
        return ot.Interval(low.tolist(), high.tolist())

    def drawFailureRates(self, level: float = 0.95) -> ot.Graph:
        """Draw :meth:`getFailureRates` with its confidence band."""
        return self._lifetime.draw(
            self._rates(level), level, "Failure at each instant, given survival so far"
        )

    def drawProbabilityConvergence(self, level: float = 0.95) -> ot.Graph:
        """Draw the estimate and its confidence band against the number of calls."""
        calls, estimates, variances = self._summary.history.T
        widths = half_width(variances, level)
        final = self.getConfidenceInterval(level)
        table = np.array([estimates - widths, estimates, estimates + widths])
        table[0, -1:] = final.getLowerBound()[0]
        table[2, -1:] = final.getUpperBound()[0]
        low, middle, high = table.clip(0, min(_PLOT_HEIGHT * final.getUpperBound()[0], 1))
        drawables = [
            graphs.band(calls, low, high, f"{100 * level:g}% band (rough before the end)"),
            graphs.curve(calls, middle, graphs.BLUE, "estimate"),
        ]
        return graphs.graph(f"Convergence of {self._summary.method}", "model calls", "probability", drawables)

    def _require_failing_points(self) -> None:
        """Raise a RuntimeError if the study found no failure to describe."""
        self._estimate.failing_mass()

    @property
    def _problem(self) -> Problem:
        """The event as conditions on the outputs, with the study's failed-run policy and thickening."""
        if "_cached_problem" not in vars(self):
            self._cached_problem = read_event(self._event, self._summary.policy)
            self._cached_problem.thickening = self._summary.thickening
        return self._cached_problem

    @property
    def _space(self) -> StandardSpace:
        """The standard space in which the estimate's points lie."""
        if "_cached_space" not in vars(self):
            problem = self._problem
            self._cached_space = self._summary.space or StandardSpace(
                problem.inputs.getDistribution(), problem.input_names, not self._estimate.native
            )
        return self._cached_space

    @property
    def _modes(self) -> Modes:
        self._require_failing_points()
        estimate = self._estimate
        if isinstance(estimate, MemberEstimate):
            return estimate.modes
        if "_cached_modes" not in vars(self):
            self._cached_modes = Modes.of(
                self._problem, estimate, self._summary.outputs, self._has_failed_runs, self._working_points()
            )
        return self._cached_modes

    def _working_points(self) -> Array | None:
        """Return the standard points of the runs that gave values, if others did not."""
        has_value = ~np.isnan(self._summary.outputs).any(axis=1)
        if self._estimate.surrogate is None or not self._has_failed_runs or not has_value.any():
            return None
        return None if self._space.hidden else self._space.to_standard(self._summary.inputs[has_value])

    @property
    def _regions(self) -> list[Region]:
        self._refuse_evidence("design points and their regions")
        if "_cached_regions" not in vars(self):
            with cores.one_blas_thread():
                self._cached_regions = self._find_regions()
        return self._cached_regions

    def _find_regions(self) -> list[Region]:
        """Search the kriging for the failure regions. That takes time, so ``_regions`` keeps them."""
        estimate = self._estimate
        if estimate.domain_surrogate is None or not estimate.has_failing_points:
            return []
        return regions_of_kriging(estimate.domain_surrogate, estimate.failing, self._space)

    @property
    def _lifetime(self) -> Lifetime:
        self._require_failing_points()
        estimate = self._estimate
        if isinstance(estimate, MemberEstimate) and estimate.lifetime is not None:
            return estimate.lifetime
        if "_cached_lifetime" not in vars(self):
            with cores.one_blas_thread():
                self._cached_lifetime = self._find_lifetime()
        return self._cached_lifetime

    def _find_lifetime(self) -> Lifetime:
        """Integrate the surrogate at every instant. That takes time, so ``_lifetime`` keeps the result."""
        estimate = self._estimate
        has_kriging = estimate.surrogate is not None and estimate.enrichment is not None
        if has_kriging and estimate.probability > 0 and len(Instants.of(self._problem)) > 1:
            return Lifetime.of_kriging(self._problem, estimate, self._summary, self._space)
        return Lifetime.of(self._problem, estimate, self._summary.outputs, self._has_failed_runs)

    def _cumulative(self, level: float = 0.95) -> Array:
        """Return three rows: the probability of failure by each instant, and the two ends of its interval."""
        return self._lifetime.cumulative(self.getProbabilityEstimate(), self.getVarianceEstimate(), level)

    def _rates(self, level: float = 0.95) -> Array:
        """Return the same three rows for the failure rates."""
        return self._lifetime.rates(self.getProbabilityEstimate(), self.getVarianceEstimate(), level)

    @property
    def _has_failed_runs(self) -> bool:
        """Whether a run of this study, or of the design that the user gave, returned no value."""
        if self._summary.failed_runs:
            return True
        enrichment = self._estimate.enrichment
        return enrichment is not None and bool(np.isnan(enrichment.limit_state_values).any())

    @property
    def _has_failing_points(self) -> bool:
        return self.getProbabilityEstimate() > 0 and self._estimate.has_failing_points

    def _names(self) -> tuple[list[str], list[str]]:
        return self._problem.input_names, list(self._summary.output_names) or self._problem.output_names

    def _by_output(self, measure: Callable[[int], float]) -> ot.Point:
        """Return for each output the largest ``measure(index)`` of the conditions on it, or 0."""
        values = np.zeros(self._summary.outputs.shape[1])
        for index, condition in enumerate(self._problem.conditions):
            if condition.level is None:
                values[condition.column] = max(values[condition.column], measure(index))
        return ot.Point(values.tolist())

    def _method_rows(self) -> Rows:
        """Return the printed rows that only this method has."""
        return []

    def _answer(self) -> str:
        interval = self.getConfidenceInterval()
        low = interval.getLowerBound()[0]
        high = interval.getUpperBound()[0]
        return study_sections.answer(self.getProbabilityEstimate(), low, high, self.hasConverged())

    def _sections(self) -> list[Section]:
        has_history = len(self._summary.history) > 0 and self.getProbabilityEstimate() > 0
        return [
            *self._verdict_sections(),
            self._inputs_section(" before the evidence" if self._has_evidence else ""),
            study_sections.event_section(self._problem),
            *self._evidence_sections(),
            study_sections.convergence_section([self.drawProbabilityConvergence] if has_history else []),
            *self._kriging_sections(),
            *self._region_sections(),
            *self._mode_sections(),
        ]

    def _verdict_sections(self) -> list[Section]:
        if self._summary.minimum_index is None:
            return []
        interval = self.getConfidenceInterval()
        low, high = -special.ndtri([interval.getUpperBound()[0], interval.getLowerBound()[0]])
        return [verdict_section(self.getVerdict(), self._summary.minimum_index, (low, high))]

    def _verdict_rows(self) -> Rows:
        if self._summary.minimum_index is None:
            return []
        return [("verdict", f"{self.getVerdict()} (the required index is {self._summary.minimum_index:g})")]

    def _headline(self) -> str:
        return "".join(f"Verdict: {text}. " for _, text in self._verdict_rows()) + super()._headline()

    def _is_good(self) -> bool:
        return super()._is_good() and (self._summary.minimum_index is None or self.getVerdict() == MET)

    def _inputs_section(self, where: str = "") -> Section:
        """Return the report's section on the inputs. ``where`` says which member of a family this is."""
        count = len(self._space.names)
        importance = np.zeros(count)
        if self._has_failing_points:
            importance = np.array(self.getImportanceFactors())[:count]
        return study_sections.inputs_section(self._problem, self._space, importance, where)

    def _region_sections(self, title: str = "Where it fails") -> list[Section]:
        """Return the report's section on the failure regions, if there are any."""
        regions = self.getRegions() if self._has_failing_points and not self._has_evidence else []
        if not regions:
            return []
        return [study_sections.regions_section(title, regions, self._space.names, self.drawRegions)]

    def _mode_sections(self) -> list[Section]:
        """Return the report's sections on the modes of failure, if there are several, and on a lifetime."""
        if not self._has_failing_points or len(self._modes.names) == 1:
            return []
        sections = [study_sections.modes_section(self.drawModes)]
        if self._problem.expansion is not None or self._estimate.lifetime_curve is not None:
            sections.append(
                study_sections.lifetime_section(self.drawCumulativeProbability, self.drawFailureRates)
            )
        return sections

    def _kriging_sections(self) -> list[Section]:
        """Return the report's sections on the kriging, if the method has one."""
        return []

    def _limits(self) -> list[str]:
        limits = []
        if self._has_evidence:
            limits.append("Errors in the evidence, beyond those that are stated for its measurements.")
        if self._problem.expansion is not None:
            limits.append("Failure between the vertices of the mesh on which the process is given.")
        return limits

    def _report(self) -> tuple[str, Rows]:
        interval = self.getConfidenceInterval()
        summary = self._summary
        rows = [
            ("probability", f"{self.getProbabilityEstimate():.4e}"),
            ("95% interval", f"[{interval.getLowerBound()[0]:.4e}, {interval.getUpperBound()[0]:.4e}]"),
            ("coefficient of variation", f"{self.getCoefficientOfVariation():.2%}"),
            ("reliability index", f"{self.getGeneralisedReliabilityIndex():.3f}"),
            *self._verdict_rows(),
            *self._evidence_rows(),
            *self._run_rows(),
        ]
        if self._problem.is_failed_run_with_policy("ignore", summary.outputs).any():
            rows.append(("probability where runs fail", f"{self.getFailedRunProbability():.1e}"))
        if self._problem.expansion is not None:
            rows += [("process", text) for text in self._problem.expansion.accounts]
        if summary.thickening is not None:
            rows.append(("thin intersection", f"measured {summary.thickening.factor:.3g} times thicker"))
        has_several_modes = len(branches(self._problem.rule)) > 1
        if has_several_modes and self._estimate.terms and self.getProbabilityEstimate() > 0:
            rows.append(("main modes", self._modes.summary()))
        return self._title(), [*rows, *self._method_rows()]

    def _get_state(self) -> dict[str, Any]:
        return {
            **super()._get_state(),
            "inherited": {name: getattr(self, "get" + name)() for name in _INHERITED},
        }

    def _set_state(self, state: dict[str, Any]) -> None:
        inherited = state.pop("inherited")
        super()._set_state(state)
        figures = [inherited[name] for name in _CONSTRUCTED]
        ot.ProbabilitySimulationResult.__init__(self, _without_history(self._event), *figures)
        self.setName(inherited["Name"])
        self.setTimeDuration(inherited["TimeDuration"])


def _without_history(event: ot.RandomVector | Expansion) -> ot.RandomVector:
    """Return the event as OpenTURNS' own classes should see it: with the model's history hidden.

    ``ot.SimulationSensitivityAnalysis`` takes the history of a memoized model for a Monte Carlo sample. Our
    runs are not such a sample. With no history it refuses, instead of giving a wrong mean point.
    """
    if isinstance(event, Expansion):
        return event.event
    if kind_of(event) in ("UnionEvent", "IntersectionEvent"):
        return event
    function = event.getFunction()
    if kind_of(function.getEvaluation()) != "MemoizeEvaluation":
        return event
    hidden = ot.ComposedFunction(function, ot.IdentityFunction(function.getInputDimension()))
    vector = ot.CompositeRandomVector(hidden, event.getAntecedent())
    if kind_of(event) == "DomainEvent":
        return ot.RandomVector(ot.DomainEvent(vector, event.getDomain()))
    return ot.RandomVector(ot.ThresholdEvent(vector, event.getOperator(), event.getThreshold()))
