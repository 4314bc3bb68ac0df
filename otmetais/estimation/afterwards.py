"""A kriging for runs that were made without one (theory/sensitivity, "Why it fails")."""

from dataclasses import dataclass, replace

import numpy as np

from ..bridge.arrays import Array, Generator
from ..events.problem import Problem
from ..inputs.space import StandardSpace
from ..kriging.fit import KrigingSettings, fit
from ..running.budget import Budget
from ..running.limit_state import LimitState
from ..sampling.population import Population
from ..sampling.terms import Paths
from ..surrogate.ensemble import Ensemble
from ..surrogate.first_design import distinct_rows
from ..surrogate.readings import border_settings, signs
from ..surrogate.surrogate import Surrogate

# The first design has so many runs, and so many an input, up to the third number. Each later round adds a
# fifth of that, where the kriging is most wrong: time, against a wider doubt.
_FIRST, _AN_INPUT, _MOST, _ROUNDS = 60, 8, 400, 3
_MOST_RUNS = 30_000  # of each kind, failing and safe, on which it is tested
_INFLATIONS, _PATH_POINTS = np.geomspace(1, 1e3, 40), 400


@dataclass(frozen=True)
class Hindsight:
    """``wrong`` is the mass of the runs that it had not learnt and misjudged, over that of the failures."""

    surrogate: Surrogate
    failing: Population
    paths: Paths
    wrong: float


def krige_afterwards(
    problem: Problem,
    space: StandardSpace,
    runs: Population,
    outputs: Array | None,
    failed: Array,
    is_rough: bool,
    rng: Generator,
) -> Hindsight:
    """The ``runs`` are physical, and the ``space`` normal. With no outputs, only their sides are learnt."""
    is_known = np.ones(len(runs), bool) if outputs is None else ~problem.falls_under("ignore", outputs)
    chances = np.minimum(_MOST_RUNS / np.where(failed, failed.sum(), (~failed).sum()), 1)
    rows = rng.permutation(np.flatnonzero(is_known & (rng.random(len(runs)) < chances)))
    runs, failed = runs[rows].times(1 / chances[rows]), failed[rows]
    runs = replace(runs, points=space.to_standard(runs.points))
    ensemble = Ensemble(LimitState(problem, space, Budget(0)), KrigingSettings(), [])

    def learn(chosen: Array, afresh: bool) -> Surrogate:
        chosen = chosen[distinct_rows(runs.points[chosen])]
        points = runs.points[chosen]
        if outputs is None:
            surrogate = Surrogate((fit(points, signs(failed[chosen], -1), border_settings(points)),), 0)
        else:
            surrogate = ensemble.update(points, outputs[rows[chosen]], is_rough, afresh, False)
        return replace(surrogate, embedding=space if space.is_discrete.any() else None)

    size = min(_FIRST + _AN_INPUT * space.dimension, _MOST)
    chosen = np.concatenate([np.flatnonzero(side)[: size // 2] for side in (failed, ~failed)])
    surrogate = learn(chosen, True)
    for turn in range(_ROUNDS + 1):
        posterior, is_new = surrogate.posterior(runs.points), ~np.isin(np.arange(len(runs)), chosen)
        rightness = np.where(failed, -1, 1) * posterior.safety
        if turn < _ROUNDS:
            tested, wrong = posterior[is_new], runs.weights[is_new] @ (rightness[is_new] < 0)
            weights = runs.weights[is_new]
            chosen = np.append(chosen, np.flatnonzero(is_new)[np.argsort(rightness[is_new])[: size // 5]])
            surrogate = learn(chosen, False)
    expected = np.array([weights @ tested.misclassification(factor) for factor in _INFLATIONS])
    inflation = float(np.interp(wrong, expected, _INFLATIONS)) if wrong else 1.0
    surrogate = replace(surrogate, inflation=inflation)
    paths = Paths.draw(surrogate, runs, posterior.inflated(inflation), _PATH_POINTS, rng)
    return Hindsight(surrogate, runs[failed], paths, float(wrong / runs.weights[failed].sum()))
