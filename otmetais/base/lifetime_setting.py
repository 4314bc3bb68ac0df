"""The setting ``setMinimumProbability`` of a lifetime: its checks before a study, and its test after one."""

from typing import Any

import numpy as np

from ..enrichment.lifetime_precision import EVENT_SHARE
from ..estimation.lifetime_curve import LifetimeGoal, tie_to_event
from ..events.instants import Instants
from ..events.problem import Problem
from ..running.target import Target
from ..sampling.estimate import Estimate
from ..support import checks

LIFETIME_METHODS = "call setMinimumProbability() on MetaIS or StepwiseUncertaintyReduction"
_LEAST_MINIMUM = 1e-12  # the curve is followed well under the minimum, and splitting ends at 1e-18


def checked_minimum(value: Any, problem: Problem) -> float:
    """Return the minimum probability. Refuse one that is out of range, or an event with no lifetime."""
    minimum = checks.fraction(value, "minimumProbability")
    if minimum < _LEAST_MINIMUM:
        raise ValueError(f"minimumProbability must be at least {_LEAST_MINIMUM:g}, got {value!r}")
    if len(Instants.of(problem)) == 1:
        raise ValueError(
            "setMinimumProbability() is for a lifetime, and this event has a single instant: use an "
            "ot.ProcessEvent or a union with an output for each instant, or call setMinimumProbability(None)"
        )
    return minimum


def lifetime_goal(target: Target, minimum: float, problem: Problem) -> LifetimeGoal:
    """Return the goal of a study that is about to start. Refuse it if there is no target to meet."""
    if not target.variance(minimum):
        raise ValueError(
            "setMinimumProbability() needs a target: give setMaximumCoefficientOfVariation() a positive "
            "number, or call setMinimumProbability(None)"
        )
    return LifetimeGoal(target, checked_minimum(minimum, problem))


def event_target(goal: LifetimeGoal) -> Target:
    """Return the target for the whole duration. It is a little tighter, to leave room for the instants."""
    factor = float(np.sqrt(EVENT_SHARE))
    return Target(factor * goal.target.variation, factor * goal.target.standard_deviation)


def missed_instant(goal: LifetimeGoal, problem: Problem, estimate: Estimate) -> str | None:
    """Return a status message if some instant misses the target, and None if none does."""
    if estimate.lifetime_curve is None or not estimate.probability > 0:
        return None
    curve = tie_to_event(estimate.lifetime_curve, estimate.probability, estimate.variance)
    ratios = curve.variances / goal.variances(curve.probabilities)
    worst = int(ratios.argmax())
    if ratios[worst] <= 1:
        return None
    return (
        f"the target is met for the whole duration, but the error at {Instants.of(problem).names[worst]} is "
        f"{np.sqrt(ratios[worst]):.2f} times too large: raise setMaximumCallsNumber(), "
        "setMinimumProbability() or setMaximumCoefficientOfVariation()"
    )
