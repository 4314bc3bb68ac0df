"""The check that all the parts of an event have their variables in the same order.

It is made when a study is set up, and not when an event is read, so that stored results always open.
"""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import openturns as ot

from ..bridge.printed_forms import kind_of
from ..events.problem import Problem
from ..events.processes import value_names
from .name_matching import require_same_order

Namings = Mapping[tuple[str, ...], str]  # each list of names, and the words for its owner in an error


def input_namings(problem: Problem) -> Namings:
    """The distinct lists of names that an event has for its inputs."""
    namings = {tuple(problem.inputs.getDistribution().getDescription()): "the distribution's inputs"}
    namings.setdefault(tuple(problem.inputs.getDescription()), "the random vector's inputs")
    for index, function in enumerate(problem.functions):
        owner = "the model's inputs" if index == 0 else "another model's inputs"
        namings.setdefault(tuple(function.getInputDescription()), owner)
    return namings


def require_input_order(problem: Problem, owner: str, names: Sequence[str], advice: str = "") -> None:
    """Raise ValueError if ``names`` has one of the event's inputs in another place."""
    for own_names, own_owner in input_namings(problem).items():
        require_same_order(owner, names, own_owner, own_names, advice)


def require_consistent_names(problem: Problem) -> None:
    """Raise ValueError if one part of an event would pass a value to another under the wrong name."""
    _require_agreement(input_namings(problem))
    for function in problem.functions:
        _check_composition(function)
    outputs = problem.output_names
    if problem.expansion is not None:
        process = problem.event.getImplementation().getProcess()
        _check_field_functions(process)
        outputs = value_names(process) * (len(outputs) // problem.expansion.width)
    for condition in problem.conditions:
        if condition.level is not None:
            require_same_order(
                "the model's outputs",
                [outputs[column] for column in condition.columns],
                "the level function's inputs",
                condition.level.getInputDescription(),
            )


def _require_agreement(namings: Namings) -> None:
    for first, second in combinations(namings, 2):
        require_same_order(namings[first], first, namings[second], second)


def _check_composition(function: ot.Function) -> None:
    """Check the functions that a model is made of, as far as OpenTURNS shows them."""
    pending: list[Any] = [function.getEvaluation()]
    while pending:
        evaluation = pending.pop().getImplementation()
        if isinstance(evaluation, ot.ComposedEvaluation):
            inner = evaluation.getRightEvaluation()
            outer = evaluation.getLeftEvaluation()
            require_same_order(
                "the inner function's outputs",
                inner.getOutputDescription(),
                "the outer function's inputs",
                outer.getInputDescription(),
            )
            pending += [inner, outer]
        elif hasattr(evaluation, "getFunctionsCollection"):  # an aggregate, a sum or a difference
            parts = list(evaluation.getFunctionsCollection())
            owner = "the inputs of one part of the model"
            _require_agreement({tuple(part.getInputDescription()): owner for part in parts})
            pending += [part.getEvaluation() for part in parts]
        elif isinstance(evaluation, ot.ParametricEvaluation):
            pending.append(evaluation.getFunction().getEvaluation())
        elif isinstance(evaluation, (ot.MarginalEvaluation, ot.MemoizeEvaluation)):
            pending.append(evaluation.getEvaluation())


def _check_field_functions(process: ot.Process) -> None:
    own = process.getImplementation()
    if kind_of(process) == "AggregatedProcess":
        for part in own.getProcessCollection():
            _check_field_functions(part)
    elif kind_of(process) == "CompositeProcess":
        require_same_order(
            "the process's components",
            value_names(own.getAntecedent()),
            "the field function's inputs",
            own.getFunction().getInputDescription(),
        )
        _check_field_functions(own.getAntecedent())
