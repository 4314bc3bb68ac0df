"""The test of a process's expansion against the process's own draws (theory/inputs, "Processes")."""

from collections.abc import Callable
from typing import Any

import numpy as np
import openturns as ot

from ..bridge.arrays import Array
from ..inputs.agreement import draw_both, sample_disagreement
from ..inputs.laws import streams_kept

_MOST_COMPARED = 100  # values of a field: the time of the test grows as their square
# OpenTURNS adds a little variance to a covariance matrix in order to factorise it, so a value that should be
# constant is not. Both samples get noise that hides this, and rounding errors. Its standard deviation is the
# largest of these parts: of the spread of a component, of that of the whole field, and of the value itself.
_OF_COMPONENT, _OF_FIELD, _OF_VALUE = 1e-2, 1e-5, 1e-9


def require_same_draws(process: Any, draw_expansion: Callable[[int], Array]) -> None:
    """Raise ValueError if the draws of an expansion differ from those of its process.

    ``process`` holds no field function. ``draw_expansion(size)`` returns an array of shape (size, vertices,
    components). No random generator is left changed.
    """
    with streams_kept():
        process = _exact_copy(process)
        process.getRealization()  # it factorises the covariance, which is no part of the time of a draw
        vertices = np.array(process.getMesh().getVertices())
        width = process.getOutputDimension()
        columns = _compared_columns(len(vertices) * width)
        theirs, ours = draw_both(
            lambda size: np.array(process.getSample(size)).reshape(size, -1),
            lambda size: draw_expansion(size).reshape(size, -1),
            len(vertices) * width,
        )
    noise = _noise_levels(ours, width)[columns]
    rng = np.random.default_rng(0)
    theirs = rng.normal(theirs[:, columns], noise)
    ours = rng.normal(ours[:, columns], noise)
    names = [f"component {column % width} at {vertices[column // width].tolist()}" for column in columns]
    difference = sample_disagreement(theirs, ours, names)
    if difference:
        raise ValueError(
            f"the {process.getClassName()} cannot be written as a function of random inputs: its expansion "
            f"and its own draws differ in {difference}. Build the process anew on its final mesh, or give "
            "its modes and the distribution of their coefficients to an ot.FunctionalBasisProcess."
        )


def _exact_copy(process: Any) -> Any:
    """A copy that samples exactly. OpenTURNS' other methods for a Gaussian process are approximations."""
    copy = type(process)(process)
    if isinstance(copy, ot.GaussianProcess) and copy.getSamplingMethod() != ot.GaussianProcess.CHOLESKY:
        copy.setSamplingMethod(ot.GaussianProcess.CHOLESKY)
        copy.setMesh(copy.getMesh())  # a conditioned process computes its factor here
    return copy


def _compared_columns(count: int) -> Array:
    """Pairs of neighbouring values, spread over the field, so that near and far correlations are tested."""
    if count <= _MOST_COMPARED:
        return np.arange(count)
    firsts = np.linspace(0, count - 2, _MOST_COMPARED // 2).astype(int)
    return np.union1d(firsts, firsts + 1)


def _noise_levels(fields: Array, width: int) -> Array:
    """The standard deviation of the noise for each column of ``fields``, which has ``width`` components."""
    low, middle, high = np.quantile(fields, [0.16, 0.5, 0.84], axis=0)
    spreads = (high - low) / 2
    component_spreads = spreads.reshape(-1, width).max(axis=0)
    levels = _OF_COMPONENT * np.resize(component_spreads, len(spreads))
    levels = np.maximum(levels, _OF_FIELD * np.linalg.norm(spreads))
    return np.maximum(levels, _OF_VALUE * np.abs(middle))
