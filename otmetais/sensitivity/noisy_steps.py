"""Finite differences for a model whose output is quantised or noisy (theory/outputs, "Differences")."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..bridge.arrays import Array, Generator
from ..events.output_noise import OutputNoise, given_noise
from ..events.rounding import find_rounding
from .source import Source

# The step of a parameter is a fraction of its value. A long step biases a central difference, and a short
# one leaves it noisy.
_FIRST_STEP = 1e-3  # the first trial step
_STEP_GROWTH = 4  # the factor from one trial step to the next
MOST_TRIAL_STEPS = 4  # for each parameter; each takes two model runs
_LONGEST_STEP = 0.1
# The step of an input is in its standard deviations.
_SHORTEST_INPUT_STEP = 0.01
_LONGEST_INPUT_STEP = 1.0
# Steps vary by this fraction. Otherwise, points on one edge of a quantisation cell would all round alike.
_DITHER = 0.4
GOLDEN = (5**0.5 - 1) / 2  # the fractional parts of its multiples spread evenly over (0, 1)


@dataclass
class NoisySteps:
    """Chooses finite-difference steps that are long enough for the model's noise and quantisation.

    For each condition of the event, ``least_changes`` is the change of g that a difference needs in order to
    stand out from them, and ``typical_slopes`` is the change of g over one standard deviation of the inputs.
    """

    output_noise: OutputNoise
    least_changes: Array
    typical_slopes: Array
    _dithers_used: int = 0

    @classmethod
    def of(cls, source: Source, noise: Array | None) -> "NoisySteps | None":
        """Return the steps for the model of ``source``, or None if that model is smooth.

        ``noise`` is the standard deviation of each output's noise, if the user gave it.
        """
        problem = source.problem
        if source.first_outputs is None:
            return None
        has_crashed = np.isnan(source.first_outputs[:, problem.used_columns]).any(axis=1)
        outputs = source.first_outputs[~has_crashed]
        if not len(outputs):
            return None
        output_noise = source.output_noise
        if source.space is None:  # a plain sample, which no algorithm has searched for quantisation
            for index, condition in enumerate(problem.conditions):
                output_noise.set_rounding(index, find_rounding(condition, condition.compared(outputs)))
        output_noise = replace(output_noise, given={**output_noise.given, **given_noise(problem, noise)})
        least_changes = np.array(
            [output_noise.min_difference(index) for index in range(len(problem.conditions))]
        )
        # For a normal variable, these quantiles are one standard deviation from the mean.
        low, high = np.quantile(problem.g_values(outputs), [0.16, 0.84], axis=0)
        if not least_changes.any():
            return None
        return cls(output_noise, least_changes, np.maximum((high - low) / 2, 1e-300))

    def dithers(self, count: int) -> Array:
        """Return the next ``count`` factors of a sequence that is evenly spread around 1."""
        indices = np.arange(self._dithers_used, self._dithers_used + count)
        self._dithers_used += count
        fractions = indices * GOLDEN % 1
        return 1 + _DITHER * (2 * fractions - 1)

    def input_steps(self, conditions: Array, dimension: int = 1, slopes: Array | None = None) -> Array:
        """Return each point's half-step for a central difference, in standard deviations of the inputs.

        ``conditions`` has the index of the condition that is differentiated at each point, and ``slopes`` the
        norm of its gradient there, if that is known. The gradient is shared among ``dimension`` directions.
        """
        if slopes is None:
            slopes = self.typical_slopes[conditions]
        half_steps = self.least_changes[conditions] / slopes * np.sqrt(dimension) / 2
        return half_steps.clip(_SHORTEST_INPUT_STEP, _LONGEST_INPUT_STEP) * self.dithers(len(conditions))

    def relative_step(self, change_over: Callable[[float], float], condition: int) -> float:
        """Return a parameter's half-step for a central difference, as a fraction of its value.

        ``change_over`` runs the model, and returns the change of the condition's g for a trial half-step.
        """
        wanted = self.least_changes[condition]
        for step in _FIRST_STEP * _STEP_GROWTH ** np.arange(MOST_TRIAL_STEPS):
            change = abs(change_over(step))
            if change > wanted / 2:
                return float(min(step * wanted / change, _LONGEST_STEP)) or _FIRST_STEP
        return _LONGEST_STEP

    def spread_over_cells(self, condition: int, g: Array, weights: Array, rng: Generator) -> Array:
        """Return the quantised values ``g`` of a condition, each drawn at random within its cell.

        The density within a cell is exponential, at the rate that the cells near the limit state show. Values
        that are not quantised are returned unchanged.
        """
        rounding = self.output_noise.roundings.get(condition)
        if rounding is None:
            return g
        low, high = rounding.cells(g)
        reach = max(self.output_noise.step(condition), float(np.median(np.abs(g))) / 4, 1e-300)
        is_above = (g > 0) & (g < reach) & (weights > 0)
        is_below = (g < 0) & (g > -reach) & (weights > 0)
        rate = 0.0
        if is_above.any() and is_below.any():
            density_above = weights[is_above].sum() / (high[is_above].max() - low[is_above].min())
            density_below = weights[is_below].sum() / (high[is_below].max() - low[is_below].min())
            # The centres of the two sides are half of this span apart.
            span = high[is_above].max() - low[is_below].min()
            rate = np.log(density_above / density_below) / span * 2
        # Invert the CDF of the exponential density on each cell.
        exponents = np.clip(rate * (high - low), -30, 30) + 1e-12
        uniforms = rng.random(len(g))
        return low + (high - low) * np.log1p(uniforms * np.expm1(exponents)) / exponents
