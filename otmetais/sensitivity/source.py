"""Reading what a sensitivity is asked of: an algorithm's result or a weighted sample."""

import warnings
from dataclasses import dataclass
from typing import Any

import openturns as ot

from ..bridge.arrays import Array
from ..events.problem import Problem
from ..events.reader import read_event
from ..events.texture import Texture
from ..inputs.space import StandardSpace
from ..running.limit_state import FIRST_RUNS
from ..sampling.estimate import Estimate
from ..support.errors import ConvergenceWarning
from .weighted_sample import WeightedSample


@dataclass(frozen=True)
class Source:
    """``space`` is where the estimate's points lie; None if they are physical.

    ``first_outputs`` are those of runs that are spread over the inputs, as far as the source has any.
    """

    problem: Problem
    estimate: Estimate
    space: StandardSpace | None
    texture: Texture
    first_outputs: Array | None

    def distribution(self) -> ot.Distribution:
        """For derivatives in its parameters."""
        distribution = self.problem.distribution
        if self.space is not None and self.space.is_rebuilt:
            raise ValueError(
                "these inputs are read from a table or from a density alone, and have no parameters to "
                "differentiate in: fit usual marginals and a copula to a large sample of them"
            )
        return distribution

    def physical(self, points: Array) -> Array:
        return points if self.space is None else self.space.to_physical(points)


def read_source(result: Any) -> Source:
    if isinstance(result, WeightedSample):
        source = Source(read_event(result._event), result._as_estimate(), None, Texture(), result._outputs)
    elif isinstance(getattr(result, "_estimate", None), Estimate):
        enrichment = result._estimate.enrichment
        outputs = (result._record if enrichment is None else enrichment).outputs[:FIRST_RUNS]
        source = Source(result._problem, result._estimate, result._space, result._texture, outputs)
    else:
        raise TypeError(
            f"result must come from getResult() of an otmetais algorithm, or be a WeightedSample; got "
            f"{type(result).__name__}. WeightedSample.FromSimulation converts an OpenTURNS study."
        )
    if not source.estimate.probability > 0:
        raise ValueError("the result holds no failure, so there is nothing to differentiate or to explain")
    return source


def warn_if_unconverged(result: Any) -> None:
    if not isinstance(result, WeightedSample) and not result.hasConverged():
        text = f"these sensitivities come from a run that did not converge: {result.getStatusMessage()}"
        warnings.warn(text, ConvergenceWarning, stacklevel=3)
