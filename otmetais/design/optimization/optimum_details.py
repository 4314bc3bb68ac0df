"""What an optimisation has found."""

from dataclasses import dataclass

import openturns as ot

from ...bridge.arrays import Array
from ...results.member_estimate import MemberEstimate
from ...storage.pickling import Stored
from ...surrogate.surrogate import Surrogate
from .plots import Grid


@dataclass(frozen=True)
class OptimumDetails(Stored):
    """The last optimum, each event's probability there, and the way to it."""

    place: Array  # the design, in the unit cube
    estimates: list[MemberEstimate]  # one for each event
    surrogates: list[Surrogate]  # one for each event, over all the designs
    history: Array  # a row for each step: calls, cost, design, and each event's reliability index
    # The next two are kept because the user's functions may change later.
    distribution: ot.Distribution | None  # of the inputs at the optimum; None in older results
    grid: Grid | None  # for the plot of two design variables; None if it was not computed
