"""Why points are run, and what the scheduler does with them.

A purpose's ``stored_name`` is its key in the journal of a record. It is part of the file format: it never
changes, whatever the purpose is called in the code.
"""

from dataclasses import dataclass
from enum import Enum, auto


class Use(Enum):
    """What becomes of the outputs, besides that they are returned to whoever asked for them."""

    NONE = auto()
    DESIGN = auto()  # the runs join the design, and the surrogate is fitted again
    FULL_DESIGN = auto()  # the same, with their gradients if the study uses gradients


@dataclass(frozen=True)
class Purpose:
    """A reason to run the model.

    The journal keeps the points of each request that ``is_random``, so that a study that is started again
    takes the same ones. Other points follow from earlier runs alone. If the purpose ``takes_spare_runs``,
    any run will do, and those that the record holds unused take the place of new ones.
    """

    stored_name: str
    use: Use = Use.NONE
    is_random: bool = True
    takes_spare_runs: bool = False


INITIAL_DESIGN = Purpose("design", Use.DESIGN, takes_spare_runs=True)
LARGER_INITIAL_DESIGN = Purpose("design", Use.DESIGN)
EARLIER_RUNS = Purpose("earlier runs", Use.DESIGN)
ENRICHMENT = Purpose("enrichment", Use.FULL_DESIGN, takes_spare_runs=True)
CORRECTION = Purpose("draws")

LOW_FIDELITY_DESIGN = Purpose("coarse design")
LOW_FIDELITY_ENRICHMENT = Purpose("coarse")

BISECTION = Purpose("bisection", is_random=False)
DEEP_FAILURE = Purpose("depth", Use.DESIGN)
FAILED_RUN_EXTENT = Purpose("extent", Use.DESIGN)
KINK_CHECK = Purpose("crease", Use.FULL_DESIGN)
MODE_CHECK = Purpose("mode check")
MODE_SEARCH = Purpose("mode search", Use.DESIGN)
NEAR_REPLICATES = Purpose("near-replicates", is_random=False)
SIGN_CHECK = Purpose("straddle")
