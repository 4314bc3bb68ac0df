"""Runs from anywhere, in the form that the sensitivities take."""

from typing import Any

import numpy as np
import openturns as ot

from .._arrays import Array, as_table, to_sample
from .._introspection import kind_of
from .._persistence import Stored
from ..model.event import read_event
from ..sampling.estimate import Estimate
from ..sampling.population import Population


class WeightedSample(Stored):
    """Independent runs of a model, such that the mean of weight times failure is the probability.

    It stands in for a result in :class:`ScoreFunctionSensitivity` and :class:`ControlledBiasSensitivity`.

    Parameters
    ----------
    event : :class:`openturns.RandomVector`
        The failure event.
    inputSample, outputSample : 2-d sequence of float
        All the runs, safe ones included, in physical space.
    weights : sequence of float, optional
        The input density over the sampling density, not normalised. By default 1, as in Monte Carlo.
    """

    def __init__(self, event: Any, inputSample: Any, outputSample: Any, weights: Any = None) -> None:
        problem = read_event(event)
        inputs = as_table(inputSample, problem.input_names, "inputSample")
        outputs = as_table(outputSample, problem.output_names, "outputSample")
        ratios = np.ones(len(inputs)) if weights is None else as_table(weights, ["weight"], "weights")[:, 0]
        if not 2 <= len(inputs) == len(outputs) == len(ratios):
            raise ValueError(
                "inputSample, outputSample and weights must have the same size, of at least 2; got "
                f"{len(inputs)}, {len(outputs)} and {len(ratios)}"
            )
        if (ratios < 0).any():
            raise ValueError(f"weights must not be negative, got {ratios.min():g} in row {ratios.argmin()}")
        self._event, self._inputs, self._outputs, self._weights = problem.event, inputs, outputs, ratios

    @classmethod
    def FromSimulation(cls, algorithm: Any) -> "WeightedSample":
        """The runs of an OpenTURNS study that has been run.

        Parameters
        ----------
        algorithm
            A :class:`openturns.ProbabilitySimulationAlgorithm` (Monte Carlo or importance sampling) that
            was given ``setKeepSample(True)`` before it ran, or a :class:`openturns.NAIS`.
        """
        if not isinstance(algorithm, (ot.NAIS, ot.ProbabilitySimulationAlgorithm)):
            raise TypeError(f"expected a ProbabilitySimulationAlgorithm or a NAIS, got {type(algorithm).__name__}")
        result = algorithm.getResult()
        if not result.getOuterSampling():
            raise ValueError("the algorithm has not been run")
        convert = _from_nais if isinstance(algorithm, ot.NAIS) else _from_experiment
        sample = cls(algorithm.getEvent(), *convert(algorithm))
        if not np.isclose(sample.getProbabilityEstimate(), result.getProbabilityEstimate(), rtol=1e-3, atol=0):
            raise ValueError(
                f"the runs give a probability of {sample.getProbabilityEstimate():g}, not the algorithm's "
                f"{result.getProbabilityEstimate():g}: build the WeightedSample from explicit weights"
            )
        return sample

    def getEvent(self) -> ot.RandomVector:
        """The failure event."""
        return self._event

    def getInputSample(self) -> ot.Sample:
        """The points, in physical space."""
        return to_sample(self._inputs, read_event(self._event).input_names)

    def getOutputSample(self) -> ot.Sample:
        """The model's outputs."""
        return to_sample(self._outputs, read_event(self._event).output_names)

    def getWeights(self) -> ot.Point:
        """The weights."""
        return ot.Point(self._weights.tolist())

    def getSize(self) -> int:
        """The number of runs."""
        return len(self._weights)

    def getProbabilityEstimate(self) -> float:
        """The mean of weight times failure."""
        return self._as_estimate().probability

    def getVarianceEstimate(self) -> float:
        """The variance of :meth:`getProbabilityEstimate`."""
        return self._as_estimate().variance

    def __repr__(self) -> str:
        return f"WeightedSample({self.getSize()} runs, probability {self.getProbabilityEstimate():.4g})"

    @classmethod
    def _of(cls, event: ot.RandomVector, inputs: Array, outputs: Array, weights: Array) -> "WeightedSample":
        """Unchecked: a failed run that counts as a failure has NaN outputs."""
        sample = object.__new__(cls)
        sample._event, sample._inputs, sample._outputs, sample._weights = event, inputs, outputs, weights
        return sample

    def _population(self) -> Population:
        return Population(self._inputs, self._weights / self.getSize(), self.getSize())

    def _as_estimate(self) -> Estimate:
        """Its points are physical."""
        problem = read_event(self._event)
        failing = self._population()[problem.failed(problem.margins(self._outputs))]
        ones = np.ones(len(failing))
        return Estimate(float(failing.mean(ones)), float(failing.variance(ones)), (failing,))


def _from_experiment(algorithm: Any) -> tuple[Any, Any, Array | None]:
    try:
        inputs, outputs = algorithm.getInputSample(), algorithm.getOutputSample()
    except (TypeError, RuntimeError):
        inputs = []
    if not len(inputs):
        raise ValueError("the algorithm kept no sample: call setKeepSample(True) before run()")
    experiment = algorithm.getExperiment()
    if kind_of(experiment) != "ImportanceSamplingExperiment":
        return inputs, outputs, None
    proposal = experiment.getImplementation().getImportanceDistribution()
    logs = [np.array(law.computeLogPDF(inputs)) for law in (read_event(algorithm.getEvent()).distribution, proposal)]
    return inputs, outputs, np.exp(logs[0] - logs[1])


def _from_nais(algorithm: Any) -> tuple[Any, Any, Array]:
    result = algorithm.getResult()
    return result.getAuxiliaryInputSample(), result.getAuxiliaryOutputSample(), np.array(result.getWeights())
