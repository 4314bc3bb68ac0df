"""A coarse model, as an aid (theory/aids, "A coarse model")."""

from dataclasses import replace

import numpy as np

from ..bridge.arrays import Array
from ..kriging.fit import KrigingSettings
from ..kriging.process import Kriging
from ..kriging.trends import GuidedTrend, PolynomialTrend
from ..running.limit_state import LimitState
from ..support.errors import ModelEvaluationError
from .aid import Aid
from .error_models import ErrorModel
from .first_design import default_design_size
from .learner import Learner
from .surrogate import Surrogate

_MOST_RUNS = 700  # that the coarse model makes by itself: the time of its fits and predictions
# Its first design costs this part of the model's usual one, and has at most so many times its runs.
_FIRST_COST, _MOST_FIRST = 0.15, 4


class CoarseModel(Aid):
    """It has a learner of its own, and is also run wherever the model is."""

    name = "the coarse model"

    def __init__(
        self, limit_state: LimitState, cost: float, settings: KrigingSettings, error_model: ErrorModel
    ) -> None:
        super().__init__()
        self.learner = Learner(limit_state, replace(settings, trend=None), error_model=error_model)
        self.cost = cost

    @property
    def room(self) -> int:
        return max(0, _MOST_RUNS - len(self.learner.points)) * self.is_paid_for

    @property
    def second_opinion(self) -> Surrogate:
        return self.learner.surrogate

    def first_size(self, dimension: int) -> int:
        return default_design_size(1)

    def own_first_size(self, dimension: int) -> int:
        factor = np.clip(_FIRST_COST / max(self.cost, 1e-9), 1, _MOST_FIRST)
        return min(int(factor * default_design_size(dimension)), self.room)

    def run(self, points: Array) -> None:
        """Once it has worked, a coarse model that breaks down is only given up."""
        limit_state = self.learner.limit_state
        try:
            outputs = limit_state.outputs(points)
            limit_state.runner.watch.close(may_run=False)
        except ModelEvaluationError as error:
            cause = str(error).partition("\n")[0]
            if not self.learner.is_fitted:
                raise ModelEvaluationError(f"the low-fidelity model does not work: {cause}") from error
            self.is_paid_for, self.remark = False, f"{self.name} broke down, and was given up: {cause}"
        else:
            self.learner.absorb(points, outputs)

    def observe(self, points: Array, outputs: Array, is_worth: Array) -> None:
        if self.is_paid_for and len(self.learner.points) + len(points) <= 2 * _MOST_RUNS:
            self.run(points)

    def added_to(self, settings: KrigingSettings, condition: int, points: Array) -> KrigingSettings:
        if not self.is_paid_for:
            return replace(settings, guide=None)
        surrogate = self.learner.surrogate
        inflation = max(surrogate.inflation / surrogate.caution, 1.0)
        return replace(
            settings,
            guide=GuidedTrend(PolynomialTrend(0, settings.uneven), surrogate.kriging(condition), inflation),
        )

    def is_used_by(self, kriging: Kriging) -> bool:
        return kriging.trend.uses_low_fidelity()
