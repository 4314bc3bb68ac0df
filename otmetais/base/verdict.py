"""The end of a study that has a required reliability index: its message, and its interval."""

from dataclasses import replace

import numpy as np

from ..estimation.rough_interval import UNSEARCHED_FACTOR
from ..running.target import Target
from ..sampling.estimate import Estimate
from ..support.confidence import Z_95
from ..support.errors import Status


def with_verdict(target: Target, estimate: Estimate, message: str) -> tuple[Estimate, Status, str]:
    """Return the estimate, the status and the message of a study that has met a target with a requirement.

    If it has stopped early, its error is large, and its interval reaches further up than down.
    """
    probability = estimate.probability
    if not estimate.is_searched and not target.is_exceeded(probability, estimate.variance):
        text = "the verdict changed after the search for missed modes had been skipped: run the study again"
        return estimate, Status.FAILURE, text
    if estimate.is_searched and target.is_precise(probability, estimate.variance):
        return estimate, Status.SUCCESS, message
    width = Z_95 * np.sqrt(estimate.variance)
    high = probability * np.exp(width / probability)
    message = "the verdict is decided"
    if not estimate.is_searched:
        high *= UNSEARCHED_FACTOR
        message += " with no search for missed modes, so the interval's upper end is doubled"
    interval = max(float(probability - width), 0.0), min(float(high), 1.0)
    return replace(estimate, rough_interval=interval), Status.SUCCESS, message
