"""What one call of ``run()`` works with, and how it shows its progress."""

import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from .._arrays import Array, Generator
from ..model.budget import Budget
from ..model.limit_state import LimitState
from ..model.target import Target
from ..sampling.estimate import Estimate


def is_interactive() -> bool:
    """True in a terminal or a notebook."""
    return "ipykernel" in sys.modules or bool(getattr(sys.stderr, "isatty", bool)())


class Solver(Protocol):
    """The working state of a method during one run."""

    def solve(self) -> None:
        """Return once the target is met, or raise ``Halt``."""

    def conclude(self, hurried: bool) -> Estimate:
        """The best estimate from the runs made, at any time; without long work if ``hurried``."""


@dataclass
class Run:
    """``head_start`` holds design points in standard space. ``history`` has (calls, estimate, variance)."""

    limit_state: LimitState
    target: Target
    rng: Generator
    head_start: Array
    on_progress: Callable[[float], None] | None = None
    history: list[tuple[int, float, float]] = field(default_factory=list)
    _bar: Any = None
    _percent: float = 0.0

    @property
    def budget(self) -> Budget:
        return self.limit_state.budget

    def start(self, label: str, show: bool) -> None:
        if show:
            from tqdm.auto import tqdm  # slow to import, and it looks for notebook widgets

            self._bar = tqdm(desc=label, bar_format="{desc}: {n_fmt} calls [{elapsed}{postfix}]")
        self.limit_state.runner.after_block = self._show

    def report(self, probability: float, variance: float) -> None:
        if self.history and self.history[-1][0] == self.budget.calls:
            self.history.pop()
        self.history.append((self.budget.calls, probability, variance))
        error = np.sqrt(variance) / probability if probability > 0 else np.inf
        if variance > 0:
            self._percent = max(
                self._percent, min(99.0, 100 * np.sqrt(self.target.variance(probability) / variance))
            )
        if self._bar is not None:
            self._bar.set_postfix_str(f"Pf = {probability:.3e}, CoV = {min(error, 99):.1%}", refresh=False)
        self._show()

    def finish(self) -> None:
        if self._bar is not None:
            self._bar.close()
        if self.on_progress is not None:
            self.on_progress(100.0)

    def _show(self) -> None:
        calls = self.budget.calls
        self._percent = max(self._percent, 100 * calls / max(calls + self.budget.remaining, 1))
        if self._bar is not None:
            self._bar.update(calls - self._bar.n)
        if self.on_progress is not None:
            self.on_progress(float(self._percent))
