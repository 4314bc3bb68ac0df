"""What else a solver offers besides its values (theory/aids). A learner may have several such aids."""

from collections.abc import Iterable

from ..bridge.arrays import Array
from ..kriging.fit import KrigingSettings
from ..kriging.process import Kriging
from .surrogate import Surrogate

_PATIENCE = 12  # runs in a row after which no chosen kriging uses it: calls wasted, against a slow start


class Aid:
    """It adds candidates to the fit. It is no longer paid for once they keep losing; ``remark`` says why."""

    name = ""

    def __init__(self) -> None:
        self.is_paid_for = True
        self.remark = ""
        self._idle = 0

    @property
    def second_opinion(self) -> Surrogate | None:
        """Where the aid by itself holds the event to fail, even if it has been given up."""
        return None

    def first_size(self, dimension: int) -> int:
        """That of the first design, if the aid turns out to be of use."""
        raise NotImplementedError

    def prepare(self, points: Array) -> None:
        """Runs that have just been started, and will be worth a further call."""

    def observe(self, points: Array, outputs: Array, is_worth: Array) -> None:
        """New runs of the design, some of which are worth a further call."""
        raise NotImplementedError

    def added_to(self, settings: KrigingSettings, condition: int, points: Array) -> KrigingSettings:
        raise NotImplementedError

    def is_used_by(self, kriging: Kriging) -> bool:
        raise NotImplementedError

    def judge(self, krigings: Iterable[Kriging], runs: int) -> None:
        """After a fit on so many new runs."""
        self._idle = 0 if any(map(self.is_used_by, krigings)) else self._idle + min(runs, _PATIENCE // 3)
        if self.is_paid_for and self._idle >= _PATIENCE:
            self.is_paid_for, self.remark = False, f"{self.name} did not help, and was given up"
