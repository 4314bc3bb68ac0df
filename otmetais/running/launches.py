"""Runs that the records have started ahead of the call that will ask for their outputs."""

from collections import Counter

from ..bridge.arrays import Array
from . import patience
from .budget import Budget
from .caller import guarded
from .records import Records, Ticket


class Launches:
    def __init__(self, records: Records, budget: Budget) -> None:
        self._records, self._budget = records, budget
        self._points: dict[bytes, tuple[Array, list[Ticket]]] = {}

    def start(self, points: Array) -> int:
        """As many of these physical points as the budget allows. Returns their number."""
        budget, tickets, count = self._budget, [], 0
        for point in points:
            known = self._points.get(point.tobytes())
            own = known[1] if known else self._records.tickets(point)
            budget.runs_per_point = max([budget.runs_per_point, *Counter(id(one) for one, _ in own).values()])
            if count >= budget.remaining:
                break
            self._points[point.tobytes()], count = (point, own), count + 1
            tickets += [] if known else own
        self._records.start(tickets)
        return count

    def are_back(self, points: Array) -> list[bool]:
        return [not self._open(point) for point in points]

    def wait(self, points: Array) -> None:
        """Until some run ends, or for a moment. Runs that are deferred end the study instead."""
        recorders = {id(recorder): recorder for point in points for recorder, _ in self._open(point)}
        with patience.limited_by(self._budget.check_time):
            guarded(lambda: [recorder.wait() for recorder in recorders.values()])

    def forget(self, points: Array) -> None:
        if self._points:
            for point in points:
                self._points.pop(point.tobytes(), None)

    def withdraw(self) -> list[Array]:
        """Take back those that no worker has begun. Returns the others."""
        self._points = {
            name: (point, tickets)
            for name, (point, tickets) in reversed(self._points.items())
            if not any([recorder.withdraw(key) for recorder, key in tickets])  # noqa: C419
        }
        return [point for point, _ in reversed(self._points.values())]

    def _open(self, point: Array) -> list[Ticket]:
        _, tickets = self._points.get(point.tobytes(), (point, []))
        return [(recorder, key) for recorder, key in tickets if recorder.awaits(key)]
