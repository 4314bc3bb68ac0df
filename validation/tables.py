"""The tables of the validation page. Each is a list of rows of text, the header first.

A row that lacks any of its runs is left out.
"""

from collections.abc import Sequence

import numpy as np

from . import designs, family, peers, rows, thesis
from .derivatives import STUDIES
from .rows import Row
from .runner import Store
from .speed import BENCHMARKS
from .summary import Summary, column, rms

Table = list[Sequence[str]]
SHORT = dict(zip(rows.METHODS, ("MetaIS", "SUR", "AK-MCS", "Vb-AGP", "BSS", "CE-AMIS")))


def verdict(met: bool) -> str:
    return "met" if met else "**MISS**"


def found_in(chosen: list[Row], store: Store) -> Summary:
    return Summary([outcome for row in chosen for outcome in store.outcomes(row.job)])


def probabilities(chosen: list[Row], store: Store) -> Table:
    """A column that would be empty is left out."""
    header = "Method Problem CoV Converged Calls Target Published Bias Error Stated Cover s Targets"
    lines = [header.split()]
    for row in (row for row in chosen if store.has(row.job)):
        found = found_in([row], store)
        misses, bias = found.misses(row), 100 * found.errors
        lines.append(
            [
                SHORT[row.method],
                f"{row.problem}, {row.label.removesuffix('published')}".rstrip(", "),
                f"{row.variation:.0%}",
                f"{len(found.converged().outcomes)}/{len(found.outcomes)}",
                f"{found['calls'].mean():,.{int(found['calls'].mean() < 1000)}f}",
                f"{row.calls:,}" if row.calls else "",
                row.published,
                f"{bias.mean():+.1f} ± {bias.std(ddof=1) / np.sqrt(len(bias)):.1f}%",
                f"{rms(found.errors):.1%}",
                f"{rms(found['stated']):.1%}",
                f"{found.coverage:.0%}",
                f"{found['seconds'].mean():.1f}",
                "" if row.calls is None else f"**MISS: {', '.join(misses)}**" if misses else "met",
            ]
        )
    return list(zip(*(cells for cells in zip(*lines) if any(cells[1:]) or len(lines) == 1)))


def pooled(groups: list[tuple[str, list[Row], float, float, float]], store: Store) -> Table:
    """Each group has its least coverage, its most share of runs far off, and its least share converged."""
    lines: Table = [["Runs", "Converged", "Median calls", "Cover", "Beyond 5 deviations", "Targets"]]
    for label, chosen, cover, far, converge in groups:
        every = found_in(chosen, store)
        found = every.converged()
        wild, count = found.scores > 5, len(found.outcomes)
        met = found.coverage >= cover and wild.mean() <= far and count >= converge * len(every.outcomes)
        figures = f"{np.median(found['calls']):,.0f}", f"{found.coverage:.1%}", str(wild.sum())
        lines.append(
            [label, f"{count}/{len(every.outcomes)}", *figures, verdict(met) if cover or converge else ""]
        )
    return lines


def against_alone(pairs: list[tuple[list[Row], list[Row], float]], store: Store) -> Table:
    """Where the help is bad, and may cost more than none, its gradients are left out."""
    lines: Table = [
        ["Method", "Problem", "Converged", "Cost", "Alone", "Ratio", "Target", "Error", "Cover", "Targets"]
    ]
    for chosen, others, most in pairs:
        if not store.has(*(row.job for row in chosen + others)):
            continue
        found, first = found_in(chosen, store), chosen[0]
        cost = np.mean([one["calls"] - one.get("gradients", 0) * (most > 1) for one in found.outcomes])
        usual, name = found_in(others, store)["calls"].mean(), first.problem
        figures = (
            f"{cost:.1f}",
            f"{usual:.1f}",
            f"{cost / usual:.2f}",
            f"{most:g}",
            f"{rms(found.errors):.1%}",
        )
        lines.append(
            [
                SHORT[first.method],
                f"{name}, {first.label}" if len(chosen) == 1 else "family, 12 to 20 inputs, gradient",
                f"{found['converged'].sum()}/{len(found.outcomes)}",
                *figures,
                f"{found.coverage:.0%}",
                verdict(cost <= most * usual),
            ]
        )
    return lines


def by_method(chosen: list[Row], far: float = 1) -> list[tuple[str, list[Row], float, float, float]]:
    methods = dict.fromkeys(row.method for row in chosen)
    return [(SHORT[name], [row for row in chosen if row.method == name], 0.9, far, 0) for name in methods]


def new_problems(chosen: list[Row], store: Store) -> Table:
    def described(row: Row) -> str:
        return family.describe(int(row.problem.split("-")[1]))

    kriged = [row for row in chosen if row.method != rows.CE]
    groups = [
        ("**All**", chosen, 0.93, 0.005, 0.0),
        ("**The kriging methods**", kriged, 0.93, 0.005, 0.0),
        *by_method(chosen),
    ]
    for kind in family.KINDS:
        groups.append(
            (
                f"kriging, {kind.__name__}",
                [r for r in kriged if described(r).startswith(kind.__name__)],
                0,
                1,
                0,
            )
        )
    for label, sizes in (("2 to 3", (2, 3)), ("4 to 8", (4, 5, 6, 8)), ("12 to 20", (12, 20))):
        sized = [r for r in kriged if any(f"d = {d}," in described(r) for d in sizes)]
        groups.append((f"kriging, {label} inputs", sized, 0, 1, 0.9 * (20 in sizes)))
    return pooled(groups, store)


def comparisons(store: Store) -> Table:
    """Figures that set rows against each other, or look across them."""

    def mean(row: Row, name: str) -> float:
        return float(found_in([row], store)[name].mean())

    def named(method: str, problem: str) -> Row:
        return next(
            row for row in rows.TARGETS + rows.ENGINEERING if (row.method, row.problem) == (method, problem)
        )

    def slowest(low: int, high: int) -> float:
        kriged = [
            row
            for row in rows.TARGETS + rows.ENGINEERING + rows.OUTPUTS + rows.INPUTS
            if row.method != rows.CE and store.has(row.job)
        ]
        return max(
            mean(row, "seconds") / mean(row, "calls") for row in kriged if low <= mean(row, "inputs") <= high
        )

    history, (rough, smooth) = named(rows.SUR, "passage-121"), rows.ROUGH_AND_SMOOTH
    planes = found_in([named(rows.CE, f"four-planes-200{end}") for end in ("", "-near")], store)
    figures = [
        (
            "CE-AMIS: calls on tube-rough, over those on tube",
            mean(rough, "calls") / mean(smooth, "calls"),
            1.5,
        ),
        (
            "SUR, four-branch-6: calls in batches of 4, over one at a time",
            mean(rows.CHECKS[0], "calls") / mean(named(rows.SUR, "four-branch-6"), "calls"),
            1.4,
        ),
        ("SUR, passage-121: seconds", mean(history, "seconds"), 5),
        ("SUR, passage-1201: times longer", mean(rows.LONG_HISTORY, "seconds") / mean(history, "seconds"), 5),
        (
            "SUR, passage-1201: peak memory in MB",
            found_in([rows.LONG_HISTORY], store)["megabytes"].max(),
            1000,
        ),
        ("Seconds a call up to 20 inputs, in the slowest kriging row", slowest(1, 20), 0.1),
        ("Seconds a call up to 100 inputs, in the slowest kriging row", slowest(21, 100), 0.25),
        (
            "Seconds a call with 16 rough outputs",
            mean(rows.ROUGH_SYSTEM, "seconds") / mean(rows.ROUGH_SYSTEM, "calls"),
            0.1,
        ),
        ("CE-AMIS, four planes: share of runs that lose a region", np.mean(planes["regions"] < 4), 0.01),
        (
            "BSS, four-branch-extreme: share of runs that lose one of the two",
            np.mean(found_in([named(rows.BSS, "four-branch-extreme")], store)["regions"] < 2),
            0,
        ),
    ]
    lines = [[label, f"{value:.3g}", f"{most:g}", verdict(value <= most)] for label, value, most in figures]
    return [["What", "Measured", "At most", "Target"], *lines]


def settling(store: Store) -> Table:
    """Within noise is within two standard errors, or better."""
    lines: Table = [["Criterion", *(f"Within {t:.0%}" for t in thesis.TOLERANCES), "Within noise, or better"]]
    for name, job in thesis.SETTLING.items():
        if not store.has(job):
            continue
        counts, published = column(store.outcomes(job), "settled"), thesis.CRITERIA[name][1]
        means, errors = counts.mean(axis=0), counts.std(axis=0, ddof=1) / np.sqrt(len(counts))
        cells = [f"{mean:.1f} ± {error:.1f} ({p})" for mean, error, p in zip(means, errors, published)]
        lines.append([name, *cells, verdict(bool((means - 2 * errors <= published).all()))])
    return lines


def descents(store: Store) -> Table:
    lines: Table = [["Problem", "Calls", "Published", "Bias", "Error"]]
    for name, job in thesis.DESCENTS.items():
        if not store.has(job):
            continue
        found = Summary(store.outcomes(job))
        figures = f"{found.errors.mean():+.0%}", f"{rms(found.errors):.0%}"
        lines.append([name, f"{found['calls'].mean():.0f}", str(thesis.LEVELS[name][-1]), *figures])
    return lines


def derivatives(store: Store) -> Table:
    lines: Table = [
        ["Study", "Estimator", "Seeds", "Calls", "Error", "Worst", "Stated", "Target", "Cover", "Targets"]
    ]
    for study in (study for study in STUDIES if store.has(study.job)):
        outcomes = store.outcomes(study.job)
        for name, (indices, allowed) in study.groups.items():
            errors, stated = (column(outcomes, key)[:, indices] for key in ("errors", "stated"))
            worst, coverage = max(map(rms, errors.T)), np.mean(np.abs(errors) <= 1.96 * stated)
            honest = not study.label.startswith("toy") or abs(rms(stated) / rms(errors) - 1) <= 0.15
            met = verdict(coverage >= 0.9 and worst <= (allowed or np.inf) and honest)
            lines.append(
                [
                    f"{study.label}: {name}",
                    study.estimator or "score",
                    str(len(outcomes)),
                    f"{column(outcomes, 'calls').mean():,.0f} + {column(outcomes, 'further').mean():,.0f}",
                    *(f"{value:.1%}" for value in (rms(errors), worst, rms(stated))),
                    f"{allowed:.0%}" if allowed else "",
                    f"{coverage:.0%}",
                    "" if study.estimator == "bootstrap" else met,
                ]
            )
    return lines


def optimisation(store: Store) -> Table:
    header = (
        "Problem|Converged|Calls|Target|Cost over the optimum, at worst|Index within 0.05|Cover|s|Targets"
    )
    lines: Table = [header.split("|")]
    groups = [(one.label, [one.job], one.calls, one.seconds) for one in designs.PROBLEMS]
    for label, jobs, calls, seconds in [*groups, ("several modes", designs.HIDDEN_MODES, 0, None)]:
        if not store.has(*jobs):
            continue
        found = Summary([outcome for job in jobs for outcome in store.outcomes(job)])
        gaps, safe = found["cost"] - 1, np.mean(found["shortfall"] <= 0.05)
        is_right = found["converged"].all() and np.abs(gaps).max() <= 0.01 and safe >= 0.95
        taken = found["own seconds" if calls else "seconds"].mean()
        is_right &= taken <= (seconds or np.inf)
        lines.append(
            [
                label,
                f"{found['converged'].sum()}/{len(gaps)}",
                f"{found['calls'].mean():.1f}",
                str(calls or ""),
                f"{gaps[np.abs(gaps).argmax()]:+.2%}",
                f"{safe:.0%}",
                f"{found['covered'].mean():.0%}",
                f"{taken:.1f}" + f" (at most {seconds})" * bool(seconds),
                verdict(is_right and found["calls"].mean() <= calls) if calls else "",
            ]
        )
    return lines


def quantiles(store: Store) -> Table:
    lines: Table = [["Problem", "Converged", "Calls", "Over those of MetaIS", "Cover", "Targets"]]
    covered = []
    for name, jobs in designs.QUANTILES.items():
        found, probability = (Summary(store.outcomes(job)) for job in jobs)
        ratio, count = found["calls"].mean() / probability["calls"].mean(), len(found.outcomes)
        figures = f"{found['calls'].mean():.1f}", f"{ratio:.2f}", f"{found['covered'].mean():.0%}"
        lines.append(
            [
                name,
                f"{found['converged'].sum()}/{count}",
                *figures,
                verdict(ratio <= 1.3 and found["converged"].all()),
            ]
        )
        covered += list(found["covered"])
    return [
        *lines,
        ["**All**", "", "", "", f"{np.mean(covered):.1%}", verdict(bool(np.mean(covered) >= 0.9))],
    ]


def finished(method: str, problem: str, theirs: Store) -> tuple[Summary, int]:
    """The runs of one of OpenTURNS' methods that gave a result, and the number of all."""
    outcomes = theirs.outcomes(peers.Peer(method, problem).job)
    return Summary([outcome for outcome in outcomes if "gave up" not in outcome]), len(outcomes)


def compared(store: Store, theirs: Store, ours: dict[str, Row] = peers.OURS) -> dict[str, Row]:
    return {
        problem: row
        for problem, row in ours.items()
        if store.has(row.job) and theirs.has(peers.Peer("active learning", problem).job)
    }


def active_learning(store: Store, theirs: Store, chosen: dict[str, Row]) -> Table:
    lines: Table = [
        [
            "Problem",
            "Method",
            "Converged",
            "No result",
            "Calls",
            "Error",
            "Error of the kriging",
            "Cover",
            "s",
        ]
    ]
    for problem, row in compared(store, theirs, chosen).items():
        ours, (found, count) = found_in([row], store), finished("active learning", problem, theirs)
        figures = f"{ours['calls'].mean():.0f}", f"{rms(ours.errors):.1%}", "", f"{ours.coverage:.0%}"
        lines.append(
            [
                problem,
                "**SUR**",
                f"{ours['converged'].sum()}/{len(ours.outcomes)}",
                "0",
                *figures,
                f"{ours['seconds'].mean():.1f}",
            ]
        )
        cells = [""] * 5
        if found.outcomes:
            errors = f"{rms(found.errors):.1%}", f"{rms(found['refined'] - 1):.1%}"
            cells = [
                f"{found['calls'].mean():.0f}",
                *errors,
                f"{found['covered'].mean():.0%}",
                f"{found['seconds'].mean():.1f}",
            ]
        lines.append(
            [
                "",
                "OpenTURNS",
                f"{int(found['converged'].sum())}/{count}",
                str(count - len(found.outcomes)),
                *cells,
            ]
        )
    return lines


def equal_accuracy(store: Store, theirs: Store) -> Table:
    """SUR at the loosest target at which its kriging is as good as OpenTURNS', or else at the tightest."""
    lines: Table = [["Problem", "OpenTURNS: calls", "Error", "SUR: CoV", "Calls", "Error", "Ahead"]]
    for problem, ladder in peers.LADDERS.items():
        if not (found := finished("active learning", problem, theirs)[0]).outcomes or not store.has(
            *ladder.values()
        ):
            continue
        calls, error = found["calls"].mean(), rms(found["refined"] - 1)
        rungs = [(variation, Summary(store.outcomes(job))) for variation, job in ladder.items()]
        figures = [(variation, one["calls"].mean(), rms(one["refined"] - 1)) for variation, one in rungs]
        variation, own_calls, own = next((one for one in figures if one[2] <= error), figures[-1])
        ahead = "OpenTURNS" if own_calls > calls else "SUR" if own <= error else "neither"
        cells = f"{calls:.0f}", f"{error:.2%}", f"{variation:.0%}", f"{own_calls:.0f}", f"{own:.2%}"
        lines.append([problem, *cells, ahead])
    return lines


def classics(theirs: Store) -> Table:
    def cell(method: str, problem: str) -> str:
        found = finished(method, problem, theirs)[0]
        return f"{rms(found.errors):.1%} from {found['calls'].mean():,.0f}" if found.outcomes else "no result"

    methods = ["FORM", "subset sampling"]
    done = [name for name in peers.PROBLEMS if theirs.has(*(peers.Peer(m, name).job for m in methods))]
    return [["Problem", *methods], *([name, *(cell(m, name) for m in methods)] for name in done)]


def speed(store: Store) -> Table:
    lines: Table = [["What", "Median", "Target", "Detail", "Targets"]]
    for benchmark in BENCHMARKS:
        outcomes = store.outcomes(benchmark.job)
        outcome = sorted(outcomes, key=lambda one: one["value"])[len(outcomes) // 2]
        target = f"at least {benchmark.least}" if benchmark.least else f"at most {benchmark.most}"
        met = benchmark.least <= outcome["value"] <= benchmark.most and not outcome.get("spoilt")
        lines.append(
            [benchmark.label, f"{outcome['value']:.3g}", target, outcome.get("detail", ""), verdict(met)]
        )
    return lines
