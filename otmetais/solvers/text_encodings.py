"""The encodings in which placeholders and patterns are searched for in a program's files."""

import math

import charset_normalizer

# Both keep the ASCII bytes as they are, so they serve for any other such encoding too.
_BYTE_ENCODINGS = ["utf-8", "cp1252"]
# With an explicit byte order, a byte-order mark is a character like any other, and is written back.
_WIDE_ENCODINGS = ["utf_16_le", "utf_16_be", "utf_32_le", "utf_32_be"]
SAMPLE_BYTES = 2**16


def encodings_to_search(data: bytes) -> list[str]:
    """Return the encodings in which to search a file that starts with these bytes, the likeliest first.

    Only a file with zero bytes can be UTF-16 or UTF-32, so no other file needs its encoding detected.
    Fortran programs also print stray zero bytes, so the one-byte encodings are always searched.
    """
    sample = data[:SAMPLE_BYTES]
    if b"\0" not in sample:
        return _BYTE_ENCODINGS
    # A deck is not prose, so there is no limit on how odd its text may look.
    candidates = [*_WIDE_ENCODINGS, "latin_1"]
    best = charset_normalizer.from_bytes(sample, cp_isolation=candidates, threshold=math.inf).best()
    if best is not None and best.encoding in _WIDE_ENCODINGS:
        return [best.encoding, *_BYTE_ENCODINGS]
    return _BYTE_ENCODINGS


def is_text(data: bytes, encoding: str) -> bool:
    """Return whether a file that starts with these bytes is text in this encoding, and not binary data."""
    return "\0" not in data[:SAMPLE_BYTES].decode(encoding, "replace")
