"""Writes the manual's page of current figures."""

import os
import platform
import re
from pathlib import Path

import numpy as np
import openturns as ot
import scipy
from matplotlib.figure import Figure

from . import criteria, family, tables
from .peers import PEERS, PROBLEMS
from .rows import METHODS, TARGETS, Row
from .runner import Store
from .summary import Summary, rms

DOC = Path(__file__).parents[1] / "doc"


def _hardware() -> str:
    listing = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", listing.read_text()) if listing.exists() else None
    return (
        f"{os.cpu_count()} logical cores of an {name[1] if name else platform.machine()}, with Python "
        f"{platform.python_version()}, OpenTURNS {ot.__version__}, "
        f"NumPy {np.__version__} and SciPy {scipy.__version__}"
    )


def _plot(store: Store, path: Path) -> None:
    figure = Figure(figsize=(12, 12), layout="constrained")
    panels, handles = figure.subplots(-(-len(PROBLEMS) // 4), 4, sharex=True, sharey=True).ravel(), {}
    for axes, problem in zip(panels, PROBLEMS):
        for style, method in zip(
            ("kx", "C0o-", "C2^-", "C4v-"), ("FORM", "SubsetSampling", "NAIS", "cross-entropy")
        ):
            pairs = [
                tables.peer_figures(peer, store)
                for peer in PEERS
                if (peer.problem, peer.method) == (problem, method)
            ]
            if pairs := [pair for pair in pairs if pair]:
                calls, errors = np.array(pairs).T
                (handles[method],) = axes.loglog(calls, errors.clip(2e-3, 3), style)
        for row in (row for row in TARGETS if row.problem == problem):
            found = Summary(store.outcomes(row.job))
            (handles["otmetais"],) = axes.loglog(
                found["calls"].mean(), rms(found.errors), "C3*", markersize=13
            )
        axes.set_title(problem)
        axes.grid(alpha=0.3)
    for axes in panels[len(PROBLEMS) :]:
        axes.set_visible(False)
    figure.legend(handles.values(), handles.keys(), loc="outside upper center", ncols=5)
    figure.supxlabel("model calls")
    figure.supylabel("relative error (cut to 0.2% and 300%)")
    figure.savefig(path, dpi=75)


def write(store: Store, stress: list[Row]) -> Path:
    _plot(store, DOC / "validation.png")
    page = (
        (Path(__file__).parent / "page.rst")
        .read_text()
        .format(
            hardware=_hardware(),
            methods="\n".join(tables.method(name, store) for name in METHODS),
            particulars=tables.particulars(store),
            steps=criteria.STEPS,
            settling=tables.settling(store),
            derivatives=tables.derivatives(store),
            peers=tables.peers(store),
            first=f"{family.FIRST:,}",
            period=family.PERIOD,
            engineering=tables.engineering(store),
            stress=tables.stress(stress, store),
            plate=tables.finite_elements(store),
            speed=tables.speed(store),
        )
    )
    (DOC / "validation.rst").write_text(page, encoding="utf-8")
    return DOC / "validation.rst"
