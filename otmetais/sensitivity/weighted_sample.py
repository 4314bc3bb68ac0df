"""Weighted runs of a model from any source, as the input of a sensitivity analysis."""

from typing import Any

import numpy as np
import openturns as ot

from ..bridge.arrays import Array, to_sample
from ..bridge.printed_forms import is_importance_sampling
from ..bridge.saved_forms import importance_distribution
from ..events.processes import as_vector
from ..events.reader import read_event
from ..running.budget import Budget
from ..running.runner import Runner
from ..sampling.estimate import Estimate
from ..sampling.population import Population
from ..storage.pickling import Stored
from ..support import checks
from ..tables.event_names import require_consistent_names
from ..tables.given_runs import read_runs, read_weights, refuse_failed_runs


class WeightedSample(Stored):
    """Independent runs of a model, such that the mean of weight times failure is the probability.

    It stands in for a result in :class:`ScoreFunctionSensitivity`, :class:`ControlledBiasSensitivity` and
    :class:`TargetSensitivity`.

    Parameters
    ----------
    event : :class:`openturns.RandomVector`
        The failure event.
    inputSample, outputSample : 2-d sequence of float
        All the runs, safe ones included, in physical space.
    weights : sequence of float, optional
        The input density over the sampling density, not normalised. By default 1, as in Monte Carlo.
    """

    def __init__(self, event: Any, inputSample: Any, outputSample: Any = None, weights: Any = None) -> None:
        problem = read_event(event)
        require_consistent_names(problem)
        runs = read_runs(problem, inputSample, outputSample)
        inputs = runs.inputs
        outputs = runs.outputs
        if outputs is None:
            raise ValueError("outputSample is needed, unless inputSample holds the outputs too")
        refuse_failed_runs(problem, outputs, runs.rows)
        ratios = np.ones(len(inputs)) if weights is None else read_weights(weights, runs)
        if len(inputs) < 2 or len(ratios) != len(inputs):
            raise ValueError(
                "inputSample, outputSample and weights must have the same size, of at least 2; got "
                f"{len(inputs)}, {len(outputs)} and {len(ratios)}"
            )
        if (ratios < 0).any():
            raise ValueError(f"weights must not be negative, got {ratios.min():g} in row {ratios.argmin()}")
        self._event = problem.given
        self._inputs = inputs
        self._weights = ratios
        self._outputs: Array | None = outputs
        self._failed = problem.failed(problem.g_values(outputs))

    @classmethod
    def FromSimulation(cls, algorithm: Any, evaluate: bool = False) -> "WeightedSample":
        """Return the weighted runs of a finished OpenTURNS simulation.

        Parameters
        ----------
        algorithm
            A :class:`openturns.NAIS`, or a :class:`openturns.ProbabilitySimulationAlgorithm` (Monte Carlo or
            importance sampling) that was given ``setKeepSample(True)`` before it ran.
        evaluate : bool
            The second kind keeps only whether each run failed. That is enough for the score function, but
            :class:`ControlledBiasSensitivity` needs the outputs. If True, they are asked of the model again,
            which costs nothing if it is a :class:`RecordedFunction` or an :class:`openturns.MemoizeFunction`.
        """
        if not isinstance(algorithm, (ot.NAIS, ot.ProbabilitySimulationAlgorithm)):
            raise TypeError(
                f"expected a ProbabilitySimulationAlgorithm or a NAIS, got {type(algorithm).__name__}"
            )
        result = algorithm.getResult()
        problem = read_event(algorithm.getEvent())
        evaluate = checks.boolean(evaluate, "evaluate")
        require_consistent_names(problem)
        if problem.expansion is not None:
            raise ValueError("OpenTURNS keeps no inputs of a process event: use one of our algorithms")
        if not result.getOuterSampling():
            raise ValueError("the algorithm has not been run")
        if isinstance(algorithm, ot.NAIS):
            inputs = result.getAuxiliaryInputSample()
            weights = _density_ratios(problem.distribution, result.getAuxiliaryDistribution(), inputs)
            sample = cls(problem.event, inputs, result.getAuxiliaryOutputSample(), weights)
        else:
            inputs, weights = _kept_points(algorithm, problem.distribution)
            outputs = None
            if evaluate:
                budget = Budget(len(inputs), algorithm.getBlockSize())
                outputs = Runner(problem.functions, problem.input_names, budget).evaluate(inputs)
            failed = np.array(algorithm.getOutputSample())[:, 0] > 0  # OpenTURNS keeps the indicator
            sample = cls._of(problem.event, inputs, outputs, weights, failed)
        if not np.isclose(
            sample.getProbabilityEstimate(), result.getProbabilityEstimate(), rtol=1e-3, atol=0
        ):
            raise ValueError(
                f"the runs give a probability of {sample.getProbabilityEstimate():g}, not the algorithm's "
                f"{result.getProbabilityEstimate():g}: build the WeightedSample from explicit weights"
            )
        return sample

    def getEvent(self) -> ot.RandomVector:
        """Return the failure event."""
        return as_vector(self._event)

    def getInputSample(self) -> ot.Sample:
        """Return the points, in physical space."""
        return to_sample(self._inputs, read_event(self._event).input_names)

    def getOutputSample(self) -> ot.Sample:
        """Return the model's outputs."""
        return to_sample(self._known_outputs(), read_event(self._event).output_names)

    def getWeights(self) -> ot.Point:
        """Return the weights."""
        return ot.Point(self._weights.tolist())

    def getSize(self) -> int:
        """Return the number of runs."""
        return len(self._weights)

    def getProbabilityEstimate(self) -> float:
        """Return the mean of weight times failure."""
        return self._as_estimate().probability

    def getVarianceEstimate(self) -> float:
        """Return the variance of :meth:`getProbabilityEstimate`."""
        return self._as_estimate().variance

    def __repr__(self) -> str:
        return f"WeightedSample({self.getSize()} runs, probability {self.getProbabilityEstimate():.4g})"

    @classmethod
    def _of(
        cls, event: Any, inputs: Array, outputs: Array | None, weights: Array, failed: Array
    ) -> "WeightedSample":
        """Return a sample without the constructor's checks.

        ``failed`` marks the points in the failure domain. ``outputs`` is None if they are unknown, and has
        NaN for a run that crashed and counts as a failure.
        """
        sample = object.__new__(cls)
        sample._event = event
        sample._inputs = inputs
        sample._outputs = outputs
        sample._weights = weights
        sample._failed = failed
        return sample

    def _known_outputs(self) -> Array:
        """Return the outputs. Raise if the sample has none."""
        if self._outputs is None:
            raise ValueError(
                "OpenTURNS kept no output of this study: use FromSimulation(algorithm, evaluate=True)"
            )
        return self._outputs

    def _population(self) -> Population:
        """Return all the runs as a population of physical points."""
        return Population(self._inputs, self._weights / self.getSize(), self.getSize())

    def _as_estimate(self) -> Estimate:
        """Return the estimate of the probability. Its points are physical."""
        failing = self._population()[self._failed]
        ones = np.ones(len(failing))
        return Estimate(float(failing.mean(ones)), float(failing.variance(ones)), (failing,))


def _kept_points(algorithm: Any, distribution: ot.Distribution) -> tuple[Array, Array]:
    """Return the inputs that a Monte Carlo or importance-sampling algorithm has kept, and their weights."""
    try:
        inputs = algorithm.getInputSample()
    except (TypeError, RuntimeError):
        inputs = []
    if not len(inputs):
        raise ValueError("the algorithm kept no sample: call setKeepSample(True) before run()")
    experiment = algorithm.getExperiment()
    if not is_importance_sampling(experiment):
        return np.array(inputs), np.ones(len(inputs))
    return np.array(inputs), _density_ratios(distribution, importance_distribution(experiment), inputs)


def _density_ratios(distribution: ot.Distribution, proposal: ot.Distribution, points: ot.Sample) -> Array:
    """Return the density of ``distribution`` over that of ``proposal``, at each point."""
    logs = np.array(distribution.computeLogPDF(points)) - np.array(proposal.computeLogPDF(points))
    return np.exp(logs[:, 0])
