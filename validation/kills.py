"""Kills a study, its workers and its solver at random moments, and looks at what is left.

As a script, it is that study: ``kills.py FOLDER SEED``.
"""

import json
import os
import signal
import sqlite3
import subprocess
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import openturns as ot
import psutil

import otmetais

KILLS, VICTIMS = 10, ("study", "worker", "solver")
_WORKERS, _PROBABILITY = 3, 2.2228e-3
_SOLVER = """echo "$(date +%s.%N) @a:.17g@ @b:.17g@" >> ../../started; sleep 0.4
awk 'BEGIN { a = @a@; b = @b@; c = (a + b) / sqrt(2); d = (a - b < 0 ? b - a : a - b)
g = 3 + 0.1 * d * d - (c < 0 ? -c : c); h = 7 / sqrt(2) - d; printf "g %.17g", g < h ? g : h }'"""


def _study(folder: Path, seed: int) -> None:
    ot.RandomGenerator.SetSeed(seed)
    solver = otmetais.ProgramFunction(
        ["a", "b"], {"g": ("stdout", r"g (\S+)")}, ["sh", "-c", _SOLVER], directory=folder / "runs"
    )
    with ProcessPoolExecutor(_WORKERS) as pool:
        model = otmetais.RecordedFunction(solver, folder / "runs.db", pool)
        output = ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal(2)))
        algo = otmetais.MetaIS(ot.ThresholdEvent(output, ot.Less(), 0.0))
        algo.setMaximumCoefficientOfVariation(0.05)
        algo.setBlockSize(_WORKERS)
        algo.setAsynchronous(folder.name.endswith("1"))
        algo.setFailedRunPolicy("ignore", "lost")
        algo.run()
    result = algo.getResult()
    ratios = np.array([result.getProbabilityEstimate(), result.getStandardDeviation()]) / _PROBABILITY
    print(json.dumps({"ratio": ratios[0], "stated": ratios[1], "converged": result.hasConverged()}))


def _recorded(folder: Path) -> dict[tuple[float, ...], bytes]:
    with closing(sqlite3.connect(folder / "runs.db", timeout=60)) as connection:
        rows = connection.execute("SELECT point, value FROM runs").fetchall()
    return {tuple(np.frombuffer(point).tolist()): value for point, value in rows}


def _working_in(folder: Path) -> list[psutil.Process]:
    return [one for one in psutil.process_iter(["cwd"]) if (one.info["cwd"] or "").startswith(str(folder))]


def _victims(kind: str, study: subprocess.Popen[bytes], folder: Path) -> list[int]:
    if kind == "study":
        return [study.pid]
    with suppress(psutil.Error):
        if kind == "worker":
            return [one.pid for one in psutil.Process(study.pid).children() if one.status() != "zombie"]
        return [one.pid for one in _working_in(folder) if one.name() == "sh"]
    return []


def _is_clear(folder: Path) -> bool:
    deadline = time.monotonic() + 5
    while _working_in(folder) and time.monotonic() < deadline:
        time.sleep(0.1)
    return not _working_in(folder)


def measure() -> dict[str, object]:
    """One study to its end, in batches or not. ``seen`` has when each run was first found in the record."""
    rng = np.random.default_rng(list(ot.RandomGenerator.IntegerGenerate(2, 2**31 - 1)))
    counts, seen = Counter[str](), {}
    with TemporaryDirectory(suffix=str(rng.integers(2))) as name:
        folder, log = Path(name), Path(name, "started")
        log.touch()

        def start() -> subprocess.Popen[bytes]:
            command, size = [sys.executable, __file__, name, str(rng.integers(2**31))], log.stat().st_size
            environment = {**os.environ, "PYTHONPATH": str(Path(otmetais.__file__).parents[1])}
            study = subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.PIPE)
            while log.stat().st_size == size and study.poll() is None:
                time.sleep(0.005)
            return study

        def look() -> None:
            runs, now = _recorded(folder), time.time()
            counts["lost"] += sum(runs.get(point) != value for point, (value, _) in seen.items())
            seen.update({point: (value, now) for point, value in runs.items() if point not in seen})

        study = start()
        while sum(counts[kind] for kind in VICTIMS) < KILLS and study.poll() is None:
            time.sleep(rng.uniform(0, 1))
            look()
            if victims := _victims(kind := str(rng.choice(VICTIMS)), study, folder):
                with suppress(ProcessLookupError):
                    os.kill(int(rng.choice(victims)), signal.SIGKILL)
                    counts[kind] += 1
            if kind == "study":
                study.wait()
                counts["left"] += not _is_clear(folder)
                look()
                study = start()
        outcome = json.loads(study.communicate()[0])
        look()
        counts["left"] += not _is_clear(folder)
        for moment, *point in (map(float, line.split()) for line in log.read_text().splitlines()):
            counts["again"] += moment > seen.get(tuple(point), (b"", np.inf))[1]
    return {**outcome, **{key: counts[key] for key in (*VICTIMS, "lost", "again", "left")}}


if __name__ == "__main__":
    _study(Path(sys.argv[1]), int(sys.argv[2]))
