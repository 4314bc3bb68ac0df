"""The indices of the failure event."""

import numpy as np
import openturns as ot

from ...bridge.arrays import Array, named_point
from ...reporting import graphs
from ...reporting.document import Section, Table
from ...reporting.text import Reported, Rows
from ...storage.pickling import Stored
from ...support import checks
from ...support.confidence import half_width

_FIRST, _TOTAL, _SHAPLEY = range(3)
_KINDS = {"shapley": (_SHAPLEY, "Shapley effect"), "first": (_FIRST, "first-order index")}
_KINDS["total"] = _TOTAL, "total index"
_PRINTED = 40


class TargetSensitivityResult(Stored, Reported):
    """The result of :class:`TargetSensitivity`. Its intervals hold the sampling error and the kriging's.

    For a rare event, first-order indices are near 0 and total ones near 1: read the Shapley effects first.
    """

    def __init__(self, names: list[str], probability: float, tables: Array, trouble: str = "") -> None:
        self._names, self._probability, self._trouble = names, probability, trouble
        self._values, self._variances = tables

    def hasConverged(self) -> bool:
        """False if the work was interrupted. The indices are then NaN."""
        return not self._trouble

    def getStatusMessage(self) -> str:
        """The status in words."""
        return self._trouble or "the indices are complete"

    def getShapleyEffects(self) -> ot.PointWithDescription:
        """Each input's fair share of the variance of the failure indicator. They sum to 1."""
        return named_point(self._values[_SHAPLEY], self._names)

    def getFirstOrderIndices(self) -> ot.PointWithDescription:
        """The part of that variance which knowing one input alone would remove."""
        return named_point(self._values[_FIRST], self._names)

    def getTotalOrderIndices(self) -> ot.PointWithDescription:
        """The part of that variance which would remain if all the other inputs were known."""
        return named_point(self._values[_TOTAL], self._names)

    def getShapleyEffectsInterval(self, level: float = 0.95) -> ot.Interval:
        """A confidence interval for each Shapley effect."""
        return self._interval(_SHAPLEY, level)

    def getFirstOrderIndicesInterval(self, level: float = 0.95) -> ot.Interval:
        """A confidence interval for each first-order index."""
        return self._interval(_FIRST, level)

    def getTotalOrderIndicesInterval(self, level: float = 0.95) -> ot.Interval:
        """A confidence interval for each total index."""
        return self._interval(_TOTAL, level)

    def getProbabilityEstimate(self) -> float:
        """The probability of the event that the indices are of."""
        return self._probability

    def draw(self, kind: str = "shapley", level: float = 0.95, count: int = 20) -> ot.Graph:
        """Draw one kind of index as sorted bars, with their intervals.

        Parameters
        ----------
        kind : {"shapley", "first", "total"}
            The Shapley effects, the first-order indices or the total ones.
        level : float
            That of the intervals.
        count : int
            Only so many of the largest are drawn.
        """
        row, name = _KINDS[checks.choice(kind, "kind", tuple(_KINDS))]
        if self._trouble:
            raise RuntimeError(f"there are no indices to draw: {self._trouble}")
        top = np.argsort(-self._values[row], kind="stable")[: checks.integer(count, "count")]
        names, widths = [self._names[i] for i in top], half_width(self._variances[row, top], level)
        return graphs.bars("What causes the failure", name, names, self._values[row, top], widths)

    def _interval(self, row: int, level: float) -> ot.Interval:
        ends = self._values[row] + np.outer([-1, 1], half_width(self._variances[row], level))
        return ot.Interval(*np.where(np.isnan(ends), [[0], [1]], ends.clip(0, 1)).tolist())

    def _report(self) -> tuple[str, Rows]:
        rows, widths = [("input", "Shapley", "first order", "total")], half_width(self._variances, 0.95)
        for i in np.argsort(-self._values[_SHAPLEY], kind="stable")[:_PRINTED]:
            shapley, first, total = (
                f"{self._values[row, i]:.3f} +/- {widths[row, i]:.3f}" for row in (_SHAPLEY, _FIRST, _TOTAL)
            )
            rows.append((self._names[i], shapley, first, total))
        title = f"TargetSensitivity: Pf = {self._probability:.4e}, with 95% intervals"
        title += f"; the {_PRINTED} largest of {len(self._names)}" * (len(self._names) > _PRINTED)
        return title + f"\nSTOPPED: {self._trouble}" * bool(self._trouble), rows

    def _section(self) -> Section:
        title, rows = self._report()
        text = (
            "The Shapley effects share the cause of failure among the inputs, and add up to 1. Knowing an "
            "input with a large share better would do most to settle whether failure occurs. A total index "
            "near 0 means that the input could be fixed at any usual value."
        )
        return Section("Which inputs cause the failure", text, [Table(rows, True, title), self.draw])
