"""Failed runs, and whether they are the structure's doing or the solver's (solvers, "Runs that fail")."""

import re
import zlib
from collections import Counter
from collections.abc import Callable, Container
from dataclasses import dataclass, field

import numpy as np

from ..bridge.arrays import Array
from ..support.errors import LostRun, ModelEvaluationError

# A failure is made again when it is the 1st, 4th, 16th... with its message, and a good run when it is the
# 4th, 16th... in a row: calls, against the verdicts that a broken solver can give before it is found out.
_SPACING = 4
_PATIENCE = 16  # failures in a row that are borne where none has succeeded, or where they are ignored
_MOST_LAST_PLACES = 4096  # by which a good run is moved when it is made again: about 1e-12 of its inputs
_MOST_CONTROLS = 4  # good runs made again, while they fail for a cause that is ignored
_LONGEST_MESSAGE = 200
_RETURNED = "it returned"

Attempt = Callable[[Array, bool], tuple[Array, str]]


def describe_point(point: Array, names: list[str]) -> str:
    return "[" + ", ".join(f"{name}={value!r}" for name, value in zip(names, point.tolist())) + "]"


def describe_values(values: Array) -> str:
    """The message of a run that raised nothing."""
    return f"{_RETURNED} {values.tolist() if len(values) == 1 else values[~np.isfinite(values)][0]}"


def cause_of(message: str) -> str:
    """A message begins with the type of its exception, if the run raised one."""
    kind = message.partition(":")[0].rpartition(".")[2]
    if message.startswith(_RETURNED):
        return "nan"
    return "lost" if kind == LostRun.__name__ else "timeout" if re.search("Time(d?)[Oo]ut", kind) else "error"


def kind_of_failure(message: str) -> str:
    """Its first line, less the numbers and the paths that change from run to run."""
    return re.sub(r"\S*[\d/\\]\S*", "#", message.partition("\n")[0])


def by_message(messages: list[str]) -> tuple[tuple[int, str], ...]:
    """How many there are of each kind, and its first message; the commonest first."""
    firsts = {kind_of_failure(message): message for message in messages[::-1]}
    counts = Counter(map(kind_of_failure, messages)).most_common()
    return tuple((count, firsts[kind].partition("\n")[0][:_LONGEST_MESSAGE]) for kind, count in counts)


@dataclass
class SolverWatch:
    """Lets failed runs stand only while the solver is known to work.

    ``attempt(point, again)`` spends a call, and gives the outputs and the message, "" for a good run; with
    ``again``, past any record. ``forget`` takes kinds of failure out of the records. Only the inputs that
    are ``movable`` take values next to their own. ``verdicts`` are the causes that call for the full tests,
    and the ``ignored`` ones may hit a test too.
    """

    attempt: Attempt
    forget: Callable[[set[str]], None]
    names: list[str]
    movable: Array
    verdicts: Container[str]
    ignored: Container[str]
    _good: list[Array] = field(default_factory=list)
    _streak: list[tuple[Array, str]] = field(default_factory=list)  # the failures since the last good run
    _vouched: int = 0  # how many of those the solver has worked after
    _counts: Counter[str] = field(default_factory=Counter)  # of the verdicts given, by kind
    _passing: set[str] = field(default_factory=set)  # the kinds that have gone away on a second try

    def trust(self, points: Array) -> None:
        """Points at which the solver has worked."""
        self._good += [points] * (len(points) > 0)

    def review(self, points: Array, outputs: Array, messages: list[str]) -> None:
        """After a block. Where a failure goes away on a second try, its row of ``outputs`` is mended."""
        self.trust(points[[not message for message in messages]])
        for row, (point, message) in enumerate(zip(points, messages)):
            if message:
                self._streak.append((point, message))
            if not message or (
                cause_of(message) in self.verdicts and self._is_mended(point, message, outputs[row])
            ):
                self._streak, self._vouched = [], 0
        least = _SPACING if self._gives_verdicts() and self._good else _PATIENCE
        if len(self._streak) >= max(least, _SPACING * self._vouched):
            self._require_working()

    def close(self, may_run: bool) -> None:
        """At the end of a study, for the failures that no good run has come after."""
        is_open = may_run and self._gives_verdicts(self._vouched)
        if is_open or (self._streak and not self._good):
            self._require_working()

    @property
    def has_worked(self) -> bool:
        return bool(self._good)

    def _gives_verdicts(self, first: int = 0) -> bool:
        return any(cause_of(message) in self.verdicts for _, message in self._streak[first:])

    def _is_mended(self, point: Array, message: str, outputs: Array) -> bool:
        """A solver that diverges at a point does so again, and still works where it worked."""
        kind = kind_of_failure(message)
        count = self._counts[kind] + 1
        if not self._good or not _is_due(count):
            self._counts[kind] += bool(self._good)
            return False
        if count == 1:
            self._require_working()
        values, again = self.attempt(point, True)
        if not again and count == 1:
            outputs[:] = values
            self._passing.add(kind)
            return True
        if not again or kind in self._passing:
            self.forget({kind})
            raise ModelEvaluationError(
                f"the solver fails at random, as at {describe_point(point, self.names)}: {message}\n"
                "Such runs say nothing of the structure. Finished runs are kept in getResult(). Mend the "
                f'solver, or use setFailedRunPolicy("ignore", "{cause_of(message)}").'
            )
        self._counts[kind] = count
        return False

    def _require_working(self) -> None:
        point, message = self._streak[-1]
        trouble = f"no run of the model has succeeded, as at {describe_point(point, self.names)}"
        kinds = {kind_of_failure(message) for _, message in self._streak}
        for _ in range(_MOST_CONTROLS * bool(self._good)):
            point = self._control(point)
            if not (message := self.attempt(point, not self.movable.any())[1]):
                self._vouched = len(self._streak)
                return
            trouble = f"the solver no longer works where it did, at {describe_point(point, self.names)}"
            if cause_of(message) not in self.ignored or not self._gives_verdicts():
                break
        self.forget({*kinds, kind_of_failure(message)})
        raise ModelEvaluationError(
            f"{trouble}: {message}\nIts failed runs say nothing of the structure, and no record keeps them. "
            "Finished runs are kept in getResult(). Mend the solver, and run the study again."
        )

    def _control(self, suspect: Array) -> Array:
        """The most central good point, moved in its last digits so that no cache or record knows it.

        The move depends on the suspect alone, so that a study that is replayed finds its checks recorded.
        """
        good = np.vstack(self._good)
        spreads = np.where(np.ptp(good, axis=0) > 0, good.std(axis=0), 1.0)
        central = good[np.square((good - np.median(good, axis=0)) / spreads).sum(axis=1).argmin()]
        ways = np.where(good.mean(axis=0) >= central, 1, -1)  # inwards, away from any bound
        steps = 1 + (zlib.crc32(suspect.tobytes()) + len(self._streak)) % _MOST_LAST_PLACES
        return central + self.movable * ways * steps * np.spacing(np.abs(central) + spreads)


def _is_due(count: int) -> bool:
    return count == 1 or (count % _SPACING == 0 and _is_due(count // _SPACING))
