"""The estimate for one of several events that share a kriging."""

from dataclasses import dataclass

from ..sampling.estimate import Estimate
from ..surrogate.surrogate import Surrogate
from .lifetime import Lifetime
from .modes import Modes


@dataclass(frozen=True, kw_only=True)
class MemberEstimate(Estimate):
    """The estimate for one event of an optimisation, at the optimum.

    The shared kriging numbers the conditions of all the events together, while the event's result numbers
    its own alone. So the result cannot ask that kriging about a condition: ``surrogate`` is None, and what
    rests on single conditions is computed beforehand.
    """

    shared_surrogate: Surrogate | None  # None only until an older result is completed: see ``migrations``
    modes: Modes
    lifetime: Lifetime | None  # None if no failing point was found

    @property
    def domain_surrogate(self) -> Surrogate | None:
        return self.shared_surrogate
