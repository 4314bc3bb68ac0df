"""Tasks: generators that ask for runs of the model, and go on when they have the outputs.

A task knows nothing of how its runs are made::

    def check(points):
        runs = yield Request(SIGN_CHECK, points)
        return (runs.outputs > 0).all()
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from ..bridge.arrays import Array
from .purposes import Purpose

Result = TypeVar("Result")


@dataclass(frozen=True)
class Request:
    """Points to run, and why. ``embed`` maps them to the standard space, if they lie in another space."""

    purpose: Purpose
    points: Array
    embed: Callable[[Array], Array] | None = None


@dataclass(frozen=True)
class Runs:
    """The answer to a request: the standard ``points`` that were run, and the model's ``outputs`` there.

    A study that goes on from its record runs the points that it chose the first time. So use these points,
    not those of the request. ``chosen`` holds them as they were before ``embed``.
    """

    chosen: Array
    points: Array
    outputs: Array


Task = Generator[Request, Runs, Result]
Poll = Callable[[], Runs | None]  # returns the runs of a request once they have all finished


class Submitter(Protocol):
    def submit(self, request: Request) -> Poll: ...


class Job(Generic[Result]):
    """A task that has begun. Once it ``is_done``, ``result`` is what it returned."""

    result: Result

    def __init__(self, task: Task[Result], scheduler: Submitter) -> None:
        self.is_done = False
        self._task = task
        self._scheduler = scheduler
        self._send(None)
        self.resume()

    def resume(self) -> None:
        """Let the task go on, until it ends or needs runs that have not finished. This never waits."""
        while not self.is_done:
            runs = self._poll()
            if runs is None:
                return
            self._send(runs)

    def _send(self, runs: Runs | None) -> None:
        try:
            request = next(self._task) if runs is None else self._task.send(runs)
        except StopIteration as end:
            self.is_done = True
            self.result = end.value
        else:
            self._poll = self._scheduler.submit(request)
