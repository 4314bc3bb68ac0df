"""Moves particles to where a likelihood is large, through a sequence of smoother ones (theory/evidence).

A *smoothing* is a standard deviation that is added to that of each prediction. With a large one the
likelihood is flat, and with 0 it is the true one.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from ..bridge.arrays import Array, Generator
from ..sampling.adaptation import PARTICLE_INDEPENDENCE
from ..sampling.mixture_fit import fit_gaussian
from ..sampling.population import effective_size, resample
from ..sampling.proposals import GaussianMixture, Isotropic
from ..support import periodic_callback
from ..surrogate.evidence_surrogate import Likelihood
from ..surrogate.surrogate import Surrogate

_KEPT_SHARE = 0.3  # the effective share of the particles after a stage; more take more stages
_MOST_STAGES = 40
_FLAT_SMOOTHING = 30  # times the largest predicted value
_LARGEST_FALL = 1e-3  # the least factor on the smoothing in one stage, unless it falls to 0
_BISECTIONS = 8
_MOVES = 3  # Markov moves in a stage
_STEP_RANGE = 0.02, 1.0
_TARGET_ACCEPTANCE = 0.35
_TUNING_GAIN = 2.0  # the change in the log of the step, per unit of error in the acceptance rate

Factor = tuple[Surrogate, Likelihood]


class Particles(NamedTuple):
    """Equally weighted points, and the log of the mean likelihood under the distribution that they left."""

    points: Array
    log_mean: float


def next_smoothing(log_weights: Callable[[float], Array], smoothing: float, least_size: float) -> float:
    """Return about the least smoothing under the given one whose weights keep this effective size."""

    def is_reachable(trial: float) -> bool:
        logs = log_weights(trial)
        return bool(np.isfinite(logs.max())) and effective_size(special.softmax(logs)) >= least_size

    if is_reachable(0.0):
        return 0.0
    low = _LARGEST_FALL * smoothing
    high = smoothing
    for _ in range(_BISECTIONS):
        middle = np.sqrt(low * high)
        if is_reachable(middle):
            high = middle
        else:
            low = middle
    return float(high)


def flat_smoothing(values: Array) -> float:
    """Return a smoothing under which the likelihood is nearly the same for all these predicted values."""
    return _FLAT_SMOOTHING * float(np.abs(values[np.isfinite(values)]).max(initial=1.0))


def anneal(start: Array, fixed: Sequence[Factor], added: Sequence[Factor], rng: Generator) -> Particles:
    """Return particles that follow the standard normal density times all the factors' likelihoods.

    The points at the ``start`` follow that density times the ``fixed`` factors alone.
    """
    chain = _Chains(fixed, added, start, rng)
    smoothing = flat_smoothing(chain.predictions[len(fixed) :, 0])
    old_logs = chain.log_likelihood(chain.predictions[: len(fixed)], 0.0)
    log_mean = 0.0
    for _ in range(_MOST_STAGES):
        periodic_callback.call_if_due()

        def log_weights(trial: float, old_logs: Array = old_logs) -> Array:
            return chain.log_likelihood(chain.predictions, trial) - old_logs

        smoothing = next_smoothing(log_weights, smoothing, _KEPT_SHARE * len(start))
        logs = log_weights(smoothing)
        log_mean += special.logsumexp(logs) - np.log(len(logs))
        chain.keep(resample(special.softmax(logs), len(logs), rng))
        old_logs = chain.move(smoothing)
        if not smoothing:
            break
    return Particles(chain.points, float(log_mean))


@dataclass
class _Chains:
    """The particles, and the (factors, 2, particles) means and standard deviations of their predictions."""

    fixed: Sequence[Factor]
    added: Sequence[Factor]
    points: Array
    rng: Generator
    step: float = 0.8

    def __post_init__(self) -> None:
        self.predictions = self._predict(self.points)

    def log_likelihood(self, predictions: Array, smoothing: float) -> Array:
        """Return the log likelihood from the first factors, as far as there are ``predictions``."""
        logs = np.zeros(predictions.shape[2])
        for index, ((_, likelihood), (mean, std)) in enumerate(zip([*self.fixed, *self.added], predictions)):
            logs += likelihood.log_mean(mean, std if index < len(self.fixed) else np.hypot(std, smoothing))
        return logs

    def keep(self, rows: Array) -> None:
        self.points = self.points[rows]
        self.predictions = self.predictions[:, :, rows]

    def move(self, smoothing: float) -> Array:
        """Make Crank-Nicolson moves around a normal fit to the particles. Return their log likelihoods."""
        size, dimension = self.points.shape
        normal = fit_gaussian(self.points, PARTICLE_INDEPENDENCE * size)
        reference = GaussianMixture([normal], np.ones(1))

        def log_ratios(points: Array) -> Array:
            return Isotropic(dimension).log_density(points) - reference.log_density(points)

        logs = self.log_likelihood(self.predictions, smoothing)
        for _ in range(_MOVES):
            kept_part = np.sqrt(1 - self.step**2) * (self.points - normal.centre)
            trials = normal.centre + kept_part + self.step * (normal.sample(size, self.rng) - normal.centre)
            predictions = self._predict(trials)
            trial_logs = self.log_likelihood(predictions, smoothing)
            log_odds = trial_logs + log_ratios(trials) - logs - log_ratios(self.points)
            is_accepted = -self.rng.exponential(size=size) < log_odds
            self.points = np.where(is_accepted[:, None], trials, self.points)
            self.predictions = np.where(is_accepted, predictions, self.predictions)
            logs = np.where(is_accepted, trial_logs, logs)
            factor = np.exp(_TUNING_GAIN * (is_accepted.mean() - _TARGET_ACCEPTANCE))
            self.step = float(np.clip(self.step * factor, *_STEP_RANGE))
        return logs

    def _predict(self, points: Array) -> Array:
        posteriors = [surrogate.posterior(points) for surrogate, _ in (*self.fixed, *self.added)]
        return np.array([(one.mean, one.standard_deviation) for one in posteriors])
