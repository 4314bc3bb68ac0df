"""The columns that the tables of the validation page share. A table is rows of text, the header first."""

from collections.abc import Iterable, Mapping, Sequence

from .rows import METHODS, Row
from .runner import Outcome, Store
from .summary import Summary, rms

Table = list[Sequence[str]]
SHORT = dict(zip(METHODS, ("Meta-IS", "SUR", "AK-MCS", "Vb-AGP", "BSS", "CE-AMIS")))
HEADER = ["Converged", "Calls", "Bias", "Error", "Cover", "Wrong"]


def outcomes_of(rows: Iterable[Row], store: Store) -> list[Outcome]:
    return [outcome for row in rows for outcome in store.outcomes(row.job)]


def counts(outcomes: list[Outcome]) -> list[str]:
    """Return the first two cells of ``HEADER``."""
    found = Summary(outcomes)
    return [f"{found['converged'].sum()}/{len(outcomes)}", f"{found['calls'].mean():,.0f}"]


def figures(outcomes: list[Outcome]) -> list[str]:
    """Return the cells of ``HEADER``. The calls are of all the studies, the errors of the converged ones."""
    found = Summary(outcomes).converged()
    if not found.outcomes:
        return [*counts(outcomes), "", "", "", ""]
    is_covered = found["covered"] if "covered" in outcomes[0] else found.scores <= 1.96
    return [
        *counts(outcomes),
        f"{found.errors.mean():+.1%}",
        f"{rms(found.errors):.1%}",
        f"{is_covered.mean():.0%}",
        str(found.wrong_count),
    ]


def by_row(rows: Sequence[Row], store: Store) -> Table:
    """Return a line for each row, and one for them all. Targets and published calls show if a row has any."""
    lines = [["Problem", "Method", "CoV", "Paper's calls", *HEADER, "Seconds"]]
    for row in rows:
        outcomes = store.outcomes(row.job)
        name = ", ".join(filter(None, (row.problem, row.label)))
        seconds = f"{Summary(outcomes)['seconds'].mean():.1f}"
        lines.append(
            [name, SHORT[row.method], f"{row.variation:.0%}", row.published, *figures(outcomes), seconds]
        )
    converged, _, *errors = figures(outcomes_of(rows, store))
    lines.append(["**All**", "", "", "", converged, "", *errors, ""])
    columns = [cells for cells in zip(*lines) if set(cells[1:]) - {"", "5%"}]
    return list(zip(*columns))


def pooled(groups: Mapping[str, Sequence[Row]], store: Store) -> Table:
    """Return a line for each group of rows."""
    lines = [[name, *figures(outcomes_of(rows, store))] for name, rows in groups.items()]
    return [["Studies", *HEADER], *lines]


def by_method(rows: Sequence[Row]) -> dict[str, list[Row]]:
    methods = dict.fromkeys(row.method for row in rows)
    return {SHORT[method]: [row for row in rows if row.method == method] for method in methods}
