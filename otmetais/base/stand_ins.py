"""Checks on what a user offers besides the model's values."""

from dataclasses import replace
from typing import Any

from ..bridge.printed_forms import has_analytic_gradient
from ..events.problem import Problem
from ..running.budget import DEFAULT_BUDGET, Budget
from ..running.limit_state import LimitState
from ..support import checks


def require_gradient(problem: Problem) -> None:
    if not all(map(has_analytic_gradient, problem.functions)):
        raise ValueError(
            "the model has no gradient of its own, only finite differences, which would cost a run an input: "
            "give one, as in ot.PythonFunction(..., gradient=adjoint), or call setUseGradient(False)"
        )


def stand_in(problem: Problem, function: Any, name: str) -> Problem:
    """The same event on another function. For one on marginals, that may have all the model's outputs."""
    function, (width, indices) = checks.function(function, f"the {name}"), problem.marginal_layout()
    if function.getOutputDimension() == width and indices != list(range(width)):
        function = function.getMarginal(indices)
    expected = len(problem.input_names), len(problem.output_names)
    if (found := (function.getInputDimension(), function.getOutputDimension())) != expected:
        raise ValueError(f"the {name} must have input and output dimensions {expected}, got {found}")
    return replace(problem, functions=[function])


def beside(limit_state: LimitState, problem: Problem) -> LimitState:
    """That of a stand-in: on the study's clock, and with calls of its own."""
    main = limit_state.budget
    most = max(main.maximum_calls, DEFAULT_BUDGET)
    budget = Budget(
        most, main.block_size, 2**62, main.maximum_seconds, main.stop_requested, started=main.started
    )
    return LimitState(problem, limit_state.space, budget)
