"""The fit of one mode of an output that is the least of several (theory/modes).

A run gives the value of its own mode. For every other mode, it is a lower bound. A bound's *score* is the
number of standard deviations by which it lies above the mode's prediction.
"""

import contextlib
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..bridge.arrays import Array
from .bent_plane import OutputRuns, fit_bent_plane, is_flat
from .comparison import total_cost
from .expectation_propagation import Sites, propagate
from .fit import Effort, fit_all, refit
from .mode_border import fit_border
from .mode_table import Mode, without_border
from .observation_models import STUDENT_DEGREES_OF_FREEDOM
from .observed import ObservedValues
from .process import Kriging
from .settings import KrigingSettings
from .trends import PolynomialTrend

_SPARE_RUNS = 6  # beyond the number of inputs, from which a mode may have an ordinary kriging, or a border
# Bounds over a score are taken in, in each of three rounds. More take time, and narrow the prediction.
_ACTIVE_SCORES = (-2.5, -2.0, -1.5)
_BOUNDS_PER_ROUND = 30
_VIOLATING_SCORE = 2.5  # such a bound shows that the hyperparameters are wrong
# In the choice of a mode's kriging. It is under 1, since the chances of neighbouring bounds go together.
_WEIGHT_OF_BOUNDS = 0.3
# A mode lies behind a border if more than this share of the other runs have more than this score.
_SHARE_OUTSIDE = 0.6
_OUTSIDE_SCORE = 1.0


@dataclass(frozen=True)
class FittedMode:
    """A mode, with what the inference of modes needs of it.

    Attributes
    ----------
    rows
        The runs that gave its values.
    left_out : (4, n)
        Its column of the ``ModeTable`` at all the runs, each as predicted from the other runs.
    ordinary
        The best ordinary kriging of its values, if there is any. The next fit starts from it.
    """

    mode: Mode
    rows: Array
    left_out: Array
    ordinary: Kriging | None


def fit_mode(
    runs: OutputRuns, own_rows: Array, settings: KrigingSettings, start: FittedMode, effort: Effort
) -> FittedMode:
    """Return the mode that gave the values of its ``own_rows``. The searches begin at the ``start``."""
    dimension = runs.points.shape[1]
    rows = _needed_rows(runs, own_rows)
    kriging, ordinary = _fit_values(runs, rows, settings, start.ordinary, effort)
    unused = np.setdiff1d(own_rows, rows)
    unexplained = unused[kriging.mean(runs.points[unused]) > 0]
    if len(unexplained):
        rows = np.append(rows, unexplained)
        kriging, ordinary = _fit_values(runs, rows, settings, ordinary, min(effort, Effort.TUNE))

    others = runs.bounding_rows(rows)
    scores = _scores(kriging, runs, others)
    outside = others[scores > _OUTSIDE_SCORE]
    border = None
    if len(rows) >= dimension + _SPARE_RUNS and len(outside) > max(_SHARE_OUTSIDE * len(others), _SPARE_RUNS):
        left_out = without_border(*_left_out(kriging, runs, rows))
        border, left_out[2:] = fit_border(runs.points, own_rows, outside, start.mode.border, effort)
    else:
        violated = others[_highest(scores, _VIOLATING_SCORE, most=len(rows) // 4 + 1)]
        if len(violated):
            # The mode bends at least as much as if it passed through these bounds.
            with_violated = np.append(rows, violated)
            bent, ordinary = _fit_values(runs, with_violated, settings, ordinary, min(effort, Effort.TUNE))
            points = runs.points[rows]
            kriging = replace(bent, design=points, g_values=runs.values[rows], fitted_variance=bent.variance)
        kriging, bounds = _with_active_bounds(kriging, runs, others)
        left_out = without_border(*_left_out(kriging, runs, np.append(rows, bounds)))

    is_new_failure = len(own_rows) < dimension + 2 and bool((runs.values[own_rows] <= 0).any())
    mode = Mode(kriging, border, _caution(kriging, len(rows)), is_new_failure)
    return FittedMode(mode, own_rows, left_out, ordinary)


def with_lower_bounds(kriging: Kriging, points: Array, bounds: Array) -> Kriging:
    """Return the kriging with the same hyperparameters, given also that it exceeds some bounds."""
    design = np.vstack([kriging.design, points])
    warped_bounds = kriging.warp.within_domain(bounds)
    low = np.append(kriging.values, warped_bounds)
    high = np.append(kriging.values, np.full(len(bounds), np.inf))
    mean, std = kriging.predict(points)
    weak_sites = Sites(
        values=np.append(kriging.values, np.maximum(mean, warped_bounds + std)),
        variances=np.append(np.zeros(len(kriging.design)), 10 * std**2),
    )
    correlation = kriging.kernel(design, design)
    variance = kriging.variance
    sites = propagate(
        correlation, kriging.trend(design), kriging.factors.nugget, np.log(variance), (low, high), weak_sites
    ).sites
    return replace(
        kriging,
        design=design,
        g_values=np.append(kriging.g_values, bounds),
        sites=sites.values,
        noise_variance=sites.variances / variance,
        fitted_variance=variance,
    )


def _with_active_bounds(of_values: Kriging, runs: OutputRuns, others: Array) -> tuple[Kriging, Array]:
    """Return the kriging with those bounds of the ``others`` that matter, and the rows of those bounds."""
    kriging = of_values
    bounds = others[:0]
    for least_score in _ACTIVE_SCORES:
        active = _highest(_scores(kriging, runs, others), least_score, _BOUNDS_PER_ROUND)
        if not len(active):
            break
        bounds = np.append(bounds, others[active])
        others = np.delete(others, active)
        kriging = with_lower_bounds(of_values, runs.points[bounds], runs.values[bounds])
    return kriging, bounds


def _needed_rows(runs: OutputRuns, rows: Array) -> Array:
    """Return the rows of a mode without the deep ones, or with the least deep if it would have too few."""
    wanted = max(int((~runs.is_deep[rows]).sum()), runs.points.shape[1] + _SPARE_RUNS)
    return np.sort(rows[np.argsort(-runs.values[rows])[:wanted]])


def _fit_values(
    runs: OutputRuns, rows: Array, settings: KrigingSettings, start: Kriging | None, effort: Effort
) -> tuple[Kriging, Kriging | None]:
    """Return the best kriging of the values at some rows, and the best ordinary one if there is any."""
    plane = fit_bent_plane(runs, rows)
    points = runs.points[rows]
    if len(rows) < points.shape[1] + _SPARE_RUNS or is_flat(plane):
        return plane, None
    # Under a constant trend, a mode would return to the mean of its runs, near 0, wherever it has none.
    linear = PolynomialTrend(1, settings.non_smooth_inputs)
    settings = replace(settings, trend=linear, observed=ObservedValues(all_values=runs.values))
    ordinary = None
    with contextlib.suppress(np.linalg.LinAlgError):
        if effort is Effort.CHOOSE:
            ordinary = fit_all(points, runs.values[rows], settings, [start] if start else [])[0]
        elif start is not None:
            start = replace(start, trend=linear)
            ordinary = refit(points, runs.values[rows], settings, start, tune=effort is Effort.TUNE)
    if ordinary is None:
        return plane, None

    def cost(kriging: Kriging) -> float:
        scores = _scores(kriging, runs, runs.bounding_rows(rows))
        log_chances = np.log(special.stdtr(STUDENT_DEGREES_OF_FREEDOM, -scores))
        return total_cost(kriging) - _WEIGHT_OF_BOUNDS * float(log_chances.sum())

    return min(plane, ordinary, key=cost), ordinary


def _caution(kriging: Kriging, run_count: int) -> float:
    """Return the factor on the standard deviations, for hyperparameters that are fitted to so few runs.

    The kriging of a bent plane needs none, since it has priors.
    """
    if not kriging.trend.degree:
        return 1.0
    terms = kriging.design.shape[1] + 1
    return float(np.sqrt(1 + 2 * terms / (run_count - terms)))


def _left_out(kriging: Kriging, runs: OutputRuns, design_rows: Array) -> Array:
    """Return the (2, n) predictions at all the runs. Those of the kriging's own design are left out."""
    left_out = np.array(kriging.predict(runs.points))
    left_out[:, design_rows] = kriging.leave_one_out()
    return left_out


def _scores(kriging: Kriging, runs: OutputRuns, rows: Array) -> Array:
    mean, std = kriging.predict(runs.points[rows])
    return (kriging.warp.within_domain(runs.values[rows]) - mean) / std


def _highest(scores: Array, least: float, most: int) -> Array:
    """Return the indices of the highest scores over ``least``, and at most so many."""
    return np.argsort(-scores)[: min(int((scores > least).sum()), most)]
