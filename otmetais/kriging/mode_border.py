"""The border behind which alone a mode exists, as when a contact closes (theory/modes)."""

import numpy as np

from ..bridge.arrays import Array
from .fit import Effort, fit_all, fit_without_search, refit
from .kernels import squared_distances
from .observed import ObservedOrder
from .process import Kriging
from .settings import KrigingSettings
from .trends import PolynomialTrend

# Of each side, the fit takes so many runs nearest to the border, and so many for each input. More take long.
_NEAREST_RUNS = 40
_NEAREST_RUNS_PER_INPUT = 3
_SETTINGS = KrigingSettings(observed=ObservedOrder(), trend=PolynomialTrend(1))


def fit_border(
    points: Array, inside: Array, outside: Array, start: Kriging | None, effort: Effort
) -> tuple[Kriging, Array]:
    """Return the kriging of the signs of some rows, and its (2, n) left-out predictions at all the points.

    It is negative ``inside``. ``start`` is an earlier kriging of the same border, if there is one.
    """
    count = _NEAREST_RUNS + _NEAREST_RUNS_PER_INPUT * points.shape[1]
    if start is None:
        distances = squared_distances(points[inside], points[outside])
        of_inside = distances.min(axis=1)
        of_outside = distances.min(axis=0)
    else:
        of_inside = -start.mean(points[inside])
        of_outside = start.mean(points[outside])
    inside = inside[np.argsort(of_inside)[:count]]
    outside = outside[np.argsort(of_outside)[:count]]
    rows = np.append(inside, outside)
    signs = np.append(-np.ones(len(inside)), np.ones(len(outside)))

    if effort is Effort.CHOOSE:
        border = fit_all(points[rows], signs, _SETTINGS, [start] if start else [])[0]
    elif start is None:
        border = fit_without_search(points[rows], signs, _SETTINGS)
    else:
        border = refit(points[rows], signs, _SETTINGS, start, tune=False)
    left_out = np.array(border.predict(points))
    left_out[:, rows] = border.leave_one_out()
    return border, left_out
