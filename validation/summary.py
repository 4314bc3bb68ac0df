"""Figures over the outcomes of several studies."""

from dataclasses import dataclass

import numpy as np

from otmetais.bridge.arrays import Array

from .runner import Outcome


def column(outcomes: list[Outcome], name: str) -> Array:
    return np.array([outcome[name] for outcome in outcomes])


def joined(outcomes: list[Outcome], name: str) -> Array:
    """Return one array of a figure that each study gives for several points or instants."""
    return np.concatenate([outcome[name] for outcome in outcomes])


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


@dataclass(frozen=True)
class Summary:
    outcomes: list[Outcome]

    def __getitem__(self, name: str) -> Array:
        return column(self.outcomes, name)

    @property
    def errors(self) -> Array:
        """The relative errors of the estimates."""
        return self["ratio"] - 1

    @property
    def scores(self) -> Array:
        """The errors in stated standard deviations."""
        return np.abs(self.errors) / np.maximum(self["stated"], 1e-300)

    @property
    def coverage(self) -> float:
        return float(np.mean(self.scores <= 1.96))

    @property
    def wrong_count(self) -> int:
        """The number of converged studies that are off by more than 4 stated standard deviations plus 2%."""
        found = self.converged()
        return int((np.abs(found.errors) > 4 * found["stated"] + 0.02).sum())

    def converged(self) -> "Summary":
        return Summary([outcome for outcome in self.outcomes if outcome["converged"]])
