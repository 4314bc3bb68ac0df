"""What one call of ``run()`` works with."""

from dataclasses import dataclass, field
from typing import Protocol

from ..bridge.arrays import Array, Generator
from ..reporting.progress import Progress
from ..running.budget import Budget
from ..running.limit_state import LimitState
from ..running.target import Target
from ..sampling.estimate import Estimate
from ..surrogate.aid import Aid


class Solver(Protocol):
    """The working state of a method during one run."""

    def solve(self) -> None:
        """Return once the target is met, or raise ``Halt``."""

    def conclude(self, quickly: bool) -> Estimate:
        """The best estimate from the runs made, at any time; without long work if ``quickly``."""


@dataclass
class Run:
    """``head_start`` holds design points in standard space. ``history`` has (calls, estimate, variance).

    ``coarse`` is the limit state of a low-fidelity model, each of whose runs has the ``relative_cost``.
    """

    limit_state: LimitState
    target: Target
    rng: Generator
    head_start: Array
    progress: Progress
    history: list[tuple[int, float, float]] = field(default_factory=list)
    coarse: LimitState | None = None
    relative_cost: float = 0.0
    aids: list[Aid] = field(default_factory=list)
    settings: tuple[tuple[str, str], ...] = ()

    @property
    def budget(self) -> Budget:
        return self.limit_state.budget

    def check_in(self) -> None:
        """From inside a long computation."""
        self.progress.show_time()
        self.budget.check_clock()

    def report(self, probability: float, variance: float) -> None:
        if self.history and self.history[-1][0] == self.budget.calls:
            self.history.pop()
        self.history.append((self.budget.calls, probability, variance))
        self.progress.show_estimate(probability, variance)
