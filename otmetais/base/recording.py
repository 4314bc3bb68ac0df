"""Connects a study to the records of its models."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from ..events.causes import by_cause
from ..results.study_result import StudyResult
from ..running.critical_runs import StudyRuns
from .identity import format_2_identity, identity
from .setting_values import given_setting, setting_names
from .study import Study


@contextmanager
def using_records(algorithm: Any, study: Study) -> Iterator[None]:
    """Check each recorded model against its record, and open the study's journal for the block."""
    limit_state = study.limit_state
    records = limit_state.runner.records
    policies = by_cause(limit_state.problem.policies)
    stopping_causes = [cause for cause, policy in policies.items() if policy == "error"]
    with records.joined(
        study.budget,
        study.rng,
        partial(identity, algorithm, limit_state),
        partial(format_2_identity, algorithm, limit_state),
        stopping_causes,
        partial(StudyRuns, limit_state),
    ):
        _refuse_outdated_design(algorithm, study)
        records.note_progress(method=algorithm.getClassName(), calls=0)
        yield


def write_ending(study: Study, result: StudyResult) -> None:
    """Tell the record how the study has ended, for the command ``status``."""
    records = study.limit_state.runner.records
    state = "converged" if result.hasConverged() else "not converged"
    records.note_progress(calls=study.budget.calls)
    records.write_ending(f"{state} ({result.getStatusMessage()})")


def _refuse_outdated_design(algorithm: Any, study: Study) -> None:
    """Refuse runs that were read from a record before the check showed that they are another model's."""
    design = (
        given_setting(algorithm, "InitialDesign") if "InitialDesign" in setting_names(algorithm) else None
    )
    if design is None or design[1] is None:
        return
    outdated = {point.tobytes() for point in study.limit_state.runner.records.outdated_points()}
    if any(point.tobytes() in outdated for point in np.array(design[0])):
        raise ValueError(
            "the initial design holds runs from the record, but the model has changed since they were made: "
            "give setInitialDesign() the points without their outputs, or start the script again"
        )
