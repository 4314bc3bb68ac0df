"""The choice of runs for modes that other modes hide at the points where they are uncertain (theory/modes).

A criterion would run one of those points. The output there is most likely that of another mode, and gives the
hidden one only a bound. So the runs are made where the mode shows, and tells most about those points.
"""

from dataclasses import dataclass

import numpy as np

from ..bridge.arrays import Array, Generator, unit
from ..estimation.assessment import Assessment
from ..inputs.space import StandardSpace
from ..kriging.multimodal import MultimodalKriging
from ..sampling.population import resample

_UNCERTAIN_POINTS = 150
_CANDIDATES = 200  # for each mode
_LEAST_CHANCE_TO_SHOW = 0.6  # on average at the uncertain points; above it, the criterion chooses
_LEAST_SHARE = 0.1  # of the uncertain points, for a mode to get candidates
# A batch has so many points, plus this part of the runs that its modes have. Larger ones save fits.
_LEAST_BATCH = 3
_BATCH_DIVISOR = 6
_LOG_STEP_RANGE = np.log(0.2), np.log(2.5)  # of the random step of a candidate, in standard space


def points_for_hidden_modes(
    assessment: Assessment, sizes: tuple[int, int], pending: Array, space: StandardSpace, rng: Generator
) -> Array | None:
    """Return points to run besides the ``pending`` ones; or None if the uncertain modes show well.

    Their number is between the two ``sizes``. It is small while those modes have few runs, since each new run
    then changes much.
    """
    surrogate = assessment.surrogate
    masses = assessment.population.weights * assessment.posterior.misclassification()
    if not any(isinstance(one, MultimodalKriging) for one in surrogate.members) or not masses.sum() > 0:
        return None
    uncertain = assessment.posterior[resample(masses, _UNCERTAIN_POINTS, rng)]
    condition = int(np.bincount(uncertain.member).argmax())
    kriging = surrogate.kriging(condition)
    if not isinstance(kriging, MultimodalKriging):
        return None
    targets = surrogate.embed(uncertain.points[uncertain.member == condition])
    deciding = kriging.deciding_parts(targets)
    if kriging.chances_to_tell(targets)[np.arange(len(targets)), deciding].mean() > _LEAST_CHANCE_TO_SHOW:
        return None

    counts = np.bincount(deciding)
    options = []
    mode_runs = 0
    for part in np.flatnonzero(counts >= _LEAST_SHARE * counts.max()).tolist():
        mode = part % len(kriging.modes)
        mode_runs += int((kriging.labels == mode).sum())
        own_targets = targets[deciding == part]
        candidates = space.snap(_candidates(kriging, mode, own_targets, rng))
        options.append(_ModeCandidates.of(kriging, part, candidates, pending, own_targets))
    size = int(np.clip(_LEAST_BATCH + mode_runs // _BATCH_DIVISOR, *sizes))
    return np.array([max(options, key=lambda option: option.gains().max()).take_best() for _ in range(size)])


def _candidates(kriging: MultimodalKriging, mode: int, targets: Array, rng: Generator) -> Array:
    """Return random points on the way from a mode's runs to its ``targets``, within the range of all runs.

    Runs near the origin, and the first part of the way, are drawn more often.
    """
    runs = kriging.design[kriging.labels == mode]
    runs = runs[np.argsort(np.linalg.norm(runs, axis=1))]
    starts = runs[(len(runs) * rng.random(_CANDIDATES) ** 2).astype(int)]
    ends = targets[rng.integers(len(targets), size=_CANDIDATES)]
    points = starts + rng.random((_CANDIDATES, 1)) ** 2 * (ends - starts)
    steps = np.exp(rng.uniform(*_LOG_STEP_RANGE, (_CANDIDATES, 1))) * unit(rng.standard_normal(points.shape))
    points = np.linalg.norm(points, axis=1, keepdims=True) * unit(points + steps)
    known = np.vstack([kriging.design, targets])
    return points.clip(known.min(axis=0), known.max(axis=0))


@dataclass
class _ModeCandidates:
    """The candidates of one part of a mode. ``covariance`` has their rows, the pending points and targets."""

    points: Array
    chances: Array  # that the mode shows at each candidate
    covariance: Array
    target_variances: Array  # before any of the new runs

    @classmethod
    def of(
        cls, kriging: MultimodalKriging, part: int, points: Array, pending: Array, targets: Array
    ) -> "_ModeCandidates":
        runs = np.vstack([points, pending])
        chances = kriging.chances_to_tell(runs)[:, part]
        covariance = kriging.part(part).covariance(np.vstack([runs, targets]))
        option = cls(points, chances[: len(points)], covariance, covariance.diagonal()[len(runs) :].copy())
        for row in range(len(points), len(runs)):
            option._observe(row, chances[row])
        return option

    def gains(self) -> Array:
        """Return the worth of each candidate: the share of variance that its value removes, over the targets.

        The chance that the mode shows counts twice, since a new mode's kriging often overrates it.
        """
        count = len(self.points)
        with_targets = self.covariance[:count, -len(self.target_variances) :]
        variances = np.maximum(self.covariance.diagonal()[:count], 1e-300)
        return self.chances**2 * (np.square(with_targets) @ (1 / self.target_variances)) / variances

    def take_best(self) -> Array:
        row = int(self.gains().argmax())
        self.chances[row] = 0
        self._observe(row, 0.999)
        return self.points[row]

    def _observe(self, row: int, removed_share: float) -> None:
        column = self.covariance[row]
        self.covariance = self.covariance - removed_share * np.outer(column, column) / column[row]
