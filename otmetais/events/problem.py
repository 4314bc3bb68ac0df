"""An event, taken apart so that "g <= 0 fails".

An event is read as a rule (nested unions and intersections) over conditions, each of which compares
one model output with a threshold. Keeping the conditions apart lets each have its own kriging, so
neither the kink of a min or max nor a mismatch of units can hide a failure mode.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import openturns as ot

from ..bridge.arrays import Array, to_sample
from ..bridge.printed_forms import kind_of
from ..storage.pickling import Stored
from .causes import POLICIES, Policies, as_failed, by_cause, causes_of
from .logic import Rule, combine, join
from .processes import Expansion
from .thickening import Thickening

_FAR_FROM_FAILURE = 1e30  # the margin of a failed run that is safe, where others count as failures


def are_unnamed(names: Sequence[str]) -> bool:
    """Whether the names of some inputs only number them, as X0 or x1 do."""
    return all(re.fullmatch(r"([xX]\d*)?", name) for name in names)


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


@dataclass
class Problem:
    """An event, taken apart. ``functions`` are its distinct models, whose outputs stand side by side.

    ``policies`` say what a failed run means, as in ``setFailedRunPolicy``. Its margins are NaN, but for a
    safe one beside others that fail. With a ``thickening``, the margins are those of a wider event.
    """

    event: ot.RandomVector
    inputs: ot.RandomVector
    functions: list[ot.Function] = field(default_factory=list)
    conditions: list[Condition] = field(default_factory=list)
    rule: Rule = 0
    policies: Policies = "error"
    thickening: Thickening | None = None
    expansion: Expansion | None = None  # of a process event

    @property
    def given(self) -> ot.RandomVector | Expansion:
        """What to keep, so as to read the same problem again."""
        return self.expansion or self.event

    @property
    def distribution(self) -> ot.Distribution:
        """The law of the inputs, for what needs its density or its parameters."""
        if kind_of(self.inputs) == "CompoundRandomVector":
            raise ValueError(
                "a CompoundRandomVector has no density of its own: make its parameters inputs that the model "
                "ignores, with an ot.JointByConditioningDistribution"
            )
        return self.inputs.getDistribution()

    @cached_property
    def crash_fails(self) -> bool:
        """Whether a run without margins is a failure, unless it is ignored."""
        return min(by_cause(self.policies).values(), key=POLICIES.index) in ("error", "failure")

    def has_policy(self, policy: str) -> bool:
        return policy in by_cause(self.policies).values()

    def falls_under(self, policy: str, rows: Array) -> Array:
        """Whether each row of margins, or of the model's outputs, is a failed run with that policy."""
        has_policy = np.array([one == policy for one in by_cause(self.policies).values()])
        return np.asarray(np.isnan(rows[:, 0]) & has_policy[causes_of(rows[:, 0])])

    def rule_with_crashes(self) -> Rule:
        """With one more margin: negative where runs fail if that is a failure, else where they work."""
        return join("any" if self.crash_fails else "all", (self.rule, len(self.conditions)))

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
        """The outputs that the event looks at."""
        return sorted({column for condition in self.conditions for column in condition.columns})

    def compared_name(self, index: int) -> str:
        """The name of what a condition compares with its threshold."""
        condition = self.conditions[index]
        return self.output_names[condition.column] if condition.level is None else "level"

    def marginal_layout(self) -> tuple[int, list[int]]:
        """If the functions are marginals of one model: its number of outputs, and which ours are."""
        names, indices = self.whole_model_outputs()
        return len(names), indices

    def whole_model_outputs(self) -> tuple[list[str], list[int]]:
        """If the functions are marginals of one model: the names of its outputs, and which ours are."""
        wholes: list[list[str]] = []
        indices: list[int] = []
        for function in self.functions:
            evaluation = function.getEvaluation()
            is_marginal = kind_of(evaluation) == "MarginalEvaluation"
            whole = evaluation.getImplementation().getEvaluation() if is_marginal else evaluation
            wholes.append(list(whole.getOutputDescription()))
            indices += evaluation.getImplementation().getIndices() if is_marginal else range(len(wholes[-1]))
        is_one_model = all(whole == wholes[0] for whole in wholes) and len(set(indices)) == len(indices)
        if is_one_model:
            return wholes[0], indices
        return self.output_names, list(range(len(indices)))

    def margins(self, outputs: Array) -> Array:
        """(n, conditions) margins from (n, outputs) model values."""
        columns, signs, thresholds, is_strict, levels = self._table
        margins = signs * (outputs[:, columns] - thresholds)
        margins[(margins == 0) & is_strict] = np.finfo(float).tiny
        for index in levels:
            margins[:, index] = self.conditions[index].margin(outputs)
        margins = margins if self.thickening is None else self.thickening(margins)
        if (crashed := np.isnan(first := outputs[:, columns[0]])).any():
            margins[crashed] = as_failed(first[crashed])[:, None]
            margins[self.falls_under("safe", margins) & self.crash_fails] = _FAR_FROM_FAILURE
        return margins

    @cached_property
    def _table(self) -> tuple[Array, ...]:
        fields = zip(*((one.column, one.sign, one.threshold, one.strict) for one in self.conditions))
        return *map(np.array, fields), np.flatnonzero([one.level is not None for one in self.conditions])

    @property
    def weight(self) -> float:
        """The event's probability over that of its margins."""
        return 1.0 if self.thickening is None else 1 / self.thickening.factor

    def describe(self, rule: Rule) -> str:
        if isinstance(rule, int):
            one = self.conditions[rule]
            operator = ("<" if one.sign > 0 else ">") + "=" * (not one.strict)
            return f"{self.compared_name(rule)} {operator} {one.threshold:g}"
        parts = [
            self.describe(part) if isinstance(part, int) else f"({self.describe(part)})"
            for part in rule[1][:3]
        ]
        return (" or " if rule[0] == "any" else " and ").join(parts + ["..."] * (len(rule[1]) > 3))

    def failed(self, margins: Array) -> Array:
        """Whether each row of margins is a failure. For a run that gave no value, the policy says."""
        verdicts = self.crash_fails & ~self.falls_under("ignore", margins)
        return np.where(np.isnan(margins).any(axis=1), verdicts, combine(self.rule, margins) <= 0)

    def restate(self, output: Callable[[int], ot.Function]) -> ot.RandomVector:
        """The same event on other functions, ``output(i)`` standing for the output of condition i."""

        def build(rule: Rule) -> ot.RandomVector:
            if not isinstance(rule, int):
                kind = ot.UnionEvent if rule[0] == "any" else ot.IntersectionEvent
                return ot.RandomVector(kind([build(part) for part in rule[1]]).asComposedEvent())
            condition = self.conditions[rule]
            below, above = (ot.Less, ot.Greater) if condition.strict else (ot.LessOrEqual, ot.GreaterOrEqual)
            vector = ot.CompositeRandomVector(output(rule), self.inputs)
            return ot.ThresholdEvent(vector, below() if condition.sign > 0 else above(), condition.threshold)

        return build(self.rule)
