"""The one place that turns an OpenTURNS event into "g <= 0 fails".

An event is read as a rule (nested unions and intersections) over conditions, each of which compares
one model output with a threshold. Keeping the conditions apart lets each have its own kriging, so
neither the kink of a min or max nor a mismatch of units can hide a failure mode.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import openturns as ot

from .._arrays import Array, to_sample
from .._introspection import kind_of
from .._persistence import Stored

# A condition's index, or ("any" | "all", sub-rules).
Rule = int | tuple[str, tuple["Rule", ...]]

_NUMBER = r"\(([-+.\deE]+)\)"
_INTERVAL_FORMULA = re.compile(rf"formulas=\[min\(x-{_NUMBER}, {_NUMBER} - x\)\]")


@dataclass(frozen=True)
class Condition(Stored):
    """Output ``column`` is on the failing side of ``threshold``; ``sign`` is +1 if that side is below.

    For a level set, it is ``level``, a function of the outputs from ``column`` on, that is compared.
    """

    column: int
    sign: float
    threshold: float
    strict: bool
    level: ot.Function | None = None

    @property
    def columns(self) -> list[int]:
        """The outputs that the condition looks at."""
        return list(
            range(self.column, self.column + (1 if self.level is None else self.level.getInputDimension()))
        )

    def compared(self, outputs: Array) -> Array:
        values = outputs[:, self.column].copy()
        if self.level is not None and (ran := ~np.isnan(values)).any():
            values[ran] = np.array(self.level(to_sample(outputs[ran][:, self.columns]))).ravel()
        return values

    def margin(self, outputs: Array) -> Array:
        margin = self.sign * (self.compared(outputs) - self.threshold)
        return np.where(margin == 0, np.finfo(float).tiny, margin) if self.strict else margin

    def slope(self, outputs: Array) -> Array:
        """The derivatives of the margin in ``columns``, at one row of outputs."""
        if self.level is None:
            return np.array([self.sign])
        return self.sign * np.array(self.level.gradient(outputs[self.columns].tolist()))[:, 0]

    def output(self, margin: Array) -> Array:
        return self.threshold + self.sign * margin


def deciding(rule: Rule, margins: Array) -> Array:
    """For each row of ``margins`` (n, conditions), the condition whose margin is that of the whole rule."""
    if isinstance(rule, int):
        return np.full(len(margins), rule)
    index = np.column_stack([deciding(part, margins) for part in rule[1]])
    values = np.take_along_axis(margins, index, axis=1)
    best = values.argmin(axis=1) if rule[0] == "any" else values.argmax(axis=1)
    return index[np.arange(len(index)), best]


def combine(rule: Rule, margins: Array) -> Array:
    """The margin of the whole rule: a minimum over unions, a maximum over intersections."""
    return margins[np.arange(len(margins)), deciding(rule, margins)]


def branches(rule: Rule) -> list[Rule]:
    """The alternatives of a union; any other rule is its own single branch."""
    if isinstance(rule, int) or rule[0] == "all":
        return [rule]
    return [branch for part in rule[1] for branch in branches(part)]


@dataclass
class Problem:
    """An event, taken apart. ``functions`` are its distinct models, whose outputs stand side by side.

    ``policy`` says what a failed run means, as in ``setFailedRunPolicy``.
    """

    event: ot.RandomVector
    distribution: ot.Distribution
    functions: list[ot.Function] = field(default_factory=list)
    conditions: list[Condition] = field(default_factory=list)
    rule: Rule = 0
    policy: str = "error"

    @property
    def crash_fails(self) -> bool:
        return self.policy in ("error", "failure")

    def rule_with_crashes(self) -> Rule:
        """With one more margin: negative where runs fail if that is a failure, else where they work."""
        if self.policy == "ignore":
            return self.rule
        return ("any" if self.crash_fails else "all", (self.rule, len(self.conditions)))

    @property
    def input_names(self) -> list[str]:
        """The distribution's names, or the model's where only the model has been given some."""
        given, model = list(self.distribution.getDescription()), list(self.functions[0].getInputDescription())
        unnamed = [all(re.fullmatch(r"([xX]\d*)?", name) for name in names) for names in (given, model)]
        return model if unnamed[0] and not unnamed[1] else given

    @property
    def output_names(self) -> list[str]:
        return [name for function in self.functions for name in function.getOutputDescription()]

    @property
    def used_columns(self) -> list[int]:
        """The outputs that the event looks at."""
        return sorted({column for condition in self.conditions for column in condition.columns})

    def compared_name(self, index: int) -> str:
        """The name of what a condition compares with its threshold."""
        condition = self.conditions[index]
        return self.output_names[condition.column] if condition.level is None else "level"

    def marginal_layout(self) -> tuple[int, list[int]]:
        """If the functions are marginals of one model: its number of outputs, and which ours are."""
        wholes: list[list[str]] = []
        indices: list[int] = []
        for function in self.functions:
            evaluation = function.getEvaluation()
            is_marginal = kind_of(evaluation) == "MarginalEvaluation"
            whole = evaluation.getImplementation().getEvaluation() if is_marginal else evaluation
            wholes.append(list(whole.getOutputDescription()))
            indices += evaluation.getImplementation().getIndices() if is_marginal else range(len(wholes[-1]))
        is_one_model = all(whole == wholes[0] for whole in wholes) and len(set(indices)) == len(indices)
        return (len(wholes[0]), indices) if is_one_model else (len(indices), list(range(len(indices))))

    def margins(self, outputs: Array) -> Array:
        """(n, conditions) margins from (n, outputs) model values."""
        return np.column_stack([condition.margin(outputs) for condition in self.conditions])

    def failed(self, margins: Array) -> Array:
        """Whether each row of margins is a failure. For a run that gave no value, the policy says."""
        return np.where(np.isnan(margins).any(axis=1), self.crash_fails, combine(self.rule, margins) <= 0)

    def restate(self, output: Callable[[int], ot.Function]) -> ot.RandomVector:
        """The same event on other functions, ``output(i)`` standing for the output of condition i."""
        inputs = ot.RandomVector(self.distribution)

        def build(rule: Rule) -> ot.RandomVector:
            if not isinstance(rule, int):
                kind = ot.UnionEvent if rule[0] == "any" else ot.IntersectionEvent
                return ot.RandomVector(kind([build(part) for part in rule[1]]).asComposedEvent())
            condition = self.conditions[rule]
            below, above = (ot.Less, ot.Greater) if condition.strict else (ot.LessOrEqual, ot.GreaterOrEqual)
            vector = ot.CompositeRandomVector(output(rule), inputs)
            return ot.ThresholdEvent(vector, below() if condition.sign > 0 else above(), condition.threshold)

        return build(self.rule)


def read_event(event: Any, policy: str = "error") -> Problem:
    """Take an event apart, or say why it is not supported. Calls no model."""
    try:
        vector = ot.RandomVector(event)
    except (TypeError, NotImplementedError):
        raise TypeError(f"event must be an OpenTURNS event, got {type(event).__name__}") from None
    if not vector.isEvent():
        raise TypeError(
            "event must be an OpenTURNS event, such as ot.ThresholdEvent(output, ot.Less(), 0.0) on a scalar "
            f"output; got a plain random vector of dimension {vector.getDimension()}"
        )
    problem = Problem(vector, _distribution_of(vector), policy=policy)
    problem.rule = _read(vector, problem)
    return problem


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


def _distribution_of(event: ot.RandomVector) -> ot.Distribution:
    kind = kind_of(event)
    if kind in ("UnionEvent", "IntersectionEvent"):
        return _distribution_of(event.getImplementation().getEventCollection()[0])
    if kind == "ProcessEvent":
        raise ValueError(
            "a process event is not supported: write the process as a function of random inputs, for "
            "instance with a Karhunen-Loeve expansion, and use a ThresholdEvent"
        )
    try:
        return event.getAntecedent().getDistribution()
    except RuntimeError:
        raise ValueError(
            "the event must be built on ot.CompositeRandomVector(model, ot.RandomVector(distribution))"
        ) from None


def _read(event: ot.RandomVector, problem: Problem) -> Rule:
    kind = kind_of(event)
    if kind in ("UnionEvent", "IntersectionEvent"):
        parts = tuple(_read(part, problem) for part in event.getImplementation().getEventCollection())
        return ("any" if kind == "UnionEvent" else "all", parts)
    function = event.getFunction()
    if kind == "DomainEvent":
        return _read_domain(function, event.getDomain().getImplementation(), problem)
    operator, threshold = event.getOperator(), event.getThreshold()
    interval = _hidden_interval(function)
    if interval is not None and threshold == 0 and operator(1.0, 0.0):
        return _read_domain(*interval, problem)
    return _add(problem, function, 0, operator, threshold)


def _read_domain(function: ot.Function, domain: Any, problem: Problem) -> Rule:
    if domain.getClassName() == "LevelSet":
        return _add(problem, function, 0, domain.getOperator(), domain.getLevel(), domain.getFunction())
    if domain.getClassName() != "Interval":
        raise ValueError(f"a DomainEvent needs an Interval or a LevelSet, got a {domain.getClassName()}")
    sides = (
        (ot.GreaterOrEqual(), domain.getLowerBound(), domain.getFiniteLowerBound()),
        (ot.LessOrEqual(), domain.getUpperBound(), domain.getFiniteUpperBound()),
    )
    parts = tuple(
        _add(problem, function, i, operator, bounds[i])
        for i in range(domain.getDimension())
        for operator, bounds, finite in sides
        if finite[i]
    )
    if not parts:
        raise ValueError("the event's interval has no finite bound")
    return ("all", parts)


def _hidden_interval(function: ot.Function) -> tuple[ot.Function, ot.Interval] | None:
    """The model and bounds of ``ThresholdEvent(output, interval)``, which OpenTURNS folds into a formula."""
    if kind_of(function.getEvaluation()) != "ComposedEvaluation":
        return None
    evaluation = function.getEvaluation().getImplementation()
    match = _INTERVAL_FORMULA.search(repr(evaluation.getLeftEvaluation()))
    if match is None:
        return None
    return ot.Function(evaluation.getRightEvaluation().getImplementation()), ot.Interval(
        float(match[1]), float(match[2])
    )


def _add(
    problem: Problem, function: ot.Function, output: int, operator: Any, threshold: float, level: Any = None
) -> int:
    below, above = operator(-1.0, 0.0), operator(1.0, 0.0)
    if below == above:
        raise ValueError("the event's operator must be Less, LessOrEqual, Greater or GreaterOrEqual")
    if not np.isfinite(threshold):
        raise ValueError(f"the event's threshold must be finite, got {threshold}")
    known = [model.getEvaluation().getId() for model in problem.functions]
    identity = function.getEvaluation().getId()
    position = known.index(identity) if identity in known else len(known)
    if position == len(known):
        problem.functions.append(function)
    column = sum(model.getOutputDimension() for model in problem.functions[:position]) + output
    problem.conditions.append(
        Condition(column, 1.0 if below else -1.0, threshold, not operator(0.0, 0.0), level)
    )
    return len(problem.conditions) - 1
