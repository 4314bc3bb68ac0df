"""The part of the validation on real solvers, and on runs that come late or never."""

import shutil

import numpy as np

from . import feeder, kills, late
from .runner import Job, Store
from .summary import Summary, rms
from .tables import SHORT, Table, verdict

_MOST_TRIPS, _MOST_RUNS, _MOST_CLOCK = 20, 1.2, 0.7
_LEAST_BUSY = {4: 0.85, 16: 0.75}
_KILLS = Job("kills", kills.measure, 10)
_ON_NGSPICE = [*feeder.FORMULAS.values(), *feeder.SAMPLES.values(), *feeder.STUDIES.values()]
_GROUPS = late.DIRECT, late.BY_HAND, late.SINGLY, late.TIMING_OUT, late.BATCHES, late.SLOW_FAILURES
JOBS = [
    *(job for group in _GROUPS for job in group.values()),
    *_ON_NGSPICE * bool(shutil.which("ngspice")),
    _KILLS,
]
TIMED = list(late.ASYNCHRONOUS.values())
_QUALITY = "Converged", "Bias", "Error", "Cover"


def tables(store: Store, _: Store) -> dict[str, Table]:
    return {
        "feeder": _feeder(store),
        "by_hand": _by_hand(store),
        "time_outs": _time_outs(store),
        "workers": _workers(store),
        "slow_failures": _slow_failures(store),
        "kills": _kills(store),
    }


def _found(store: Store, *groups: dict[tuple[str, ...], Job]) -> list[tuple[tuple[str, ...], list[Summary]]]:
    cases = [case for case in groups[0] if store.has(*(group[case] for group in groups))]
    return [(case, [Summary(store.outcomes(group[case])) for group in groups]) for case in cases]


def _quality(found: Summary) -> list[str]:
    count, errors = len(found.outcomes), 100 * found.errors
    return [
        f"{found['converged'].sum()}/{count}",
        f"{errors.mean():+.1f} ± {errors.std(ddof=1) / np.sqrt(count):.1f}%",
        f"{rms(found.errors):.1%}",
        f"{found.coverage:.0%}",
    ]


def _feeder(store: Store) -> Table:
    lines: Table = [["Event", "Method", "Probability", "Calls", "Diverged", *_QUALITY]]
    for name in feeder.THRESHOLDS if store.has(*_ON_NGSPICE) else ():
        exact = store.outcomes(feeder.FORMULAS[name])[0]["probability"]
        for label, job, calls in (
            ("Kirchhoff's laws", feeder.FORMULAS[name], ""),
            ("ngspice, sampled", feeder.SAMPLES[name], f"{feeder.RUNS_OF_SAMPLE:,}"),
        ):
            found = Summary(store.outcomes(job))
            mean, standard_deviation = (
                found["probability"].mean(),
                np.sqrt(found["variance"].mean() / job.seeds),
            )
            lines.append([name, label, f"{mean:.3e} ± {standard_deviation / mean:.1%}", calls, *[""] * 5])
        for method in (method for event, method in feeder.STUDIES if event == name):
            outcomes = store.outcomes(feeder.STUDIES[name, method])
            found = Summary(
                [{**one, "ratio": one["ratio"] / exact, "stated": one["stated"] / exact} for one in outcomes]
            )
            figures = (
                f"{exact * found['ratio'].mean():.3e}",
                *(f"{found[n].mean():.0f}" for n in ("calls", "failed")),
            )
            lines.append([name, SHORT[method], *figures, *_quality(found)])
    return lines


def _by_hand(store: Store) -> Table:
    lines: Table = [["Method", "Problem", "Trips", "Most", "Runs", "Direct", *_QUALITY, "Targets"]]
    for (method, problem), (found, direct) in _found(store, late.BY_HAND, late.DIRECT):
        trips, runs, usual = found["trips"], found["calls"].mean(), direct["calls"].mean()
        met = trips.max() <= _MOST_TRIPS and runs <= _MOST_RUNS * usual
        figures = f"{trips.mean():.1f}", str(trips.max()), f"{runs:.1f}", f"{usual:.1f}"
        lines.append([SHORT[method], problem, *figures, *_quality(found), verdict(met)])
    return lines


def _time_outs(store: Store) -> Table:
    lines: Table = [["Method", "Problem", "Calls", "Without", *_QUALITY, "Targets"]]
    for (method, problem), (found, plain) in _found(store, late.TIMING_OUT, late.SINGLY):
        calls, usual = found["calls"].mean(), plain["calls"].mean()
        figures = f"{calls:.1f}", f"{usual:.1f}", *_quality(found), verdict(calls <= _MOST_RUNS * usual)
        lines.append([SHORT[method], problem, *figures])
    return lines


def _workers(store: Store) -> Table:
    lines: Table = [["Workers", "Method", "Problem", "Calls", "Busy", "Seconds", "Ratio", "Targets"]]
    for (method, problem, workers), pair in _found(store, late.ASYNCHRONOUS, late.BATCHES):
        calls, busy, clock = ([one[name].mean() for one in pair] for name in ("calls", "busy", "clock"))
        checks = {"busy": busy[0] >= _LEAST_BUSY[int(workers)], "clock": clock[0] <= _MOST_CLOCK * clock[1]}
        misses = ", ".join(name for name, met in checks.items() if not met)
        figures = (
            "{:.0f} / {:.0f}".format(*calls),
            "{:.0%} / {:.0%}".format(*busy),
            "{:.0f} / {:.0f}".format(*clock),
        )
        outcome = f"**MISS: {misses}**" if misses else "met"
        lines.append([str(workers), SHORT[method], problem, *figures, f"{clock[0] / clock[1]:.2f}", outcome])
    return lines


def _slow_failures(store: Store) -> Table:
    rows = _found(store, late.SLOW_FAILURES)
    lines = [
        [SHORT[method], problem, f"{one['calls'].mean():.1f}", *_quality(one)]
        for (method, problem), (one,) in rows
    ]
    return [["Method", "Problem", "Calls", *_QUALITY], *lines]


def _kills(store: Store) -> Table:
    header = ["Studies killed", "Workers", "Solvers", "Runs lost", "Made again", "Left running", *_QUALITY]
    if not store.has(_KILLS):
        return [header]
    found = Summary(store.outcomes(_KILLS))
    counts = (str(found[name].sum()) for name in (*kills.VICTIMS, "lost", "again", "left"))
    return [header, [*counts, *_quality(found)]]
