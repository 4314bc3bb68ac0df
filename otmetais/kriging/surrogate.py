"""The krigings of an event's conditions, seen as one Gaussian limit state."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .._arrays import Array
from .._persistence import Stored
from ..model.event import Rule, branches, combine, deciding
from .kernels import squared_distances
from .posterior import Kriging


@dataclass(frozen=True)
class Posterior:
    """The posterior of g at some points. ``member`` says which condition decides at each.

    ``noise`` is the part of the deviation that is the model's own roughness. No inflation applies to it.
    """

    points: Array
    mean: Array
    deviation: Array
    member: Array
    noise: Array

    def __getitem__(self, rows: Array | slice) -> "Posterior":
        return Posterior(*(column[rows] for column in vars(self).values()))

    def overwrite(self, rows: Array, other: "Posterior") -> None:
        for mine, theirs in zip(vars(self).values(), vars(other).values()):
            mine[rows] = theirs

    @staticmethod
    def join(parts: list["Posterior"]) -> "Posterior":
        return Posterior(
            *(np.concatenate(columns) for columns in zip(*(vars(part).values() for part in parts)))
        )

    def at(self, level: float) -> "Posterior":
        """That of g - level."""
        return Posterior(self.points, self.mean - level, self.deviation, self.member, self.noise)

    def inflated(self, inflation: float) -> "Posterior":
        if inflation == 1:
            return self
        deviation = inflation * self.deviation
        if self.noise.any():
            deviation = np.hypot(inflation * self.reducible, self.noise)
        return Posterior(self.points, self.mean, deviation, self.member, self.noise)

    @property
    def settled(self) -> "Posterior":
        """What it would be if the runs had left no doubt but the model's own noise."""
        return replace(self, deviation=np.maximum(self.noise, 1e-9 * self.deviation))

    @property
    def reducible(self) -> Array:
        """The part of the deviation that runs can take away."""
        return np.sqrt(np.maximum(self.deviation**2 - self.noise**2, 1e-12 * self.noise**2))

    @property
    def safety(self) -> Array:
        """How many standard deviations the mean lies on the safe side."""
        return self.mean / self.deviation

    def probability(self, inflation: float = 1.0) -> Array:
        """The probability that each point fails."""
        return special.ndtr(-self.inflated(inflation).safety)

    def misclassification(self, inflation: float = 1.0) -> Array:
        """The probability that the mean has the wrong sign."""
        return special.ndtr(-np.abs(self.inflated(inflation).safety))


@dataclass(frozen=True)
class Surrogate(Stored):
    """One kriging per condition, and one more for where the model crashes, if it does.

    ``inflation`` multiplies every standard deviation: it is what checks on unseen points call for.
    ``caution`` is the factor of it that is a safety margin.
    """

    members: tuple[Kriging, ...]
    rule: Rule
    inflation: float = 1.0
    caution: float = 1.0

    @property
    def dimension(self) -> int:
        return self.members[0].design.shape[1]

    @property
    def design(self) -> Array:
        """Every run, the crashed ones included."""
        return self.members[-1].design

    @property
    def size(self) -> int:
        return len(self.members[-1].design)

    @property
    def is_grainy(self) -> bool:
        """Whether runs are rough or rounded, so that they never make a sign sure."""
        return any(member.is_rough or member.rounding is not None for member in self.members)

    def kriging(self, condition: int) -> Kriging:
        return self.members[condition]

    def posterior(self, points: Array) -> Posterior:
        """With several conditions, the rule gives the mean from the means, the safety from the safeties."""
        noises = np.array([member.noise for member in self.members])
        if len(self.members) == 1:
            alone = np.zeros(len(points), np.intp)
            return Posterior(points, *self.members[0].predict(points), alone, noises[alone]).inflated(
                self.inflation
            )
        means, deviations = (
            np.column_stack(part) for part in zip(*(one.predict(points) for one in self.members))
        )
        rows, member = np.arange(len(points)), deciding(self.rule, means / deviations)
        mean, own = combine(self.rule, means), means[rows, member]
        scales = np.divide(mean, own, out=np.ones(len(points)), where=mean * own > 0)
        found = Posterior(points, mean, scales * deviations[rows, member], member, scales * noises[member])
        return found.inflated(self.inflation)

    def is_new(self, points: Array) -> Array:
        """False for a point that the model has already been run at."""
        return squared_distances(points, self.design).min(axis=1) > 1e-10

    def covariance(self, posterior: Posterior) -> Array:
        """The posterior covariance between the points of a posterior, without its noise."""
        covariance = np.zeros((len(posterior.points),) * 2)
        for index in np.unique(posterior.member):
            rows = np.flatnonzero(posterior.member == index)
            covariance[np.ix_(rows, rows)] = self.members[index].covariance(posterior.points[rows])
        # Scaled to the posterior's own deviations, which hold the inflation and may be a step old.
        scales = posterior.reducible / np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
        return covariance * np.outer(scales, scales)

    def branches(self) -> list["Surrogate"]:
        """One surrogate for each alternative of a union."""
        parts = branches(self.rule)
        return [
            replace(self, members=(self.members[part],), rule=0)
            if isinstance(part, int)
            else replace(self, rule=part)
            for part in parts
        ]

    def sample_paths(self, posterior: Posterior, count: int, rng: np.random.Generator) -> Array:
        """(count, m) joint draws of the limit state at the points of a posterior, without its noise."""
        deviation = posterior.reducible
        correlation = self.covariance(posterior) / np.outer(deviation, deviation)
        try:
            root = np.linalg.cholesky(correlation + 1e-6 * np.eye(len(correlation)))
        except np.linalg.LinAlgError:
            values, vectors = np.linalg.eigh(correlation)
            root = vectors * np.sqrt(values.clip(0))
        noise = rng.standard_normal((count, len(root)), dtype=np.float32)
        return posterior.mean + deviation * (noise @ root.T.astype(np.float32))
