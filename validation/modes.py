"""The rows and tables on outputs that are the worst of several checks, and on the power of the search."""

from functools import partial

import numpy as np
import openturns as ot
from scipy import special

import otmetais
from otmetais.bridge.arrays import Array, unit
from otmetais.usecases import UseCase

from . import tables, worst_of
from .rows import BSS, CE, META, SUR, VB, Row, outcome_of
from .runner import Job, Outcome, Store
from .summary import Summary, column, rms

_PROBLEMS = ("column", "vortex", "seam", "contact", "damped-15 second mode", "frame", "storeys-5")
_SEEDS = {SUR: 20, META: 20, BSS: 2, VB: 2, CE: 10}
_LONGER_REPEATS = {(SUR, "damped-15 second mode"): 60}
NAMED = [
    Row(
        method,
        problem,
        0.05,
        seeds=_LONGER_REPEATS.get((method, problem), seeds),
        label="worst of",
        settings={"MaximumCallsNumber": 30_000 if method == CE else 800},
    )
    for method, seeds in _SEEDS.items()
    for problem in _PROBLEMS
]

_TURNS = (SUR, META, SUR, BSS, SUR, META, SUR, VB, SUR, META)
FAMILY = [
    Row(
        _TURNS[index % len(_TURNS)],
        f"worst-{index}",
        0.05,
        seeds=1,
        settings={"MaximumCallsNumber": 500},
        stream=1 + index,
    )
    for index in range(worst_of.FIRST, worst_of.FIRST + 300)
]

_HIDDEN_SHARE = 0.1
_HIDDEN_REGIONS = 50  # of each kind, for each study


def _search_for_hidden_plane(dimension: int) -> Outcome:
    """Run SUR on a plane. Return its stated power, and the share of further regions that a run lies in.

    These face random directions, or single inputs. Until a run lies in such a region, the study is the same
    with it and without it. So the model leaves them out, and one study serves for many.
    """
    rng = np.random.default_rng(list(ot.RandomGenerator.IntegerGenerate(2, 2**31)))
    index = rng.uniform(2.5, 4.5)
    normal = unit(rng.standard_normal(dimension))
    probability = float(special.ndtr(-index))

    def g(sample: ot.Sample) -> Array:
        return index - np.asarray(sample) @ normal[:, None]

    case = UseCase(ot.PythonFunction(dimension, 1, func_sample=g), ot.Normal(dimension), probability)
    algorithm = otmetais.StepwiseUncertaintyReduction(case.event)
    algorithm.setShowProgress(False)
    algorithm.run()
    result = algorithm.getResult()

    distance = -special.ndtri(_HIDDEN_SHARE * probability)
    signs = rng.choice([-1, 1], (_HIDDEN_REGIONS, 1))
    along_inputs = signs * np.eye(dimension)[rng.integers(dimension, size=_HIDDEN_REGIONS)]
    normals = np.vstack([along_inputs, unit(rng.standard_normal((_HIDDEN_REGIONS, dimension)))])
    normals = normals[
        (distance + 0.2) * normals @ normal < index
    ]  # the others lie mostly in the known region
    runs = np.array(result.getInputSample())
    safe_runs = runs[runs @ normal < index]
    is_met = (normals @ safe_runs.T >= distance).any(axis=1)
    return {**outcome_of(result, probability), "power": result.getSearchPower(), "met": is_met.mean()}


POWER = {
    dimension: Job(f"search power {dimension}", partial(_search_for_hidden_plane, dimension), 20)
    for dimension in (2, 5, 10, 20)
}
JOBS = [*(row.job for row in (*NAMED, *FAMILY)), *POWER.values()]


def _figures(found: Summary) -> list[str]:
    """A study is wrong if it has converged, and is off by more than 4 stated standard deviations plus 2%."""
    converged = found.converged()
    is_wrong = np.abs(converged.errors) > 4 * converged["stated"] + 0.02
    return [
        f"{len(converged.outcomes)}/{len(found.outcomes)}",
        f"{found['calls'].mean():,.0f}",
        f"{converged.errors.mean():+.1%}",
        f"{rms(converged.errors):.1%}",
        f"{converged.coverage:.0%}",
        str(is_wrong.sum()),
        f"{found['seconds'].sum() / found['calls'].sum():.2f}",
    ]


def all_tables(store: Store, _: Store) -> dict[str, tables.Table]:
    header = ["Converged", "Calls", "Bias", "Error", "Cover", "Wrong", "s a call"]
    named: tables.Table = [["Method", "Problem", *header]]
    for row in (row for row in NAMED if store.outcomes(row.job)):
        named.append([tables.SHORT[row.method], row.problem, *_figures(tables.found_in([row], store))])

    def has_resonance(row: Row) -> bool:
        return "resonant" in worst_of.describe(int(row.problem.partition("-")[2]))

    done = [row for row in FAMILY if store.has(row.job)]
    groups = {
        "All": done,
        "With no resonance": [row for row in done if not has_resonance(row)],
        "With a resonance": list(filter(has_resonance, done)),
        **{tables.SHORT[one]: [row for row in done if row.method == one] for one in dict.fromkeys(_TURNS)},
    }
    family: tables.Table = [["Studies", *header]]
    family += [[name, *_figures(tables.found_in(rows, store))] for name, rows in groups.items() if rows]

    power: tables.Table = [["Inputs", "Calls", "Stated power", "Regions met"]]
    for dimension, job in POWER.items():
        if store.has(job):
            calls, stated, met = (
                column(store.outcomes(job), name).mean() for name in ("calls", "power", "met")
            )
            power.append([str(dimension), f"{calls:.0f}", f"{stated:.1%}", f"{met:.1%}"])
    return {"worst_of": named, "worst_of_family": family, "search_power": power}
