"""What a stopping rule is shown, and what it answers."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..bridge.arrays import Array
from ..estimation.assessment import Assessment


@dataclass
class Step:
    """One turn of the loop.

    ``passes`` counts the turns in a row, this one included, at which the method's own test has held.
    ``reserve`` is the number of calls that the method needs afterwards, for a correction. ``is_waiting``
    says that an earlier rule has runs under way.
    """

    assessment: Assessment
    passes: int
    batch_size: int = 1
    reserve: int = 0
    is_waiting: bool = False


@dataclass(frozen=True)
class GoOn:
    """A reason not to stop. The model runs at ``points``, or where the criterion says if they are None."""

    points: Array | None = None


ESTIMATE_AGAIN = GoOn(np.empty((0, 0)))  # the rule has made its runs itself
WAIT = GoOn(np.empty((0, 0)))  # its runs are under way; the later rules may start theirs meanwhile


class StoppingRule(Protocol):
    def review(self, step: Step, may_stop: bool) -> GoOn | None:
        """A reason to go on, or None. ``may_stop`` is False if there is one already. ``Halt`` gives up."""
