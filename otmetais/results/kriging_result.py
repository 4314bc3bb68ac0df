"""The result of a kriging algorithm."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import openturns as ot

from ..bridge.arrays import Array, to_sample
from ..events.logic import branches, leaves
from ..events.problem import Condition
from ..exploration.sought_regions import SOUGHT_SHARE, FlatRegions, NarrowRegions
from ..exploration.wide_search import safe_runs_of
from ..kriging.fit import KrigingSettings, fit
from ..report_text import study_sections
from ..report_text.search_section import power_text, search_section
from ..reporting import graphs, kriging_plots
from ..reporting.document import Section
from ..reporting.text import Rows
from ..sampling.estimate import EnrichmentDetails
from ..sampling.population import Population, resample
from ..support import checks
from ..surrogate.conversion import to_metamodel, to_regression_result, to_shared_metamodel
from ..surrogate.principal_directions import principal_directions
from ..surrogate.surrogate import Surrogate
from .result import ReliabilityResult

_REPORTED_SHARES = (0.5, SOUGHT_SHARE, 0.02)  # of a missed region, for which the report states the power
_NORMALS = 500  # failing points behind the principal directions: their precision, against time
# A smooth output seldom needs a larger design than this. Beyond it, a study that stops short suggests kinks.
_SMOOTH_RUNS = 30
_SMOOTH_RUNS_AN_INPUT = 5  # added for each input
_KINK_ADVICE = (
    "if the output is the worst of several members or instants, it has kinks: return each as an output of "
    "its own, in an ot.DomainEvent on an ot.DomainComplement"
)


@dataclass(frozen=True)
class _PrincipalDirections:
    """The leading axes of the kriging's normals over some points, in standard space."""

    directions: Array  # a unit row each
    shares: Array  # each direction's part of the squared normal
    centre: Array  # the mean of the points


class KrigingReliabilityResult(ReliabilityResult):
    """A result that also holds a kriging.

    The kriging is accurate where it matters for the probability, near the limit state. Elsewhere it has
    few points: check it with :meth:`drawLeaveOneOut` before using it for anything else.
    """

    def getStatusMessage(self) -> str:
        """Why the study ended, in words."""
        message = super().getStatusMessage()
        is_out_of_budget = self.getStatus() in (self.MAXIMUMCALLS, self.TIMEOUT)
        return f"{message}; {_KINK_ADVICE}" if is_out_of_budget and self._may_have_kinks() else message

    def getMetaModel(self) -> ot.Function:
        """The kriging as a function of the physical inputs, with each output that the event looks at.

        It has the plateaus and jumps that were found. Where the solver diverges, it gives a value a little
        beyond all the others.
        """
        problem = self._problem
        has_level_set = any(condition.level is not None for condition in problem.conditions)
        if self._surrogate.fitted_conditions and not has_level_set:
            return self._shared_metamodel()
        functions = [self._output_metamodel(column) for column in problem.used_columns]
        return functions[0] if len(functions) == 1 else ot.Function(ot.AggregatedFunction(functions))

    def getMetaModelEvent(self) -> ot.RandomVector:
        """The event, with the kriging in place of the model. It knows no noise and no failed run."""
        conditions = self._problem.conditions
        if self._problem.thickening is not None:
            return self._problem.restate(self._compared_metamodel)
        return self._problem.restate(lambda index: self._metamodel(index, conditions[index]))

    def getGaussianProcessRegressionResult(self, index: int = 0) -> ot.GaussianProcessRegressionResult:
        """The kriging as OpenTURNS knows it, with its variance.

        Its inputs are in the normal standard space, without the constant ones. If the output was warped,
        it predicts the warped output, which has the model's value and slope at the threshold; if it has a
        plateau or a jump, the hidden output, which passes the threshold where the model's does. For a level
        set, it predicts the level function. Learned directions come as a
        :class:`openturns.StationaryFunctionalCovarianceModel`, which takes them as known: its variance
        lacks the uncertainty about them that the error bar holds. If the study has told several modes apart,
        this is the best single kriging of the same runs, which rounds off the edges between the modes.

        Parameters
        ----------
        index : int
            For an event with several conditions, which one, in the order in which they were written.
        """
        condition = self._condition(index)
        kriging = self._surrogate.kriging(index).as_single_process()
        output = self._problem.compared_name(index)
        result = to_regression_result(kriging, self._surrogate.inflation, condition, self._space.axes, output)
        result._physical_runs = self.getDesign()  # lets setInitialDesign take it back
        return result

    def getDesign(self) -> tuple[ot.Sample, ot.Sample]:
        """The runs that the kriging was fitted to, given ones included: physical inputs and outputs."""
        points, outputs = self._successful_runs()
        known = np.flatnonzero(~np.isnan(outputs).any(axis=0))  # a given design may lack unused outputs
        return (
            to_sample(self._space.to_physical(points), self._space.names),
            to_sample(outputs[:, known], [self._names()[1][i] for i in known]),
        )

    def getSearchPower(self, share: float = SOUGHT_SHARE, narrow: bool = False) -> float:
        """The chance, from 0 to 1, that the study would have met another failure region, had there been one.

        By default it holds for a region with a flat limit state in standard space. That limit state may face
        in a random direction, or depend on a single input: the smaller of the two chances is returned. With
        evidence it is a lower bound, since the region is taken to agree fully with the evidence.

        Parameters
        ----------
        share : float
            The probability of that region, as a share of the estimate.
        narrow : bool
            Whether the region is narrow instead, like a resonance: it also needs one variable to lie in a
            band that is 0.8 standard deviations wide. Such a region is met less often.
        """
        probability = checks.positive(share, "share") * self._estimate.least_prior_probability
        kind = NarrowRegions if checks.boolean(narrow, "narrow") else FlatRegions
        regions = kind.held_safe(self._surrogate, probability, np.random.default_rng(0))
        return regions.power_of(safe_runs_of(self._surrogate, self._searched_points))

    def getPrincipalDirections(self, count: int = 2) -> ot.Sample:
        """The directions that matter most for failure: a unit row each, in standard space.

        They are the leading axes of the kriging's normals over the failure domain. For a flat limit state
        the first is FORM's direction, and the others mean nothing: see :meth:`getPrincipalShares`.
        """
        rows = self._principal_directions().directions[: checks.integer(count, "count")]
        whole = np.zeros((len(rows), len(self._space.variables)))
        whole[:, self._space.free] = rows
        return to_sample(whole, self._space.variables)

    def getPrincipalShares(self) -> ot.Point:
        """Each direction's share of the squared normal to the limit state, largest first."""
        return ot.Point(self._principal_directions().shares.tolist())

    def drawPrincipalDirections(self, count: int = 12) -> ot.GridLayout:
        """Draw the ``count`` largest inputs of the first two directions, as bars."""
        principal = self._principal_directions()
        directions = principal.directions[:2]
        count = checks.integer(count, "count")
        figure = ot.GridLayout(1, len(directions))
        for i, direction in enumerate(directions):
            largest = np.argsort(-np.abs(direction))[:count]
            names = [self._space.axes[axis] for axis in largest]
            title = f"Direction {i + 1}: {principal.shares[i]:.1%} of the normal"
            bars = graphs.bars(title, "weight of the standardised input", names, direction[largest])
            figure.setGraph(0, i, bars)
        return figure

    def drawLimitState(self, physicalSpace: bool = False) -> ot.Graph:
        """Draw the limit state, its margin of uncertainty and the runs.

        With more than two random inputs, the runs are projected on the first two of
        :meth:`getPrincipalDirections`, and the kriging is cut by their plane through the mean failing point.
        A run that lies far from that plane can then appear on the wrong side.

        Parameters
        ----------
        physicalSpace : bool
            Use the inputs' own units. This needs at most two random inputs.
        """
        failed = self._problem.failed(self._enrichment.limit_state_values)
        view = self._view(checks.boolean(physicalSpace, "physicalSpace"))
        if self._space.dimension == 1:
            return kriging_plots.draw_profile(self._surrogate, view, failed)
        return kriging_plots.draw_limit_state(self._surrogate, view, failed)

    def drawLeaveOneOut(self, index: int = 0) -> ot.Graph:
        """Draw each output of the design against its prediction from the other points.

        Where the output has a plateau or a jump, the hidden output is drawn in its place.
        """
        condition = self._condition(index)
        return kriging_plots.draw_leave_one_out(
            self._surrogate.kriging(index), self._surrogate.inflation, condition
        )

    def drawHiddenOutput(self, index: int = 0) -> ot.Graph:
        """Draw the model's output against the smooth, hidden one that the kriging is of.

        A plateau, a kink, a jump or a divergence shows in the map between them. For an output that is taken
        as it is, the map is a straight line.

        Parameters
        ----------
        index : int
            For an event with several conditions, which one, in the order in which they were written.
        """
        condition = self._condition(index)
        kriging = self._surrogate.kriging(index)
        is_failed_run = np.asarray(np.isnan(self._enrichment.limit_state_values).any(axis=1))
        if not kriging.models_hidden_output() or len(kriging.design) != len(is_failed_run):
            is_failed_run = np.zeros(len(kriging.design), bool)
        return kriging_plots.draw_hidden_output(
            kriging, condition, is_failed_run, self._problem.compared_name(index)
        )

    @property
    def _surrogate(self) -> Surrogate:
        if self._estimate.surrogate is None:
            raise self._ended_early()
        return self._estimate.surrogate

    @property
    def _enrichment(self) -> EnrichmentDetails:
        if self._estimate.enrichment is None:
            raise self._ended_early()
        return self._estimate.enrichment

    @property
    def _searched_points(self) -> list[Array]:
        points = self._enrichment.searched_points
        return [] if points is None else list(points)

    def _view(self, is_physical: bool) -> kriging_plots.View:
        """Return the line or the plane on which the limit state is drawn."""
        space = self._space
        design = self._enrichment.design
        if is_physical:
            if space.hidden:
                raise ValueError(
                    "the inputs' distribution has random parameters, so it is drawn in standard space only"
                )
            if space.dimension > 2:
                raise ValueError(
                    f"physical units need at most 2 random inputs, this event has {space.dimension}"
                )
            return kriging_plots.physical_view(design, space)
        if space.dimension <= 2:
            return kriging_plots.standard_view(design, space)
        principal = self._principal_directions()
        return kriging_plots.principal_view(design, space, principal.directions[:2], principal.centre)

    def _principal_directions(self) -> _PrincipalDirections:
        """Return the principal directions over the failure domain, or over the design if none was found."""
        points = self._enrichment.design
        failing = self._estimate.terms[0]
        if isinstance(failing, Population) and failing.weights.sum() > 0:
            points = failing.points[resample(failing.weights, _NORMALS, np.random.default_rng(0))]
        directions, shares = principal_directions(self._surrogate, points)
        return _PrincipalDirections(directions, shares, points.mean(axis=0))

    def _condition(self, index: int) -> Condition:
        """Return a condition as its kriging has it. A rounded output's threshold is the edge of a cell."""
        if checks.integer(index, "index", 0) >= len(self._problem.conditions):
            raise ValueError(
                f"index must be less than {len(self._problem.conditions)}, the number of conditions"
            )
        condition = self._problem.conditions[index]
        rounding = self._found_noise.roundings.get(index)
        return condition if rounding is None else replace(condition, threshold=rounding.edge)

    def _successful_runs(self) -> tuple[Array, Array]:
        """Return the standard points of the design whose runs gave values, and the model's outputs there."""
        enrichment = self._enrichment
        has_values = ~np.isnan(enrichment.limit_state_values).any(axis=1)
        return enrichment.design[has_values], enrichment.outputs[has_values]

    def _shared_metamodel(self) -> ot.Function:
        """Return one metamodel for all the outputs. It is faster than one each where they share kernels."""
        problem = self._problem
        index_of_output = {condition.column: index for index, condition in enumerate(problem.conditions)}
        columns = sorted(index_of_output)
        indices = [index_of_output[column] for column in columns]
        conditions = {index: self._condition(index) for index in indices}
        names = [problem.output_names[column] for column in columns]
        return to_shared_metamodel(self._surrogate, conditions, self._space, names)

    def _metamodel(self, index: int, condition: Condition) -> ot.Function:
        """Return the study's kriging of the quantity that a condition compares with its threshold."""
        name = self._problem.compared_name(index)
        surrogate = self._surrogate
        jump = None if surrogate.outlier is None else (surrogate.members[-1], surrogate.outlier)
        return to_metamodel(surrogate.kriging(index), condition, self._space, name, jump)

    def _compared_metamodel(self, index: int) -> ot.Function:
        """Return a metamodel of that same quantity, built from metamodels of the model's outputs."""
        condition = self._problem.conditions[index]
        outputs = ot.AggregatedFunction([self._output_metamodel(column) for column in condition.columns])
        return ot.Function(
            outputs if condition.level is None else ot.ComposedFunction(condition.level, outputs)
        )

    def _output_metamodel(self, column: int) -> ot.Function:
        """Return a metamodel of one output of the model.

        For a level set or a thin intersection the study has kriged other quantities, so it is fitted now.
        """
        for index, condition in enumerate(self._problem.conditions):
            if condition.column == column and condition.level is None and self._problem.thickening is None:
                return self._metamodel(index, self._condition(index))
        points, outputs = self._successful_runs()
        centred = Condition(column, 1.0, float(np.median(outputs[:, column])), strict=False)
        kriging = fit(points, centred.g_value(outputs), KrigingSettings())
        return to_metamodel(kriging, centred, self._space, self._problem.output_names[column])

    def _may_have_kinks(self) -> bool:
        """Whether one output, with no noise or failed run, has taken far more runs than a smooth one."""
        enrichment = self._estimate.enrichment
        if enrichment is None or not enrichment.has_failure or not self._estimate.allows_several_outputs:
            return False
        if len(self._problem.conditions) > 1 or self._found_noise.noises or self._has_failed_runs:
            return False
        if not np.ptp(enrichment.limit_state_values):
            return False
        size, dimension = enrichment.design.shape
        return size > _SMOOTH_RUNS + _SMOOTH_RUNS_AN_INPUT * dimension

    def _kriging_sections(self) -> list[Section]:
        if self._estimate.surrogate is None:
            return []
        limit_state = study_sections.limit_state_section(self._space.dimension, self.drawLimitState)
        sections = [limit_state, self._checks_section()]
        enrichment = self._estimate.enrichment
        if enrichment and enrichment.searched_points is not None and self.getProbabilityEstimate():
            powers = {share: self._search_powers(share) for share in _REPORTED_SHARES}
            mode_count = self._surrogate.mode_count
            sections.append(search_section(len(self._searched_points), powers, mode_count))
        return sections

    def _search_powers(self, share: float) -> tuple[float, float]:
        return self.getSearchPower(share), self.getSearchPower(share, narrow=True)

    def _checks_section(self) -> Section:
        """Return the report's leave-one-out check, for the first condition of the largest mode."""
        modes = branches(self._problem.rule)
        largest = int(self._modes.shares[: len(modes)].argmax()) if self._has_failing_points else 0
        index = leaves(modes[largest])[0]
        kriging = self._surrogate.kriging(index)
        errors = kriging.errors(kriging.g_values, *kriging.leave_one_out())
        return study_sections.kriging_checks_section(
            self._problem.compared_name(index),
            errors[~np.isnan(errors)] / self._surrogate.inflation,
            self._found_noise.findings,
            partial(self.drawLeaveOneOut, index),
            partial(self.drawHiddenOutput, index),
        )

    def _limits(self) -> list[str]:
        limits = super()._limits()
        correction = self._estimate.correction
        if correction is None or correction.size == 0:
            limits.append(
                "A kriging that is wrong and sure of itself: no fresh runs of the model have corrected this "
                "one."
            )
        return limits

    def _method_rows(self) -> Rows:
        enrichment = self._estimate.enrichment
        if enrichment is None or not self.getProbabilityEstimate():
            return []
        variances = enrichment.history[-1, 2:4]
        sampling_error, kriging_error = np.sqrt(variances) / self.getProbabilityEstimate()
        size = f"{len(enrichment.design)} points"
        if self._surrogate.has_failure_modes and len(self._searched_points):
            size += "; with an allowance for small missed modes"
        return [
            ("error from sampling", f"{sampling_error:.2%} ({enrichment.draws} draws)"),
            ("error from the kriging", f"{kriging_error:.2%} ({size})"),
            *self._search_rows(),
        ]

    def _search_rows(self) -> Rows:
        """Return the printed row on the power of the search. Older results have none."""
        if self._enrichment.searched_points is None or not self.getProbabilityEstimate():
            return []
        return [("search for missed modes", power_text(SOUGHT_SHARE, *self._search_powers(SOUGHT_SHARE)))]
