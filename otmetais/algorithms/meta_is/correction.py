"""The second term of Meta-IS: Pf = E[pi] + E[1_F - pi], from true runs."""

import zlib
from collections import deque
from collections.abc import Hashable
from dataclasses import replace
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from ...bridge.arrays import Array, Generator
from ...estimation.assessment import Assessment
from ...events.problem import Problem
from ...running.late_runs import Group
from ...running.limit_state import LimitState
from ...running.spare_runs import DRAWS
from ...sampling.adaptation import WIDE_REACH
from ...sampling.population import Population
from ...sampling.proposals import Isotropic
from ...sampling.terms import Corrections
from ...surrogate.calibration import LARGEST_ERROR
from ...surrogate.learner import Learner

# The correction's density is a mixture (theory/meta_is). The first part gives the least variance if the
# kriging is right; the other three bound the damage if it is not.
_SHARES = np.array([0.55, 0.15, 0.1, 0.2])  # the margin, a band, the predicted failures, everywhere
# A rough model's margin is wide and its correction long, so that smaller shares give as many defensive runs.
_ROUGH_SHARES = np.array([0.88, 0.0, 0.04, 0.08])
_ON_LIMIT_STATE = np.array([0.5, 1.0, 0.5, 0.0])  # the value of each part's shape where the mean is 0
_INFLATION = 1.5  # of the deviation that shapes the margin: a few more runs, against wild weights
# In units of the error aimed at: the doubt that the margin may leave out, and the mass of the band.
_NEGLECTED_DOUBT, _BAND_MASS = 0.15, 2
_ALWAYS_IN_MARGIN = 1e-3  # a point's own chance of being misclassified
_WIDEST_REACH = 1e-11  # the least probability that the last part meets
_PRIOR_RUNS = 20  # how many runs the kriging's own forecast of the variance is worth
# A correction is given up if, after so many runs, it has this many ahead beyond the design's size and beyond
# this many times the forecast for a rough model's noise, which scatters widely.
_RUNS_TO_JUDGE, _DEAR, _NOISE_ALLOWANCE = 10, 60, 2
_FAR_OFF = 2.7  # deviations, as a root mean square of errors that are each cut off at 4
_CONTRADICTION = 3.5  # deviations: relearning after a false alarm, against correcting a kriging that is wrong


class _Draws(NamedTuple):
    """Points of a population, with their weights in it, their chances, and what the kriging says there."""

    points: Array
    weights: Array
    chances: Array
    probabilities: Array
    safety: Array

    def at(self, rows: Array | slice) -> "_Draws":
        return _Draws(*(column[rows] for column in self))

    def joined(self, other: "_Draws") -> "_Draws":
        return _Draws(*map(np.concatenate, zip(self, other)))


class Correction:
    """Runs drawn from the population of an assessment, each point with a known, positive chance.

    The sum is then unbiased for the true model's estimate on that population, whatever the kriging.
    With chances in proportion to pi f it is the published ratio estimator. Failing runs are often the slow
    ones, so a run counts only once all those drawn before it are back.
    """

    def __init__(
        self, assessment: Assessment, on_margin: bool, error: float, wide: Array | None = None
    ) -> None:
        """``error`` is the deviation that the density is shaped for, and ``wide`` any other ``widening``."""
        self.assessment, self._error, self._wide = assessment, error, wide
        weights, probabilities = assessment.population.weights, assessment.probabilities
        if on_margin:
            self._chances, self._largest_term, self._forecast = _margin_chances(
                assessment, error, widening(assessment) if wide is None else wide
            )
        else:
            masses = weights * np.maximum(probabilities, 1e-16)
            self._chances = masses / masses.sum()
            self._largest_term = float(masses.sum())
            self._forecast = 0.0
        self._counted = self._waiting = self._draws(np.empty(0, int))
        self.failed, self._squared_errors = np.empty(0, bool), np.empty(0)
        self._groups: list[Group] = []
        self._made: dict[Hashable, tuple[Group, int]] = {}  # a point that is drawn twice is run once
        self._runs: deque[tuple[Group, int]] = deque()  # of the draws that are waiting

    @property
    def size(self) -> int:
        return len(self.failed)

    @property
    def repeats(self) -> int:
        """The draws that took no run of their own."""
        return self.size - len(np.unique(self._counted.points, axis=0)) if self._is_exact else 0

    @property
    def _is_exact(self) -> bool:
        return self.assessment.surrogate.error_model.reuses_runs(self.assessment.posterior.noise)

    @property
    def is_waiting(self) -> bool:
        return len(self._waiting.points) > 0

    def extend(self, learner: Learner, problem: Problem, rng: Generator, least: int, variance: float) -> None:
        """Run the model on one more block. A failed run that is ignored does not count.

        Free workers get as many draws as seem to be needed for ``least`` runs and this whole ``variance``.
        """
        limit_state, surrogate = learner.limit_state, self.assessment.surrogate
        budget, size = limit_state.budget, limit_state.budget.whole_blocks(1)
        if budget.is_asynchronous:
            needed = max(least, self.runs_needed(variance - self.sampling_variance))
            missing = needed - self.size - len(self._waiting.points) if self.is_waiting else np.inf
            size = int(
                min(limit_state.late.free, np.ceil(missing), max(budget.remaining, not budget.promised))
            )
        if not budget.promised:
            budget.require_calls()
        if size > 0:
            self._start(limit_state, f"{DRAWS} {zlib.crc32(str(problem.rule).encode())}", size, rng)
        limit_state.late.wait()
        outputs = []
        while self._runs and self._runs[0][0].is_back[self._runs[0][1]]:
            group, row = self._runs.popleft()
            outputs.append(group.outputs[row])
        if not (count := len(outputs)):
            return
        draws, self._waiting = self._waiting.at(slice(count)), self._waiting.at(slice(count, None))
        margins = problem.margins(np.array(outputs))
        counted = ~problem.falls_under("ignore", margins)
        errors = np.nan_to_num(learner.check(draws.points, margins, surrogate), nan=1.0)[counted]
        self._counted = self._counted.joined(draws.at(counted))
        self.failed = np.append(self.failed, problem.failed(margins)[counted])
        squares = np.minimum(errors / surrogate.inflation, LARGEST_ERROR) ** 2
        self._squared_errors = np.append(self._squared_errors, squares)

    def give_up(self, limit_state: LimitState) -> None:
        """Its runs go to the design."""
        for group in self._groups:
            limit_state.late.add_to_design(group)

    def _start(self, limit_state: LimitState, kind: str, size: int, rng: Generator) -> None:
        """Stored draws keep their weights, which hold for any kriging that has not learnt from them."""
        surrogate = self.assessment.surrogate
        draws = self._draws(rng.choice(len(self._chances), size, p=self._chances))
        embedded, points, weights, chances = limit_state.journal.follow(
            f"{kind} {surrogate.size}", surrogate.embed(draws.points), *draws[:3]
        )
        if not np.array_equal(points, draws.points):
            posterior = surrogate.posterior(points)
            draws = _Draws(
                points, weights, chances, posterior.probability(1 / surrogate.caution), posterior.safety
            )
        is_exact = self._is_exact
        names = [
            point.tobytes() if is_exact else (len(self._groups), row) for row, point in enumerate(points)
        ]
        new = {name: row for row, name in enumerate(names) if name not in self._made}
        self._groups.append(group := limit_state.start(embedded[list(new.values())], for_design=False))
        self._made.update({name: (group, row) for name, row in zip(new, range(len(group.points)))})
        runs = [self._made[name] for name in takewhile(self._made.__contains__, names)]
        self._runs += runs
        self._waiting = self._waiting.joined(draws.at(slice(len(runs))))

    def _draws(self, rows: Array) -> _Draws:
        assessment, population = self.assessment, self.assessment.population
        kriged = assessment.probabilities[rows], assessment.posterior[rows].safety
        return _Draws(population.points[rows], population.weights[rows], self._chances[rows], *kriged)

    def estimate(self) -> tuple[float, float]:
        """The corrected probability, and its whole variance."""
        return float(
            np.clip(self.assessment.probability + self.value, 0, 1)
        ), self.sampling_variance + self.variance

    def is_failing(self, variance: float, design_size: int) -> bool:
        """Whether its runs were better spent on the kriging than on reaching this whole variance."""
        if self.is_contradicted and not self.assessment.posterior.noise.any():
            return True
        wanted, dear = variance - self.sampling_variance, _DEAR + design_size
        ahead = self.runs_needed(wanted) - self.size
        return (
            self.size >= _RUNS_TO_JUDGE
            and ahead > dear
            and ahead > dear + _NOISE_ALLOWANCE * self.runs_for_noise(wanted)
        )

    def runs_for_noise(self, variance: float) -> float:
        """Those that a rough model needs, however well the kriging knows its mean."""
        posterior = self.assessment.posterior
        if not posterior.noise.any():
            return 0.0
        settled = replace(self.assessment, posterior=posterior.settled)
        return Correction(settled, True, self._error, self._wide).runs_needed(variance)

    @property
    def value(self) -> float:
        return float(self._terms().mean()) if self.size else 0.0

    @property
    def spread(self) -> float:
        """The variance of one run's term.

        A short sample often holds no misclassified point. So the kriging's forecast has its say, raised
        if the runs show the kriging to be too sure.
        """
        size = self.size
        observed = float(self._terms().var(ddof=1)) if size > 1 else 0.0
        forecast = self._forecast * np.sqrt(max(1.0, (self._squared_errors.sum() + 1) / (size + 1)))
        return max(observed, (size * observed + _PRIOR_RUNS * forecast) / (size + _PRIOR_RUNS))

    @property
    def variance(self) -> float:
        """Never less than one more misclassified point would give."""
        floor = self.assessment.surrogate.error_model.least_correction_variance(self._largest_term, self.size)
        return max(self.spread / self.size, floor)

    @property
    def sampling_variance(self) -> float:
        """The population's own, with what the runs show the kriging to have missed."""
        gaps = self.failed - self._counted.probabilities
        missed = self._terms() @ (gaps * self._counted.weights) / max(self.size, 1)
        return self.assessment.sampling_variance + float(missed)

    @property
    def is_contradicted(self) -> bool:
        """By one run's sign, or by the values of most: the density then misses where the kriging errs."""
        safety = self._counted.safety
        is_far_off = self.size >= _RUNS_TO_JUDGE and self._squared_errors.mean() > _FAR_OFF**2
        return bool(is_far_off or (np.where(self.failed, safety, -safety) > _CONTRADICTION).any())

    def runs_needed(self, variance: float) -> float:
        return max(self.spread / variance, self._largest_term / np.sqrt(variance)) if variance > 0 else np.inf

    def term(self) -> Corrections:
        runs = Population(self._counted.points, self._terms() / self.size, self.size)
        return Corrections(runs, self.variance, self.assessment.paths)

    def _terms(self) -> Array:
        return (self.failed - self._counted.probabilities) * self._counted.weights / self._counted.chances


def widening(assessment: Assessment) -> Array:
    """At each point, the ratio to the inputs' density of one that reaches a small region anywhere."""
    points, dimension = assessment.posterior.points, assessment.surrogate.dimension
    wide = Isotropic.reaching(dimension, max(WIDE_REACH * assessment.probability, _WIDEST_REACH))
    return np.exp((wide.log_density(points) - Isotropic(dimension).log_density(points)).clip(None, 600))


def _margin_chances(assessment: Assessment, error: float, wide: Array) -> tuple[Array, float, float]:
    """Each point's chance, the term of a misclassified point on the limit state, and the forecast spread.

    ``error`` is the standard deviation aimed at. The surest points are left out of the margin for as long
    as all their doubt is far less than that: for a rare event the square root of it would swamp the rest.
    A band around the limit state keeps a kriging that is sure of itself under test.
    """
    posterior, weights = assessment.posterior, assessment.population.weights
    doubt = posterior.misclassification()
    margin = ~_lightest(doubt, weights * doubt, _NEGLECTED_DOUBT * error) | (doubt > _ALWAYS_IN_MARGIN)
    band = _lightest(np.abs(posterior.mean), weights, _BAND_MASS * error)
    inflated = posterior.misclassification(_INFLATION)
    shapes = [margin * np.sqrt(inflated * (1 - inflated)), band, assessment.probabilities, wide]
    # q/f is the sum of the shapes, each over its own mean under f and times its share.
    totals = np.array(shapes) @ weights
    of_noise = weights @ posterior.settled.misclassification() if posterior.noise.any() else 0.0
    factors = np.where(
        totals > 0, _ROUGH_SHARES if of_noise > _BAND_MASS * error else _SHARES, 0
    ) / totals.clip(1e-300)
    factors /= factors @ totals
    densities = factors @ np.array(shapes)
    # If the kriging is right, a run's term (1_F - pi) f/q has the variance E_f[pi (1 - pi) f/q].
    forecast = float(weights[margin] @ ((doubt * (1 - doubt))[margin] / densities[margin]))
    largest_term = 1 / (factors @ _ON_LIMIT_STATE or 1.0)
    return weights * densities, float(max(largest_term, _BAND_MASS * error)), forecast


def _lightest(keys: Array, masses: Array, total: float) -> Array:
    """Marks the points of lowest key whose masses add up to ``total``."""
    order, marked = np.argsort(keys), np.zeros(len(keys), bool)
    marked[order[: np.searchsorted(np.cumsum(masses[order]), total)]] = True
    return marked
