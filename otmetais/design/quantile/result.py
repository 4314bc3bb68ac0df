"""The result of a search for a quantile."""

import numpy as np
import openturns as ot

from ...algorithms.meta_is.result import MetaISResult
from ...bridge.arrays import Array, to_sample
from ...report_text.study_sections import odds
from ...reporting import graphs
from ...reporting.document import Section
from ...reporting.text import Rows
from ...results.study_result import StudyResult, StudySummary
from ...storage.pickling import Stored
from ...support.confidence import half_width
from .curve import ExceedanceCurve, QuantileEstimate

# The relative error of the kriging's change in log probability, between the last threshold and the quantile.
_SLOPE_ERROR = 0.1


class TailQuantileResult(Stored, StudyResult):
    """The result of :class:`TailQuantile`."""

    _report_title = "Quantile of an output"

    def __init__(self, level: float, reliability: MetaISResult) -> None:
        self._level = level
        self._reliability = reliability  # the Meta-IS result at the last threshold

    def getLevel(self) -> float:
        """Return the level of the quantile."""
        return self._level

    def getQuantileEstimate(self) -> float:
        """Return the quantile, or NaN if the study ended before it had an estimate."""
        return float(self._quantiles(np.zeros(1))[0])

    def getConfidenceInterval(self, level: float = 0.95) -> ot.Interval:
        """Return a confidence interval for the quantile. An end that is unknown is infinite.

        It holds the outputs whose tail probability may be the one asked for.
        """
        log_half_width = half_width(self.getCoefficientOfVariation() ** 2, level)
        ends = np.sort(self._quantiles(log_half_width * np.array([-1, 1])))
        low, high = np.where(np.isnan(ends), [-np.inf, np.inf], ends)
        return ot.Interval([low], [high], [bool(np.isfinite(low))], [bool(np.isfinite(high))])

    def getCoefficientOfVariation(self) -> float:
        """Return the coefficient of variation of the tail probability at the quantile."""
        probability = self._reliability.getProbabilityEstimate()
        if not probability:
            return np.inf
        # The kriging's curve adds an error, if the last threshold is far from the quantile.
        log_distance = max(abs(np.log(probability / self._tail)) - 2 * _SLOPE_ERROR, 0)
        return float(np.hypot(self._reliability.getCoefficientOfVariation(), _SLOPE_ERROR * log_distance))

    def getReliabilityResult(self) -> MetaISResult:
        """Return the result for the last threshold, near the quantile, with its kriging and derivatives."""
        return self._reliability

    def getExceedanceCurve(self) -> ot.Sample:
        """Return a table of outputs, the probability of passing each, and the ends of its 95% band.

        Away from the quantile the curve rests on the kriging alone, where it has had few runs.
        """
        curve = self._curve
        table = np.column_stack([curve.outputs, curve.probabilities, curve.lows, curve.highs])
        return to_sample(table, [self._output_name, "probability", "lower", "upper"])

    def drawExceedanceCurve(self) -> ot.Graph:
        """Draw :meth:`getExceedanceCurve`, and the quantile with its 95% interval."""
        curve = self._curve
        interval = self.getConfidenceInterval()
        ends = np.array([*interval.getLowerBound(), *interval.getUpperBound()])
        ends = ends.clip(curve.outputs.min(), curve.outputs.max())
        quantile = np.clip([self.getQuantileEstimate()], ends[0], ends[1])
        lowest_shown = curve.probabilities.min() / 3
        drawables = [
            graphs.band(curve.outputs, curve.lows.clip(lowest_shown), curve.highs, "95% band"),
            graphs.curve(curve.outputs, curve.probabilities, graphs.BLUE, "kriging, corrected"),
            graphs.curve(ends, np.full(2, self._tail), graphs.RED),
            graphs.cloud(quantile, np.full(1, self._tail), graphs.RED, "quantile"),
        ]
        y_title = "probability of lying above" if self._is_upper_tail else "probability of lying below"
        figure = graphs.graph("Exceedance curve", self._output_name, y_title, drawables)
        figure.setLogScale(ot.GraphImplementation.LOGY)
        return figure

    def drawProbabilityConvergence(self, level: float = 0.95) -> ot.Graph:
        """Draw the tail probability at the moving threshold, with its band, against the number of calls."""
        return self._reliability.drawProbabilityConvergence(level)

    @property
    def _summary(self) -> StudySummary:  # type: ignore[override]
        return self._reliability._summary

    @property
    def _tail(self) -> float:
        """The tail probability that was asked for."""
        return min(self._level, 1 - self._level)

    @property
    def _is_upper_tail(self) -> bool:
        return self._level >= 0.5

    @property
    def _output_name(self) -> str:
        _, output_names = self._names()
        return output_names[0]

    @property
    def _curve(self) -> ExceedanceCurve:
        """The exceedance curve. Raises if the study ended before it had one."""
        estimate = self._reliability._estimate
        if not isinstance(estimate, QuantileEstimate):
            raise self._ended_early()
        return estimate.curve

    def _quantiles(self, log_shifts: Array) -> Array:
        """Return the outputs whose tail probabilities are the one asked for, times exp(``log_shifts``).

        They are NaN if there is no curve. For a quantised output, they are values of its grid.
        """
        if not isinstance(self._reliability._estimate, QuantileEstimate):
            return np.full(len(log_shifts), np.nan)
        probabilities = self._tail * np.exp(log_shifts.clip(-100, 100))
        values = self._curve.output_at(probabilities, 1.0 if self._is_upper_tail else -1.0)
        rounding = self._found_noise.roundings.get(0)
        if rounding is None:
            return values
        step = self._found_noise.step(0)
        cells = np.floor((values - rounding.edge) / step)
        return rounding.edge + step * (cells + 0.5)

    def _names(self) -> tuple[list[str], list[str]]:
        return self._reliability._names()

    def _answer(self) -> str:
        quantile = self.getQuantileEstimate()
        if np.isnan(quantile):
            return "The run ended before it had a quantile to give."
        interval = self.getConfidenceInterval()
        side = "over" if self._is_upper_tail else "under"
        return (
            f"The output {self._output_name} is {side} {quantile:.5g} with a probability of "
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
        interval = self.getConfidenceInterval()
        side = "exceeded" if self._is_upper_tail else "undercut"
        return self._title(), [
            ("quantile", f"{self.getQuantileEstimate():.6g}, {side} with probability {self._tail:.3g}"),
            ("95% interval", f"[{interval.getLowerBound()[0]:.6g}, {interval.getUpperBound()[0]:.6g}]"),
            ("error of that probability", f"{self.getCoefficientOfVariation():.2%}"),
            *self._run_rows(),
        ]
