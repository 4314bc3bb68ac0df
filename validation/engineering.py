"""Engineering problems, and outputs and inputs as solvers and users have them."""

from . import shapes
from .rows import CE, META, SUR, Row
from .runner import Store
from .tables import Table, by_row

_PROBLEMS = {
    # The calls in a paper, and the seeds.
    "tube": ("", 10),
    "truss-23": ("55", 10),
    "damped-15": ("1,064", 10),
    "damped-27.5": ("680", 5),
    "tube-rough": ("", 5),
    "storeys-10-outputs": ("", 3),
    "passage-121": ("", 5),
}
ENGINEERING = [
    *(
        Row(method, problem, published=published, seeds=seeds)
        for problem, (published, seeds) in _PROBLEMS.items()
        for method in (META, SUR)
    ),
    *(Row(CE, problem) for problem in ("tube", "tube-rough", "passage")),
]

_AWKWARD = [
    "integers",
    "3-digits",
    "unrepeatable",
    "pole",
    "steep",
    "count",
    "absent-load",
    "histogram-rare",
    "outcrossing",
]
AWKWARD = [Row(method, problem, seeds=4) for problem in _AWKWARD for method in (META, SUR, CE)]

SOLVER = {"FailedRunPolicy": "failure", "MaximumCallsNumber": 400}
SHAPES = [
    *(
        Row(method, f"truss-23 {shape}", seeds=3, settings=SOLVER)
        for shape in shapes.SHAPES
        for method in (META, SUR)
        if shape != "plain"
    ),
    *(Row(SUR, f"damped-15 {shape}", seeds=3, settings=SOLVER) for shape in ("switch", "onset", "diverges")),
]
JOBS = [row.job for row in (*SHAPES, *ENGINEERING, *AWKWARD)]


def tables(store: Store) -> dict[str, Table]:
    return {
        "engineering": by_row(ENGINEERING, store),
        "outputs": by_row(AWKWARD, store),
        "shapes": by_row(SHAPES, store),
    }
