"""Reads the user's evidence into the observations of a ``Problem``."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import openturns as ot

from ..bridge.printed_forms import full_text, kind_of
from ..events.measurement_error import MeasurementError
from ..events.problem import Condition, Observation, Problem
from ..events.reader import inputs_of, read_rule, register_function
from ..tables.event_names import require_consistent_names
from .measurement import Measurement

MOST_OBSERVATIONS = 50  # each has a kriging of its own, which is fitted at every step
_SAME_INPUTS = "build it on the same ot.RandomVector as the event"


def checked_evidence(evidence: Any) -> tuple[Any, ...]:
    """Return the user's argument as a tuple of events and measurements. None stands for no evidence."""
    if evidence is None:
        return ()
    items = evidence if isinstance(evidence, (list, tuple)) else [evidence]
    return tuple(item if isinstance(item, Measurement) else _checked_event(item) for item in items)


def with_evidence(problem: Problem, evidence: Sequence[Any]) -> Problem:
    """Return the problem with an observation for each event, and for each measured value.

    The functions that only the evidence needs come after the event's own.
    """
    if not evidence:
        return problem
    if problem.expansion is not None:
        raise ValueError(
            "an ot.ProcessEvent takes no evidence: make the coefficients of its process inputs of the model, "
            "and return an output for each instant"
        )
    problem = replace(problem, functions=list(problem.functions))
    observations: list[Observation] = []
    for item in evidence:
        if isinstance(item, Measurement):
            observations += _measured_values(item, problem)
        else:
            observations.append(_observed_event(item, problem))
        if len(observations) > MOST_OBSERVATIONS:
            raise ValueError(
                f"the evidence may have at most {MOST_OBSERVATIONS} events and measured values: give the "
                "mean of repeated readings, with its smaller error"
            )
    problem = replace(problem, observations=tuple(observations))
    require_consistent_names(problem)
    return problem


def _checked_event(item: Any) -> ot.RandomVector:
    is_vector = isinstance(item, (ot.RandomVector, ot.RandomVectorImplementation))
    if not is_vector or not item.isEvent():
        raise TypeError(
            "evidence must be a list of events that have occurred, and of otmetais.Measurement objects; got "
            f"{type(item).__name__}"
        )
    if kind_of(ot.RandomVector(item)) == "ProcessEvent":
        raise ValueError(
            f"an ot.ProcessEvent cannot be evidence: use an event on outputs, and {_SAME_INPUTS}"
        )
    return ot.RandomVector(item)


def _observed_event(event: ot.RandomVector, problem: Problem) -> Observation:
    _require_same_inputs(inputs_of(event), problem)
    own = replace(problem, conditions=[])  # it shares the list of functions
    rule = read_rule(event, own)
    text = f"It is known that {own.describe(rule)}."
    return Observation(own.conditions, rule, text)


def _measured_values(measurement: Measurement, problem: Problem) -> Iterator[Observation]:
    """Yield an observation for each component. Correlated errors are first made independent."""
    first_column = register_function(problem, _measured_function(measurement.getVector(), problem))
    observed = np.array(measurement.getObserved())
    error = measurement.getError()
    texts = [f"Measured: {measurement._describe()}.", *[""] * (len(observed) - 1)]
    if error.hasIndependentCopula():
        for index, (value, text) in enumerate(zip(observed, texts)):
            marginal = error if error.getDimension() == 1 else error.getMarginal(index)
            condition = Condition(first_column + index, 1.0, float(value), strict=False)
            yield Observation([condition], 0, text, MeasurementError.of(marginal))
        return
    whitening = np.linalg.inv(np.linalg.cholesky(np.array(error.getCovariance())))
    centre = (observed - np.array(error.getMean())).tolist()
    for index, (row, text) in enumerate(zip(whitening, texts)):
        level = ot.Function(ot.LinearFunction(centre, [0.0], ot.Matrix([row.tolist()])))
        condition = Condition(first_column, 1.0, 0.0, strict=False, level=level)
        yield Observation(
            [condition], 0, text, MeasurementError.of(ot.Distribution(ot.Normal()), np.log(row[index]))
        )


def _measured_function(vector: ot.RandomVector, problem: Problem) -> ot.Function:
    """Return the function of the inputs that is measured. Their marginals are known by their names."""
    if vector.isComposite():
        _require_same_inputs(vector.getAntecedent(), problem)
        return vector.getFunction()
    measured = vector.getDistribution()
    inputs = problem.inputs.getDistribution()
    names = list(inputs.getDescription())
    indices = [names.index(name) for name in measured.getDescription() if names.count(name) == 1]
    is_marginal = len(indices) == measured.getDimension() and all(
        _are_same(measured.getMarginal(place), inputs.getMarginal(index))
        for place, index in enumerate(indices)
    )
    if not is_marginal:
        raise ValueError(
            "the measured vector is no part of the event's inputs: use ot.CompositeRandomVector(function, "
            f"inputs), and {_SAME_INPUTS}"
        )
    arguments = [f"x{index}" for index in range(len(names))]
    function = ot.Function(ot.SymbolicFunction(arguments, [arguments[index] for index in indices]))
    function.setOutputDescription([f"measured {problem.input_names[index]}" for index in indices])
    return function


def _require_same_inputs(inputs: ot.RandomVector, problem: Problem) -> None:
    if inputs.isComposite() or not _are_same(inputs.getDistribution(), problem.inputs.getDistribution()):
        raise ValueError(f"the evidence has other random inputs than the failure event: {_SAME_INPUTS}")


def _are_same(first: ot.Distribution, second: ot.Distribution) -> bool:
    """OpenTURNS cannot compare some distributions, such as those in Python. Their texts then decide."""
    return full_text(first) == full_text(second) or bool(first == second)
