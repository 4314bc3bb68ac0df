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
from .modes import by_mode, failing_signed_u

_LARGEST_U = 9.0  # the signed U function is cut to this size, so that no probability is rounded to 0
# The least standard deviation, in failing points: the interval then reaches three where none was drawn.
_UNSEEN_POINTS = 1.5


@dataclass(frozen=True)
class Lifetime(Stored):
    """How the probability of an event builds up over time. The arrays have an entry for each instant."""

    names: list[str]  # of the last output of each instant
    instants: Array
    axis: str  # what the instants are: "time", "vertex" or "output"
    parts: Array  # the probability of failure by the instant over the event's, from 0 to 1
    variances: Array  # of the parts

    @classmethod
    def of(cls, problem: Problem, estimate: Estimate, outputs: Array, has_failed_runs: bool) -> "Lifetime":
        """Return the lifetime of an estimate. ``outputs`` are those of all the study's runs.

        A mode's instant is that of the last output which it uses. A run that gives no value, if that counts
        as a failure, does so from the first instant.
        """
        rules = branches(problem.rule)
        width = 1 if problem.expansion is None else problem.expansion.width  # outputs at each instant
        last_outputs = [max(problem.conditions[i].columns[-1] for i in leaves(rule)) for rule in rules]
        step_of_mode = np.array(last_outputs) // width
        order = np.argsort(step_of_mode, kind="stable")
        steps, counts = np.unique(step_of_mode, return_counts=True)
        last_modes = counts.cumsum() - 1  # of each step, once the modes are in that order
        sums = _Sums(len(steps))
        for weights, signed_u in failing_signed_u(problem, estimate, outputs):
            least_so_far = np.minimum.accumulate(by_mode(rules, signed_u)[:, order], axis=1)[:, last_modes]
            if has_failed_runs and problem.failed_runs_are_failures:
                least_so_far = np.minimum(least_so_far, signed_u[:, [len(problem.conditions)]])
            sums.add(weights, least_so_far)
        names = [problem.output_names[step * width + width - 1] for step in steps]
        instants, axis = _time_axis(problem, steps)
        return cls(names, instants, axis, sums.parts(), sums.variances())

    def draw(self, table: Array, level: float) -> ot.Graph:
        """Draw the three rows of ``table``: the probabilities, and the ends of their intervals."""
        middle, low, high = table
        drawables = [
            graphs.band(self.instants, low, high, f"{100 * level:g}% confidence"),
            graphs.curve(self.instants, middle, graphs.BLUE, "estimate"),
        ]
        return graphs.graph("Failure at or before each instant", self.axis, "probability", drawables)


class _Sums:
    """Weighted sums over the failing points, of p: the probability of having failed by each instant."""

    def __init__(self, instant_count: int) -> None:
        # Of w p: with the kriging as it is, and moved by one standard deviation to either side.
        self._totals = np.zeros((3, instant_count))
        self._moments = np.zeros((3, instant_count))  # of w^2, w^2 p and w^2 p^2

    def add(self, weights: Array, signed_u: Array) -> None:
        """Add points, given for each instant the least signed U function of the modes up to it."""
        signed_u = signed_u.clip(-_LARGEST_U, _LARGEST_U)
        probabilities = [special.ndtr(shift - signed_u) for shift in (0, -1, 1)]
        # Each point is known to have failed by the last instant.
        middle, low, high = (table / table[:, -1:] for table in probabilities)
        self._totals += [weights @ middle, weights @ low, weights @ high]
        self._moments += [weights**2 @ middle**power for power in range(3)]

    def parts(self) -> Array:
        """Return the part of the event's probability that has failed by each instant."""
        return self._totals[0] / self._totals[0, -1]

    def variances(self) -> Array:
        """Return the variances of the parts: from sampling, from failures not drawn, and from the kriging."""
        total = self._totals[0, -1]
        parts, low, high = self._totals / total
        zeroth, first, second = self._moments
        sampling = (second - 2 * parts * first + parts**2 * zeroth).clip(0) / total**2
        unseen = (_UNSEEN_POINTS * zeroth / total**2) ** 2
        unseen[-1] = 0  # the last part is 1 by definition
        return sampling + unseen + np.square((high - low) / 2)


def _time_axis(problem: Problem, steps: Array) -> tuple[Array, str]:
    """Return the instants as a plot shows them, and the title of their axis."""
    if problem.expansion is None:
        return steps, "output"
    if problem.expansion.instants is None:
        return steps, "vertex"
    return problem.expansion.instants, "time"
