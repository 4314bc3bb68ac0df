"""Random changes to the labels of the runs, which the inference of modes tries (theory/modes).

Each move returns new labels, or None if it does not apply. Moving one run at a time would get stuck, since
a kriging bends to fit the runs that it wrongly holds.
"""

import warnings
from collections.abc import Callable

import numpy as np
from scipy.cluster import vq

from ..bridge.arrays import Array, Generator, unit
from .mode_labels import Labelling
from .plane_labels import labels_of_planes

SURPRISING_SCORE = -3.0  # a run so many standard deviations under its prediction may come from a new mode
_MOST_PARTS = 6  # into which a mode is split at once

Move = Callable[[Labelling, Generator], Array | None]


def set_outlier_apart(labelling: Labelling, rng: Generator) -> Array | None:
    """Give a mode of its own to the run that lies furthest under its prediction."""
    labels = labelling.labels.copy()
    scores = labelling.fits.scores[np.arange(len(labels)), labels]
    scores[np.bincount(labels)[labels] == 1] = 0
    if scores.min() > SURPRISING_SCORE:
        return None
    labels[scores.argmin()] = len(labelling.fitted)
    return labels


def split_into_planes(labelling: Labelling, rng: Generator) -> Array | None:
    """Split a mode into the parts that the least of several planes would have."""
    return _split(
        labelling,
        rng,
        lambda index, count: labels_of_planes(labelling.runs, labelling.fitted[index].rows, count, rng),
    )


def split_by_slopes(labelling: Labelling, rng: Generator) -> Array | None:
    """Split a mode into groups of runs at which its kriging falls in about the same direction."""

    def groups(index: int, count: int) -> Array:
        fitted = labelling.fitted[index]
        directions = unit(fitted.mode.kriging.slopes(labelling.runs.points[fitted.rows]))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a group may come out empty
            return vq.kmeans2(directions, count, minit="points", seed=rng)[1]

    return _split(labelling, rng, groups)


def merge(labelling: Labelling, rng: Generator) -> Array | None:
    """Join two modes. A pair is often drawn if one of them nearly predicts the runs of the other."""
    count = len(labelling.fitted)
    if count < 2:
        return None
    labels = labelling.labels
    log_hazards = labelling.fits.log_hazards
    shortfalls = np.maximum(log_hazards[np.arange(len(labels)), labels][:, None] - log_hazards, 0)
    closeness = (
        np.array([np.exp(-shortfalls[mode.rows] / 3).mean(axis=0) for mode in labelling.fitted]) + 1e-12
    )
    np.fill_diagonal(closeness, 0)
    first, second = divmod(rng.choice(count**2, p=closeness.ravel() / closeness.sum()), count)
    return np.where(labels == first, second, labels)


def _split(labelling: Labelling, rng: Generator, parts_of: Callable[[int, int], Array]) -> Array | None:
    """Split a mode into a random number of parts. Large modes that predict poorly are drawn most often."""
    least_size = labelling.runs.points.shape[1] + 2  # to tell a plane from chance
    spare_runs = np.array([max(len(mode.rows) - least_size - 2, 0) for mode in labelling.fitted])
    if not spare_runs.any():
        return None
    typical_costs = np.array([np.median(labelling.run_costs[mode.rows]) for mode in labelling.fitted])
    weights = spare_runs * np.exp(typical_costs - typical_costs[spare_runs > 0].max()).clip(None, 1)
    index = int(rng.choice(len(weights), p=weights / weights.sum()))
    rows = labelling.fitted[index].rows
    most_parts = np.clip(len(rows) // (2 * least_size), 2, _MOST_PARTS)
    labels = labelling.labels.copy()
    labels[rows] = len(labelling.fitted) + parts_of(index, int(rng.integers(2, most_parts + 1)))
    return labels
