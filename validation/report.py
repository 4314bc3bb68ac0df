"""Writes the manual's page of current figures, with its tables as data files."""

import csv
import os
import platform
import re
import subprocess
from pathlib import Path

import numpy as np
import openturns as ot
import scipy
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator

import otmetais

from . import family, rows, tables, thesis
from .carry_over import code_digest
from .runner import Store
from .summary import rms

DOC, PACKAGE = Path(__file__).parents[1] / "doc", Path(otmetais.__file__).parent


def commit() -> str:
    """The last one that changed the package."""

    def git(*words: str) -> str:
        return subprocess.run(
            ["git", *words, "--", "."], cwd=PACKAGE, capture_output=True, text=True
        ).stdout.strip()

    return (git("log", "-1", "--format=%h") or "unknown") + "+changes" * bool(git("status", "--porcelain"))


def hardware() -> str:
    listing = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", listing.read_text()) if listing.exists() else None
    return (
        f"{os.cpu_count()} cores of an {name[1] if name else platform.machine()}, with Python "
        f"{platform.python_version()}, OpenTURNS {ot.__version__}, "
        f"NumPy {np.__version__} and SciPy {scipy.__version__}"
    )


def _plot(store: Store, theirs: Store, path: Path) -> None:
    figure = Figure(figsize=(10, 4.4), layout="constrained")
    panels, names = figure.subplots(1, 3, sharey=True), []
    for place, (problem, row) in enumerate(tables.compared(store, theirs).items()):
        ours = tables.found_in([row], store)
        found, count = tables.finished("active learning", problem, theirs)
        names.append(problem + " *" * (len(found.outcomes) < count))
        points = [(ours["calls"].mean(), 100 * rms(ours.errors), ours["seconds"].mean())]
        if found.outcomes:
            points.append((found["calls"].mean(), 100 * rms(found.errors), found["seconds"].mean()))
            label = "its kriging, without sampling error" if place == 0 else None
            panels[1].plot(100 * rms(found["refined"] - 1), -place, "C1s", fillstyle="none", label=label)
        for axes, values in zip(panels, zip(*points)):
            axes.plot(values, [-place] * len(values), color="0.75", zorder=1)
            for value, style, label in zip(
                values, ("C0o", "C1s"), ("otmetais, SUR at 5%", "OpenTURNS active learning")
            ):
                axes.plot(value, -place, style, label=label if place == 0 and axes is panels[0] else None)
    for axes, title in zip(panels, ("model calls", "error, %", "seconds")):
        axes.set(xscale="log", xlabel=title)
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.xaxis.set_minor_formatter(FuncFormatter(lambda *_: ""))
        axes.grid(axis="x", alpha=0.3)
    panels[0].set_yticks(-np.arange(len(names)), names)
    title = "* OpenTURNS gave no result in some runs" if any("*" in name for name in names) else None
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    figure.supxlabel(title or "", fontsize="small")
    figure.savefig(path, dpi=90)


def _directive(name: str, table: tables.Table) -> str:
    if len(table) == 1:
        return "*These runs have not been made on this commit.*"
    return f".. csv-table::\n   :file: figures/{name}.csv\n   :header-rows: 1"


def write(store: Store, theirs: Store) -> Path:
    folder = DOC / "figures"
    folder.mkdir(exist_ok=True)
    engineering = [("Engineering problems", rows.ENGINEERING, 0.93, 1.0, 1.0)]
    found = {
        "active_learning": tables.active_learning(store, theirs),
        "classics": tables.classics(theirs),
        "targets": tables.probabilities(rows.TARGETS + rows.CHECKS, store),
        "targets_pooled": tables.pooled(tables.by_method(rows.TARGETS), store),
        "engineering": tables.probabilities(
            [*rows.ENGINEERING, rows.LONG_HISTORY, *rows.ROUGH_AND_SMOOTH], store
        ),
        "engineering_pooled": tables.pooled(engineering, store),
        "outputs": tables.probabilities([*rows.OUTPUTS, *rows.INPUTS, rows.ROUGH_SYSTEM], store),
        "outputs_pooled": tables.pooled(tables.by_method(rows.OUTPUTS + rows.INPUTS, far=0), store),
        "new_problems": tables.new_problems(rows.stress_rows(), store),
        "rounded": tables.pooled(tables.by_method(rows.ROUNDED, far=0), store),
        "systems": tables.pooled(tables.by_method(rows.SYSTEMS), store),
        "optimisation": tables.optimisation(store),
        "quantiles": tables.quantiles(store),
        "derivatives": tables.derivatives(store),
        "published": tables.probabilities(rows.PUBLISHED, store),
        "settling": tables.settling(store),
        "descents": tables.descents(store),
        "comparisons": tables.comparisons(store),
        "speed": tables.speed(store),
    }
    for name, table in found.items():
        with (folder / f"{name}.csv").open("w", newline="", encoding="utf-8") as stream:
            csv.writer(stream, lineterminator="\n").writerows(table)
    _plot(store, theirs, folder / "comparison.png")
    page = (
        (Path(__file__).parent / "page.rst")
        .read_text(encoding="utf-8")
        .format(
            commit=commit(),
            digest=code_digest(PACKAGE),
            hardware=hardware(),
            kept="".join(f" {note}" for note in store.notes),
            first=f"{family.FIRST:,}",
            count=rows.ROUNDS * family.PERIOD,
            steps=thesis.STEPS,
            pruned=thesis.PRUNED,
            **{name: _directive(name, table) for name, table in found.items()},
        )
    )
    (DOC / "validation.rst").write_text(page, encoding="utf-8")
    return DOC / "validation.rst"
