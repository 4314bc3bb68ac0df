"""Checks on what a user offers besides the model's values."""

from dataclasses import replace
from typing import Any

from ..bridge.printed_forms import has_analytic_gradient
from ..events.problem import Problem
from ..running.budget import DEFAULT_BUDGET, Budget
from ..running.limit_state import LimitState
from ..support import checks
from ..tables.event_names import require_input_order
from ..tables.name_matching import require_same_order


def require_gradient(problem: Problem) -> None:
    if not all(map(has_analytic_gradient, problem.functions)):
        raise ValueError(
            "the model has no gradient of its own, only finite differences, which would cost a run an input: "
            "give one, as in ot.PythonFunction(..., gradient=adjoint), or call setUseGradient(False)"
        )


def stand_in(problem: Problem, function: Any, name: str) -> Problem:
    """The same event on another function, which errors call by its ``name``.

    If the event is on some outputs of a model, the function may have those outputs, or all the model's.
    """
    given = checks.function(function, f"the {name}")
    outputs, indices = problem.whole_model_outputs()
    function = given
    if given.getOutputDimension() != len(outputs):
        unused = sorted(set(range(len(outputs))) - set(indices))
        outputs = [outputs[index] for index in [*indices, *unused]]
    elif indices != list(range(len(outputs))):
        function = given.getMarginal(indices)
    expected = len(problem.input_names), len(problem.output_names)
    found = function.getInputDimension(), function.getOutputDimension()
    if found != expected:
        raise ValueError(f"the {name} must have input and output dimensions {expected}, got {found}")
    require_input_order(problem, f"the {name}'s inputs", given.getInputDescription())
    require_same_order(f"the {name}'s outputs", given.getOutputDescription(), "the model's outputs", outputs)
    return replace(problem, functions=[function])


def beside(limit_state: LimitState, problem: Problem) -> LimitState:
    """That of a stand-in: on the study's clock, and with calls of its own."""
    main = limit_state.budget
    most = max(main.maximum_calls, DEFAULT_BUDGET)
    budget = Budget(
        most, main.block_size, 2**62, main.maximum_seconds, main.stop_requested, started=main.started
    )
    return LimitState(problem, limit_state.space, budget)
