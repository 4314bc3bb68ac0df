"""From the user's random vector to a standard space that is known to give its law (theory/inputs)."""

import random
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np
import openturns as ot
from scipy import special, stats

from ..bridge import interrupts
from ..bridge.arrays import to_sample
from ..bridge.printed_forms import holds_posterior, kind_of
from .agreement import disagreement
from .blocks import BlockSpace
from .density import NODES, DensitySpace
from .draws import DrawSpace
from .hierarchy import HierarchySpace
from .marginals import has_sound_quantiles, repaired
from .space import StandardSpace

_MIDPOINTS = 32  # between draws, at which a law of several inputs is to show some density
_MOST_ROWS = 1_000_000  # of a discrete law of several inputs
# A compound distribution's tails, at these scores, are held against a mean over so many of its parameters,
# drawn so much wider than they are. They may be off by this part, beyond that mean's own error.
_TAIL_SCORES, _PARAMETER_DRAWS, _WIDENING, _TAIL_TOLERANCE = np.array([2.5, 3.1, 3.7, 4.3]), 1024, 2.5, 0.02


def nominal_distribution(vector: ot.RandomVector) -> ot.Distribution:
    """One with the vector's names and dimension. For a hierarchical vector it is not its law."""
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
    """The first reading that agrees with the vector's own draws. No random generator is left changed."""
    with streams_kept():
        troubles = []
        for reading in _readings(vector, names, normal):
            try:
                space = reading()
                if not (difference := disagreement(vector, space)):
                    break
                troubles.append(f"its transformation and its own draws differ in {difference}")
            except Exception as error:  # of any kind, from OpenTURNS or from a law written in Python
                if interrupts.is_interruption(error):
                    raise
                troubles.append(str(error).strip().rstrip(".") or type(error).__name__)
        else:
            raise ValueError(
                f"the inputs' {_kind(vector)} cannot be carried to standard space: {troubles[-1]}. Write it "
                "as an ot.JointDistribution of usual marginals and a copula, or give a large sample of it as "
                "ot.FiniteDiscreteDistribution(sample)."
            )
    if not space.dimension:
        raise ValueError("every input is constant: the event has no randomness")
    return space


def _kind(vector: ot.RandomVector) -> str:
    is_usual = kind_of(vector) == "UsualRandomVector"
    return kind_of(vector.getDistribution() if is_usual else vector) or "PythonDistribution"


def _readings(
    vector: ot.RandomVector, names: list[str], normal: bool
) -> Iterator[Callable[[], StandardSpace]]:
    """OpenTURNS' own comes first, unless its tails are known to be wrong."""
    distribution = nominal_distribution(vector)
    if kind_of(vector) == "CompoundRandomVector":
        parameters, link = vector.getImplementation().getRandomParameters(), None
        if parameters.isComposite():
            parameters, link = parameters.getAntecedent(), parameters.getFunction()
        space = _parameter_space(parameters, distribution, link)
        yield partial(HierarchySpace, distribution, space, link, names)
        return
    yield partial(_as_given, distribution, names, normal)
    yield partial(_rebuilt, distribution, names, by_differences=False)
    if any(
        len(own) == 2 and (part.isCopula() or kind_of(part) == "JointDistribution")
        for part, own in _blocks(distribution, names)
    ):
        yield partial(_rebuilt, distribution, names, by_differences=True)


def _as_given(distribution: ot.Distribution, names: list[str], normal: bool) -> StandardSpace:
    if kind_of(distribution) not in ("Normal", "Student"):
        for block in _blocks(distribution, names):
            _require_sound(*block)
    return StandardSpace(distribution, names, normal)


def _rebuilt(distribution: ot.Distribution, names: list[str], by_differences: bool) -> StandardSpace:
    return BlockSpace([_block_space(*block, by_differences) for block in _blocks(distribution, names)])


def _blocks(distribution: ot.Distribution, names: list[str]) -> Iterator[tuple[ot.Distribution, list[str]]]:
    """The groups of inputs that are written as independent."""
    kind, implementation = kind_of(distribution), distribution.getImplementation()
    is_plain = kind == "JointDistribution" and kind_of(implementation.getCore()) == "IndependentCopula"
    if kind != "BlockIndependentDistribution" and not is_plain:
        yield distribution, names
        return
    start = 0
    for part in implementation.getDistributionCollection():
        yield from _blocks(part, names[start : start + part.getDimension()])
        start += part.getDimension()


def _block_space(law: ot.Distribution, names: list[str], by_differences: bool) -> StandardSpace:
    kind, implementation = kind_of(law), law.getImplementation()
    if kind == "CompoundDistribution" and not law.isDiscrete():
        return _hierarchy(law, names)
    if kind == "JointDistribution":
        marginals = list(implementation.getDistributionCollection())
        for one, name in zip(marginals, names):
            if kind_of(one) == "CompoundDistribution":
                _require_sound(one, [name])
        marginals = [repaired(one) for one in marginals]
        law = ot.JointDistribution(marginals, implementation.getCore())
    elif len(names) == 1:
        law = repaired(law)
    elif law.isDiscrete():
        rows = law.getSupport()
        if len(rows) > _MOST_ROWS:
            raise ValueError(f"it has over {_MOST_ROWS:,} values")
        return DrawSpace(np.array(rows), np.ravel(law.getProbabilities()), names)
    elif holds_posterior(law) and len(names) in NODES:
        return DensitySpace(law, names)
    elif not (law.isCopula() and len(names) == 2):
        _require_sound(law, names)
    return StandardSpace(law, names, by_differences=by_differences and len(names) == 2)


def _hierarchy(law: ot.Distribution, names: list[str]) -> HierarchySpace:
    compound = law.getImplementation()
    conditioned, link = compound.getConditionedDistribution(), compound.getLinkFunction()
    parameters = _parameter_space(ot.RandomVector(compound.getConditioningDistribution()), conditioned, link)
    return HierarchySpace(conditioned, parameters, link, names)


def _parameter_space(
    vector: ot.RandomVector, law: ot.Distribution, link: ot.Function | None
) -> StandardSpace:
    """With no link, its variables are named after the parameters that they are."""
    names = law.getParameterDescription() if link is None else link.getInputDescription()
    nominal = nominal_distribution(vector)
    if np.equal(nominal.getRange().getLowerBound(), nominal.getRange().getUpperBound()).all():
        return StandardSpace(nominal, list(names))
    return checked_space(vector, [f"parameter {name}" for name in names])


def _require_sound(law: ot.Distribution, names: list[str]) -> None:
    """Refuse what a sample would not show: wrong tails, or a transformation too slow to test."""
    kind = kind_of(law)
    if kind == "JointDistribution":
        for one, name in zip(law.getImplementation().getDistributionCollection(), names):
            _require_sound(one, [name])
        return
    if kind == "CompoundDistribution" and law.isContinuous():
        is_sound = _has_fine_quadrature(law, names)
    else:
        is_sound = has_sound_quantiles(law) if len(names) == 1 else not holds_posterior(law)
    if not is_sound:
        raise ValueError(f"OpenTURNS' CDF of {', '.join(names)} is wrong in its tails")
    if len(names) > 1 and law.isContinuous() and not law.hasIndependentCopula():
        draws = np.array(law.getSample(_MIDPOINTS + 1))
        if not np.any(law.computePDF(to_sample((draws[1:] + draws[:-1]) / 2))):
            raise ValueError(f"{', '.join(names)} lie on a surface, and have no density")


def _has_fine_quadrature(law: ot.Distribution, names: list[str]) -> bool:
    """OpenTURNS sums it over fixed nodes, which a narrow conditioned law falls between."""
    space, tails = _hierarchy(law, names), special.ndtr(-_TAIL_SCORES)
    if not space.hidden:
        return True
    ranks = stats.qmc.Sobol(len(space.hidden), seed=0).random(_PARAMETER_DRAWS)
    hidden = _WIDENING * special.ndtri(ranks)
    weights = np.prod(_WIDENING * stats.norm.pdf(hidden) / stats.norm.pdf(hidden / _WIDENING), axis=1)
    ends = [
        to_sample(
            np.vstack([law.getMarginal(i).computeQuantile(tails.tolist(), side) for side in (False, True)])
        )
        for i in range(len(names))
    ]
    below = [[one.getMarginal(i).computeCDF(end) for i, end in enumerate(ends)] for one in space.laws(hidden)]
    lower, upper = np.split(np.array(below)[..., 0], 2, axis=2)
    terms = weights[:, None, None] * np.concatenate([lower, 1 - upper], axis=1) / tails
    halves = terms.reshape(4, -1, *terms.shape[1:]).mean(axis=1)
    return bool((np.abs(halves.mean(axis=0) - 1) <= _TAIL_TOLERANCE + 2 * halves.std(axis=0)).all())


@contextmanager
def streams_kept() -> Iterator[None]:
    """Restore the random generators afterwards. A law written in Python may use NumPy's or Python's."""
    states = ot.RandomGenerator.GetState(), np.random.get_state(), random.getstate()
    try:
        yield
    finally:
        ot.RandomGenerator.SetState(states[0])
        np.random.set_state(states[1])
        random.setstate(states[2])
