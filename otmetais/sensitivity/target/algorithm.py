"""The public class that computes the Sobol' indices and Shapley effects of the failure indicator."""

from typing import Any

import numpy as np

from ...bridge.arrays import Generator, new_generator
from ...estimation.post_study_kriging import PostStudyKriging, fit_post_study_kriging
from ...inputs.space import StandardSpace
from ...inputs.space_selection import checked_space
from ...support.errors import Halt
from ..algorithm import Sensitivity
from ..source import Source, read_source
from ..weighted_sample import WeightedSample
from .indices import estimate_indices
from .redraws import ConditionalSampler
from .result import TargetSensitivityResult

_MOST_INPUTS = 300  # random inputs, for a result that has a kriging
_MOST_INPUTS_FROM_RUNS = 100  # random inputs, where a kriging must first be fitted to the runs
_LEAST_RUNS_PER_SIDE = 20  # failing runs, and as many safe ones, to learn the limit state from
# The greatest weight of the runs that such a kriging may misclassify, over the failure probability.
_MOST_MISCLASSIFIED = 0.2
_ADVICE = "getImportanceFactors() and getRegions() of a result answer at any size"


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
        space = _normal_space(source)
        has_kriging = source.estimate.domain_surrogate is not None
        most_inputs = _MOST_INPUTS if has_kriging else _MOST_INPUTS_FROM_RUNS
        if space.dimension > most_inputs:
            raise ValueError(
                f"these indices can be computed for {most_inputs} random inputs, and the study has "
                f"{space.dimension}: {_ADVICE}"
            )
        if not has_kriging:
            self._check_runs(space)
        ConditionalSampler.of(source.problem, space)  # raises if it cannot handle the inputs' dependence

    def getResult(self) -> TargetSensitivityResult:
        """Return the indices found by ``run()``."""
        return super().getResult()

    def _sample(self) -> WeightedSample:
        """Return the runs of a source that has no kriging."""
        if isinstance(self._source, WeightedSample):
            return self._source
        return self._source.getWeightedSample()

    def _check_runs(self, space: StandardSpace) -> None:
        """Raise if no kriging can be fitted to the source's runs."""
        failed = self._sample()._failed
        if space.hidden:
            raise ValueError("the runs do not hold the inputs' random parameters: use a kriging method")
        if min(failed.sum(), (~failed).sum()) < _LEAST_RUNS_PER_SIDE:
            raise ValueError(
                f"these indices need {_LEAST_RUNS_PER_SIDE} failing runs and as many safe ones; there are "
                f"{failed.sum()} and {(~failed).sum()}"
            )

    def _compute(self) -> None:
        source = read_source(self._source)
        rng = new_generator()
        space = _normal_space(source)
        estimate = source.estimate
        surrogate = estimate.domain_surrogate
        failing = estimate.failing
        error_terms = estimate.terms[1:]
        if surrogate is None:
            fitted = self._fit_kriging(source, space, rng)
            surrogate = fitted.surrogate
            failing = fitted.failing
            error_terms = (fitted.paths,)
        sampler = ConditionalSampler.of(source.problem, space)
        tables = np.zeros((2, 3, len(space.variables)))  # the indices of a constant input stay 0
        tables[:, :, space.free] = estimate_indices(surrogate, failing, error_terms, sampler, rng)
        self._result = TargetSensitivityResult(space.variables, estimate.probability, tables)

    def _fit_kriging(self, source: Source, space: StandardSpace, rng: Generator) -> PostStudyKriging:
        """Fit a kriging to the source's runs, and raise if it misclassifies too many of them."""
        sample = self._sample()
        is_noisy = bool(source.output_noise.noises)
        fitted = fit_post_study_kriging(
            source.problem, space, sample._population(), sample._outputs, sample._failed, is_noisy, rng
        )
        if fitted.misclassified_share > _MOST_MISCLASSIFIED:
            raise ValueError(
                f"a kriging of these runs misclassifies {fitted.misclassified_share:.0%} of the failure "
                f"probability, so they are too few for {space.dimension} inputs: {_ADVICE}"
            )
        return fitted

    def _stop(self, halt: Halt) -> None:
        source = read_source(self._source)
        names = _normal_space(source).variables
        tables = np.full((2, 3, len(names)), np.nan)
        self._result = TargetSensitivityResult(names, source.estimate.probability, tables, str(halt))


def _normal_space(source: Source) -> StandardSpace:
    """Return a standard normal space of the inputs: the source's own, unless it has none or a Student one."""
    if source.space is not None and source.space.standard_distribution.nu is None:
        return source.space
    return checked_space(source.problem.inputs, source.problem.input_names)
