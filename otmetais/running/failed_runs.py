"""Describing failed runs of the model, and checking that they do not come from a broken solver.

A policy may count a failed run as a failure of the structure, or as safe. That is right only if the solver
itself still works: one that has lost its licence fails everywhere. See solvers, "Runs that fail".
"""

import re
import zlib
from collections import Counter
from collections.abc import Callable, Container
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..bridge.arrays import Array
from ..support.errors import LostRun, ModelEvaluationError

# A failed run is repeated when it is the 1st, 4th, 16th... of its kind. A control run is made after 4, 16...
# failed runs in a row. A larger factor saves calls, but a broken solver is then detected later.
_SPACING = 4
_MAX_STREAK = 16  # failed runs in a row before a check, if no run has succeeded or if they are all ignored
_MAX_SHIFT = 4096  # of a control point, in units of the last place: about 1e-12 of its inputs
_MAX_CONTROL_RUNS = 4  # in one check, while they fail for a cause that is ignored
_MAX_MESSAGE_LENGTH = 200  # in a report
_RETURNED = "it returned"  # starts the message of a run that gave NaN or an infinite value

Attempt = Callable[[Array, bool], tuple[Array, str]]


def describe_point(point: Array, names: list[str]) -> str:
    """Return a point as "[name=value, ...]", with all its digits."""
    return "[" + ", ".join(f"{name}={value!r}" for name, value in zip(names, point.tolist())) + "]"


def describe_values(values: Array) -> str:
    """Return the message of a run that raised nothing, but gave an output that is not finite."""
    if len(values) == 1:
        return f"{_RETURNED} {values.tolist()}"
    return f"{_RETURNED} {values[~np.isfinite(values)][0]}"


def cause_of(message: str) -> str:
    """Return the cause of a failed run, one of ``CAUSES``, from its message.

    The message of a run that raised begins with the type of the exception.
    """
    if message.startswith(_RETURNED):
        return "nan"
    exception_name = message.partition(":")[0].rpartition(".")[2]
    if exception_name == LostRun.__name__:
        return "lost"
    if re.search("Time(d?)[Oo]ut", exception_name):
        return "timeout"
    return "error"


def kind_of_failure(message: str) -> str:
    """Return the first line of a message, with "#" for numbers and paths, which change from run to run."""
    return re.sub(r"\S*[\d/\\]\S*", "#", message.partition("\n")[0])


def by_message(messages: list[str]) -> tuple[tuple[int, str], ...]:
    """Return (count, start of the first message) for each kind of failure, the most common first."""
    counts: Counter[str] = Counter()
    examples: dict[str, str] = {}
    for message in messages:
        kind = kind_of_failure(message)
        counts[kind] += 1
        examples.setdefault(kind, message.partition("\n")[0][:_MAX_MESSAGE_LENGTH])
    return tuple((count, examples[kind]) for kind, count in counts.most_common())


class _FailedRun(NamedTuple):
    point: Array
    message: str


@dataclass
class SolverHealthCheck:
    """Checks that the solver still works while runs fail. Raises ``ModelEvaluationError`` if it does not.

    There are two checks. A failed run is repeated, and must fail again. A control run is made next to a point
    where the solver has worked, and must succeed.

    Attributes
    ----------
    attempt : callable
        ``attempt(point, again)`` makes one run, and returns its outputs and its message, "" for a success.
        With ``again``, the solver is run even if the evaluation database holds the point.
    forget : callable
        Removes the failed runs of some kinds (see ``kind_of_failure``) from the evaluation databases.
    names : list of str
        The names of the inputs.
    movable : array of bool
        For each input, whether a tiny change gives a valid value.
    verdicts : container of str
        The causes whose runs count as a failure of the structure, or as safe. They get both checks.
    ignored : container of str
        The causes whose runs are ignored. A control run may fail for one of them by chance.
    """

    attempt: Attempt
    forget: Callable[[set[str]], None]
    names: list[str]
    movable: Array
    verdicts: Container[str]
    ignored: Container[str]
    _good_points: list[Array] = field(default_factory=list)  # blocks of points where the solver has worked
    _streak: list[_FailedRun] = field(default_factory=list)  # the failed runs since the last success
    _checked: int = 0  # how many of those came before the last successful control run
    _counts: Counter[str] = field(default_factory=Counter)  # of the failed runs that were accepted, by kind
    _transient_kinds: set[str] = field(default_factory=set)  # the kinds that have succeeded on a second try

    def note_successes(self, points: Array) -> None:
        """Note (n, inputs) points at which the solver has worked."""
        if len(points):
            self._good_points.append(points)

    def review(self, points: Array, outputs: Array, messages: list[str]) -> None:
        """Note a block of runs, and make the checks that are due. A successful run has the message "".

        If a failed run succeeds on a second try, its row of ``outputs`` is replaced in place.
        """
        self.note_successes(points[[not message for message in messages]])
        for row, (point, message) in enumerate(zip(points, messages)):
            if not message:
                self._end_streak()
                continue
            self._streak.append(_FailedRun(point, message))
            if cause_of(message) in self.verdicts and self._succeeds_on_retry(point, message, outputs[row]):
                self._end_streak()
        first_check = _SPACING if self.has_worked and self._has_verdict(self._streak) else _MAX_STREAK
        if len(self._streak) >= max(first_check, _SPACING * self._checked):
            self._require_working()

    def close(self, may_run: bool) -> None:
        """At the end of a study, check the failed runs that no success has followed.

        ``may_run`` says whether a control run may be made.
        """
        needs_control_run = may_run and self._has_verdict(self._streak[self._checked :])
        has_only_failed = bool(self._streak) and not self.has_worked
        if needs_control_run or has_only_failed:
            self._require_working()

    @property
    def has_worked(self) -> bool:
        """Whether any run has succeeded."""
        return bool(self._good_points)

    def _end_streak(self) -> None:
        self._streak = []
        self._checked = 0

    def _has_verdict(self, runs: list[_FailedRun]) -> bool:
        """Return whether any of these runs counts as a failure of the structure, or as safe."""
        return any(cause_of(run.message) in self.verdicts for run in runs)

    def _succeeds_on_retry(self, point: Array, message: str, outputs: Array) -> bool:
        """Repeat a failed run if that is due. Return True if it succeeded, and then write its ``outputs``.

        A solver that diverges at a point does so again. So a success is accepted only while no failed run of
        this kind has been confirmed. If runs of one kind are sometimes confirmed and sometimes not, the
        solver fails at random, and this raises.
        """
        if not self.has_worked:
            return False
        kind = kind_of_failure(message)
        count = self._counts[kind] + 1
        if not _is_due(count):
            self._counts[kind] = count
            return False
        if count == 1:
            self._require_working()
        values, retry_message = self.attempt(point, True)
        has_succeeded = not retry_message
        if has_succeeded and count == 1:
            outputs[:] = values
            self._transient_kinds.add(kind)
            return True
        if has_succeeded or kind in self._transient_kinds:
            self.forget({kind})
            raise ModelEvaluationError(
                f"the solver fails at random, as at {describe_point(point, self.names)}: {message}\n"
                "Such runs say nothing of the structure. Finished runs are kept in getResult(). Mend the "
                f'solver, or use setFailedRunPolicy("ignore", "{cause_of(message)}").'
            )
        self._counts[kind] = count
        return False

    def _require_working(self) -> None:
        """Make a control run. If it fails, or if no run has ever succeeded, forget the streak and raise."""
        point, message = self._streak[-1]
        trouble = f"no run of the model has succeeded, as at {describe_point(point, self.names)}"
        kinds = {kind_of_failure(run.message) for run in self._streak}
        control_runs = _MAX_CONTROL_RUNS if self.has_worked else 0
        for _ in range(control_runs):
            point = self._control_point(point)
            is_known_point = not self.movable.any()  # the evaluation database would then answer for it
            message = self.attempt(point, is_known_point)[1]
            if not message:
                self._checked = len(self._streak)
                return
            trouble = f"the solver no longer works where it did, at {describe_point(point, self.names)}"
            if cause_of(message) not in self.ignored or not self._has_verdict(self._streak):
                break
        self.forget({*kinds, kind_of_failure(message)})
        raise ModelEvaluationError(
            f"{trouble}: {message}\nIts failed runs say nothing of the structure, and no record keeps them. "
            "Finished runs are kept in getResult(). Mend the solver, and run the study again."
        )

    def _control_point(self, failed_point: Array) -> Array:
        """Return the most central successful point, changed in its last digits so that no cache holds it.

        The change is not random, so that a replayed study finds its control runs in the evaluation database.
        """
        good = np.vstack(self._good_points)
        spreads = np.where(np.ptp(good, axis=0) > 0, good.std(axis=0), 1.0)
        square_distances = np.square((good - np.median(good, axis=0)) / spreads).sum(axis=1)
        central = good[square_distances.argmin()]
        directions = np.where(good.mean(axis=0) >= central, 1, -1)  # inwards, away from any bound
        steps = 1 + (zlib.crc32(failed_point.tobytes()) + len(self._streak)) % _MAX_SHIFT
        return central + self.movable * directions * steps * np.spacing(np.abs(central) + spreads)


def _is_due(count: int) -> bool:
    """Return whether ``count`` is a power of ``_SPACING``: 1, 4, 16..."""
    return count == 1 or (count % _SPACING == 0 and _is_due(count // _SPACING))
