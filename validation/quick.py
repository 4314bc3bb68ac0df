"""The short check that CI runs: two seeds of a few rows, against limits that sound code clears by far."""

import tempfile
from pathlib import Path

from .rows import AK, BSS, CE, META, SUR, VB, Row
from .runner import Store, complete
from .summary import Summary, rms
from .tables import by_row

_SEEDS = 2
_LARGEST_SCORE = 4.5  # in stated standard deviations
# Each row, with the most calls that it may take on average.
_ROWS = [
    (Row(META, "roof-truss", 0.02, seeds=_SEEDS), 100),
    (Row(META, "parabola", seeds=_SEEDS), 75),
    (Row(SUR, "four-branch-6", 0.03, seeds=_SEEDS), 75),
    (Row(AK, "four-branch-6", 0.03, seeds=_SEEDS), 160),
    (Row(VB, "oscillator-2", 0.03, seeds=_SEEDS), 75),
    (Row(BSS, "four-branch-extreme", 0.08, seeds=_SEEDS), 150),
    (Row(BSS, "cantilever", seeds=_SEEDS), 75),
    (Row(CE, "four-planes-200", 0.04, seeds=_SEEDS), 7500),
    (Row(CE, "duffing", seeds=_SEEDS), 4375),
    (Row(SUR, "damped-15", seeds=_SEEDS), 125),
    (Row(SUR, "passage-121", seeds=_SEEDS), 69),
]


def _is_sound(found: Summary, row: Row, most_calls: int) -> bool:
    return bool(
        found["converged"].all()
        and found.scores.max() <= _LARGEST_SCORE
        and rms(found.errors) <= 2 * row.variation
        and found["calls"].mean() <= most_calls
    )


def measure_and_print(rows: list[Row], processes: int) -> list[Summary]:
    """Make new runs of some rows, which neither read nor change the stored ones, and print their table."""
    with tempfile.TemporaryDirectory() as folder:
        store = Store(Path(folder, "runs.jsonl"))
        complete([row.job for row in rows], store, processes)
    for line in by_row(rows, store):
        print(" | ".join(line))
    return [Summary(store.outcomes(row.job)) for row in rows]


def check(processes: int) -> int:
    """Return the number of rows that fail."""
    found = measure_and_print([row for row, _ in _ROWS], processes)
    failed = [row.job.key for one, (row, most) in zip(found, _ROWS) if not _is_sound(one, row, most)]
    print(f"FAILED: {', '.join(failed)}" if failed else "The quick validation passed.")
    return len(failed)
