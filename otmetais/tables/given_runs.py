"""Runs that a user brings, in one table or two."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..bridge.arrays import Array
from ..events.causes import as_failed
from ..events.problem import Problem
from .table import Table, are_default_names


@dataclass(frozen=True)
class GivenRuns:
    """``rows`` says where each run stood in the ``table`` of its inputs, empty rows included.

    A failed run has NaN for all its ``outputs``; any run has NaN for an output that was not given.
    """

    inputs: Array
    outputs: Array | None
    rows: Array
    table: Table


def read_runs(problem: Problem, inputs: Any, outputs: Any) -> GivenRuns:
    """Without ``outputs``, they are looked for beside the inputs."""
    table, names = Table.of(inputs, "inputSample"), problem.input_names
    found = table.match(names, list(problem.functions[0].getInputDescription()))
    if are_default_names(table.labels) and len(table.labels) != len(names):
        found = {}  # X0, X1, X2 for two inputs is a sample of another dimension
    named_outputs = {i: c for i, c in table.match(problem.output_names).items() if c not in found.values()}
    columns = table.data_columns(list(named_outputs.values()), len(names))
    if _has_unmatched_outputs(problem, table, len(columns) - len(names)) and not named_outputs:
        columns = columns if len(found) == len(names) else columns[: len(names)]
    placed = table.place(names, found, columns)
    points, blank = table.numbers(placed), table.blank_rows(placed)
    if blank[0] and not found and any(table.labels) and not are_default_names(table.labels):
        raise ValueError(
            f"inputSample has the columns {table.listed(table.labels)}, which match no input, and no "
            "number in its first row: its header seems to have been read as data"
        )
    if outputs is not None:
        other = Table.of(outputs, "outputSample").beside(table)
        values = _read_outputs(
            problem, other, other.match(problem.output_names), placed if outputs is inputs else []
        )
        values = _aligned(values, blank)
    elif named_outputs or table.data_columns(placed, 0):
        values = _read_outputs(
            problem, table, named_outputs, placed, by_position=are_default_names(problem.output_names)
        )
    else:
        values = None
    if values is not None:
        blank &= np.isnan(values).all(axis=1)
    rows = np.flatnonzero(~blank)
    if not len(rows):
        raise ValueError("inputSample must have at least one row that is not empty")
    if (bad := rows[~np.isfinite(points[rows]).all(axis=1)]).size:
        raise ValueError(f"inputSample holds NaN or infinite values, first in row {bad[0]}")
    return GivenRuns(points[rows], None if values is None else values[rows], rows, table)


def read_weights(weights: Any, runs: GivenRuns) -> Array:
    table = Table.of(weights, "weights").beside(runs.table)
    values = table.numbers(table.place(["weight"], table.match(["weight"]), table.data_columns([], 1)))[:, 0]
    values = values[runs.rows] if len(values) == len(runs.table.cells) else values
    if not np.isfinite(values).all():
        raise ValueError(f"weights holds NaN or infinite values, first in row {np.isfinite(values).argmin()}")
    return values


def refuse_failed_runs(problem: Problem, outputs: Array, rows: Array, advice: str = "") -> None:
    """Those whose cause has the policy "error"."""
    failed = problem.falls_under("error", outputs[:, problem.used_columns])
    if failed.any():
        raise ValueError(f"outputSample holds NaN or infinite values, first in row {rows[failed][0]}{advice}")


def _has_unmatched_outputs(problem: Problem, table: Table, extra: int) -> bool:
    """A model that has not named its outputs takes them from the labelled columns after its inputs."""
    is_labelled = any(table.labels) and not are_default_names(table.labels)
    return is_labelled and are_default_names(problem.output_names) and extra == len(problem.output_names)


def _read_outputs(
    problem: Problem, table: Table, found: dict[int, int], taken: list[int], by_position: bool = True
) -> Array:
    """(n, outputs) values. By name, it is enough to give those that the event looks at."""
    names = problem.output_names
    columns = table.data_columns(taken, 1)
    if set(problem.used_columns) <= set(found) and (len(found) == len(names) or len(columns) != len(names)):
        indices, columns = list(found), list(found.values())
    elif not by_position and not found:
        raise ValueError(
            f"{table.argument} has the columns {table.listed([table.labels[c] for c in columns])} beside the "
            f"inputs, but the outputs are called {table.listed(names)}: rename them, or leave them out"
        )
    else:
        columns = table.data_columns(taken, len(names))
        columns = _of_whole_model(problem, table, columns) if not found else columns
        indices, columns = list(range(len(names))), table.place(names, found, columns)
    values = np.full((len(table.cells), len(names)), np.nan)
    values[:, indices] = table.numbers(columns)
    failed = ~np.isfinite(values[:, indices]).all(axis=1)
    values[failed] = as_failed(values[failed, indices[0]])[:, None]
    return values


def _of_whole_model(problem: Problem, table: Table, columns: list[int]) -> list[int]:
    """An event on marginals also takes a table of all the outputs of the model that they come from."""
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
    """Outputs row by row with the inputs, though the two tables may not have the same empty rows."""
    if len(values) == len(blank_inputs):
        return values
    size, filled = int((~blank_inputs).sum()), values[~np.isnan(values).all(axis=1)]
    kept = values if len(values) == size else filled
    if len(kept) != size:
        raise ValueError(f"inputSample has {size} rows but outputSample has {len(values)}")
    aligned = np.full((len(blank_inputs), values.shape[1]), np.nan)
    aligned[~blank_inputs] = kept
    return aligned
