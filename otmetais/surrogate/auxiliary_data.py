"""The base class for auxiliary data: gradients, or the outputs of a low-fidelity model (theory/aids)."""

from collections.abc import Iterable

from ..bridge.arrays import Array
from ..kriging.fit import KrigingSettings
from ..kriging.process import Kriging

# A source is given up after this many runs in a row at which no chosen kriging has used it.
# A larger number wastes calls. A smaller one gives up a source that only helps on a larger design.
_MOST_UNUSED_RUNS = 12
# One fit counts for at most this many runs, so that a source is never given up after one large batch.
_MOST_RUNS_PER_FIT = _MOST_UNUSED_RUNS // 3


class AuxiliarySource:
    """A source of auxiliary data, which adds candidate krigings to the fit. A learner may have several.

    Attributes
    ----------
    name
        What messages call the source.
    is_in_use
        Whether calls are still spent on it. This ends if its candidates are never chosen.
    remark
        Why it was given up, for the report. Empty while it is in use.
    """

    name = ""

    def __init__(self) -> None:
        self.is_in_use = True
        self.remark = ""
        self._unused_runs = 0

    def initial_size(self, dimension: int) -> int:
        """Return the size of the model's initial design, for the case that this source proves useful."""
        raise NotImplementedError

    def prepare(self, points: Array) -> None:
        """Be told of runs that have just been started, and whose auxiliary data will be asked for."""

    def observe(self, points: Array, outputs: Array, is_worth_a_call: Array) -> None:
        """Collect the auxiliary data of new runs.

        ``is_worth_a_call`` marks those that justify an extra call.
        """
        raise NotImplementedError

    def added_to(self, settings: KrigingSettings, condition: int, points: Array) -> KrigingSettings:
        """Return the settings with this source's data, for the fit of one condition on these points."""
        raise NotImplementedError

    def is_used_by(self, kriging: Kriging) -> bool:
        """Return whether the kriging uses this source's data."""
        raise NotImplementedError

    def give_up_if_unused(self, krigings: Iterable[Kriging], runs: int) -> None:
        """Give up the source if it has been unused for too long.

        ``krigings`` are those that the last fit has chosen, and ``runs`` is the number of its new runs.
        """
        if any(self.is_used_by(kriging) for kriging in krigings):
            self._unused_runs = 0
        else:
            self._unused_runs += min(runs, _MOST_RUNS_PER_FIT)
        if self.is_in_use and self._unused_runs >= _MOST_UNUSED_RUNS:
            self.give_up(f"{self.name} did not help, and was given up")

    def give_up(self, remark: str) -> None:
        """Spend no more calls on this source, and keep the reason for the report."""
        self.is_in_use = False
        self.remark = remark
