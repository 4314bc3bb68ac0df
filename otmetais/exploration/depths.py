"""Points deep in the failure domain, where the output may turn safe again beyond a pole."""

import numpy as np

from ..bridge.arrays import Array, Generator
from ..estimation.assessment import Assessment
from ..sampling.population import resample
from ..surrogate.posterior import Posterior
from ..surrogate.surrogate import Surrogate
from .probes import downhill

# An output plunges if, deep in the failure domain, it is this many times as low as halfway there. A lower
# limit spends a run on more of the outputs that are merely skewed.
_PLUNGE = 2.2
_FAILING_POINTS, _RAY = 500, np.linspace(0.3, 1, 30)[:-1]
_SURE = 2  # deviations by which a ray must fail, for the safe run at its end to be behind the failure domain


def unvisited_depth(assessment: Assessment, share: float, rng: Generator) -> Array | None:
    """A point with ``share`` of the failures beyond it, if a pole is likely and no run is as deep."""
    if not assessment.sees_failure:
        return None
    masses = assessment.population.weights * assessment.probabilities
    failing = assessment.posterior[resample(masses, _FAILING_POINTS, rng)]
    rank = int(share * _FAILING_POINTS)
    point = _before_far_border(assessment.surrogate, failing, rank)
    return _down_plunge(assessment.surrogate, failing, rank) if point is None else point


def _down_plunge(surrogate: Surrogate, failing: Posterior, rank: int) -> Array | None:
    deep = failing[np.argsort(failing.mean)[rank : rank + 1]]
    kriging = surrogate.kriging(int(deep.member[0]))
    if kriging.models_hidden_output():
        return None
    depth, half = kriging.warp.inverse(np.array([1, 0.5]) * kriging.mean(surrogate.embed(deep.points))[0])
    return deep.points if depth < _PLUNGE * half < 0 and kriging.margins.min() > depth else None


def _before_far_border(surrogate: Surrogate, failing: Posterior, rank: int) -> Array | None:
    """A safe run behind the failure domain shows a second border, which may be nearer than it seems."""
    is_safe = surrogate.posterior(surrogate.design).mean > 0
    safe = surrogate.design[is_safe]
    safe = safe[np.argsort(-np.linalg.norm(safe, axis=1))[: len(_RAY)]]
    rays = surrogate.posterior((safe[:, None] * _RAY[:, None]).reshape(-1, surrogate.dimension))
    is_failing = rays.safety.reshape(len(safe), len(_RAY)) < -_SURE
    if not is_failing.any() or is_safe.all():
        return None
    row, place = np.argwhere(is_failing)[-1]
    border = safe[row] * (_RAY[place] + 1) / 2
    outwards = -downhill(lambda points: surrogate.posterior(points).mean, border[None])[0]
    deep = failing.points[np.argsort(-failing.points @ outwards)[rank]]
    return deep[None] if (surrogate.design[~is_safe] @ outwards).max() < deep @ outwards else None
