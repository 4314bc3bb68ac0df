"""Everything that can stop a run from outside: calls, blocks, time and the stop callback."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field

from ..bridge import interrupts
from ..support.errors import Halt, Status

DEFAULT_BUDGET = 100_000


@dataclass
class Budget:
    """Limits, and what has been spent. A block is one call of the model, on up to ``block_size`` points.

    A point takes several calls only where the event runs one solver with several arguments for it.
    If it ``is_asynchronous``, a block's worth of runs is kept going. The ``promised`` points are under way.
    """

    maximum_calls: int
    block_size: int = 1
    maximum_blocks: int = 2**62
    maximum_seconds: float = -1.0
    stop_requested: Callable[[], bool] | None = None
    is_asynchronous: bool = False
    counts_gradients: bool = False
    promised: int = 0
    calls: int = 0
    gradient_calls: int = 0
    checking_calls: int = 0  # made by a record, to check the model
    blocks: int = 0
    runs_per_point: int = 1
    started: float = field(default_factory=time.monotonic)

    @property
    def spent(self) -> int:
        return self.calls + self.checking_calls + self.gradient_calls * self.counts_gradients

    @property
    def affordable(self) -> int:
        """The points that the cap on calls still allows."""
        return (self.maximum_calls - self.spent) // self.runs_per_point - self.promised

    @property
    def remaining(self) -> int:
        """The points that both caps still allow."""
        return min(self.affordable, self._left_of_blocks)

    @property
    def _left_of_blocks(self) -> int:
        if self.is_asynchronous:
            return self.maximum_blocks * self.block_size - self.calls - self.promised
        return (self.maximum_blocks - self.blocks) * self.block_size

    def count_block(self) -> None:
        self.blocks = self.calls // self.block_size + 1 if self.is_asynchronous else self.blocks + 1

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.started

    def whole_blocks(self, size: int) -> int:
        """``size`` rounded up so that no worker idles, then cut to what is left (at least 1)."""
        return max(1, min(-(-size // self.block_size) * self.block_size, self.remaining))

    def check_time(self) -> None:
        if self.maximum_seconds > 0 and self.seconds > self.maximum_seconds:
            raise Halt(Status.TIMEOUT, f"the time limit of {self.maximum_seconds:g} s was reached")

    def check_clock(self) -> None:
        interrupts.check()
        self.check_time()
        if self.stop_requested is not None and self.stop_requested():
            raise Halt(Status.INTERRUPTION, "the stop callback ended the run")

    def stop_watching_clock(self) -> None:
        """For the conclusion of a run, which the time limit and the stop callback must not cut short."""
        self.maximum_seconds, self.stop_requested = -1.0, None

    def require_runs(self) -> None:
        """Within a block that has begun."""
        if self.affordable < 1:
            raise Halt(
                Status.MAXIMUMCALLS,
                f"the budget of {self.maximum_calls} calls is spent: raise setMaximumCallsNumber()",
            )

    def require_calls(self) -> None:
        self.require_runs()
        if self._left_of_blocks < 1:
            raise Halt(
                Status.MAXIMUMCALLS, f"the maximum outer sampling of {self.maximum_blocks} is spent: raise it"
            )

    def require_at_least(self, calls: int) -> None:
        if self.remaining < calls:
            setting = "setMaximumCallsNumber" if self.maximum_calls < calls else "setMaximumOuterSampling"
            raise ValueError(
                f"a budget of {self.remaining} calls is too small to start: this study needs at least "
                f"{calls} calls. Raise it with {setting}()."
            )
