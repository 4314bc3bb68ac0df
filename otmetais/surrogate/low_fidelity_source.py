"""A low-fidelity model as a source of auxiliary data (theory/aids, "A coarse model")."""

from dataclasses import replace

import numpy as np

from ..bridge.arrays import Array
from ..kriging.fit import KrigingSettings
from ..kriging.process import Kriging
from ..kriging.trends import LowFidelityTrend, PolynomialTrend
from ..running.limit_state import LimitState
from ..support.errors import ModelEvaluationError
from .auxiliary_data import AuxiliarySource
from .error_models import ErrorModel
from .first_design import default_design_size
from .learner import Learner

# The size up to which the low-fidelity design gets points of its own. A larger design is slower to use.
_MOST_OWN_RUNS = 700
# The size up to which it also gets the points of the true model.
_MOST_RUNS = 2 * _MOST_OWN_RUNS
# The low-fidelity initial design may cost this share of the true model's usual initial design.
_INITIAL_COST_SHARE = 0.15
# It has at most this many times the runs of that usual design.
_MOST_INITIAL_SIZE_FACTOR = 4


class LowFidelitySource(AuxiliarySource):
    """A low-fidelity model, whose kriging mean is a term in the trend of the true model's kriging.

    It has a ``learner`` of its own, and is also run wherever the true model is. ``cost`` is that of one of
    its runs, where a run of the true model costs 1.
    """

    name = "the coarse model"

    def __init__(
        self, limit_state: LimitState, cost: float, settings: KrigingSettings, error_model: ErrorModel
    ) -> None:
        super().__init__()
        self.learner = Learner(limit_state, replace(settings, trend=None), error_model=error_model)
        self.learner.fitter.may_infer_modes = False  # a trend takes the mean and kernel of one process
        self.cost = cost

    @property
    def own_runs_left(self) -> int:
        """How many more runs it may make at points of its own."""
        if not self.is_in_use:
            return 0
        return max(0, _MOST_OWN_RUNS - len(self.learner.points))

    def initial_size(self, dimension: int) -> int:
        """Return the least usual size, in any dimension: the low-fidelity design covers the space."""
        return default_design_size(1)

    def own_initial_size(self, dimension: int) -> int:
        """Return the size of the low-fidelity initial design. The cheaper the model, the larger it is."""
        affordable_factor = _INITIAL_COST_SHARE / max(self.cost, 1e-9)
        factor = np.clip(affordable_factor, 1, _MOST_INITIAL_SIZE_FACTOR)
        return min(int(factor * default_design_size(dimension)), self.own_runs_left)

    def run(self, points: Array) -> None:
        """Run the low-fidelity model at standard points, and refit its kriging.

        A model that breaks down on its initial design raises an error. Later on, it is only given up.
        """
        limit_state = self.learner.limit_state
        try:
            outputs = limit_state.outputs(points)
            limit_state.runner.watch.close(may_run=False)
        except ModelEvaluationError as error:
            cause = str(error).partition("\n")[0]
            if not self.learner.is_fitted:
                raise ModelEvaluationError(f"the low-fidelity model does not work: {cause}") from error
            self.give_up(f"{self.name} broke down, and was given up: {cause}")
        else:
            self.learner.absorb(points, outputs)

    def observe(self, points: Array, outputs: Array, is_worth_a_call: Array) -> None:
        if self.is_in_use and len(self.learner.points) + len(points) <= _MOST_RUNS:
            self.run(points)

    def added_to(self, settings: KrigingSettings, condition: int, points: Array) -> KrigingSettings:
        if not self.is_in_use:
            return replace(settings, low_fidelity=None)
        surrogate = self.learner.surrogate
        likeliest_inflation = max(surrogate.inflation / surrogate.caution, 1.0)
        constant = PolynomialTrend(0, settings.non_smooth_inputs)
        trend = LowFidelityTrend(constant, surrogate.kriging(condition), likeliest_inflation)
        return replace(settings, low_fidelity=trend)

    def is_used_by(self, kriging: Kriging) -> bool:
        return kriging.trend.uses_low_fidelity()
