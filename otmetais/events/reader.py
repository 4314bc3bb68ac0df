"""The one place that reads an OpenTURNS event."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import openturns as ot

from ..bridge.domains import Composite, take_apart
from ..bridge.printed_forms import hidden_interval, kind_of
from ..inputs.laws import nominal_distribution
from .causes import Policies
from .logic import Rule, join
from .problem import Condition, Problem
from .processes import KRIGED_REST, Expansion

MAXIMUM_OUTPUTS = 20_000  # every run's outputs are kept, several times over


def read_event(event: Any, policies: Policies = "error", rest: float = KRIGED_REST) -> Problem:
    """Take an event apart, or say why it is not supported. Calls no model.

    A process is expanded until this ``rest`` of its variance is left.
    """
    if isinstance(event, Expansion):
        problem = Problem(event.event, event.inputs, policies=policies, expansion=event)
        problem.rule = _read(event, problem)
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
    problem = Problem(vector, _inputs_of(vector), policies=policies)
    problem.rule = _read(vector, problem)
    return problem


def read_events(events: Sequence[Any], policies: Policies = "error") -> tuple[Problem, list[Rule]]:
    """Several events as their union, which runs each model once; and the rule of each."""
    first, *others = (read_event(event, policies) for event in events)
    if any(len(other.input_names) != len(first.input_names) for other in others):
        raise ValueError("the events must all have the same inputs")
    rules = [first.rule, *(_read(other.given, first) for other in others)]
    return replace(first, rule=join("any", rules)), rules


def on_inputs(event: ot.RandomVector | Expansion, inputs: ot.RandomVector) -> ot.RandomVector | Expansion:
    """The same event on other random inputs."""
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


def fold_level_sets(event: ot.RandomVector) -> ot.RandomVector:
    """The same event with each level function as part of the model, as format 1 kept its outputs."""
    kind = kind_of(event)
    if kind in ("UnionEvent", "IntersectionEvent"):
        parts = list(event.getImplementation().getEventCollection())
        folded = [fold_level_sets(part) for part in parts]
        return (
            event
            if all(old is new for old, new in zip(parts, folded))
            else ot.RandomVector(getattr(ot, kind)(folded))
        )
    if kind != "DomainEvent" or kind_of(event.getDomain()) != "LevelSet":
        return event
    domain = event.getDomain().getImplementation()
    level = ot.ComposedFunction(domain.getFunction(), event.getFunction())
    vector = ot.CompositeRandomVector(level, event.getAntecedent())
    return ot.RandomVector(ot.ThresholdEvent(vector, domain.getOperator(), domain.getLevel()))


def _inputs_of(event: ot.RandomVector) -> ot.RandomVector:
    kind = kind_of(event)
    if kind in ("UnionEvent", "IntersectionEvent"):
        parts = [_inputs_of(part) for part in event.getImplementation().getEventCollection()]
        if not parts:
            raise ValueError(f"the {kind} is empty")
        return parts[0]
    try:
        inputs, _ = event.getAntecedent(), event.getFunction()
    except RuntimeError:
        raise ValueError(
            "the event must be built on ot.CompositeRandomVector(model, ot.RandomVector(distribution))"
        ) from None
    nominal_distribution(inputs)
    return inputs


def _read(event: ot.RandomVector | Expansion, problem: Problem) -> Rule:
    if isinstance(event, Expansion):
        first, domain = _first_column(problem, event.function), take_apart(event.event.getDomain())
        columns = range(first, first + event.function.getOutputDimension(), event.width)
        return join("any", [_read_domain(column, domain, problem) for column in columns])
    kind = kind_of(event)
    if kind in ("UnionEvent", "IntersectionEvent"):
        parts = [_read(part, problem) for part in event.getImplementation().getEventCollection()]
        return join("any" if kind == "UnionEvent" else "all", parts)
    function = event.getFunction()
    if kind == "DomainEvent":
        return _read_domain(_first_column(problem, function), take_apart(event.getDomain()), problem)
    operator, threshold = event.getOperator(), event.getThreshold()
    interval = hidden_interval(function)
    if interval is not None and threshold == 0 and operator(1.0, 0.0):
        column, strict = _first_column(problem, interval[0]), _side(operator)[1]
        return join(
            "all", [_add(problem, column, sign, strict, end) for sign, end in zip((-1.0, 1.0), interval[1])]
        )
    return _add(problem, _first_column(problem, function), *_side(operator), threshold)


def _read_domain(column: int, domain: Any, problem: Problem, is_outside: bool = False) -> Rule:
    """A complement is pushed down to the conditions, by De Morgan's laws."""
    if isinstance(domain, Composite):
        if domain.kind == "DomainComplement":
            return _read_domain(column, domain.parts[0], problem, not is_outside)
        parts = [_read_domain(column, part, problem, is_outside) for part in domain.parts]
        return join("any" if (domain.kind == "DomainUnion") != is_outside else "all", parts)
    way = -1.0 if is_outside else 1.0
    if domain.getClassName() == "LevelSet":
        sign, strict = _side(domain.getOperator())
        return _add(
            problem, column, way * sign, strict != is_outside, domain.getLevel(), domain.getFunction()
        )
    sides = (
        (-1.0, list(domain.getLowerBound()), list(domain.getFiniteLowerBound())),
        (1.0, list(domain.getUpperBound()), list(domain.getFiniteUpperBound())),
    )
    parts = [
        _add(problem, column + i, way * sign, is_outside, bounds[i])
        for i in range(domain.getDimension())
        for sign, bounds, finite in sides
        if finite[i] and bounds[i] != sign * np.inf
    ]
    if not parts:
        raise ValueError("the event's interval has no finite bound")
    return join("any" if is_outside else "all", parts)


def _side(operator: Any) -> tuple[float, bool]:
    """The sign and the strictness of a condition."""
    below, above = operator(-1.0, 0.0), operator(1.0, 0.0)
    if below == above:
        raise ValueError("the event's operator must be Less, LessOrEqual, Greater or GreaterOrEqual")
    return 1.0 if below else -1.0, not operator(0.0, 0.0)


def _first_column(problem: Problem, function: ot.Function) -> int:
    """Where a function's outputs start among those of all. A new function joins them."""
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


def _add(
    problem: Problem, column: int, sign: float, strict: bool, threshold: float, level: Any = None
) -> int:
    if not np.isfinite(threshold):
        raise ValueError(f"the event's threshold must be finite, got {threshold}")
    problem.conditions.append(Condition(column, sign, threshold, strict, level))
    return len(problem.conditions) - 1
