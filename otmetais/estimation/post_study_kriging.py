"""A kriging for the runs of a study that used none (theory/sensitivity, "Why it fails").

The runs are too many to fit them all. So the kriging learns a few hundred, and is tested on the others.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..bridge.arrays import Array, Generator
from ..events.problem import Problem
from ..inputs.space import StandardSpace
from ..kriging.fit import KrigingSettings, fit
from ..running.budget import Budget
from ..running.limit_state import LimitState
from ..sampling.population import Population
from ..sampling.terms import Paths
from ..surrogate.first_design import distinct_rows
from ..surrogate.observation_choices import border_settings, signs
from ..surrogate.posterior import Posterior
from ..surrogate.surrogate import Surrogate
from ..surrogate.surrogate_fitter import SurrogateFitter

# The size of the design. A larger one takes longer, and leaves less uncertainty.
_FIRST_RUNS = 60
_FIRST_RUNS_PER_INPUT = 8  # in addition
_MOST_FIRST_RUNS = 400
_ROUNDS = 3  # each adds a fifth of the first size, where the kriging is most wrong

_MOST_TEST_RUNS = 30_000  # of each kind, failing and safe
_INFLATIONS = np.geomspace(1, 1e3, 40)  # the factors on the standard deviation that the calibration tries
_PATH_POINTS = 400


@dataclass(frozen=True)
class PostStudyKriging:
    """A kriging fitted after a study, with the study's failing runs and the kriging's sample paths.

    ``misclassified_share`` is the weight of the test runs that it misclassified, over the weight of the
    failing runs.
    """

    surrogate: Surrogate
    failing: Population
    paths: Paths
    misclassified_share: float


def fit_post_study_kriging(
    problem: Problem,
    space: StandardSpace,
    runs: Population,
    outputs: Array | None,
    failed: Array,
    is_noisy: bool,
    rng: Generator,
) -> PostStudyKriging:
    """Fit a kriging to some of the runs, and calibrate its standard deviation on the others.

    The ``runs`` are in physical space, and ``space`` is a normal standard space. ``failed`` says which runs
    lie in the failure domain. If ``outputs`` is None, the kriging learns only that.
    """
    rows, chances = _subsample_runs(problem, outputs, failed, rng)
    runs = runs[rows].times(1 / chances)
    runs = replace(runs, points=space.to_standard(runs.points))
    failed = failed[rows]
    fitter = SurrogateFitter(LimitState(problem, space, Budget(0)), KrigingSettings(), [])

    def fit_to(chosen: Array, from_scratch: bool) -> Surrogate:
        chosen = chosen[distinct_rows(runs.points[chosen])]
        points = runs.points[chosen]
        if outputs is None:
            surrogate = Surrogate((fit(points, signs(failed[chosen], -1), border_settings(points)),), 0)
        else:
            surrogate = fitter.update(points, outputs[rows[chosen]], is_noisy, from_scratch, False)
        return replace(surrogate, embedding=space if space.is_discrete.any() else None)

    size = min(_FIRST_RUNS + _FIRST_RUNS_PER_INPUT * space.dimension, _MOST_FIRST_RUNS)
    chosen = np.concatenate([np.flatnonzero(side)[: size // 2] for side in (failed, ~failed)])
    surrogate = fit_to(chosen, from_scratch=True)
    for _ in range(_ROUNDS):
        test_rows = np.setdiff1d(np.arange(len(runs)), chosen)
        at_test_runs = surrogate.posterior(runs.points)[test_rows]
        agreement = np.where(failed[test_rows], -1, 1) * at_test_runs.signed_u  # negative if misclassified
        most_wrong = test_rows[np.argsort(agreement)[: size // 5]]
        chosen = np.append(chosen, most_wrong)
        surrogate = fit_to(chosen, from_scratch=False)

    # The last test calibrates the last kriging, which has learnt the worst runs of that test since.
    test_weights = runs.weights[test_rows]
    misclassified_weight = float(test_weights @ (agreement < 0))
    inflation = _calibrated_inflation(at_test_runs, test_weights, misclassified_weight)
    posterior = surrogate.posterior(runs.points).inflated(inflation)
    surrogate = replace(surrogate, inflation=inflation)
    paths = Paths.draw(surrogate, runs, posterior, _PATH_POINTS, rng)
    return PostStudyKriging(
        surrogate, runs[failed], paths, float(misclassified_weight / runs.weights[failed].sum())
    )


def _subsample_runs(
    problem: Problem, outputs: Array | None, failed: Array, rng: Generator
) -> tuple[Array, Array]:
    """Return the rows of the runs to use, in random order, and the probability with which each was selected.

    Runs that the study ignored are left out.
    """
    is_known = (
        np.ones(len(failed), bool)
        if outputs is None
        else ~problem.is_failed_run_with_policy("ignore", outputs)
    )
    runs_of_same_kind = np.where(failed, failed.sum(), (~failed).sum())
    chances = np.minimum(_MOST_TEST_RUNS / runs_of_same_kind, 1)
    is_selected = is_known & (rng.random(len(failed)) < chances)
    rows = rng.permutation(np.flatnonzero(is_selected))
    return rows, chances[rows]


def _calibrated_inflation(posterior: Posterior, weights: Array, misclassified_weight: float) -> float:
    """Return the factor on the standard deviation at which the kriging expects to misclassify this weight."""
    if not misclassified_weight:
        return 1.0
    expected = np.array([weights @ posterior.misclassification(factor) for factor in _INFLATIONS])
    return float(np.interp(misclassified_weight, expected, _INFLATIONS))
