"""The rows and tables on outputs that are the worst of several checks, and on the power of the search."""

from functools import partial

import numpy as np
import openturns as ot
from scipy import special

import otmetais
from otmetais.bridge.arrays import Array, unit
from otmetais.usecases import UseCase

from . import worst_of
from .rows import BSS, CE, META, SUR, VB, Row, of_family, outcome_of
from .runner import Job, Outcome, Store
from .summary import column
from .tables import Table, by_method, by_row, pooled

_PROBLEMS = ("column", "vortex", "seam", "contact", "damped-15 second mode", "frame", "storeys-5")
_BUDGETS = {META: 800, SUR: 800, CE: 30_000}
NAMED = [
    Row(method, problem, seeds=20, settings={"MaximumCallsNumber": budget})
    for problem in _PROBLEMS
    for method, budget in _BUDGETS.items()
]

_TURNS = (SUR, META, SUR, BSS, SUR, META, SUR, VB, SUR, META)
FAMILY = of_family("worst", range(worst_of.FIRST, worst_of.FIRST + 300), _TURNS, {"MaximumCallsNumber": 500})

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
JOBS = [*(row.job for row in (*FAMILY, *NAMED)), *POWER.values()]


def _has_resonance(row: Row) -> bool:
    return "resonant" in worst_of.describe(row.index)


def _with_inputs(least: int, most: int) -> list[Row]:
    return [row for row in FAMILY if least <= worst_of.dimension_of(row.index) <= most]


def tables(store: Store) -> dict[str, Table]:
    groups = {
        "**All**": FAMILY,
        "2 to 8 inputs": _with_inputs(2, 8),
        "10 to 20 inputs": _with_inputs(10, 20),
        "With no resonance": [row for row in FAMILY if not _has_resonance(row)],
        "With a resonance": list(filter(_has_resonance, FAMILY)),
        **by_method(FAMILY),
    }
    power: Table = [["Inputs", "Calls", "Stated power", "Regions met"]]
    for dimension, job in POWER.items():
        calls, stated, met = (column(store.outcomes(job), name).mean() for name in ("calls", "power", "met"))
        power.append([str(dimension), f"{calls:.0f}", f"{stated:.1%}", f"{met:.1%}"])
    return {"worst_of": by_row(NAMED, store), "worst_of_family": pooled(groups, store), "search_power": power}
