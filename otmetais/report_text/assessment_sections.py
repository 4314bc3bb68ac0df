"""The sections for the assessment of a structure: the verdict, the evidence, and the model's identity."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from ..bridge.arrays import Array
from ..reporting.document import Section, Table
from ..running.target import FINAL_DEVIATIONS, MET, NOT_MET
from .study_sections import Drawing, odds

_SURPRISING = 0.01  # a plausibility under this is pointed out


def verdict_section(verdict: str, minimum_index: float, index_interval: tuple[float, float]) -> Section:
    """Return the section on the required reliability index. ``index_interval`` is the 95% one."""
    largest = odds(float(special.ndtr(-minimum_index)))
    low, high = index_interval
    text = (
        f"The requirement is a reliability index of at least {minimum_index:g}, which is a probability of "
        f"failure of at most {largest}. The 95% interval of the index runs from {low:.2f} to {high:.2f}. "
    )
    if verdict == MET:
        text += "The requirement is MET."
    elif verdict == NOT_MET:
        text += "The requirement is NOT MET. A failure mode that the study has missed would lower the index."
    else:
        text += "It is UNDECIDED whether the requirement is met."
    rule = (
        f"A verdict needs the estimate to lie at least {FINAL_DEVIATIONS:g} standard deviations from the "
        'requirement. "Met" also needs a study that has converged, and has searched for missed failure modes.'
    )
    return Section("The verdict", text, [rule])


def evidence_section(
    evidence: Sequence[str],
    plausibility: float | None,
    samples: Sequence[tuple[str, Array, Array]],
    drawings: Sequence[Drawing],
) -> Section:
    """Return the section on the evidence. ``samples`` has an input's name, its prior and its posterior."""
    text = "The answer is the probability of failure given this evidence on the structure:"
    parts: list[Any] = [list(evidence)]
    if plausibility is not None and plausibility < _SURPRISING:
        parts.append(
            f"The model gives such evidence a chance of only {plausibility:.1e}. The model, the distribution "
            "of the inputs or the evidence may be wrong."
        )
    if samples:
        rows: list[tuple[str, ...]] = [
            ("input", "prior mean", "prior std. deviation", "posterior mean", "posterior std. deviation")
        ]
        for name, prior, posterior in samples:
            figures = np.array([prior.mean(), prior.std(), posterior.mean(), posterior.std()])
            rows.append((name, *map(_three_digits, figures)))
        caption = "The inputs that the evidence changes most. These figures are rough guides."
        parts += [Table(rows, True, caption), *drawings]
    return Section("The evidence", text, parts)


def model_section(rows: Sequence[tuple[str, str]]) -> Section:
    """Return the section that identifies the recorded models. It has no ``rows`` if there is no record."""
    if not rows:
        text = (
            "The model's runs were not kept in a record, so this report cannot identify the version of the "
            "model that made them."
        )
        return Section("The model and its record", text)
    text = (
        "The record holds every run of the model. A fingerprint is a checksum of the model's code and files: "
        "two reports with the same one are of the same model, as far as a fingerprint can see."
    )
    return Section("The model and its record", text, [Table(list(rows))])


def _three_digits(value: float) -> str:
    """Return a number with three significant digits, such as 20100 in place of 2.01e+04."""
    rounded = float(f"{value:.3g}")
    return f"{rounded:g}"
