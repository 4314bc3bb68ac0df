"""The probability of failure by each instant of an ordered union (theory/systems, "By each instant")."""

from dataclasses import dataclass

import numpy as np
import openturns as ot
from scipy import special

from ..bridge.arrays import Array
from ..events.logic import branches, leaves
from ..events.problem import Problem
from ..reporting import graphs
from ..sampling.estimate import Estimate
from ..storage.pickling import Stored
from .modes import by_mode, failing_safeties

_SURE = 9.0  # deviations
_UNSEEN = 1.5  # failing points' worth of deviation, so that an interval reaches three where none was drawn


@dataclass(frozen=True)
class Lifetime(Stored):
    """The ``parts`` of the probability that have failed by the ``instants``, and their ``variances``."""

    names: list[str]
    instants: Array
    axis: str
    parts: Array
    variances: Array

    @classmethod
    def of(cls, problem: Problem, estimate: Estimate, outputs: Array, has_crashes: bool) -> "Lifetime":
        """A mode's instant is that of the last output which it looks at."""
        rules, expansion = branches(problem.rule), problem.expansion
        width = 1 if expansion is None else expansion.width
        ends = np.array([max(problem.conditions[i].columns[-1] for i in leaves(rule)) for rule in rules])
        order = np.argsort(ends // width, kind="stable")
        steps, counts = np.unique(ends // width, return_counts=True)
        lasts, count = counts.cumsum() - 1, len(problem.conditions)
        sums, squares = np.zeros((3, len(steps))), np.zeros((3, len(steps)))
        for weights, safeties in failing_safeties(problem, estimate, outputs):
            least = np.minimum.accumulate(by_mode(rules, safeties)[:, order], axis=1)[:, lasts]
            if has_crashes and problem.crash_fails:
                least = np.minimum(least, safeties[:, [count]])
            chances = [special.ndtr(shift - least.clip(-_SURE, _SURE)) for shift in (0, -1, 1)]
            own, low, high = (one / one[:, -1:] for one in chances)
            sums += [weights @ own, weights @ low, weights @ high]
            squares += [weights**2 @ own**power for power in range(3)]
        total = sums[0, -1]
        parts, low, high = sums / total
        sampling = (squares[2] - 2 * parts * squares[1] + parts**2 * squares[0]).clip(0) / total**2
        unseen = (_UNSEEN * squares[0] / total**2) ** 2 * (steps < steps[-1])
        names = [problem.output_names[step * width + width - 1] for step in steps]
        is_timed = expansion is not None and expansion.instants is not None
        instants = expansion.instants if expansion and expansion.instants is not None else steps
        axis = "time" if is_timed else "output" if expansion is None else "vertex"
        return cls(names, instants, axis, parts, sampling + unseen + np.square((high - low) / 2))

    def draw(self, table: Array, level: float) -> ot.Graph:
        middle, low, high = table
        drawables = [
            graphs.band(self.instants, low, high, f"{100 * level:g}% confidence"),
            graphs.curve(self.instants, middle, graphs.BLUE, "estimate"),
        ]
        return graphs.graph("Failure at or before each instant", self.axis, "probability", drawables)
