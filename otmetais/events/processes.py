"""Writing a stochastic process as a function of finitely many random inputs (theory/inputs, "Processes").

A process is built from sources (Gaussian processes, functional-basis processes and white noises), which
field functions transform and aggregation joins. Each source becomes a linear function of its own inputs.
"""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import openturns as ot

from ..bridge.arrays import Array, to_sample
from ..bridge.printed_forms import kind_of
from ..bridge.saved_forms import conditioning_regression
from ..storage.pickling import Stored
from .process_check import require_same_draws

# The residual variance: the largest fraction of the variance at a vertex that is left to the Karhunen-Loeve
# terms that are not inputs. A larger one gives fewer inputs, but makes the solver look noisy.
KRIGING_RESIDUAL_VARIANCE = 1e-6  # for the methods that use a kriging
NO_RESIDUAL_VARIANCE = 1e-11  # only rounding error is left
_MAX_VALUES = 6000  # of a Gaussian field: the time of its decomposition grows as their cube
# A conditional variance counts as at least this part of the prior's. Its rounding errors are of the prior's
# size, and would otherwise become inputs.
_MIN_FRACTION_OF_PRIOR = 1e-4


class _Field(Protocol):
    def __call__(self, inputs: Array) -> Array:
        """Return the (vertices, components) values of the field, for one point of all the inputs."""


@dataclass(frozen=True)
class LinearField(Stored):
    """A field that is ``mean`` plus a linear combination of modes, one in each column.

    The coefficients of ``modes`` are the slice ``inputs`` of the random inputs. Those of the residual modes
    ``rest`` are standard normal. They are drawn by a generator that those inputs seed, so that the same
    inputs always give the same field.
    """

    inputs: slice
    mean: Array
    modes: Array
    rest: Array

    def __call__(self, inputs: Array) -> Array:
        coefficients = np.array(inputs[self.inputs]) + 0.0  # turns -0.0 into 0.0, for the same seed
        values = self.modes @ coefficients
        if self.rest.size:
            rng = np.random.default_rng(coefficients.view(np.uint32))
            values += self.rest @ rng.standard_normal(self.rest.shape[1])
        return self.mean + values.reshape(self.mean.shape)

    def sample(self, coefficients: Array, rng: np.random.Generator) -> Array:
        """Return a field for each row of ``coefficients``. Here ``rng`` draws those of the residual modes."""
        factors = rng.standard_normal((len(coefficients), self.rest.shape[1]))
        values = coefficients @ self.modes.T + factors @ self.rest.T
        return self.mean + values.reshape(-1, *self.mean.shape)


@dataclass(frozen=True)
class TransformedField(Stored):
    """The field ``inner``, transformed by a field function: an ``ot.CompositeProcess``."""

    function: ot.FieldFunction
    inner: _Field

    def __call__(self, inputs: Array) -> Array:
        return np.array(self.function(to_sample(self.inner(inputs))))


@dataclass(frozen=True)
class StackedField(Stored):
    """A field with the components of all its ``parts``: an ``ot.AggregatedProcess``."""

    parts: tuple[_Field, ...]

    def __call__(self, inputs: Array) -> Array:
        return np.hstack([part(inputs) for part in self.parts])


@dataclass(frozen=True)
class FlatField(Stored):
    """The model of a process event. Its outputs are the field's values, vertex by vertex in ``order``."""

    field: _Field
    order: Array

    def __call__(self, point: Any) -> list[float]:
        return self.field(np.array(point, float))[self.order].ravel().tolist()


@dataclass(frozen=True)
class Expansion(Stored):
    """A process ``event``, with a ``function`` of random ``inputs`` that gives the values of its process.

    ``instants`` holds the sorted vertices of a one-dimensional mesh, and is None for any other.
    ``accounts`` has a line for the report on how each source was expanded.
    """

    event: ot.RandomVector
    function: ot.Function
    inputs: ot.RandomVector
    instants: Array | None
    accounts: tuple[str, ...]

    @classmethod
    def of(cls, event: ot.RandomVector, rest: float) -> "Expansion":
        """Expand a process event, and test each source against its own draws. Calls no field function.

        ``rest`` is the residual variance that a Gaussian source may keep, as a fraction.
        """
        process = event.getImplementation().getProcess()
        expander = _Expander(rest)
        field = expander.expand(process)
        distribution = expander.distribution()

        vertices = np.array(_mesh_of(process).getVertices())
        order = np.arange(len(vertices))
        instants = None
        if vertices.shape[1] == 1:
            order = np.argsort(vertices[:, 0], kind="stable")
            instants = vertices[order, 0]

        names = value_names(process)
        places = [", ".join(f"{x:.6g}" for x in vertex) for vertex in vertices[order]]
        output_names = [f"{name}({place})" for place in places for name in names]
        function = ot.PythonFunction(distribution.getDimension(), len(output_names), FlatField(field, order))
        function.setOutputDescription(output_names)
        return cls(event, function, ot.RandomVector(distribution), instants, tuple(expander.accounts))

    @property
    def width(self) -> int:
        """The number of outputs at each vertex."""
        return self.event.getDomain().getDimension()


def as_vector(event: ot.RandomVector | Expansion) -> ot.RandomVector:
    """Return the event as the user gave it."""
    return event.event if isinstance(event, Expansion) else event


class _Expander:
    """Expands the sources of one process, and collects the random inputs that they need."""

    def __init__(self, residual_variance: float) -> None:
        self._residual_variance = residual_variance
        self._distributions: list[ot.Distribution] = []  # of the independent blocks of inputs
        self._names: list[str] = []  # of the inputs
        self.accounts: list[str] = []  # a line of the report for each source

    def expand(self, process: ot.Process) -> _Field:
        """Return the process as a function of the inputs. Raise ValueError if it is not supported."""
        kind = kind_of(process)
        implementation = process.getImplementation()
        if kind == "CompositeProcess":
            return TransformedField(implementation.getFunction(), self.expand(implementation.getAntecedent()))
        if kind == "AggregatedProcess":
            return StackedField(tuple(self.expand(part) for part in implementation.getProcessCollection()))
        first_block = len(self._distributions)
        if kind in ("GaussianProcess", "ConditionedGaussianProcess"):
            field = self._expand_gaussian(implementation)
        elif kind == "FunctionalBasisProcess":
            field = self._expand_basis(implementation)
        elif kind == "WhiteNoise":
            field = self._expand_white_noise(implementation)
        else:
            raise ValueError(
                f"a process event on a {kind or 'process written in Python'} is not supported: write it as "
                "an ot.GaussianProcess, an ot.FunctionalBasisProcess, or an ot.CompositeProcess of a field "
                "function and an ot.WhiteNoise"
            )
        blocks = self._distributions[first_block:]
        rng = np.random.default_rng(0)
        require_same_draws(implementation, lambda size: field.sample(_draw_inputs(blocks, size), rng))
        return field

    def distribution(self) -> ot.Distribution:
        """Return the joint distribution of the inputs of all the sources expanded so far."""
        blocks = self._distributions
        if len(blocks) == 1:
            joint = ot.Distribution(blocks[0])
        elif all(block.hasIndependentCopula() for block in blocks):
            marginals = [block.getMarginal(i) for block in blocks for i in range(block.getDimension())]
            joint = ot.JointDistribution(marginals)
        else:
            joint = ot.BlockIndependentDistribution(blocks)
        joint.setDescription(self._names)
        return joint

    def _expand_gaussian(self, process: Any) -> LinearField:
        """Return the discrete Karhunen-Loeve expansion. It uses correlations, so that units do not matter."""
        vertices = process.getMesh().getVertices()
        _require_small_field(len(vertices) * process.getOutputDimension())
        covariance, units = _covariance_and_units(process)
        modes = _correlation_modes(covariance, units)
        residuals = _residual_variances(modes)
        input_count = max(1, int(np.argmax(residuals <= self._residual_variance)))
        rank = max(1, int(np.argmax(residuals <= NO_RESIDUAL_VARIANCE)))
        self.accounts.append(_describe_truncation(input_count, rank, len(modes), residuals[input_count]))
        # The trend keeps the mesh that it was built on, but OpenTURNS 1.28 evaluates it on the process's.
        mean = np.array(process.getTrend().getTrendFunction()(vertices))
        input_modes, residual_modes = np.hsplit(units[:, None] * modes[:, :rank], [input_count])
        inputs = self._add_inputs([ot.Normal(input_count)], "term")
        return LinearField(inputs, mean, input_modes, residual_modes)

    def _expand_basis(self, process: Any) -> LinearField:
        """Return a functional-basis process as a function of its own coefficients."""
        vertices = process.getMesh().getVertices()
        distribution = process.getDistribution()
        basis = process.getBasis()
        values = np.array([np.array(basis[i](vertices)) for i in range(distribution.getDimension())])
        self.accounts.append(f"by its own {len(values)} coefficients, with no truncation")
        modes = values.reshape(len(values), -1).T
        inputs = self._add_inputs([distribution], "coefficient")
        return LinearField(inputs, mean=0 * values[0], modes=modes, rest=modes[:, :0])

    def _expand_white_noise(self, process: Any) -> LinearField:
        """Return a white noise as a function of its own values."""
        vertex_count = process.getMesh().getVerticesNumber()
        width = process.getOutputDimension()
        size = vertex_count * width
        _require_small_field(size)
        self.accounts.append(f"white noise, by its {size} values, with no truncation")
        inputs = self._add_inputs([process.getDistribution()] * vertex_count, "value")
        mean = np.zeros((vertex_count, width))
        return LinearField(inputs, mean, modes=np.eye(size), rest=np.empty((size, 0)))

    def _add_inputs(self, blocks: list[ot.Distribution], word: str) -> slice:
        """Add the inputs of the latest source, named "<word> 1" and so on. Return their slice."""
        start = len(self._names)
        count = sum(block.getDimension() for block in blocks)
        source_number = len(self.accounts)
        suffix = f" of source {source_number}" if source_number > 1 else ""
        self._distributions += blocks
        self._names += [f"{word} {i + 1}{suffix}" for i in range(count)]
        return slice(start, start + count)


def _correlation_modes(covariance: Array, units: Array) -> Array:
    """Return the Karhunen-Loeve modes of a field measured in ``units``, as columns, the largest first.

    Each is an eigenvector times the square root of its eigenvalue.
    """
    scales = np.where(
        units > NO_RESIDUAL_VARIANCE * units.max(), units, np.inf
    )  # a constant value is in no mode
    eigenvalues, eigenvectors = np.linalg.eigh(covariance / scales / scales[:, None])
    modes = (eigenvectors * np.sqrt(eigenvalues.clip(0)))[:, ::-1]
    # The sign of an eigenvector is arbitrary. It is fixed by a weighted sum, which symmetry does not cancel.
    weights = np.exp(-np.arange(len(modes)) / len(modes))
    modes *= np.where(weights @ modes < 0, -1, 1)
    return modes


def _residual_variances(modes: Array) -> Array:
    """Return, for k = 0 to the number of modes, the largest variance that the first k leave in any value."""
    from_last_mode = np.square(modes)[:, ::-1].cumsum(axis=1).max(axis=0)
    return np.append(from_last_mode[::-1], 0.0)


def _describe_truncation(input_count: int, rank: int, mode_count: int, residual_variance: float) -> str:
    """Return the report's line on a Gaussian source. ``rank`` counts the modes that have any variance."""
    if input_count >= mode_count:
        return f"Gaussian, by all its {input_count} Karhunen-Loeve terms"
    if input_count < rank:
        others = f"the others, with {residual_variance:.0e} of the variance, are drawn anew in each field"
    else:
        others = "the others have no variance"
    return f"Gaussian, by {input_count} Karhunen-Loeve terms of {mode_count}; {others}"


def _covariance_and_units(process: Any) -> tuple[Array, Array]:
    """Return the covariance matrix of a Gaussian process on its mesh, and a unit for each of its values.

    The unit is the value's standard deviation. Near an observation, that of a conditioned process is mostly
    rounding error, so each of its components takes its largest one.
    """
    vertices = process.getMesh().getVertices()
    if process.getClassName() != "ConditionedGaussianProcess":
        covariance = np.array(process.getCovarianceModel().discretize(vertices))
        return covariance, np.sqrt(covariance.diagonal().clip(0))
    # Its getCovarianceModel() is that of the prior.
    conditional = ot.GaussianProcessConditionalCovariance(conditioning_regression(process))
    covariance = np.array(conditional.getConditionalCovariance(vertices))
    largest = covariance.diagonal().clip(0).reshape(len(vertices), -1).max(axis=0)
    prior = process.getCovarianceModel()
    prior_variances = np.array([np.diag(np.array(prior(vertex, vertex))) for vertex in vertices])
    largest = np.maximum(largest, _MIN_FRACTION_OF_PRIOR * prior_variances.max(axis=0))
    return covariance, np.tile(np.sqrt(largest), len(vertices))


def _draw_inputs(blocks: list[ot.Distribution], size: int) -> Array:
    """Return draws of one source's inputs. Its ``blocks`` are all equal: a white noise has one a vertex."""
    return np.array(blocks[0].getSample(size * len(blocks))).reshape(size, -1)


def _mesh_of(process: ot.Process) -> ot.Mesh:
    """Return the mesh of a process's draws.

    A composite process draws on the mesh of its function, whatever ``setMesh`` was given.
    """
    if kind_of(process) == "CompositeProcess":
        return process.getImplementation().getFunction().getOutputMesh()
    return process.getMesh()


def _require_small_field(size: int) -> None:
    if size > _MAX_VALUES:
        raise ValueError(
            f"a random field may have at most {_MAX_VALUES:,} values, got {size:,}: expand it with one of "
            "OpenTURNS' Karhunen-Loeve algorithms, and give its scaled modes to an ot.FunctionalBasisProcess"
        )


def value_names(process: ot.Process) -> list[str]:
    """Return the names of a process's components; y0, y1, ... unless each has a name of its own."""
    if kind_of(process) == "CompositeProcess":
        names = list(process.getImplementation().getFunction().getOutputDescription())
    else:
        names = list(process.getDescription())
    count = process.getOutputDimension()
    if len(names) == count and len(set(names)) == count and "" not in names:
        return names
    return [f"y{i}" for i in range(count)]
