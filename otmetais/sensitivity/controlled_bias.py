"""Controlled-bias sensitivities (Chiron, chapter 6)."""

from typing import Any

import numpy as np
import openturns as ot

from ..bridge.arrays import Array, Generator, new_generator
from ..events.output_noise import read_noise
from ..reporting import graphs
from ..running.budget import Budget
from ..support import checks
from ..support.confidence import half_width
from ..support.errors import Halt
from ..tables.name_matching import values_by_name
from .algorithm import Sensitivity
from .noisy_steps import NoisySteps
from .result import Derivatives, SensitivityResult
from .slopes import DistributionSlopes, ModelSlopes, Slopes
from .smoothing import Regression, bootstrap, candidate_smoothers, even_powers, regress
from .source import Source, read_source
from .surface import DEFAULT_TRUE_POINTS, LEAST_POINTS, KrigedSurface, SampledSurface
from .weighted_sample import WeightedSample

_NO_CAP = 2**31 - 1  # the default maximum of calls for a sample


class ControlledBiasResult(SensitivityResult):
    """The result of :class:`ControlledBiasSensitivity`, with the regression behind each derivative."""

    def __init__(self, derivatives: Derivatives, regressions: list[Regression]) -> None:
        super().__init__(derivatives)
        self._regressions = regressions

    def getBias(self) -> ot.PointWithDescription:
        """Return the estimated bias: each derivative minus that of the next degree. It is noisy."""
        return self._named(np.array([regression.bias for regression in self._regressions]))

    def getDegrees(self) -> ot.Indices:
        """Return the degree of the polynomial behind each derivative."""
        return ot.Indices([regression.degree for regression in self._regressions])

    def getWidths(self, index: int = 0) -> ot.Point:
        """Return one parameter's smoothing widths, in units of the output's spread in the failure domain."""
        return ot.Point(self._regression(index).widths.tolist())

    def drawRegression(self, index: int = 0, level: float = 0.95) -> ot.Graph:
        """Draw one parameter's smoothed derivatives against the width, and their extrapolation to 0."""
        fit = self._regression(index)
        derivatives = self._derivatives
        if not len(fit.widths):
            raise ValueError(f"there is no regression to draw: {derivatives.message}")
        grid = np.linspace(0, fit.widths[-1], 50)
        polynomial = even_powers(grid, fit.degree) @ fit.coefficients
        drawables = [graphs.curve(grid, polynomial, graphs.GREY, "fitted polynomial")]
        half_widths = half_width(fit.variances, level)
        drawables += _error_bars(fit.widths, fit.smoothed, half_widths, graphs.BLUE, "smoothed derivatives")
        half_widths = half_width(derivatives.variances[[index]], level)
        drawables += _error_bars(
            np.zeros(1), derivatives.gradient[[index]], half_widths, graphs.RED, "estimate"
        )
        title = f"Derivative in {derivatives.labels[index]}"
        return graphs.graph(title, "smoothing width", "derivative", drawables)

    def _regression(self, index: int) -> Regression:
        if checks.integer(index, "index", 0) >= len(self._regressions):
            raise ValueError(f"index must be less than {len(self._regressions)}, the number of parameters")
        return self._regressions[index]


def _error_bars(x: Array, y: Array, half_widths: Array, colour: str, legend: str) -> list[ot.Drawable]:
    """Return the drawables of some points, and of a vertical bar through each."""
    drawables = [graphs.cloud(x, y, colour, legend)]
    for position, value, half in zip(x, y, half_widths):
        drawables.append(graphs.curve(np.full(2, position), np.array([value - half, value + half]), colour))
    return drawables


class ControlledBiasSensitivity(Sensitivity):
    """Derivatives of the probability with respect to the parameters of the model, or of the distribution.

    The failure indicator is smoothed at several widths, and the derivative is extrapolated to a width of
    0. That needs the derivatives of the model near the limit state: analytic ones if it has them, finite
    differences if not. From a kriging result, the kriging supplies the sample and 20 points of the true
    model supply the derivatives. The output must be continuous across the limit state, except for
    quantisation and noise. Those are handled by long, central differences, which take twice the runs.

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
    _has_given_budget = False  # whether the user has called ``setMaximumCallsNumber``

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
            raise ValueError("the intersection is too thin to smooth: use ScoreFunctionSensitivity")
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
        """Return the estimator."""
        return self._estimator

    def setMaximumCallsNumber(self, maximumCallsNumber: int) -> None:
        """Cap the further model runs. Fewer points are then differentiated, and the error bar widens.

        By default a kriging result gets what 20 points cost, and a sample has no cap. An analytic gradient
        at a point of a sample counts as one run here.
        """
        self._maximum_calls = checks.integer(maximumCallsNumber, "the budget (maximumCallsNumber)", 0)
        self._has_given_budget = True

    def getMaximumCallsNumber(self) -> int:
        """Return the cap on further model runs."""
        return self._maximum_calls

    def setOutputNoise(self, outputNoise: Any) -> None:
        """Set the standard deviation of the model's noise, which lengthens the finite-difference steps.

        It is one number, or one for each output. By default (None) it is what the result has found. In a
        :class:`WeightedSample`, only quantisation can be found.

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
        """Return the noise level that was given, or None."""
        return None if self._output_noise is None else ot.Point(self._output_noise.tolist())

    def setBlockSize(self, blockSize: int) -> None:
        """Set the number of points that the model gets in one call. By default it is the result's."""
        self._block_size = checks.integer(blockSize, "blockSize")

    def getBlockSize(self) -> int:
        """Return the number of points that the model gets in one call."""
        return self._block_size

    def _compute(self) -> Halt | None:
        budget = Budget(self._maximum_calls, self._block_size)
        self._cached_budget = budget  # so that ``_stop`` can count the calls
        source = read_source(self._source)
        rng = new_generator()
        slopes = self._slopes(source, budget)
        budget.require_at_least(slopes.setup_calls + LEAST_POINTS * self._calls_per_point(source, slopes))
        kind = f"{type(self).__name__} {self._wrt} {self._estimator} {self._maximum_calls}"
        with slopes.runner.records.joined(
            budget, rng, lambda: (kind, np.array([source.estimate.probability]))
        ):
            return self._differentiate(source, slopes, budget, rng)

    def _differentiate(self, source: Source, slopes: Slopes, budget: Budget, rng: Generator) -> Halt | None:
        """Differentiate g near the limit state, extrapolate, and set the result. Return as ``_compute``."""
        surface = self._surface(source, slopes.noisy_steps, rng)
        smoothers = candidate_smoothers(surface.population, surface.g, weak=self._estimator == "weak")
        widest = 1.0 if self._estimator == "bootstrap" else smoothers[0].width
        most_points = (self._maximum_calls - slopes.setup_calls) // self._calls_per_point(source, slopes)
        g_derivatives = surface.differentiate(slopes, widest, most_points, budget, rng)
        if self._estimator == "bootstrap":
            regressions = bootstrap(surface.population, surface.g, g_derivatives, rng)
        else:
            regressions = regress(surface.population, surface.g, g_derivatives, smoothers)
        corrections, kriging_variances = surface.kriging_errors()
        gradient = np.array([regression.value for regression in regressions]) + corrections
        variances = np.array([regression.variance for regression in regressions]) + kriging_variances
        probability = source.estimate.probability
        variances_from_probability = gradient**2 * source.estimate.variance / probability**2
        relative_variances = (variances + variances_from_probability) / probability**2
        table = np.array([gradient, variances, relative_variances])
        count = len(slopes.names)
        derivatives = self._derivatives(slopes, *table[:, :count])
        if slopes.moments is not None:
            derivatives = derivatives.with_moments(slopes.moments, table[:, count:])
        self._result = ControlledBiasResult(derivatives.stopped_by(surface.halt), regressions[:count])
        return surface.halt

    def _stop(self, halt: Halt) -> None:
        """Set a result in which every derivative is NaN."""
        slopes = self._slopes(read_source(self._source), Budget(0))
        gradient, variances, relative_variances = np.full((3, len(slopes.names)), np.nan)
        derivatives = self._derivatives(slopes, gradient, variances, relative_variances)
        no_fit = Regression(
            value=np.nan,
            variance=np.nan,
            bias=np.nan,
            widths=np.empty(0),
            smoothed=np.empty(0),
            variances=np.empty(0),
            coefficients=np.full(1, np.nan),
        )
        self._result = ControlledBiasResult(derivatives.stopped_by(halt), [no_fit] * len(slopes.names))

    def _derivatives(
        self, slopes: Slopes, gradient: Array, variances: Array, relative_variances: Array
    ) -> Derivatives:
        """Return these figures together with the parameters' names and the calls made."""
        budget = self._cached_budget
        return Derivatives(
            "ControlledBiasSensitivity",
            read_source(self._source).estimate.probability,
            slopes.names,
            slopes.labels,
            slopes.values,
            gradient,
            variances,
            relative_variances,
            budget.calls,
            budget.gradient_calls,
        )

    def _slopes(self, source: Source, budget: Budget) -> Slopes:
        """Return the object that differentiates g with respect to the parameters asked for."""
        if self._wrt == "model":
            return ModelSlopes(source.problem, budget, NoisySteps.of(source, self._output_noise))
        source.distribution()  # raises if it has no parameters
        return DistributionSlopes(source.problem, budget, NoisySteps.of(source, self._output_noise))

    def _default_calls(self) -> int:
        """Return the default cap on the model runs."""
        source = read_source(self._source)
        slopes = self._slopes(source, Budget(0))  # raises if there is nothing to differentiate in
        if source.estimate.surrogate is None:
            return _NO_CAP
        return slopes.setup_calls + DEFAULT_TRUE_POINTS * self._calls_per_point(source, slopes)

    @staticmethod
    def _calls_per_point(source: Source, slopes: Slopes) -> int:
        """Return the model runs that one point is counted as."""
        if source.estimate.surrogate is None:
            return max(slopes.calls_per_point, 1)  # an analytic gradient counts as one
        return slopes.calls_per_point + 2  # two more give its output, and the slope across the limit state

    def _surface(
        self, source: Source, noisy_steps: NoisySteps | None, rng: Generator
    ) -> KrigedSurface | SampledSurface:
        """Return the sample around the limit state: from the source's kriging, or else from its runs."""
        if source.estimate.surrogate is not None:
            return KrigedSurface(source, rng)
        if isinstance(self._source, WeightedSample):
            return SampledSurface(source.problem, self._source, noisy_steps, rng)
        return SampledSurface(source.problem, self._source.getWeightedSample(), noisy_steps, rng)
