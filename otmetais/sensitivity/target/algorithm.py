"""The public class."""

from typing import Any

import numpy as np

from ...bridge.arrays import new_generator
from ...estimation.afterwards import krige_afterwards
from ...inputs.laws import checked_space
from ...inputs.space import StandardSpace
from ...support.errors import Halt
from ..algorithm import Sensitivity
from ..source import Source, read_source
from ..weighted_sample import WeightedSample
from .indices import estimate_indices
from .redraws import Redraws
from .result import TargetSensitivityResult

_MOST_INPUTS, _MOST_FROM_RUNS = 300, 100
_LEAST_OF_A_SIDE = 20  # failing runs, and safe ones, to learn the limit state from
_MOST_WRONG = 0.2  # of the failure probability, in runs that the kriging of a sample puts on the wrong side
_INSTEAD = "getImportanceFactors() and getRegions() of a result answer at any size"


class TargetSensitivity(Sensitivity):
    """Which inputs cause the failure: Sobol' indices and Shapley effects of its indicator.

    It runs no model. Failing points have some of their inputs drawn afresh, given the others, and the
    study's kriging says whether they still fail. For CE-AMIS or a sample, a kriging is first fitted to the
    runs and tested on them. Inputs may depend on each other if they are continuous.

    It takes up to 300 random inputs, or 100 from runs alone, and refuses runs that no kriging can learn.

    Parameters
    ----------
    result : :class:`ReliabilityResult` or :class:`WeightedSample`
        A finished study.

    See Also
    --------
    TargetSensitivityResult

    Examples
    --------
    >>> algo = otmetais.MetaIS(otmetais.usecases.load("capacity-demand").event)
    >>> algo.run()
    >>> indices = otmetais.TargetSensitivity(algo.getResult())
    >>> indices.run()
    >>> round(sum(indices.getResult().getShapleyEffects()), 6)
    1.0
    """

    def __init__(self, result: Any) -> None:
        super().__init__(result)
        source = read_source(result)
        space, has_kriging = _normal_space(source), source.estimate.domain_surrogate is not None
        if space.dimension > (most := _MOST_INPUTS if has_kriging else _MOST_FROM_RUNS):
            raise ValueError(
                f"these indices can be had for {most} random inputs, and the study has {space.dimension}: "
                + _INSTEAD
            )
        if not has_kriging:
            failed = self._sample()._failed
            if space.hidden:
                raise ValueError("the runs do not hold the inputs' random parameters: use a kriging method")
            if min(failed.sum(), (~failed).sum()) < _LEAST_OF_A_SIDE:
                raise ValueError(
                    f"these indices need {_LEAST_OF_A_SIDE} failing runs and as many safe ones; there are "
                    f"{failed.sum()} and {(~failed).sum()}"
                )
        Redraws.of(source.problem, space)

    def getResult(self) -> TargetSensitivityResult:
        """The indices found by ``run()``."""
        return super().getResult()

    def _sample(self) -> WeightedSample:
        return self._source if isinstance(self._source, WeightedSample) else self._source.getWeightedSample()

    def _compute(self) -> None:
        source, rng = read_source(self._source), new_generator()
        space, estimate = _normal_space(source), source.estimate
        surrogate, failing, doubts = estimate.domain_surrogate, estimate.failing, estimate.terms[1:]
        if surrogate is None:
            sample, is_rough = self._sample(), bool(source.texture.noises)
            runs = sample._population(), sample._outputs, sample._failed
            found = krige_afterwards(source.problem, space, *runs, is_rough, rng)
            if found.wrong > _MOST_WRONG:
                raise ValueError(
                    f"a kriging of these runs misjudges {found.wrong:.0%} of the failure probability, so "
                    f"they are too few for {space.dimension} inputs: {_INSTEAD}"
                )
            surrogate, failing, doubts = found.surrogate, found.failing, (found.paths,)
        tables = np.zeros((2, 3, len(space.variables)))
        redraws = Redraws.of(source.problem, space)
        tables[:, :, space.free] = estimate_indices(surrogate, failing, doubts, redraws, rng)
        self._result = TargetSensitivityResult(space.variables, estimate.probability, tables)

    def _stop(self, halt: Halt) -> None:
        source = read_source(self._source)
        names = _normal_space(source).variables
        tables = np.full((2, 3, len(names)), np.nan)
        self._result = TargetSensitivityResult(names, source.estimate.probability, tables, str(halt))


def _normal_space(source: Source) -> StandardSpace:
    if source.space is not None and source.space.law.nu is None:
        return source.space
    return checked_space(source.problem.inputs, source.problem.input_names)
