"""What the run records of older formats need: steps of SQL, and the identity under which they know a study.

``solvers.record_file`` describes the formats.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..bridge.arrays import Array
from .registry import lineage, to_stored_fields

APPLICATION_ID = 0x4F544D49  # marks an SQLite file as a run record

SQL_STEPS = (  # the statements that lead to each format from the one before
    (
        f"PRAGMA application_id = {APPLICATION_ID}",
        "CREATE TABLE model (identity TEXT NOT NULL)",
        "CREATE TABLE runs (id INTEGER PRIMARY KEY, kind INTEGER NOT NULL, point BLOB NOT NULL, "
        "value BLOB NOT NULL, message TEXT NOT NULL, checksum INTEGER NOT NULL)",
    ),
    (
        "CREATE TABLE journal (study TEXT NOT NULL, kind TEXT NOT NULL, count INTEGER NOT NULL, "
        "layout TEXT NOT NULL, numbers BLOB NOT NULL, checksum INTEGER NOT NULL, "
        "UNIQUE (study, kind, count))",
        "CREATE TABLE jobs (id INTEGER PRIMARY KEY, point BLOB NOT NULL, checksum INTEGER NOT NULL, "
        "is_wanted INTEGER NOT NULL)",
        "CREATE TABLE loose (point BLOB NOT NULL)",
        "INSERT INTO loose SELECT DISTINCT point FROM runs WHERE kind = 0",
    ),
    (
        "ALTER TABLE runs ADD COLUMN version INTEGER NOT NULL DEFAULT 1",
        "CREATE TABLE fingerprints (version INTEGER NOT NULL, parts TEXT NOT NULL)",
    ),
)
FORMAT_VERSION = len(SQL_STEPS)

# The stored fields of the algorithms that counted in format 2. Any public attribute counted too.
_COUNTED = {
    *("_analytical_result", "_basis", "_correction", "_covariance_model", "_criterion", "_design_points"),
    *("_estimator", "_event", "_events", "_exploration", "_indices", "_initial_inputs", "_initial_outputs"),
    *("_inputs", "_level", "_low_fidelity_model", "_minimum", "_output_noise", "_progress_callback"),
    *("_ratio", "_refinement", "_relative_cost", "_safeguards", "_sampler", "_search_function"),
    *("_stop_callback", "_use_gradient", "_variant", "_warping"),
}


def format_2_settings(algorithm: Any) -> tuple[list[str], list[Array]]:
    """Return the texts and the numbers that stood for an algorithm's settings in a record of format 2.

    That release made them of the names and values of attributes. Those names are the stored field names.
    """
    fields = {name: value for name, value in _fields(algorithm).items() if name in _COUNTED or name[0] != "_"}
    parts = list(_parts(algorithm, fields))
    texts = [part for part in parts if isinstance(part, str)]
    numbers = [part.ravel() for part in parts if isinstance(part, np.ndarray)]
    return texts, numbers


def _fields(holder: Any) -> dict[str, Any]:
    return to_stored_fields(type(holder), vars(holder))


def _parts(holder: Any, fields: dict[str, Any]) -> Iterator[str | Array]:
    """Yield the class name of an algorithm or a criterion, and then a text or numbers for its fields."""
    yield type(holder).__name__
    for name, value in sorted(fields.items()):
        if value is None or name.startswith("_cached"):
            continue
        yield f"{name}={value}" if isinstance(value, (str, int, float)) else name
        if isinstance(value, np.ndarray) and value.dtype == float:
            yield value
        elif "Criterion" in lineage(type(value)):
            yield from _parts(value, _fields(value))
