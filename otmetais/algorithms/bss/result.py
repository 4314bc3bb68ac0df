"""The levels of a Bayesian subset simulation, and its result."""

from typing import Any

import numpy as np
import openturns as ot

from ...base.kriging_result import KrigingReliabilityResult
from ...bridge.arrays import Array
from ...reporting import graphs
from ...reporting.text import Rows
from ...sampling.estimate import Estimate
from ...sampling.splitting import Stage

_CURVE_POINTS = 8  # a level
_SHOWN_PARTICLES = 300


def describe_levels(
    stages: list[Stage], estimate: Estimate, calls_at_level: list[int], calls: int
) -> dict[str, Any]:
    """Plain arrays from a splitting run on the final kriging. The last step is the run's own estimate."""
    probabilities = np.array([stage.masses.sum() for stage in stages])
    variances = np.array([s.population.variance(s.posterior.at(s.level).probability()) for s in stages])
    if stages[-1].level == 0 and estimate.probability > 0:
        ceiling = probabilities[-2] if len(stages) > 1 else 1.0
        probabilities[:-1] *= max(1.0, estimate.probability / ceiling)
        probabilities[-1], variances[-1] = estimate.probability, estimate.variance
    curve, above = [], float(np.median(stages[0].posterior.mean))
    for stage in stages:
        for level in np.linspace(max(above, stage.level), stage.level, _CURVE_POINTS + 1)[1:]:
            curve.append((level, stage.population.mean(stage.posterior.at(level).probability())))
        above = stage.level
    ends = (calls_at_level + calls_at_level[-1:] * len(stages) + [0] * len(stages))[: len(stages) - 1] + [
        calls
    ]
    return {
        "levels": np.array([stage.level for stage in stages]),
        "probabilities": probabilities,
        "variations": np.sqrt(variances) / probabilities.clip(1e-300),
        "calls": np.diff(ends, prepend=0),
        "curve": np.array(curve),
        "particles": [s.population.points[:: len(s.population) // _SHOWN_PARTICLES].copy() for s in stages],
    }


class Steps:
    """The levels, under the names that :class:`openturns.SubsetSampling` gives them."""

    def _steps(self) -> dict[str, Any]:
        raise NotImplementedError

    def getStepsNumber(self) -> int:
        """The number of levels."""
        return len(self._steps()["levels"])

    def getThresholdPerStep(self) -> ot.Point:
        """The threshold of each level, on the model's output.

        For an event with several conditions, it is a margin to failure, without a unit, that ends at 0.
        """
        return ot.Point(self._steps()["thresholds"].tolist())

    def getProbabilityEstimatePerStep(self) -> ot.Point:
        """The probability of each level."""
        return ot.Point(self._steps()["probabilities"].tolist())

    def getConditionalProbabilityPerStep(self) -> ot.Point:
        """The probability of each level given the one before. Their product is the estimate."""
        probabilities = self._steps()["probabilities"]
        return ot.Point((probabilities / np.append(1.0, probabilities[:-1])).tolist())

    def getCoefficientOfVariationPerStep(self) -> ot.Point:
        """The error of each level's probability. Only the last one holds the kriging's error too."""
        return ot.Point(self._steps()["variations"].tolist())

    def getCallsNumberPerStep(self) -> ot.Indices:
        """The model runs spent on each level; the first includes the initial design."""
        return ot.Indices(self._steps()["calls"].tolist())


class BayesianSubsetSimulationResult(Steps, KrigingReliabilityResult):
    """The result of :class:`BayesianSubsetSimulation`, with its levels as the final kriging sees them."""

    def getStatusMessage(self) -> str:
        """Why the run ended and, if it stopped early, how far it got."""
        message = super().getStatusMessage()
        if self.hasConverged() or "levels" not in self._estimate.details:
            return message
        learnt, total = self._steps()["learnt"], self.getStepsNumber()
        if learnt is None:
            return f"{message}; it was refining the last of {total} levels"
        return f"{message}; it had learnt {learnt} levels of about {total}, and the rest is extrapolated"

    def drawLevels(self) -> ot.Graph:
        """Draw the particles of each step on the two most important inputs, in standard space."""
        steps, space = self._steps(), self._space
        spread = np.square(steps["particles"][-1]).mean(axis=0)
        axes, drawables = np.sort(np.argsort(-spread)[:2]), []
        colours = graphs.ordered_colours(len(steps["particles"]))
        for i, (points, colour) in enumerate(zip(steps["particles"], colours)):
            second = points[:, axes[1]] if len(axes) > 1 else np.full(len(points), i)
            legend = f"past {steps['thresholds'][i - 1]:.3g}" if i else "inputs' own law"
            drawables.append(graphs.cloud(points[:, axes[0]], second, colour, legend, "bullet"))
        titles = [f"{space.axes[axis]}, standardised" for axis in axes] + ["step"]
        return graphs.graph("Particles, level by level", titles[0], titles[1], drawables)

    def drawProbabilityAgainstThreshold(self) -> ot.Graph:
        """Draw the probability that the event would have with other thresholds.

        Away from the event's own threshold the kriging is less refined, and the curve is a guide only.
        """
        steps = self._steps()
        levels, probabilities = steps["curve"][steps["curve"][:, 1] > 0].T
        drawables = [
            graphs.curve(self._thresholds(levels), probabilities, graphs.BLUE, "kriging"),
            graphs.cloud(steps["thresholds"], steps["probabilities"].clip(1e-300), graphs.ORANGE, "levels"),
        ]
        figure = graphs.graph("Probability against threshold", "threshold", "probability", drawables)
        figure.setLogScale(ot.GraphImplementation.LOGY)
        return figure

    def _thresholds(self, levels: Array) -> Array:
        if len(self._problem.conditions) > 1:
            return levels
        return self._condition(0).output(self._surrogate.members[0].warp.inverse(levels))

    def _steps(self) -> dict[str, Any]:
        steps = self._detail("levels")
        return {**steps, "thresholds": self._thresholds(steps["levels"])}

    def _method_rows(self) -> Rows:
        rows = super()._method_rows()
        return [*rows, ("calls at each level", ", ".join(map(str, self._steps()["calls"])))] if rows else rows
