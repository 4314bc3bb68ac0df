"""Tables in xlsx workbooks."""

import io
import warnings
import zipfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from .decimal_signs import could_be_number, use_decimal_points
from .header import Row, find_header, make_table, rows_under
from .result_columns import FAILURE_WORDS, ColumnNames, find_columns, rows_of_runs
from .table import Table

_COLUMN_WIDTH = 20  # in characters


class _UncalculatedFormula(str):
    """The text of a formula whose value the workbook does not hold."""


def read_workbook_table(data: bytes, source: str, names: ColumnNames) -> Table:
    """Return the table of the one visible sheet that has results under these names.

    ``source`` names the file in errors.
    """
    sheets = _read_sheets(data, source)
    headers = {title: find_header(source, rows, names) for title, rows in sheets.items()}
    best = max(headers.values(), key=lambda header: header.rank)
    best.require_outputs(source, names)

    tables = {}
    for title, header in headers.items():
        if header.has_outputs and (header.identifies_runs or header.rank == best.rank):
            rows = rows_under(header, sheets[title])
            tables[title] = make_table(f"{source}, sheet {title!r}", header, rows)
    filled = [title for title, table in tables.items() if _has_results(table, names)]
    if len(filled) > 1:
        raise ValueError(
            f"{source} has results on several sheets: {Table.listed(filled)}. Hide or remove all but one"
        )

    table = tables[(filled or list(tables))[0]]
    columns = find_columns(table, names)
    runs = rows_of_runs(table, columns, names)
    for row in runs:
        for cell in table.cells[row, columns.all]:
            if isinstance(cell, _UncalculatedFormula):
                raise ValueError(
                    f"{table.where(row)}: the formula {cell} has not been calculated. Open the workbook in "
                    "a spreadsheet program, recalculate it, and save it"
                )
    use_decimal_points(table, runs, columns.all, separator="")
    return table


def write_workbook(path: Path, labels: Sequence[str], rows: Iterable[Sequence[float]]) -> None:
    """Write a new workbook with one sheet. An existing file is never replaced, since it may hold results."""
    import openpyxl  # here, since it takes long to load and most studies never need it

    workbook = openpyxl.Workbook()
    sheet = workbook.active
    sheet.append(labels)
    for cell in sheet[1]:
        cell.data_type = "s"  # text, even if it begins like a formula
        sheet.column_dimensions[cell.column_letter].width = _COLUMN_WIDTH
    for row in rows:
        sheet.append(row)
    try:
        with path.open("xb") as stream:
            workbook.save(stream)
    except FileExistsError:
        raise FileExistsError(f"{path} exists, and may hold results: choose another name") from None


def _has_results(table: Table, names: ColumnNames) -> bool:
    outputs = find_columns(table, names).outputs
    for row in range(len(table.cells)):
        for text in table.texts(row, outputs):
            if could_be_number(text) or text.casefold() in FAILURE_WORDS or text.startswith("="):
                return True
    return False


def _read_sheets(data: bytes, source: str) -> dict[str, list[Row]]:
    """Return the rows of each visible sheet, by its title."""
    import openpyxl  # here, since it takes long to load and most studies never need it

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which do not concern the values
            values = openpyxl.load_workbook(io.BytesIO(data), data_only=True)
            formulas = openpyxl.load_workbook(io.BytesIO(data))
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            awaits_calculation = b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
    except Exception as error:  # openpyxl has no error class of its own for a file that it cannot read
        raise ValueError(
            f"{source} is not a complete xlsx workbook. If it has another format, such as ods, save it as "
            "CSV or as xlsx"
        ) from error

    sheets = {}
    for sheet in values.worksheets:
        if sheet.sheet_state == "visible":
            sheets[sheet.title] = _read_rows(sheet, formulas[sheet.title], awaits_calculation)
    if not sheets:
        raise ValueError(f"{source} has no visible sheet of cells")
    return sheets


def _read_rows(values: Any, formulas: Any, awaits_calculation: bool) -> list[Row]:
    """Return the rows that are not blank, from the same sheet read for its values and for its formulas."""
    rows = []
    for line, pair in enumerate(zip(values.iter_rows(), formulas.iter_rows()), start=1):
        cells = [_read_cell(value, formula, awaits_calculation) for value, formula in zip(*pair)]
        if any(cell != "" for cell in cells):
            rows.append(Row(line, cells))
    return rows


def _read_cell(stored: Any, written: Any, awaits_calculation: bool) -> Any:
    """Return a cell's number or text; "" if it is empty."""
    if written.data_type == "f":
        has_no_value = stored.value is None and stored.data_type == "n"  # an empty text is a value
        has_placeholder = awaits_calculation and stored.value == 0  # as XlsxWriter stores for any formula
        if has_no_value or has_placeholder:
            return _UncalculatedFormula(getattr(written.value, "text", written.value))
    if stored.value is None:
        return ""
    if isinstance(stored.value, str):
        return stored.value.strip()
    return stored.value
