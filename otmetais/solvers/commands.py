"""The commands ask, tell and status, on the file of a deferred function."""

import csv
import sys
from collections import Counter
from pathlib import Path

from ..running.failed_runs import by_message, cause_of
from ..tables.text_file import read_table
from . import told_runs
from .jobs import all_jobs, awaited_jobs
from .run_record import OUTPUTS, RunRecord, unpack


def ask(path: str) -> None:
    """Print the awaited runs as CSV."""
    record = _open(path)
    jobs, writer = awaited_jobs(record), csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow([told_runs.id_label(record), *record.identity["inputs"], *record.identity["parameters"]])
    writer.writerows([job.id, *unpack(job.key[1]).tolist()] for job in jobs)


def tell(path: str, results: str) -> None:
    """Store the results in a CSV file: the id or the inputs, and a column for each output."""
    record = _open(path)
    told = told_runs.tell(record, read_table(results, record.identity["outputs"]))
    print(f"{told.new} stored, {told.known} already known, {told.empty} without a result.")
    if told.empty:
        print('An empty cell is a run that is not back. For one that failed, write "nan" or "error".')
    print(_next_step(record))


def status(path: str) -> None:
    """Count the finished, failed and awaited runs."""
    record = _open(path)
    outcomes = [outcome for key, outcome in record.outcomes.items() if key[0] == OUTPUTS]
    messages = [outcome.failure for outcome in outcomes if outcome.has_failed]
    causes = ", ".join(f"{cause}: {count}" for cause, count in Counter(map(cause_of, messages)).most_common())
    inputs, outputs, tag = (record.identity[name] for name in ("inputs", "outputs", "tag"))
    print(f"model     {', '.join(inputs)} -> {', '.join(outputs)}" + f" ({tag})" * bool(tag))
    print(f"finished  {len(outcomes) - len(messages)}")
    print(f"failed    {len(messages)}" + f" ({causes})" * bool(causes))
    for count, message in by_message(messages):
        print(f"          {count}: {message}")
    print(f"awaited   {len(awaited_jobs(record))}")
    print(_next_step(record))


def _open(path: str) -> RunRecord:
    return RunRecord(Path(path).expanduser(), None, create=False)


def _next_step(record: RunRecord) -> str:
    if count := len(awaited_jobs(record)):
        return f"Still awaited: {count}. The command ask lists them."
    if any(job.is_wanted for job in all_jobs(record)):
        return "All the results are in: run the study again."
    return "No study is waiting for a run."
