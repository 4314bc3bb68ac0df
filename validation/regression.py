"""A ten-minute check that nothing got worse: the same seeds as a stored baseline, row by row."""

import json
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy import stats

from otmetais.bridge.arrays import Array

from . import aids, curves, derivatives, designs, report, ways_of_running
from .rows import AK, BSS, CE, META, SUR, VB, Row
from .runner import Job, Outcome, Store, complete, is_same

BASELINE = Path(__file__).with_name("baseline.jsonl")
_FALSE_ALARM = 2e-4  # of each of some 200 comparisons
_LEAST_CALLS, _LEAST_TIME = 0.03, 0.3  # changes under these parts are not worth a line
_WORST_SCORE = 4.0  # deviations that count: one wild run is reported apart
_WILD = 5.0
_SEEDS, _FAMILY_RUNS = 20, 20

_PROBLEMS = {
    META: "roof-truss four-branch-7 truss-23 tube damped-15 unrepeatable 3-digits count passage-121",
    SUR: "four-branch-6 oscillator-1 truss-23 tube damped-15 tube-rough integers pole steep outcrossing",
    AK: "four-branch-6",
    VB: "four-branch-rare oscillator-2",
    BSS: "four-branch-extreme cantilever oscillator-high absent-load",
    CE: "four-planes-200 duffing portfolio tube-rough marginals",
}


def _groups() -> dict[str, list[Job]]:
    """The jobs behind each row of the report. Those of the family have one seed each."""
    groups = {
        f"{method} {problem}": [Row(method, problem, 0.05, seeds=_SEEDS).job]
        for method, problems in _PROBLEMS.items()
        for problem in problems.split()
    }
    for turn, method in enumerate((META, SUR, VB, BSS, CE)):
        settings = {"MaximumCallsNumber": 20_000 if method == CE else 200}
        groups[f"{method} family"] = [
            Row(method, f"family-{index}", 0.05, seeds=1, settings=settings, stream=1 + index).job
            for index in range(turn * _FAMILY_RUNS, (turn + 1) * _FAMILY_RUNS)
        ]
    crash = Row(SUR, "crash", 0.1, seeds=_SEEDS, settings={"FailedRunPolicy": "failure"})
    others = [crash.job, designs.QUANTILES["roof-truss"], designs.PROBLEMS[0].job]
    others += [derivatives.STUDIES[0].job, derivatives.STUDIES[-1].job]
    others += [aids.with_gradient(SUR, "damped-15").job, aids.with_coarse_model(SUR, "damped-15 biased").job]
    others += [Row(SUR, "truss-23 plastic", 0.05).job, curves.CURVES[0].job, *ways_of_running.JOBS]
    return groups | {job.key: [replace(job, seeds=_SEEDS // 2)] for job in others}


def _pace() -> float:
    """The seconds that a fixed piece of work takes just now, since a machine's speed drifts."""
    matrix, times = np.random.default_rng(0).random((150, 150)), []
    for _ in range(5):
        started = time.process_time()
        for _ in range(10):
            np.linalg.cholesky(np.exp(-matrix) @ np.exp(-matrix).T + np.eye(len(matrix)))
            sum(map(abs, range(5000)))
        times.append(time.process_time() - started)
    return min(times)


def _paced(measure: Callable[[], Outcome]) -> Outcome:
    return {**measure(), "pace": _pace()}


def _scores(outcome: Outcome) -> Array:
    """Errors in stated deviations; none for a run that has not converged, or has no such figure."""
    errors = np.ravel(outcome.get("errors", outcome.get("ratio", np.nan) - 1))
    scores = np.ravel(outcome.get("score", errors / np.maximum(outcome.get("stated", 1.0), 1e-300)))
    return np.abs(scores) if outcome.get("converged", True) else np.full(1, np.nan)


def _error(outcome: Outcome) -> float:
    return float(np.mean(outcome.get("errors", outcome.get("ratio", outcome.get("cost", np.nan)) - 1)))


# What is compared: its value for one run, the least change that counts, and how a mean of it is shown.
_MEASURES: dict[str, tuple[Callable[[Outcome], float], float, Callable[[float], str]]] = {
    "calls": (lambda one: np.log(one["calls"]), _LEAST_CALLS, lambda mean: f"{np.exp(mean):.1f}"),
    "convergence": (lambda one: float(one.get("converged", True)), 0, "{:.0%}".format),
    "bias": (lambda one: np.clip(_error(one), -1, 1), 0, "{:+.1%}".format),
    "error": (lambda one: min(abs(_error(one)), 1), 0, "{:.1%}".format),
    "error in deviations": (lambda one: np.minimum(_scores(one), _WORST_SCORE).mean(), 0, "{:.2f}".format),
    "coverage": (lambda one: np.heaviside(1.96 - _scores(one), 1).mean(), 0, "{:.0%}".format),
    "time": (
        lambda one: np.log(one["seconds"] / one["pace"]),
        _LEAST_TIME,
        lambda mean: f"{np.exp(mean):.0f}",
    ),
}


def moves(pairs: list[tuple[Outcome, Outcome]]) -> Iterator[str]:
    """The measures that differ beyond noise between runs of the baseline and of now, by a paired test."""
    for name, (measure, least, show) in _MEASURES.items():
        values = np.array([[measure(one) for one in pair] for pair in pairs], float)
        values = values[~np.isnan(values).any(axis=1)]
        if len(gaps := values[:, 1] - values[:, 0]) < 2:
            continue
        noise = stats.t.isf(_FALSE_ALARM / 2, len(gaps) - 1) * gaps.std(ddof=1) / np.sqrt(len(gaps))
        if abs(gaps.mean()) > max(noise, least, 1e-9):
            yield f"{name} {' -> '.join(map(show, values.mean(axis=0)))}"
    before, now = (sum((_scores(one) > _WILD).any() for one in side) for side in zip(*pairs))
    if now > before:
        yield f"runs beyond {_WILD:g} deviations {before} -> {now}"


def verdict(paired: dict[str, list[tuple[Outcome, Outcome]]]) -> tuple[list[str], bool]:
    """The lines of the report, and whether anything has moved. Rows that changed are also pooled."""
    changed = {name: pairs for name, pairs in paired.items() if not all(is_same(*pair) for pair in pairs)}
    pooled: dict[str, list[tuple[Outcome, Outcome]]] = {}
    for name, pairs in changed.items():
        for label in (f"{name.split()[0]}, pooled", "all, pooled"):
            pooled.setdefault(label, []).extend(pairs)
    moved = {name: ", ".join(moves(pairs)) for name, pairs in (paired | pooled).items()}
    lines = [f"MOVED {name}: {text}" for name, text in moved.items() if text]
    if quiet := [name for name in changed if not moved[name]]:
        lines.append(f"changed within noise: {'; '.join(quiet)}")
    runs = sum(map(len, paired.values()))
    same = "identical" if not changed else f"{len(paired) - len(changed)} of {len(paired)} rows identical"
    return [*lines, f"{same} ({runs} runs)"], any(moved.values())


def check(processes: int, seeds: int | None, update: bool, baseline: Path = BASELINE) -> int:
    """With ``seeds``, only the first so many runs of each row: enough to say "identical"."""
    groups = {
        name: [
            replace(job, measure=partial(_paced, job.measure), seeds=min(job.seeds, seeds or job.seeds))
            for job in jobs[:seeds]
        ]
        for name, jobs in _groups().items()
    }
    jobs = [job for group in groups.values() for job in group]
    with tempfile.TemporaryDirectory() as folder:
        complete(jobs, now := Store(Path(folder, "runs.jsonl")), processes)
    before, has_moved = Store(baseline), False
    paired = {
        name: [pair for job in group for pair in zip(before.outcomes(job), now.outcomes(job))]
        for name, group in groups.items()
    }
    if any(paired.values()):
        print(f"Against the baseline of {before.notes[0]}:")
        lines, has_moved = verdict({name: pairs for name, pairs in paired.items() if pairs})
        print("\n".join(lines))
    if unknown := [name for name, pairs in paired.items() if not pairs]:
        print(f"not in the baseline: {'; '.join(unknown)}")
    if update:
        entries = [{"note": f"commit {report.commit()}, on {report.hardware()}"}]
        entries += [_brief(outcome) for job in jobs for outcome in now.outcomes(job)]
        baseline.write_text("".join(json.dumps(entry) + "\n" for entry in entries))
    return int(not update and (has_moved or bool(unknown)))


def _brief(outcome: Outcome) -> Outcome:
    timed = {name: float(f"{outcome[name]:.3g}") for name in ("seconds", "pace")}
    return outcome | timed
