"""Searching a file that a program wrote, with memory that does not grow with the file."""

import mmap
import re
import tempfile
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from .text_encodings import SAMPLE_BYTES, encodings_to_search, is_text

_BLOCK = 2**21  # characters that are read at a time
_OVERLAP = 2**19  # characters that two windows share: a match of up to this length lies whole in one of them
_CONTEXT = 1000  # characters that are kept on each side of a match
# The parts of a pattern that can pass over any number of lines, such as [\s\S]* and (?:.*\n)*.
_SKIPS_LINES = re.compile(r"\[\\[sdw]\\[sdw]\]|\(\?[a-z]*s[a-z]*:|\\n.*\)([*+]|\{\d*,\}|\{[\d,]{4})", re.I)
_SKIPS_CHARACTERS = re.compile(r"(?<!\\)\.[*+]")
# The flags and the plain text with which a pattern begins, such as "(?s)STEP 2".
_PLAIN_START = re.compile(r"(?:\(\?[ims]+\))?\^?(?:\\s[*+])?(?:(?:[\w =:]|\\\W)(?![*?{]))+", re.ASCII)


@dataclass(frozen=True)
class Match:
    """A match of a pattern. Its value is the pattern's last group, or the whole match if it has none.

    ``label`` and ``suffix`` are the matched texts before and after the value. ``preceding`` and
    ``following`` are the texts on each side of the value, matched or not. The positions are in the file.
    """

    label: str
    value: str
    suffix: str
    preceding: str
    following: str
    start: int
    value_start: int
    value_end: int

    @property
    def line(self) -> str:
        """The line on which the value stands."""
        return (self.preceding.rpartition("\n")[2] + self.value + self.following.partition("\n")[0]).strip()


class OutputFile:
    """A file in the folder of a run. ``name`` stands for it in messages."""

    def __init__(self, path: Path, name: str) -> None:
        self.path = path
        self.name = name

    @property
    def is_text(self) -> bool:
        return is_text(self._read_start(), self._encodings[0])

    def tail(self) -> str:
        """Return the end of the file. With its zero bytes dropped, UTF-16 is readable too."""
        with self.path.open("rb") as stream:
            stream.seek(max(0, self.path.stat().st_size - SAMPLE_BYTES))
            data = stream.read(SAMPLE_BYTES)
        return data.replace(b"\0", b"").decode("utf-8", "replace")

    def last_matches(self, pattern: re.Pattern[str], start: int = 0) -> list[Match]:
        """Return the last two matches of a pattern, or as many as there are.

        ``start`` is the position of an earlier match, before which nothing needs to be searched.
        """
        for encoding in self._encodings_for(pattern.pattern):
            matches = self._search_windows(pattern, encoding, start)
            if matches is None:
                matches = self._search_whole(pattern, encoding, start)
            if matches:
                return matches
        return []

    def pieces(self) -> Iterator[str]:
        """Yield the text in pieces that end with a whole line, for a search of ASCII words within lines."""
        for encoding in self._encodings_for(""):
            rest = ""
            for block in self._blocks(encoding):
                lines, newline, rest = (rest + block).rpartition("\n")
                yield lines + newline
                if len(rest) > _BLOCK:
                    yield rest
                    rest = rest[-_CONTEXT:]
            yield rest

    @cached_property
    def _encodings(self) -> list[str]:
        return encodings_to_search(self._read_start())

    def _read_start(self) -> bytes:
        with self.path.open("rb") as stream:
            return stream.read(SAMPLE_BYTES)

    def _encodings_for(self, pattern: str) -> list[str]:
        if pattern.isascii():  # UTF-8 then finds whatever cp1252 would
            return [encoding for encoding in self._encodings if encoding != "cp1252"]
        return self._encodings

    def _blocks(self, encoding: str) -> Iterator[str]:
        """Yield the text a block at a time, with plain line ends and no byte-order mark."""
        with self.path.open(encoding=encoding, errors="replace") as stream:
            block = stream.read(_BLOCK).removeprefix("\ufeff")
            while block:
                yield block
                block = stream.read(_BLOCK)

    def _search_windows(self, pattern: re.Pattern[str], encoding: str, start: int) -> list[Match] | None:
        """Search in overlapping windows. Returns None if a match may be longer than their overlap."""
        skips_characters = _SKIPS_CHARACTERS.search(pattern.pattern)
        skips_lines = _SKIPS_LINES.search(pattern.pattern) or (skips_characters and pattern.flags & re.DOTALL)
        matches: list[Match] = []
        offset = 0  # of the window, in the file
        blocks = self._blocks(encoding)
        window = next(blocks, "")
        for block in blocks:
            if skips_lines or (skips_characters and "\n" not in window[-_OVERLAP:]):
                return None
            limit = len(window) - _OVERLAP
            found = _last_two(pattern, window, start - offset, limit)
            if found and found[-1].end() == len(window):
                return None
            matches = [*matches, *(_describe(match, offset) for match in found)][-2:]
            start = max(start, offset + limit, *(offset + match.end() for match in found))
            dropped = max(0, limit - _CONTEXT)
            window = window[dropped:] + block
            offset += dropped
        found = _last_two(pattern, window, start - offset, len(window) + 1)
        return [*matches, *(_describe(match, offset) for match in found)][-2:]

    def _search_whole(self, pattern: re.Pattern[str], encoding: str, start: int) -> list[Match]:
        """Search a mapped copy of the text. The system reads its pages on demand, and can drop them again."""
        with tempfile.TemporaryFile(dir=self.path.parent) as copy:
            for block in self._blocks(encoding):
                copy.write(block.encode())
            copy.flush()
            with mmap.mmap(copy.fileno(), 0, access=mmap.ACCESS_READ) as text:
                found = deque(_mapped_matches(pattern, text, start), maxlen=2)
                return [_describe(match, 0) for match in found]


def _mapped_matches(pattern: re.Pattern[str], text: mmap.mmap, start: int) -> Iterator[re.Match[bytes]]:
    """Yield the matches in a mapped file.

    If the pattern begins with plain text, that is searched for a block at a time, and only the pages under
    a match are in memory together.
    """
    flags = pattern.flags & ~re.UNICODE
    whole = re.compile(pattern.pattern.encode(), flags)
    plain = _PLAIN_START.match(pattern.pattern)
    if not plain or _has_alternatives(pattern.pattern) or flags & re.VERBOSE:
        yield from whole.finditer(text, start)
        return
    beginning = re.compile(plain[0].encode(), flags)
    while start < len(text):
        limit = start + _BLOCK
        while start < limit:
            candidate = beginning.search(text, start, limit + _OVERLAP)
            if not candidate:
                start = limit
            elif match := whole.match(text, candidate.start()):
                yield match
                start = match.end()
            else:
                start = candidate.start() + 1
        if hasattr(mmap, "MADV_DONTNEED"):  # Windows has no such call
            text.madvise(mmap.MADV_DONTNEED)


def _has_alternatives(pattern: str) -> bool:
    """Return whether a pattern has a "|" outside its parentheses."""
    depth = 0
    for token in re.findall(r"\\.|\[\^?\]?(?:\\.|[^\]\\])*\]|[()|]", pattern):
        if token == "(":
            depth += 1
        elif token == ")":
            depth -= 1
        elif token == "|" and depth == 0:
            return True
    return False


def _last_two(pattern: re.Pattern[str], text: str, start: int, limit: int) -> deque[re.Match[str]]:
    """Return the last two matches that begin from ``start`` and before ``limit``."""
    found: deque[re.Match[str]] = deque(maxlen=2)
    for match in pattern.finditer(text, max(0, start)):
        if match.start() >= limit:
            break
        found.append(match)
    return found


def _describe(match: re.Match[Any], offset: int) -> Match:
    def text(start: int, end: int) -> str:
        part = match.string[max(0, start) : end]
        return part if isinstance(part, str) else part.decode(errors="replace")

    start, end = match.span(match.re.groups)
    if start < 0:  # an optional group that took no part in the match
        start = end = match.end()
    return Match(
        label=text(max(match.start(), start - _CONTEXT), start),
        value=text(start, min(end, start + _CONTEXT)),
        suffix=text(end, min(match.end(), end + _CONTEXT)),
        preceding=text(start - _CONTEXT, start),
        following=text(end, end + _CONTEXT),
        start=offset + match.start(),
        value_start=offset + start,
        value_end=offset + end,
    )
