"""The result of a search for a quantile."""

import numpy as np
import openturns as ot

from ...algorithms.meta_is.result import MetaISResult
from ...bridge.arrays import Array, to_sample
from ...report_text.study_sections import odds
from ...reporting import graphs
from ...reporting.document import Section
from ...reporting.text import Rows
from ...results.run_result import Record, RunResult
from ...storage.pickling import Stored
from ...support.confidence import half_width
from .curve import Curve, QuantileEstimate

_SLOPE_ERROR = 0.1  # of the kriging's log probability, on the short way from its threshold to the quantile


class TailQuantileResult(Stored, RunResult):
    """The result of :class:`TailQuantile`."""

    _subject = "Quantile of an output"

    def __init__(self, level: float, reliability: MetaISResult) -> None:
        self._level, self._reliability = level, reliability

    def getLevel(self) -> float:
        """The level of the quantile."""
        return self._level

    def getQuantileEstimate(self) -> float:
        """The quantile; NaN if the run ended before it had an estimate."""
        return float(self._quantiles(np.zeros(1))[0])

    def getConfidenceInterval(self, level: float = 0.95) -> ot.Interval:
        """The outputs whose tail probability may be the one asked for. An end that is unknown is infinite."""
        ends = np.sort(
            self._quantiles(half_width(self.getCoefficientOfVariation() ** 2, level) * np.array([-1, 1]))
        )
        ends = np.where(np.isnan(ends), [-np.inf, np.inf], ends)
        return ot.Interval([ends[0]], [ends[1]], *([bool(np.isfinite(end))] for end in ends))

    def getCoefficientOfVariation(self) -> float:
        """That of the tail probability at the quantile."""
        if not (probability := self._reliability.getProbabilityEstimate()):
            return np.inf
        way = max(abs(np.log(probability / self._tail)) - 2 * _SLOPE_ERROR, 0)
        return float(np.hypot(self._reliability.getCoefficientOfVariation(), _SLOPE_ERROR * way))

    def getReliabilityResult(self) -> MetaISResult:
        """The study of the last threshold, close to the quantile: for its kriging and derivatives."""
        return self._reliability

    def getExceedanceCurve(self) -> ot.Sample:
        """Outputs, the probability of passing each, and the ends of its 95% band.

        Away from the quantile the curve rests on the kriging alone, where it has had few runs.
        """
        curve, names = self._curve, [self._names()[1][0], "probability", "lower", "upper"]
        return to_sample(
            np.column_stack([curve.outputs, curve.probabilities, curve.lows, curve.highs]), names
        )

    def drawExceedanceCurve(self) -> ot.Graph:
        """Draw :meth:`getExceedanceCurve`, and the quantile with its 95% interval."""
        curve, interval = self._curve, self.getConfidenceInterval()
        ends = np.clip(
            [*interval.getLowerBound(), *interval.getUpperBound()], curve.outputs.min(), curve.outputs.max()
        )
        floor, tail = curve.probabilities.min() / 3, np.full(2, self._tail)
        drawables = [
            graphs.band(curve.outputs, curve.lows.clip(floor), curve.highs, "95% band"),
            graphs.curve(curve.outputs, curve.probabilities, graphs.BLUE, "kriging, corrected"),
            graphs.curve(ends, tail, graphs.RED),
            graphs.cloud(np.clip([self.getQuantileEstimate()], *ends), tail[:1], graphs.RED, "quantile"),
        ]
        side = "above" if self._way > 0 else "below"
        figure = graphs.graph(
            "Exceedance curve", self._names()[1][0], f"probability of lying {side}", drawables
        )
        figure.setLogScale(ot.GraphImplementation.LOGY)
        return figure

    def drawProbabilityConvergence(self, level: float = 0.95) -> ot.Graph:
        """Draw the tail probability at the moving threshold, with its band, against the number of calls."""
        return self._reliability.drawProbabilityConvergence(level)

    @property
    def _record(self) -> Record:  # type: ignore[override]
        return self._reliability._record

    @property
    def _tail(self) -> float:
        return min(self._level, 1 - self._level)

    @property
    def _way(self) -> float:
        return 1.0 if self._level >= 0.5 else -1.0

    @property
    def _curve(self) -> Curve:
        estimate = self._reliability._estimate
        if not isinstance(estimate, QuantileEstimate):
            raise self._ended_early()
        return estimate.curve

    def _quantiles(self, log_shifts: Array) -> Array:
        """A rounded output's are values of its grid."""
        if not isinstance(self._reliability._estimate, QuantileEstimate):
            return np.full(len(log_shifts), np.nan)
        values = self._curve.output_at(self._tail * np.exp(log_shifts.clip(-100, 100)), self._way)
        if (rounding := self._texture.roundings.get(0)) is None:
            return values
        width = self._texture.step(0)
        return rounding.edge + width * (np.floor((values - rounding.edge) / width) + 0.5)

    def _names(self) -> tuple[list[str], list[str]]:
        return self._reliability._names()

    def _answer(self) -> str:
        if np.isnan(quantile := self.getQuantileEstimate()):
            return "The run ended before it had a quantile to give."
        interval, side = self.getConfidenceInterval(), "over" if self._way > 0 else "under"
        return (
            f"The output {self._names()[1][0]} is {side} {quantile:.5g} with a probability of "
            f"{odds(self._tail)}. That value lies between {interval.getLowerBound()[0]:.5g} and "
            f"{interval.getUpperBound()[0]:.5g} with 95% confidence."
        )

    def _sections(self) -> list[Section]:
        text = (
            "The curve gives the probability of passing each value of the output. It is accurate near the "
            "quantile, and a guide elsewhere. The sections on failure below are of a threshold close to it."
        )
        return [Section("The curve", text, [self.drawExceedanceCurve]), *self._reliability._sections()]

    def _report(self) -> tuple[str, Rows]:
        interval, side = self.getConfidenceInterval(), "exceeded" if self._way > 0 else "undercut"
        return self._title(), [
            ("quantile", f"{self.getQuantileEstimate():.6g}, {side} with probability {self._tail:.3g}"),
            ("95% interval", f"[{interval.getLowerBound()[0]:.6g}, {interval.getUpperBound()[0]:.6g}]"),
            ("error of that probability", f"{self.getCoefficientOfVariation():.2%}"),
            *self._run_rows(),
        ]
