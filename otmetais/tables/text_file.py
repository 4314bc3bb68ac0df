"""A table of results from a text file, as scripts, editors and spreadsheets save it."""

import csv
import io
import math
from collections.abc import Iterator

import charset_normalizer

from .cut_line import refuse_cut_line
from .decimal_signs import use_decimal_points
from .header import Row, find_header, make_table, rows_under
from .result_columns import ColumnNames, find_columns, rows_of_runs
from .shifted_cells import refuse_blank_results, refuse_extra_cells, refuse_split_numbers
from .table import Table

# In order of preference, since a table has too few letters to judge by. UTF-16 and UTF-32 need their mark.
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "latin_1"]
_SEPARATORS = ",;\t| "
_DOS_END_OF_FILE = "\x1a"


def read_text_table(data: bytes, source: str, names: ColumnNames) -> Table:
    """Return the table in the bytes of a file, with decimal points in the columns that have these names.

    ``source`` names the file in errors. A row that could be read in more than one way raises a ValueError.
    """
    text = _decode(data, source)
    headers = {one: find_header(source, _split(text, one, source), names) for one in _SEPARATORS}
    separator = max(headers, key=lambda one: headers[one].rank)
    header = headers[separator]
    header.require_outputs(source, names)

    rows = rows_under(header, _split(text, separator, source))
    table = make_table(source, header, rows)
    columns = find_columns(table, names)
    runs = rows_of_runs(table, columns, names)
    run_rows = [rows[index] for index in runs]

    lines = text.split("\n")
    if run_rows and run_rows[-1].line == len(lines):
        refuse_cut_line(source, run_rows, columns, lines[-1])
    refuse_extra_cells(source, run_rows, header)
    refuse_split_numbers(source, run_rows, header, columns, separator)
    if separator == " ":
        refuse_blank_results(source, run_rows, header, columns, lines)
    use_decimal_points(table, runs, columns.all, separator)
    return table


def _decode(data: bytes, source: str) -> str:
    """Return the text, with "\\n" at the end of its lines."""
    readings = charset_normalizer.from_bytes(data, cp_isolation=_ENCODINGS, threshold=math.inf)
    decoded = min(readings, key=lambda reading: _ENCODINGS.index(reading.encoding), default=None)
    if decoded is None or "\0" in str(decoded):
        raise ValueError(f"{source} cannot be read as text: save it as CSV in UTF-8, or as xlsx")
    text = str(decoded).removeprefix("\ufeff").rstrip(_DOS_END_OF_FILE)
    return io.StringIO(text, newline=None).read()


def _split(text: str, separator: str, source: str) -> Iterator[Row]:
    """Yield the rows that are not blank."""
    if separator == " ":
        text = "\n".join(line.replace("\t", " ").strip() for line in text.split("\n"))
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for written in reader:
            cells = [cell.strip() for cell in written]
            if separator == " ":
                cells = _join_words_of_labels(cells)
            if any(cells):
                yield Row(reader.line_num, cells)
    except csv.Error as error:
        raise ValueError(f"{source}, line {reader.line_num}: {error}") from None


def _join_words_of_labels(words: list[str]) -> list[str]:
    """Between spaces, the comment sign in ``# id`` and the unit in ``stress [MPa]`` are not columns."""
    cells: list[str] = []
    for word in words:
        is_unit = word.startswith(("[", "(")) and bool(cells) and cells[-1][:1].isalpha()
        if cells == ["#"] or is_unit:
            cells[-1] += f" {word}"
        else:
            cells.append(word)
    return cells
