"""Measure otmetais on known answers, and write the tables of doc/validation.rst."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"  # before NumPy loads

import argparse  # noqa: E402
import sys  # noqa: E402
from pathlib import Path  # noqa: E402

from . import quick, regression, report  # noqa: E402
from .parts import PARTS  # noqa: E402
from .rows import METHODS, SEEDS, Row  # noqa: E402
from .runner import Store, complete  # noqa: E402


def _parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m validation", description=__doc__)
    parser.add_argument("--part", action="append", choices=PARTS, help="print this part, and write nothing")
    parser.add_argument(
        "--row", nargs=2, metavar=("CLASS", "PROBLEM"), help="print one row, such as: MetaIS roof-truss"
    )
    parser.add_argument("--quick", action="store_true", help="the short check that CI runs")
    parser.add_argument("--regression", action="store_true", help="compare with the stored baseline")
    parser.add_argument("--update", action="store_true", help="with --regression, store a new baseline")
    parser.add_argument("--seeds", type=int, help="with --row or --regression, the number of seeds")
    parser.add_argument("--processes", type=int, default=2)
    options = parser.parse_args()
    if options.row and options.row[0] not in METHODS:
        parser.error(f"the class must be one of {', '.join(METHODS)}")
    return options


def _renew(names: list[str] | None, processes: int) -> None:
    """Make the runs that are missing. Only a renewal of all the parts writes the page's figures."""
    store = Store(Path(__file__).parent / "runs" / f"{report.code_digest(report.PACKAGE)}.jsonl")
    parts = {name: PARTS[name] for name in names or PARTS}
    for name, part in parts.items():
        complete(part.JOBS, store, processes)
        print(f"The part {name} is complete.", flush=True)
    tables = {name: table for part in parts.values() for name, table in part.tables(store).items()}
    if names is None:
        report.write(tables, store)
        return
    for name, table in tables.items():
        print(name, *(" | ".join(line) for line in table), "", sep="\n")


def main() -> int:
    options = _parse_options()
    if options.regression:
        return regression.check(options.processes, options.seeds, options.update)
    if options.quick:
        return quick.check(options.processes)
    if options.row:
        method, problem = options.row
        quick.measure_and_print([Row(method, problem, seeds=options.seeds or SEEDS)], options.processes)
    else:
        _renew(options.part, options.processes)
    return 0


if __name__ == "__main__":
    sys.exit(main())
