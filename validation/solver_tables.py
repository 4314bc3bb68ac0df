"""The part of the validation on a real solver, and on runs that come late or never. It needs ngspice."""

import numpy as np

from . import feeder, kills, late
from .runner import Job, Store
from .summary import Summary, column
from .tables import HEADER, SHORT, Table, figures

_KILLS = Job("kills", kills.measure, 3)
_LATE = {
    f"by hand, in blocks of {late.BLOCK}": late.BY_HAND,
    f"{late.TIME_OUTS:.0%} time out": late.TIMING_OUT,
    "failing runs are slow": late.SLOW_FAILURES,
}
_GROUPS = feeder.FORMULAS, feeder.SAMPLES, feeder.STUDIES, *_LATE.values(), late.BATCHES, late.ASYNCHRONOUS
JOBS = [*(job for group in _GROUPS for job in group.values()), _KILLS]


def tables(store: Store) -> dict[str, Table]:
    return {
        "feeder": _feeder(store),
        "late": _late(store),
        "workers": _workers(store),
        "kills": _kills(store),
    }


def _reference(job: Job, store: Store) -> str:
    found = Summary(store.outcomes(job))
    mean = found["probability"].mean()
    standard_deviation = np.sqrt(found["variance"].mean() / job.seeds)
    return f"{mean:.3e} ± {standard_deviation / mean:.1%}"


def _feeder(store: Store) -> Table:
    lines: Table = [["Event", "Method", "Probability", *HEADER]]
    blanks = [""] * len(HEADER)
    for name in feeder.THRESHOLDS:
        lines.append([name, "Kirchhoff's laws", _reference(feeder.FORMULAS[name], store), *blanks])
        sampled = f"ngspice, {feeder.RUNS_OF_SAMPLE:,} weighted runs"
        lines.append([name, sampled, _reference(feeder.SAMPLES[name], store), *blanks])
        exact = store.outcomes(feeder.FORMULAS[name])[0]["probability"]
        for method in (method for event, method in feeder.STUDIES if event == name):
            outcomes = store.outcomes(feeder.STUDIES[name, method])
            relative = [
                {**one, "ratio": one["ratio"] / exact, "stated": one["stated"] / exact} for one in outcomes
            ]
            lines.append([name, SHORT[method], f"{column(outcomes, 'ratio').mean():.3e}", *figures(relative)])
    return lines


def _late(store: Store) -> Table:
    lines: Table = [["Runs", "Problem", "Method", *HEADER]]
    for label, group in _LATE.items():
        for (method, problem), job in group.items():
            outcomes = store.outcomes(job)
            trips = f" ({column(outcomes, 'trips').mean():.0f} blocks)" if group is late.BY_HAND else ""
            lines.append([label + trips, problem, SHORT[method], *figures(outcomes)])
    return lines


def _workers(store: Store) -> Table:
    lines: Table = [["Workers", "Scheduling", "Calls", "Workers busy", "Seconds"]]
    for case in late.BATCHES:
        for label, group in ("in blocks", late.BATCHES), ("asynchronous", late.ASYNCHRONOUS):
            found = Summary(store.outcomes(group[case]))
            calls, busy, clock = (found[name].mean() for name in ("calls", "busy", "clock"))
            lines.append([str(case[-1]), label, f"{calls:.0f}", f"{busy:.0%}", f"{clock:.0f}"])
    return lines


def _kills(store: Store) -> Table:
    header = ["Studies killed", "Workers killed", "Solvers killed", "Runs lost", "Made again", "Left running"]
    outcomes = store.outcomes(_KILLS)
    counts = [str(column(outcomes, name).sum()) for name in (*kills.VICTIMS, "lost", "again", "left")]
    found = Summary(outcomes)
    answers = f"{found['converged'].sum()}/{len(outcomes)}", f"{found.coverage:.0%}"
    return [[*header, "Converged", "Cover"], [*counts, *answers]]
