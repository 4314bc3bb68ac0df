"""What a stopping rule is shown, and what it answers."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import Protocol, runtime_checkable

from ..bridge.arrays import Array
from ..estimation.assessment import Assessment
from ..running.tasks import Task
from ..support.errors import Halt


@dataclass
class Step:
    """One iteration of the enrichment loop.

    ``passes`` counts the iterations in a row, this one included, at which the method's own test has held.
    ``reserve`` is the number of calls that the method needs afterwards, for a correction. ``is_waiting``
    says that an earlier rule is waiting for its runs.
    """

    assessment: Assessment
    passes: int
    batch_size: int = 1
    reserve: int = 0
    is_waiting: bool = False


@dataclass(frozen=True)
class Enrich:
    """Add runs to the design: at these standard ``points``, or where the criterion says if they are None."""

    points: Array | None = None


class Repeat(Enum):
    """Begin the next iteration without adding runs."""

    ESTIMATE_AGAIN = auto()  # the rule has changed the surrogate, and the later rules are not asked
    WAIT = auto()  # runs are pending, and the later rules may start theirs meanwhile


ESTIMATE_AGAIN = Repeat.ESTIMATE_AGAIN
WAIT = Repeat.WAIT

Answer = Enrich | Repeat | None  # None: the rule has no reason to go on


@runtime_checkable
class Objector(Protocol):
    """A stopping rule that the budget may cut short. The study has then not converged."""

    def objection(self, assessment: Assessment) -> Halt | None:
        """Return the reason why this final assessment cannot be trusted, if there is one."""


class StoppingRule(Protocol):
    """A check that may keep the enrichment from stopping."""

    def review(self, step: Step, may_stop: bool) -> Answer | Task[Answer]:
        """Return a reason to go on, or None. Raise ``Halt`` to end the study without convergence.

        ``may_stop`` is False if there is already a reason to go on. A rule that needs the outputs of runs is
        a generator, and yields a ``Request`` for them. It is not asked again before it has returned.
        """
