"""An event, written in terms of limit-state values g, where g <= 0 means failure.

An event is read as a rule (nested unions and intersections) over conditions. Each condition compares one
model output with a threshold. Keeping the conditions apart lets each have its own kriging, so that neither
the kink of a min or max nor a mismatch of units can hide a failure mode.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import openturns as ot

from ..bridge.arrays import Array, to_sample
from ..bridge.printed_forms import kind_of
from ..storage.pickling import Stored
from .causes import POLICIES, Policies, as_failed, by_cause, causes_of
from .logic import Rule, combine, join
from .measurement_error import MeasurementError
from .processes import Expansion
from .thickening import Thickening

# The g of a failed run whose policy is "safe", in a study where a NaN in g stands for a failure.
_FAR_FROM_FAILURE = 1e30
_MAX_DESCRIBED_PARTS = 3  # of a union or an intersection, in a report


def are_unnamed(names: Sequence[str]) -> bool:
    """Return whether the names of some inputs are all empty or mere numbers, such as X0 or x1."""
    return all(re.fullmatch(r"([xX]\d*)?", name) for name in names)


@dataclass(frozen=True)
class Condition(Stored):
    """The condition that output ``column`` is on the failing side of ``threshold``.

    ``sign`` is +1 if that side is below, and -1 if it is above. With ``strict``, equality is not a failure.
    For a level set, the function ``level`` of the outputs from ``column`` on is compared instead.
    """

    column: int
    sign: float
    threshold: float
    strict: bool
    level: ot.Function | None = None

    @property
    def columns(self) -> list[int]:
        """The indices of the outputs that the condition depends on."""
        count = 1 if self.level is None else self.level.getInputDimension()
        return list(range(self.column, self.column + count))

    def compared(self, outputs: Array) -> Array:
        """Return the (n,) values that are compared with the threshold, from (n, outputs) model values."""
        values = outputs[:, self.column].copy()
        if self.level is None:
            return values
        succeeded = ~np.isnan(values)
        if succeeded.any():
            arguments = to_sample(outputs[succeeded][:, self.columns])
            values[succeeded] = np.array(self.level(arguments)).ravel()
        return values

    def g_value(self, outputs: Array) -> Array:
        """Return the (n,) limit-state values, from (n, outputs) model values."""
        g = self.sign * (self.compared(outputs) - self.threshold)
        if self.strict:  # equality is safe, so it must give g > 0
            return np.where(g == 0, np.finfo(float).tiny, g)
        return g

    def slope(self, outputs: Array) -> Array:
        """Return the derivatives of g with respect to the outputs in ``columns``, at one row of outputs."""
        if self.level is None:
            return np.array([self.sign])
        return self.sign * np.array(self.level.gradient(outputs[self.columns].tolist()))[:, 0]

    def output(self, g: Array) -> Array:
        """Return the compared values that have these limit-state values."""
        return self.threshold + self.sign * g


@dataclass(frozen=True)
class Observation:
    """One piece of evidence: an event that has occurred, or one measured value.

    An event is a ``rule`` over its own ``conditions``. A measured value has an ``error``, and one condition
    whose g is the output minus that value. ``text`` describes it; it is empty for the further components of
    one measurement.
    """

    conditions: list[Condition]
    rule: Rule
    text: str
    error: MeasurementError | None = None

    def g_values(self, outputs: Array) -> Array:
        """Return the (n, conditions) limit-state values, from (n, outputs) model values."""
        return np.column_stack([condition.g_value(outputs) for condition in self.conditions])

    def log_likelihood(self, outputs: Array) -> Array:
        """Return the log likelihood of each run. It is NaN for a run that gave no value."""
        g = combine(self.rule, self.g_values(outputs))
        logs = np.where(g <= 0, 0, -np.inf) if self.error is None else self.error.log_density(-g)
        return np.where(np.isnan(g), np.nan, logs)


class _ConditionArrays(NamedTuple):
    """The fields of all the conditions as arrays, so that thousands of them are evaluated at once."""

    columns: Array
    signs: Array
    thresholds: Array
    is_strict: Array
    level_sets: Array  # the indices of the conditions that have a level function


@dataclass
class Problem:
    """An event, as a ``rule`` over ``conditions`` on the outputs of some models.

    ``functions`` are the distinct models. Their outputs are numbered one after the other.

    ``policies`` say what a failed run means, as in ``setFailedRunPolicy``. The limit-state values of a failed
    run are NaN. There is one exception: if some causes count as failures, a run whose cause counts as safe
    gets a large positive value.

    With a ``thickening``, the limit-state values are those of a wider event. ``observations`` are the
    evidence. Their outputs are among those of the ``functions``.
    """

    event: ot.RandomVector
    inputs: ot.RandomVector
    functions: list[ot.Function] = field(default_factory=list)
    conditions: list[Condition] = field(default_factory=list)
    rule: Rule = 0
    policies: Policies = "error"
    thickening: Thickening | None = None
    expansion: Expansion | None = None  # of a process event
    observations: tuple[Observation, ...] = ()

    @property
    def given(self) -> ot.RandomVector | Expansion:
        """The object from which ``read_event`` gives this problem again: the one to store."""
        return self.expansion or self.event

    @property
    def distribution(self) -> ot.Distribution:
        """The distribution of the inputs, for code that needs its density or its parameters."""
        if kind_of(self.inputs) == "CompoundRandomVector":
            raise ValueError(
                "a CompoundRandomVector has no density of its own: make its parameters inputs that the model "
                "ignores, with an ot.JointByConditioningDistribution"
            )
        return self.inputs.getDistribution()

    @cached_property
    def failed_runs_are_failures(self) -> bool:
        """Whether a run whose g is NaN counts as a failure of the structure, unless its cause is ignored.

        The policies in use decide in the order of ``POLICIES``: "failure" before "safe", and so on.
        """
        leading_policy = min(by_cause(self.policies).values(), key=POLICIES.index)
        return leading_policy in ("error", "failure")

    def has_policy(self, policy: str) -> bool:
        """Return whether some cause of failed runs has this policy."""
        return policy in by_cause(self.policies).values()

    def is_failed_run_with_policy(self, policy: str, rows: Array) -> Array:
        """Return whether each row of limit-state values, or of outputs, is a failed run with this policy."""
        cause_has_policy = np.array([one == policy for one in by_cause(self.policies).values()])
        return np.asarray(np.isnan(rows[:, 0]) & cause_has_policy[causes_of(rows[:, 0])])

    def rule_with_failed_runs(self) -> Rule:
        """Return the rule with one more condition, which describes the region where runs of the model fail.

        If failed runs count as failures, its g is negative inside that region, and it joins a union. If not,
        its g is negative outside the region, and it joins an intersection.
        """
        return join("any" if self.failed_runs_are_failures else "all", (self.rule, len(self.conditions)))

    @property
    def input_names(self) -> list[str]:
        """The distribution's names. If it has none, the model's, or else the random vector's."""
        given = list(self.inputs.getDistribution().getDescription())
        for names in (given, self.functions[0].getInputDescription(), self.inputs.getDescription()):
            if not are_unnamed(names):
                return list(names)
        return given

    @cached_property
    def output_names(self) -> list[str]:
        return [name for function in self.functions for name in function.getOutputDescription()]

    @property
    def used_columns(self) -> list[int]:
        """The sorted indices of the outputs that the event and the evidence depend on."""
        conditions = self.conditions + [
            one for observation in self.observations for one in observation.conditions
        ]
        return sorted({column for condition in conditions for column in condition.columns})

    def log_likelihood(self, outputs: Array) -> Array:
        """Return the log likelihood of the evidence at each run. It is NaN for a run that gave no value."""
        return np.sum([observation.log_likelihood(outputs) for observation in self.observations], axis=0)

    def compared_name(self, index: int) -> str:
        """Return the name of what condition ``index`` compares with its threshold."""
        condition = self.conditions[index]
        return self.output_names[condition.column] if condition.level is None else "level"

    def marginal_layout(self) -> tuple[int, list[int]]:
        """Return the same as ``whole_model_outputs``, with the number of outputs in place of their names."""
        names, indices = self.whole_model_outputs()
        return len(names), indices

    def whole_model_outputs(self) -> tuple[list[str], list[int]]:
        """Return the output names of the model whose marginals the functions are, and our outputs' indices.

        If they are not distinct marginals of one model, return the problem's own outputs.
        """
        names_by_function: list[list[str]] = []
        indices: list[int] = []
        for function in self.functions:
            evaluation = function.getEvaluation()
            if kind_of(evaluation) == "MarginalEvaluation":
                marginal = evaluation.getImplementation()
                names = list(marginal.getEvaluation().getOutputDescription())
                indices += marginal.getIndices()
            else:
                names = list(evaluation.getOutputDescription())
                indices += range(len(names))
            names_by_function.append(names)
        is_one_model = all(names == names_by_function[0] for names in names_by_function)
        if is_one_model and len(set(indices)) == len(indices):
            return names_by_function[0], indices
        return self.output_names, list(range(len(indices)))

    def g_values(self, outputs: Array) -> Array:
        """Return the (n, conditions) limit-state values, from (n, outputs) model values."""
        arrays = self._condition_arrays
        g = arrays.signs * (outputs[:, arrays.columns] - arrays.thresholds)
        g[(g == 0) & arrays.is_strict] = np.finfo(float).tiny
        for index in arrays.level_sets:
            g[:, index] = self.conditions[index].g_value(outputs)
        if self.thickening is not None:
            g = self.thickening(g)
        first_output = outputs[:, arrays.columns[0]]
        is_failed_run = np.isnan(first_output)
        if is_failed_run.any():
            g[is_failed_run] = as_failed(first_output[is_failed_run])[:, None]
            if self.failed_runs_are_failures:
                g[self.is_failed_run_with_policy("safe", g)] = _FAR_FROM_FAILURE
        return g

    @cached_property
    def _condition_arrays(self) -> _ConditionArrays:
        return _ConditionArrays(
            columns=np.array([condition.column for condition in self.conditions]),
            signs=np.array([condition.sign for condition in self.conditions]),
            thresholds=np.array([condition.threshold for condition in self.conditions]),
            is_strict=np.array([condition.strict for condition in self.conditions]),
            level_sets=np.flatnonzero([condition.level is not None for condition in self.conditions]),
        )

    @property
    def weight(self) -> float:
        """The factor that turns the probability of g <= 0 into that of the event: 1 without a thickening."""
        return 1.0 if self.thickening is None else 1 / self.thickening.factor

    def describe(self, rule: Rule) -> str:
        """Return a rule as text for a report, such as "stress > 200 or (a < 0 and b <= 1)"."""
        if isinstance(rule, int):
            condition = self.conditions[rule]
            operator = "<" if condition.sign > 0 else ">"
            if not condition.strict:
                operator += "="
            return f"{self.compared_name(rule)} {operator} {condition.threshold:g}"
        kind, parts = rule
        texts = []
        for part in parts[:_MAX_DESCRIBED_PARTS]:
            text = self.describe(part)
            texts.append(text if isinstance(part, int) else f"({text})")
        if len(parts) > _MAX_DESCRIBED_PARTS:
            texts.append("...")
        separator = " or " if kind == "any" else " and "
        return separator.join(texts)

    def failed(self, g: Array) -> Array:
        """Return whether each row of limit-state values is in the event. For a NaN, the policy decides."""
        by_policy = self.failed_runs_are_failures & ~self.is_failed_run_with_policy("ignore", g)
        return np.where(np.isnan(g).any(axis=1), by_policy, combine(self.rule, g) <= 0)

    def restate(self, output: Callable[[int], ot.Function]) -> ot.RandomVector:
        """Return the same event on other functions: condition i compares the function ``output(i)``."""

        def build(rule: Rule) -> ot.RandomVector:
            if isinstance(rule, int):
                condition = self.conditions[rule]
                vector = ot.CompositeRandomVector(output(rule), self.inputs)
                return ot.ThresholdEvent(vector, _operator(condition), condition.threshold)
            kind, parts = rule
            event_class = ot.UnionEvent if kind == "any" else ot.IntersectionEvent
            return ot.RandomVector(event_class([build(part) for part in parts]).asComposedEvent())

        return build(self.rule)


def _operator(condition: Condition) -> ot.ComparisonOperatorImplementation:
    """Return the OpenTURNS operator that compares as the condition does."""
    if condition.sign > 0:
        return ot.Less() if condition.strict else ot.LessOrEqual()
    return ot.Greater() if condition.strict else ot.GreaterOrEqual()
