"""Everything that can stop a study from outside: calls, blocks, time and the stop callback."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from ..bridge import interrupts
from ..support.errors import Halt, Status

DEFAULT_BUDGET = 100_000


@dataclass
class Budget:
    """The limits of a study, and what it has spent. The methods that check a limit raise ``Halt``.

    A block is one call of the model, on up to ``block_size`` points. A study that ``is_asynchronous`` keeps
    so many runs going instead. A point takes several runs only if the event calls one solver with several
    arguments for it.
    """

    maximum_calls: int
    block_size: int = 1
    maximum_blocks: int = 2**62
    maximum_seconds: float = -1.0  # no limit unless it is positive
    stop_requested: Callable[[], bool] | None = None
    is_asynchronous: bool = False
    counts_gradients: bool = False
    pending: int = 0  # points that have been started, and have not finished
    calls: int = 0
    gradient_calls: int = 0
    checking_calls: int = 0  # made by a record, to check the model
    blocks: int = 0
    runs_per_point: int = 1
    started: float = field(default_factory=time.monotonic)

    @property
    def counted_gradients(self) -> int:
        """The gradients that count towards the cap on calls."""
        return self.gradient_calls if self.counts_gradients else 0

    @property
    def affordable(self) -> int:
        """The number of points that the cap on calls still allows."""
        spent = self.calls + self.checking_calls + self.counted_gradients
        return (self.maximum_calls - spent) // self.runs_per_point - self.pending

    @property
    def remaining(self) -> int:
        """The number of points that the caps on calls and on blocks both still allow."""
        return min(self.affordable, self._allowed_by_blocks)

    @property
    def seconds(self) -> float:
        """The time since the study began."""
        return time.monotonic() - self.started

    @property
    def _allowed_by_blocks(self) -> int:
        if self.is_asynchronous:
            return self.maximum_blocks * self.block_size - self.calls - self.pending
        return (self.maximum_blocks - self.blocks) * self.block_size

    def count_block(self) -> None:
        """Count a block that begins. In an asynchronous study, each ``block_size`` calls count as one."""
        if self.is_asynchronous:
            self.blocks = self.calls // self.block_size + 1
        else:
            self.blocks += 1

    def whole_blocks(self, size: int) -> int:
        """Return ``size`` rounded up to whole blocks, and then cut to what remains. It is at least 1."""
        rounded = math.ceil(size / self.block_size) * self.block_size
        return max(1, min(rounded, self.remaining))

    def for_another_model(self) -> "Budget":
        """Return a budget on the same clock, with calls of its own, for a cheap model beside the true one."""
        return Budget(
            maximum_calls=max(self.maximum_calls, DEFAULT_BUDGET),
            block_size=self.block_size,
            maximum_seconds=self.maximum_seconds,
            stop_requested=self.stop_requested,
            started=self.started,
        )

    def check_time(self) -> None:
        """End the study if its time is up."""
        if 0 < self.maximum_seconds < self.seconds:
            raise Halt(Status.TIMEOUT, f"the time limit of {self.maximum_seconds:g} s was reached")

    def check_clock(self) -> None:
        """End the study on Ctrl-C, if its time is up, or if the stop callback says so."""
        interrupts.check()
        self.check_time()
        if self.stop_requested is not None and self.stop_requested():
            raise Halt(Status.INTERRUPTION, "the stop callback ended the run")

    def stop_watching_clock(self) -> None:
        """Switch off the time limit and the stop callback, which must not cut the conclusion short."""
        self.maximum_seconds = -1.0
        self.stop_requested = None

    def require_runs(self) -> None:
        """End the study unless the cap on calls allows one more point, within a block that has begun."""
        if self.affordable < 1:
            raise Halt(
                Status.MAXIMUMCALLS,
                f"the budget of {self.maximum_calls} calls is spent: raise setMaximumCallsNumber()",
            )

    def require_calls(self) -> None:
        """End the study unless both caps allow one more block."""
        self.require_runs()
        if self._allowed_by_blocks < 1:
            raise Halt(
                Status.MAXIMUMCALLS, f"the maximum outer sampling of {self.maximum_blocks} is spent: raise it"
            )

    def require_at_least(self, calls: int) -> None:
        """Refuse, before it begins, a study that needs more calls than the budget allows."""
        if self.remaining < calls:
            setting = "setMaximumCallsNumber" if self.maximum_calls < calls else "setMaximumOuterSampling"
            raise ValueError(
                f"a budget of {self.remaining} calls is too small to start: this study needs at least "
                f"{calls} calls. Raise it with {setting}()."
            )
