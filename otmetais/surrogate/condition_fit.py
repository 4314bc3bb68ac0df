"""The choice of an observation model and of a kriging for one condition, updated as runs come in.

Densities of values cannot be compared with probabilities of ranks. So all observation models are scored on
one question: between which other runs does a left-out run fall? The *cost* of a model is minus the log
probability that it gives to the right answers, summed over the runs. The lowest cost wins.

An infinite limit-state value g stands for a failed run, on the side that the user's policy gives it.
"""

import contextlib
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..bridge.arrays import Array
from ..events.rounding import Rounding
from ..kriging.comparison import chance_of_being_better, rank_costs
from ..kriging.fit import Effort, KrigingSettings, fit_all, fit_with_one_search, fit_without_search, refit
from ..kriging.process import Kriging
from .mode_inference import ModeModels
from .observation_choices import (
    BORDER,
    VALUES,
    ObservationChoice,
    TrainingData,
    has_sharp_jump,
    observation_choices,
    outlier_level,
    signs,
)

# How many runners-up count in the error bar as alternative models. More take time, and give a wider view.
_MOST_RUNNERS_UP = 2
# An alternative model counts only if its chance of being better than the chosen one is above this.
_LEAST_CHANCE = 0.02
# Added to the cost of a model that must win clearly: one of ranks, one that sets outliers apart, and one in
# which a mode has a border.
_COMPLEXITY_PENALTY = 4.0
# A factor on the cost of a model of ranks. While no model predicts well, that of the values is the likeliest
# to do so on a larger design.
_RANK_HANDICAP = 1.15
# A model of ranks costs at least this much for each distinct value. It is not tried against a lower cost.
_LEAST_RANK_COST = 0.3
# The full search for hyperparameters lowers the cost of a model of ranks to about this share of its cost
# with no search.
_SHARE_OF_UNTUNED_COST = 0.8
# The same, as a share of its cost after a single search.
_SHARE_OF_FIRST_SEARCH_COST = 0.95
# Above this cost for each distinct value, a model predicts poorly.
_POOR_COST = 1.0
# While all models are poor, that of ranks is searched again each time the design has grown by this factor.
_RETRY_GROWTH = 2.0
# Quantisation steps under this share of the median |g| are ignored, since exact values fit much faster.
_NEGLIGIBLE_STEP = 3e-3


class _Score(NamedTuple):
    """How well an observation model does. Lower is better, so a refuted model comes after all the others."""

    is_refuted: bool
    cost: float


@dataclass
class ConditionFit:
    """The fitted krigings of one condition, or of a border.

    Attributes
    ----------
    settings
        The user's choices, and what is known of the output.
    krigings
        The candidates under the chosen observation model, best first. Only the first is always up to date.
    may_use_ranks
        Whether observation models other than ``VALUES`` may be tried.
    may_set_outliers_apart
        Whether outliers may be set apart, behind a border.
    may_have_modes
        Whether the output may be modelled as the worst of several modes.
    observation_choice
        The chosen observation model.
    cost
        Its cost when it was chosen, or 0 if it was the only candidate.
    """

    settings: KrigingSettings
    krigings: list[Kriging] = field(default_factory=list)
    may_use_ranks: bool = True
    may_set_outliers_apart: bool = False
    may_have_modes: bool = False
    observation_choice: ObservationChoice = VALUES
    cost: float = 0.0
    # The latest krigings of each observation model, from which its next search starts.
    _latest_krigings: dict[ObservationChoice, list[Kriging]] = field(default_factory=dict)
    # The runs of the latest update.
    _points: Array = field(default_factory=lambda: np.empty((0, 0)))
    _g: Array = field(default_factory=lambda: np.empty(0))
    # The second best observation model, unless it is refuted.
    _runner_up: ObservationChoice | None = None
    # The observation models that have ever been candidates.
    _tried: set[ObservationChoice] = field(default_factory=set)
    _modes: ModeModels = field(default_factory=ModeModels)

    @property
    def chosen(self) -> Kriging:
        """The best kriging, on the current runs."""
        if self.observation_choice == VALUES and self._modes.kriging is not None:
            return self._modes.kriging
        return self.krigings[0]

    @property
    def of_values(self) -> Kriging:
        """The latest best kriging under ``VALUES``. If another model is chosen, it may lack new runs."""
        return self._latest_krigings[VALUES][0]

    @property
    def has_clear_modes(self) -> bool:
        """Whether several modes are chosen, and predict far better than an ordinary kriging."""
        return self.observation_choice == VALUES and self._modes.is_clearly_better

    def as_values(self) -> Kriging:
        """Return a kriging of the values of the current runs, whichever observation model is chosen."""
        if self.observation_choice == VALUES:
            return self.krigings[0]
        data = VALUES.training_data(self._points, self._g, self.settings)
        return replace(self.of_values, design=data.design, g_values=data.g)

    def set_noise_and_quantisation(
        self, g: Array, rounding: Rounding | None, is_noisy: bool, noise: float
    ) -> bool:
        """Put what is known of the output in the settings. ``noise`` is a standard deviation, 0 if unknown.

        Return whether the output has become, or has ceased to be, noisy or quantised.
        """
        if rounding is not None and not _is_coarse(rounding, g):
            rounding = None
        was_quantised = self.settings.rounding is not None
        was_noisy = self.settings.is_noisy
        self.settings = replace(self.settings, rounding=rounding, is_noisy=is_noisy, noise=noise)
        is_quantised = rounding is not None
        return is_quantised != was_quantised or is_noisy != was_noisy

    def update(self, points: Array, g: Array, from_scratch: bool, tune: bool) -> None:
        """Fit to all the runs so far: (n, d) standard points and their (n,) values of g.

        With ``from_scratch``, or if the runs call for it, the observation model and the kriging are chosen
        again. Otherwise the chosen kriging is refitted, and ``tune`` says whether to optimise its
        hyperparameters.
        """
        candidates = observation_choices(g, self.settings, self.may_set_outliers_apart)
        if not self.may_use_ranks:
            candidates = [VALUES]
        # An ordinary kriging fits a jump badly. Modes that beat it may still lose to a model of ranks.
        has_clear_modes = self.has_clear_modes and not has_sharp_jump(g)
        if self._must_choose_again(g, candidates) or (from_scratch and not has_clear_modes):
            self._choose(points, g, candidates)
        else:
            data = self.observation_choice.training_data(points, g, self.settings)
            # Beside clearly better modes, the ordinary kriging is only kept up to date. That saves time.
            self.krigings[0] = refit(*data, self.krigings[0], from_scratch if has_clear_modes else tune)
            if self.observation_choice == VALUES:
                effort = Effort.TUNE if tune else Effort.KEEP
                self._infer_modes(self.krigings[0], Effort.CHOOSE if from_scratch else effort)
        self._points = points
        self._g = g

    def alternative_models(self) -> list[tuple[float, Kriging]]:
        """Return the alternative models on the current runs, as pairs (chance of being better, kriging).

        They are the next best krigings, and the best kriging of the second best observation model.
        """
        others = [kriging for kriging in self.krigings if kriging is not self.chosen]
        runners_up = [(self.observation_choice, kriging) for kriging in others[:_MOST_RUNNERS_UP]]
        if self._runner_up is not None:
            # Two krigings can only be compared on the same runs.
            is_apart = self.observation_choice.sets_apart(self._g)
            if (self._runner_up.sets_apart(self._g) == is_apart).all():
                runners_up.append((self._runner_up, self._latest_krigings[self._runner_up][0]))

        alternatives = []
        for observation_choice, kriging in runners_up:
            with contextlib.suppress(np.linalg.LinAlgError):
                data = observation_choice.training_data(self._points, self._g, self.settings)
                alternative = refit(*data, kriging, tune=False)
                chance = chance_of_being_better(alternative, self.chosen)
                if chance > _LEAST_CHANCE:
                    alternatives.append((chance, alternative))
        return alternatives

    def look_for_modes(self) -> bool:
        """Search the current runs for several modes, if there are none yet. Return whether that finds any."""
        if self.observation_choice != VALUES or self._modes.kriging is not None:
            return False
        self._infer_modes(self.krigings[0], Effort.CHOOSE)
        return self._modes.kriging is not None

    def _infer_modes(self, single: Kriging, effort: Effort) -> None:
        """Update the kriging with several modes, given the ordinary kriging of the values."""
        has_plateau = VALUES.is_refuted(single.g_values, self.settings)
        self._modes.update(single, self.settings, effort, is_allowed=self.may_have_modes and not has_plateau)

    def _modes_predict_better_than(self, choice: ObservationChoice, points: Array, g: Array) -> bool:
        """Return whether several modes predict the ranks of the runs nearest the limit state better.

        The other runs only count by their side. A mode that predicts far values exactly is of no use there.
        """
        if self._modes.kriging is None:
            return False
        other = self._latest_krigings[choice][0]
        nearness = float(np.median(np.abs(self.of_values.g_values)))
        krigings = {VALUES: self._modes.kriging, choice: other}
        costs = {
            one: rank_costs(kriging, (-nearness, nearness)).sum() + _extra_cost(one, points, g)
            for one, kriging in krigings.items()
        }
        if self._modes.kriging.has_jumps():
            costs[VALUES] += _COMPLEXITY_PENALTY
        return bool(costs[VALUES] < costs[choice])

    def _must_choose_again(self, g: Array, candidates: list[ObservationChoice]) -> bool:
        """Return whether there is no valid choice, or the runs show something that no choice has seen yet."""
        if not self.krigings or self.observation_choice not in candidates:
            return True
        untried = [candidate for candidate in candidates if candidate not in self._tried]
        if self.observation_choice.is_refuted(g, self.settings):
            return bool(untried)
        return any(candidate.kind == "ends" or candidate.ranks_failed_runs for candidate in untried)

    def _choose(self, points: Array, g: Array, candidates: list[ObservationChoice]) -> None:
        """Fit the candidate observation models, and take the one with the best score."""
        scores = self._fit_and_score(points, g, candidates)
        self._tried.update(candidates)
        best, *others = sorted(scores, key=lambda candidate: scores[candidate])
        self._infer_modes(self.of_values, Effort.CHOOSE)
        if best != VALUES and self._modes_predict_better_than(best, points, g):
            best, others = VALUES, [best]
        self.observation_choice = best
        self.krigings = self._latest_krigings[best]
        self.cost = scores[best].cost
        self._runner_up = None
        if others and not scores[others[0]].is_refuted:
            self._runner_up = others[0]

    def _fit_and_score(
        self, points: Array, g: Array, candidates: list[ObservationChoice]
    ) -> dict[ObservationChoice, _Score]:
        """Return the scores of the candidates, except those that cannot win or cannot be fitted."""
        scores: dict[ObservationChoice, _Score] = {}
        is_contest = len(candidates) > 1
        inlier_range = (-outlier_level(g, -1), outlier_level(g, 1))
        for candidate in candidates:
            data = candidate.training_data(points, g, self.settings)
            handicap = _RANK_HANDICAP if candidate.kind == "order" else 1.0
            try:
                extra_cost = _extra_cost(candidate, points, g) if is_contest else 0.0
                if candidate.kind == "order" and candidate != self.observation_choice:
                    best = min(scores.values())
                    cost_to_beat = (best.cost - extra_cost) / handicap
                    if not best.is_refuted and not self._may_win(candidate, data, cost_to_beat, inlier_range):
                        continue
                krigings = fit_all(*data, self._latest_krigings.get(candidate, []))
            except np.linalg.LinAlgError:
                if candidate == VALUES:
                    raise
                continue
            self._latest_krigings[candidate] = krigings
            cost = 0.0
            if is_contest:
                cost = extra_cost + handicap * rank_costs(krigings[0], inlier_range).sum()
            scores[candidate] = _Score(candidate.is_refuted(g, self.settings), cost)
        return scores

    def _may_win(
        self,
        candidate: ObservationChoice,
        data: TrainingData,
        cost_to_beat: float,
        inlier_range: tuple[float, float],
    ) -> bool:
        """Return whether a model of ranks, which is slow to fit, is worth its full search.

        It must pass two cheaper tests: one with no search, and one with a single search, whose result is
        kept as a starting point. While all models predict poorly, the first test is waived now and then.
        """
        distinct_values = len(np.unique(data.g))  # further runs on a plateau add almost no cost
        if cost_to_beat < _LEAST_RANK_COST * distinct_values:
            return False

        previous = self._latest_krigings.get(candidate)
        if previous:
            untuned = refit(*data, previous[0], tune=False)
            has_grown = len(data.design) >= _RETRY_GROWTH * len(previous[0].design)
        else:
            untuned = fit_without_search(*data)
            has_grown = True
        is_retry_due = has_grown and cost_to_beat > _POOR_COST * distinct_values
        if not is_retry_due:
            expected_cost = _SHARE_OF_UNTUNED_COST * rank_costs(untuned, inlier_range).sum()
            if expected_cost >= cost_to_beat:
                return False

        tuned = fit_with_one_search(untuned, data.settings, self.of_values)
        self._latest_krigings[candidate] = [tuned]
        expected_cost = _SHARE_OF_FIRST_SEARCH_COST * rank_costs(tuned, inlier_range).sum()
        return bool(expected_cost < cost_to_beat)


def _is_coarse(rounding: Rounding, g: Array) -> bool:
    """Return whether the quantisation steps are wide enough to matter at these values."""
    low, high = rounding.cells(g)
    return bool(np.median(high - low) > _NEGLIGIBLE_STEP * np.median(np.abs(g)))


def _extra_cost(candidate: ObservationChoice, points: Array, g: Array) -> float:
    """Return the cost of an observation model besides that of its kriging.

    This is its complexity penalty, plus the cost of predicting with a border which runs are set apart.
    """
    cost = 0.0
    if candidate.kind == "order":
        cost += _COMPLEXITY_PENALTY
    if candidate.outlier_side:
        cost += _COMPLEXITY_PENALTY
    is_apart = candidate.sets_apart(g)
    if is_apart.any():
        border = fit_without_search(points, signs(is_apart, -1), BORDER)
        cost += float(rank_costs(border).sum())
    return cost
