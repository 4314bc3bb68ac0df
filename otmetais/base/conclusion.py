"""The end of a study: its summary, and the last adjustments of its estimate."""

from dataclasses import replace

import numpy as np

from ..bridge.arrays import Array
from ..enrichment.failure_search import SHOW_FAILURE
from ..estimation.rough_interval import rough_interval
from ..events.problem import Problem
from ..results.modes import thickening_bias
from ..results.study_result import StudySummary
from ..running.failed_runs import by_message
from ..sampling.estimate import Estimate
from ..support.errors import Status
from .advice import with_advice
from .lifetime_setting import missed_instant
from .study import Study
from .verdict import with_verdict

_NO_FAILURE = "no failure found"
_ONLY_FAILURES = (
    "every run is a failure, and the output stays at the threshold itself: check whether the event should "
    "include equality"
)


def summarise(method: str, study: Study, status: Status, message: str) -> StudySummary:
    """Return the summary of the study so far: how it ended, its runs and their counts."""
    runner = study.limit_state.runner
    problem = study.limit_state.problem
    space = study.limit_state.space
    budget = study.budget
    # The runs that tested the solver come after the others.
    inputs, outputs = (np.vstack([asked, *checks]) for asked, *checks in zip(runner.runs(), *runner.checks))
    low_fidelity = study.low_fidelity
    return StudySummary(
        method=method,
        status=int(status),
        message=message,
        inputs=inputs,
        outputs=outputs,
        history=np.array(study.history, float).reshape(-1, 3),
        calls=budget.calls,
        gradient_calls=budget.gradient_calls,
        failed_runs=len(runner.messages),
        blocks=budget.blocks,
        block_size=budget.block_size,
        seconds=budget.seconds,
        policy=problem.policies,
        output_noise=study.limit_state.output_noise,
        thickening=problem.thickening,
        space=space if space.is_rebuilt else None,
        failures=by_message(runner.messages),
        checks=len(runner.checks),
        low_fidelity_calls=0
        if low_fidelity is None
        else low_fidelity.budget.calls + low_fidelity.budget.gradient_calls,
        relative_cost=None if low_fidelity is None else study.relative_cost,
        remarks=tuple(source.remark for source in study.auxiliary_sources if source.remark),
        settings=study.settings,
        record_use=runner.records.use(),
        earlier_runs=study.earlier_run_count,
        minimum_index=study.minimum_index,
        evidence=tuple(observation.text for observation in problem.observations if observation.text),
        has_measurement=any(observation.error is not None for observation in problem.observations),
        output_names=tuple(problem.output_names) if problem.observations else (),
    )


def final_estimate(study: Study, summary: StudySummary, estimate: Estimate) -> tuple[Estimate, Status, str]:
    """Return the estimate to report, with the status and the message that go with it.

    The variance is widened if no failure was found, a plateau on which every run fails gets the
    probability 1, and the bias of a thickened event is removed. Each of these can turn a success into a
    failure. So can an instant of a lifetime that misses the target. A study that has not converged gets a
    wider interval.
    """
    problem = study.limit_state.problem
    status = Status(summary.status)
    message = summary.message
    has_found_failure = _has_found_failure(problem, summary.outputs, status, estimate)
    if not has_found_failure:
        estimate = replace(estimate, variance=max(estimate.variance, _rule_of_three(summary.calls)))
        if status == Status.SUCCESS:
            status = Status.FAILURE
            message = f"{_NO_FAILURE}; {SHOW_FAILURE}"
        elif summary.calls > 0:
            message = f"{_NO_FAILURE}; {message}"
    elif runs := _runs_on_failing_plateau(problem, summary.outputs, estimate):
        # On a plateau at the threshold, the kriging gives each sign the probability 1/2.
        everywhere = estimate.failing.times(1 / estimate.failing.weights.sum())
        estimate = replace(estimate, probability=1.0, variance=_rule_of_three(runs), terms=(everywhere,))
        if status == Status.SUCCESS and not study.target.met(estimate.probability, estimate.variance):
            status = Status.FAILURE
            message = "too few runs were made to bound the probability of being safe"
        if status != Status.SUCCESS:
            message = f"{_ONLY_FAILURES}; {message}"
    bias = thickening_bias(problem, estimate, summary.outputs)
    if bias:
        estimate = _without_bias(estimate, bias)
        if status == Status.SUCCESS and not study.target.met(estimate.probability, estimate.variance):
            status = Status.FAILURE
            message = "the density changes too fast across this thin intersection"
    if status == Status.SUCCESS and study.lifetime_goal is not None:
        shortfall = missed_instant(study.lifetime_goal, problem, estimate)
        if shortfall is not None:
            status = Status.FAILURE
            message = shortfall
    if status == Status.SUCCESS and study.target.required:
        estimate, status, message = with_verdict(study.target, estimate, message)
    if status in (Status.FAILURE, Status.MAXIMUMCALLS):
        message = with_advice(message, study.limit_state.output_noise, estimate.enrichment)
    if status != Status.SUCCESS and has_found_failure and 0 < estimate.probability < 1:
        margin = None if estimate.enrichment is None else estimate.enrichment.margin
        interval = rough_interval(estimate.probability, estimate.variance, margin, estimate.is_searched)
        estimate = replace(estimate, rough_interval=interval)
    return estimate, status, message


def _rule_of_three(runs: int) -> float:
    """Return the variance if all the runs came out alike, as if they had been drawn at random.

    Two standard deviations then reach 3 over their number.
    """
    return (3 / 2 / max(runs, 3)) ** 2


def _runs_on_failing_plateau(problem: Problem, outputs: Array, estimate: Estimate) -> int:
    """Return the number of runs if all are failures, and a kriging has seen only its threshold; else 0."""
    if estimate.enrichment is None or not estimate.has_failing_points:
        return 0
    of_design = estimate.enrichment.limit_state_values
    of_study = problem.g_values(outputs[~problem.is_failed_run_with_policy("ignore", outputs)])
    is_on_plateau = (of_design == 0).all(axis=0).any() and problem.failed(
        np.vstack([of_design, of_study])
    ).all()
    return max(len(of_design), len(of_study)) if is_on_plateau else 0


def _has_found_failure(problem: Problem, outputs: Array, status: Status, estimate: Estimate) -> bool:
    """Whether a run lies in the failure domain, or the method has converged and need only predict one."""
    enrichment = estimate.enrichment
    if enrichment is not None and enrichment.has_failure:
        return True
    if problem.failed(problem.g_values(outputs)).any():
        return True
    if enrichment is None or enrichment.needs_failing_run:
        return False
    return estimate.probability > 0 and status == Status.SUCCESS


def _without_bias(estimate: Estimate, bias: float) -> Estimate:
    """Return the estimate with a relative bias removed.

    Half of that correction counts as an error of its own, unless it is small beside the other errors.
    """
    correction_variance = np.square(bias / 2 * estimate.probability)
    variance = estimate.variance
    if correction_variance > variance / 4:
        variance = variance + correction_variance
    return replace(
        estimate, probability=estimate.probability / (1 + bias), variance=variance / (1 + bias) ** 2
    )
