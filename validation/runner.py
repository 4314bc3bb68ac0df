"""Repeats jobs over seeds in worker processes, and keeps each outcome so that a run can resume."""

import json
import multiprocessing
import signal
import time
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any

import openturns as ot

Outcome = dict[str, Any]
_UNSEEDED = ("seconds", "pace")


@dataclass(frozen=True)
class Job:
    """``measure`` makes one run, with the generator already seeded, and returns numbers.

    With a ``limit``, an alarm is set for so many seconds. A run that it ends is kept as one that gave up.
    """

    key: str
    measure: Callable[[], Outcome]
    seeds: int
    limit: int = 0


def is_same(first: Outcome, second: Outcome) -> bool:
    """To the last bit, in all but time."""
    texts = (
        json.dumps({k: v for k, v in one.items() if k not in _UNSEEDED}, sort_keys=True)
        for one in (first, second)
    )
    return len(set(texts)) == 1


class Store:
    """One line of JSON for each finished run, and for each of the ``notes`` on where they come from."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._outcomes: dict[str, dict[int, Outcome]] = {}
        self.notes: list[str] = []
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

    def add(self, *outcomes: Outcome) -> None:
        with self._path.open("a") as stream:
            stream.write("".join(json.dumps(outcome) + "\n" for outcome in outcomes))
        for outcome in outcomes:
            self._keep(outcome)

    def _keep(self, outcome: Outcome) -> None:
        if "note" in outcome:
            self.notes.append(outcome["note"])
        else:
            self._outcomes.setdefault(outcome["key"], {})[outcome["seed"]] = outcome


def _measure(job: Job, seed: int, pipe: Connection) -> None:
    warnings.simplefilter("ignore", UserWarning)
    ot.Log.Show(ot.Log.NONE)
    ot.RandomGenerator.SetSeed(seed)
    signal.alarm(job.limit)
    started = time.process_time()
    outcome = job.measure()
    seconds = time.process_time() - started
    pipe.send({"key": job.key, "seed": seed, "seconds": seconds, **outcome})


def complete(jobs: Iterable[Job], store: Store, processes: int) -> None:
    """Make the runs that the store lacks, each in a forked process so that none depends on another.

    A run that crashes does not hold up the others; the error comes at the end.
    """
    context = multiprocessing.get_context("fork")
    tasks = list({(job.key, seed): (job, seed) for job in jobs for seed in store.missing(job)}.values())[::-1]
    running, is_failed_run = {}, []
    while tasks or running:
        while tasks and len(running) < processes:
            (job, seed), (receiver, sender) = tasks.pop(), context.Pipe(duplex=False)
            process = context.Process(
                target=_measure, args=(job, seed, sender), name=f"{job.key}, seed {seed}"
            )
            process.start()
            sender.close()
            running[receiver] = process, job, seed
        for receiver in wait(list(running)):
            process, job, seed = running.pop(receiver)
            try:
                store.add(receiver.recv())
            except EOFError:
                process.join()
                if process.exitcode == -signal.SIGALRM:
                    store.add({"key": job.key, "seed": seed, "gave up": True})
                else:
                    is_failed_run.append(process.name)
            process.join()
    if is_failed_run:
        raise RuntimeError(f"these runs crashed: {'; '.join(is_failed_run)}")
