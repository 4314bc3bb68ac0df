"""Sentences for the report on the jumps, plateaus and failed runs that an observation model has found.

An infinite limit-state value g stands for a failed run.
"""

from typing import TYPE_CHECKING

import numpy as np

from ..bridge.arrays import Array
from ..events.problem import Condition
from .condition_fit import ConditionFit
from .observation_choices import jump_level, outlier_level

if TYPE_CHECKING:
    from .learner import Learner

_LEAST_PLATEAU_RUNS = 3  # two equal outputs can come from a repeated run, or from a symmetry


def restate_findings(learner: "Learner", outputs: Array) -> None:
    """Write the findings again for all of a study's ``outputs``, so that no run contradicts them.

    The fits describe their design alone, and that lacks the runs of a correction or of a search.
    """
    problem = learner.limit_state.problem
    output_noise = learner.limit_state.output_noise
    outputs = outputs[~problem.is_failed_run_with_policy("ignore", outputs)]
    failed_run_g = -np.inf if problem.failed_runs_are_failures else np.inf
    g = np.vstack([learner.g_values, problem.g_values(outputs[_is_new(outputs, learner.outputs)])])
    g = np.where(np.isnan(g), failed_run_g, g)
    for index, fit in learner.fits.items():
        name = problem.compared_name(index)
        condition = problem.conditions[index]
        of_design = describe(name, condition, fit, g[: len(learner.g_values), index])
        others = tuple(sentence for sentence in output_noise.findings if sentence not in of_design)
        if len(others) < len(output_noise.findings):
            output_noise.findings = others + describe(name, condition, fit, g[:, index])


def _is_new(outputs: Array, known: Array) -> Array:
    """Return whether each row is none of the known ones. A run counted twice would look like a plateau."""
    known_rows = {row.tobytes() for row in known}
    return np.array([row.tobytes() not in known_rows for row in outputs], bool)


def describe(name: str, condition: Condition, fit: ConditionFit, g: Array) -> tuple[str, ...]:
    """Return the sentences on one output, given its name, its fit and the values of g at the runs."""
    sentences = []
    outliers = g[fit.observation_choice.sets_apart(g) & np.isfinite(g)]
    if len(outliers):
        level = _format_output(condition, float(np.median(outliers)))
        sentences.append(f"{name} jumps to about {level} along a border of its own")
    if fit.observation_choice.kind != "values":
        for side in (-1, 1):
            sentences += _describe_end(name, condition, fit, g, side)
    if fit.observation_choice.kind == "order":
        sentences.append(f"{name} is far from smooth, so only the order of its values is used")
    return tuple(sentences)


def _describe_end(name: str, condition: Condition, fit: ConditionFit, g: Array, side: int) -> list[str]:
    """Return the sentences on the low end (``side`` is -1) or the high end (1) of the values of g."""
    kept = g[np.isfinite(g) & ~fit.observation_choice.sets_apart(g)]
    outward = np.sort(side * kept)
    extreme = _format_output(condition, side * outward[-1])
    sentences = []
    if fit.observation_choice.ranks_failed_runs and (side * g == np.inf).any():
        sentences.append(
            f"the solver fails beyond about {name} = {extreme}, the furthest value that a run gave"
        )

    uses_order = fit.observation_choice.kind == "order"
    edge = outlier_level(kept, side) if uses_order else jump_level(kept, side)
    if np.isfinite(edge) and (uses_order or fit.chosen.warp.jumps(side)):
        before_gap = _format_output(condition, side * outward[outward < edge][-1])
        after_gap = _format_output(condition, side * outward[outward > edge][0])
        sentences.append(f"{name} jumps or runs away from about {before_gap} to {after_gap}")
    elif np.sum(outward == outward[-1]) >= _LEAST_PLATEAU_RUNS:
        direction = "above" if side * condition.sign > 0 else "below"
        sentences.append(f"{name} is flat {direction} {extreme}")
    return sentences


def _format_output(condition: Condition, g: float) -> str:
    """Return the output that has this limit-state value, in the user's units and to three digits."""
    if abs(g) <= np.finfo(float).tiny:  # an output on the threshold, which was moved to one side of it
        g = 0.0
    output = float(condition.output(np.array(g))) + 0.0  # adding 0 turns -0 into 0
    return f"{output:.3g}"
