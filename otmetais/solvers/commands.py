"""The commands ask, tell, correct and status, on the file of a record."""

import csv
import io
import sys
from collections import Counter
from pathlib import Path

from ..running.failed_runs import by_message, cause_of
from ..tables.workbook import write_workbook
from .jobs import all_jobs, awaited_jobs
from .journal_table import JournalTable
from .result_rows import column_names, read_rows
from .run_record import OUTPUTS, RunRecord, unpack
from .study_progress import progress_lines
from .told_runs import Told, store

_FORMULA_SIGNS = ("=", "+", "-", "@")


def ask(path: str, xlsx: str | None = None) -> None:
    """Print the awaited runs as CSV in UTF-8."""
    record = _open(path)
    names = column_names(record)
    rows = [[job.id, *unpack(job.key[1]).tolist()] for job in awaited_jobs(record)]
    if xlsx is not None:
        write_workbook(Path(xlsx).expanduser(), [names.id, *names.inputs, *names.outputs], rows)
        return
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow([_as_text(name) for name in (names.id, *names.inputs)])
    writer.writerows(rows)


def tell(path: str, results: str) -> None:
    """Store the results in a CSV or xlsx file: the id or the inputs, and a column for each output."""
    record = _open(path)
    told = store(record, read_rows(column_names(record), results))
    print(_counts(told))
    print(_next_step(record))


def correct(path: str, results: str) -> None:
    """Like tell, but replace the stored results that differ from those in the file."""
    record = _open(path)
    told = store(record, read_rows(column_names(record), results), may_correct=True)
    print(f"{told.corrected} corrected, {_counts(told)}")
    if told.corrected:
        print("Run the study again: its result, and the runs that it asks for, may change.")
    else:
        print(_next_step(record))


def status(path: str) -> None:
    """Count the finished, failed and awaited runs, and show the estimate of the latest study."""
    record = _open(path)
    outcomes = [outcome for key, outcome in record.outcomes.items() if key[0] == OUTPUTS]
    messages = [outcome.failure for outcome in outcomes if outcome.has_failed]

    model = f"{', '.join(record.identity['inputs'])} -> {', '.join(record.identity['outputs'])}"
    if record.identity["tag"]:
        model += f" ({record.identity['tag']})"
    failed = str(len(messages))
    if messages:
        causes = Counter(map(cause_of, messages)).most_common()
        failed += " (" + ", ".join(f"{cause}: {count}" for cause, count in causes) + ")"

    print(f"model     {model}")
    print(f"finished  {len(outcomes) - len(messages)}")
    print(f"failed    {failed}")
    for count, message in by_message(messages):
        print(f"          {count}: {message}")
    print(f"awaited   {len(awaited_jobs(record))}")
    older = [key for version in record.versions()[:-1] for key in record.copy(version) if key[0] == OUTPUTS]
    if older:
        print(f"earlier   {len(older)} runs of earlier versions of the model")
    studies = JournalTable(record).read_progress().values()
    if studies:
        print(*progress_lines(max(studies, key=lambda progress: progress["time"])), sep="\n")
    if not studies or all_jobs(record):
        print(_next_step(record))


def _open(path: str) -> RunRecord:
    return RunRecord(Path(path).expanduser(), None, create=False)


def _as_text(name: str) -> str:
    """Put an apostrophe before a name that a spreadsheet would take for a formula. ``tell`` ignores it."""
    if name.lstrip().startswith(_FORMULA_SIGNS):
        return f"'{name}"
    return name


def _counts(told: Told) -> str:
    text = f"{told.new} stored, {told.known} already known, {told.empty} without a result."
    if told.empty:
        text += '\nAn empty cell is a run that is not back. For one that failed, write "nan" or "error".'
    return text


def _next_step(record: RunRecord) -> str:
    count = len(awaited_jobs(record))
    if count:
        return f"Still awaited: {count}. The command ask lists them."
    if any(job.is_wanted for job in all_jobs(record)):
        return "All the results are in: run the study again."
    return "No study is waiting for a run."
