"""The public class for a measured value."""

from typing import Any

import numpy as np
import openturns as ot

from ..bridge.printed_forms import kind_of
from ..storage.pickling import Stored
from ..tables.name_matching import values_by_name


class Measurement(Stored):
    """Values that were measured on the structure. Each is an output of a model, plus a random error.

    Give it to :meth:`ReliabilityAlgorithm.setEvidence`.

    Parameters
    ----------
    vector : :class:`openturns.RandomVector`
        What was measured: a :class:`openturns.CompositeRandomVector` on the inputs of the failure event. It
        may also be that vector of inputs itself, or some of its marginals.
    observed : sequence of float
        The measured value of each component of ``vector``. Labelled values are taken by name.
    error : :class:`openturns.Distribution`
        The distribution of the measured value minus the true one. It should hold the model's own error too.
        One of dimension 1 applies to each component, independently. The errors may be correlated only if
        they are :class:`openturns.Normal`.

    Examples
    --------
    >>> inputs = ot.RandomVector(ot.Normal([30.0, 10.0], [3.0, 2.0]))
    >>> deflection = ot.CompositeRandomVector(ot.SymbolicFunction(["k", "load"], ["2.5 / k"]), inputs)
    >>> otmetais.Measurement(deflection, [0.081], ot.Normal(0.0, 1e-3))
    Measurement(y0 = 0.081; error Normal(mu = 0, sigma = 0.001))
    """

    def __init__(self, vector: Any, observed: Any, error: Any) -> None:
        self._vector = _read_vector(vector)
        dimension = self._vector.getDimension()
        values = values_by_name(observed, self._names(), "observed")
        if len(values) != dimension or not np.isfinite(values).all():
            raise ValueError(
                f"observed must be {dimension} finite number(s), one for each component of the vector; got "
                f"{values.tolist()}. For repeated readings, give one Measurement for each."
            )
        self._observed = values
        self._error = _read_error(error, dimension)

    def getVector(self) -> ot.RandomVector:
        """What was measured."""
        return ot.RandomVector(self._vector)

    def getObserved(self) -> ot.Point:
        """The measured values."""
        return ot.Point(self._observed.tolist())

    def getError(self) -> ot.Distribution:
        """The distribution of the error, as it was given."""
        return ot.Distribution(self._error)

    def getClassName(self) -> str:
        """The name of the class."""
        return type(self).__name__

    def __repr__(self) -> str:
        return f"Measurement({self._describe()})"

    def _names(self) -> list[str]:
        if self._vector.isComposite():
            return list(self._vector.getFunction().getOutputDescription())
        return list(self._vector.getDistribution().getDescription())

    def _describe(self) -> str:
        values = ", ".join(f"{name} = {value:g}" for name, value in zip(self._names(), self._observed))
        return f"{values}; error {' '.join(str(self._error).split())}"


def _read_vector(vector: Any) -> ot.RandomVector:
    if not isinstance(vector, (ot.RandomVector, ot.RandomVectorImplementation)):
        raise TypeError(
            f"vector must be an ot.CompositeRandomVector on the event's inputs, got {type(vector).__name__}"
        )
    vector = ot.RandomVector(vector)
    if vector.isEvent():
        raise TypeError("vector is an event: give it to setEvidence() as it is, without a Measurement")
    if not vector.isComposite() and kind_of(vector) != "UsualRandomVector":
        raise ValueError(
            f"a {kind_of(vector)} cannot be measured: use ot.CompositeRandomVector(function, inputs)"
        )
    return vector


def _read_error(error: Any, dimension: int) -> ot.Distribution:
    if not isinstance(error, (ot.Distribution, ot.DistributionImplementation)):
        raise TypeError(f"error must be a distribution, such as ot.Normal(0.0, 0.1); got {error!r}")
    error = ot.Distribution(error)
    if error.getDimension() not in (1, dimension):
        raise ValueError(f"error must have dimension 1 or {dimension}, got {error.getDimension()}")
    if not error.isContinuous():
        raise ValueError(
            "error must be a continuous distribution. For a value that is known exactly, give a small error, "
            "or make that input an ot.Dirac."
        )
    if not error.hasIndependentCopula() and kind_of(error) != "Normal":
        raise ValueError("errors that depend on each other must be an ot.Normal with a correlation matrix")
    return error
