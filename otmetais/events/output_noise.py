"""What a study knows about the noise and the quantisation of the model's outputs."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..bridge.arrays import Array
from ..storage.pickling import Stored
from ..support import checks
from .problem import Condition, Problem
from .rounding import Rounding

# The relative error that noise may cause in a finite difference. A smaller one needs longer steps, over which
# the slope itself changes.
_SLOPE_ERROR = 0.1
_AT_ZERO = 1e-280  # an edge this small is 0, where rounding to significant digits makes no step
# The distance in standard space between near-replicates, the runs that test for noise. With a longer one,
# short waves of a smooth output would be taken for noise.
NOISE_DISTANCE = 0.02


@dataclass
class OutputNoise(Stored):
    """The noise and the quantisation of each condition. The dictionaries are by index of condition.

    A condition that is smooth is in neither ``roundings`` nor ``noises``.

    Attributes
    ----------
    given : dict
        The standard deviations of noise that the user has stated. No estimate replaces them.
    roundings : dict
        The quantisations that have been detected.
    noises : dict
        The standard deviations of noise that have been estimated.
    is_repeatable : bool
        False if the model has given different outputs for the same inputs.
    findings : tuple of str
        Lines for the report, on where a kriging has found a plateau, a jump or failed runs.
    """

    given: dict[int, float] = field(default_factory=dict)
    roundings: dict[int, Rounding] = field(default_factory=dict)
    noises: dict[int, float] = field(default_factory=dict)
    is_repeatable: bool = True
    findings: tuple[str, ...] = ()

    @property
    def is_smooth(self) -> bool:
        """Whether no condition has noise or quantisation."""
        return not (self.roundings or self.noises or any(self.given.values()))

    def noise(self, index: int) -> float:
        """Return the standard deviation of a condition's noise: the given one, or the estimate, or 0."""
        return self.given.get(index, self.noises.get(index, 0.0))

    def step(self, index: int) -> float:
        """Return the quantisation step of a condition at its threshold, or 0."""
        rounding = self.roundings.get(index)
        return 0.0 if rounding is None else float(rounding.widths(np.array(rounding.edge)))

    def error_std(self, index: int) -> float:
        """Return the standard deviation of a condition's error from noise and quantisation together."""
        return float(np.hypot(self.noise(index), self.step(index) / np.sqrt(12)))

    def shift(self, index: int, condition: Condition) -> float:
        """Return what to add to g so that it is 0 at the edge between the safe and the failing cells.

        It is 0 for a condition that is not quantised.
        """
        rounding = self.roundings.get(index)
        return 0.0 if rounding is None else condition.sign * (condition.threshold - rounding.edge)

    def shifts(self, conditions: list[Condition]) -> Array:
        """Return the ``shift`` of each condition."""
        shifts = np.zeros(len(conditions))
        for index in self.roundings:
            shifts[index] = self.shift(index, conditions[index])
        return shifts

    def min_difference(self, index: int) -> float:
        """Return the change of g that a finite difference needs to stand out from noise and rounding."""
        return np.sqrt(2) * self.error_std(index) / _SLOPE_ERROR

    def describe(self) -> list[tuple[str, str]]:
        """Return (label, text) rows for a report."""
        rows = []
        if self.roundings:
            rows.append(("rounded output", self._describe_rounding()))
        noise = self._describe_noise()
        if noise:
            rows.append(("rough output", noise))
        for position, finding in enumerate(self.findings):
            label = "found in the runs" if position == 0 else ""
            rows.append((label, finding))
        return rows

    def set_rounding(self, index: int, rounding: Rounding | None) -> None:
        """Set the quantisation of a condition. None removes it."""
        if rounding is None:
            self.roundings.pop(index, None)
        else:
            self.roundings[index] = rounding

    def _describe_rounding(self) -> str:
        """Return the digits of the first quantised condition, and the range of the steps of all."""
        first_index, first = next(iter(self.roundings.items()))
        is_by_digits = self.step(first_index) > first.step
        parts = []
        if is_by_digits:
            parts.append(f"to {first.digits} digits")
        if not is_by_digits or abs(first.edge) > _AT_ZERO:
            steps = [self.step(index) for index in self.roundings]
            parts.append(f"in steps of {_format_range(steps)}")
        return ", ".join(parts)

    def _describe_noise(self) -> str:
        """Return the range of the standard deviations of noise, or "" if there is none."""
        levels = [self.noise(index) for index in {*self.given, *self.noises} if self.noise(index)]
        if not levels:
            return ""
        text = f"noise of standard deviation {_format_range(levels)}"
        text += " (given)" if self.noises.keys() <= self.given.keys() else " (a rough guide)"
        if not self.is_repeatable:
            text += "; the model is not repeatable"
        return text


def _format_range(values: list[float]) -> str:
    """Return "<smallest> to <largest>", or one number if both print the same."""
    smallest = f"{min(values):.3g}"
    largest = f"{max(values):.3g}"
    return smallest if smallest == largest else f"{smallest} to {largest}"


def read_noise(problem: Problem, noise: Any) -> Array | None:
    """Check the argument of ``setOutputNoise``, and return it as an array, or None.

    It is one standard deviation, or one for each output in their order.
    """
    if noise is None:
        return None
    width = len(problem.output_names)
    levels = checks.floats(noise)
    if len(levels) not in (1, width) or not (np.isfinite(levels) & (levels >= 0)).all():
        raise ValueError(
            f"outputNoise must be a number, or one for each of {width} outputs, none negative; got {noise!r}"
        )
    is_noisy = np.broadcast_to(levels, width) > 0
    noisy = [condition for condition in problem.conditions if is_noisy[condition.columns].any()]
    if noisy and all(condition.level is not None for condition in noisy):
        raise ValueError(
            "the noise of a level function cannot be derived from that of the outputs: leave it to be found "
            "with setOutputNoise(None), or let the model return the level and give the noise of that"
        )
    return levels


def given_noise(problem: Problem, noise: Array | None) -> dict[int, float]:
    """Return the standard deviations of noise that the user has stated, by index of condition.

    A level set is left out, so that its noise is estimated, unless all its outputs are stated to have none.
    """
    levels = read_noise(problem, noise)
    if levels is None:
        return {}
    levels = np.broadcast_to(levels, len(problem.output_names))
    return {
        index: float(levels[condition.column])
        for index, condition in enumerate(problem.conditions)
        if condition.level is None or not levels[condition.columns].any()
    }
