"""Numbers in a file, where a point or a comma may be the decimal sign or may separate the thousands."""

import re
from collections.abc import Iterable, Sequence

from .printed_numbers import read_number
from .table import Table

POINT = "."
COMMA = ","

_SPACE_IN_THOUSANDS = re.compile(r"(?<=\d)[ '\xa0\u202f\u2019](?=\d{3}(\D|$))")
_WHOLE_NUMBER = re.compile(r"[+\u2212-]?\d{1,3}")


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    plain = rf"\d*(\{decimal}\d*)?([eEdD][+-]?\d+)?"
    grouped = rf"[1-9]\d{{0,2}}(\{thousands}\d{{3}})+(\{decimal}\d*)?"
    return re.compile(rf"[+\u2212-]?(?=\{decimal}?\d)({plain}|{grouped})")


_NUMBERS = {POINT: _number_pattern(POINT, COMMA), COMMA: _number_pattern(COMMA, POINT)}


def could_be_number(text: str) -> bool:
    """Whether the text is a number with either decimal sign."""
    return bool(_possible_signs(text)) or read_number(text) is not None


def use_decimal_points(table: Table, rows: Sequence[int], columns: Sequence[int], separator: str) -> None:
    """Rewrite the numbers in these cells with a decimal point, and with nothing between their thousands.

    ``1,234`` and ``1.234`` can be read in two ways. Such a number is taken as a decimal if the other numbers
    of its column, or else of the other columns, have that decimal sign alone. If they do not, it is refused.
    ``separator`` is what stands between the cells of a text file; it is "" for a workbook.
    """
    texts = {
        column: {row: cell for row in rows if isinstance(cell := table.cells[row, column], str)}
        for column in columns
    }
    signs_of_table = _proven_signs(text for cells in texts.values() for text in cells.values())
    for column, cells in texts.items():
        signs = _proven_signs(cells.values()) or signs_of_table or _assumed_signs(cells.values(), separator)
        for row, text in cells.items():
            table.cells[row, column] = _with_decimal_point(text, signs, table.where(row))


def _possible_signs(text: str) -> set[str]:
    """Return the decimal signs with which the text is a number."""
    text = _SPACE_IN_THOUSANDS.sub("", text)
    return {sign for sign, pattern in _NUMBERS.items() if pattern.fullmatch(text)}


def _proven_signs(texts: Iterable[str]) -> set[str]:
    """Return the decimal signs of those numbers that can be read in one way only."""
    proven: set[str] = set()
    for text in texts:
        signs = _possible_signs(text)
        if len(signs) == 1:
            proven |= signs
    return proven


def _assumed_signs(column: Iterable[str], separator: str) -> set[str]:
    """Return the decimal sign that the kind of file implies, where no number proves one."""
    if separator == COMMA:
        return {POINT}
    if separator in (";", ""):
        return set()  # spreadsheets write semicolons where the comma is the decimal sign
    if any(_WHOLE_NUMBER.fullmatch(text) for text in column):
        return set()  # a program that prints 1.768 prints 966.000, so 966 speaks for thousands
    return {POINT}


def _with_decimal_point(text: str, usual_signs: set[str], where: str) -> str:
    signs = _possible_signs(text)
    if not signs:
        return text
    number = _SPACE_IN_THOUSANDS.sub("", text)
    written = set(number) & {POINT, COMMA}
    if len(signs) > 1 and written:
        if written != usual_signs:
            whole = number.replace(POINT, "").replace(COMMA, "")
            raise ValueError(
                f"{where}: {text!r} may hold a decimal sign or separate the thousands, so it is ambiguous. "
                f"Write {number}0 for the decimal number, or {whole} for the whole number"
            )
        signs = written
    if signs == {COMMA}:
        return number.replace(POINT, "").replace(COMMA, POINT)
    return number.replace(COMMA, "")
