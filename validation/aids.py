"""Studies that use a gradient or a coarse model, good or bad."""

from . import family
from .rows import META, SUR, Row, of_family
from .runner import Store
from .tables import Table, by_row, pooled

_GRADIENT = {"UseGradient": True, "MaximumCallsNumber": 400}
_COARSE = {"LowFidelityModel": lambda case: case.searchFunction, "MaximumCallsNumber": 400}
_SEEDS = 4


def with_gradient(method: str, problem: str, variation: float = 0.05, seeds: int = _SEEDS) -> Row:
    return Row(method, problem, variation, seeds=seeds, label="gradient", settings=_GRADIENT)


def with_coarse_model(method: str, problem: str) -> Row:
    return Row(method, problem, seeds=_SEEDS, label="coarse", settings=_COARSE)


AIDED = [
    with_gradient(SUR, "damped-15"),
    with_gradient(SUR, "damped-15 5% off"),
    with_gradient(SUR, "damped-15 wrong sign"),
    with_gradient(META, "lognormal-sum-100", 0.02),
    with_gradient(META, "duffing"),
    with_gradient(META, "four-planes-200", 0.04),
    with_gradient(META, "four-planes-1000", 0.04, seeds=2),
    with_coarse_model(SUR, "damped-15 biased"),
    with_coarse_model(META, "damped-15 biased"),
    with_coarse_model(SUR, "damped-15 noise"),
    with_coarse_model(SUR, "damped-15 second mode"),
    with_coarse_model(SUR, "plate"),
    Row(SUR, "plate", seeds=_SEEDS, label="alone", settings={"MaximumCallsNumber": 400}),
]

_FIRST = family.FIRST + 2 * family.PERIOD
_INDICES = range(_FIRST, _FIRST + 25)
_TURNS = (SUR, META, SUR, META, SUR)  # five, so that each method meets each of the family's six kinds
FAMILIES = {
    "With a gradient": of_family("sloped", _INDICES, _TURNS, _GRADIENT),
    "With a coarse model": of_family("guided", _INDICES, _TURNS, _COARSE),
}
JOBS = [row.job for rows in (*FAMILIES.values(), AIDED) for row in rows]


def tables(store: Store) -> dict[str, Table]:
    return {"aided": by_row(AIDED, store), "aided_families": pooled(FAMILIES, store)}
