"""A kriging of an output that is the least, or the greatest, of several smooth *modes* (theory/modes)."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from ..bridge.arrays import Array
from .mode_table import Mode, ModeTable
from .process import Kriging

# Where another mode hides it, a mode is known by lower bounds. Its true lower tail is then thinner than that
# of the normal distribution which stands for it. So beyond this U, its U function grows so many times faster.
# Where it is predicted a standard deviation above the values of all the runs, that holds from U = 0 on.
_TAIL_START = 2.0
_TAIL_THINNING = 3.0
_BORDER_SLOPE = 3.0  # of the mean across a border, in typical values of g for each unit of the border's mean
_WORTH_OF_DEEP_RUN = 0.3  # beside that of a run nearer to the limit state
_LEAST_CHANCE = 1e-100  # keeps normal scores finite


@dataclass(frozen=True)
class MultimodalKriging(Kriging):
    """Predicts g where ``sign * g`` is the least of several modes.

    Each mode has a warp of its own, so this kriging's ``warp`` only changes the unit. Its ``kernel`` and
    ``trend`` are not used. Each mode has two *parts* that may decide a sign: its values, and its border.
    Those of mode k have the numbers k and k + the number of modes.

    Attributes
    ----------
    modes
        The modes of ``sign * g``.
    sign
        1 if the model fails when any mode fails, and -1 if it fails when all of them do.
    floor
        Under this value of ``sign * g`` a run is *deep*, and its exact value does not matter.
    labels : (n,)
        The mode that gave the value of each run.
    left_out : (4, n, modes)
        The ``ModeTable`` at the runs, each as predicted from the other runs.
    single
        The best ordinary kriging of the same runs.
    """

    modes: tuple[Mode, ...] = ()
    sign: int = 1
    floor: float = -np.inf
    labels: Array = field(default_factory=lambda: np.empty(0, int))
    left_out: Array = field(default_factory=lambda: np.empty((4, 0, 0)))
    single: Kriging | None = None

    def failure_modes(self) -> tuple[Kriging, ...]:
        """The krigings that it returns serve only to predict."""
        if self.sign < 0:
            return (self,)
        return tuple(replace(self, modes=(mode,)) if mode.border else mode.kriging for mode in self.modes)

    def has_jumps(self) -> bool:
        return any(mode.border is not None for mode in self.modes)

    def as_single_process(self) -> Kriging:
        assert self.single is not None
        return self.single

    def part(self, number: int) -> Kriging:
        """Return the kriging of one part."""
        is_border, index = divmod(number, len(self.modes))
        kriging = self.modes[index].border if is_border else self.modes[index].kriging
        assert kriging is not None
        return kriging

    def deciding_parts(self, points: Array) -> Array:
        """Return the part that decides the sign at each point. It is one of the mode with the least U."""
        table = ModeTable.at(self.modes, points)
        signed_u = self._signed_u(table)
        modes = signed_u.argmin(axis=1)
        is_border = (signed_u == table.border_u)[np.arange(len(points)), modes]
        return modes + len(self.modes) * is_border

    def deciding_modes(self, points: Array) -> Array:
        """Return the mode that decides the sign at each point."""
        return self.deciding_parts(points) % len(self.modes)

    def chances_to_tell(self, points: Array) -> Array:
        """Return the (m, parts) chances that a run tells much of each part, if the others are as predicted.

        A run tells of a mode if it gives that mode's value, and of a border if its side was uncertain.
        """
        table = ModeTable.at(self.modes, points)
        values = self._values(table.means, table.border_means)
        least, second_least = np.partition(values, 1, axis=1)[:, :2].T
        is_least = values == least[:, None]
        scores = np.where(is_least, table.scores(self.modes, second_least), table.scores(self.modes, least))
        would_show = special.ndtr(scores)
        is_deep = special.ndtr(table.scores(self.modes, np.full(len(points), self.floor)))
        exists = table.chances_to_exist
        of_values = exists * np.maximum(would_show - (1 - _WORTH_OF_DEEP_RUN) * is_deep, 0)
        return np.hstack([of_values, would_show * 4 * exists * (1 - exists)])

    def mean(self, points: Array) -> Array:
        means = np.column_stack([mode.kriging.mean(points) for mode in self.modes])
        nowhere = np.full(len(points), -np.inf)
        of_borders = [mode.border.mean(points) if mode.border else nowhere for mode in self.modes]
        return self.warp(self.sign * self._values(means, np.column_stack(of_borders)).min(axis=1))

    def predict(self, points: Array) -> tuple[Array, Array]:
        """Return the mean, and the standard deviation that gives the U function of the deciding mode."""
        table = ModeTable.at(self.modes, points)
        mean = self.warp(self.sign * self._values(table.means, table.border_means).min(axis=1))
        signed_u = self.sign * self._signed_u(table).min(axis=1)
        has_ratio = mean * signed_u > 0  # false exactly on the limit state
        return mean, np.divide(mean, signed_u, out=table.stds.min(axis=1), where=has_ratio)

    def covariance(self, points: Array) -> Array:
        """Return the covariance of the deciding parts, each in its own units. The parts are independent."""
        deciding = self.deciding_parts(points)
        covariance = np.zeros((len(points), len(points)))
        for number in np.unique(deciding):
            rows = np.flatnonzero(deciding == number)
            covariance[np.ix_(rows, rows)] = self.part(number).covariance(points[rows])
        return covariance

    def errors_at(self, points: Array, g: Array) -> Array:
        return np.abs(self._normal_scores(g, ModeTable.at(self.modes, points)))

    def left_out_errors(self) -> Array:
        return self._normal_scores(self.g_values, ModeTable(*self.left_out))

    def leave_one_out(self) -> tuple[Array, Array]:
        """Return normal predictions that give each run its true error, with the spread of its own mode."""
        std = np.empty(len(self.design))
        for index, mode in enumerate(self.modes):
            rows = self.labels == index
            slopes = np.exp(mode.kriging.warp.log_slope(self.sign * self.g_values[rows]))
            std[rows] = self.left_out[1, rows, index] / slopes / self.warp.unit
        return self.values - self.left_out_errors() * std, std

    def _values(self, means: Array, border_means: Array) -> Array:
        """Return the (m, modes) means without their warps. Outside its border, a mode rises steeply."""
        values = np.column_stack([mode.kriging.warp.inverse(mean) for mode, mean in zip(self.modes, means.T)])
        return np.maximum(values, _BORDER_SLOPE * self.warp.unit * border_means)

    def _signed_u(self, table: ModeTable) -> Array:
        """Return the (m, modes) signed U functions."""
        values = self._values(table.means, table.border_means)
        is_hidden = values > values.min(axis=1, keepdims=True)
        has_thin_tail = is_hidden & [not mode.is_new_failure for mode in self.modes]
        signed_u = table.means / table.stds / [mode.caution for mode in self.modes]
        highest = np.full(len(values), (self.sign * self.g_values).max())
        above_all_runs = np.clip(-table.scores(self.modes, highest), 0, 1)
        tail = np.maximum(signed_u - _TAIL_START * (1 - above_all_runs), 0)
        signed_u += has_thin_tail * (_TAIL_THINNING - 1) * tail
        return np.maximum(signed_u, table.border_u)

    def _normal_scores(self, g: Array, table: ModeTable) -> Array:
        """Return the standard normal quantile of each value of g, under its prediction by all the modes."""
        values = self.sign * g
        scores = table.scores(self.modes, np.maximum(values, self.floor))
        chances_below = table.chances_to_exist * special.ndtr(scores)
        log_chance_above = np.log1p(-chances_below.clip(_LEAST_CHANCE, 1 - 1e-16)).sum(axis=1)
        quantiles = -special.ndtri_exp(log_chance_above)
        return self.sign * np.where(values < self.floor, np.minimum(quantiles, 0), quantiles)
