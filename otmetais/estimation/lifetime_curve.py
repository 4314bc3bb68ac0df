"""The probability of failure by each instant that a surrogate gives, with its errors (theory/systems).

An error of the whole curve is held as a table with a row for each instant and a column for each independent
source. A column is the change in the curve when its source moves by one standard deviation. So the variance
of a probability, or of a difference between two, is a sum of squares along a row.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy import special

from ..bridge.arrays import Array, Generator
from ..running.target import Target
from ..sampling.adaptation import adapt_mixture
from ..sampling.estimate import LifetimeDetails
from ..sampling.population import subsample
from ..sampling.proposals import Mixture, Proposal, draw
from ..support import periodic_callback
from ..surrogate.posterior import Posterior
from ..surrogate.posterior_correlation import correlation_of_points, square_root
from ..surrogate.surrogate import Surrogate
from .lifetime_models import ChosenModel, LifetimeModel

# A proposal is adapted each time that the probability has fallen by this factor. A smaller factor takes more
# time, and samples the instants in between better.
_LEVEL_RATIO = 8
_MOST_LEVELS = 16
_PILOT_DRAWS = 3000  # from each of those proposals, to find the next instant and the margin of uncertainty
_MARGIN_POINTS = 100  # of each pilot, at which the correlation of the kriging's errors is computed
# The curve is followed down to this part of the event's probability. An earlier instant only gets a bound.
_REACH = 1e-4
_REACH_IN_ERRORS = 0.2  # or down to this part of the error that a goal allows at its minimum probability

DRAWS = 200_000  # more take longer, and make the failure rates less noisy
_MOST_ENTRIES = 2e7  # draws times instants; it limits the time that very many instants take
_LEAST_DRAWS = 4000
_BATCHES = 50  # independent parts of the draws, whose scatter gives the sampling error
# The event's probability and the curve's last one may differ by so many standard deviations. What is beyond
# that counts as an error of the curve.
_AGREEMENT = 3


@dataclass(frozen=True)
class LifetimeGoal:
    """The ``target`` is to hold at each instant. Under the ``minimum`` probability it stops shrinking."""

    target: Target
    minimum: float

    def variances(self, probabilities: Array) -> Array:
        """Return the largest variance that is allowed at each of these probabilities."""
        return np.array([self.target.variance(max(one, self.minimum)) for one in probabilities])


class InputSampler(Protocol):
    """Importance sampling of the inputs: of their own distribution, or of the one given some evidence."""

    def adapt(self, surrogate: Surrogate) -> Proposal:
        """Return a proposal for the failure domain of a surrogate."""

    def draw(self, proposal: Proposal, size: int) -> tuple[Array, Array]:
        """Return points, and at each the ratio of the inputs' density to the proposal's."""

    def relative_error(self, points: Array, masses: Array) -> float:
        """Return the coefficient of variation that the error of that density gives to a sum of masses."""


@dataclass(frozen=True)
class PriorSampler:
    """Samples the inputs' own distribution, whose density is exact."""

    rng: Generator

    def adapt(self, surrogate: Surrogate) -> Proposal:
        return adapt_mixture(surrogate, self.rng)

    def draw(self, proposal: Proposal, size: int) -> tuple[Array, Array]:
        return draw(proposal, size, self.rng)

    def relative_error(self, points: Array, masses: Array) -> float:
        return 0.0


class _Level(NamedTuple):
    """An instant, a proposal that is adapted to it, and weighted points of its margin of uncertainty.

    The ``shares`` sum to 1, or to less if a part of the uncertainty is the model's own noise.
    ``input_error`` is the relative error that the inputs' density gives to the instant's probability.
    """

    instant: int
    proposal: Proposal
    margin: Posterior
    shares: Array
    input_error: float


class CurveSampler:
    """Integrates a model of the lifetime, with one population for all the instants."""

    def __init__(
        self, chosen: ChosenModel, goal: LifetimeGoal | None, inputs: InputSampler, rng: Generator
    ) -> None:
        self._inputs = inputs
        self._model = chosen.best
        self._alternatives = chosen.alternatives
        self._run_counts = chosen.run_counts
        self._count = len(chosen.run_counts)
        self._rng = rng
        self._levels: list[_Level] = []
        pilot = self._add_level(self._count - 1)
        self._reach = _REACH * pilot[-1]
        if goal is not None:
            self._reach = min(self._reach, _REACH_IN_ERRORS * np.sqrt(goal.target.variance(goal.minimum)))
        # The surrogate does not predict outputs that are far from failure. Their U function is infinite.
        origin = np.zeros((1, self._model.surrogate.dimension))
        earliest = int(np.isinf(self._model.signed_u(origin)).sum())
        while len(self._levels) < _MOST_LEVELS:
            latest = self._levels[-1].instant
            if latest <= earliest or pilot[latest] <= self._reach:
                break
            rarer = np.flatnonzero(pilot[:latest] < pilot[latest] / _LEVEL_RATIO)
            pilot = self._add_level(int(rarer.max(initial=earliest)))
        self._levels.reverse()

    def curve(self, draws: float = DRAWS) -> LifetimeDetails:
        """Return the curve from about so many new draws."""
        batch_size = int(max(draws * min(1, _MOST_ENTRIES / DRAWS / self._count), _LEAST_DRAWS) / _BATCHES)
        # The later instants get more draws, since their failure rates are smaller parts of their probability.
        shares = np.arange(1.0, len(self._levels) + 1)
        proposal = Mixture([level.proposal for level in self._levels], shares)
        sums = np.array([self._sums(proposal, batch_size) for _ in range(_BATCHES)])
        probabilities, shifts, new_shifts, old_shifts, *of_alternatives = sums.mean(axis=0)
        disagreements = [
            np.sqrt(chance) * (theirs - probabilities)
            for (chance, _), theirs in zip(self._alternatives, of_alternatives)
        ]
        mean_errors = np.column_stack([self._mean_errors(), self._unchecked_error(probabilities)])
        # Where the output of a new instant takes over at a point, a part of the error there is new too.
        new_parts = 2 * (1 - np.append(1.0, self._model.step_correlations())).clip(0)
        input_errors = self._interpolated(np.array([level.input_error for level in self._levels]))
        of_inputs = [probabilities * input_errors] if input_errors.any() else []
        return LifetimeDetails(
            probabilities=probabilities,
            kriging_errors=np.column_stack([shifts[:, None] * mean_errors, *disagreements, *of_inputs]),
            step_variances=new_parts * new_shifts * old_shifts * np.square(mean_errors).sum(axis=1),
            sampling_errors=(sums[:, 0] - probabilities).T / np.sqrt(_BATCHES * (_BATCHES - 1)),
            reach=float(self._reach),
        )

    def _add_level(self, instant: int) -> Array:
        """Adapt a proposal to an instant, and return a rough curve from it."""
        surrogate = self._model.until(instant)
        proposal = self._inputs.adapt(surrogate)
        points, ratios = self._inputs.draw(proposal, _PILOT_DRAWS)
        posterior = surrogate.posterior(points)
        masses = ratios * _density(posterior.signed_u)
        rows, chances = subsample(masses + 1e-200, _MARGIN_POINTS, self._rng)
        margin = posterior[rows]
        shares = (masses[rows] + 1e-200) / chances
        shares *= margin.reducible_std / margin.standard_deviation / shares.sum()
        input_error = self._inputs.relative_error(points, ratios * posterior.probability())
        self._levels.append(_Level(instant, proposal, margin, shares, input_error))
        blocks = self._model.surrogate.blocks(len(points))
        sums = [ratios[rows] @ _probabilities(self._model, points[rows]) for rows in blocks]
        return np.sum(sums, axis=0) / _PILOT_DRAWS

    def _sums(self, proposal: Proposal, size: int) -> Array:
        """Return rows of estimates from new draws, with an entry for each instant.

        The first row is the probability. The second is its change if the mean of the kriging moves by one
        standard deviation at all the points together. The third is the part of that change from points that
        are nearer to failure than at the instant before, and the fourth is what those points gave then. The
        others are the alternative models' probabilities.
        """
        periodic_callback.call_if_due()
        surrogate = self._model.surrogate
        points, ratios = self._inputs.draw(proposal, size)
        sums = np.zeros((4 + len(self._alternatives), self._count))
        for rows in surrogate.blocks(size):
            signed_u = self._model.signed_u(points[rows]) / surrogate.inflation
            sums[0] += ratios[rows] @ special.ndtr(-surrogate.caution * signed_u)
            densities = _density(signed_u)
            is_nearer = signed_u[:, 1:] < signed_u[:, :-1]
            sums[1] += ratios[rows] @ densities
            sums[2, 1:] += ratios[rows] @ (is_nearer * densities[:, 1:])
            sums[3, 1:] += ratios[rows] @ (is_nearer * densities[:, :-1])
            for row, (_, alternative) in enumerate(self._alternatives, start=4):
                sums[row] += ratios[rows] @ _probabilities(alternative, points[rows])
        return sums / size

    def _mean_errors(self) -> Array:
        """Return the kriging's error in standard deviations, as a mean over the margin of each instant.

        It is a table of errors. It is computed at the levels, and interpolated between them.
        """
        surrogate = self._model.surrogate
        levels = self._levels
        correlation = correlation_of_points(surrogate, Posterior.join([level.margin for level in levels]))
        owners = np.concatenate([np.full(len(level.shares), row) for row, level in enumerate(levels)])
        shares = (owners == np.arange(len(levels))[:, None]) * np.concatenate([one.shares for one in levels])
        reducible = shares.sum(axis=1)
        common = surrogate.error_model.common_variance(surrogate, 1.0) * np.outer(reducible, reducible)
        at_levels = square_root(shares @ correlation @ shares.T + common)
        errors = np.column_stack([self._interpolated(column) for column in at_levels.T])
        # An average of two errors is smaller than either, so the size is interpolated by itself.
        sizes = self._interpolated(np.linalg.norm(at_levels, axis=1))
        return errors * (sizes / np.linalg.norm(errors, axis=1))[:, None]

    def _interpolated(self, at_levels: Array) -> Array:
        """Return a value for each instant, from one for each level."""
        return np.interp(np.arange(self._count), [level.instant for level in self._levels], at_levels)

    def _unchecked_error(self, probabilities: Array) -> Array:
        """Return for each instant an error that is common to its whole margin, in standard deviations.

        The errors of a kriging partly cancel over a margin, but those of a wrong trend do not. Only runs that
        fail near an instant can show such an error there. So it is 1 with no such run, and 1/2 with as many
        as there are inputs. A run is near if the probability at its own instant is within a factor of 3.
        """
        logs = np.log(np.maximum(probabilities, 1e-300))
        with_runs = np.flatnonzero(self._run_counts)
        near_runs = np.exp(-0.5 * np.square(logs[:, None] - logs[with_runs])) @ self._run_counts[with_runs]
        dimension = self._model.surrogate.dimension
        return dimension / (dimension + near_runs)


class TiedCurve(NamedTuple):
    """The probability by each instant, its variance, and the variance of its rise at that instant."""

    probabilities: Array
    variances: Array
    step_variances: Array


def tie_to_event(curve: LifetimeDetails, probability: float, variance: float) -> TiedCurve:
    """Return the curve moved so that it ends at the event's own estimate, which has this ``variance``.

    The reciprocals of all its probabilities change by the same amount. So the curve still rises, and an
    instant that holds a part x of the event's probability takes the part x^2 of the change.
    """
    own = np.maximum(curve.probabilities, 1e-100)
    tied = 1 / (1 / own - 1 / own[-1] + 1 / probability)
    ties = np.square(tied / probability)
    errors = np.hstack([curve.kriging_errors, curve.sampling_errors]) * np.square(tied / own)[:, None]
    last_variance = errors[-1] @ errors[-1]
    # Both estimates rest on the same runs. So they share as much of their errors as their variances allow.
    shared = min(1.0, np.sqrt(variance / last_variance)) if last_variance else 0.0
    errors -= (1 - shared) * np.outer(ties, errors[-1])
    of_event = ties * np.sqrt(max(variance - shared**2 * last_variance, 0))
    excess = (probability - own[-1]) ** 2 - _AGREEMENT**2 * (variance + last_variance)
    of_disagreement = np.sqrt(max(excess, 0)) * (tied / probability - ties)
    errors = np.column_stack([errors, of_event, of_disagreement])

    unreached = (curve.reach / 2) ** 2
    variances = np.square(errors).sum(axis=1)
    variances[:-1] += unreached
    # A rise that no draw has met is still uncertain by about the weight of one draw.
    draw_weights = np.square(curve.sampling_errors).sum(axis=1) / own
    step_variances = np.square(np.diff(errors, axis=0, prepend=0)).sum(axis=1)
    step_variances += curve.step_variances + draw_weights**2 + unreached
    return TiedCurve(tied, variances, step_variances)


def _probabilities(model: LifetimeModel, points: Array) -> Array:
    """Return the (m, instants) probabilities that the points have failed, without the safety factor."""
    return special.ndtr(-model.signed_u(points) * (model.surrogate.caution / model.surrogate.inflation))


def _density(signed_u: Array) -> Array:
    """Return the standard normal density."""
    return np.exp(-0.5 * np.square(signed_u.clip(-30, 30))) / np.sqrt(2 * np.pi)
