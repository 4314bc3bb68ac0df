"""Figures over seeds, and the targets that they miss."""

from dataclasses import dataclass

import numpy as np

from otmetais.bridge.arrays import Array

from .rows import Row
from .runner import Outcome


def column(outcomes: list[Outcome], name: str) -> Array:
    return np.array([outcome[name] for outcome in outcomes])


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


@dataclass(frozen=True)
class Summary:
    outcomes: list[Outcome]

    def __getitem__(self, name: str) -> Array:
        return column(self.outcomes, name)

    @property
    def errors(self) -> Array:
        return self["ratio"] - 1

    @property
    def scores(self) -> Array:
        """Errors in stated standard deviations."""
        return np.abs(self.errors) / np.maximum(self["stated"], 1e-300)

    @property
    def coverage(self) -> float:
        return float(np.mean(self.scores <= 1.96))

    def converged(self) -> "Summary":
        return Summary([outcome for outcome in self.outcomes if outcome["converged"]])

    def misses(self, row: Row) -> list[str]:
        if row.calls is None:
            return []
        checks = {
            "convergence": self["converged"].all(),
            "error": rms(self.errors) <= 1.25 * row.variation,
            "calls": self["calls"].mean() <= row.calls,
            "time": self["seconds"].mean() <= (row.seconds or np.inf),
            "memory": self["megabytes"].max() <= 1000,
        }
        return [name for name, met in checks.items() if not met]
