"""A point deep in the failure domain, to check whether the output turns safe again beyond a pole.

See theory/outputs, "Poles, and jumps that remain".
"""

import numpy as np

from ..bridge.arrays import Array, Generator, differences, unit
from ..estimation.assessment import Assessment
from ..sampling.population import resample
from ..surrogate.posterior import Posterior
from ..surrogate.surrogate import Surrogate

# A pole is suspected if g, deep in the failure domain, is this many times as low as halfway there. A lower
# limit spends a run on more of the outputs that are merely skewed.
_STEEP_FALL = 2.2
_FAILING_POINTS = 500  # drawn from the predicted failure domain
_RAY_FRACTIONS = np.linspace(0.3, 1, 30)[:-1]  # where the ray from the origin to a safe run is predicted
_MOST_RAYS = 29  # to the safe runs that are furthest from the origin
# A safe run lies behind the failure domain if its ray fails somewhere by this many standard deviations.
_FAILING_U = 2


def deep_failure_point(assessment: Assessment, share: float, rng: Generator) -> Array | None:
    """Return a point (1, d) that has this ``share`` of the failure probability beyond it.

    Return None if nothing suggests a pole, or if some run is already as deep in the failure domain.
    """
    if not assessment.predicts_failure:
        return None
    masses = assessment.population.weights * assessment.probabilities
    failing = assessment.posterior[resample(masses, _FAILING_POINTS, rng)]
    rank = int(share * _FAILING_POINTS)
    point = _towards_far_limit_state(assessment.surrogate, failing, rank)
    if point is None:
        point = _down_steep_fall(assessment.surrogate, failing, rank)
    return point


def _down_steep_fall(surrogate: Surrogate, failing: Posterior, rank: int) -> Array | None:
    """Return the failing point of this ``rank`` from the lowest g, if g falls ever faster towards it.

    Return None if it does not, or if some run has as low a value.
    """
    deep = failing[np.argsort(failing.mean)[rank : rank + 1]]
    kriging = surrogate.kriging(int(deep.member[0]))
    if kriging.models_hidden_output():
        return None
    warped_value = kriging.mean(surrogate.embed(deep.points))[0]
    value, value_halfway = kriging.warp.inverse(np.array([1, 0.5]) * warped_value)
    if value < _STEEP_FALL * value_halfway < 0 and kriging.g_values.min() > value:
        return deep.points
    return None


def _towards_far_limit_state(surrogate: Surrogate, failing: Posterior, rank: int) -> Array | None:
    """Return the failing point of this ``rank`` from the far side of the failure domain, if it has one.

    A safe run behind the failure domain shows a second limit state, which may be nearer than the kriging
    predicts. Return None if there is no such run, or if some failing run is already as far out.
    """
    design = surrogate.design
    is_safe = surrogate.posterior(design).mean > 0
    safe_runs = design[is_safe]
    furthest_first = np.argsort(-np.linalg.norm(safe_runs, axis=1))
    safe_runs = safe_runs[furthest_first[:_MOST_RAYS]]
    on_rays = (safe_runs[:, None] * _RAY_FRACTIONS[:, None]).reshape(-1, surrogate.dimension)
    u = surrogate.posterior(on_rays).signed_u.reshape(len(safe_runs), len(_RAY_FRACTIONS))
    is_failing = u < -_FAILING_U
    if not is_failing.any() or is_safe.all():
        return None

    # The far limit state lies between the nearest such run and the last failing point of its ray.
    ray, position = np.argwhere(is_failing)[-1]
    far_point = safe_runs[ray] * (_RAY_FRACTIONS[position] + 1) / 2
    outwards = unit(differences(lambda points: surrogate.posterior(points).mean, far_point[None]))[0]
    deep = failing.points[np.argsort(-failing.points @ outwards)[rank]]
    if (design[~is_safe] @ outwards).max() < deep @ outwards:
        return deep[None]
    return None
