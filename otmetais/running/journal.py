"""The journal: what a study chose, kept beside its runs so that it chooses the same when it starts again.

Another seed or processor would lead to other points. So each choice is stored before its runs start, with
the state of the generator. On a restart it takes the place of the new choice (records, "After a kill").
"""

import hashlib
import time
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..bridge.arrays import Array, Generator

# Stored names of the entries that are not the points of a purpose. They are part of the file format.
_START = "start"
_FIRST_RUN = "first run"
_STUDY = "study "
_OUTPUTS = "outputs"

_SAME_NUMBERS = 1e-8  # the relative difference that two processors may make of one distribution or formula

Place = tuple[str, int]  # the stored name of a choice, and how many choices of that name came before
# For the command ``status``: "method", "calls" and "time"; a "probability" and its "interval" if there is
# one; and the "ending" in words, once the study has ended.
Progress = dict[str, Any]


class Entry(NamedTuple):
    """The arrays that were chosen, and the state of the random generator after that."""

    arrays: tuple[Array, ...]
    generator: Any = None


class Identity(NamedTuple):
    """Two studies are the same if their texts are equal, and their numbers nearly so."""

    text: str
    numbers: Array


class JournalStore(Protocol):
    """Holds the entries of each study under its digest. Those under "" list the studies."""

    def read(self, study: str) -> dict[Place, Entry]: ...

    def write(self, entries: list[tuple[str, Place, Entry]], study: str, progress: Progress | None) -> None:
        """Store the entries. A ``progress`` replaces the last one of that ``study``."""

    def read_progress(self) -> dict[str, Progress]: ...


class Journal:
    """The journal of one study. Until it is opened, it keeps nothing and returns each choice as it is.

    New entries are written only before a new run, so a study that only replays leaves its record unchanged.
    """

    def __init__(self) -> None:
        self.study = ""  # the digest of its identity
        self.is_resumed = False
        self._store: JournalStore | None = None
        self._entries: dict[Place, Entry] = {}
        self._counts: Counter[str] = Counter()
        self._unwritten: list[tuple[str, Place, Entry]] = []
        self._has_new_runs = False
        self._is_confirmed = False
        self._progress: Progress = {}
        self._has_new_progress = False

    def open(self, store: JournalStore, rng: Generator, identity: Identity, former: Identity) -> None:
        """Follow the journal of this study, which an older record may hold under its ``former`` identity."""
        self._store = store
        self._rng = rng
        self._entries = store.read("")
        is_former = self._place_of(identity) is None and self._place_of(former) is not None
        self._branch(former if is_former else identity)
        self.is_resumed = self.has(_START)
        self.follow(_START)

    def has(self, kind: str) -> bool:
        """Return whether the next choice of this kind is stored."""
        return (kind, self._counts[kind]) in self._entries

    def follow(self, kind: str, *chosen: Array) -> tuple[Array, ...]:
        """Return the next stored choice of this kind. If there is none, store and return the given one."""
        if self._store is None:
            return chosen
        place = kind, self._counts[kind]
        self._counts[kind] += 1
        entry = self._entries.get(place)
        if entry is None:
            self._note(place, Entry(chosen, self._rng.bit_generator.state))
            return chosen
        self._rng.bit_generator.state = entry.generator
        return entry.arrays

    def unfollowed(self) -> Iterator[tuple[str, tuple[Array, ...]]]:
        """Yield the kind and the arrays of each stored choice that the study has not come to."""
        for (kind, count), entry in self._entries.items():
            if count >= self._counts[kind]:
                yield kind, entry.arrays

    def confirm(self, point: Array, outputs: Array) -> None:
        """Compare a successful run with the journal's first one, and go on as another study if they differ.

        Two events on one record may differ only in a formula that they apply to its outputs. Their
        identities are then equal, but one run tells them apart.
        """
        if self._store is None or self._is_confirmed:
            return
        place = _FIRST_RUN, 0
        first = self._entries.get(place)
        if first is None:
            self._is_confirmed = True
            self._note(place, Entry((point, outputs)))
        elif _are_same(first.arrays[0], point):
            self._is_confirmed = True
            if not _are_same(first.arrays[1], outputs):
                self._branch(Identity(_OUTPUTS, outputs))

    def note_progress(self, **progress: Any) -> None:
        """Update the study's progress. It is written with the next entries."""
        self._progress |= progress
        self._has_new_progress = True

    def write_ending(self, ending: str) -> None:
        """Write how the study has ended, if it has made runs or the record still shows it as running."""
        if self._store is None:
            return
        stored = self._store.read_progress().get(self.study, {"ending": ending})
        if self._has_new_runs or stored.get("ending") != ending:
            self._unwritten = []
            self.note_progress(ending=ending)
            self.flush()

    def flush(self) -> None:
        """Write the new entries. It is called before each new run."""
        if self._store is not None and (self._unwritten or self._has_new_progress):
            progress = {**self._progress, "time": time.time()} if self._has_new_progress else None
            self._store.write(self._unwritten, self.study, progress)
        self._unwritten = []
        self._has_new_progress = False
        self._has_new_runs = True

    def close(self) -> None:
        """Write the last entries, unless the study has made no new run."""
        if self._has_new_runs:
            self.flush()

    def _place_of(self, identity: Identity) -> Place | None:
        """Return the place under which the present entries list a study, if they do."""
        kind = _kind_of(identity)
        for place, entry in self._entries.items():
            if place[0] == kind and _are_same(entry.arrays[0], identity.numbers):
                return place
        return None

    def _branch(self, identity: Identity) -> None:
        """Go on as the study with this identity, among those that the present entries list."""
        assert self._store is not None
        place = self._place_of(identity)
        if place is None:
            place = _kind_of(identity), int(_digest(identity.numbers.tobytes()), 16)
            self._note(place, Entry((identity.numbers,)))
        self.study = _digest(f"{self.study} {place}".encode())
        self._entries = self._store.read(self.study)

    def _note(self, place: Place, entry: Entry) -> None:
        copies = tuple(np.array(array, float) for array in entry.arrays)
        self._unwritten.append((self.study, place, entry._replace(arrays=copies)))


def is_choice(kind: str) -> bool:
    """Return whether an entry of this kind depends on outputs, unlike a study's identity and its start."""
    return kind != _START and not kind.startswith(_STUDY)


def _kind_of(identity: Identity) -> str:
    return _STUDY + _digest(identity.text.encode(errors="replace"))


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:14]


def _are_same(first: Array, second: Array) -> bool:
    if first.shape != second.shape:
        return False
    return np.allclose(first, second, rtol=_SAME_NUMBERS, atol=0, equal_nan=True)
