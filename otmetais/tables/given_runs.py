"""Reading runs of the model that the user already has, from one table or from two."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..bridge.arrays import Array
from ..events.causes import as_failed
from ..events.problem import Problem
from .table import Table, are_default_names


@dataclass(frozen=True)
class GivenRuns:
    """The (n, inputs) ``inputs`` of the user's runs, and their (n, outputs) ``outputs`` if any were given.

    A failed run has NaN for all its outputs. Any run has NaN for an output that was not given. ``rows`` holds
    the position of each run in the ``table`` of the inputs, where empty rows count too.
    """

    inputs: Array
    outputs: Array | None
    rows: Array
    table: Table


def read_runs(problem: Problem, inputs: Any, outputs: Any) -> GivenRuns:
    """Return the runs in a table of inputs and a table of outputs, without their empty rows.

    If ``outputs`` is None, they are looked for beside the inputs.
    """
    table = Table.of(inputs, "inputSample")
    input_columns, named_outputs = _find_columns(problem, table)
    points = table.numbers(input_columns)
    blank = table.blank_rows(input_columns)

    values = None
    if outputs is not None:
        other = Table.of(outputs, "outputSample").aligned_with(table)
        taken = input_columns if outputs is inputs else []
        values = _aligned(_read_outputs(problem, other, other.match(problem.output_names), taken), blank)
    elif named_outputs or table.data_columns(input_columns, 0):
        if not named_outputs:
            _require_plain_outputs(problem, table, input_columns)
        values = _read_outputs(problem, table, named_outputs, input_columns)

    if values is not None:
        blank &= np.isnan(values).all(axis=1)
    rows = np.flatnonzero(~blank)
    if not len(rows):
        raise ValueError("inputSample must have at least one row that is not empty")
    bad_rows = rows[~np.isfinite(points[rows]).all(axis=1)]
    if len(bad_rows):
        raise ValueError(f"inputSample holds NaN or infinite values, first in row {bad_rows[0]}")
    return GivenRuns(points[rows], None if values is None else values[rows], rows, table)


def read_weights(weights: Any, runs: GivenRuns) -> Array:
    """Return the user's weights as a flat array, without those of the empty rows that ``runs`` left out."""
    table = Table.of(weights, "weights").aligned_with(runs.table)
    columns = table.place(["weight"], table.match(["weight"]), table.data_columns([], 1))
    values = table.numbers(columns)[:, 0]
    if len(values) == len(runs.table.cells):
        values = values[runs.rows]
    if not np.isfinite(values).all():
        raise ValueError(f"weights holds NaN or infinite values, first in row {np.isfinite(values).argmin()}")
    return values


def refuse_failed_runs(problem: Problem, outputs: Array, rows: Array, advice: str = "") -> None:
    """Raise ValueError if a run has failed for a cause whose policy is "error".

    ``rows`` are the positions of the runs in the user's table. ``advice`` is added to the message.
    """
    failed = problem.is_failed_run_with_policy("error", outputs[:, problem.used_columns])
    if failed.any():
        raise ValueError(f"outputSample holds NaN or infinite values, first in row {rows[failed][0]}{advice}")


def _find_columns(problem: Problem, table: Table) -> tuple[list[int], dict[int, int]]:
    """Return the column of each input, and that of each output that a label names."""
    names = problem.input_names
    found = table.match(names, list(problem.functions[0].getInputDescription()))
    if are_default_names(table.labels) and len(table.labels) != len(names):
        found = {}  # X0, X1, X2 for two inputs is a sample of another dimension
    matches = table.match(problem.output_names)
    named_outputs = {index: column for index, column in matches.items() if column not in found.values()}

    columns = table.data_columns(list(named_outputs.values()), len(names))
    has_room_for_outputs = len(columns) == len(names) + len(problem.output_names)
    has_unnamed_outputs = are_default_names(problem.output_names) and not named_outputs
    if has_room_for_outputs and has_unnamed_outputs and _is_labelled(table):
        columns = columns[: len(names)]  # outputs without names follow the inputs
    input_columns = table.place(names, found, columns)

    if not found and _is_labelled(table) and table.blank_rows(input_columns)[0]:
        raise ValueError(
            f"inputSample has the columns {table.listed(table.labels)}, which match no input, and no "
            "number in its first row: its header seems to have been read as data"
        )
    return input_columns, named_outputs


def _is_labelled(table: Table) -> bool:
    """Return whether the table has labels that do more than number its columns."""
    return any(table.labels) and not are_default_names(table.labels)


def _require_plain_outputs(problem: Problem, table: Table, input_columns: list[int]) -> None:
    """Raise unless the columns beside the inputs, which match no output, can only be the outputs."""
    names = problem.output_names
    columns = table.data_columns(input_columns, len(names))
    labels = table.listed([table.labels[column] for column in columns])
    beside = f"{table.argument} has the columns {labels} beside the inputs"
    if not are_default_names(names):
        raise ValueError(
            f"{beside}, but the outputs are called {table.listed(names)}: rename them, or leave them out"
        )
    whole_model_width, _ = problem.marginal_layout()
    has_text = not all(table.holds_numbers(column) for column in columns)
    if len(columns) not in (len(names), whole_model_width) or (has_text and len(columns) > 1):
        raise ValueError(
            f"{beside}, and the model's outputs have no names to choose among them. Name the outputs as "
            "their columns with setOutputDescription, or leave the other columns out"
        )


def _read_outputs(problem: Problem, table: Table, found: dict[int, int], taken: list[int]) -> Array:
    """Return the (n, outputs) values. If they are labelled, only those that the event uses are needed.

    ``found`` has the column of each output that a label names. The columns in ``taken`` hold the inputs.
    """
    names = problem.output_names
    has_all_used = set(problem.used_columns) <= set(found)
    has_column_for_each = len(table.data_columns(taken, 1)) == len(names)
    if has_all_used and (len(found) == len(names) or not has_column_for_each):
        indices = list(found)
        columns = list(found.values())
    else:
        columns = table.data_columns(taken, len(names))
        if not found:
            columns = _of_whole_model(problem, table, columns)
        indices = list(range(len(names)))
        columns = table.place(names, found, columns)
    values = np.full((len(table.cells), len(names)), np.nan)
    values[:, indices] = table.numbers(columns)
    failed = ~np.isfinite(values[:, indices]).all(axis=1)
    values[failed] = as_failed(values[failed, indices[0]])[:, None]
    return values


def _of_whole_model(problem: Problem, table: Table, columns: list[int]) -> list[int]:
    """Return the event's columns among ``columns``, if these hold all the outputs of a larger model.

    This serves an event that is built on marginals of that model. Otherwise ``columns`` is returned.
    """
    width, indices = problem.marginal_layout()
    if len(columns) != width or indices == list(range(width)):
        return columns
    if len(indices) == width:
        raise ValueError(
            f"{table.argument} may be in the model's order of outputs or in the event's: label its columns "
            f"with the names {table.listed(problem.output_names)}"
        )
    return [columns[index] for index in indices]


def _aligned(values: Array, blank_inputs: Array) -> Array:
    """Return the outputs with one row for each row of the inputs, of which ``blank_inputs`` marks the empty.

    The two tables need not have the same empty rows.
    """
    if len(values) == len(blank_inputs):
        return values
    size = int((~blank_inputs).sum())
    filled = values[~np.isnan(values).all(axis=1)]
    kept = values if len(values) == size else filled
    if len(kept) != size:
        raise ValueError(f"inputSample has {size} rows but outputSample has {len(values)}")
    aligned = np.full((len(blank_inputs), values.shape[1]), np.nan)
    aligned[~blank_inputs] = kept
    return aligned
