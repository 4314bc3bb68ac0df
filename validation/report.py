"""Writes the tables and the picture of the manual's page of current figures."""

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

from . import tables
from .runner import Store
from .summary import rms

FIGURES, PACKAGE = Path(__file__).parents[1] / "doc" / "figures", Path(otmetais.__file__).parent


def commit() -> str:
    """The last one that changed the package."""

    def git(*words: str) -> str:
        return subprocess.run(
            ["git", *words, "--", "."], cwd=PACKAGE, capture_output=True, text=True
        ).stdout.strip()

    return (git("log", "-1", "--format=%h") or "unknown") + "+changes" * bool(git("status", "--porcelain"))


def hardware() -> str:
    """With the processor's family, since virtual machines give one name to chips of unlike speeds."""
    listing = Path("/proc/cpuinfo")
    text = listing.read_text() if listing.exists() else ""
    found = re.search(r"cpu family\s*: (\d+).*?model name\s*: ([^\n]*)", text, re.DOTALL)
    name = f"{found[2]} (family {found[1]})" if found else platform.machine()
    return (
        f"{os.cpu_count()} cores of an {name}, with Python "
        f"{platform.python_version()}, OpenTURNS {ot.__version__}, "
        f"NumPy {np.__version__} and SciPy {scipy.__version__}"
    )


def plot(store: Store, theirs: Store) -> None:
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
    figure.savefig(FIGURES / "comparison.png", dpi=90)


def write(part: str, found: dict[str, tables.Table], store: Store) -> None:
    """A table that has no runs yet keeps its figures."""
    for name, table in found.items():
        if len(table) > 1:
            with (FIGURES / f"{name}.csv").open("w", newline="", encoding="utf-8") as stream:
                csv.writer(stream, lineterminator="\n").writerows(table)
    source = f"Part ``{part}``: commit ``{commit()}``, on {hardware()}."
    for name, lines in (part, [source]), ("kept", store.notes):
        (FIGURES / f"{name}.txt").write_text("\n".join(lines) + "\n", encoding="utf-8")
