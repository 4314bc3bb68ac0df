"""Reading an OpenTURNS event into a ``Problem``. No other module looks inside an event."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import openturns as ot

from ..bridge.domains import Composite, take_apart
from ..bridge.printed_forms import hidden_interval, kind_of
from ..inputs.space_selection import nominal_distribution
from .causes import Policies
from .logic import Rule, join
from .problem import Condition, Problem
from .processes import KRIGING_RESIDUAL_VARIANCE, Expansion

MAXIMUM_OUTPUTS = 20_000  # every run's outputs are kept, several times over


def read_event(event: Any, policies: Policies = "error", rest: float = KRIGING_RESIDUAL_VARIANCE) -> Problem:
    """Return the ``Problem`` of an event or an ``Expansion``, or raise if it is unsupported. Calls no model.

    ``policies`` are those for failed runs. A Gaussian process is expanded until only the fraction ``rest`` of
    its variance is left.
    """
    if isinstance(event, Expansion):
        problem = Problem(event.event, event.inputs, policies=policies, expansion=event)
        problem.rule = read_rule(event, problem)
        return problem
    try:
        vector = ot.RandomVector(event)
    except (TypeError, NotImplementedError):
        raise TypeError(f"event must be an OpenTURNS event, got {type(event).__name__}") from None
    if not vector.isEvent():
        raise TypeError(
            "event must be an OpenTURNS event, such as ot.ThresholdEvent(output, ot.Less(), 0.0) on a scalar "
            f"output; got a plain random vector of dimension {vector.getDimension()}"
        )
    if kind_of(vector) == "ProcessEvent":
        return read_event(Expansion.of(vector, rest), policies)
    problem = Problem(vector, inputs_of(vector), policies=policies)
    problem.rule = read_rule(vector, problem)
    return problem


def read_events(events: Sequence[Any], policies: Policies = "error") -> tuple[Problem, list[Rule]]:
    """Return the problem of the union of several events, which runs each model once, and the rule of each."""
    first, *others = (read_event(event, policies) for event in events)
    if any(len(other.input_names) != len(first.input_names) for other in others):
        raise ValueError("the events must all have the same inputs")
    rules = [first.rule, *(read_rule(other.given, first) for other in others)]
    return replace(first, rule=join("any", rules)), rules


def on_inputs(event: ot.RandomVector | Expansion, inputs: ot.RandomVector) -> ot.RandomVector | Expansion:
    """Return the same event on other random inputs."""
    if isinstance(event, Expansion):
        return replace(event, inputs=inputs)
    kind = kind_of(event)
    if kind in ("UnionEvent", "IntersectionEvent"):
        parts = [on_inputs(part, inputs) for part in event.getImplementation().getEventCollection()]
        return ot.RandomVector(getattr(ot, kind)(parts))
    output = ot.CompositeRandomVector(event.getFunction(), inputs)
    if kind == "DomainEvent":
        return ot.RandomVector(ot.DomainEvent(output, event.getDomain()))
    return ot.RandomVector(ot.ThresholdEvent(output, event.getOperator(), event.getThreshold()))


def inputs_of(event: ot.RandomVector) -> ot.RandomVector:
    """Return the random vector of an event's inputs. Raise ValueError if any part has no supported one."""
    kind = kind_of(event)
    if kind in ("UnionEvent", "IntersectionEvent"):
        parts = [inputs_of(part) for part in event.getImplementation().getEventCollection()]
        if not parts:
            raise ValueError(f"the {kind} is empty")
        return parts[0]
    try:
        inputs = event.getAntecedent()
        event.getFunction()  # raises if there is no model
    except RuntimeError:
        raise ValueError(
            "the event must be built on ot.CompositeRandomVector(model, ot.RandomVector(distribution))"
        ) from None
    nominal_distribution(inputs)  # raises for a vector that is not supported
    return inputs


def read_rule(event: ot.RandomVector | Expansion, problem: Problem) -> Rule:
    """Add the functions and the conditions of an event to ``problem``, and return the event's rule."""
    if isinstance(event, Expansion):
        return _read_process_event(event, problem)
    kind = kind_of(event)
    if kind in ("UnionEvent", "IntersectionEvent"):
        parts = [read_rule(part, problem) for part in event.getImplementation().getEventCollection()]
        return join("any" if kind == "UnionEvent" else "all", parts)
    if kind == "DomainEvent":
        column = register_function(problem, event.getFunction())
        return _read_domain(column, take_apart(event.getDomain()), problem)
    return _read_threshold_event(event, problem)


def _read_process_event(expansion: Expansion, problem: Problem) -> Rule:
    """Return the union, over the vertices, of the events that the process is in the domain there."""
    first = register_function(problem, expansion.function)
    domain = take_apart(expansion.event.getDomain())
    columns = range(first, first + expansion.function.getOutputDimension(), expansion.width)
    return join("any", [_read_domain(column, domain, problem) for column in columns])


def _read_threshold_event(event: ot.RandomVector, problem: Problem) -> Rule:
    """Return one condition, or two for an event that was built as ``ot.ThresholdEvent(output, interval)``."""
    function = event.getFunction()
    operator = event.getOperator()
    threshold = event.getThreshold()
    interval = hidden_interval(function)
    if interval is not None and threshold == 0 and operator(1.0, 0.0):
        model, (low, high) = interval
        column = register_function(problem, model)
        _, strict = _sign_and_strictness(operator)
        above_low = _add_condition(problem, Condition(column, -1.0, low, strict))
        below_high = _add_condition(problem, Condition(column, 1.0, high, strict))
        return join("all", [above_low, below_high])
    column = register_function(problem, function)
    sign, strict = _sign_and_strictness(operator)
    return _add_condition(problem, Condition(column, sign, threshold, strict))


def _read_domain(column: int, domain: Any, problem: Problem, is_outside: bool = False) -> Rule:
    """Return the rule that the outputs from ``column`` on are in a domain, or with ``is_outside`` not in it.

    ``domain`` comes from ``take_apart``. A complement is passed down to the conditions, by De Morgan's laws.
    """
    if isinstance(domain, Composite):
        if domain.kind == "DomainComplement":
            return _read_domain(column, domain.parts[0], problem, not is_outside)
        parts = [_read_domain(column, part, problem, is_outside) for part in domain.parts]
        is_union = domain.kind == "DomainUnion"
        if is_outside:
            is_union = not is_union
        return join("any" if is_union else "all", parts)
    if domain.getClassName() == "LevelSet":
        sign, strict = _sign_and_strictness(domain.getOperator())
        conditions = [Condition(column, sign, domain.getLevel(), strict, domain.getFunction())]
    else:
        conditions = _interval_conditions(column, domain)
    if is_outside:
        return join("any", [_add_condition(problem, _negated(condition)) for condition in conditions])
    return join("all", [_add_condition(problem, condition) for condition in conditions])


def _interval_conditions(column: int, interval: ot.Interval) -> list[Condition]:
    """Return a condition for each finite bound. All hold if the outputs from ``column`` on are inside."""
    sides = (
        (-1.0, list(interval.getLowerBound()), list(interval.getFiniteLowerBound())),
        (1.0, list(interval.getUpperBound()), list(interval.getFiniteUpperBound())),
    )
    conditions = []
    for i in range(interval.getDimension()):
        for sign, bounds, is_finite in sides:
            if is_finite[i] and bounds[i] != sign * np.inf:
                conditions.append(Condition(column + i, sign, bounds[i], strict=False))
    if not conditions:
        raise ValueError("the event's interval has no finite bound")
    return conditions


def _negated(condition: Condition) -> Condition:
    return replace(condition, sign=-condition.sign, strict=not condition.strict)


def _sign_and_strictness(operator: Any) -> tuple[float, bool]:
    """Return the ``sign`` and ``strict`` of the ``Condition`` that an OpenTURNS operator stands for."""
    holds_below = operator(-1.0, 0.0)
    holds_above = operator(1.0, 0.0)
    if holds_below == holds_above:
        raise ValueError("the event's operator must be Less, LessOrEqual, Greater or GreaterOrEqual")
    sign = 1.0 if holds_below else -1.0
    return sign, not operator(0.0, 0.0)


def register_function(problem: Problem, function: ot.Function) -> int:
    """Add a function to ``problem`` unless it is there. Return the index of its first output among all."""
    known = [model.getEvaluation().getId() for model in problem.functions]
    identity = function.getEvaluation().getId()
    position = known.index(identity) if identity in known else len(known)
    if position == len(known):
        problem.functions.append(function)
    widths = [model.getOutputDimension() for model in problem.functions]
    if sum(widths) > MAXIMUM_OUTPUTS:
        raise ValueError(
            f"an event may have at most {MAXIMUM_OUTPUTS:,} outputs, got {sum(widths):,}: let the model "
            "return the worst of each few neighbouring members or instants"
        )
    return sum(widths[:position])


def _add_condition(problem: Problem, condition: Condition) -> int:
    """Add a condition to ``problem``, and return its index."""
    if not np.isfinite(condition.threshold):
        raise ValueError(f"the event's threshold must be finite, got {condition.threshold}")
    problem.conditions.append(condition)
    return len(problem.conditions) - 1
