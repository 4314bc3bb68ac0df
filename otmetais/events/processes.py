"""A process, written as a function of finitely many random inputs (theory/inputs, "Processes")."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import openturns as ot

from ..bridge.arrays import Array, to_sample
from ..bridge.printed_forms import kind_of
from ..bridge.saved_forms import conditioning_regression
from ..storage.pickling import Stored
from .process_check import require_same_draws

# The part of the variance at any vertex that the inputs may leave to the other terms: fewer inputs, against
# a solver that looks noisy. The second is rounding error.
KRIGED_REST, NO_REST = 1e-6, 1e-11
_MOST_VALUES = 6000  # of a Gaussian field: its decomposition takes as their cube
# A conditional variance counts as at least this part of the prior's. Its rounding errors are of the prior's
# size, and would otherwise become inputs.
_LEAST_OF_PRIOR = 1e-4


class _Field(Protocol):
    def __call__(self, inputs: Array) -> Array:
        """(vertices, dimension) values for one point of the inputs."""


@dataclass(frozen=True)
class LinearField(Stored):
    """A sum of ``modes``. Those of the ``rest`` get normal factors that the ``inputs`` are the seed of."""

    inputs: slice
    mean: Array
    modes: Array
    rest: Array

    def __call__(self, inputs: Array) -> Array:
        own = np.array(inputs[self.inputs]) + 0.0
        values = self.modes @ own
        if self.rest.size:
            values += self.rest @ np.random.default_rng(own.view(np.uint32)).standard_normal(
                self.rest.shape[1]
            )
        return self.mean + values.reshape(self.mean.shape)

    def sample(self, coefficients: Array, rng: np.random.Generator) -> Array:
        """A field for each row of its own inputs. Here ``rng`` draws the factors of the rest."""
        factors = rng.standard_normal((len(coefficients), self.rest.shape[1]))
        values = coefficients @ self.modes.T + factors @ self.rest.T
        return self.mean + values.reshape(-1, *self.mean.shape)


@dataclass(frozen=True)
class MappedField(Stored):
    function: ot.FieldFunction
    inner: _Field

    def __call__(self, inputs: Array) -> Array:
        return np.array(self.function(to_sample(self.inner(inputs))))


@dataclass(frozen=True)
class StackedField(Stored):
    parts: tuple[_Field, ...]

    def __call__(self, inputs: Array) -> Array:
        return np.hstack([part(inputs) for part in self.parts])


@dataclass(frozen=True)
class FlatField(Stored):
    """The model of a process event: its values, vertex after vertex in that ``order``."""

    field: _Field
    order: Array

    def __call__(self, point: Any) -> list[float]:
        return self.field(np.array(point, float))[self.order].ravel().tolist()


@dataclass(frozen=True)
class Expansion(Stored):
    """A process ``event``, with the ``function`` and the ``inputs`` that stand for its process.

    On a line, ``instants`` has the coordinates of the vertices. ``accounts`` say how each source was written.
    """

    event: ot.RandomVector
    function: ot.Function
    inputs: ot.RandomVector
    instants: Array | None
    accounts: tuple[str, ...]

    @classmethod
    def of(cls, event: ot.RandomVector, rest: float) -> "Expansion":
        """Expand a process event, and test each source against its own draws. Calls no field function."""
        process, writer = event.getImplementation().getProcess(), _Writer(rest)
        field, vertices = writer.write(process), np.array(_mesh_of(process).getVertices())
        is_line = vertices.shape[1] == 1
        order = np.argsort(vertices[:, 0], kind="stable") if is_line else np.arange(len(vertices))
        names = value_names(process)
        law = writer.distribution()
        function = ot.PythonFunction(law.getDimension(), len(order) * len(names), FlatField(field, order))
        places = [", ".join(f"{x:.6g}" for x in vertex) for vertex in vertices[order]]
        function.setOutputDescription([f"{name}({place})" for place in places for name in names])
        instants = vertices[order, 0] if is_line else None
        return cls(event, function, ot.RandomVector(law), instants, tuple(writer.accounts))

    @property
    def width(self) -> int:
        """The outputs at each vertex."""
        return self.event.getDomain().getDimension()


def as_vector(event: ot.RandomVector | Expansion) -> ot.RandomVector:
    """The event as the user gave it."""
    return event.event if isinstance(event, Expansion) else event


class _Writer:
    def __init__(self, rest: float) -> None:
        self._rest, self._laws, self._names = rest, list[ot.Distribution](), list[str]()
        self.accounts: list[str] = []

    def write(self, process: ot.Process) -> _Field:
        kind, own = kind_of(process), process.getImplementation()
        if kind == "CompositeProcess":
            return MappedField(own.getFunction(), self.write(own.getAntecedent()))
        if kind == "AggregatedProcess":
            return StackedField(tuple(map(self.write, own.getProcessCollection())))
        first_law = len(self._laws)
        if kind in ("GaussianProcess", "ConditionedGaussianProcess"):
            field = self._gaussian(own)
        elif kind == "FunctionalBasisProcess":
            field = self._basis(own)
        elif kind == "WhiteNoise":
            field = self._white(own)
        else:
            raise ValueError(
                f"a process event on a {kind or 'process written in Python'} is not supported: write it as "
                "an ot.GaussianProcess, an ot.FunctionalBasisProcess, or an ot.CompositeProcess of a field "
                "function and an ot.WhiteNoise"
            )
        laws = self._laws[first_law:]
        rng = np.random.default_rng(0)
        require_same_draws(own, lambda size: field.sample(_draw_inputs(laws, size), rng))
        return field

    def distribution(self) -> ot.Distribution:
        laws = self._laws
        if len(laws) == 1:
            law = ot.Distribution(laws[0])
        elif all(one.hasIndependentCopula() for one in laws):
            law = ot.JointDistribution(
                [one.getMarginal(i) for one in laws for i in range(one.getDimension())]
            )
        else:
            law = ot.BlockIndependentDistribution(laws)
        law.setDescription(self._names)
        return law

    def _gaussian(self, process: Any) -> LinearField:
        """By the eigenvectors of its correlations on the mesh, so that units do not matter."""
        vertices, dimension = process.getMesh().getVertices(), process.getOutputDimension()
        _require_room(len(vertices) * dimension)
        covariance, deviations = _covariance_and_units(process)
        scales = np.where(deviations > NO_REST * deviations.max(), deviations, np.inf)
        values, vectors = np.linalg.eigh(covariance / scales / scales[:, None])
        modes = (vectors * np.sqrt(values.clip(0)))[:, ::-1]
        modes *= np.where(np.exp(-np.arange(len(modes)) / len(modes)) @ modes < 0, -1, 1)
        left = np.append(np.square(modes)[:, ::-1].cumsum(axis=1).max(axis=0)[::-1], 0.0)
        count, rank = (max(1, int(np.argmax(left <= rest))) for rest in (self._rest, NO_REST))
        self.accounts.append(
            f"Gaussian, by {count} Karhunen-Loeve terms of {len(modes)}; "
            + (
                f"the others, with {left[count]:.0e} of the variance, are drawn anew in each field"
                if count < rank
                else "the others have no variance"
            )
            if count < len(modes)
            else f"Gaussian, by all its {count} Karhunen-Loeve terms"
        )
        # The trend keeps the mesh that it was built on, but OpenTURNS 1.28 evaluates it on the process's.
        mean = np.array(process.getTrend().getTrendFunction()(vertices))
        modes = deviations[:, None] * modes[:, :rank]
        return LinearField(self._claim([ot.Normal(count)], "term"), mean, *np.hsplit(modes, [count]))

    def _basis(self, process: Any) -> LinearField:
        vertices, law, basis = process.getMesh().getVertices(), process.getDistribution(), process.getBasis()
        values = np.array([np.array(basis[i](vertices)) for i in range(law.getDimension())])
        self.accounts.append(f"by its own {len(values)} coefficients, with no truncation")
        modes = values.reshape(len(values), -1).T
        return LinearField(self._claim([law], "coefficient"), 0 * values[0], modes, modes[:, :0])

    def _white(self, process: Any) -> LinearField:
        shape = process.getMesh().getVerticesNumber(), process.getOutputDimension()
        _require_room(size := shape[0] * shape[1])
        self.accounts.append(f"white noise, by its {size} values, with no truncation")
        inputs = self._claim([process.getDistribution()] * shape[0], "value")
        return LinearField(inputs, np.zeros(shape), np.eye(size), np.empty((size, 0)))

    def _claim(self, laws: list[ot.Distribution], word: str) -> slice:
        start, count = len(self._names), sum(law.getDimension() for law in laws)
        source = f" of source {len(self.accounts)}" * (len(self.accounts) > 1)
        self._laws += laws
        self._names += [f"{word} {i + 1}{source}" for i in range(count)]
        return slice(start, start + count)


def _covariance_and_units(process: Any) -> tuple[Array, Array]:
    """The covariance matrix of a Gaussian process on its mesh, and a unit for each of its values.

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
    largest = np.maximum(largest, _LEAST_OF_PRIOR * prior_variances.max(axis=0))
    return covariance, np.tile(np.sqrt(largest), len(vertices))


def _draw_inputs(laws: list[ot.Distribution], size: int) -> Array:
    """Draws of one source's inputs. Its ``laws`` are all the same: a white noise has one for each vertex."""
    return np.array(laws[0].getSample(size * len(laws))).reshape(size, -1)


def _mesh_of(process: ot.Process) -> ot.Mesh:
    """The mesh of its draws. A composite process draws on its function's, whatever ``setMesh`` was given."""
    if kind_of(process) == "CompositeProcess":
        return process.getImplementation().getFunction().getOutputMesh()
    return process.getMesh()


def _require_room(size: int) -> None:
    if size > _MOST_VALUES:
        raise ValueError(
            f"a random field may have at most {_MOST_VALUES:,} values, got {size:,}: expand it with one of "
            "OpenTURNS' Karhunen-Loeve algorithms, and give its scaled modes to an ot.FunctionalBasisProcess"
        )


def value_names(process: ot.Process) -> list[str]:
    """The names of a process's components."""
    own = process.getImplementation()
    is_mapped = kind_of(process) == "CompositeProcess"
    names = list(own.getFunction().getOutputDescription() if is_mapped else process.getDescription())
    count = process.getOutputDimension()
    return names if len({*names} - {""}) == len(names) == count else [f"y{i}" for i in range(count)]
