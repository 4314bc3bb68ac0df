"""Writes the tables and the picture of the manual's page of current figures."""

import ast
import csv
import hashlib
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

from . import peers
from .runner import Store
from .summary import Summary, rms
from .tables import Table

FIGURES = Path(__file__).parents[1] / "doc" / "figures"
PACKAGE = Path(otmetais.__file__).parent


def code_digest(package: Path) -> str:
    """Return a digest of the package's code, less its comments, docstrings and layout.

    It names the stored runs, so that a renewal never mixes the runs of two versions.
    """
    digest = hashlib.sha256()
    for path in sorted(package.rglob("*.py")):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        for node in ast.walk(tree):
            has_text = isinstance(node, (ast.Module, ast.ClassDef, ast.FunctionDef))
            if has_text and ast.get_docstring(node) is not None:
                del node.body[0]
        digest.update(ast.unparse(tree).encode())
    return digest.hexdigest()[:12]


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


def _calls_and_error(found: Summary) -> tuple[float, float]:
    return found["calls"].mean(), 100 * rms(found.errors)


def _plot_comparison(store: Store) -> None:
    """Draw the calls and the error of SUR and of OpenTURNS' active learning, a line for each problem."""
    figure = Figure(figsize=(9, 4.4), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    places = -np.arange(len(peers.OURS))
    ours = [Summary(store.outcomes(row.job)) for row in peers.OURS.values()]
    theirs = [peers.finished("active learning", problem, store) for problem in peers.OURS]
    our_figures = np.transpose([_calls_and_error(found) for found in ours])
    their_figures = np.transpose([_calls_and_error(found) for found in theirs])
    for axes, title, own, other in zip(panels, ("model calls", "error, %"), our_figures, their_figures):
        axes.hlines(places, own, other, color="0.75", zorder=1)
        axes.plot(own, places, "C0o", label="otmetais, SUR")
        axes.plot(other, places, "C1s", label="OpenTURNS, active learning")
        axes.set(xscale="log", xlabel=title)
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.xaxis.set_minor_formatter(FuncFormatter(lambda *_: ""))
        axes.grid(axis="x", alpha=0.3)
    kriging_errors = [100 * rms(found["refined"] - 1) for found in theirs]
    panels[1].plot(
        kriging_errors, places, "C1s", fillstyle="none", label="its kriging, without sampling error"
    )
    panels[0].set_yticks(places, list(peers.OURS))
    figure.legend(*panels[1].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(FIGURES / "comparison.png", dpi=90)


def write(tables: dict[str, Table], store: Store) -> None:
    for name, table in tables.items():
        with (FIGURES / f"{name}.csv").open("w", newline="", encoding="utf-8") as stream:
            csv.writer(stream, lineterminator="\n").writerows(table)
    _plot_comparison(store)
    source = f"The figures are of commit ``{commit()}``, measured on {hardware()}.\n"
    (FIGURES / "source.txt").write_text(source, encoding="utf-8")
    print(f"Wrote the figures to {FIGURES}")
