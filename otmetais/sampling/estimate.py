"""A failure probability, with the weighted points behind it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..bridge.arrays import Array
from ..storage.pickling import Stored
from ..surrogate.surrogate import Surrogate
from .population import Population
from .terms import Corrections, Term


@dataclass(frozen=True)
class Estimate(Stored):
    """The ``terms`` add up to an estimate of E[1_F h], for any h; with h = 1 it is the probability.

    Their points lie in the normal standard space, or in the distribution's own one if ``native``.
    ``details`` holds what only one method has to tell.
    """

    probability: float
    variance: float
    terms: tuple[Term, ...] = ()
    details: dict[str, Any] = field(default_factory=dict)
    native: bool = False

    @property
    def failing(self) -> Population:
        """The first term: the failure domain, as the method saw it before any correction."""
        assert isinstance(self.terms[0], Population)
        return self.terms[0]

    @property
    def has_failing_points(self) -> bool:
        return bool(self.terms and self.failing.weights.sum() > 0)

    @property
    def surrogate(self) -> Surrogate | None:
        """The limit state, if the method has one. A ``border`` numbers its conditions in another way."""
        return self.details.get("surrogate", self.details.get("border"))

    def failing_mass(self) -> tuple[Array, Array]:
        """Points, and signed weights that sum to 1, for the input law given failure."""
        terms = [term.runs if isinstance(term, Corrections) else term for term in self.terms]
        parts = [term for term in terms if isinstance(term, Population) and len(term)]
        if not parts or not sum(part.weights.sum() for part in parts) > 0:
            raise RuntimeError("the run found no failure to describe")
        weights = np.concatenate([part.weights for part in parts])
        return np.vstack([part.points for part in parts]), weights / weights.sum()
