"""The result of a Bayesian subset simulation."""

import numpy as np
import openturns as ot

from ...bridge.arrays import Array
from ...reporting import graphs
from ...reporting.text import Rows
from ...results.kriging_result import KrigingReliabilityResult
from .levels import Levels, SubsetEstimate


class Steps:
    """The getters of the levels, under the names that :class:`openturns.SubsetSampling` gives them.

    The algorithm and its result both have them.
    """

    def _subset_result(self) -> "BayesianSubsetSimulationResult":
        """Return the result that holds the levels."""
        raise NotImplementedError

    def getStepsNumber(self) -> int:
        """The number of levels."""
        return len(self._subset_result()._levels.values)

    def getThresholdPerStep(self) -> ot.Point:
        """The threshold of each level, on the model's output.

        For an event with several conditions, it is a limit-state value, without a unit, that ends at 0.
        """
        return ot.Point(self._subset_result()._level_thresholds().tolist())

    def getProbabilityEstimatePerStep(self) -> ot.Point:
        """The probability of each level."""
        return ot.Point(self._subset_result()._levels.probabilities.tolist())

    def getConditionalProbabilityPerStep(self) -> ot.Point:
        """The probability of each level given the one before. Their product is the estimate."""
        probabilities = self._subset_result()._levels.probabilities
        return ot.Point((probabilities / np.append(1.0, probabilities[:-1])).tolist())

    def getCoefficientOfVariationPerStep(self) -> ot.Point:
        """The error of each level's probability. Only the last one holds the kriging's error too."""
        return ot.Point(self._subset_result()._levels.variations.tolist())

    def getCallsNumberPerStep(self) -> ot.Indices:
        """The model runs spent on each level; the first includes the initial design."""
        return ot.Indices(self._subset_result()._levels.calls.tolist())


class BayesianSubsetSimulationResult(Steps, KrigingReliabilityResult):
    """The result of :class:`BayesianSubsetSimulation`, with its levels as the final kriging sees them."""

    def getStatusMessage(self) -> str:
        """Why the study ended and, if it stopped early, how far it got."""
        message = super().getStatusMessage()
        if self.hasConverged() or not isinstance(self._estimate, SubsetEstimate):
            return message
        learnt = self._levels.learnt
        total = self.getStepsNumber()
        if learnt is None:
            return f"{message}; it was refining the last of {total} levels"
        return f"{message}; it had learnt {learnt} levels of about {total}, and the rest is extrapolated"

    def drawLevels(self) -> ot.Graph:
        """Draw the particles of each step on the two most important inputs, in standard space."""
        particles = self._levels.particles
        thresholds = self._level_thresholds()
        mean_squares = np.square(particles[-1]).mean(axis=0)
        axes = np.sort(np.argsort(-mean_squares)[:2])
        colours = graphs.ordered_colours(len(particles))
        drawables = []
        for step, (points, colour) in enumerate(zip(particles, colours)):
            # With a single input, the second axis shows the step.
            heights = points[:, axes[1]] if len(axes) > 1 else np.full(len(points), step)
            legend = f"past {thresholds[step - 1]:.3g}" if step else "inputs' own distribution"
            drawables.append(graphs.cloud(points[:, axes[0]], heights, colour, legend, "bullet"))
        titles = [f"{self._space.axes[axis]}, standardised" for axis in axes] + ["step"]
        return graphs.graph("Particles, level by level", titles[0], titles[1], drawables)

    def drawProbabilityAgainstThreshold(self) -> ot.Graph:
        """Draw the probability that the event would have with other thresholds.

        Away from the event's own threshold the kriging is less refined, and the curve is a guide only.
        """
        levels = self._levels
        values, probabilities = levels.curve[levels.curve[:, 1] > 0].T
        drawables = [
            graphs.curve(self._to_thresholds(values), probabilities, graphs.BLUE, "kriging"),
            graphs.cloud(
                self._level_thresholds(), levels.probabilities.clip(1e-300), graphs.ORANGE, "levels"
            ),
        ]
        figure = graphs.graph("Probability against threshold", "threshold", "probability", drawables)
        figure.setLogScale(ot.GraphImplementation.LOGY)
        return figure

    def _subset_result(self) -> "BayesianSubsetSimulationResult":
        return self

    @property
    def _levels(self) -> Levels:
        self._refuse_evidence("the levels")
        if not isinstance(self._estimate, SubsetEstimate):
            raise self._ended_early()
        return self._estimate.levels

    def _level_thresholds(self) -> Array:
        return self._to_thresholds(self._levels.values)

    def _to_thresholds(self, values: Array) -> Array:
        """Return levels of the kriging as values of the model's output, if the event has one condition."""
        if len(self._problem.conditions) > 1:
            return values
        return self._condition(0).output(self._surrogate.members[0].warp.inverse(values))

    def _method_rows(self) -> Rows:
        rows = super()._method_rows()
        if not rows or self._has_evidence:
            return rows
        return [*rows, ("calls at each level", ", ".join(map(str, self._levels.calls)))]
