"""The result of a sensitivity analysis."""

from dataclasses import dataclass, replace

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

_PRINTED = 40


@dataclass(frozen=True)
class Derivatives(Stored):
    """``variances`` are those of the gradient, and ``relative_variances`` those of the gradient over Pf."""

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

    def stopped_by(self, halt: Halt | None) -> "Derivatives":
        return self if halt is None else replace(self, status=int(halt.status), message=str(halt))


class SensitivityResult(Stored, Reported):
    """Derivatives of the failure probability, in the order of ``getParameter()`` and under its names.

    A derivative that the method cannot give is NaN; :meth:`getUnavailableParameters` lists them.
    """

    SUCCESS, FAILURE, TIMEOUT, INTERRUPTION, MAXIMUMCALLS = map(int, Status)

    def __init__(self, derivatives: Derivatives) -> None:
        self._derivatives = derivatives

    def getStatus(self) -> int:
        """``SUCCESS``, or ``INTERRUPTION`` or ``MAXIMUMCALLS`` if only part of the work was done."""
        return self._derivatives.status

    def getStatusMessage(self) -> str:
        """The status in words."""
        return self._derivatives.message

    def hasConverged(self) -> bool:
        """Whether all the work was done."""
        return self._derivatives.status == Status.SUCCESS

    def getGradient(self) -> ot.PointWithDescription:
        r"""The derivatives :math:`\partial P_f / \partial\theta`."""
        return self._named(self._derivatives.gradient)

    def getStandardDeviation(self) -> ot.PointWithDescription:
        """The standard deviations of the derivatives."""
        return self._named(np.sqrt(self._derivatives.variances))

    def getElasticities(self) -> ot.PointWithDescription:
        r""":math:`(\theta / P_f)\,\partial P_f / \partial\theta`: the change in % for 1% on a parameter."""
        return self._named(self._elasticities()[0])

    def getConfidenceInterval(self, level: float = 0.95) -> ot.Interval:
        """A normal confidence interval for each derivative; unbounded for one that is unavailable."""
        gradient, widths = self._derivatives.gradient, half_width(self._derivatives.variances, level)
        known = np.isfinite(gradient)
        low, high = (np.where(known, gradient + side * widths, side * np.inf).tolist() for side in (-1, 1))
        return ot.Interval(low, high, known.tolist(), known.tolist())

    def getUnavailableParameters(self) -> ot.Description:
        """The names of the parameters whose derivative is NaN."""
        return ot.Description(
            [n for n, value in zip(self._derivatives.names, self._derivatives.gradient) if np.isnan(value)]
        )

    def getProbabilityEstimate(self) -> float:
        """The probability that was differentiated."""
        return self._derivatives.probability

    def getCallsNumber(self) -> int:
        """The model runs that the derivatives cost, on top of those of the probability."""
        return self._derivatives.calls

    def getGradientCallsNumber(self) -> int:
        """The analytic gradients that the derivatives cost."""
        return self._derivatives.gradient_calls

    def drawElasticities(self, level: float = 0.95, count: int = 20) -> ot.Graph:
        """Draw the ``count`` largest elasticities as sorted bars, with their confidence intervals."""
        values, variances = self._elasticities()
        top = self._largest(checks.integer(count, "count"))
        if not len(top):
            raise ValueError("no derivative is available to draw")
        labels, title = [self._derivatives.labels[i] for i in top], "Elasticities of the failure probability"
        return graphs.bars(
            title,
            "change in %, for 1% on the parameter",
            labels,
            values[top],
            half_width(variances[top], level),
        )

    def _named(self, values: Array) -> ot.PointWithDescription:
        return named_point(values, self._derivatives.names)

    def _elasticities(self) -> tuple[Array, Array]:
        found = self._derivatives
        return (
            found.values * found.gradient / found.probability + 0.0,
            found.values**2 * found.relative_variances,
        )

    def _largest(self, count: int) -> Array:
        """By elasticity; parameters at 0, which have none, by how surely their derivative is not 0."""
        found, sizes = self._derivatives, np.abs(self._elasticities()[0])
        order = np.lexsort((-np.abs(found.gradient) / np.sqrt(found.variances).clip(1e-300), -sizes))
        return order[np.isfinite(sizes[order])][:count]

    def _report(self) -> tuple[str, Rows]:
        found, elasticities = self._derivatives, self._elasticities()[0]
        total = len(found.names)
        rows: list[tuple[str, ...]] = [("parameter", "value", "derivative", "std. deviation", "elasticity")]
        for i in range(total) if total <= _PRINTED else self._largest(_PRINTED):
            gradient, deviation = found.gradient[i], np.sqrt(found.variances[i])
            numbers = f"{gradient:+.4e}", f"{deviation:.2e}", f"{elasticities[i]:+.3f}"
            cells = numbers if np.isfinite(gradient) else ("unavailable", "", "")
            rows.append((found.labels[i], f"{found.values[i]:.6g}", *cells))
        title = f"{found.method}: Pf = {found.probability:.4e}, {found.calls} further calls"
        title += f" and {found.gradient_calls} gradients" if found.gradient_calls else ""
        title += f"; the {_PRINTED} largest of {total}" if total > _PRINTED else ""
        if not self.hasConverged():
            title += f"\nPARTIAL: {found.message}"
        elif np.isnan(found.gradient).any() and found.method == "ScoreFunctionSensitivity":
            title += "\nFor a parameter that moves an edge of the support, use "
            title += 'ControlledBiasSensitivity(result, wrt="distribution")'
        return title, rows

    def _section(self) -> Section:
        title, rows = self._report()
        text = (
            "The elasticity is the change of the probability, in %, when a parameter grows by 1%. A large "
            "one marks a value that must be known well, or where a change of design would pay most."
        )
        pictures = [self.drawElasticities] * bool(len(self._largest(1)))
        return Section("How the probability responds", text, [Table(rows, True, title), *pictures])
