"""Repeats jobs over seeds in worker processes, and keeps each outcome so that a run can resume."""

import json
import multiprocessing
import resource
import time
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import openturns as ot

Outcome = dict[str, Any]


@dataclass(frozen=True)
class Job:
    """``measure`` makes one run, with the generator already seeded, and returns numbers."""

    key: str
    measure: Callable[[], Outcome]
    seeds: int


class Store:
    """One line of JSON for each finished run."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._outcomes: dict[str, dict[int, Outcome]] = {}
        path.parent.mkdir(parents=True, exist_ok=True)
        text = path.read_text() if path.exists() else ""
        whole = text[: text.rfind("\n") + 1]  # a killed run can leave half a line
        if whole != text:
            path.write_text(whole)
        for line in whole.splitlines():
            self._keep(json.loads(line))

    def outcomes(self, job: Job) -> list[Outcome]:
        return [
            outcome for seed, outcome in sorted(self._outcomes.get(job.key, {}).items()) if seed < job.seeds
        ]

    def missing(self, job: Job) -> list[int]:
        return [seed for seed in range(job.seeds) if seed not in self._outcomes.get(job.key, {})]

    def add(self, outcome: Outcome) -> None:
        with self._path.open("a") as stream:
            stream.write(json.dumps(outcome) + "\n")
        self._keep(outcome)

    def _keep(self, outcome: Outcome) -> None:
        self._outcomes.setdefault(outcome["key"], {})[outcome["seed"]] = outcome


_JOBS: dict[str, Job] = {}  # workers are forked, so that jobs need no pickling


def _measure(task: tuple[str, int]) -> Outcome:
    key, seed = task
    warnings.simplefilter("ignore", UserWarning)
    ot.Log.Show(ot.Log.NONE)
    ot.RandomGenerator.SetSeed(seed)
    started = time.perf_counter()
    try:
        outcome = _JOBS[key].measure()
    except Exception as error:
        raise RuntimeError(f"{key}, seed {seed}") from error
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return {
        "key": key,
        "seed": seed,
        "seconds": time.perf_counter() - started,
        "megabytes": megabytes,
        **outcome,
    }


def complete(jobs: Iterable[Job], store: Store, processes: int) -> None:
    """Make the runs that the store lacks, each in a new process so that its peak memory is its own."""
    _JOBS.update({job.key: job for job in jobs})
    tasks = [(job.key, seed) for job in jobs for seed in store.missing(job)]
    with multiprocessing.get_context("fork").Pool(processes, maxtasksperchild=1) as pool:
        for outcome in pool.imap_unordered(_measure, tasks):
            store.add(outcome)
