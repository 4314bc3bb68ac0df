"""What a study chose, kept beside its runs so that it chooses the same when it is started again.

Another seed or processor would lead to other points. So each choice is stored before its runs start, with
the state of the generator, and takes the place of the new choice of its kind (records, "After a kill").
"""

import hashlib
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..bridge.arrays import Array, Generator

_SAME_NUMBERS = 1e-8  # relative: what two processors may make of one law or one formula

Place = tuple[str, int]  # the kind of a choice, and how many of that kind came before


class Entry(NamedTuple):
    arrays: tuple[Array, ...]
    generator: Any = None


class Identity(NamedTuple):
    """Two studies are the same if their texts are equal, and their numbers nearly so."""

    text: str
    numbers: Array


class JournalStore(Protocol):
    def read(self, study: str) -> dict[Place, Entry]: ...

    def write(self, entries: list[tuple[str, Place, Entry]]) -> None: ...


class Journal:
    """Until it is opened, it keeps nothing. A study that makes no new run writes nothing either."""

    def __init__(self) -> None:
        self.study = ""
        self.is_resumed = False
        self._store: JournalStore | None = None
        self._entries: dict[Place, Entry] = {}
        self._counts: Counter[str] = Counter()
        self._unwritten: list[tuple[str, Place, Entry]] = []
        self._has_written = self._is_confirmed = False

    def open(self, store: JournalStore, rng: Generator, identity: Identity, former: Identity) -> None:
        """Follow the journal of this study, which an older record may hold under its ``former`` identity."""
        self._store = store
        self._rng = rng
        self._entries = store.read("")
        is_former = self._place_of(identity) is None and self._place_of(former) is not None
        self._branch(former if is_former else identity)
        self.is_resumed = self.has("start")
        self.follow("start")

    def has(self, kind: str) -> bool:
        return (kind, self._counts[kind]) in self._entries

    def follow(self, kind: str, *chosen: Array) -> tuple[Array, ...]:
        """The next stored choice of this kind, or else the one given."""
        if self._store is None:
            return chosen
        place = kind, self._counts[kind]
        self._counts[kind] += 1
        if (entry := self._entries.get(place)) is None:
            self._note(place, Entry(chosen, self._rng.bit_generator.state))
            return chosen
        self._rng.bit_generator.state = entry.generator
        return entry.arrays

    def unfollowed(self) -> Iterator[tuple[str, tuple[Array, ...]]]:
        for (kind, count), entry in self._entries.items():
            if count >= self._counts[kind]:
                yield kind, entry.arrays

    def confirm(self, point: Array, outputs: Array) -> None:
        """Two events on one record may differ only in what they make of its runs. One run shows that."""
        if self._store is None or self._is_confirmed:
            return
        first = self._entries.get(place := ("first run", 0))
        self._is_confirmed = first is None or _are_same(first.arrays[0], point)
        if first is None:
            self._note(place, Entry((point, outputs)))
        elif self._is_confirmed and not _are_same(first.arrays[1], outputs):
            self._branch(Identity("outputs", outputs))

    def flush(self) -> None:
        """Before a new run."""
        if self._store is not None and self._unwritten:
            self._store.write(self._unwritten)
        self._unwritten, self._has_written = [], True

    def close(self) -> None:
        if self._has_written:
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
    return kind != "start" and not kind.startswith("study ")


def _kind_of(identity: Identity) -> str:
    return "study " + _digest(identity.text.encode(errors="replace"))


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:14]


def _are_same(first: Array, second: Array) -> bool:
    return first.shape == second.shape and np.allclose(first, second, _SAME_NUMBERS, 0, equal_nan=True)
