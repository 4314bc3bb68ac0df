"""What to change in the model, if that would help a study that has not converged."""

import numpy as np

from ..events.output_noise import OutputNoise
from ..sampling.estimate import EnrichmentDetails
from ..surrogate.first_design import default_design_size

_SCATTER_AS_INPUT = (
    "The model draws random numbers of its own: add them to the inputs' distribution, and pass them to it"
)
_LOG_OF_RATIO = (
    "The output spans many decades: if it is a difference of two positive quantities, return the logarithm "
    "of their ratio instead"
)
_WIDE_RATIO = 20  # of the largest safe value of g in the first design, over the median one


def with_advice(message: str, output_noise: OutputNoise, enrichment: EnrichmentDetails | None) -> str:
    """Return the message of a study that has not converged, with a sentence on the model if one applies."""
    if not output_noise.is_repeatable:
        return f"{message}. {_SCATTER_AS_INPUT}"
    if enrichment is not None and _first_runs_span_decades(enrichment):
        return f"{message}. {_LOG_OF_RATIO}"
    return message


def _first_runs_span_decades(enrichment: EnrichmentDetails) -> bool:
    first_values = enrichment.limit_state_values[: default_design_size(enrichment.design.shape[1])]
    safe_values = (column[column > 0] for column in first_values.T)
    return any(values.max() > _WIDE_RATIO * np.median(values) for values in safe_values if len(values))
