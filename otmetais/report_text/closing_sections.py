"""The sections with which every report ends: failed runs, what is not covered, and the settings."""

import datetime
import sys
from collections.abc import Sequence

from ..events.causes import Policies, by_cause
from ..reporting.document import Section, Table

_MOST_MESSAGES = 20  # listed in the table of failed runs: a full account, against the length of the report
_POLICIES = {
    "error": "stops the study",
    "failure": "counts as a failure",
    "safe": "counts as safe",
    "ignore": "is left out, and its outcome inferred from the runs around it",
}
_CAUSES = {"nan": "gives no number", "error": "raises an error", "timeout": "times out", "lost": "is lost"}


def failed_runs_section(
    failed_runs: int, calls: int, policies: Policies, messages: Sequence[tuple[int, str]]
) -> Section:
    """Return the section that says how many runs failed, what that was taken to mean, and why they failed.

    ``messages`` has the number of failed runs with each message, commonest first.
    """
    if not failed_runs:
        return Section("Failed runs", "Every run of the model gave a value.")
    text = (
        f"{failed_runs} of the model's {calls} runs gave no value. What such a run means was "
        "the analyst's choice, and the answer rests on it:"
    )
    policy_of = by_cause(policies)
    if len(set(policy_of.values())) == 1:
        points = [f"Any such run {_POLICIES[policy_of['nan']]}."]
    else:
        points = [f"A run that {_CAUSES[cause]} {_POLICIES[policy]}." for cause, policy in policy_of.items()]
    if not messages:
        return Section("Failed runs", text, [points])
    rows = [(str(count), message) for count, message in messages[:_MOST_MESSAGES]]
    return Section("Failed runs", text, [points, Table([("runs", "message"), *rows], True)])


def limits_section(method_limits: list[str], has_converged: bool, has_ignored_runs: bool) -> Section:
    """Return the section on the errors that the confidence interval leaves out.

    ``method_limits`` are those that this method or this study adds to the usual ones.
    """
    points = [
        "Errors of the model itself, such as its mesh or its physics.",
        "Errors in the distributions of the inputs. A small probability rests on their tails, where data "
        "are scarce.",
        "A failure region that no run has met. The search for such regions can miss one that is small or "
        "narrow.",
        *method_limits,
    ]
    if has_ignored_runs:
        points.append("What really happens where the runs that were left out failed.")
    if not has_converged:
        points.insert(0, "The study did not converge. Its interval may be too narrow, even on its terms.")
    text = (
        "The interval holds the error of sampling and, if there is one, that of the kriging. It leaves out:"
    )
    return Section("What the error bar does not cover", text, [points])


def settings_section(method: str, settings: Sequence[tuple[str, str]], seconds: float) -> Section:
    """Return the section that lists the settings and the versions, each given as a name and a text."""
    if settings:
        text = "What is needed, besides the model and the random seed, to make this study again."
    else:
        text = "The release that made this result did not keep its settings and versions."
    written = f"{datetime.date.today()}, by otmetais {sys.modules['otmetais'].__version__}"
    rows = [("method", method), *settings, ("duration", f"{seconds:,.1f} s"), ("report written", written)]
    return Section("Settings and versions", text, [Table(rows)])
