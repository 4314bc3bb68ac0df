"""Connects a study to the records of its models."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .identity import identity
from .run import Run


@contextmanager
def using_records(algorithm: Any, run: Run) -> Iterator[None]:
    """Open the study's journal for the length of the block."""
    records = run.limit_state.runner.records
    with records.joined(
        run.budget, run.rng, lambda: identity(algorithm, run.limit_state, algorithm._landmarks())
    ):
        yield
