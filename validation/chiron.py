"""Controlled-bias derivatives on the roof truss and the Student example of Chiron's thesis."""

from .runner import Job, Store
from .tables import Table

JOBS: list[Job] = []


def tables(store: Store) -> dict[str, Table]:
    """Return the tables of this part, by name."""
    return {}
