"""Choosing a standard space for the user's random vector, and checking it (theory/inputs).

The candidates are tried in order: OpenTURNS' own transformation first, and then transformations that are
rebuilt for each independent block of inputs. The first one that passes the test of ``agreement`` is taken.
"""

import random
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np
import openturns as ot

from ..bridge import interrupts
from ..bridge.arrays import to_sample
from ..bridge.printed_forms import holds_posterior, kind_of
from .agreement import disagreement
from .blocks import BlockSpace
from .compound import has_accurate_tails
from .density import NODES, DensitySpace
from .draws import DrawSpace
from .hierarchy import HierarchySpace
from .marginals import has_accurate_quantiles, repaired
from .space import StandardSpace

_MIDPOINTS = 32  # a joint distribution must have a positive density at one of so many midpoints of its draws
_MAX_ROWS = 1_000_000  # the values that a discrete distribution of several inputs may have


def nominal_distribution(vector: ot.RandomVector) -> ot.Distribution:
    """Return a distribution with the vector's names and dimension. Raise ValueError if it is unsupported.

    For a ``CompoundRandomVector`` it is the conditioned distribution, and not the distribution of the vector.
    """
    kind = kind_of(vector)
    if kind in ("UsualRandomVector", "CompoundRandomVector"):
        return vector.getDistribution()
    if kind == "ConstantRandomVector":
        raise ValueError("every input is constant: the event has no randomness")
    raise ValueError(
        f"the inputs are a {kind or 'PythonRandomVector'}, which can only be sampled: draw a large sample of "
        "it, and build the event on ot.RandomVector(ot.FiniteDiscreteDistribution(sample))"
    )


def checked_space(vector: ot.RandomVector, names: list[str], normal: bool = True) -> StandardSpace:
    """Return a standard space that agrees with the vector's own draws, or raise ValueError.

    ``names`` and ``normal`` are as for ``StandardSpace``. No random generator is left changed.
    """
    with random_state_preserved():
        space = _first_agreeing_space(vector, names, normal)
    if not space.dimension:
        raise ValueError("every input is constant: the event has no randomness")
    return space


def _first_agreeing_space(vector: ot.RandomVector, names: list[str], normal: bool) -> StandardSpace:
    """Build and test the candidates in turn. If none passes, the error gives the reason for the last."""
    reason = ""
    for build_space in _candidates(vector, names, normal):
        try:
            space = build_space()
            difference = disagreement(vector, space)
        except Exception as error:  # of any kind, from OpenTURNS or from a distribution written in Python
            if interrupts.is_interruption(error):
                raise
            reason = str(error).strip().rstrip(".") or type(error).__name__
            continue
        if not difference:
            return space
        reason = f"its transformation and its own draws differ in {difference}"
    raise ValueError(
        f"the inputs' {_class_name(vector)} cannot be transformed to standard space: {reason}. Write it "
        "as an ot.JointDistribution of usual marginals and a copula, or give a large sample of it as "
        "ot.FiniteDiscreteDistribution(sample)."
    )


def _class_name(vector: ot.RandomVector) -> str:
    """Return the class of the vector's distribution, or of the vector if it has none, for a message."""
    if kind_of(vector) == "UsualRandomVector":
        return kind_of(vector.getDistribution()) or "PythonDistribution"
    return kind_of(vector) or "PythonDistribution"


def _candidates(
    vector: ot.RandomVector, names: list[str], normal: bool
) -> Iterator[Callable[[], StandardSpace]]:
    """Yield functions that each build a standard space for the vector, in order of preference."""
    distribution = nominal_distribution(vector)
    if kind_of(vector) == "CompoundRandomVector":
        parameters = vector.getImplementation().getRandomParameters()
        link = None
        if parameters.isComposite():
            link = parameters.getFunction()
            parameters = parameters.getAntecedent()
        space = _parameter_space(parameters, distribution, link)
        yield partial(HierarchySpace, distribution, space, link, names)
        return
    yield partial(_openturns_space, distribution, names, normal)
    yield partial(_rebuilt_space, distribution, names, by_differences=False)
    if any(_has_bivariate_copula(block) for block, _ in _independent_blocks(distribution, names)):
        yield partial(_rebuilt_space, distribution, names, by_differences=True)


def _has_bivariate_copula(block: ot.Distribution) -> bool:
    return block.getDimension() == 2 and (block.isCopula() or kind_of(block) == "JointDistribution")


def _openturns_space(distribution: ot.Distribution, names: list[str], normal: bool) -> StandardSpace:
    """Return the space of OpenTURNS' own transformation. Raise ValueError if it is known to be wrong."""
    if kind_of(distribution) not in ("Normal", "Student"):
        for block, block_names in _independent_blocks(distribution, names):
            _require_reliable(block, block_names)
    return StandardSpace(distribution, names, normal)


def _rebuilt_space(distribution: ot.Distribution, names: list[str], by_differences: bool) -> StandardSpace:
    """Return a space in which each independent block has the transformation that suits it."""
    blocks = _independent_blocks(distribution, names)
    return BlockSpace([_block_space(block, block_names, by_differences) for block, block_names in blocks])


def _independent_blocks(
    distribution: ot.Distribution, names: list[str]
) -> Iterator[tuple[ot.Distribution, list[str]]]:
    """Yield the distribution and the names of each group of inputs that is written as independent."""
    kind = kind_of(distribution)
    implementation = distribution.getImplementation()
    is_product = kind == "JointDistribution" and kind_of(implementation.getCore()) == "IndependentCopula"
    if kind != "BlockIndependentDistribution" and not is_product:
        yield distribution, names
        return
    start = 0
    for part in implementation.getDistributionCollection():
        end = start + part.getDimension()
        yield from _independent_blocks(part, names[start:end])
        start = end


def _block_space(block: ot.Distribution, names: list[str], by_differences: bool) -> StandardSpace:
    """Return a standard space for one independent block, avoiding what OpenTURNS gets wrong in it.

    With ``by_differences``, a copula of two inputs is inverted from finite differences of its CDF.
    """
    kind = kind_of(block)
    if kind == "CompoundDistribution" and not block.isDiscrete():
        return _hierarchy_space(block, names)
    if kind == "JointDistribution":
        block = _with_repaired_marginals(block, names)
    elif len(names) == 1:
        block = repaired(block)
    elif block.isDiscrete():
        rows = block.getSupport()
        if len(rows) > _MAX_ROWS:
            raise ValueError(f"it has over {_MAX_ROWS:,} values")
        return DrawSpace(np.array(rows), np.ravel(block.getProbabilities()), names)
    elif holds_posterior(block) and len(names) in NODES:
        return DensitySpace(block, names)
    elif not _has_bivariate_copula(block):
        _require_reliable(block, names)
    return StandardSpace(block, names, by_differences=by_differences and len(names) == 2)


def _with_repaired_marginals(joint: ot.Distribution, names: list[str]) -> ot.Distribution:
    """Return a ``JointDistribution`` with the same copula, and with tables for its unreliable marginals."""
    implementation = joint.getImplementation()
    marginals = list(implementation.getDistributionCollection())
    for marginal, name in zip(marginals, names):
        if kind_of(marginal) == "CompoundDistribution":
            _require_reliable(marginal, [name])
    return ot.JointDistribution([repaired(marginal) for marginal in marginals], implementation.getCore())


def _hierarchy_space(distribution: ot.Distribution, names: list[str]) -> HierarchySpace:
    """Return the space of an ``ot.CompoundDistribution``, with hidden coordinates for its parameters."""
    compound = distribution.getImplementation()
    conditioned = compound.getConditionedDistribution()
    link = compound.getLinkFunction()
    parameters = _parameter_space(ot.RandomVector(compound.getConditioningDistribution()), conditioned, link)
    return HierarchySpace(conditioned, parameters, link, names)


def _parameter_space(
    parameters: ot.RandomVector, conditioned: ot.Distribution, link: ot.Function | None
) -> StandardSpace:
    """Return the standard space of the random parameters of ``conditioned``.

    Its variables are named after the inputs of ``link``, or after the parameters if there is no link.
    """
    names = conditioned.getParameterDescription() if link is None else link.getInputDescription()
    distribution = nominal_distribution(parameters)
    bounds = distribution.getRange()
    if np.equal(bounds.getLowerBound(), bounds.getUpperBound()).all():  # checked_space refuses constants
        return StandardSpace(distribution, list(names))
    return checked_space(parameters, [f"parameter {name}" for name in names])


def _require_reliable(block: ot.Distribution, names: list[str]) -> None:
    """Raise ValueError for what no sample would show: wrong tails, or a transformation too slow to test."""
    kind = kind_of(block)
    if kind == "JointDistribution":
        for marginal, name in zip(block.getImplementation().getDistributionCollection(), names):
            _require_reliable(marginal, [name])
        return
    if kind == "CompoundDistribution" and block.isContinuous():
        is_accurate = has_accurate_tails(block, _hierarchy_space(block, names))
    elif len(names) == 1:
        is_accurate = has_accurate_quantiles(block)
    else:
        is_accurate = not holds_posterior(block)
    if not is_accurate:
        raise ValueError(f"OpenTURNS' CDF of {', '.join(names)} is wrong in its tails")
    if len(names) > 1 and block.isContinuous() and not block.hasIndependentCopula():
        _require_density(block, names)


def _require_density(block: ot.Distribution, names: list[str]) -> None:
    """Raise ValueError if the density is 0 between the draws, which means that they lie on a surface."""
    draws = np.array(block.getSample(_MIDPOINTS + 1))
    midpoints = (draws[1:] + draws[:-1]) / 2
    if not np.any(block.computePDF(to_sample(midpoints))):
        raise ValueError(f"{', '.join(names)} lie on a surface, and have no density")


@contextmanager
def random_state_preserved() -> Iterator[None]:
    """Restore the random generators of OpenTURNS, NumPy and Python at the end of the block.

    A distribution written in Python may use any of the three.
    """
    openturns_state = ot.RandomGenerator.GetState()
    numpy_state = np.random.get_state()
    python_state = random.getstate()
    try:
        yield
    finally:
        ot.RandomGenerator.SetState(openturns_state)
        np.random.set_state(numpy_state)
        random.setstate(python_state)
