"""Stores the results that come from outside, and corrects those that were told wrongly."""

from typing import NamedTuple

import numpy as np

from .jobs import all_jobs
from .journal_table import JournalTable
from .result_rows import ResultRow, column_names
from .run_finder import ROUNDING, RunFinder
from .run_record import OUTPUTS, Key, Outcome, RunRecord, unpack


class Told(NamedTuple):
    """How many rows were new, corrected a run, were already known, and had no result."""

    new: int
    corrected: int
    known: int
    empty: int


def store(record: RunRecord, rows: list[ResultRow], may_correct: bool = False) -> Told:
    """Store all the rows, or raise a ValueError and store none.

    A run that has failed may always be told a success. Any other change of a stored run needs
    ``may_correct``. The result that it replaces stays in the file.
    """
    results = [row for row in rows if row.outcome is not None]
    if not results:
        return Told(0, 0, 0, len(rows))
    with record.writing():
        record.refresh()
        finder = RunFinder(record, column_names(record))
        new: dict[Key, Outcome] = {}
        corrected: dict[Key, Outcome] = {}
        for key, (where, told) in _one_result_a_run(results, finder).items():
            known = record.outcomes.get(key)
            if may_correct and key in finder.unasked:
                raise ValueError(f"{where}: the record has no run at these inputs to correct")
            if known is None:
                new[key] = told
            elif may_correct:
                if told != known:
                    corrected[key] = told
            elif known.has_failed:
                if not told.has_failed:
                    new[key] = told
            elif not _agree(known, told):
                raise ValueError(
                    f"{where}: it has {_describe(told)} for a run of which the record has "
                    f'{_describe(known)}. If the record is wrong, use "correct" in place of "tell", with '
                    "the same arguments"
                )
        record.add_all(new | corrected, [key for key in new if key in finder.unasked])
        if corrected:
            _reconsider_choices(record)
    record.refresh()
    known_count = len(results) - len(new) - len(corrected)
    return Told(len(new), len(corrected), known_count, len(rows) - len(results))


def _one_result_a_run(rows: list[ResultRow], finder: RunFinder) -> dict[Key, tuple[str, Outcome]]:
    """Return the place and the outcome of each run's row. Of several tries, one that succeeded counts."""
    results: dict[Key, tuple[str, Outcome]] = {}
    for where, number, point, told in rows:
        assert told is not None
        if number is not None:
            key = finder.by_id(number, point, where)
        else:
            assert point is not None
            key = finder.by_point(point, where)

        _, earlier = results.setdefault(key, (where, told))
        if told.has_failed:
            continue
        if earlier.has_failed:
            results[key] = where, told
        elif not _agree(earlier, told):
            raise ValueError(
                f"{where}: it has {_describe(told)} for a run of which an earlier row has "
                f"{_describe(earlier)}. Remove the row that is wrong"
            )
    return results


def _reconsider_choices(record: RunRecord) -> None:
    """Make the studies choose their points afresh, and offer them all the runs that are paid for.

    What a study chose while it believed a wrong result, such as how far to search for other failure modes,
    must not be replayed. Its journal keeps only its name and the first state of its generator. Runs that
    no journal accounts for are taken before any new one is asked for; so are those that are under way.
    """
    JournalTable(record).forget_choices()
    finished = [key for key in record.copy() if key[0] == OUTPUTS]
    asked = [job.key for job in all_jobs(record)]
    offered = set(record.loose_points())
    record.add_all({}, [key for key in dict.fromkeys(finished + asked) if key[1] not in offered])


def _agree(known: Outcome, told: Outcome) -> bool:
    if told.has_failed:
        return False
    return np.allclose(unpack(told.value), unpack(known.value), rtol=ROUNDING, atol=0)


def _describe(outcome: Outcome) -> str:
    if outcome.has_failed:
        return "a failure"
    return str(unpack(outcome.value).tolist())
