"""Reading a user's table: which column is which, and which rows count."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import openturns as ot

from ..bridge.arrays import Array

_UNIT = re.compile(r"\s*[\[({]([^\])}]*)[\])}]\s*$")
_NUMBERED = re.compile(r"([xyv]|data_|)(\d+)", re.IGNORECASE)  # as OpenTURNS and pandas label by default
_NO_LABEL = re.compile(r"(unnamed(: |_)\d+)?", re.IGNORECASE)
_ROW = "run|row|case|sample|point|job|trial|sim|simulation|%?eval"
_NUMBER = r"index|idx|id|no\.?|nr\.?|num|number|#"
_INDEX_LABEL = re.compile(rf"{_ROW}|(({_ROW})[ _.-]?)?({_NUMBER})", re.IGNORECASE)
_SEPARATORS = {";": "semicolons", "\t": "tabs", ",": "commas"}
_MOST_LISTED = 12
_COUNTED_ROWS = 4  # from which whole numbers in a row number the rows, wherever their column stands


def _trimmed(label: str) -> str:
    """Without a byte-order mark, even a misread one, a comment sign, quotes and spaces."""
    return re.sub("\ufeff|\xef\xbb\xbf", "", label).strip().removeprefix("# ").strip("\"' \t\xa0")


def _folded(label: str) -> str:
    return re.sub(r"[\s_]+", "", _trimmed(label)).casefold()


def has_unit(label: str) -> bool:
    """Whether the label ends in brackets, as "stress [MPa]" does."""
    return _UNIT.search(_trimmed(label)) is not None


def _without_unit(label: str) -> str:
    return _UNIT.sub("", _trimmed(label))


# Strictest first, so that inputs called "e" and "E", or "x[0]" and "x[1]", stay apart.
_SPELLINGS: tuple[Callable[[str], str], ...] = (
    _trimmed,
    _without_unit,
    _folded,
    lambda label: _folded(_without_unit(label)),
)


def are_default_names(names: Sequence[str]) -> bool:
    """Whether they only number the columns, in order: X0, X1, ... or y0, y1, ..."""
    matches = [_NUMBERED.fullmatch(_trimmed(name)) for name in names]
    numbers = [int(match[2]) for match in matches if match]
    return len(numbers) == len(names) and numbers in (list(range(len(names))), list(range(1, len(names) + 1)))


def _keys(data: Any) -> list[Any] | None:
    """The index of a pandas object, or the keys of one column of its ``to_dict()``."""
    if isinstance(data, Mapping):
        return list(data)
    return list(data.index) if hasattr(data, "iloc") else None


def _of_columns(data: Any, argument: str) -> tuple[list[Any], list[Any] | None, Any]:
    """The labels, the keys and the rows of a dictionary of columns, or of a structured array."""
    labels = list(data if isinstance(data, Mapping) else data.dtype.names)
    columns = [
        Table(f"column {label!r} of {argument}", _column(data[label], argument), [""], _keys(data[label]))
        for label in labels
    ]
    if len({len(column.cells) for column in columns}) != 1:
        raise ValueError(f"{argument} must have columns of one length, as DataFrame.to_dict('list') gives")
    indexed = next((column for column in columns if column.keys is not None), columns[0])
    cells = np.hstack([column.beside(indexed).cells for column in columns])
    if (
        indexed.keys
        and all(isinstance(key, str) for key in indexed.keys)
        and not any(isinstance(label, str) for label in labels)
    ):
        return indexed.keys, labels, cells.T  # a dictionary of rows
    return labels, indexed.keys, cells


def _column(values: Any, argument: str) -> Array:
    cells = np.array(
        list(values.values()) if isinstance(values, Mapping) else _unmasked(values), dtype=object
    )
    if cells.ndim == 0 or cells.size != len(cells):
        raise ValueError(f"{argument} must have a sequence of numbers under each name")
    return cells.reshape(-1, 1)


def _unmasked(data: Any) -> Any:
    """A masked cell is an empty one, whatever lies under the mask."""
    if isinstance(data, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(data), np.array(None), data.data.astype(object))
    is_nested = isinstance(data, (list, tuple)) and any(isinstance(row, np.ma.MaskedArray) for row in data)
    return [_unmasked(row) for row in data] if is_nested else data


def _as_cells(data: Any, argument: str, keep_cells: bool) -> Array:
    """Return an array of floats if all the cells are numbers, and of the cells themselves if not."""
    if not keep_cells:
        with suppress(TypeError, ValueError):
            return np.array(data, dtype=float)
    cells = np.array(data, dtype=object)
    if cells.ndim == 1 and any(np.ndim(cell) for cell in cells):
        raise ValueError(f"{argument} must be a rectangular table of numbers")
    return cells


def _text_of(cell: Any) -> str:
    if cell is None or str(cell) == "<NA>":
        return ""
    if isinstance(cell, np.floating):
        return str(float(cell))
    return str(cell).strip()


def _refuse_unsplit(argument: str, texts: list[Any]) -> None:
    """``texts`` are the label of a table's only column, if it has one, and its first cell."""
    for separator, name in _SEPARATORS.items():
        parts = [len(str(text).strip().split(separator)) for text in texts]
        if parts and (max(parts) > 1 if separator != "," else min(parts) > 1 and len(parts) > 1):
            raise ValueError(
                f"{argument} has the single column {str(texts[0])!r}, which still holds {name}: read the "
                f"file with {separator!r} as its separator"
            )


@dataclass(frozen=True)
class Table:
    """Cells (n, columns) as they were given, and their labels, "" where there is none.

    ``keys`` name the rows, in a table that has an index. One from a file has the ``lines`` they stood on.
    """

    argument: str
    cells: Array
    labels: list[str]
    keys: list[Any] | None = None
    lines: list[int] | None = None

    @classmethod
    def of(cls, data: Any, argument: str, keep_cells: bool = False) -> "Table":
        """Make a table from lists, NumPy, pandas, a dictionary of columns or an ``ot.Sample``.

        ``argument`` names it in errors. With ``keep_cells``, None, NaN and the text "nan" stay apart.
        """
        labels: Sequence[Any] = []
        keys = _keys(data)
        if isinstance(data, ot.Sample):
            labels = list(data.getDescription())
            data = np.array(data)
        elif isinstance(data, list) and data and all(isinstance(row, Mapping) for row in data):
            labels = list(dict.fromkeys(label for row in data for label in row))
            data = [[row.get(label) for label in labels] for row in data]
        elif isinstance(data, Mapping) or getattr(getattr(data, "dtype", None), "names", None):
            labels, keys, data = _of_columns(data, argument)
        elif hasattr(data, "columns"):
            data = data.reset_index() if getattr(getattr(data, "index", None), "name", None) else data
            labels = list(data.columns)
        elif getattr(data, "name", None) is not None:  # a pandas Series
            labels = [data.name]
        cells = _as_cells(_unmasked(data), argument, keep_cells)
        if cells.ndim == 1:
            cells = cells[:, None]
        if cells.ndim == 2 and cells.shape[1] == 1:
            _refuse_unsplit(argument, [*labels, *cells[:1, 0]])
        if cells.ndim != 2 or not len(cells):
            raise ValueError(f"{argument} must be a table with at least one row, got shape {cells.shape}")
        texts = [" ".join(map(str, label)) if isinstance(label, tuple) else str(label) for label in labels]
        texts = ["" if _NO_LABEL.fullmatch(_trimmed(text)) else text for text in texts]
        return cls(argument, cells, texts or [""] * cells.shape[1], keys)

    def beside(self, other: "Table") -> "Table":
        """With its rows in the order of another table's, where both have an index."""
        ours, theirs = self.keys, other.keys
        if ours is None or theirs is None or ours == theirs:
            return self
        is_plain = [keys == list(range(len(keys))) for keys in (ours, theirs)]
        is_reordered = len(ours) == len(theirs) and set(ours) == set(theirs)
        if is_reordered and not is_plain[0] and len(set(ours)) == len(ours):
            places = {key: row for row, key in enumerate(ours)}
            return replace(self, cells=self.cells[[places[key] for key in theirs]], keys=theirs)
        if is_reordered or (len(ours) == len(theirs) and not any(is_plain)):
            raise ValueError(
                f"{self.argument} and {other.argument} have their rows under different indices: give them "
                "the same index, or pass to_numpy() of each if their rows are in the same order"
            )
        return self

    def numbers(self, columns: Sequence[int]) -> Array:
        """Those columns as floats; NaN for an empty cell."""
        if self.cells.dtype != object:
            return self.cells[:, columns]
        values = [[self._number(row, column) for column in columns] for row in range(len(self.cells))]
        return np.reshape(values, (len(self.cells), len(columns)))

    def texts(self, row: int, columns: Sequence[int]) -> list[str]:
        """Return some cells of a row as text; "" for an empty cell."""
        return [_text_of(self.cells[row, column]) for column in columns]

    def match(self, *namings: Sequence[str]) -> dict[int, int]:
        """For each name that a label stands for, its column. The naming that matches most is taken."""
        found = max((self._match(names) for names in namings), key=len)
        count = len(namings[0])
        is_by_chance = len(found) < count and count <= len(self.labels) and are_default_names(self.labels)
        return {} if is_by_chance else found

    def data_columns(self, taken: Sequence[int], least: int) -> list[int]:
        """The columns not ``taken``, less empty ones and a row index as long as ``least`` remain."""
        columns = [column for column in range(len(self.labels)) if column not in taken]
        for column in list(columns):
            if len(columns) > least and self._is_filler(column):
                columns.remove(column)
        return columns

    def place(self, names: Sequence[str], found: dict[int, int], columns: Sequence[int]) -> list[int]:
        """The column of each name: by label if all have one, or else by position among ``columns``."""
        if len(found) == len(names):
            return [found[index] for index in range(len(names))]
        if len(columns) != len(names):
            message = (
                f"{self.argument} must have dimension {len(names)}, for {self.listed(names)}; got shape "
                f"{self.cells.shape}"
            )
            if any(self.labels):
                message += f" with the columns {self.listed(self.labels)}"
                if not are_default_names(self.labels):
                    message += (
                        ". Give the columns and the model the same names, or leave the other columns out"
                    )
            raise ValueError(message)
        if wrong := [index for index, column in found.items() if columns[index] != column]:
            unknown = [self.labels[column] for column in columns if column not in found.values()]
            raise ValueError(
                f"{self.argument} has the column {self.labels[found[wrong[0]]]!r} in the place of "
                f"{names[columns.index(found[wrong[0]])]!r}, and no name matches {self.listed(unknown)}: "
                f"label the columns {self.listed(names)}, or put them in that order"
            )
        return list(columns)

    def where(self, row: int) -> str:
        """Name a row for an error message."""
        if self.lines is None:
            return f"{self.argument}, row {row}"
        return f"{self.argument}, line {self.lines[row]}"

    def holds_numbers(self, column: int) -> bool:
        """Whether each cell of the column is a number, or is empty."""
        try:
            self.numbers([column])
        except ValueError:
            return False
        return True

    def blank_rows(self, columns: Sequence[int]) -> Array:
        return np.asarray(np.isnan(self.numbers(columns)).all(axis=1))

    @staticmethod
    def listed(names: Sequence[str]) -> str:
        """Quote the first names for an error message."""
        text = ", ".join(map(repr, names[:_MOST_LISTED]))
        if len(names) > _MOST_LISTED:
            text += ", ..."
        return text

    def _match(self, names: Sequence[str]) -> dict[int, int]:
        found: dict[int, int] = {}
        for spell in _SPELLINGS:
            wanted: dict[str, list[int]] = {}
            offered: dict[str, list[int]] = {}
            taken = set(found.values())
            for index, name in enumerate(names):
                if index not in found:
                    wanted.setdefault(spell(name), []).append(index)
            for column, label in enumerate(self.labels):
                if label and column not in taken:
                    offered.setdefault(spell(label), []).append(column)
            for key in wanted.keys() & offered.keys():
                indices, columns = wanted[key], offered[key]
                if len(indices) == len(columns) and (len(indices) == 1 or spell is _trimmed):
                    found.update(zip(indices, columns))
        for index, column in found.items():
            units = [_UNIT.search(_trimmed(text)) for text in (names[index], self.labels[column])]
            if units[0] and units[1] and _folded(units[0][1]) != _folded(units[1][1]):
                raise ValueError(
                    f"{self.argument} has {self.labels[column]!r} for {names[index]!r}: no unit is converted"
                )
        return found

    def _is_filler(self, column: int) -> bool:
        """An empty column, or one that numbers the rows."""
        label = _trimmed(self.labels[column])
        if _INDEX_LABEL.fullmatch(label):
            return True
        if not self.holds_numbers(column):
            return not label
        values = self.numbers([column])[:, 0]
        values = values[~np.isnan(values)]
        if not len(values):
            return not label or bool(_NUMBERED.fullmatch(label))
        if not any(self.labels) or len(values) < 2 or (values != np.round(values)).any():
            return False
        if column == 0 and (not label or (np.diff(values) == 1).all()):
            return True
        return len(values) >= _COUNTED_ROWS and bool((np.diff(np.sort(values)) == 1).all())

    def _number(self, row: int, column: int) -> float:
        cell = self.cells[row, column]
        if str(cell).strip() in ("", "None", "<NA>"):
            return np.nan
        try:
            return float(cell)
        except (TypeError, ValueError):
            raise ValueError(
                f"{self.argument} must hold numbers, with a decimal point and no unit: row {row} has "
                f"{cell!r} in column {self.labels[column] or column!r}"
            ) from None
