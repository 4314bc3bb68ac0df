"""An analogue of the shell roof of Dubourg, Sudret and Deheeger (2013)."""

from .runner import Job, Store
from .tables import Table

JOBS: list[Job] = []


def tables(store: Store) -> dict[str, Table]:
    """Return the tables of this part, by name."""
    return {}
