"""Reads the input of a sensitivity analysis, which is an algorithm's result or a weighted sample."""

import warnings
from dataclasses import dataclass
from typing import Any

import openturns as ot

from ..bridge.arrays import Array
from ..events.output_noise import OutputNoise
from ..events.problem import Problem
from ..events.reader import read_event
from ..inputs.space import StandardSpace
from ..running.limit_state import FIRST_RUNS
from ..sampling.estimate import Estimate
from ..support.errors import ConvergenceWarning
from .weighted_sample import WeightedSample


@dataclass(frozen=True)
class Source:
    """What the sensitivities need of a result or of a weighted sample.

    The estimate's points lie in the standard ``space``, or in physical space if that is None.
    ``output_noise`` has the noise and quantisation that the study found. ``first_outputs`` are those of runs
    that are spread over the inputs, as far as the source has any.
    """

    problem: Problem
    estimate: Estimate
    space: StandardSpace | None
    output_noise: OutputNoise
    first_outputs: Array | None

    def distribution(self) -> ot.Distribution:
        """Return the inputs' distribution. Raise if it has no parameters to differentiate in."""
        distribution = self.problem.distribution
        if self.space is not None and self.space.is_rebuilt:
            raise ValueError(
                "these inputs are read from a table or from a density alone, and have no parameters to "
                "differentiate in: fit usual marginals and a copula to a large sample of them"
            )
        return distribution

    def physical(self, points: Array) -> Array:
        """Return points of the estimate in physical space."""
        return points if self.space is None else self.space.to_physical(points)


def read_source(result: Any) -> Source:
    """Read a result or a ``WeightedSample``. Raise if it is neither, or if its probability is 0."""
    if isinstance(result, WeightedSample):
        source = Source(
            read_event(result._event), result._as_estimate(), None, OutputNoise(), result._outputs
        )
    elif isinstance(getattr(result, "_estimate", None), Estimate):
        if result._summary.evidence:
            raise ValueError("sensitivities cannot allow for evidence: use a study without setEvidence()")
        enrichment = result._estimate.enrichment
        outputs = result._summary.outputs if enrichment is None else enrichment.outputs
        first_outputs = outputs[:FIRST_RUNS]
        source = Source(result._problem, result._estimate, result._space, result._found_noise, first_outputs)
    else:
        raise TypeError(
            f"result must come from getResult() of an otmetais algorithm, or be a WeightedSample; got "
            f"{type(result).__name__}. WeightedSample.FromSimulation converts an OpenTURNS study."
        )
    if not source.estimate.probability > 0:
        raise ValueError("the result holds no failure, so there is nothing to differentiate or to explain")
    return source


def warn_if_unconverged(result: Any) -> None:
    """Issue a ``ConvergenceWarning`` if ``result`` comes from a study that did not converge."""
    if not isinstance(result, WeightedSample) and not result.hasConverged():
        text = f"these sensitivities come from a study that did not converge: {result.getStatusMessage()}"
        warnings.warn(text, ConvergenceWarning, stacklevel=3)
