"""The runs that a record has asked someone else to make.

Table ``jobs`` has for each its ``id``, its ``point`` with a CRC-32, and whether a study still wants it. A job
that is no longer wanted keeps its row, since its result may come all the same.
"""

import zlib
from collections.abc import Collection
from typing import NamedTuple

from .run_record import OUTPUTS, Key, RunRecord


class Job(NamedTuple):
    id: int
    key: Key
    is_wanted: bool


def all_jobs(record: RunRecord) -> list[Job]:
    jobs = []
    for number, point, checksum, is_wanted in record.select("SELECT * FROM jobs ORDER BY id") or ():
        if not isinstance(point, bytes) or zlib.crc32(point) != checksum:
            raise record.damage(f"job {number}")
        jobs.append(Job(number, (OUTPUTS, point), bool(is_wanted)))
    return jobs


def awaited_jobs(record: RunRecord) -> list[Job]:
    record.refresh()
    return [job for job in all_jobs(record) if job.is_wanted and job.key not in record.outcomes]


def want(record: RunRecord, keys: Collection[Key], is_all: bool) -> None:
    """If that ``is_all`` that is wanted, the other jobs are withdrawn."""

    def changes() -> tuple[list[tuple[bool, int]], list[bytes]]:
        jobs = {job.key: job for job in all_jobs(record)}
        flags = {job: job.key in keys or (job.is_wanted and not is_all) for job in jobs.values()}
        changed = [(flag, job.id) for job, flag in flags.items() if flag != job.is_wanted]
        return changed, [key[1] for key in keys if key not in jobs]

    if any(changes()):
        with record.writing() as connection:
            changed, new = changes()
            connection.executemany("UPDATE jobs SET is_wanted = ? WHERE id = ?", changed)
            connection.executemany(
                "INSERT INTO jobs VALUES (NULL, ?, ?, 1)", ((p, zlib.crc32(p)) for p in new)
            )
