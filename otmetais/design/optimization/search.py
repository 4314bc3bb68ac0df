"""The search for the best design on a fixed surrogate. It runs no model (theory/design, "Design")."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import optimize

from ...bridge.arrays import Array, Generator
from ...support import periodic_callback
from ..common_space import InputFamily
from ..requirement import Requirement

# The settings of SLSQP.
_STEP = 1e-3  # of finite differences, in the unit cube
_TOLERANCE = 1.5e-3  # as a fraction of the cost
_ITERATIONS = 20
_MOST_LINE_SEARCH_POINTS = 5  # along one direction
# The cost is multiplied by this. SLSQP's first step is the gradient itself, and would otherwise be too short
# along a variable that costs little.
_COST_FACTOR = 4
_LEAST_COST_UNIT = 0.01  # of the cost's standard deviation; it replaces the cost as a unit if that is near 0
_RESTORED_QUANTILE = 0.02  # the scaled quantile at which the search for a feasible design ends
# A design still counts as feasible with these violations, which are in standard deviations.
_QUANTILE_SLACK = 3e-3  # of an event's quantile of g
_DETERMINISTIC_SLACK = 1e-6  # of a deterministic constraint
_DETERMINISTIC_PENALTY = 1e3  # ranks a design that violates such a constraint behind all that do not
# The global search. More starts take more time, and end less often in a local optimum.
_SCREENED = 32  # random designs that are evaluated
_STARTS = 4  # of those, from which SLSQP starts; the last optimum is a further start


@dataclass(frozen=True, order=True)
class Optimum:
    """A design and its merit. Better designs sort first: by ``shortfall``, and then by ``loss``.

    ``shortfall`` is 0 for a feasible design, and otherwise roughly the reliability index that its worst event
    lacks. ``loss`` is the scaled cost.
    """

    shortfall: float
    loss: float
    place: tuple[float, ...]


@dataclass(frozen=True)
class Search:
    """Minimises the cost subject to the ``requirements`` and the deterministic constraints.

    Every prediction of g is raised by ``optimism`` kriging standard deviations.
    """

    inputs: InputFamily
    requirements: Sequence[Requirement]
    optimism: float = 0.0
    _last_predictions: dict[bytes, list[Array]] = field(default_factory=dict, init=False)

    def scaled_quantiles(self, place: Array) -> Array:
        """Return each event's scaled quantile of g, which is positive if the design meets its target."""
        predictions = self._predict(place)
        if not self.requirements:
            return np.ones(1)  # one constraint that always holds
        pairs = zip(self.requirements, predictions)
        return np.array([requirement.scaled_quantile(g) for requirement, g in pairs])

    def jacobian(self, place: Array) -> Array:
        """Return the (events, variables) derivatives of ``scaled_quantiles``, by steps within the bounds."""
        if not self.requirements:
            return np.zeros((1, len(place)))
        steps = np.where(place + _STEP > 1, -_STEP, _STEP)
        views = [self.inputs.view(neighbour) for neighbour in place + np.diag(steps)]
        changes = [
            requirement.scaled_quantile_changes(g, views, self.optimism)
            for requirement, g in zip(self.requirements, self._predict(place))
        ]
        return np.array(changes) / steps

    def evaluate(self, place: Array) -> Optimum:
        """Return the design at ``place`` with its shortfall and its loss."""
        designs = self.inputs.designs
        place = place.clip(0, 1)
        missing_index = -float(np.arcsinh(self.scaled_quantiles(place).min()))
        violation = designs.violation(place)
        if violation > _DETERMINISTIC_SLACK:
            shortfall = _DETERMINISTIC_PENALTY + violation
        elif missing_index <= _QUANTILE_SLACK:
            shortfall = 0.0
        else:
            shortfall = missing_index
        return Optimum(shortfall, designs.loss(place), tuple(place))

    def descend(self, start: Array) -> Optimum:
        """Return the cheapest feasible design near ``start``. If none is found, return the most reliable."""
        optimum = self._minimise_cost(start)
        if not optimum.shortfall:
            return optimum
        most_reliable = self._restore_feasibility(np.array(optimum.place))
        if most_reliable.shortfall:
            return most_reliable
        return self._minimise_cost(np.array(most_reliable.place))

    def explore(self, rng: Generator) -> Optimum:
        """Return the best of the local optima that are reached from the most promising random designs."""
        places = rng.random((_SCREENED, self.inputs.designs.dimension))
        screened = sorted(self.evaluate(place) for place in places)
        starts = screened[: _STARTS - 1]
        # The last start may be infeasible if it is cheap enough.
        starts.append(min(screened[_STARTS - 1 :], key=lambda design: design.loss + design.shortfall))
        return min(self.descend(np.array(start.place)) for start in starts)

    def _predict(self, place: Array) -> list[Array]:
        """Return each event's g on its sample. The last answer is kept, since ``jacobian`` needs it next."""
        key = place.tobytes()
        if key not in self._last_predictions:
            periodic_callback.call_if_due()
            view = self.inputs.view(place)
            predictions = [requirement.predict(view, self.optimism) for requirement in self.requirements]
            self._last_predictions.clear()
            self._last_predictions[key] = predictions
        return self._last_predictions[key]

    def _minimise_cost(self, start: Array) -> Optimum:
        """Return the best design that SLSQP tries while it minimises the cost from ``start``."""
        designs = self.inputs.designs
        slsqp = _Slsqp(self, start)
        cost_unit = np.clip(abs(designs.loss(start)), _LEAST_COST_UNIT, 1)
        return slsqp.minimise(
            objective=lambda place: _COST_FACTOR * designs.loss(place) / cost_unit,
            first=start,
            bounds=[(0, 1)] * len(start),
            constraint=self.scaled_quantiles,
            jacobian=self.jacobian,
        )

    def _restore_feasibility(self, start: Array) -> Optimum:
        """Return the best design that SLSQP tries while it raises the lowest scaled quantile to just over 0.

        It maximises one extra variable, the last, which every scaled quantile must reach. The unit of that
        variable is the deficit at the start, if that is over 1.
        """
        slsqp = _Slsqp(self, start)
        deficit = max(-self.scaled_quantiles(start).min(), 0.0)
        unit = max(deficit, 1.0)
        return slsqp.minimise(
            objective=lambda point: -point[-1],
            first=np.append(start, -deficit / unit),
            bounds=[(0, 1)] * len(start) + [(-50, _RESTORED_QUANTILE / unit)],
            constraint=lambda point: self.scaled_quantiles(point[:-1]) - unit * point[-1],
            jacobian=lambda point: np.pad(self.jacobian(point[:-1]), ((0, 0), (0, 1)), constant_values=-unit),
        )


class _Slsqp:
    """One call of SLSQP, which keeps the best design that it tries.

    SLSQP's own answer is not used, since it often rejects the step that would meet the targets.
    """

    def __init__(self, search: Search, start: Array) -> None:
        self._search = search
        self._dimension = len(start)
        self._best = search.evaluate(start)
        self._line_search_points = 0

    def minimise(
        self,
        objective: Callable[[Array], float],
        first: Array,
        bounds: Sequence[tuple[float, float]],
        constraint: Callable[[Array], Array],
        jacobian: Callable[[Array], Array],
    ) -> Optimum:
        """Minimise from ``first``, subject to ``constraint`` >= 0 and the deterministic constraints.

        A point is a place, which extra variables may follow. Return the best design that was tried.
        """

        def watched_constraint(point: Array) -> Array:
            self._line_search_points += 1
            if self._line_search_points > _MOST_LINE_SEARCH_POINTS or not np.isfinite(point).all():
                raise _Stalled
            self._best = min(self._best, self._search.evaluate(point[: self._dimension]))
            return constraint(point)

        def watched_jacobian(point: Array) -> Array:
            self._line_search_points = 0  # SLSQP asks for derivatives when it starts a new direction
            return jacobian(point)

        reliability = {"type": "ineq", "fun": watched_constraint, "jac": watched_jacobian}
        with contextlib.suppress(_Stalled):
            optimize.minimize(
                objective,
                first,
                method="SLSQP",
                bounds=bounds,
                constraints=[reliability, *self._deterministic_constraints(first)],
                options={"eps": _STEP, "ftol": _TOLERANCE, "maxiter": _ITERATIONS},
            )
        return self._best

    def _deterministic_constraints(self, first: Array) -> list[dict[str, Any]]:
        """Return those that the problem has, in SciPy's form, scaled so that its tolerance is their slack."""
        designs = self._search.inputs.designs
        scale = _TOLERANCE / _DETERMINISTIC_SLACK
        constraints: list[dict[str, Any]] = [
            {"type": "ineq", "fun": lambda point: designs.inequalities(point[: self._dimension]) * scale},
            {"type": "eq", "fun": lambda point: designs.equalities(point[: self._dimension]) * scale},
        ]
        return [constraint for constraint in constraints if len(constraint["fun"](first))]


class _Stalled(Exception):
    """Stops SLSQP when its line search finds no descent. It would otherwise use up all its iterations."""
