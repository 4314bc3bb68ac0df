"""The runs that a record has asked someone else to make.

Table ``jobs`` has for each its ``id``, its ``point`` with a CRC-32, and whether a study still wants it. A job
that is no longer wanted keeps its row, since its result may come all the same.

Ids start at a random number, so that the results of another record do not fit this one. They have nine
digits, which a spreadsheet shows whole and a 32-bit integer holds. Older records counted their jobs from 1.
"""

import secrets
import zlib
from collections.abc import Collection
from typing import NamedTuple

from .run_record import OUTPUTS, Key, RunRecord

# Ids are odd, so one that was rounded is no job's. They differ by multiples of 11, so neither is one with a
# wrong digit, or with two neighbouring digits swapped.
_ID_STEP = 22
_FIRST_IDS = range(100_000_001, 900_000_000, 2)
_MOST_SKIPPED_IDS = 10_000  # between two batches, so that copies of one record go on with different ids


class Job(NamedTuple):
    id: int
    key: Key
    is_wanted: bool


def all_jobs(record: RunRecord) -> list[Job]:
    """Return the jobs in the order in which they were asked for."""
    jobs = []
    for number, point, checksum, is_wanted in record.select("SELECT * FROM jobs ORDER BY id") or ():
        if not isinstance(point, bytes) or zlib.crc32(point) != checksum:
            raise record.damage(f"job {number}")
        jobs.append(Job(number, (OUTPUTS, point), bool(is_wanted)))
    return jobs


def awaited_jobs(record: RunRecord) -> list[Job]:
    """Return the jobs that a study wants, and whose results are not back."""
    record.refresh()
    return [job for job in all_jobs(record) if job.is_wanted and job.key not in record.outcomes]


def want(record: RunRecord, keys: Collection[Key], withdraw_others: bool) -> None:
    """Mark these runs as wanted, and make a job for each that has none."""
    jobs = all_jobs(record)
    if not _changed_jobs(jobs, keys, withdraw_others) and not _keys_without_job(jobs, keys):
        return  # without writing, so that a read-only record can be replayed
    with record.writing() as connection:
        jobs = all_jobs(record)  # another process may have changed them
        for job in _changed_jobs(jobs, keys, withdraw_others):
            connection.execute("UPDATE jobs SET is_wanted = ? WHERE id = ?", (not job.is_wanted, job.id))
        number = _next_id(jobs)
        for _, point in _keys_without_job(jobs, keys):
            connection.execute("INSERT INTO jobs VALUES (?, ?, ?, 1)", (number, point, zlib.crc32(point)))
            number += _ID_STEP


def _changed_jobs(jobs: list[Job], keys: Collection[Key], withdraw_others: bool) -> list[Job]:
    """Return the jobs that become wanted, and those that are wanted no longer."""
    changed = [job for job in jobs if job.key in keys and not job.is_wanted]
    if withdraw_others:
        changed += [job for job in jobs if job.key not in keys and job.is_wanted]
    return changed


def _keys_without_job(jobs: list[Job], keys: Collection[Key]) -> list[Key]:
    known = {job.key for job in jobs}
    return [key for key in keys if key not in known]


def _next_id(jobs: list[Job]) -> int:
    """Draw the first id of a batch. No seed decides it, and it takes nothing from a study's generator."""
    if not jobs or jobs[-1].id < _FIRST_IDS.start:
        return secrets.choice(_FIRST_IDS)
    return jobs[-1].id + _ID_STEP * (1 + secrets.randbelow(_MOST_SKIPPED_IDS))
