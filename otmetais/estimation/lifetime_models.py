"""Surrogates that predict the instant of failure, and the choice between them (theory/systems).

The study's own surrogate has a kriging for the output of each instant. That suits outputs that rise and fall,
such as a vibration. An output that runs away, such as the size of a crack, is hard to predict at a given
instant, while the time at which it fails is a smooth function of the inputs. So a kriging of that time is
tried too. The *cost* of a model is minus the log probability that it gives to the instant at which a left-out
run fails, summed over the runs.
"""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

import numpy as np
from scipy import special

from ..bridge.arrays import Array
from ..events.instants import Instants
from ..events.logic import join
from ..events.rounding import Rounding
from ..kriging.fit import KrigingSettings, fit_all, fit_without_search
from ..kriging.observation_models import QuantisedValues, interval_costs
from ..kriging.process import Kriging
from ..surrogate.surrogate import Surrogate

_TIME_PENALTY = 4.0  # added to the cost of a kriging of the time: it must win clearly
# A search for hyperparameters lowers the cost to no less than about this share. A kriging of the time that
# could not win even so is not searched, which saves time.
_SHARE_OF_UNTUNED_COST = 0.5
_LEAST_FAILING_INSTANTS = 3  # runs must have failed at so many instants to give the time a scale
_LARGEST_RUN_COST = 12.0  # so that one run does not decide the choice
_LARGEST_U = 40.0  # the signed U function is cut to this size, so that it is never infinite
_FAR_END = 20.0  # where an open interval of time is cut, in multiples of the whole duration on its scale
_FACTORS = np.geomspace(1, 30, 21)  # on the standard deviation; the calibration tries each
# The costs are those of a Student distribution. A normal one must be this much wider to hold 95% of it.
_STUDENT_TO_NORMAL = 1.3
# An alternative model counts in the error if its chance of being the better one is above this. More of them
# take more time.
_LEAST_CHANCE = 0.02
_MOST_ALTERNATIVES = 2


class LifetimeModel(Protocol):
    """Predicts whether a point has failed by each instant."""

    @property
    def surrogate(self) -> Surrogate:
        """The surrogate of failure at or before the last instant."""

    def until(self, instant: int) -> Surrogate:
        """Return the surrogate of failure at or before an instant."""

    def signed_u(self, points: Array) -> Array:
        """Return the (m, instants) signed U functions of those surrogates, without their inflation."""

    def left_out_signed_u(self) -> Array:
        """Return the same at its runs, each as predicted from the others."""

    def step_correlations(self) -> Array:
        """Return the correlation between its errors at each instant and the next, at the same point."""


@dataclass(frozen=True)
class OutputModel:
    """The study's own surrogate, with its kriging of each output. Its runs are those that gave values."""

    instants: Instants
    surrogate: Surrogate

    @property
    def _border(self) -> int | None:
        """The condition that describes where runs give no value, if there is one."""
        index = len(self.instants.problem.conditions)
        return index if index in self.surrogate.conditions else None

    def until(self, instant: int) -> Surrogate:
        rule = self.instants.rule_until(instant)
        if self._border is not None:
            kind = "any" if self.instants.problem.failed_runs_are_failures else "all"
            rule = join(kind, (rule, self._border))
        return self.surrogate.restricted(rule)

    def signed_u(self, points: Array) -> Array:
        means, stds = self.surrogate.table(points)
        table = self._empty_table(len(points))
        table[:, self.surrogate.conditions] = means / stds
        signed_u = self.instants.least_so_far(table)
        if self._border is None:
            return signed_u
        combined = np.minimum if self.instants.problem.failed_runs_are_failures else np.maximum
        return combined(signed_u, table[:, [self._border]])

    def left_out_signed_u(self) -> Array:
        return self.instants.least_so_far(self._left_out()[0])

    def step_correlations(self) -> Array:
        """Each instant is judged by the left-out errors of its condition that comes nearest to failure."""
        signed_u, errors = self._left_out()
        least_u = signed_u.min(axis=0)
        errors = errors[:, [min(some, key=least_u.__getitem__) for some in self.instants.conditions()]]
        errors /= np.maximum(np.linalg.norm(errors, axis=0), 1e-300)
        return np.einsum("ij,ij->j", errors[:, :-1], errors[:, 1:])

    def _left_out(self) -> tuple[Array, Array]:
        """Return the left-out signed U functions and errors, with a row for each run."""
        surrogate = self.surrogate
        signed_u = self._empty_table(len(surrogate.members[0].design))
        errors = np.zeros(signed_u.shape)
        for kriging, condition in zip(surrogate.members, surrogate.conditions):
            if condition != self._border:
                signed_u[:, condition] = np.divide(*kriging.leave_one_out())
                errors[:, condition] = kriging.left_out_errors()
        for group in surrogate.shared_groups:
            signed_u[:, group.conditions] = group.left_out_signed_u()
            errors[:, group.conditions] = group.left_out_errors()
        return signed_u, errors

    def _empty_table(self, size: int) -> Array:
        """Return a column for each condition and for the border. One that is not predicted stays safe."""
        return np.full((size, len(self.instants.problem.conditions) + 1), np.inf)


@dataclass(frozen=True)
class TimeCells(Rounding):
    """The intervals of time between the instants, which lie at the ``edges``. The outer two are open."""

    edges: Array = field(default_factory=lambda: np.zeros(1))

    def cells(self, g: Array) -> tuple[Array, Array]:
        far = _FAR_END * np.ptp(self.edges)
        ends = np.concatenate([[self.edges[0] - far], self.edges, [self.edges[-1] + far]])
        cell = np.searchsorted(self.edges, g)
        return ends[cell], ends[cell + 1]

    def values(self) -> Array:
        """Return one time inside each interval."""
        first, last = self.edges[[0, -1]] + np.diff(self.edges)[[0, -1]] * [-0.5, 0.5]
        return np.concatenate([[first], (self.edges[:-1] + self.edges[1:]) / 2, [last]])


@dataclass(frozen=True)
class TimeModel:
    """A kriging of the time of failure, which is 0 at the last instant. A run tells its cell of time.

    The ``surrogate`` holds that kriging alone.
    """

    cells: TimeCells
    surrogate: Surrogate

    @property
    def _kriging(self) -> Kriging:
        return self.surrogate.members[0]

    def until(self, instant: int) -> Surrogate:
        kriging = self._kriging
        time = self.cells.edges[instant]
        shifted = replace(
            kriging,
            g_values=kriging.g_values - time,
            sites=kriging.values - kriging.warp(time),
            observation_model=QuantisedValues(replace(self.cells, edges=self.cells.edges - time)),
        )
        return replace(self.surrogate, members=(shifted,))

    def signed_u(self, points: Array) -> Array:
        return self._by_instant(*self._kriging.predict(self.surrogate.embed(points)))

    def left_out_signed_u(self) -> Array:
        return self._by_instant(*self._kriging.leave_one_out())

    def step_correlations(self) -> Array:
        return np.ones(len(self.cells.edges) - 1)

    def _by_instant(self, mean: Array, std: Array) -> Array:
        return (mean[:, None] - self._kriging.warp(self.cells.edges)) / std[:, None]


class ChosenModel(NamedTuple):
    """The best model, and the ``alternatives``, each with its chance of being the better one.

    The best one's surrogate has the inflation that its left-out runs call for. ``run_counts`` has the number
    of runs that first fail at each instant. Those that never fail are counted at the last.
    """

    best: LifetimeModel
    alternatives: list[tuple[float, LifetimeModel]]
    run_counts: Array


class _Candidate(NamedTuple):
    model: OutputModel | TimeModel
    costs: Array  # of each run that all the candidates know
    total: float  # with the penalties


class ModelChooser:
    """Chooses the model of a lifetime, and keeps its krigings as the starting points of the next fits."""

    def __init__(self, instants: Instants) -> None:
        self._instants = instants
        count = len(instants)
        elapsed = np.arange(1, count + 1) / count
        self._scales = [TimeCells(0.0, edges=np.log(elapsed)), TimeCells(0.0, edges=elapsed - 1)]
        self._latest_krigings: list[list[Kriging]] = [[] for _ in self._scales]

    def choose(self, surrogate: Surrogate, points: Array, g: Array) -> ChosenModel:
        """Return the model that best predicts the runs, given as standard points and their values of g.

        The runs begin with the design of the study's ``surrogate``. Any others may follow.
        """
        has_value = ~np.isnan(g).any(axis=1)
        order = np.argsort(~has_value, kind="stable")  # so that all the models begin with the same runs
        first_failures = self._instants.first_failures(g[order])
        count = len(self._instants)
        run_counts = np.bincount(np.minimum(first_failures, count - 1), minlength=count)
        of_outputs = OutputModel(self._instants, surrogate)
        if has_value.sum() < 2:
            return ChosenModel(of_outputs, [], run_counts)
        costs = _costs(of_outputs.left_out_signed_u(), first_failures)
        candidates = [_Candidate(of_outputs, costs, costs.sum())]
        if len(np.unique(first_failures[first_failures < count])) >= _LEAST_FAILING_INSTANTS:
            for scale in range(len(self._scales)):
                with suppress(np.linalg.LinAlgError):
                    candidates += self._time_candidates(scale, points[order], first_failures, candidates[0])
        ranked = sorted(candidates, key=lambda candidate: candidate.total)
        # The krigings of the outputs learn more from each run, so they are kept unless they are refuted.
        best = ranked[0] if _chance(candidates[0], ranked[0]) <= _LEAST_CHANCE else candidates[0]
        others = [(_chance(other, best), other.model) for other in ranked if other is not best]
        alternatives: list[tuple[float, LifetimeModel]] = [
            (chance, model) for chance, model in others[:_MOST_ALTERNATIVES] if chance > _LEAST_CHANCE
        ]
        return ChosenModel(_calibrated(best.model, first_failures), alternatives, run_counts)

    def _time_candidates(
        self, scale: int, points: Array, first_failures: Array, of_outputs: _Candidate
    ) -> list[_Candidate]:
        """Return the krigings of the time on one of the scales; none if they could not be the best."""
        if of_outputs.total < _TIME_PENALTY:
            return []
        cells = self._scales[scale]
        times = cells.values()[first_failures]
        settings = KrigingSettings(warping=False, rounding=cells)

        def candidate(kriging: Kriging) -> _Candidate:
            embedding = of_outputs.model.surrogate.embedding
            model = TimeModel(cells, Surrogate((kriging,), 0, embedding=embedding))
            costs = _costs(model.left_out_signed_u(), first_failures)[: len(of_outputs.costs)]
            return _Candidate(model, costs, costs.sum() + _TIME_PENALTY + kriging.complexity_penalty())

        untuned = candidate(fit_without_search(points, times, settings))
        if _SHARE_OF_UNTUNED_COST * untuned.total > of_outputs.total:
            return []
        krigings = fit_all(points, times, settings, self._latest_krigings[scale])
        self._latest_krigings[scale] = krigings
        return [candidate(kriging) for kriging in krigings if len(kriging.design) == len(points)]


def _chance(candidate: _Candidate, best: _Candidate) -> float:
    """Return the probability, at most 1/2, that a candidate predicts better than the best one."""
    spread = (candidate.costs - best.costs).std() * np.sqrt(len(best.costs))
    return float(special.ndtr(min(best.total - candidate.total, 0) / max(spread, 1e-12)))


def _costs(signed_u: Array, first_failures: Array) -> Array:
    """Return the cost of each run that has a row of left-out signed U functions."""
    rows = np.arange(len(signed_u))
    cell = first_failures[rows]
    ends = np.pad(-signed_u.clip(-_LARGEST_U, _LARGEST_U), ((0, 0), (1, 1)), constant_values=(-1e6, 1e6))
    costs = interval_costs((ends[rows, cell], ends[rows, cell + 1]), np.zeros(1), np.ones(1))
    return np.minimum(costs, _LARGEST_RUN_COST)


def _calibrated(model: OutputModel | TimeModel, first_failures: Array) -> LifetimeModel:
    """Return the model with at least the inflation under which its left-out runs are likeliest."""
    signed_u = model.left_out_signed_u()
    totals = [_costs(signed_u / factor, first_failures).sum() for factor in _FACTORS]
    surrogate = model.surrogate
    inflation = max(surrogate.inflation, _STUDENT_TO_NORMAL * _FACTORS[np.argmin(totals)])
    caution = surrogate.caution * inflation / surrogate.inflation
    return replace(model, surrogate=replace(surrogate, inflation=inflation, caution=caution))
