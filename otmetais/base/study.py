"""What one study works with, from the start of ``run()`` to its end."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
import openturns as ot

from ..bridge.arrays import Array, Generator
from ..estimation.lifetime_curve import LifetimeGoal
from ..reporting.progress import Progress
from ..running.budget import Budget
from ..running.limit_state import LimitState
from ..running.target import Target
from ..sampling.estimate import Estimate
from ..support.confidence import probability_interval
from ..surrogate.auxiliary_data import AuxiliarySource


class Analysis(Protocol):
    """The state of a method during one study."""

    def solve(self) -> None:
        """Return once the target is met, or raise ``Halt``."""

    def conclude(self, quickly: bool) -> Estimate:
        """The best estimate from the runs made, at any time; without long work if ``quickly``."""


@dataclass
class Study:
    """The limit state, the target and the random generator of one study, and its progress.

    ``head_start`` holds the design points that the user gave, in standard space. ``history`` has the calls,
    the estimate and its variance at each step. ``low_fidelity`` is the limit state of a low-fidelity model,
    each of whose runs has the ``relative_cost``. ``settings`` holds the settings in words, for the report.
    ``lifetime_goal`` is None unless the study is to meet a target at every instant. ``minimum_index`` is the
    required reliability index, if any. ``shows_probability`` says whether the history is of one probability.
    """

    limit_state: LimitState
    target: Target
    rng: Generator
    head_start: Array
    progress: Progress
    history: list[tuple[int, float, float]] = field(default_factory=list)
    low_fidelity: LimitState | None = None
    relative_cost: float = 0.0
    auxiliary_sources: list[AuxiliarySource] = field(default_factory=list)
    settings: tuple[tuple[str, str], ...] = ()
    lifetime_goal: LifetimeGoal | None = None
    minimum_index: float | None = None
    shows_probability: bool = False
    earlier_run_count: int = 0  # the runs of earlier studies that this one has started from

    @property
    def budget(self) -> Budget:
        return self.limit_state.budget

    def check_in(self) -> None:
        """Update the progress bar and check the time limit, from inside a long computation."""
        self.progress.show_time()
        self.budget.check_clock()

    def report(self, probability: float, variance: float, ends: tuple[float, float] | None = None) -> None:
        """Add an estimate to the history, in place of an earlier one after as many calls.

        ``ends`` are those of its 95% interval, if that is not the normal one.
        """
        if self.history and self.history[-1][0] == self.budget.calls:
            self.history.pop()
        self.history.append((self.budget.calls, probability, variance))
        interval = (
            probability_interval(float(np.clip(probability, 0, 1)), variance)
            if ends is None
            else ot.Interval(*ends)
        )
        self.progress.show_estimate(probability, variance, interval)
        if self.shows_probability:
            bounds = [interval.getLowerBound()[0], interval.getUpperBound()[0]]
            self.limit_state.runner.records.note_progress(probability=float(probability), interval=bounds)
