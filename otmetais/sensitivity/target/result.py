"""The result that holds the Sobol' indices and Shapley effects of the failure indicator."""

import numpy as np
import openturns as ot

from ...bridge.arrays import Array, named_point
from ...reporting import graphs
from ...reporting.document import Section, Table
from ...reporting.text import Reported, Rows
from ...storage.pickling import Stored
from ...support import checks
from ...support.confidence import half_width

# The row of each kind of index, in the tables of values and of variances.
_FIRST = 0
_TOTAL = 1
_SHAPLEY = 2
# For each ``kind`` that ``draw`` takes: its row, and the title of the axis.
_KINDS = {
    "shapley": (_SHAPLEY, "Shapley effect"),
    "first": (_FIRST, "first-order index"),
    "total": (_TOTAL, "total index"),
}
_MOST_PRINTED_ROWS = 40  # with more inputs, a report lists those of the largest Shapley effects


class TargetSensitivityResult(Stored, Reported):
    """The result of :class:`TargetSensitivity`. Its intervals cover the sampling and kriging errors.

    For a rare event, first-order indices are near 0 and total ones near 1: read the Shapley effects first.
    """

    def __init__(self, names: list[str], probability: float, tables: Array, stop_reason: str = "") -> None:
        """``tables`` (2, 3, inputs) has the values, then the variances.

        ``stop_reason`` says why work stopped.
        """
        self._names = names
        self._probability = probability
        self._stop_reason = stop_reason
        self._values, self._variances = tables

    def hasConverged(self) -> bool:
        """Return False if the work was interrupted. The indices are then NaN."""
        return not self._stop_reason

    def getStatusMessage(self) -> str:
        """Return the status in words."""
        return self._stop_reason or "the indices are complete"

    def getShapleyEffects(self) -> ot.PointWithDescription:
        """Return each input's share of the variance of the failure indicator. They sum to 1."""
        return named_point(self._values[_SHAPLEY], self._names)

    def getFirstOrderIndices(self) -> ot.PointWithDescription:
        """Return the part of the indicator's variance that knowing one input alone would remove."""
        return named_point(self._values[_FIRST], self._names)

    def getTotalOrderIndices(self) -> ot.PointWithDescription:
        """Return the part of the indicator's variance that would remain if all other inputs were known."""
        return named_point(self._values[_TOTAL], self._names)

    def getShapleyEffectsInterval(self, level: float = 0.95) -> ot.Interval:
        """Return a confidence interval for each Shapley effect."""
        return self._interval(_SHAPLEY, level)

    def getFirstOrderIndicesInterval(self, level: float = 0.95) -> ot.Interval:
        """Return a confidence interval for each first-order index."""
        return self._interval(_FIRST, level)

    def getTotalOrderIndicesInterval(self, level: float = 0.95) -> ot.Interval:
        """Return a confidence interval for each total index."""
        return self._interval(_TOTAL, level)

    def getProbabilityEstimate(self) -> float:
        """Return the probability of the failure event."""
        return self._probability

    def draw(self, kind: str = "shapley", level: float = 0.95, count: int = 20) -> ot.Graph:
        """Draw one kind of index as sorted bars, with their intervals.

        Parameters
        ----------
        kind : {"shapley", "first", "total"}
            The Shapley effects, the first-order indices or the total ones.
        level : float
            The confidence level of the intervals.
        count : int
            The number of indices to draw, from the largest down.
        """
        row, name = _KINDS[checks.choice(kind, "kind", tuple(_KINDS))]
        if self._stop_reason:
            raise RuntimeError(f"there are no indices to draw: {self._stop_reason}")
        shown = self._largest(row, checks.integer(count, "count"))
        labels = [self._names[i] for i in shown]
        half_widths = half_width(self._variances[row, shown], level)
        return graphs.bars("What causes the failure", name, labels, self._values[row, shown], half_widths)

    def _largest(self, row: int, count: int) -> Array:
        """Return the positions of the ``count`` inputs whose indices of one kind are largest, in order."""
        return np.argsort(-self._values[row], kind="stable")[:count]

    def _interval(self, row: int, level: float) -> ot.Interval:
        """Return the confidence intervals of one kind of index. That of an unknown index is [0, 1]."""
        half_widths = half_width(self._variances[row], level)
        low = np.nan_to_num((self._values[row] - half_widths).clip(0, 1), nan=0.0)
        high = np.nan_to_num((self._values[row] + half_widths).clip(0, 1), nan=1.0)
        return ot.Interval(low.tolist(), high.tolist())

    def _report(self) -> tuple[str, Rows]:
        half_widths = half_width(self._variances, 0.95)

        def cell(row: int, i: int) -> str:
            return f"{self._values[row, i]:.3f} +/- {half_widths[row, i]:.3f}"

        rows = [("input", "Shapley", "first order", "total")]
        for i in self._largest(_SHAPLEY, _MOST_PRINTED_ROWS):
            rows.append((self._names[i], cell(_SHAPLEY, i), cell(_FIRST, i), cell(_TOTAL, i)))
        title = f"TargetSensitivity: Pf = {self._probability:.4e}, with 95% intervals"
        if len(self._names) > _MOST_PRINTED_ROWS:
            title += f"; the {_MOST_PRINTED_ROWS} largest of {len(self._names)}"
        if self._stop_reason:
            title += f"\nSTOPPED: {self._stop_reason}"
        return title, rows

    def _section(self) -> Section:
        title, rows = self._report()
        text = (
            "The Shapley effects share the cause of failure among the inputs, and add up to 1. Knowing an "
            "input with a large share better would do most to settle whether failure occurs. A total index "
            "near 0 means that the input could be fixed at any usual value."
        )
        return Section("Which inputs cause the failure", text, [Table(rows, True, title), self.draw])
