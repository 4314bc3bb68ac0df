"""What a run has found out about the fine grain of the model's outputs."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..bridge.arrays import Array
from ..storage.pickling import Stored
from ..support import checks
from .problem import Condition, Problem
from .rounding import Rounding

# A difference aims at this relative error from noise. A smaller one takes longer steps, which blur the slope.
_SLOPE_ERROR = 0.1
_AT_ZERO = 1e-280  # where digits make no step
NOISE_DISTANCE = 0.02  # between runs that test for noise: a longer one takes short waves for it


@dataclass
class Texture(Stored):
    """By index of condition: its grid, and the deviation of its noise. A smooth one is in neither.

    ``given`` holds the noise levels that the user has stated, which no estimate replaces. ``findings`` say in
    words where a kriging has found the outputs to go flat, jump or give no value.
    """

    given: dict[int, float] = field(default_factory=dict)
    roundings: dict[int, Rounding] = field(default_factory=dict)
    noises: dict[int, float] = field(default_factory=dict)
    is_repeatable: bool = True
    findings: tuple[str, ...] = ()

    @property
    def is_smooth(self) -> bool:
        return not (self.roundings or self.noises or any(self.given.values()))

    def noise(self, index: int) -> float:
        return self.given.get(index, self.noises.get(index, 0.0))

    def step(self, index: int) -> float:
        """The width of a cell at the threshold."""
        rounding = self.roundings.get(index)
        return 0.0 if rounding is None else float(rounding.widths(np.array(rounding.edge)))

    def grain(self, index: int) -> float:
        """The deviation of a value from a smooth output, for either cause."""
        return float(np.hypot(self.noise(index), self.step(index) / np.sqrt(12)))

    def shift(self, index: int, condition: Condition) -> float:
        """What turns a margin to the threshold into one to the edge of its cell."""
        rounding = self.roundings.get(index)
        return 0.0 if rounding is None else condition.sign * (condition.threshold - rounding.edge)

    def shifts(self, conditions: list[Condition]) -> Array:
        shifts = np.zeros(len(conditions))
        for index in self.roundings:
            shifts[index] = self.shift(index, conditions[index])
        return shifts

    def least_rise(self, index: int) -> float:
        """The change of a margin that a difference needs in order to stand clear of the grain."""
        return np.sqrt(2) * self.grain(index) / _SLOPE_ERROR

    def describe(self) -> list[tuple[str, str]]:
        """Rows for a report."""
        rows = []
        if steps := [self.step(index) for index in self.roundings]:
            index, rounding = next(iter(self.roundings.items()))
            by_digits = self.step(index) > rounding.step
            has_step = not by_digits or abs(rounding.edge) > _AT_ZERO
            parts = [f"to {rounding.digits} digits"] * by_digits + [f"in steps of {_span(steps)}"] * has_step
            rows.append(("rounded output", ", ".join(parts)))
        if noises := [level for index in {*self.given, *self.noises} if (level := self.noise(index))]:
            remark = " (given)" * (not self.noises.keys() - self.given.keys())
            remark += "; the model is not repeatable" * (not self.is_repeatable)
            rows.append(("rough output", f"noise of standard deviation {_span(noises)}{remark}"))
        return rows + [("" if i else "found in the runs", text) for i, text in enumerate(self.findings)]

    def note(self, index: int, rounding: Rounding | None) -> None:
        if rounding is None:
            self.roundings.pop(index, None)
        else:
            self.roundings[index] = rounding


def _span(values: list[float]) -> str:
    return " to ".join(dict.fromkeys(f"{value:.3g}" for value in (min(values), max(values))))


def read_noise(problem: Problem, noise: Any) -> Array | None:
    """A user's noise level, checked: one number, or one for each output in their order."""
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
    """By condition. That of a level function is left to be found, unless its outputs have none."""
    if (levels := read_noise(problem, noise)) is None:
        return {}
    levels = np.broadcast_to(levels, len(problem.output_names))
    return {
        index: float(levels[condition.column])
        for index, condition in enumerate(problem.conditions)
        if condition.level is None or not levels[condition.columns].any()
    }
