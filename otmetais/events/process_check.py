"""The test of a process's expansion against the process's own draws (theory/inputs, "Processes")."""

from collections.abc import Callable
from typing import Any

import numpy as np
import openturns as ot

from ..bridge.arrays import Array
from ..inputs.agreement import draw_both, sample_disagreement
from ..inputs.space_selection import random_state_preserved

_MAX_COMPARED = 100  # values of a field: the time of the test grows as their square
# OpenTURNS adds a little variance to a covariance matrix in order to factorise it, so a value that should be
# constant is not. Both samples get noise that hides this, and rounding errors. Its standard deviation is the
# largest of these three fractions.
_OF_COMPONENT = 1e-2  # of the largest standard deviation of the same component
_OF_FIELD = 1e-5  # of the norm of the standard deviations of the whole field
_OF_VALUE = 1e-9  # of the value itself


def require_same_draws(process: Any, draw_expansion: Callable[[int], Array]) -> None:
    """Raise ValueError if the draws of an expansion differ from those of its process.

    ``process`` holds no field function. ``draw_expansion(size)`` returns an array of shape (size, vertices,
    components). No random generator is left changed.
    """
    with random_state_preserved():
        process = _exact_copy(process)
        process.getRealization()  # it factorises the covariance, which is no part of the time of a draw
        vertices = np.array(process.getMesh().getVertices())
        width = process.getOutputDimension()
        columns = _compared_columns(len(vertices) * width)
        reference, candidate = draw_both(
            lambda size: np.array(process.getSample(size)).reshape(size, -1),
            lambda size: draw_expansion(size).reshape(size, -1),
            len(vertices) * width,
        )
    noise = _noise_levels(candidate, width)[columns]
    rng = np.random.default_rng(0)
    reference = rng.normal(reference[:, columns], noise)
    candidate = rng.normal(candidate[:, columns], noise)
    names = [f"component {column % width} at {vertices[column // width].tolist()}" for column in columns]
    difference = sample_disagreement(reference, candidate, names)
    if difference:
        raise ValueError(
            f"the {process.getClassName()} cannot be written as a function of random inputs: its expansion "
            f"and its own draws differ in {difference}. Build the process anew on its final mesh, or give "
            "its modes and the distribution of their coefficients to an ot.FunctionalBasisProcess."
        )


def _exact_copy(process: Any) -> Any:
    """Return a copy that samples exactly. OpenTURNS' other methods for a Gaussian process approximate."""
    copy = type(process)(process)
    if isinstance(copy, ot.GaussianProcess) and copy.getSamplingMethod() != ot.GaussianProcess.CHOLESKY:
        copy.setSamplingMethod(ot.GaussianProcess.CHOLESKY)
        copy.setMesh(copy.getMesh())  # a conditioned process computes its factor here
    return copy


def _compared_columns(count: int) -> Array:
    """Return which of ``count`` values of a field to compare.

    They are pairs of neighbours, spread over the field, so that both near and far correlations are tested.
    """
    if count <= _MAX_COMPARED:
        return np.arange(count)
    firsts = np.linspace(0, count - 2, _MAX_COMPARED // 2).astype(int)
    return np.union1d(firsts, firsts + 1)


def _noise_levels(fields: Array, width: int) -> Array:
    """Return the noise's standard deviation for each column of ``fields``, which has ``width`` components."""
    low, middle, high = np.quantile(fields, [0.16, 0.5, 0.84], axis=0)
    spreads = (high - low) / 2
    component_spreads = spreads.reshape(-1, width).max(axis=0)
    levels = _OF_COMPONENT * np.resize(component_spreads, len(spreads))
    levels = np.maximum(levels, _OF_FIELD * np.linalg.norm(spreads))
    return np.maximum(levels, _OF_VALUE * np.abs(middle))
