"""The progress bar, and the callbacks for the progress and for the estimate."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import openturns as ot

from ..running.budget import Budget
from ..running.target import Target

EstimateCallback = Callable[[float, ot.Interval, int], None]


def is_interactive() -> bool:
    """True in a terminal or a notebook."""
    if "ipykernel" in sys.modules:
        return True
    return hasattr(sys.stderr, "isatty") and bool(sys.stderr.isatty())


class Progress:
    """Shows how far a study is towards its target or its budget, whichever is nearer. It never falls."""

    def __init__(
        self,
        budget: Budget,
        target: Target,
        callback: Callable[[float], None] | None,
        estimate_callback: EstimateCallback | None = None,
    ) -> None:
        self._budget = budget
        self._target = target
        self._callback = callback  # the user's, which takes a percentage
        self._estimate_callback = estimate_callback
        self._bar: Any = None
        self._percent = 0.0

    def open_bar(self, label: str) -> None:
        """Start to show a progress bar. Without this call, only the callback is told."""
        from tqdm.auto import tqdm  # slow to import, and it looks for notebook widgets

        self._bar = tqdm(desc=label, bar_format="{desc}: {n_fmt} calls [{elapsed}{postfix}]")

    def show_estimate(self, probability: float, variance: float, interval: ot.Interval) -> None:
        """Show a new estimate. Its progress is the target standard deviation over its own."""
        if variance > 0:
            reached = 100 * np.sqrt(self._target.variance(probability) / variance)
            self._percent = max(self._percent, min(99.0, reached))
        if self._bar is not None:
            error = np.sqrt(variance) / probability if probability > 0 else np.inf
            self._bar.set_postfix_str(f"Pf = {probability:.3e}, CoV = {min(error, 99):.1%}", refresh=False)
        self.show_calls()
        if self._estimate_callback is not None:
            estimate = float(np.clip(probability, 0, 1))
            self._estimate_callback(estimate, interval, self._budget.calls)

    @contextmanager
    def withholding_estimates(self) -> Iterator[None]:
        """Keep estimates from their callback, while they are only steps towards the final one."""
        callback = self._estimate_callback
        self._estimate_callback = None
        try:
            yield
        finally:
            self._estimate_callback = callback

    def show_calls(self) -> None:
        """Show the number of calls so far, and give the progress to the callback."""
        calls = self._budget.calls
        self._percent = max(self._percent, 100 * calls / max(calls + self._budget.remaining, 1))
        if self._bar is not None:
            self._bar.update(calls - self._bar.n)
        if self._callback is not None:
            self._callback(float(self._percent))

    def show_time(self) -> None:
        """Redraw the bar, so that its clock moves during a long computation."""
        if self._bar is not None:
            self._bar.refresh()

    def close(self) -> None:
        """Close the bar, and tell the callback that the study has ended."""
        if self._bar is not None:
            self._bar.close()
        if self._callback is not None:
            self._callback(100.0)
