"""The surrogate of an event: the krigings of its conditions, combined into one Gaussian limit state."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Protocol, runtime_checkable

import numpy as np

from ..bridge.arrays import Array, chunks, differences
from ..events.logic import Rule, branches, combine, deciding_condition, leaves, renumber
from ..kriging.kernels import squared_distances
from ..kriging.process import Kriging
from ..storage.pickling import Stored
from ..support import periodic_callback
from .error_models import CalibratedErrors, ErrorModel
from .joint_noise import noise_draws, with_joint_noise
from .posterior import Posterior
from .posterior_correlation import correlation_of_points, square_root
from .shared_kernel_group import SharedKernelGroup

# An active subspace is of use only if the inputs outnumber this multiple of its dimension,
_INPUTS_PER_DIRECTION = 2
# and do so by more than this many.
_LEAST_SPARE_INPUTS = 15
# How many means are predicted at once, over all conditions. Fewer fit the processor's cache better, and more
# have less overhead.
_BLOCK_ENTRIES = 400_000
# The fewest points that are predicted at once, however many conditions there are.
_LEAST_BLOCK_ROWS = 200
# The squared distance under which two points are the same.
_SAME_POINT = 1e-10


class Embedding(Protocol):
    """A map from standard points to the inputs of the krigings.

    For example, it moves the coordinate of a discrete input to that of the value which the input takes.
    """

    @property
    def dimension(self) -> int:
        """The dimension of the standard points."""

    def snap(self, points: Array) -> Array:
        """Return the krigings' inputs for these standard points."""


@runtime_checkable
class Slice(Protocol):
    """An embedding that reaches only a part of the krigings' space: that of fixed design parameters, say."""

    def recover(self, runs: Array) -> Array:
        """Return the standard points of those runs that lie on the slice, or near it."""


@dataclass(frozen=True)
class Surrogate(Stored):
    """Predicts the limit-state value g of an event, with its uncertainty, at points of standard space.

    An event is a rule of unions and intersections over conditions, each of which has a kriging. Failed runs,
    and the outliers of an output that jumps, may be left out of these krigings. The border of their region
    then has a kriging too, and is the last condition of the rule.

    Attributes
    ----------
    members
        The krigings that are fitted in full.
    rule
        The unions and intersections, over the indices of the conditions.
    inflation
        The factor on every standard deviation, from the calibration on the observed errors.
    caution
        The part of that factor that is there for prudence. The rest is the likeliest factor.
    fitted_conditions
        The condition of each of the ``members``. Empty if these are all the conditions, in their order.
    shared_groups
        In an event with many conditions, the groups of those that share the kernel of another.
    inactive_groups
        More such groups, which are so far from failure that ``posterior`` leaves them out.
    embedding
        The map from standard points to the inputs of the krigings. None if they are the same.
    weight
        The factor from the probability of a thickened intersection to that of the user's event; otherwise 1.
    error_model
        What is added to the kriging variance.
    outlier
        The typical value of g beyond the border, if the output jumps there.
    bias
        How far the model has lain above the mean near the limit state, in standard deviations.
    """

    members: tuple[Kriging, ...]
    rule: Rule
    inflation: float = 1.0
    caution: float = 1.0
    fitted_conditions: tuple[int, ...] = ()
    shared_groups: tuple[SharedKernelGroup, ...] = ()
    inactive_groups: tuple[SharedKernelGroup, ...] = ()
    embedding: Embedding | None = None
    weight: float = 1.0
    error_model: ErrorModel = CalibratedErrors()
    outlier: float | None = None
    bias: float = 0.0

    @property
    def dimension(self) -> int:
        """The dimension of the standard points that it predicts at."""
        if self.embedding is None:
            return self.members[0].design.shape[1]
        return self.embedding.dimension

    @property
    def is_slice(self) -> bool:
        """Whether its standard points reach only a part of the krigings' space."""
        return isinstance(self.embedding, Slice)

    def embed(self, points: Array) -> Array:
        """Return the krigings' inputs for these standard points."""
        if self.embedding is None or not len(points):
            return points
        return self.embedding.snap(points)

    def recover(self, runs: Array) -> Array:
        """Return the standard points of runs, given as krigings' inputs. Runs far from a slice have none."""
        if not isinstance(self.embedding, Slice):
            return runs
        if not len(runs):
            return np.empty((0, self.dimension))
        return self.embedding.recover(runs)

    @property
    def _all_runs(self) -> Array:
        """The design of the last kriging. If the others leave some runs out, this is the border's."""
        return self.members[-1].design

    @cached_property
    def _cached_design(self) -> Array:
        return self.recover(self._all_runs)

    @property
    def design(self) -> Array:
        """The runs as standard points, including the failed runs."""
        return self._cached_design

    @property
    def size(self) -> int:
        """The number of runs, including the failed runs and those off a slice."""
        return len(self._all_runs)

    @property
    def effective_size(self) -> float:
        """The effective size of the design: its worth in exact values, to the least informed kriging."""
        sizes = [kriging.effective_size for kriging in self.members if kriging.models_hidden_output()]
        return min(sizes, default=self.size)

    def is_new(self, points: Array, *pending: Array) -> Array:
        """Return whether each point is neither a run of the design nor in one of the ``pending`` arrays."""
        embedded_pending = [self.embed(batch) for batch in pending if len(batch)]
        known = np.vstack([self._all_runs, *embedded_pending])
        return squared_distances(self.embed(points), known).min(axis=1) > _SAME_POINT

    def models_hidden_output(self) -> bool:
        """Return whether some kriging predicts only signs and ranks, and not the values of an output."""
        return any(kriging.models_hidden_output() for kriging in self.members)

    @property
    def mode_count(self) -> int:
        """The largest number of inferred modes in one output, any of which makes that output fail."""
        return max(len(kriging.failure_modes()) for kriging in self.members)

    @property
    def has_failure_modes(self) -> bool:
        """Whether some output has several such modes."""
        return self.mode_count > 1

    @property
    def is_noisy_or_quantised(self) -> bool:
        """Whether some output is noisy, quantised or known by its ranks, so that runs leave uncertainty."""
        return any(
            kriging.is_noisy or kriging.sites is not None or kriging.rounding is not None
            for kriging in self.members
        )

    @cached_property
    def _cached_subspace(self) -> Array | None:
        known = [kriging.directions for kriging in self.members if kriging.directions is not None]
        if len(known) < len(self.members) or self.is_slice:
            return None
        directions = np.hstack(known)
        if self.dimension <= _INPUTS_PER_DIRECTION * directions.shape[1] + _LEAST_SPARE_INPUTS:
            return None
        return np.linalg.qr(directions)[0]

    @property
    def subspace(self) -> Array | None:
        """The active subspace that gradients show, as (d, k) orthonormal columns; None unless k is small."""
        return self._cached_subspace

    @cached_property
    def _cached_conditions(self) -> Array:
        fitted = np.array(self.fitted_conditions or range(len(self.members)))
        return np.concatenate([fitted, *(group.conditions for group in self.shared_groups)])

    @property
    def conditions(self) -> Array:
        """The index of the condition in each column of ``table``. Those of the ``members`` come first."""
        return self._cached_conditions

    @cached_property
    def _cached_column_rule(self) -> Rule:
        column_of = {condition: column for column, condition in enumerate(self.conditions.tolist())}
        return renumber(self.rule, column_of)

    @property
    def column_rule(self) -> Rule:
        """The rule over the columns of ``table``."""
        return self._cached_column_rule

    def kriging(self, condition: int) -> Kriging:
        """Return the kriging of a condition, whether it is fitted in full or shares a kernel."""
        for kriging, own_condition in zip(self.members, self.conditions):
            if own_condition == condition:
                return kriging
        group = next(
            group for group in self.shared_groups + self.inactive_groups if condition in group.conditions
        )
        column = int(np.argmax(group.conditions == condition))
        return group.kriging(column)

    def table(self, points: Array) -> tuple[Array, Array]:
        """Return the means and the uninflated standard deviations of the ``conditions``, each (m, k)."""
        points = self.embed(points)
        means, stds = np.empty((2, len(points), len(self.conditions)))
        stds_by_id = {}  # saves predicting again a template that is one of these krigings
        for column, kriging in enumerate(self.members):
            mean, std = kriging.predict_for_classification(points, self.inflation)
            means[:, column] = mean
            stds[:, column] = std
            stds_by_id[id(kriging)] = std

        start = len(self.members)
        for group in self.shared_groups:
            columns = slice(start, start + len(group.conditions))
            group.write_means(points, means[:, columns])
            template_std = stds_by_id.get(id(group.template))
            if template_std is None:
                _, template_std = group.template.predict(points)
            np.multiply(template_std[:, None], group.std_ratios, out=stds[:, columns])
            start = columns.stop
        return means, stds

    def blocks(self, size: int) -> list[slice]:
        """Return the blocks, at least one, in which ``size`` points should be passed to ``table``."""
        rows_per_block = max(_LEAST_BLOCK_ROWS, _BLOCK_ENTRIES // len(self.conditions))
        return list(chunks(size, rows_per_block)) or [slice(0)]

    def posterior(self, points: Array) -> Posterior:
        """Return the posterior of the event's g at (m, d) standard points, with the inflation applied."""
        if len(self.conditions) == 1:
            posterior = self._single_posterior(points)
        else:
            parts = [self._system_posterior(points[rows]) for rows in self.blocks(len(points))]
            posterior = Posterior.join(parts)
        return posterior.inflated(self.inflation)

    def _single_posterior(self, points: Array) -> Posterior:
        """Return the uninflated posterior of an event with one condition."""
        kriging = self.members[0]
        mean, std = kriging.predict_for_classification(self.embed(points), self.inflation)
        conditions = np.full(len(points), self.conditions[0])
        noise = np.full(len(points), kriging.noise)
        return Posterior(points, mean, std, conditions, noise)

    def _system_posterior(self, points: Array) -> Posterior:
        """Return the uninflated posterior of an event with several conditions.

        The rule takes a minimum over a union and a maximum over an intersection. Applied to the means, it
        gives the event's mean. Applied to the signed U functions, it gives the event's U function and the
        deciding condition. The event's standard deviation is the ratio of the two.
        """
        periodic_callback.call_if_due()
        rule = self.column_rule
        means, stds = self.table(points)
        has_joint_noise = np.count_nonzero(self._cached_noises) > 1
        # Only the joint noise needs the standard deviations again. Otherwise their memory is reused.
        u_table = np.divide(means, stds, out=None if has_joint_noise else stds)

        rows = np.arange(len(points))
        columns = deciding_condition(rule, u_table)
        u = u_table[rows, columns]
        mean = combine(rule, means)
        has_ratio = mean * u > 0  # false exactly on the limit state
        std = np.divide(mean, u, out=np.ones(len(points)), where=has_ratio)
        # The noise is that of the deciding condition, rescaled like its standard deviation.
        scales = np.divide(mean, means[rows, columns], out=np.zeros(len(points)), where=has_ratio)
        noise = self._cached_noises[columns] * scales

        posterior = Posterior(points, mean, std, self.conditions[columns], noise)
        if has_joint_noise:
            return with_joint_noise(posterior, rule, u_table, stds, self._cached_noise_draws)
        return posterior

    @cached_property
    def _cached_noises(self) -> Array:
        """The standard deviation of the noise in each column of ``table``."""
        fitted = [kriging.noise for kriging in self.members]
        shared = [group.template.noise * group.std_ratios for group in self.shared_groups]
        return np.concatenate([fitted, *shared])

    @cached_property
    def _cached_noise_draws(self) -> Array:
        """Draws of the joint noise of the columns of ``table``, one a row."""
        run_count = min(len(kriging.design) for kriging in self.members)
        fitted = [kriging.left_out_errors()[:run_count, None] for kriging in self.members]
        shared = [group.left_out_errors() for group in self.shared_groups]
        return noise_draws(np.hstack([*fitted, *shared]), self._cached_noises)

    def slopes(self, points: Array, conditions: Array) -> Array:
        """Return the (m, d) gradients of the kriging mean, of the condition that is given for each point."""
        gradients = np.empty(points.shape)
        for condition in np.unique(conditions):
            rows = conditions == condition
            kriging = self.kriging(condition)
            if self.embedding is None:
                gradients[rows] = kriging.accurate_slopes(points[rows])
            else:
                mean = partial(self._mean_at_standard_points, kriging)
                gradients[rows] = differences(mean, points[rows], central=True)
        return gradients

    def _mean_at_standard_points(self, kriging: Kriging, points: Array) -> Array:
        return kriging.mean(self.embed(points))

    def variance_reduction(self, posterior: Posterior) -> Array:
        """Return, for each point, the share of the variance there that a run is likely to remove.

        It is 1 unless the run may land on a plateau.
        """
        shares = np.ones(len(posterior.mean))
        for kriging, condition in zip(self.members, self.conditions):
            rows = posterior.member == condition
            shares[rows] = kriging.variance_reduction(
                posterior.mean[rows], posterior.standard_deviation[rows]
            )
        return shares

    def covariance(self, posterior: Posterior) -> Array:
        """Return the (m, m) posterior covariance between the points of a posterior, without the noise.

        It is scaled to the posterior's own standard deviations, which include the inflation and may come
        from the previous fit.
        """
        return correlation_of_points(self, posterior) * np.outer(
            posterior.reducible_std, posterior.reducible_std
        )

    def sample_paths(self, posterior: Posterior, count: int, rng: np.random.Generator) -> Array:
        """Return (count, m) joint draws of g at the points of a posterior, without the noise."""
        root = square_root(correlation_of_points(self, posterior))
        normals = rng.standard_normal((count, len(root)), dtype=np.float32)
        return posterior.mean + posterior.reducible_std * (normals @ root.T.astype(np.float32))

    def branches(self) -> list["Surrogate"]:
        """Return a surrogate for each alternative of a union, or only this one if outputs share kernels."""
        if self.shared_groups or self.inactive_groups:
            return [self]
        parts = [self.restricted(part) for part in branches(self.rule)]
        return [mode for part in parts for mode in part._inferred_branches()]

    def _inferred_branches(self) -> list["Surrogate"]:
        """Return a surrogate for each inferred mode, if this one has a single kriging."""
        if len(self.members) > 1:
            return [self]
        return [replace(self, members=(mode,)) for mode in self.members[0].failure_modes()]

    def restricted(self, rule: Rule) -> "Surrogate":
        """Return the surrogate of a part of the rule, without the krigings that this part does not need."""
        wanted = set(leaves(rule))
        # The inactive groups are predicted only if the part has no active condition.
        has_active_condition = not wanted.isdisjoint(self.conditions.tolist())
        candidates = self.shared_groups if has_active_condition else self.inactive_groups
        groups = tuple(group for group in candidates if not wanted.isdisjoint(group.conditions.tolist()))

        columns = [column for column in range(len(self.members)) if self.conditions[column] in wanted]
        if not columns:
            columns = [0]  # a surrogate needs one kriging, which holds the design
        return replace(
            self,
            members=tuple(self.members[column] for column in columns),
            rule=rule,
            fitted_conditions=tuple(int(self.conditions[column]) for column in columns),
            shared_groups=groups,
        )
