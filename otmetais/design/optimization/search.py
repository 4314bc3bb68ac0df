"""The best design according to a surrogate (theory/design, "Design")."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

from ...bridge.arrays import Array, Generator
from ...support import pulse
from ..common_space import Inputs
from ..requirement import Requirement

_STEP, _TOLERANCE, _ITERATIONS = 1e-3, 1.5e-3, 20  # in the unit cube and as a part of the cost
_LEAST_UNIT = 0.01  # of the cost's spread, which stands in for a cost near 0
_SLACK, _CHEAP_SLACK = 3e-3, 1e-6  # by which a margin, in its spread, and a cheap constraint may be violated
_STARTS, _SCREENED = 4, 32  # besides the last optimum: time, against a local optimum


@dataclass(frozen=True, order=True)
class Optimum:
    """Sorts by ``shortfall``, which is 0 for a design that meets every target, and then by ``loss``."""

    shortfall: float
    loss: float
    place: tuple[float, ...]


@dataclass(frozen=True)
class Search:
    inputs: Inputs
    requirements: Sequence[Requirement]
    optimism: float = 0.0

    def reserves(self, place: Array) -> Array:
        pulse.beat()
        view = self.inputs.view(place)
        return np.array([one.reserve(view, self.optimism) for one in self.requirements] or [1.0])

    def judge(self, place: Array) -> Optimum:
        designs, place = self.inputs.designs, place.clip(0, 1)
        shortfall, violation = -float(self.reserves(place).min()), designs.violation(place)
        shortfall = 1e3 + violation if violation > _CHEAP_SLACK else shortfall * (shortfall > _SLACK) + 0.0
        return Optimum(shortfall, designs.loss(place), tuple(place))

    def descend(self, start: Array) -> Optimum:
        """The cheapest reliable design near the start; failing that, the least unreliable."""
        found = self.judge(self._solve(start))
        if not found.shortfall:
            return found
        nearest = self.judge(self._solve(start, is_rescue=True))
        if nearest.shortfall:
            return min(found, nearest)
        return min(nearest, self.judge(self._solve(np.array(nearest.place))))

    def explore(self, rng: Generator) -> Optimum:
        """From the most promising of some random designs."""
        screened = sorted(
            self.judge(place) for place in rng.random((_SCREENED, self.inputs.designs.dimension))
        )
        cheap = sorted(screened[_STARTS - 1 :], key=lambda one: one.loss + one.shortfall)[:1]
        return min(self.descend(np.array(one.place)) for one in screened[: _STARTS - 1] + cheap)

    def _solve(self, start: Array, is_rescue: bool = False) -> Array:
        """A rescue maximises one more variable, which every reserve must reach, up to just over 0."""
        designs, size, strictness = self.inputs.designs, len(start), _TOLERANCE / _CHEAP_SLACK
        constraints: list[dict[str, Any]] = [
            {"type": "ineq", "fun": lambda x: self.reserves(x[:size]) - x[size:].sum()},
            {"type": "ineq", "fun": lambda x: designs.inequalities(x[:size]) * strictness},
            {"type": "eq", "fun": lambda x: designs.equalities(x[:size]) * strictness},
        ]
        unit = np.clip(abs(designs.loss(start)), _LEAST_UNIT, 1)
        first = np.append(start, [min(self.reserves(start).min(), 0.0)] if is_rescue else [])
        found = optimize.minimize(
            (lambda x: -x[-1]) if is_rescue else lambda x: designs.loss(x) / unit,
            first,
            method="SLSQP",
            bounds=[(0, 1)] * size + [(-50, 0.1)] * is_rescue,
            constraints=[constraints[0], *(one for one in constraints[1:] if len(one["fun"](first)))],
            options={"eps": _STEP, "ftol": _TOLERANCE, "maxiter": _ITERATIONS},
        )
        return found.x[:size] if np.isfinite(found.x).all() else start
