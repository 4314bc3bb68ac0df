"""The modes of a system: the alternatives of its union, with their probabilities and shares."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import openturns as ot

from ..bridge.arrays import Array
from ..events.logic import branches, by_mode, leaves
from ..events.problem import Problem
from ..reporting import graphs
from ..sampling.estimate import Estimate, SampleDetails
from ..storage.pickling import Stored
from ..support.confidence import Z_95, half_width
from ..surrogate.surrogate import Surrogate
from .share_sums import ShareSums

# The failing points behind the modes' probabilities: time, against the sampling error of small modes.
_MOST_ENTRIES = 1e7  # points times conditions
_LEAST_POINTS = 3000
_MOST_BARS = 20  # more modes than this are drawn against the output's index
_NAMED_MODES = 3  # in the printed summary, and in the plot of many modes
_LEAST_NAMED_PEAK = 0.05  # of the highest probability; a lower peak gets no name in that plot


@dataclass(frozen=True)
class Modes(Stored):
    """The modes of an event. Each field has an entry for each mode."""

    names: list[str]
    parts: Array  # the mode's probability over the event's; modes overlap, so the sum may exceed 1
    shares: Array  # they sum to 1: a point at which several modes fail is shared equally among them
    places: Array  # rows of the output index and the sign of the mode's first condition
    # Two rows of standard deviations of the shares: downwards and upwards. None in older pickles.
    share_errors: Array | None = None

    @classmethod
    def of(
        cls,
        problem: Problem,
        estimate: Estimate,
        outputs: Array,
        has_failed_runs: bool,
        working_points: Array | None = None,
    ) -> "Modes":
        """Return the modes of an estimate. ``outputs`` are those of all the study's runs.

        If some runs gave no value, and the policy counts that as a failure, they make one more mode. No other
        mode occurs in such a run. ``working_points`` are standard points of runs that did give values.
        """
        rules = branches(problem.rule)
        names = [problem.describe(rule) for rule in rules]
        first_conditions = [problem.conditions[leaves(rule)[0]] for rule in rules]
        places = [(condition.column, condition.sign) for condition in first_conditions]
        counts_failed_runs = has_failed_runs and problem.failed_runs_are_failures
        if counts_failed_runs:
            rules = [*rules, len(problem.conditions)]  # the extra column of ``failing_signed_u``
            names = [*names, "failed run"]
            places = [*places, (outputs.shape[1], -1.0)]
        if len(rules) == 1:
            return cls(names, np.ones(1), np.ones(1), np.array(places), np.zeros((2, 1)))

        def summed(failed_run_level: float | None) -> ShareSums:
            sums = ShareSums(len(rules), 1.0 if estimate.surrogate is None else estimate.surrogate.caution)
            for weights, signed_u in failing_signed_u(problem, estimate, outputs, failed_run_level):
                table = by_mode(rules, signed_u)
                if counts_failed_runs:
                    table[:, :-1] = np.maximum(table[:, :-1], -table[:, -1:])
                sums.add(weights, table)
            return sums

        levels = _failed_run_levels(estimate, working_points) if counts_failed_runs else None
        sums = summed(None if levels is None else float(levels.mean()))
        errors = sums.errors()
        if levels is not None:
            for extreme in map(summed, levels):  # the interval holds the shares at both levels
                differences = extreme.shares() - sums.shares()
                errors = np.maximum(errors, extreme.errors() + np.outer([-1, 1], differences) / Z_95)
        elif counts_failed_runs and not sums.shares()[-1] > 0:
            # The surrogate has not learnt where runs fail, so it sets no limit to their share.
            errors[0, :-1] = 1
            errors[1, -1] = 1
        return cls(names, sums.parts(), sums.shares(), np.array(places), errors)

    def share_intervals(self, level: float) -> Array:
        """Return two rows: the lower and the upper ends of the shares' intervals. Unknown ones are [0, 1]."""
        errors = np.ones((2, len(self.shares))) if self.share_errors is None else self.share_errors
        return np.clip(self.shares + [[-1], [1]] * half_width(errors**2, level), 0, 1)

    def summary(self) -> str:
        """Return one line with the largest modes and their shares."""
        largest = [i for i in np.argsort(-self.shares)[:_NAMED_MODES] if self.shares[i] > 0]
        text = ", ".join(self._label(i) for i in largest)
        if len(self.names) > len(largest):
            text += f", and {len(self.names) - len(largest)} more"
        return text

    def draw(self, probability: float, count: int | None) -> ot.Graph:
        """Draw each mode's probability, given the event's. With a ``count``, draw only the largest."""
        values = probability * self.parts
        if count is None and len(values) > _MOST_BARS:
            return self._draw_against_output(values)
        largest = np.argsort(-values, kind="stable")[:count]
        labels = [self._label(i) for i in largest]
        return graphs.bars(
            "Modes of failure: share, and its 95% interval", "probability", labels, values[largest]
        )

    def _label(self, index: int) -> str:
        """Return a mode's name, with its share and the 95% interval of that."""
        text = _percent(self.shares[index])
        if self.share_errors is not None and len(self.names) > 1:
            low, high = self.share_intervals(0.95)[:, index]
            text += f", {_percent(low)} to {_percent(high)}"
        return f"{self.names[index]} ({text})"

    def _draw_against_output(self, values: Array) -> ot.Graph:
        """Draw a vertical line for each mode, at the index of its output and as high as its probability."""
        columns, signs = self.places.T
        drawables = []
        for sign, colour, legend in ((-1, graphs.ORANGE, "too high"), (1, graphs.BLUE, "too low")):
            rows = np.flatnonzero(signs == sign)
            if len(rows):
                heights = np.outer(values[rows], [0, 1, 0]).ravel()
                drawables.append(graphs.curve(columns[rows].repeat(3), heights, colour, legend))
        peaks = self._peaks(values)
        drawables.append(graphs.labels(columns[peaks], values[peaks], [self.names[i] for i in peaks], "top"))
        figure = graphs.graph("Probability of each mode of failure", "output", "probability", drawables)
        padding = 0.15 * (np.ptp(columns) + 1)
        top = 1.35 * values.max() or 1.0
        figure.setBoundingBox(ot.Interval([columns.min() - padding, 0.0], [columns.max() + padding, top]))
        return figure

    def _peaks(self, values: Array) -> list[int]:
        """Return the modes that are higher than their neighbours, and far enough apart to be named."""
        remaining = values.copy()
        columns = self.places[:, 0]
        peaks: list[int] = []
        for _ in range(_NAMED_MODES):
            highest = int(remaining.argmax())
            is_near = np.abs(columns - columns[highest]) <= np.ptp(columns) / 4
            least_height = max(values[is_near].max(), _LEAST_NAMED_PEAK * values.max())
            if not peaks or remaining[highest] >= least_height > 0:
                peaks.append(highest)
            remaining[is_near] = 0
        return peaks


def _percent(share: float) -> str:
    if 0.995 <= share < 0.9995:
        return f"{share:.1%}"
    return f"{share:.0%}" if share >= 0.1 else f"{round(100 * share, 3):.2g}%"


def _failed_run_levels(estimate: Estimate, working_points: Array | None) -> Array | None:
    """Return the hidden output at the first run that failed, and at the last one that worked.

    The solver begins to fail somewhere between the two. Return None unless the failed runs are the lowest
    level of a hidden output.
    """
    surrogate = estimate.surrogate
    if surrogate is None or len(surrogate.members) > 1:
        return None
    kriging = surrogate.members[0]
    if kriging.warp.lowest_level_end is None:
        return None
    if estimate.enrichment is not None and not np.isnan(estimate.enrichment.limit_state_values).any():
        return None
    hidden = kriging.mean(kriging.design)
    is_failed_run = kriging.g_values == kriging.g_values.min()
    last_working = hidden[~is_failed_run].min(initial=0)
    if working_points is not None:
        last_working = kriging.mean(surrogate.embed(working_points)).min(initial=last_working)
    return np.array([min(hidden[is_failed_run].max(), last_working), last_working])


def failing_signed_u(
    problem: Problem, estimate: Estimate, outputs: Array, failed_run_level: float | None = None
) -> Iterator[tuple[Array, Array]]:
    """Yield blocks of failing points, as their weights and their signed U functions.

    The signed U function is the kriging's mean over its standard deviation: it is negative where a
    condition is predicted to hold. It has a column for each condition, and one more for a run that gives no
    value. Without a kriging it is infinite, since the outputs are known. If failed runs are the lowest level
    of a hidden output, ``failed_run_level`` is where that ends.
    """
    if estimate.surrogate is None:
        assert estimate.sample is not None
        yield _signed_u_of_runs(problem, estimate.sample, outputs)
        return
    count = len(problem.conditions)
    size = max(_LEAST_POINTS, int(_MOST_ENTRIES / count))
    failing = estimate.failing.thin(size, np.random.default_rng(0))
    for block in estimate.surrogate.blocks(len(failing)):
        yield (
            failing.weights[block],
            _signed_u_of_kriging(estimate.surrogate, failing.points[block], count, failed_run_level),
        )


def _signed_u_of_runs(problem: Problem, sample: SampleDetails, outputs: Array) -> tuple[Array, Array]:
    values = problem.g_values(outputs[sample.rows])
    failed = problem.failed(values)
    holds = np.column_stack([values[failed] <= 0, np.isnan(values[failed]).any(axis=1)])
    return sample.weights[failed], np.where(holds, -np.inf, np.inf)


def _signed_u_of_kriging(
    surrogate: Surrogate, points: Array, count: int, failed_run_level: float | None
) -> Array:
    """``count`` is the number of the event's conditions, and so the column for a run with no value."""
    means, stds = surrogate.table(points)
    scale = surrogate.caution / surrogate.inflation
    signed_u = np.full((len(means), max(count, surrogate.conditions.max()) + 1), np.inf)
    signed_u[:, surrogate.conditions] = means / stds * scale
    if failed_run_level is not None:
        signed_u[:, count] = signed_u[:, 0] - failed_run_level / stds[:, 0] * scale
    return signed_u


def thickening_bias(problem: Problem, estimate: Estimate, outputs: Array) -> float:
    """Return the relative amount by which a thickened event's estimate is too high; 0 for other events."""
    thickening = problem.thickening
    if thickening is None or not estimate.has_failing_points:
        return 0.0
    failing = estimate.failing
    pair = [thickening.first, thickening.second]
    surrogate = estimate.surrogate
    if surrogate is not None:
        points = surrogate.embed(failing.points)
        krigings = [surrogate.kriging(index) for index in pair]
        values = np.column_stack([kriging.warp.inverse(kriging.mean(points)) for kriging in krigings])
    else:
        assert estimate.sample is not None
        values = problem.g_values(outputs[estimate.sample.rows[estimate.sample.failed]])[:, pair]
    is_known = np.isfinite(values).all(axis=1)
    weights = failing.weights[is_known]
    return thickening.bias(values[is_known], weights / weights.sum())
