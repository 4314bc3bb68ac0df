"""One study on each of many seeded problems that served for no development, to measure the coverage."""

from . import family, shapes
from .engineering import SOLVER
from .rows import AK, BSS, CE, META, SUR, VB, Row, of_family
from .runner import Store
from .tables import Table, by_method, pooled

_FIRST_SHAPED = 5000  # the shaped problems under this index are for development
_MONTE_CARLO_REACH = -4.5  # the exponent of the least probability that AK-MCS is given
_BUDGET = {"MaximumCallsNumber": 400}
# Five turns, so that each method meets each of the family's six kinds, and each number of inputs.
_TURNS = (META, SUR, BSS, META, VB)


def _indices(period: int, count: int = 1) -> range:
    return range(family.FIRST + period * family.PERIOD, family.FIRST + (period + count) * family.PERIOD)


_KRIGED = of_family("family", _indices(0, 2), _TURNS, _BUDGET)
_COMMON = [index for index in _indices(2) if family.size(index)[1] >= _MONTE_CARLO_REACH]
SMOOTH = [
    *_KRIGED,
    *of_family("family", _COMMON[:15], [AK], _BUDGET),
    *of_family("family", _indices(3, 2), [CE], {"MaximumCallsNumber": 20_000}),
]
SHAPED = of_family("shape", range(_FIRST_SHAPED, _FIRST_SHAPED + family.PERIOD), (SUR, META, BSS, VB), SOLVER)
ROUNDED = of_family("rounded", range(family.FIRST, family.FIRST + 40), (META, SUR, BSS, SUR, CE))
SYSTEMS = of_family("system", range(family.FIRST, family.FIRST + 40), (META, SUR, BSS, CE))
_EVERY = [*SHAPED, *SMOOTH, *ROUNDED, *SYSTEMS]
JOBS = [row.job for row in _EVERY]


def _with_inputs(least: int, most: int) -> list[Row]:
    return [row for row in _KRIGED if least <= family.size(row.index)[0] <= most]


def tables(store: Store) -> dict[str, Table]:
    groups = {
        **{f"General, {name}": rows for name, rows in by_method(SMOOTH).items()},
        "General, kriging with 2 to 8 inputs": _with_inputs(2, 8),
        "General, kriging with 12 to 20 inputs": _with_inputs(12, 20),
        "Reshaped output": [row for row in SHAPED if not shapes.is_unrelated(row.index)],
        "Unrelated border": [row for row in SHAPED if shapes.is_unrelated(row.index)],
        "Rounded, kriging": [row for row in ROUNDED if row.method != CE],
        "Systems, kriging": [row for row in SYSTEMS if row.method != CE],
        "Rounded and systems, CE-AMIS": [row for row in ROUNDED + SYSTEMS if row.method == CE],
    }
    converged, _, *errors = pooled({"": _EVERY}, store)[1][1:]
    return {"unseen": [*pooled(groups, store), ["**All**", converged, "", *errors]]}
