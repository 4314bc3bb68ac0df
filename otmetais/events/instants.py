"""The instants of an event: the modes of its union, in the order of their outputs."""

from dataclasses import dataclass

import numpy as np

from ..bridge.arrays import Array
from .logic import Rule, branches, by_mode, join, leaves
from .problem import Problem


@dataclass(frozen=True)
class Instants:
    """The modes of an event, sorted into instants. A mode's instant is that of the last output which it uses.

    ``steps`` has the vertex or the output index of each instant. ``last_modes`` has the position of its last
    mode in ``modes``. ``width`` is the number of outputs at each step.
    """

    problem: Problem
    modes: list[Rule]
    steps: Array
    last_modes: Array
    width: int

    @classmethod
    def of(cls, problem: Problem) -> "Instants":
        modes = branches(problem.rule)
        width = 1 if problem.expansion is None else problem.expansion.width
        last_outputs = [max(problem.conditions[i].columns[-1] for i in leaves(mode)) for mode in modes]
        step_of_mode = np.array(last_outputs) // width
        order = np.argsort(step_of_mode, kind="stable")
        steps, counts = np.unique(step_of_mode, return_counts=True)
        return cls(problem, [modes[i] for i in order], steps, counts.cumsum() - 1, width)

    def __len__(self) -> int:
        return len(self.steps)

    @property
    def names(self) -> list[str]:
        """The name of the last output of each instant."""
        return [self.problem.output_names[(step + 1) * self.width - 1] for step in self.steps]

    def rule_until(self, instant: int) -> Rule:
        """Return the rule of failure at or before an instant."""
        return join("any", self.modes[: self.last_modes[instant] + 1])

    def conditions(self) -> list[list[int]]:
        """Return the conditions of the modes of each instant."""
        starts = [0, *(self.last_modes[:-1] + 1)]
        return [leaves(("any", tuple(self.modes[i : j + 1]))) for i, j in zip(starts, self.last_modes)]

    def least_so_far(self, g: Array) -> Array:
        """Return the (m, instants) values of those rules, from the (m, conditions) values of g."""
        return np.minimum.accumulate(by_mode(self.modes, g), axis=1)[:, self.last_modes]

    def first_failures(self, g: Array) -> Array:
        """Return the instant at which each run first fails, or the number of instants if it never does.

        A run that gave no value, if that counts as a failure, does so at the first instant.
        """
        has_value = ~np.isnan(g).any(axis=1)
        first = np.where(self.problem.failed(g), 0, len(self))
        first[has_value] = (self.least_so_far(g[has_value]) > 0).sum(axis=1)
        return first
