"""The krigings of an event's conditions, seen as one Gaussian limit state."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Protocol, runtime_checkable

import numpy as np

from ..bridge.arrays import Array, chunks, differences
from ..events.logic import Rule, branches, combine, deciding, leaves, renumber
from ..kriging.kernels import squared_distances
from ..kriging.process import Kriging
from ..storage.pickling import Stored
from ..support import pulse
from .error_models import CalibratedErrors, ErrorModel
from .followers import Followers
from .joint_noise import noise_patterns, with_joint_noise
from .posterior import Posterior

_SUBSPACE_RATIO, _LEAST_FOR_SUBSPACE = 2, 15  # the inputs must be so many times its size, and so many more
_TABLE_ENTRIES, _LEAST_ROWS = 400_000, 200  # of the means that are held at once: the cache, against overhead


class Embedding(Protocol):
    """Takes standard points to those at which the krigings are asked."""

    @property
    def dimension(self) -> int: ...

    def snap(self, points: Array) -> Array: ...


@runtime_checkable
class Slice(Protocol):
    """An embedding that reaches only a part of the krigings' space, as that of one design does."""

    def recover(self, runs: Array) -> Array:
        """The standard points of those runs that lie on the slice, or near it."""


@dataclass(frozen=True)
class Surrogate(Stored):
    """A kriging for each condition, and a last one for the border of the runs that they leave out, if any.

    With many conditions, ``members`` are the krigings of the ``leaders`` only, and the others are
    ``followers``; the ``dormant`` ones are so far from failing that they are not predicted.
    ``inflation`` multiplies every standard deviation: it is what checks on unseen points call for.
    ``caution`` is the factor of it that is a safety margin. ``weight`` is that of a thickened event.
    The ``error_model`` says what is added to the kriging's variance. ``outlier`` is the typical margin
    behind the border, where the output jumps there.
    """

    members: tuple[Kriging, ...]
    rule: Rule
    inflation: float = 1.0
    caution: float = 1.0
    leaders: tuple[int, ...] = ()
    followers: tuple[Followers, ...] = ()
    dormant: tuple[Followers, ...] = ()
    embedding: Embedding | None = None
    weight: float = 1.0
    error_model: ErrorModel = CalibratedErrors()
    outlier: float | None = None

    @property
    def dimension(self) -> int:
        return self.members[0].design.shape[1] if self.embedding is None else self.embedding.dimension

    @cached_property
    def _cached_design(self) -> Array:
        return self.recover(self.members[-1].design)

    def recover(self, runs: Array) -> Array:
        """As standard points, those runs that have one."""
        if not isinstance(self.embedding, Slice):
            return runs
        return self.embedding.recover(runs) if len(runs) else np.empty((0, self.dimension))

    @property
    def design(self) -> Array:
        """The runs as standard points, the crashed ones included."""
        return self._cached_design

    @property
    def is_slice(self) -> bool:
        return isinstance(self.embedding, Slice)

    @property
    def size(self) -> int:
        return len(self.members[-1].design)

    @property
    def told(self) -> float:
        """The number of exact runs that the design is worth, to the kriging that it tells least."""
        return min((one.told for one in self.members if one.models_hidden_output()), default=self.size)

    def models_hidden_output(self) -> bool:
        """Return whether some kriging predicts only signs and ranks, and not the values of an output."""
        return any(member.models_hidden_output() for member in self.members)

    @cached_property
    def _cached_subspace(self) -> Array | None:
        known = [one.directions for one in self.members if one.directions is not None]
        if len(known) < len(self.members) or self.is_slice:
            return None
        directions = np.hstack(known)
        return (
            np.linalg.qr(directions)[0]
            if self.dimension > _SUBSPACE_RATIO * directions.shape[1] + _LEAST_FOR_SUBSPACE
            else None
        )

    @property
    def subspace(self) -> Array | None:
        """Orthonormal columns along which the gradients show the output to vary, if they are few."""
        return self._cached_subspace

    @property
    def is_grainy(self) -> bool:
        """Whether runs are rough or rounded, so that they never make a sign sure."""
        return any(
            member.is_rough or member.sites is not None or member.rounding is not None
            for member in self.members
        )

    @cached_property
    def _cached_columns(self) -> tuple[Array, Rule]:
        """The condition in each column of ``table``, and the rule over those columns."""
        own = np.array(self.leaders or range(len(self.members)))
        conditions = np.concatenate([own, *(group.conditions for group in self.followers)])
        return conditions, renumber(self.rule, dict(zip(conditions.tolist(), range(len(conditions)))))

    @property
    def conditions(self) -> Array:
        return self._cached_columns[0]

    @property
    def column_rule(self) -> Rule:
        """The rule over the columns of ``table``."""
        return self._cached_columns[1]

    def embed(self, points: Array) -> Array:
        return points if self.embedding is None or not len(points) else self.embedding.snap(points)

    def kriging(self, condition: int) -> Kriging:
        for member, own in zip(self.members, self.conditions):
            if own == condition:
                return member
        group = next(group for group in self.followers + self.dormant if condition in group.conditions)
        return group.kriging(int(np.argmax(group.conditions == condition)))

    def table(self, points: Array) -> tuple[Array, Array]:
        """(m, columns) means and deviations, with no inflation."""
        points, start = self.embed(points), len(self.members)
        means, deviations = np.empty((2, len(points), len(self.conditions)))
        known = {id(member): member.predict_signs(points, self.inflation) for member in self.members}
        for column, member in enumerate(self.members):
            means[:, column], deviations[:, column] = known[id(member)]
        for group in self.followers:
            columns = slice(start, start := start + len(group.conditions))
            group.means(points, means[:, columns])
            shape = (known.get(id(group.template)) or group.template.predict(points))[1]
            np.multiply(shape[:, None], group.ratios, out=deviations[:, columns])
        return means, deviations

    def blocks(self, size: int) -> list[slice]:
        """Of so many points, as ``table`` should get them."""
        return list(chunks(size, max(_LEAST_ROWS, _TABLE_ENTRIES // len(self.conditions)))) or [slice(0)]

    def posterior(self, points: Array) -> Posterior:
        """With several conditions, the rule gives the mean from the means, the safety from the safeties."""
        if len(self.conditions) == 1:
            mean, deviation = self.members[0].predict_signs(self.embed(points), self.inflation)
            member = np.full(len(points), self.conditions[0])
            noise = np.full(len(points), self.members[0].noise)
            return Posterior(points, mean, deviation, member, noise).inflated(self.inflation)
        return Posterior.join([self._decide(points[rows]) for rows in self.blocks(len(points))]).inflated(
            self.inflation
        )

    def _decide(self, points: Array) -> Posterior:
        pulse.beat()
        (means, deviations), rule = self.table(points), self.column_rule
        is_joint = np.count_nonzero(self._cached_noises) > 1
        safeties = np.divide(means, deviations, out=None if is_joint else deviations)
        rows, column = np.arange(len(points)), deciding(rule, safeties)
        mean, safety, own = combine(rule, means), safeties[rows, column], means[rows, column]
        is_clear = mean * safety > 0
        deviation = np.divide(mean, safety, out=np.ones(len(points)), where=is_clear)
        noise = self._cached_noises[column] * np.divide(mean, own, out=np.zeros(len(points)), where=is_clear)
        posterior = Posterior(points, mean, deviation, self.conditions[column], noise)
        if is_joint:
            return with_joint_noise(posterior, rule, safeties, deviations, self._cached_patterns)
        return posterior

    @cached_property
    def _cached_patterns(self) -> Array:
        size = min(len(member.design) for member in self.members)
        own = [member.left_out_errors()[:size, None] for member in self.members]
        errors = np.hstack([*own, *(group.left_out_errors() for group in self.followers)])
        return noise_patterns(errors, self._cached_noises)

    @cached_property
    def _cached_noises(self) -> Array:
        shared = (group.template.noise * group.ratios for group in self.followers)
        return np.concatenate([[member.noise for member in self.members], *shared])

    def slopes(self, points: Array, conditions: Array) -> Array:
        """(m, d) gradients of the mean of one condition at each point."""
        slopes = np.empty(points.shape)
        for condition in np.unique(conditions):
            rows, kriging = conditions == condition, self.kriging(condition)
            if self.embedding is None:
                slopes[rows] = kriging.accurate_slopes(points[rows])
            else:
                slopes[rows] = differences(partial(self._mean, kriging), points[rows], central=True)
        return slopes

    def _mean(self, kriging: Kriging, points: Array) -> Array:
        return kriging.mean(self.embed(points))

    def telling(self, posterior: Posterior) -> Array:
        """For each point, the share of the doubt there that a run would remove."""
        shares = np.ones(len(posterior.mean))
        for member, condition in zip(self.members, self.conditions):
            rows = posterior.member == condition
            shares[rows] = member.telling(posterior.mean[rows], posterior.deviation[rows])
        return shares

    def is_new(self, points: Array, *expected: Array) -> Array:
        """False for a point that the model has already been run at, or is being run at."""
        known = np.vstack([self.members[-1].design, *(self.embed(one) for one in expected if len(one))])
        return squared_distances(self.embed(points), known).min(axis=1) > 1e-10

    def covariance(self, posterior: Posterior) -> Array:
        """The posterior covariance between the points of a posterior, without its noise.

        It is scaled to the posterior's own deviations, which hold the inflation and may be a step old.
        """
        return self._correlation(posterior) * np.outer(posterior.reducible, posterior.reducible)

    def _correlation(self, posterior: Posterior) -> Array:
        """Conditions err together as their left-out runs do (theory/systems)."""
        points = self.embed(posterior.points)
        present, place = np.unique(posterior.member, return_inverse=True)
        if not len(present):
            return np.empty((0, 0))
        if len(present) == 1:
            return _normalised(self.kriging(present[0]).covariance(points))
        roots, errors = np.eye(len(points)), np.zeros((self.size, len(present)))
        for member, condition in zip(self.members, self.conditions):
            if (rows := posterior.member == condition).any():
                roots[rows] = _root(_normalised(member.covariance(points)))[rows]
                if len(member.design) == len(self.members[0].design):
                    errors[: len(member.design), place[rows][0]] = member.left_out_errors()
        for group in self.followers:
            if len(columns := np.flatnonzero(np.isin(group.conditions, present))):
                rows = np.isin(posterior.member, group.conditions[columns])
                roots[rows] = _root(_normalised(group.template.covariance(points)))[rows]
                errors[: len(group.margins), np.searchsorted(present, group.conditions[columns])] = (
                    group.left_out_errors(columns)
                )
        links = _normalised(errors.T @ errors)
        np.fill_diagonal(links, 1.0)
        return _normalised(links[np.ix_(place, place)] * (roots @ roots.T))

    def branches(self) -> list["Surrogate"]:
        """One surrogate for each alternative of a union; many conditions stay together."""
        if self.followers or self.dormant:
            return [self]
        return [self.restricted(part) for part in branches(self.rule)]

    def restricted(self, rule: Rule) -> "Surrogate":
        """For a part of the rule. It predicts no member that it can do without."""
        wanted = set(leaves(rule))
        awake = self.dormant if wanted.isdisjoint(self.conditions.tolist()) else self.followers
        groups = [group for group in awake if not wanted.isdisjoint(group.conditions.tolist())]
        kept = [(int(own), member) for own, member in zip(self.conditions, self.members) if own in wanted]
        leaders, members = zip(*kept or [(int(self.conditions[0]), self.members[0])])
        return replace(self, members=members, rule=rule, leaders=leaders, followers=tuple(groups))

    def sample_paths(self, posterior: Posterior, count: int, rng: np.random.Generator) -> Array:
        """(count, m) joint draws of the limit state at the points of a posterior, without its noise."""
        root = _root(self._correlation(posterior))
        noise = rng.standard_normal((count, len(root)), dtype=np.float32)
        return posterior.mean + posterior.reducible * (noise @ root.T.astype(np.float32))


def _normalised(covariance: Array) -> Array:
    scales = 1 / np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
    return covariance * scales * scales[:, None]


def _root(correlation: Array) -> Array:
    try:
        return np.linalg.cholesky(correlation + 1e-6 * np.eye(len(correlation)))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(correlation)
        return vectors * np.sqrt(values.clip(0))
