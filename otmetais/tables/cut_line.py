"""Detects a last line that stops in the middle of a result, because its file was still being written."""

import re
from typing import NamedTuple

from .header import Row
from .result_columns import Columns

_NUMBER = re.compile(r"[+-]?(?=[.,]?\d)(\d*)[.,]?(\d*)(?:[eEdD][+-]?(\d+))?")
_MISSING_DIGITS = 3  # a format that drops final zeros loses so many digits in one number of a thousand


class _Digits(NamedTuple):
    """The digits of a number before its decimal sign, after it, and in its exponent."""

    whole: str
    decimals: str
    exponent: str

    @property
    def significant(self) -> int:
        return len((self.whole + self.decimals).lstrip("0"))


def refuse_cut_line(source: str, rows: list[Row], columns: Columns, last_line: str) -> None:
    """Raise if the last row, which has no line break, ends in a result and is shorter than the others.

    Many programs write no final line break, so that alone proves nothing.
    """
    *earlier, last = rows
    column = len(last.cells) - 1
    if column not in columns.outputs or not last_line.endswith(last.cells[column]):
        return
    digits = _digits(last.cells[column])
    earlier = [row for row in earlier if len(row.cells) > column and _digits(row.cells[column])]
    if digits is None or not earlier:
        return

    lacks_cells = all(len(row.cells) > len(last.cells) and row.cells[-1] for row in earlier)
    others = [one for row in earlier if (one := _digits(row.cells[column]))]
    if lacks_cells or _lacks_exponent(digits, others) or _lacks_decimals(digits, others):
        raise ValueError(
            f"{source}, line {last.line}: the file ends at {last.cells[column]!r} without a line break, and "
            "that line is shorter than the others. The file may still be being written: wait until it is "
            "complete. If it is complete, add a line break at its end"
        )


def _digits(text: str) -> _Digits | None:
    found = _NUMBER.fullmatch(text)
    if found is None:
        return None
    return _Digits(*found.groups(""))


def _lacks_exponent(last: _Digits, others: list[_Digits]) -> bool:
    """Whether it looks like ``2.95`` or ``2.95E+0`` after numbers like ``3.10E+08``."""
    return all(len(last.exponent) < len(one.exponent) and len(last.whole) <= len(one.whole) for one in others)


def _lacks_decimals(last: _Digits, others: list[_Digits]) -> bool:
    """Whether it has fewer decimals than the others, and dropping final zeros does not explain that."""
    counts = {len(one.decimals) for one in others}
    if last.exponent or len(others) < 2 or len(last.decimals) >= min(counts):
        return False
    keeps_zeros = any(len(one.decimals) > 1 and one.decimals.endswith("0") for one in others)
    if keeps_zeros and len(counts) == 1:
        return True
    return all(last.significant + _MISSING_DIGITS <= one.significant for one in others)
