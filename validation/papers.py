"""The problems of the methods' papers, with the default settings and with those of each paper."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import openturns as ot

import otmetais
from otmetais.usecases import UseCase

from .rows import AK, BSS, CE, META, SUR, VB, Row
from .runner import Store
from .tables import Table, by_row

_EFF = {"Criterion": otmetais.EFFCriterion()}
_STAND_IN = {"SearchFunction": lambda case: case.searchFunction}
DEFAULT = [
    Row(META, "capacity-demand", 0.05, "132"),
    Row(META, "lognormal-sum-2", 0.02, "112"),
    Row(META, "roof-truss", 0.02, "134"),
    Row(META, "four-branch-7", 0.05, "564"),
    Row(META, "lognormal-sum-50", 0.02, "1,800", seeds=3),
    Row(META, "lognormal-sum-100", 0.02, "2,700", seeds=2),
    Row(SUR, "four-branch-6", 0.03),
    Row(AK, "four-branch-6", 0.03, "128", label="U"),
    Row(AK, "four-branch-6", 0.03, "144", label="EFF", settings=_EFF),
    Row(VB, "four-branch-6", 0.03, "68"),
    Row(VB, "oscillator-1", 0.03, "22.5"),
    Row(VB, "four-branch-rare", 0.03, "104"),
    Row(VB, "oscillator-2", 0.03, "58"),
    Row(BSS, "four-branch-extreme", 0.08, "706-773"),
    Row(BSS, "cantilever", 0.05, "325-422"),
    Row(BSS, "oscillator-high", 0.05, "91-118"),
    Row(CE, "four-planes-200", 0.04, "14,951"),
    Row(CE, "four-planes-1000", 0.04, "12,416"),
    Row(CE, "four-planes-200-near", 0.03, "12,725"),
    Row(CE, "duffing", 0.05, "6,482"),
    Row(CE, "portfolio", 0.08, "9,925", label="stand-in", settings=_STAND_IN),
    Row(CE, "four-planes-200-no-gradient"),
]


def _first_design(size: int) -> Callable[[UseCase], ot.Sample]:
    return lambda case: ot.LHSExperiment(case.distribution, size).generate()


def _settings_of_paper(row: Row) -> dict[str, Any]:
    """Return the paper's criterion, sampler, stopping rule and first design, if the row is run so."""
    plain = {"Safeguards": False, "MaximumCallsNumber": 10_000}
    design = _first_design(16 if row.problem == "four-branch-6" else 12)
    if row.method == META and row.problem not in ("lognormal-sum-50", "lognormal-sum-100"):
        criterion = otmetais.KMeansCriterion()
        return {**plain, "Correction": "ratio", "Refinement": "leave-one-out", "Criterion": criterion}
    if row.method == AK:
        return {**plain, "InitialDesign": design}
    if row.method == VB:
        sampler = "monte-carlo" if row.problem in ("four-branch-6", "oscillator-1") else "nais"
        return {"Variant": "published", "Sampler": sampler, "InitialDesign": design}
    if row.method == CE and row.problem in ("four-planes-200", "duffing", "portfolio"):
        return {"Variant": "published"}
    return {}


AS_PUBLISHED = [
    replace(row, label=f"{row.label} as published".strip(), settings=row.settings | _settings_of_paper(row))
    for row in DEFAULT
    if _settings_of_paper(row)
]
JOBS = [row.job for row in (*DEFAULT, *AS_PUBLISHED)]


def tables(store: Store) -> dict[str, Table]:
    return {"papers": by_row(DEFAULT, store), "as_published": by_row(AS_PUBLISHED, store)}
