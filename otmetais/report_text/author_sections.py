"""The sections that hold what the author of a report has written, and the lines to sign it on."""

import re

from ..reporting.document import Section, Table

_BLANK = "_" * 20


def notes_sections(notes: str) -> list[Section]:
    """Return the section with the author's notes, if there are any."""
    if not notes.strip():
        return []
    first, *others = re.split(r"\n\s*\n", notes.strip())
    return [Section("The author's notes", first, others)]


def signature_sections(author: str) -> list[Section]:
    """Return the section with the lines for two signatures, if the report has an author."""
    if not author.strip():
        return []
    rows = [
        ("", "name", "date", "signature"),
        ("prepared by", author.strip(), _BLANK, _BLANK),
        ("checked by", _BLANK, _BLANK, _BLANK),
    ]
    return [Section("Signatures", "These apply to the whole report, with its limits.", [Table(rows, True)])]
