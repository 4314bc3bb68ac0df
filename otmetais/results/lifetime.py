"""The probability of failure by each instant of an ordered union (theory/systems, "By each instant")."""

from dataclasses import dataclass

import numpy as np
import openturns as ot
from scipy import special

from ..bridge.arrays import Array
from ..estimation.lifetime_curve import CurveSampler, tie_to_event
from ..estimation.lifetime_models import ModelChooser
from ..events.instants import Instants
from ..events.problem import Problem
from ..evidence.posterior_sampler import input_sampler
from ..inputs.space import StandardSpace
from ..reporting import graphs
from ..sampling.estimate import Estimate, LifetimeDetails
from ..storage.pickling import Stored
from ..support.confidence import half_width
from ..surrogate.first_design import distinct_rows
from .modes import failing_signed_u
from .share_sums import UNSEEN_POINTS
from .study_result import StudySummary

_LARGEST_U = 9.0  # the signed U function is cut to this size, so that no probability is rounded to 0
_LARGEST_SKEW = 1.0  # on a log scale; a value that is less certain than this only has a bound
_MOST_EXTRA_RUNS = 200  # besides the design, for a kriging of the time of failure; more take longer to fit


@dataclass(frozen=True)
class Lifetime(Stored):
    """How the probability of an event builds up over time. The arrays have an entry for each instant.

    The probability by an instant is its part times the event's. Its variance is the squared part times the
    event's variance, plus the entry of ``variances`` times the event's squared probability. That entry is
    negative if the instant is known better than the event.
    """

    names: list[str]  # of the last output of each instant
    instants: Array
    axis: str  # what the instants are: "time", "vertex" or "output"
    parts: Array  # the probability of failure by the instant over the event's, from 0 to 1
    variances: Array
    step_variances: Array | None = None  # the same for the rise of the part; None in older pickles

    @classmethod
    def of(cls, problem: Problem, estimate: Estimate, outputs: Array, has_failed_runs: bool) -> "Lifetime":
        """Return the lifetime of an estimate's own failing points. ``outputs`` are those of all the runs.

        A run that gives no value, if that counts as a failure, does so from the first instant.
        """
        instants = Instants.of(problem)
        count = len(instants)
        sums = _Sums(count)
        for weights, signed_u in failing_signed_u(problem, estimate, outputs):
            least_so_far = instants.least_so_far(signed_u)
            if has_failed_runs and problem.failed_runs_are_failures:
                least_so_far = np.minimum(least_so_far, signed_u[:, [len(problem.conditions)]])
            sums.add(weights, least_so_far)
        parts = sums.parts()[:count]
        variances, step_variances = np.split(sums.variances(), 2)
        variances[-1] = 0  # the last part is 1 by definition
        if count == 1:
            step_variances[0] = 0
        return cls(instants.names, *_time_axis(instants), parts, variances, step_variances)

    @classmethod
    def of_kriging(
        cls, problem: Problem, estimate: Estimate, summary: StudySummary, space: StandardSpace
    ) -> "Lifetime":
        """Return the lifetime of a kriging study, from a surrogate that is checked at all the instants."""
        instants = Instants.of(problem)
        curve = estimate.lifetime_curve or _curve_of_runs(instants, estimate, summary, space)
        probability = min(estimate.probability, 1.0)
        tied = tie_to_event(curve, probability, estimate.variance)
        parts = tied.probabilities / tied.probabilities[-1]
        variances = (tied.variances - parts**2 * estimate.variance) / probability**2
        step_variances = (tied.step_variances - _rises(parts) ** 2 * estimate.variance) / probability**2
        return cls(instants.names, *_time_axis(instants), parts, variances, step_variances)

    def cumulative(self, probability: float, variance: float, level: float) -> Array:
        """Return three rows: the probability of failure by each instant, and the two ends of its interval.

        ``probability`` and ``variance`` are the event's.
        """
        variances = self._variances(probability, variance)
        return _with_interval(probability * self.parts, variances, level, _variation(probability, variance))

    def rates(self, probability: float, variance: float, level: float) -> Array:
        """Return the same three rows for the probability of failure at each instant, given survival."""
        step_variances = self.step_variances
        if step_variances is None:
            step_variances = self.variances + _before(self.variances)
        rises = _rises(self.parts)
        survivals = np.maximum(1 - probability * _before(self.parts), 1e-12)
        rates = probability * rises / survivals
        of_rises = np.sqrt(np.maximum(rises**2 * variance + probability**2 * step_variances, 0))
        of_survivals = np.sqrt(_before(self._variances(probability, variance)))
        # The two errors are taken to have the same sign, as they have if the whole curve is too high.
        variances = np.square((of_rises + rates * of_survivals) / survivals)
        return _with_interval(rates, variances, level, _variation(probability, variance))

    def draw(self, table: Array, level: float, title: str) -> ot.Graph:
        """Draw the three rows of ``table``: the probabilities, and the ends of their intervals."""
        middle, low, high = table
        drawables = [
            graphs.band(self.instants, low, high, f"{100 * level:g}% confidence"),
            graphs.curve(self.instants, middle, graphs.BLUE, "estimate"),
        ]
        axis = self.axis
        if axis == "output":
            axis = f"output, from {self.names[0]} at {self.instants[0]:g} to {self.names[-1]}"
        return graphs.graph(title, axis, "probability", drawables)

    def _variances(self, probability: float, variance: float) -> Array:
        return np.maximum(self.parts**2 * variance + probability**2 * self.variances, 0)


def _curve_of_runs(
    instants: Instants, estimate: Estimate, summary: StudySummary, space: StandardSpace
) -> LifetimeDetails:
    """Return the curve from the design and from the study's other runs, such as those of a correction."""
    surrogate = estimate.surrogate
    enrichment = estimate.enrichment
    assert surrogate is not None and enrichment is not None
    problem = instants.problem
    points = enrichment.design
    g = enrichment.limit_state_values
    if len(summary.inputs) and not space.hidden:  # the inputs alone do not give hidden coordinates
        others = surrogate.embed(space.to_standard(summary.inputs))
        is_ignored = problem.is_failed_run_with_policy("ignore", summary.outputs)
        rows = distinct_rows(others)
        rows = rows[surrogate.is_new(others[rows]) & ~is_ignored[rows]][:_MOST_EXTRA_RUNS]
        points = np.vstack([points, others[rows]])
        g = np.vstack([g, problem.g_values(summary.outputs[rows])])
    chosen = ModelChooser(instants).choose(surrogate, points, g)
    rng = np.random.default_rng(0)
    inputs = input_sampler(None if estimate.evidence is None else estimate.evidence.surrogate, rng)
    return CurveSampler(chosen, None, inputs, rng).curve()


def _before(values: Array) -> Array:
    """Return the value of the instant before each one; 0 for the first."""
    return np.append(0.0, values[:-1])


def _rises(values: Array) -> Array:
    """Return the rise of a probability at each instant, along the last axis."""
    return np.diff(values, prepend=0).clip(0)


def _variation(probability: float, variance: float) -> float:
    return float(np.sqrt(variance)) / max(probability, 1e-100)


def _with_interval(values: Array, variances: Array, level: float, event_variation: float) -> Array:
    """Return three rows: the values, and the two ends of their intervals.

    The error of a small probability is a factor rather than an offset. So the upper end is taken on a log
    scale, as far as the coefficient of variation exceeds the event's, whose interval is symmetric.
    """
    widths = half_width(variances, level)
    skews = widths / np.maximum(values, 1e-200) - half_width(event_variation**2, level)
    stretches = special.exprel(skews.clip(0, _LARGEST_SKEW))
    return np.clip([values, values - widths, values + stretches * widths], 0, 1)


class _Sums:
    """Weighted sums over the failing points, of p: the probability of having failed by each instant.

    The sums of the rises of p follow those of p, in the same arrays.
    """

    def __init__(self, instant_count: int) -> None:
        self._last = instant_count - 1
        # Of w p: with the kriging as it is, and moved by one standard deviation to either side.
        self._totals = np.zeros((3, 2 * instant_count))
        self._moments = np.zeros((3, 2 * instant_count))  # of w^2, w^2 p and w^2 p^2

    def add(self, weights: Array, signed_u: Array) -> None:
        """Add points, given for each instant the least signed U function of the modes up to it."""
        signed_u = signed_u.clip(-_LARGEST_U, _LARGEST_U)
        probabilities = [special.ndtr(shift - signed_u) for shift in (0, -1, 1)]
        # Each point is known to have failed by the last instant.
        given_failure = [table / table[:, -1:] for table in probabilities]
        middle, low, high = (np.hstack([table, _rises(table)]) for table in given_failure)
        self._totals += [weights @ middle, weights @ low, weights @ high]
        self._moments += [weights**2 @ middle**power for power in range(3)]

    def parts(self) -> Array:
        """Return the part of the event's probability that has failed by each instant."""
        return self._totals[0] / self._totals[0, self._last]

    def variances(self) -> Array:
        """Return the variances of the parts: from sampling, from failures not drawn, and from the kriging."""
        total = self._totals[0, self._last]
        parts, low, high = self._totals / total
        zeroth, first, second = self._moments
        sampling = (second - 2 * parts * first + parts**2 * zeroth).clip(0) / total**2
        unseen = (UNSEEN_POINTS * zeroth / total**2) ** 2
        return sampling + unseen + np.square((high - low) / 2)


def _time_axis(instants: Instants) -> tuple[Array, str]:
    """Return the instants as a plot shows them, and the title of their axis."""
    expansion = instants.problem.expansion
    if expansion is None:
        return instants.steps, "output"
    if expansion.instants is None:
        return instants.steps, "vertex"
    return expansion.instants, "time"
