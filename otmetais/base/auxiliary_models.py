"""What a user may give besides the model's values: its gradient, and a cheaper model or search function."""

from dataclasses import replace
from typing import Any

from ..bridge.printed_forms import has_analytic_gradient
from ..events.problem import Problem
from ..running.limit_state import LimitState
from ..support import checks
from ..tables.event_names import require_input_order
from ..tables.name_matching import require_same_order


def require_gradient(problem: Problem) -> None:
    """Refuse a model whose gradient is only finite differences."""
    if not all(map(has_analytic_gradient, problem.functions)):
        raise ValueError(
            "the model has no gradient of its own, only finite differences, which would cost a run an input: "
            "give one, as in ot.PythonFunction(..., gradient=adjoint), or call setUseGradient(False)"
        )


def on_other_model(problem: Problem, function: Any, name: str) -> Problem:
    """Return the same event on another function. Error messages call that function by its ``name``.

    If the event is on some outputs of a model, the function may have those outputs, or all the model's.
    """
    given = checks.function(function, f"the {name}")
    outputs, indices = problem.whole_model_outputs()
    function = given
    if given.getOutputDimension() != len(outputs):
        # It can only have the event's outputs. Put their names first, for the check of the order below.
        unused = sorted(set(range(len(outputs))) - set(indices))
        outputs = [outputs[index] for index in [*indices, *unused]]
    elif indices != list(range(len(outputs))):
        function = given.getMarginal(indices)
    expected = (len(problem.input_names), len(problem.output_names))
    found = (function.getInputDimension(), function.getOutputDimension())
    if found != expected:
        raise ValueError(f"the {name} must have input and output dimensions {expected}, got {found}")
    require_input_order(problem, f"the {name}'s inputs", given.getInputDescription())
    require_same_order(f"the {name}'s outputs", given.getOutputDescription(), "the model's outputs", outputs)
    return replace(problem, functions=[function])


def auxiliary_limit_state(limit_state: LimitState, problem: Problem) -> LimitState:
    """Return the limit state of a cheaper model. It shares the study's time limit, but not its calls."""
    return LimitState(problem, limit_state.space, limit_state.budget.for_another_model())
