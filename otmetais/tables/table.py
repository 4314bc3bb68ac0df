"""Reading a user's table: converting it to cells and labels, and finding the column of each name."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import openturns as ot

from ..bridge.arrays import Array

_UNIT = re.compile(r"\s*[\[({]([^\])}]*)[\])}]\s*$")  # brackets at the end of a label
_NUMBERED = re.compile(r"([xyv]|data_|)(\d+)", re.IGNORECASE)  # as OpenTURNS and pandas label by default
_NO_LABEL = re.compile(r"(unnamed(: |_)\d+)?", re.IGNORECASE)  # empty, or what readers put for an empty one
# The labels of a column that numbers the rows, such as "run", "id" or "case no.".
_ROW = "run|row|case|sample|point|job|trial|sim|simulation|%?eval"
_NUMBER = r"index|idx|id|no\.?|nr\.?|num|number|#"
_INDEX_LABEL = re.compile(rf"{_ROW}|(({_ROW})[ _.-]?)?({_NUMBER})", re.IGNORECASE)
_SEPARATORS = {";": "semicolons", "\t": "tabs", ",": "commas"}
_MAX_LISTED = 12  # names in an error message
_MIN_INDEX_ROWS = 4  # with so many rows, consecutive whole numbers in any column are taken for a row index


def _trimmed(label: str) -> str:
    """Strip a label of a byte-order mark (even a misread one), a comment sign, quotes and outer spaces."""
    return re.sub("\ufeff|\xef\xbb\xbf", "", label).strip().removeprefix("# ").strip("\"' \t\xa0")


def _folded(label: str) -> str:
    """Return a label in lower case, and without any spaces and underscores."""
    return re.sub(r"[\s_]+", "", _trimmed(label)).casefold()


def has_unit(label: str) -> bool:
    """Return whether the label ends in brackets, as "stress [MPa]" does."""
    return _UNIT.search(_trimmed(label)) is not None


def _without_unit(label: str) -> str:
    return _UNIT.sub("", _trimmed(label))


# The forms in which labels and names are compared.
# The strictest comes first, so that inputs called "e" and "E", or "x[0]" and "x[1]", stay apart.
_SPELLINGS: tuple[Callable[[str], str], ...] = (
    _trimmed,
    _without_unit,
    _folded,
    lambda label: _folded(_without_unit(label)),
)


def are_default_names(names: Sequence[str]) -> bool:
    """Return whether the names only number the columns in order, from 0 or 1: X0, X1, ... or y1, y2, ..."""
    matches = [_NUMBERED.fullmatch(_trimmed(name)) for name in names]
    numbers = [int(match[2]) for match in matches if match]
    count = len(names)
    return numbers in (list(range(count)), list(range(1, count + 1)))


def _keys(data: Any) -> list[Any] | None:
    """Return the index of a pandas object, or the keys of one column of its ``to_dict()``; else None."""
    if isinstance(data, Mapping):
        return list(data)
    return list(data.index) if hasattr(data, "iloc") else None


def _of_columns(data: Any, argument: str) -> tuple[list[Any], list[Any] | None, Any]:
    """Return the labels, the row keys and the cells of a dictionary of columns, or of a structured array."""
    labels = list(data if isinstance(data, Mapping) else data.dtype.names)
    columns = [
        Table(f"column {label!r} of {argument}", _column(data[label], argument), [""], _keys(data[label]))
        for label in labels
    ]
    if len({len(column.cells) for column in columns}) != 1:
        raise ValueError(f"{argument} must have columns of one length, as DataFrame.to_dict('list') gives")
    indexed = next((column for column in columns if column.keys is not None), columns[0])
    cells = np.hstack([column.aligned_with(indexed).cells for column in columns])
    keys = indexed.keys
    has_text_labels = any(isinstance(label, str) for label in labels)
    if keys and not has_text_labels and all(isinstance(key, str) for key in keys):
        return keys, labels, cells.T  # it is a dictionary of rows, and the inner keys are the labels
    return labels, keys, cells


def _column(values: Any, argument: str) -> Array:
    """Return one column, given as a sequence or as a dictionary, as an (n, 1) array of objects."""
    values = list(values.values()) if isinstance(values, Mapping) else _unmasked(values)
    cells = np.array(values, dtype=object)
    if cells.ndim == 0 or cells.size != len(cells):
        raise ValueError(f"{argument} must have a sequence of numbers under each name")
    return cells.reshape(-1, 1)


def _unmasked(data: Any) -> Any:
    """Return the data with None in each masked cell, whatever value lies under the mask."""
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
    """Raise ValueError if a table's only column seems to come from a file read with the wrong separator.

    ``texts`` are the label of that column, if it has one, and its first cell.
    """
    for separator, name in _SEPARATORS.items():
        holds_separator = [separator in str(text).strip() for text in texts]
        is_unsplit = any(holds_separator)
        if separator == ",":  # it may be a decimal sign or part of a label, so both texts must hold one
            is_unsplit = len(texts) > 1 and all(holds_separator)
        if is_unsplit:
            raise ValueError(
                f"{argument} has the single column {str(texts[0])!r}, which still holds {name}: read the "
                f"file with {separator!r} as its separator"
            )


def _label_text(label: Any) -> str:
    """Return a column's label as text; "" if it stands for none. The levels of a pandas label are joined."""
    text = " ".join(map(str, label)) if isinstance(label, tuple) else str(label)
    return "" if _NO_LABEL.fullmatch(_trimmed(text)) else text


@dataclass(frozen=True)
class Table:
    """A user's table: (n, columns) ``cells`` as they were given, and a label for each column, "" for none.

    ``argument`` names the table in error messages. ``keys`` name the rows, if the table has an index.
    ``lines`` holds the line number of each row, if the table comes from a file.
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
        elif hasattr(data, "columns"):  # a data frame
            index = getattr(data, "index", None)
            if getattr(index, "name", None):  # a named index may be one of the inputs
                data = data.reset_index()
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
        texts = [_label_text(label) for label in labels]
        return cls(argument, cells, texts or [""] * cells.shape[1], keys)

    def aligned_with(self, other: "Table") -> "Table":
        """Return this table with its rows in the order of ``other``, if both have an index.

        Raise ValueError if the indices leave it unclear which rows belong together. An index 0, 1, 2...
        may be only a default, so it is never used to reorder this table.
        """
        keys = self.keys
        other_keys = other.keys
        if keys is None or other_keys is None or keys == other_keys or len(keys) != len(other_keys):
            return self
        is_default = keys == list(range(len(keys)))
        is_other_default = other_keys == list(range(len(other_keys)))
        has_same_keys = set(keys) == set(other_keys)
        if has_same_keys and not is_default and len(set(keys)) == len(keys):
            rows = {key: row for row, key in enumerate(keys)}
            return replace(self, cells=self.cells[[rows[key] for key in other_keys]], keys=other_keys)
        if has_same_keys or not (is_default or is_other_default):
            raise ValueError(
                f"{self.argument} and {other.argument} have their rows under different indices: give them "
                "the same index, or pass to_numpy() of each if their rows are in the same order"
            )
        return self

    def numbers(self, columns: Sequence[int]) -> Array:
        """Return some columns as floats, with NaN for an empty cell. Raise ValueError for any other text."""
        if self.cells.dtype != object:
            return self.cells[:, columns]
        values = [[self._number(row, column) for column in columns] for row in range(len(self.cells))]
        return np.reshape(values, (len(self.cells), len(columns)))

    def texts(self, row: int, columns: Sequence[int]) -> list[str]:
        """Return some cells of a row as text; "" for an empty cell."""
        return [_text_of(self.cells[row, column]) for column in columns]

    def match(self, *namings: Sequence[str]) -> dict[int, int]:
        """Return {index of a name: its column}, for the names that match a label.

        Each of the ``namings`` lists names for the same variables. The one with most matches is taken.
        """
        found = max((self._match(names) for names in namings), key=len)
        count = len(namings[0])
        # Default labels that match only some names do so by chance, as X0, X1 do for the inputs x1, x2.
        if len(found) < count <= len(self.labels) and are_default_names(self.labels):
            return {}
        return found

    def data_columns(self, taken: Sequence[int], least: int) -> list[int]:
        """Return the columns that are not ``taken``, without empty ones and row indices.

        These are left out only while more than ``least`` columns remain.
        """
        columns = [column for column in range(len(self.labels)) if column not in taken]
        for column in list(columns):
            if len(columns) > least and self._is_filler(column):
                columns.remove(column)
        return columns

    def place(self, names: Sequence[str], found: dict[int, int], columns: Sequence[int]) -> list[int]:
        """Return the column of each name: by label if all are ``found``, or else by position in ``columns``.

        ``found`` comes from ``match``. Raise ValueError if the count or a label contradicts the positions.
        """
        if len(found) == len(names):
            return [found[index] for index in range(len(names))]
        if len(columns) != len(names):
            raise ValueError(self._wrong_dimension_message(names))
        misplaced = [column for index, column in found.items() if columns[index] != column]
        if misplaced:
            unknown = [self.labels[column] for column in columns if column not in found.values()]
            raise ValueError(
                f"{self.argument} has the column {self.labels[misplaced[0]]!r} in the place of "
                f"{names[columns.index(misplaced[0])]!r}, and no name matches {self.listed(unknown)}: "
                f"label the columns {self.listed(names)}, or put them in that order"
            )
        return list(columns)

    def where(self, row: int) -> str:
        """Name a row for an error message."""
        if self.lines is None:
            return f"{self.argument}, row {row}"
        return f"{self.argument}, line {self.lines[row]}"

    def holds_numbers(self, column: int) -> bool:
        """Return whether each cell of the column is a number, or is empty."""
        try:
            self.numbers([column])
        except ValueError:
            return False
        return True

    def blank_rows(self, columns: Sequence[int]) -> Array:
        """Return, for each row, whether it is empty or NaN in all these columns."""
        return np.asarray(np.isnan(self.numbers(columns)).all(axis=1))

    @staticmethod
    def listed(names: Sequence[str]) -> str:
        """Quote the first names for an error message."""
        text = ", ".join(map(repr, names[:_MAX_LISTED]))
        if len(names) > _MAX_LISTED:
            text += ", ..."
        return text

    def _wrong_dimension_message(self, names: Sequence[str]) -> str:
        message = (
            f"{self.argument} must have dimension {len(names)}, for {self.listed(names)}; got shape "
            f"{self.cells.shape}"
        )
        if any(self.labels):
            message += f" with the columns {self.listed(self.labels)}"
            if not are_default_names(self.labels):
                message += ". Give the columns and the model the same names, or leave the other columns out"
        return message

    def _match(self, names: Sequence[str]) -> dict[int, int]:
        """Return {index of a name: its column}. Each spelling in turn matches what the stricter ones left."""
        found: dict[int, int] = {}
        for spell in _SPELLINGS:
            names_by_spelling: dict[str, list[int]] = {}
            for index, name in enumerate(names):
                if index not in found:
                    names_by_spelling.setdefault(spell(name), []).append(index)
            taken = set(found.values())
            columns_by_spelling: dict[str, list[int]] = {}
            for column, label in enumerate(self.labels):
                if label and column not in taken:
                    columns_by_spelling.setdefault(spell(label), []).append(column)
            for spelling in names_by_spelling.keys() & columns_by_spelling.keys():
                indices = names_by_spelling[spelling]
                columns = columns_by_spelling[spelling]
                # A repeated name is matched in order, and only to labels that are exactly the same.
                if len(indices) == len(columns) and (len(indices) == 1 or spell is _trimmed):
                    found.update(zip(indices, columns))
        for index, column in found.items():
            self._require_same_unit(names[index], self.labels[column])
        return found

    def _require_same_unit(self, name: str, label: str) -> None:
        """Raise ValueError if a name and its label both have a unit, and the two differ."""
        name_unit = _UNIT.search(_trimmed(name))
        label_unit = _UNIT.search(_trimmed(label))
        if name_unit and label_unit and _folded(name_unit[1]) != _folded(label_unit[1]):
            raise ValueError(f"{self.argument} has {label!r} for {name!r}: no unit is converted")

    def _is_filler(self, column: int) -> bool:
        """Return whether a column holds no data: it is empty, is unlabelled text, or numbers the rows."""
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
        return len(values) >= _MIN_INDEX_ROWS and bool((np.diff(np.sort(values)) == 1).all())

    def _number(self, row: int, column: int) -> float:
        """Return a cell as a float; NaN if it is empty."""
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
