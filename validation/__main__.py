"""Measure otmetais against its targets, and write the tables of doc/validation.rst."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"  # before NumPy loads

import argparse  # noqa: E402
import re  # noqa: E402
import sys  # noqa: E402
import tempfile  # noqa: E402
from dataclasses import replace  # noqa: E402
from pathlib import Path  # noqa: E402

import openturns as ot  # noqa: E402

from . import regression, report, rows, tables  # noqa: E402
from .carry_over import code_digest, open_store  # noqa: E402
from .parts import NAMED_ROWS, PARTS, ROWS  # noqa: E402
from .runner import Store, complete  # noqa: E402
from .summary import Summary, rms  # noqa: E402

_QUICK = "IS (roof|parab)|tion (damped-15|four|passage-121)|AKMCS.*U|GP oscillator-2|cantil|planes-200 |duff"


def _some(chosen: list[rows.Row], processes: int) -> list[tuple[rows.Row, Summary]]:
    """Fresh runs, which neither read nor change the stored ones."""
    with tempfile.TemporaryDirectory() as folder:
        store = Store(Path(folder, "runs.jsonl"))
        complete([row.job for row in chosen], store, processes)
    for line in tables.probabilities(chosen, store):
        print(" | ".join(line))
    return [(row, Summary(store.outcomes(row.job))) for row in chosen]


def _quick(processes: int) -> int:
    """Two seeds cannot judge a target, so the limits are those that sound code clears by far."""
    failed = [
        row.job.key
        for row, found in _some(
            [replace(r, seeds=2) for r in rows.TARGETS + rows.ENGINEERING if re.search(_QUICK, r.job.key)],
            processes,
        )
        if not found["converged"].all()
        or found.scores.max() > 4.5
        or rms(found.errors) > 2 * row.variation
        or found["calls"].mean() > 1.25 * row.calls
    ]
    print(f"FAILED: {', '.join(failed)}" if failed else "The quick validation passed.")
    return len(failed)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m validation", description=__doc__)
    parser.add_argument(
        "--quick", action="store_true", help="a few seeds of a few rows; fails on a gross miss"
    )
    parser.add_argument("--only", metavar="PATTERN", help='print the rows that match, such as "MetaIS roof"')
    parser.add_argument("--part", action="append", choices=PARTS, help="only this part of the page")
    parser.add_argument("--regression", action="store_true", help="compare with the stored baseline")
    parser.add_argument("--update", action="store_true", help="with --regression, store a new baseline")
    parser.add_argument("--seeds", type=int, help="with --only or --regression, the number of seeds")
    parser.add_argument("--write", action="store_true", help="write the tables from the runs made so far")
    parser.add_argument("--processes", type=int, default=2)
    options = parser.parse_args()
    if options.regression:
        return regression.check(options.processes, options.seeds, options.update)
    if options.quick:
        return _quick(options.processes)
    if options.only:
        chosen = [
            replace(r, seeds=max(options.seeds or r.seeds, 2))
            for r in ROWS
            if re.search(options.only, r.job.key)
        ]
        if not chosen:
            parser.error("no row matches; the rows are:\n" + "\n".join(row.job.key for row in NAMED_ROWS))
        _some(chosen, options.processes)
        return 0
    folder = Path(__file__).parent / "runs"
    theirs = Store(folder / f"openturns-{ot.__version__}.jsonl")
    every = [job for part in PARTS.values() for job in part.jobs]
    store = open_store(folder, code_digest(report.PACKAGE), every, options.processes)
    for name in options.part or PARTS:
        part = PARTS[name]
        if not options.write:
            complete(part.jobs, store, options.processes)
            complete(part.theirs, theirs, options.processes)
            complete(part.timed, store, 1)
        report.write(name, part.tables(store, theirs), store)
        print(f"Wrote the part {name} to {report.FIGURES}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
