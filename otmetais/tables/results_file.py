"""Reads a file of results, whatever its format."""

import os
import sys
from pathlib import Path

from .result_columns import ColumnNames
from .table import Table
from .text_file import read_text_table
from .workbook import read_workbook_table

_ZIP_SIGNATURE = b"PK\x03\x04"
_OLD_OFFICE_SIGNATURE = b"\xd0\xcf\x11\xe0"


def read_results(path: str | os.PathLike[str], names: ColumnNames) -> Table:
    """Return the table in a text file or an xlsx workbook. The path "-" is the standard input."""
    if path == "-":
        source = "the standard input"
        data = sys.stdin.buffer.read()
    else:
        source = os.fspath(path)
        data = Path(path).expanduser().read_bytes()

    if data.startswith(_OLD_OFFICE_SIGNATURE):
        raise ValueError(
            f"{source} is an old xls workbook, or has a password: save it as CSV, or as plain xlsx"
        )
    if data.startswith(_ZIP_SIGNATURE):
        return read_workbook_table(data, source, names)
    return read_text_table(data, source, names)
