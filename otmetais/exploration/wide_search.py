"""The points of the search for missed failure modes (theory/modes)."""

from collections.abc import Iterable

import numpy as np
from scipy import stats

from ..bridge.arrays import Array, Generator
from ..surrogate.surrogate import Surrogate
from .sought_regions import FlatRegions, NarrowRegions

_SOUGHT_POWER = 0.995  # on the search's own flat regions; on others it is a little lower
# Each safe run in a region lowers the worth of another run there by this factor. It is not 0, since a real
# region is never exactly one of those that are sought.
_WORTH_OF_REPEAT = 0.1
_CANDIDATES = 1024  # draws of the search distribution
# Each coordinate of that distribution has a density in proportion to its square, up to this multiple of the
# distance of the flat regions. So about one point in eight lies in a flat region, with any number of inputs.
_REACH = 1.15
_LARGEST_REACH = 7.0
_MOVE_FACTOR = 0.93  # on a draw, for as long as it is predicted to fail
_MOST_MOVES = 26


def safe_runs_of(surrogate: Surrogate, searched: Iterable[Array]) -> Array:
    """Return the safe runs of a surrogate's design, and the ``searched`` points."""
    design = surrogate.design
    if len(design):
        design = design[surrogate.posterior(design).mean > 0]
    return np.vstack([design, *searched])


def search_points(
    surrogate: Surrogate,
    regions: tuple[FlatRegions, NarrowRegions],
    safe_runs: Array,
    sizes: tuple[int, int],
    rng: Generator,
) -> Array:
    """Return far random points that the surrogate predicts to be safe. Their number is between the ``sizes``.

    Each is the draw that lies in the most regions which neither the ``safe_runs`` nor the earlier points have
    met. Beyond the least number only flat regions count, until the search has its power.
    """
    flat, narrow = regions
    least, most = sizes
    candidates = _safe_draws(surrogate, flat.distance, rng)
    most = min(most, len(candidates))
    contains = np.vstack([flat.contain(candidates), narrow.contain(candidates)]).astype(np.float32)
    counts = np.concatenate([one.contain(safe_runs).sum(axis=1) for one in regions])
    counts[~contains.any(axis=1)] = 1  # no run can be made there
    is_flat = np.arange(len(counts)) < len(flat.normals)

    chosen: list[int] = []
    while len(chosen) < most:
        if len(chosen) < least:
            worths = _WORTH_OF_REPEAT**counts
        elif flat.power(counts[is_flat] > 0) < _SOUGHT_POWER:
            worths = is_flat & (counts == 0)
        else:
            break
        gains = worths.astype(np.float32) @ contains
        gains[chosen] = -1
        chosen.append(int(gains.argmax()))
        counts += contains[:, chosen[-1]] > 0
    return candidates[chosen]


def _safe_draws(surrogate: Surrogate, distance: float, rng: Generator) -> Array:
    """Return draws of the search distribution. One that is predicted to fail is moved towards the origin.

    It then lies just before a known limit state, where a neighbouring mode would show.

    The draws come from a scrambled Sobol sequence. Each is random, and together they leave smaller gaps than
    independent ones do.
    """
    reach = min(_REACH * distance, _LARGEST_REACH)
    uniform = stats.qmc.Sobol(surrogate.dimension, seed=rng).random(_CANDIDATES)
    draws = reach * np.cbrt(2 * uniform - 1)
    fails = np.ones(_CANDIDATES, bool)
    for _ in range(_MOST_MOVES):
        fails[fails] = surrogate.posterior(draws[fails]).mean <= 0
        if not fails.any():
            break
        draws[fails] *= _MOVE_FACTOR
    return draws[~fails]
