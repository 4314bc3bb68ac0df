"""The modes of a system: the alternatives of its union, with their probabilities and shares."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import openturns as ot
from scipy import special

from ..bridge.arrays import Array
from ..events.logic import Rule, branches, combine, leaves
from ..events.problem import Problem
from ..reporting import graphs
from ..sampling.estimate import Estimate
from ..storage.pickling import Stored

_ENTRIES, _LEAST_POINTS = 1e7, 3000  # of the table behind the modes: time, against the noise of small ones
_MOST_BARS, _NAMED_PEAKS = 20, 3


@dataclass(frozen=True)
class Modes(Stored):
    """``parts`` are the probabilities over the system's; ``places`` each mode's first output and side."""

    names: list[str]
    parts: Array
    shares: Array
    places: Array

    @classmethod
    def of(cls, problem: Problem, estimate: Estimate, outputs: Array, has_crashes: bool) -> "Modes":
        """A point at which several modes fail is shared equally among them."""
        rules, count = branches(problem.rule), len(problem.conditions)
        names = [problem.describe(rule) for rule in rules]
        firsts = [problem.conditions[leaves(rule)[0]] for rule in rules]
        places = [(one.column, one.sign) for one in firsts]
        if has_crashes and problem.crash_fails:
            rules = [*rules, count]
            names = [*names, "failed run"]
            places = [*places, (outputs.shape[1], -1.0)]
        if len(rules) == 1:
            return cls(names, np.ones(1), np.ones(1), np.array(places))
        parts, shares = np.zeros((2, len(rules)))
        for weights, safeties in failing_safeties(problem, estimate, outputs):
            chances = special.ndtr(-by_mode(rules, safeties))
            chances /= np.maximum(chances.max(axis=1, keepdims=True), 1e-300)
            parts += weights @ chances
            shares += (weights / np.maximum(chances.sum(axis=1), 1)) @ chances
        total = shares.sum() or 1.0
        return cls(names, parts / total, shares / total, np.array(places))

    def summary(self) -> str:
        top = [i for i in np.argsort(-self.shares)[:_NAMED_PEAKS] if self.shares[i] > 0]
        rest = f", and {len(self.names) - len(top)} more" * (len(self.names) > len(top))
        return ", ".join(f"{self.names[i]} ({_percent(self.shares[i])})" for i in top) + rest

    def draw(self, probability: float, count: int | None) -> ot.Graph:
        values = probability * self.parts
        if count is not None or len(values) <= _MOST_BARS:
            top = np.argsort(-values, kind="stable")[:count]
            names = [f"{self.names[i]} ({_percent(self.shares[i])})" for i in top]
            return graphs.bars("Modes of failure, and their shares", "probability", names, values[top])
        drawables = []
        for sign, colour, legend in ((-1, graphs.ORANGE, "too high"), (1, graphs.BLUE, "too low")):
            if len(rows := np.flatnonzero(self.places[:, 1] == sign)):
                heights = np.outer(values[rows], [0, 1, 0]).ravel()
                drawables.append(graphs.curve(self.places[rows, 0].repeat(3), heights, colour, legend))
        peaks, span = self._peaks(values), np.ptp(self.places[:, 0]) + 1
        drawables.append(
            graphs.labels(self.places[peaks, 0], values[peaks], [self.names[i] for i in peaks], "top")
        )
        figure = graphs.graph("Probability of each mode of failure", "output", "probability", drawables)
        low, high = self.places[:, 0].min() - 0.15 * span, self.places[:, 0].max() + 0.15 * span
        figure.setBoundingBox(ot.Interval([low, 0.0], [high, 1.35 * values.max() or 1.0]))
        return figure

    def _peaks(self, values: Array) -> list[int]:
        """The modes that stand over their neighbours, far enough apart for their names to be read."""
        left, columns = values.copy(), self.places[:, 0]
        peaks: list[int] = []
        for _ in range(_NAMED_PEAKS):
            is_near = np.abs(columns - columns[top := int(left.argmax())]) <= np.ptp(columns) / 4
            if not peaks or left[top] >= max(values[is_near].max(), 0.05 * values.max()) > 0:
                peaks.append(top)
            left[is_near] = 0
        return peaks


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.1 else f"{100 * share:.2g}%"


def by_mode(rules: list[Rule], safeties: Array) -> Array:
    table = safeties[:, [rule if isinstance(rule, int) else 0 for rule in rules]]
    for column, rule in enumerate(rules):
        if not isinstance(rule, int):
            table[:, column] = combine(rule, safeties)
    return table


def failing_safeties(problem: Problem, estimate: Estimate, outputs: Array) -> Iterator[tuple[Array, Array]]:
    """Blocks of failing points: their weights, and their safeties for each condition and for a crash."""
    count, failing = len(problem.conditions), estimate.failing
    surrogate = estimate.surrogate
    if surrogate is None:
        assert estimate.sample is not None
        weights = estimate.sample.weights
        margins = problem.margins(outputs[estimate.sample.rows])
        failed = problem.failed(margins)
        holds = np.column_stack([margins[failed] <= 0, np.isnan(margins[failed]).any(axis=1)])
        yield weights[failed], np.where(holds, -np.inf, np.inf)
        return
    failing = failing.thin(max(_LEAST_POINTS, int(_ENTRIES / count)), np.random.default_rng(0))
    for block in surrogate.blocks(len(failing)):
        means, deviations = surrogate.table(failing.points[block])
        safeties = np.full((len(means), max(count, surrogate.conditions.max()) + 1), np.inf)
        safeties[:, surrogate.conditions] = means / deviations * (surrogate.caution / surrogate.inflation)
        level_end = surrogate.members[0].warp.lowest_level_end
        if len(surrogate.members) == 1 and level_end is not None:
            beyond = level_end / deviations[:, 0] * (surrogate.caution / surrogate.inflation)
            safeties[:, count] = safeties[:, 0] - beyond  # failed runs, if any, are its lowest level
        yield failing.weights[block], safeties


def thickening_bias(problem: Problem, estimate: Estimate, outputs: Array) -> float:
    """The part by which a thickened event's estimate is too high."""
    if (thickening := problem.thickening) is None or not estimate.has_failing_points:
        return 0.0
    failing, pair = estimate.failing, [thickening.first, thickening.second]
    surrogate = estimate.surrogate
    if surrogate is not None:
        krigings = [surrogate.kriging(index) for index in pair]
        margins = np.column_stack(
            [one.warp.inverse(one.mean(surrogate.embed(failing.points))) for one in krigings]
        )
    else:
        assert estimate.sample is not None
        margins = problem.margins(outputs[estimate.sample.rows[estimate.sample.failed]])[:, pair]
    known = np.isfinite(margins).all(axis=1)
    return thickening.bias(margins[known], failing.weights[known] / failing.weights[known].sum())
