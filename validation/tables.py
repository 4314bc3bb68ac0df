"""The tables of the validation page, as reStructuredText."""

from collections.abc import Iterable, Sequence

import numpy as np

from . import criteria, family, plate
from .derivatives import STUDIES
from .peers import PEERS, PROBLEMS, Peer
from .rows import CHECKS, ENGINEERING, METHODS, TARGETS, VARIANTS, Row
from .runner import Store
from .speed import BENCHMARKS
from .summary import Summary, column, rms


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [", ".join(f'"{cell}"' for cell in row) for row in (header, *rows)]
    return "\n".join(
        [".. csv-table::", f"   :header: {lines[0]}", "", *(f"   {line}" for line in lines[1:]), ""]
    )


def verdict(met: bool) -> str:
    return "met" if met else "**MISS**"


def probabilities(rows: list[Row], store: Store) -> str:
    lines = []
    for row in rows:
        found = Summary(store.outcomes(row.job))
        misses, bias = found.misses(row), 100 * found.errors
        lines.append(
            [
                f"{row.problem}, {row.label}".rstrip(", "),
                f"{row.variation:.0%}",
                f"{len(found.converged().outcomes)}/{len(found.outcomes)}",
                f"{found['calls'].mean():,.1f}",
                f"{row.calls:,}" if row.calls else "",
                row.published,
                f"{bias.mean():+.1f} ± {bias.std(ddof=1) / np.sqrt(len(bias)):.1f}%",
                f"{rms(found.errors):.1%}",
                f"{rms(found['stated']):.1%}",
                f"{found.coverage:.0%}",
                f"{found['seconds'].mean():.1f}",
                f"{found['megabytes'].max():.0f}",
                "" if row.calls is None else f"**MISS: {', '.join(misses)}**" if misses else "met",
            ]
        )
    header = [
        "Problem",
        "CoV",
        "Converged",
        "Calls",
        "Target",
        "Published",
        "Bias",
        "Error",
        "Stated",
        "Cover",
        "s",
        "MB",
        "Targets",
    ]
    return table(header, lines)


def method(name: str, store: Store) -> str:
    targets = [row for row in TARGETS if row.method == name]
    coverage = Summary([outcome for row in targets for outcome in store.outcomes(row.job)]).coverage
    others = [row for row in VARIANTS + CHECKS if row.method == name]
    text = f"Coverage over the rows with a target: {coverage:.1%} (target 90%: {verdict(coverage >= 0.9)})."
    return f"{name}\n{'~' * len(name)}\n\n{probabilities(targets + others, store)}\n{text}\n"


def engineering(store: Store) -> str:
    parts = []
    for name in dict.fromkeys(row.method for row in ENGINEERING):
        chosen = [row for row in ENGINEERING if row.method == name]
        parts.append(f"{name}\n{'~' * len(name)}\n\n{probabilities(chosen, store)}")
    coverage = Summary([outcome for row in ENGINEERING for outcome in store.outcomes(row.job)]).coverage
    return "\n".join(
        [*parts, f"Coverage over both tables: {coverage:.1%} (target 93%: {verdict(coverage >= 0.93)}).\n"]
    )


def particulars(store: Store) -> str:
    lines = []
    for row in TARGETS:
        outcomes = store.outcomes(row.job)
        if row.problem in ("four-branch-extreme", "four-planes-200", "four-planes-200-near"):
            count, needed = (2, 1.0) if "branch" in row.problem else (4, 0.99)
            whole = sum(outcome["regions"] >= count for outcome in outcomes)
            label = f"{row.method}, {row.problem}: runs that find the {count} regions that hold over 10%"
            lines.append(
                [label, f"{whole}/{len(outcomes)}", f"{needed:.0%}", verdict(whole >= needed * len(outcomes))]
            )
    batches = next(row for row in CHECKS if row.label == "batches of 4")
    single = next(row for row in TARGETS if (row.method, row.problem) == (batches.method, batches.problem))
    ratio = np.divide(*(column(store.outcomes(row.job), "calls").mean() for row in (batches, single)))
    lines.append(
        [
            "SUR, four-branch-6: calls in batches of 4, over calls one at a time",
            f"{ratio:.2f}",
            "1.4",
            verdict(ratio <= 1.4),
        ]
    )
    for row in (row for row in CHECKS if "fixed points" in row.label):
        errors = Summary(store.outcomes(row.job)).errors
        score = abs(errors.mean()) / errors.std(ddof=1) * np.sqrt(len(errors))
        lines.append(
            [
                f"MetaIS on a poor kriging, {row.problem}: bias in standard errors",
                f"{score:.1f}",
                "1",
                verdict(score <= 1),
            ]
        )
    return table(["What", "Measured", "Target", ""], lines)


def settling(store: Store) -> str:
    lines = []
    for name, job in criteria.JOBS.items():
        counts, published = column(store.outcomes(job), "settled"), criteria.CRITERIA[name][1]
        cells = [
            f"{c.mean():.1f} ± {c.std(ddof=1) / np.sqrt(len(c)):.1f} ({p})"
            for c, p in zip(counts.T, published)
        ]
        lines.append(
            [name, str(len(counts)), *cells, verdict(bool((counts.mean(axis=0) <= published).all()))]
        )
    return table(["Criterion", "Seeds", *(f"Within {t:.0%}" for t in criteria.TOLERANCES), ""], lines)


def derivatives(store: Store) -> str:
    lines = []
    for study in STUDIES:
        outcomes = store.outcomes(study.job)
        for name, (indices, allowed) in study.groups.items():
            errors, stated = (column(outcomes, key)[:, indices] for key in ("errors", "stated"))
            worst, coverage = max(map(rms, errors.T)), np.mean(np.abs(errors) <= 1.96 * stated)
            honest = not study.label.startswith("toy") or abs(rms(stated) / rms(errors) - 1) <= 0.15
            met = verdict(coverage >= 0.9 and worst <= (allowed or np.inf) and honest)
            calls = f"{column(outcomes, 'calls').mean():,.0f} + {column(outcomes, 'further').mean():,.0f}"
            figures = [f"{value:.1%}" for value in (rms(errors), worst, rms(stated))]
            target = f"{allowed:.0%}" if allowed else ""
            lines.append(
                [
                    f"{study.label}: {name}",
                    study.estimator or "score",
                    str(len(outcomes)),
                    calls,
                    *figures,
                    target,
                    f"{coverage:.0%}",
                    "" if study.estimator in ("bootstrap", "weak") else met,
                ]
            )
    return table(
        ["Study", "Estimator", "Seeds", "Calls", "Error", "Worst", "Stated", "Target", "Cover", ""], lines
    )


def peer_figures(peer: Peer, store: Store) -> tuple[float, float] | None:
    """Mean calls and relative error, or None if no run gave a result."""
    found = Summary([outcome for outcome in store.outcomes(peer.job) if outcome["ratio"] is not None])
    return (found["calls"].mean(), rms(found.errors)) if found.outcomes else None


def peers(store: Store) -> str:
    methods, lines = ("FORM", "SubsetSampling", "NAIS", "cross-entropy"), []
    for problem in PROBLEMS:
        largest = {peer.method: peer_figures(peer, store) for peer in PEERS if peer.problem == problem}
        ours = next(row for row in TARGETS if row.problem == problem)
        found = Summary(store.outcomes(ours.job))
        figures = [(found["calls"].mean(), rms(found.errors)), *(largest.get(name, ()) for name in methods)]
        cells = [
            "failed" if pair is None else f"{pair[1]:.1%} from {pair[0]:,.0f}" if pair else "not run"
            for pair in figures
        ]
        lines.append([problem, *cells])
    return table(["Problem", "otmetais", *methods], lines)


def stress(rows: list[Row], store: Store) -> str:
    def line(
        label: str, chosen: list[Row], cover: float = 0, far: float = 1, converge: float = 0
    ) -> list[str]:
        every = Summary([outcome for row in chosen for outcome in store.outcomes(row.job)])
        found = every.converged()
        wild, count = found.scores > 5, len(found.outcomes)
        met = found.coverage >= cover and wild.mean() <= far and count >= converge * len(every.outcomes)
        figures = (
            f"{np.median(found['calls']):,.0f}",
            f"{found.coverage:.1%}",
            f"{wild.sum()} ({wild.mean():.1%})",
        )
        return [label, f"{count}/{len(every.outcomes)}", *figures, verdict(met) if cover or converge else ""]

    def described(row: Row) -> str:
        return family.describe(int(row.problem.split("-")[1]))

    kriged = [row for row in rows if row.method != METHODS[-1]]
    lines = [
        line("**All**", rows, 0.93, 0.005),
        line("**The five kriging methods**", kriged, 0.93, 0.005),
        *(line(name, [r for r in rows if r.method == name], 0.9) for name in METHODS),
    ]
    lines += [
        line(kind.__name__, [r for r in rows if described(r).startswith(kind.__name__)])
        for kind in family.KINDS
    ]
    for label, sizes in (("2 to 3", (2, 3)), ("4 to 8", (4, 5, 6, 8)), ("12 to 20", (12, 20))):
        lines.append(
            line(
                f"kriging, {label} inputs",
                [r for r in kriged if any(f"d = {d}," in described(r) for d in sizes)],
                converge=0.9 if 20 in sizes else 0,
            )
        )
    far = [
        f"- {row.method} on {described(row)}: {outcome['ratio'] - 1:+.0%}, stated {outcome['stated']:.1%}\n"
        for row in rows
        for outcome in Summary(store.outcomes(row.job)).converged().outcomes
        if abs(outcome["ratio"] - 1) > 5 * outcome["stated"]
    ]
    listed = "\nThe runs that were more than 5 stated deviations off:\n\n" + "".join(far) if far else ""
    return table(["Runs", "Converged", "Median calls", "Cover", "Beyond 5 deviations", ""], lines) + listed


def finite_elements(store: Store) -> str:
    lines = []
    for name, job in plate.JOBS.items():
        found = Summary(store.outcomes(job))
        mean, count = found["probability"].mean(), len(found.outcomes)
        error = max(found["probability"].std(ddof=1), mean * rms(found["stated"])) / np.sqrt(count)
        lines.append(
            [
                name,
                str(count),
                f"{found['calls'].mean():,.0f}",
                f"{rms(found['stated']):.1%}",
                f"{mean:.3e} ± {error:.1e}",
            ]
        )
    return table(["Method", "Runs", "Calls a run", "Stated a run", "Mean ± standard error"], lines)


def speed(store: Store) -> str:
    lines = []
    for benchmark in BENCHMARKS:
        outcomes = store.outcomes(benchmark.job)
        outcome = sorted(outcomes, key=lambda one: one["value"])[len(outcomes) // 2]
        target = (
            f"at least {benchmark.least}"
            if benchmark.least
            else f"at most {benchmark.most}"
            if benchmark.most < np.inf
            else ""
        )
        met = benchmark.least <= outcome["value"] <= benchmark.most and not outcome.get("spoilt")
        lines.append(
            [
                benchmark.label,
                f"{outcome['value']:.3g}",
                target,
                outcome["detail"],
                verdict(met) if target else "",
            ]
        )
    return table(["What", "Measured", "Target", "Detail", ""], lines)
