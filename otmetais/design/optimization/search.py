"""The best design according to a surrogate (theory/design, "Design")."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import optimize

from ...bridge.arrays import Array, Generator
from ...support import pulse
from ..common_space import Inputs
from ..requirement import Requirement

_STEP, _TOLERANCE, _ITERATIONS = 1e-3, 1.5e-3, 20  # in the unit cube and as a part of the cost
_GAIN = 4  # of the cost: SLSQP's first step is the slope itself, and would creep along a cheap variable
_MOST_TRIES = 5  # along one direction
_ENOUGH = 0.02  # the room at which a rescue ends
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
    _last: dict[bytes, list[Array]] = field(default_factory=dict, init=False)

    def rooms(self, place: Array) -> Array:
        return np.array(list(map(Requirement.room, self.requirements, self._values(place))) or [1.0])

    def slopes(self, place: Array) -> Array:
        """Of each room, a row, by steps that stay within the bounds."""
        if not self.requirements:
            return np.zeros((1, len(place)))
        steps = np.where(place + _STEP > 1, -_STEP, _STEP)
        views, pairs = (
            list(map(self.inputs.view, place + np.diag(steps))),
            zip(self.requirements, self._values(place)),
        )
        return np.array([one.changes(values, views, self.optimism) for one, values in pairs]) / steps

    def judge(self, place: Array) -> Optimum:
        designs, place = self.inputs.designs, place.clip(0, 1)
        shortfall, violation = -float(np.arcsinh(self.rooms(place).min())), designs.violation(place)
        shortfall = 1e3 + violation if violation > _CHEAP_SLACK else shortfall * (shortfall > _SLACK) + 0.0
        return Optimum(shortfall, designs.loss(place), tuple(place))

    def descend(self, start: Array) -> Optimum:
        """The cheapest reliable design near the start; failing that, the least unreliable."""
        found = self._solve(start)
        if not found.shortfall:
            return found
        nearest = self._solve(np.array(found.place), is_rescue=True)
        return nearest if nearest.shortfall else self._solve(np.array(nearest.place))

    def explore(self, rng: Generator) -> Optimum:
        """From the most promising of some random designs."""
        screened = sorted(
            self.judge(place) for place in rng.random((_SCREENED, self.inputs.designs.dimension))
        )
        cheap = sorted(screened[_STARTS - 1 :], key=lambda one: one.loss + one.shortfall)[:1]
        return min(self.descend(np.array(one.place)) for one in screened[: _STARTS - 1] + cheap)

    def _values(self, place: Array) -> list[Array]:
        """Each event's margins. The last are kept, since their slopes are asked for next."""
        if (key := place.tobytes()) not in self._last:
            pulse.beat()
            view = self.inputs.view(place)
            self._last.clear()
            self._last[key] = [one.values(view, self.optimism) for one in self.requirements]
        return self._last[key]

    def _solve(self, start: Array, is_rescue: bool = False) -> Optimum:
        """The best design that SLSQP tries: it often turns down the step that would meet the targets.

        A rescue maximises one more variable, which every room must reach, up to just over 0.
        """
        designs, size, strictness = self.inputs.designs, len(start), _TOLERANCE / _CHEAP_SLACK
        best, tries = self.judge(start), 0
        lack = max(-self.rooms(start).min(), 0.0) * is_rescue
        reach, unit = max(lack, 1.0), np.clip(abs(designs.loss(start)), _LEAST_UNIT, 1)

        def rooms(point: Array) -> Array:
            nonlocal best, tries
            if (tries := tries + 1) > _MOST_TRIES or not np.isfinite(point).all():
                raise _Stall
            best = min(best, self.judge(point[:size]))
            return self.rooms(point[:size]) - reach * point[size:].sum()

        def slopes(point: Array) -> Array:
            nonlocal tries
            tries = 0
            return np.pad(self.slopes(point[:size]), ((0, 0), (0, int(is_rescue))), constant_values=-reach)

        first = np.append(start, [-lack / reach] * is_rescue)
        cheap: list[dict[str, Any]] = [
            {"type": "ineq", "fun": lambda x: designs.inequalities(x[:size]) * strictness},
            {"type": "eq", "fun": lambda x: designs.equalities(x[:size]) * strictness},
        ]
        with contextlib.suppress(_Stall):
            optimize.minimize(
                (lambda x: -x[-1]) if is_rescue else lambda x: _GAIN * designs.loss(x) / unit,
                first,
                method="SLSQP",
                bounds=[(0, 1)] * size + [(-50, _ENOUGH / reach)] * is_rescue,
                constraints=[
                    {"type": "ineq", "fun": rooms, "jac": slopes},
                    *(one for one in cheap if len(one["fun"](first))),
                ],
                options={"eps": _STEP, "ftol": _TOLERANCE, "maxiter": _ITERATIONS},
            )
        return best


class _Stall(Exception):
    """SLSQP finds no way down along its direction, and would creep on until its iterations are spent."""
