"""Controlled-bias sensitivities (Chiron, chapter 6)."""

from typing import Any

import numpy as np
import openturns as ot

from ..bridge.arrays import Array, Generator, new_generator
from ..events.texture import read_noise
from ..reporting import graphs
from ..running.budget import Budget
from ..support import checks
from ..support.confidence import half_width
from ..support.errors import Halt
from ..tables.name_matching import values_by_name
from .algorithm import Sensitivity
from .grain import Grain
from .result import Derivatives, SensitivityResult
from .slopes import DistributionSlopes, ModelSlopes, Slopes
from .smoothing import Regression, bootstrap, ladder, powers, regress
from .source import Source, read_source
from .surface import LEAST_POINTS, TRUE_POINTS, KrigedSurface, SampledSurface
from .weighted_sample import WeightedSample


class ControlledBiasResult(SensitivityResult):
    """The result of :class:`ControlledBiasSensitivity`, with the regression behind each derivative."""

    def __init__(self, derivatives: Derivatives, regressions: list[Regression]) -> None:
        super().__init__(derivatives)
        self._regressions = regressions

    def getBias(self) -> ot.PointWithDescription:
        """The estimated bias: each derivative less the one that the next degree gives. It is noisy."""
        return self._named(np.array([regression.bias for regression in self._regressions]))

    def getDegrees(self) -> ot.Indices:
        """The degree of the polynomial behind each derivative."""
        return ot.Indices([2 * len(regression.coefficients) - 2 for regression in self._regressions])

    def getWidths(self, index: int = 0) -> ot.Point:
        """The smoothing widths for one parameter, in units of the output's spread in the failure domain."""
        return ot.Point(self._regression(index).widths.tolist())

    def drawRegression(self, index: int = 0, level: float = 0.95) -> ot.Graph:
        """Draw one parameter's smoothed derivatives against the width, and their extrapolation to 0."""
        fit, found = self._regression(index), self._derivatives
        if not len(fit.widths):
            raise ValueError(f"there is no regression to draw: {found.message}")
        grid = np.linspace(0, fit.widths[-1], 50)
        polynomial = powers(grid, 2 * len(fit.coefficients) - 2) @ fit.coefficients
        drawables = [graphs.curve(grid, polynomial, graphs.GREY, "fitted polynomial")]
        for widths, values, variances, colour, legend in (
            (fit.widths, fit.smoothed, fit.variances, graphs.BLUE, "smoothed derivatives"),
            (np.zeros(1), found.gradient[[index]], found.variances[[index]], graphs.RED, "estimate"),
        ):
            drawables.append(graphs.cloud(widths, values, colour, legend))
            for width, value, span in zip(widths, values, half_width(variances, level)):
                drawables.append(
                    graphs.curve(np.full(2, width), np.array([value - span, value + span]), colour)
                )
        return graphs.graph(
            f"Derivative in {found.labels[index]}", "smoothing width", "derivative", drawables
        )

    def _regression(self, index: int) -> Regression:
        if checks.integer(index, "index", 0) >= len(self._regressions):
            raise ValueError(f"index must be less than {len(self._regressions)}, the number of parameters")
        return self._regressions[index]


class ControlledBiasSensitivity(Sensitivity):
    """Derivatives of the probability in the parameters of the model, or of the distribution.

    The failure indicator is smoothed at several widths, and the derivative is extrapolated to a width of
    0. That needs the derivatives of the model near the limit state: analytic ones if it has them, finite
    differences if not. From a kriging result, the kriging supplies the sample and 20 points of the true
    model supply the derivatives. The output must be continuous across the limit state, but for
    rounding and noise: those take long, central differences, at twice the runs.

    Parameters
    ----------
    result : :class:`ReliabilityResult` or :class:`WeightedSample`
    wrt : {"model", "distribution"}
        The parameters of the event's :class:`openturns.ParametricFunction`, or those of the input
        distribution, bounds of the support included.

    See Also
    --------
    ControlledBiasResult
    """

    _output_noise: Array | None = None
    _has_given_budget = False

    def __init__(self, result: Any, wrt: str = "model") -> None:
        super().__init__(result)
        self._wrt = checks.choice(wrt, "wrt", ("model", "distribution"))
        self._estimator = "regression"
        source = read_source(result)
        self._maximum_calls = self._default_calls()
        self._block_size = 1 if isinstance(result, WeightedSample) else result.getBlockSize()
        sample = source.estimate.sample
        if not isinstance(result, WeightedSample) and source.estimate.surrogate is None and sample is None:
            raise ValueError(
                "this result keeps neither a kriging nor a sample: run MetaIS on its getEvent() first"
            )
        if source.problem.thickening is not None:
            raise ValueError("a thin intersection is too thin to smooth: use ScoreFunctionSensitivity")
        if sample is not None and sample.is_truncated:
            raise ValueError(
                "the published variant cut the radius, so it has no run on the safe side of the limit state"
            )

    def setEstimator(self, estimator: str) -> None:
        """Choose ``"regression"`` (default), ``"bootstrap"`` or ``"weak"``.

        ``"bootstrap"`` is the published estimator, whose error bar is too narrow. ``"weak"`` uses a single
        width and does not extrapolate.
        """
        self._estimator = checks.choice(estimator, "estimator", ("regression", "bootstrap", "weak"))

    def getEstimator(self) -> str:
        """The estimator."""
        return self._estimator

    def setMaximumCallsNumber(self, maximumCallsNumber: int) -> None:
        """Cap the further model runs. Fewer points are then differentiated, and the error bar says so.

        By default a kriging result gets what 20 points cost, and a sample has no cap. An analytic gradient
        at a point of a sample counts as one run here.
        """
        self._maximum_calls = checks.integer(maximumCallsNumber, "the budget (maximumCallsNumber)", 0)
        self._has_given_budget = True

    def getMaximumCallsNumber(self) -> int:
        """The cap on further model runs."""
        return self._maximum_calls

    def setOutputNoise(self, outputNoise: Any) -> None:
        """Give the standard deviation of the model's noise, one number or one an output, for longer steps.

        By default (None) it is what the result has found. A :class:`WeightedSample` shows only rounding.
        Labelled values are taken by name.
        """
        problem = read_source(self._source).problem
        if outputNoise is not None:
            outputNoise = values_by_name(outputNoise, problem.output_names, "outputNoise").tolist()
        # An object that an older release has stored does not say whether its budget was given.
        is_default = not self._has_given_budget and self._maximum_calls == self._default_calls()
        self._output_noise = read_noise(problem, outputNoise)
        if is_default:
            self._maximum_calls = self._default_calls()

    def getOutputNoise(self) -> ot.Point | None:
        """The noise level that was given, or None."""
        return None if self._output_noise is None else ot.Point(self._output_noise.tolist())

    def setBlockSize(self, blockSize: int) -> None:
        """Set the number of points that the model gets in one call. By default it is the result's."""
        self._block_size = checks.integer(blockSize, "blockSize")

    def getBlockSize(self) -> int:
        """The number of points that the model gets in one call."""
        return self._block_size

    def _compute(self) -> Halt | None:
        budget = self._cached_budget = Budget(self._maximum_calls, self._block_size)
        source, rng = read_source(self._source), new_generator()
        slopes = self._slopes(source, budget)
        budget.require_at_least(slopes.first_cost + LEAST_POINTS * self._cost(source, slopes))
        kind = f"{type(self).__name__} {self._wrt} {self._estimator} {self._maximum_calls}"
        with slopes.runner.records.joined(
            budget, rng, lambda: (kind, np.array([source.estimate.probability]))
        ):
            return self._differentiate(source, slopes, budget, rng)

    def _differentiate(self, source: Source, slopes: Slopes, budget: Budget, rng: Generator) -> Halt | None:
        cost = self._cost(source, slopes)
        surface = self._surface(source, slopes.grain, rng)
        rungs = ladder(surface.population, surface.margins, weak=self._estimator == "weak")
        widest = 1.0 if self._estimator == "bootstrap" else rungs[0].width
        found = surface.differentiate(
            slopes, widest, (self._maximum_calls - slopes.first_cost) // cost, budget, rng
        )
        if self._estimator == "bootstrap":
            regressions = bootstrap(surface.population, surface.margins, found, rng)
        else:
            regressions = regress(surface.population, surface.margins, found, rungs)
        shift, extra = surface.other_errors()
        gradient = np.array([regression.value for regression in regressions]) + shift
        variances = np.array([regression.variance for regression in regressions]) + extra
        probability = source.estimate.probability
        relative = (variances + gradient**2 * source.estimate.variance / probability**2) / probability**2
        derivatives = self._describe(slopes, gradient, variances, relative)
        self._result = ControlledBiasResult(derivatives.stopped_by(surface.halt), regressions)
        return surface.halt

    def _stop(self, halt: Halt) -> None:
        slopes = self._slopes(read_source(self._source), Budget(0))
        derivatives = self._describe(slopes, *np.full((3, len(slopes.names)), np.nan))
        nothing = Regression(
            np.nan, np.nan, np.nan, np.empty(0), np.empty(0), np.empty(0), np.full(1, np.nan)
        )
        self._result = ControlledBiasResult(derivatives.stopped_by(halt), [nothing] * len(slopes.names))

    def _describe(self, slopes: Slopes, gradient: Array, variances: Array, relative: Array) -> Derivatives:
        probability, budget = read_source(self._source).estimate.probability, self._cached_budget
        parameters = (slopes.names, slopes.labels, slopes.values)
        calls = (budget.calls, budget.gradient_calls)
        return Derivatives(
            "ControlledBiasSensitivity", probability, *parameters, gradient, variances, relative, *calls
        )

    def _slopes(self, source: Source, budget: Budget) -> Slopes:
        if self._wrt != "model":
            source.distribution()  # or its refusal
        kind = ModelSlopes if self._wrt == "model" else DistributionSlopes
        return kind(source.problem, budget, Grain.of(source, self._output_noise))

    def _default_calls(self) -> int:
        source = read_source(self._source)
        slopes = self._slopes(source, Budget(0))
        is_kriged = source.estimate.surrogate is not None
        return slopes.first_cost + TRUE_POINTS * self._cost(source, slopes) if is_kriged else 2**31 - 1

    @staticmethod
    def _cost(source: Source, slopes: Slopes) -> int:
        """The runs that one point takes. A kriged one also needs its own output, and a step across."""
        return slopes.cost + 2 if source.estimate.surrogate is not None else max(slopes.cost, 1)

    def _surface(self, source: Source, grain: Grain | None, rng: Generator) -> KrigedSurface | SampledSurface:
        if source.estimate.surrogate is not None:
            return KrigedSurface(source, rng)
        sample = (
            self._source if isinstance(self._source, WeightedSample) else self._source.getWeightedSample()
        )
        return SampledSurface(source.problem, sample, grain, rng)
