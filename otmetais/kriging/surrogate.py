"""The krigings of an event's conditions, seen as one Gaussian limit state."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .._arrays import Array
from .._persistence import Stored
from ..model.event import Rule, branches, deciding
from .kernels import squared_distances
from .posterior import Kriging


@dataclass(frozen=True)
class Posterior:
    """The posterior of g - level at some points. ``member`` says which kriging decides at each."""

    points: Array
    mean: Array
    deviation: Array
    member: Array

    def __getitem__(self, rows: Array | slice) -> "Posterior":
        return Posterior(self.points[rows], self.mean[rows], self.deviation[rows], self.member[rows])

    @staticmethod
    def join(parts: list["Posterior"]) -> "Posterior":
        return Posterior(
            *(np.concatenate(columns) for columns in zip(*(vars(part).values() for part in parts)))
        )

    @property
    def safety(self) -> Array:
        """How many standard deviations the mean lies on the safe side."""
        return self.mean / self.deviation

    def probability(self, inflation: float = 1.0) -> Array:
        """The probability that each point fails."""
        return special.ndtr(-self.safety / inflation)

    def misclassification(self, inflation: float = 1.0) -> Array:
        """The probability that the mean has the wrong sign."""
        return special.ndtr(-np.abs(self.safety) / inflation)


@dataclass(frozen=True)
class Prediction:
    """Means and deviations (n, members) of every kriging, from which the posterior at any level follows."""

    points: Array
    means: Array
    deviations: Array
    rule: Rule

    def at(self, level: float = 0.0) -> Posterior:
        if self.means.shape[1] == 1:
            member = np.zeros(len(self.points), np.intp)
            return Posterior(self.points, self.means[:, 0] - level, self.deviations[:, 0], member)
        member = deciding(self.rule, (self.means - level) / self.deviations)
        rows = np.arange(len(member))
        return Posterior(self.points, self.means[rows, member] - level, self.deviations[rows, member], member)

    def __getitem__(self, rows: Array) -> "Prediction":
        return Prediction(self.points[rows], self.means[rows], self.deviations[rows], self.rule)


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
    def size(self) -> int:
        return len(self.members[-1].design)

    def predict(self, points: Array) -> Prediction:
        means, deviations = zip(*(member.predict(points) for member in self.members))
        return Prediction(
            points, np.column_stack(means), self.inflation * np.column_stack(deviations), self.rule
        )

    def posterior(self, points: Array) -> Posterior:
        return self.predict(points).at()

    def is_new(self, points: Array) -> Array:
        """False for a point that the model has already been run at."""
        return squared_distances(points, self.members[-1].design).min(axis=1) > 1e-10

    def covariance(self, posterior: Posterior) -> Array:
        """The posterior covariance between the points of a posterior; members are independent."""
        covariance = np.zeros((len(posterior.points),) * 2)
        for index in np.unique(posterior.member):
            rows = np.flatnonzero(posterior.member == index)
            covariance[np.ix_(rows, rows)] = self.members[index].covariance(posterior.points[rows])
        # Scaled to the posterior's own deviations, which hold the inflation and may be a step old.
        scales = posterior.deviation / np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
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
        """(count, m) joint draws of the limit state at the points of a posterior."""
        correlation = self.covariance(posterior) / np.outer(posterior.deviation, posterior.deviation)
        try:
            root = np.linalg.cholesky(correlation + 1e-6 * np.eye(len(correlation)))
        except np.linalg.LinAlgError:
            values, vectors = np.linalg.eigh(correlation)
            root = vectors * np.sqrt(values.clip(0))
        noise = rng.standard_normal((count, len(root)), dtype=np.float32)
        return posterior.mean + posterior.deviation * (noise @ root.T.astype(np.float32))
