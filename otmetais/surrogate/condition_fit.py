"""The krigings of one condition, kept up to date as the runs come."""

import contextlib
from dataclasses import dataclass, field, replace

import numpy as np

from ..bridge.arrays import Array
from ..events.rounding import Rounding
from ..kriging.comparison import chance_of_being_better, place_costs
from ..kriging.fit import KrigingSettings, fit_all, fit_one, glance, refit
from ..kriging.process import Kriging
from .readings import BORDER, VALUES, Reading, outliers_edge, readings_of, signs

_RIVALS, _LEAST_CHANCE = 2, 0.02  # runners-up whose estimate is heard: time, against a narrower view
_READING_PENALTY = (
    4.0  # in log probability: an order, or a border that no failed run calls for, must clearly win
)
_ORDER_HANDICAP = 1.15  # on its cost: where no reading predicts, the values are the likeliest to come to
# An order costs at least so much a run. Its full search lowers the costs of a glance and of a first search to
# about these parts.
_LEAST_COST, _GLANCE, _FIRST_SEARCH = 0.3, 0.8, 0.95
_POOR_COST, _TRIAL_GROWTH = 1.0, 2.0  # over this cost a run, it is searched each time the design has grown so
# Cells narrower than this part of the median margin are taken as exact values, which fit much faster.
_COARSE = 3e-3


@dataclass
class ConditionFit:
    """``krigings`` has the chosen one first."""

    settings: KrigingSettings
    krigings: list[Kriging] = field(default_factory=list)
    may_order: bool = True
    may_part: bool = False
    reading: Reading = VALUES
    cost: float = 0.0
    _fits: dict[Reading, list[Kriging]] = field(default_factory=dict)
    _runs: tuple[Array, Array] = (np.empty((0, 0)), np.empty(0))
    _close: list[Reading] = field(default_factory=list)
    _tried: set[Reading] = field(default_factory=set)

    @property
    def chosen(self) -> Kriging:
        return self.krigings[0]

    @property
    def of_values(self) -> Kriging:
        """The last best one that took the runs at their word."""
        return self._fits[VALUES][0]

    def as_values(self) -> Kriging:
        """One that holds today's runs as they came, whatever the reading."""
        if self.reading == VALUES:
            return self.chosen
        design, margins, _ = VALUES.view(*self._runs, self.settings)
        return replace(self.of_values, design=design, margins=margins)

    def describe(self, margins: Array, rounding: Rounding | None, is_rough: bool, noise: float) -> bool:
        """Say what is known of the output. True if it is of another kind than the last fit took it for."""
        if rounding is not None:
            low, high = rounding.cells(margins)
            rounding = rounding if np.median(high - low) > _COARSE * np.median(np.abs(margins)) else None
        before = self.settings
        self.settings = replace(before, rounding=rounding, is_rough=is_rough, noise=noise)
        return (before.rounding is None, before.is_rough) != (rounding is None, is_rough)

    def update(self, points: Array, margins: Array, afresh: bool, tune: bool) -> None:
        """A margin that is infinite stands for a failed run, on the side that the policy gives it."""
        readings = readings_of(margins, self.settings, self.may_part)[: None if self.may_order else 1]
        is_refuted = self.reading.is_refuted(margins, self.settings)
        is_news = any(
            one not in self._tried and (is_refuted or one.kind == "ends" or one.with_failures)
            for one in readings
        )
        if afresh or is_news or not self.krigings or self.reading not in readings:
            self._choose(points, margins, readings)
        else:
            self.krigings[0] = refit(*self.reading.view(points, margins, self.settings), self.chosen, tune)
        self._runs = points, margins

    def rivals(self) -> list[tuple[float, Kriging]]:
        """The runners-up on today's runs, each with its chance of being better."""
        chosen, *runners_up = self.krigings
        pairs, is_apart = [], self.reading.sets_apart(self._runs[1])
        others = [(self.reading, one) for one in runners_up[:_RIVALS]]
        others += [
            (one, self._fits[one][0])
            for one in self._close
            if (one.sets_apart(self._runs[1]) == is_apart).all()
        ]
        for reading, kriging in others:
            with contextlib.suppress(np.linalg.LinAlgError):
                rival = refit(*reading.view(*self._runs, self.settings), kriging, tune=False)
                pairs.append((chance_of_being_better(rival, chosen), rival))
        return [pair for pair in pairs if pair[0] > _LEAST_CHANCE]

    def _choose(self, points: Array, margins: Array, readings: list[Reading]) -> None:
        costs: dict[Reading, tuple[bool, float]] = {}
        inner = -outliers_edge(margins, -1), outliers_edge(margins, 1)
        for reading in readings:
            seen = reading.view(points, margins, self.settings)
            handicap = _ORDER_HANDICAP if reading.kind == "order" else 1.0
            try:
                extra = _cost_besides(reading, points, margins) if len(readings) > 1 else 0.0
                if reading.kind == "order" and reading != self.reading:
                    is_refuted, best = min(costs.values())
                    if not is_refuted and not self._may_win(reading, seen, (best - extra) / handicap, inner):
                        continue
                krigings = self._fits[reading] = fit_all(*seen, self._fits.get(reading, []))
            except np.linalg.LinAlgError:
                if reading == VALUES:
                    raise
                continue
            cost = extra + handicap * place_costs(krigings[0], inner).sum() if len(readings) > 1 else 0.0
            costs[reading] = reading.is_refuted(margins, self.settings), cost
        self._tried.update(readings)
        self.reading, *others = sorted(costs, key=costs.__getitem__)
        self._close = [one for one in others[:1] if not costs[one][0]]
        self.krigings, self.cost = self._fits[self.reading], costs[self.reading][1]

    def _may_win(
        self,
        reading: Reading,
        seen: tuple[Array, Array, KrigingSettings],
        best: float,
        inner: tuple[float, float],
    ) -> bool:
        """An order is slow to fit: try it if a glance is promising, and now and then if all else is poor."""
        size, last = len(seen[0]), self._fits.get(reading, [])[:1]
        levels = len(np.unique(seen[1]))  # runs on a flat cost next to nothing
        if best < _LEAST_COST * levels:
            return False
        is_due = best > _POOR_COST * levels and size >= _TRIAL_GROWTH * sum(len(one.design) for one in last)
        look = refit(*seen, last[0], tune=False) if last else glance(*seen)
        if not is_due and _GLANCE * place_costs(look, inner).sum() >= best:
            return False
        self._fits[reading] = [fit_one(look, seen[2], self.of_values)]
        return bool(_FIRST_SEARCH * place_costs(self._fits[reading][0], inner).sum() < best)


def _cost_besides(reading: Reading, points: Array, margins: Array) -> float:
    """The penalty, and the cost of telling which runs are set apart, and their order, by other means."""
    is_apart = reading.sets_apart(margins)
    cost = _READING_PENALTY * ((reading.kind == "order") + abs(reading.apart))
    if not is_apart.any():
        return cost
    return cost + float(place_costs(glance(points, signs(is_apart, -1), BORDER)).sum())
