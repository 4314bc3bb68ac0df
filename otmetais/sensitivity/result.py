"""The result of a sensitivity analysis."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import openturns as ot

from ..bridge.arrays import Array, named_point
from ..reporting import graphs
from ..reporting.document import Section, Table
from ..reporting.text import Reported, Rows
from ..storage.pickling import Stored
from ..support import checks
from ..support.confidence import half_width
from ..support.errors import Halt, Status
from .moments import Moments

_MOST_PRINTED_ROWS = 40  # with more parameters, a report lists those of the largest elasticities
_OWN_PARAMETERS = (
    "The next table has the distribution's own parameters. Do not compare inputs by it: the elasticity to a "
    "parameter such as muLog changes with the unit of the input."
)


@dataclass(frozen=True)
class Derivatives(Stored):
    """The derivatives of the failure probability Pf, and what they cost.

    The lists and arrays have one entry for each parameter. ``names`` are those of OpenTURNS, ``labels`` are
    for display, and ``values`` are the parameters' values. ``variances`` are those of the gradient, and
    ``relative_variances`` those of the gradient divided by Pf. ``moments`` has the derivatives in the inputs'
    means and standard deviations. It is None for the parameters of a model, and in older pickles.
    """

    method: str
    probability: float
    names: list[str]
    labels: list[str]
    values: Array
    gradient: Array
    variances: Array
    relative_variances: Array
    calls: int = 0
    gradient_calls: int = 0
    status: int = int(Status.SUCCESS)
    message: str = "the derivatives are complete"
    moments: "Derivatives | None" = None

    def with_moments(self, moments: Moments, table: Array) -> "Derivatives":
        """Add the derivatives in the moments: rows of the gradient, its variances and the relative ones."""
        names = moments.names
        return replace(
            self, moments=Derivatives(self.method, self.probability, names, names, moments.values, *table)
        )

    def stopped_by(self, halt: Halt | None) -> "Derivatives":
        """Return these derivatives with the status and message of ``halt``, if there is one."""
        if halt is None:
            return self
        return replace(self, status=int(halt.status), message=str(halt))


class SensitivityResult(Stored, Reported):
    """Derivatives of the failure probability, in the order of ``getParameter()`` and under its names.

    A derivative that the method cannot give is NaN; :meth:`getUnavailableParameters` lists them.
    """

    SUCCESS, FAILURE, TIMEOUT, INTERRUPTION, MAXIMUMCALLS = map(int, Status)

    def __init__(self, derivatives: Derivatives) -> None:
        self._derivatives = derivatives

    def getStatus(self) -> int:
        """Return ``SUCCESS``, or ``INTERRUPTION`` or ``MAXIMUMCALLS`` if only part of the work was done."""
        return self._derivatives.status

    def getStatusMessage(self) -> str:
        """Return the status in words."""
        return self._derivatives.message

    def hasConverged(self) -> bool:
        """Return whether all the work was done."""
        return self._derivatives.status == Status.SUCCESS

    def getGradient(self) -> ot.PointWithDescription:
        r"""Return the derivatives :math:`\partial P_f / \partial\theta`."""
        return self._named(self._derivatives.gradient)

    def getStandardDeviation(self) -> ot.PointWithDescription:
        """Return the standard deviations of the derivatives."""
        return self._named(np.sqrt(self._derivatives.variances))

    def getElasticities(self) -> ot.PointWithDescription:
        r"""Return the elasticities :math:`(\theta / P_f)\,\partial P_f / \partial\theta`.

        An elasticity is the change of the probability, in %, when the parameter grows by 1%. For a parameter
        such as a lognormal's ``muLog``, it depends on the input's unit. So compare inputs by
        :meth:`getMomentElasticities`.
        """
        return self._named(self._elasticities())

    def getMomentElasticities(self) -> ot.PointWithDescription:
        """Return the elasticities to the mean and to the standard deviation of each input, in that order.

        Each is the change of the probability, in %, when that moment grows by 1% and the other one stays as
        it is. The input keeps its family, and the copula stays the same. They do not depend on the units. The
        names are "mean of R" and "standard deviation of R". An elasticity that is unavailable is NaN.
        """
        return self._of_moments().getElasticities()

    def getMomentElasticityConfidenceInterval(self, level: float = 0.95) -> ot.Interval:
        """Return a normal confidence interval for each of :meth:`getMomentElasticities`."""
        moments = self._of_moments()
        return _interval(moments._elasticities(), half_width(moments._elasticity_variances(), level))

    def drawMomentElasticities(self, level: float = 0.95, count: int = 20) -> ot.Graph:
        """Draw the ``count`` largest of :meth:`getMomentElasticities` as sorted bars, with intervals."""
        return self._of_moments().drawElasticities(level, count)

    def getConfidenceInterval(self, level: float = 0.95) -> ot.Interval:
        """Return a normal confidence interval for each derivative; unbounded for one that is unavailable."""
        return _interval(self._derivatives.gradient, half_width(self._derivatives.variances, level))

    def getUnavailableParameters(self) -> ot.Description:
        """Return the names of the parameters whose derivative is NaN."""
        pairs = zip(self._derivatives.names, self._derivatives.gradient)
        return ot.Description([name for name, derivative in pairs if np.isnan(derivative)])

    def getProbabilityEstimate(self) -> float:
        """Return the probability that was differentiated."""
        return self._derivatives.probability

    def getCallsNumber(self) -> int:
        """Return the number of model runs that the derivatives cost, on top of those of the probability."""
        return self._derivatives.calls

    def getGradientCallsNumber(self) -> int:
        """Return the number of analytic gradients that the derivatives cost."""
        return self._derivatives.gradient_calls

    def drawElasticities(self, level: float = 0.95, count: int = 20) -> ot.Graph:
        """Draw the ``count`` largest elasticities as sorted bars, with their confidence intervals."""
        shown = self._most_influential(checks.integer(count, "count"))
        if not len(shown):
            raise ValueError("no derivative is available to draw")
        return graphs.bars(
            "Elasticities of the failure probability",
            "change in %, for 1% on the parameter",
            [self._derivatives.labels[i] for i in shown],
            self._elasticities()[shown],
            half_width(self._elasticity_variances()[shown], level),
        )

    def _named(self, values: Array) -> ot.PointWithDescription:
        return named_point(values, self._derivatives.names)

    def _elasticities(self) -> Array:
        derivatives = self._derivatives
        # Adding 0.0 turns -0.0 into 0.0, which prints without a minus sign.
        return derivatives.values * derivatives.gradient / derivatives.probability + 0.0

    def _elasticity_variances(self) -> Array:
        return self._derivatives.values**2 * self._derivatives.relative_variances

    def _of_moments(self) -> "SensitivityResult":
        """Return the result whose parameters are the inputs' moments."""
        if self._derivatives.moments is None:
            raise RuntimeError(
                "this result has no derivatives in the inputs' means and standard deviations: run "
                'ScoreFunctionSensitivity(result), or ControlledBiasSensitivity(result, wrt="distribution")'
            )
        return SensitivityResult(self._derivatives.moments)

    def _most_influential(self, count: int) -> Array:
        """Return the indices of up to ``count`` available parameters, by decreasing absolute elasticity.

        Parameters of value 0 all have an elasticity of 0. They are sorted by the ratio of their derivative
        to its standard deviation.
        """
        derivatives = self._derivatives
        sizes = np.abs(self._elasticities())
        significances = np.abs(derivatives.gradient) / np.sqrt(derivatives.variances).clip(1e-300)
        order = np.lexsort((-significances, -sizes))
        return order[np.isfinite(sizes[order])][:count]

    def _report(self) -> tuple[str, Rows]:
        return self._report_title(), [*self._moment_rows(), *self._parameter_rows()]

    def _moment_rows(self) -> Rows:
        """Return a table of the moments, ranked by their elasticities; no rows if none is available."""
        if self._derivatives.moments is None:
            return []
        moments = self._of_moments()
        derivatives = moments._derivatives
        ranked = moments._most_influential(_MOST_PRINTED_ROWS)
        if not len(ranked):
            return []
        elasticities = moments._elasticities()
        widths = half_width(moments._elasticity_variances(), 0.95)
        # A moment that is not ranked is named, since it may matter more than those that are.
        unavailable = np.flatnonzero(np.isnan(elasticities) & (derivatives.values != 0))[:_MOST_PRINTED_ROWS]
        rows: list[tuple[str, ...]] = [("moment, by rank", "value", "elasticity", "95% interval")]
        for i in (*ranked, *unavailable):
            cells = (
                ("unavailable", "")
                if i in unavailable
                else (f"{elasticities[i]:+.3f}", f"+/- {widths[i]:.3f}")
            )
            rows.append((derivatives.labels[i], f"{derivatives.values[i]:.6g}", *cells))
        return rows

    def _parameter_rows(self) -> Rows:
        derivatives = self._derivatives
        elasticities = self._elasticities()
        shown = np.arange(len(derivatives.names))
        if len(shown) > _MOST_PRINTED_ROWS:
            shown = self._most_influential(_MOST_PRINTED_ROWS)
        rows: list[tuple[str, ...]] = [("parameter", "value", "derivative", "std. deviation", "elasticity")]
        for i in shown:
            derivative = derivatives.gradient[i]
            std = np.sqrt(derivatives.variances[i])
            if np.isfinite(derivative):
                cells = (f"{derivative:+.4e}", f"{std:.2e}", f"{elasticities[i]:+.3f}")
            else:
                cells = ("unavailable", "", "")
            rows.append((derivatives.labels[i], f"{derivatives.values[i]:.6g}", *cells))
        return rows

    def _report_title(self) -> str:
        derivatives = self._derivatives
        title = f"{derivatives.method}: Pf = {derivatives.probability:.4e}, {derivatives.calls} further calls"
        if derivatives.gradient_calls:
            title += f" and {derivatives.gradient_calls} gradients"
        if len(derivatives.names) > _MOST_PRINTED_ROWS:
            title += f"; the {_MOST_PRINTED_ROWS} largest of {len(derivatives.names)}"
        if not self.hasConverged():
            title += f"\nPARTIAL: {derivatives.message}"
        elif np.isnan(derivatives.gradient).any() and derivatives.method == "ScoreFunctionSensitivity":
            title += "\nFor a parameter that moves an edge of the support, use "
            title += 'ControlledBiasSensitivity(result, wrt="distribution")'
        return title

    def _section(self) -> Section:
        text = (
            "The elasticity is the change of the probability, in %, when a parameter grows by 1%. A large "
            "one marks a value that must be known well, or where a change of design would pay most."
        )
        parameters = Table(self._parameter_rows(), True, self._report_title())
        moment_rows = self._moment_rows()
        parts: list[Any] = [parameters]
        if moment_rows:
            text += (
                " The inputs are ranked by the elasticities to their means and standard deviations, which do "
                "not depend on the units. A mean of 0 has the elasticity 0, however much its input matters."
            )
            parts = [Table(moment_rows, True), self.drawMomentElasticities, _OWN_PARAMETERS, parameters]
        elif len(self._most_influential(1)):
            parts.append(self.drawElasticities)
        return Section("How the probability responds", text, parts)


def _interval(values: Array, half_widths: Array) -> ot.Interval:
    """Return an interval around each value; unbounded for a NaN."""
    is_available = np.isfinite(values)
    low = np.where(is_available, values - half_widths, -np.inf)
    high = np.where(is_available, values + half_widths, np.inf)
    return ot.Interval(low.tolist(), high.tolist(), is_available.tolist(), is_available.tolist())
