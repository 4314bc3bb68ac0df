"""The settings that the kriging algorithms share."""

from typing import Any

import numpy as np
import openturns as ot

from ..bridge.arrays import Array, to_sample
from ..criteria.catalogue import SURCriterion
from ..criteria.criterion import Criterion
from ..events.output_noise import given_noise
from ..events.problem import Problem
from ..inputs.space_selection import checked_space
from ..kriging.fit import KrigingSettings
from ..kriging.trends import BasisTrend
from ..results.kriging_result import KrigingReliabilityResult
from ..support import checks
from ..surrogate.given_design import POLICY_ADVICE, read_design
from ..surrogate.surrogate_fitter import MOST_SEPARATE_FITS
from ..tables.given_runs import refuse_failed_runs
from ..tables.name_matching import require_same_order
from .algorithm import ReliabilityAlgorithm
from .kriging_analysis import Setup
from .variants import DEFAULT, PUBLISHED, Variant

# The default budget is the larger of these: room to converge, against the cost of a study that cannot.
_LEAST_BUDGET = 1000
_BUDGET_AN_INPUT = 30


class KrigingReliabilityAlgorithm(ReliabilityAlgorithm):
    """What the kriging algorithms have in common. Use one of its subclasses.

    The kriging lives in the normal standard space of the inputs that are not constant. Each condition of
    a system has a kriging of its own, or shares one if there are over 12. The default budget is 1,000
    calls, or 30 an input if that is more.
    """

    _result_class: type[KrigingReliabilityResult] = KrigingReliabilityResult
    _safeguards = True
    _uses_earlier_runs = True

    def __init__(self, event: Any) -> None:
        super().__init__(event)
        self._maximum_calls = max(_LEAST_BUDGET, _BUDGET_AN_INPUT * self._design_points.shape[1])
        self._criterion: Criterion = SURCriterion()
        self._initial_inputs: Array | None = None
        self._initial_outputs: Array | None = None
        self._covariance_model: ot.CovarianceModel | None = None
        self._basis: tuple[ot.Function, ...] | None = None
        self._warping = True
        self._exploration = True

    def setEvent(self, event: Any) -> None:
        """Study another event on as many inputs. With another model, an initial design is run again."""
        old_models = _model_ids(self._read())
        super().setEvent(event)
        if self._initial_outputs is None:
            return
        problem = self._read()
        if _model_ids(problem) != old_models:
            self._initial_outputs = None
        elif np.isnan(self._initial_outputs[:, problem.used_columns]).all(axis=0).any():
            self._initial_outputs = None  # the design lacks an output that the new event uses

    def setInitialDesign(self, inputSample: Any, outputSample: Any = None) -> None:
        """Start from these points instead of a space-filling design.

        Parameters
        ----------
        inputSample : 2-d sequence of float, or a kriging result
            Points in physical space, or a ``GaussianProcessRegressionResult`` or ``KrigingResult`` to take
            the runs from. Repeated and empty rows are dropped. A labelled table may hold the outputs too.
            None goes back to the space-filling design.
        outputSample : 2-d sequence of float, optional
            The model's outputs there. If given, the points cost no call. A NaN is a failed run: set the
            failed-run policy first.
        """
        if inputSample is None and outputSample is None:
            self._initial_inputs = None
            self._initial_outputs = None
            return
        self._initial_inputs, self._initial_outputs = read_design(
            *self._standard_space(), inputSample, outputSample, POLICY_ADVICE
        )

    def getInitialDesign(self) -> tuple[ot.Sample | None, ot.Sample | None]:
        """The inputs and outputs given to :meth:`setInitialDesign`, each None if not given."""
        problem = self._read()
        inputs = self._initial_inputs
        outputs = self._initial_outputs
        return (
            None if inputs is None else to_sample(inputs, problem.input_names),
            None if outputs is None else to_sample(outputs, problem.output_names),
        )

    def setUseEarlierRuns(self, useEarlierRuns: bool) -> None:
        """Let a new study start from the runs that the model's record holds (default), or not.

        Those runs cost no call, and join the kriging's design. They are not used if there is a given initial
        design. Switch this off to compare the calls of several methods on one record.
        """
        self._uses_earlier_runs = checks.boolean(useEarlierRuns, "useEarlierRuns")

    def getUseEarlierRuns(self) -> bool:
        """Whether a new study starts from the runs of the record."""
        return self._uses_earlier_runs

    def setCovarianceModel(self, covarianceModel: Any) -> None:
        """Use this model, with no learned directions. Its scales are starting values in standard space.

        Matern 3/2, Matern 5/2 and squared exponential models are fast. Any other is fitted by
        :class:`openturns.GaussianProcessFitter`. None leaves the choice to the fit again.
        """
        if covarianceModel is None:
            self._covariance_model = None
            return
        model = ot.CovarianceModel(covarianceModel)
        self._check_dimensions("covariance model", model)
        self._covariance_model = model

    def getCovarianceModel(self) -> ot.CovarianceModel:
        """The covariance model, before it is fitted."""
        return ot.CovarianceModel(self._settings().start(self._standard_space()[1].dimension))

    def setBasis(self, basis: Any) -> None:
        """Use this trend basis, in standard space. By default (None) the fit chooses a degree up to 2."""
        if basis is None:
            self._basis = None
            return
        basis = ot.Basis(basis)
        if not basis.isFinite():
            raise ValueError("the basis must be finite")
        functions = tuple(basis.build(i) for i in range(basis.getSize()))
        for function in functions:
            self._check_dimensions("basis", function)
        axes = self._standard_space()[1].axes
        for function in functions:
            require_same_order(
                "the basis's inputs", function.getInputDescription(), "the random inputs", axes
            )
        self._basis = functions

    def getBasis(self) -> ot.Basis | None:
        """The trend basis, or None if the fit chooses it."""
        return None if self._basis is None else ot.Basis(list(self._basis))

    def setOutputWarping(self, warping: bool) -> None:
        """Allow (default) or forbid a map of the output that is chosen from the runs.

        It is like a logarithm for a skewed output, and keeps only the order of a kinked or steep one.
        Plateaus, jumps and failed runs are learnt in either case.
        """
        warping = checks.boolean(warping, "warping")
        if warping and not self._safeguards:
            raise ValueError("the output is warped only with the safeguards: call setSafeguards(True) first")
        self._warping = warping

    def getOutputWarping(self) -> bool:
        """Whether the output may be warped."""
        return self._warping and self._safeguards

    def setExploration(self, exploration: bool) -> None:
        """Allow (default) or skip the search for further failure regions.

        It takes about 25 calls, and more if the output has several modes. In these runs every input may lie
        about one standard deviation beyond the reliability index. Skip it only for a model that is known to
        have a single mode of failure. A result's ``getSearchPower`` says what the search would have found.
        """
        exploration = checks.boolean(exploration, "exploration")
        needed = self._setting_needed_to_explore()
        if exploration and needed is not None:
            raise ValueError(f"the search for further failure regions needs {needed}: call that first")
        self._exploration = exploration

    def getExploration(self) -> bool:
        """Whether the study searches for further failure regions."""
        return self._exploration and self._setting_needed_to_explore() is None

    def setSafeguards(self, safeguards: bool) -> None:
        """Keep (default) or drop all that the package adds to the papers' kriging and stopping rules.

        Without them the kriging has a constant trend, no warp and no noise, and its scales come from the
        restricted likelihood alone. Its standard deviation is not calibrated, and the study ends as soon as
        the method's own test passes, with no exploration. That is for reproducing papers: the error bar is
        then often too narrow.
        """
        self._safeguards = checks.boolean(safeguards, "safeguards")

    def getSafeguards(self) -> bool:
        """Whether the package's additions to the papers are in use."""
        return self._safeguards

    def setCriterion(self, criterion: Criterion) -> None:
        """Choose the next points with this :class:`Criterion`."""
        if not isinstance(criterion, Criterion) or type(criterion).computeScores is Criterion.computeScores:
            raise TypeError(
                "criterion must be an object such as otmetais.SURCriterion(), or of your own subclass of "
                f"otmetais.Criterion that defines computeScores; got {criterion!r}"
            )
        self._criterion = criterion

    def getCriterion(self) -> Criterion:
        """The enrichment criterion."""
        return self._criterion

    def _setting_needed_to_explore(self) -> str | None:
        """Return the call that the search for further failure regions still needs, or None."""
        return None if self._safeguards else "setSafeguards(True)"

    def _check_settings(self) -> None:
        super()._check_settings()
        problem = self._read()
        noises = given_noise(problem, self._output_noise)
        noisy_count = sum(level > 0 for level in noises.values())
        if noisy_count and not self._safeguards:
            raise ValueError(
                "the papers' kriging has no noise: call setSafeguards(True), or setOutputNoise(None)"
            )
        if self._basis is not None and self._low_fidelity_model is not None:
            raise ValueError(
                "a low-fidelity model takes the place of the trend basis: call setBasis(None), or "
                "setLowFidelityModel(None)"
            )
        if self._use_gradient:
            self._check_gradient_settings(len(problem.conditions), noisy_count)
        self._refuse_with_evidence(not self._safeguards, "the papers' method", "setSafeguards(True)")
        self._check_new_outputs(problem, problem)
        if self._minimum_index is not None and not self.getExploration():
            needed = self._setting_needed_to_explore() or "setExploration(True)"
            raise ValueError(
                f"a verdict needs the search for missed failure modes: call {needed}, or "
                "setMinimumReliabilityIndex(None)"
            )

    def _check_new_outputs(self, problem: Problem, old: Problem) -> None:
        super()._check_new_outputs(problem, old)
        outputs = self._initial_outputs
        if outputs is None or not (problem.observations or old.observations):
            return
        is_same = outputs.shape[1] == len(problem.output_names) and problem.output_names == old.output_names
        if not is_same or np.isnan(outputs[:, problem.used_columns]).all(axis=0).any():
            raise ValueError(
                f"the initial design must have the outputs {', '.join(problem.output_names)}: call "
                "setInitialDesign(None), then setEvidence(), and then give the design again"
            )

    def _check_gradient_settings(self, condition_count: int, noisy_count: int) -> None:
        """Refuse the settings and the events that a gradient-enhanced kriging cannot serve."""
        for setter, value in (("setCovarianceModel", self._covariance_model), ("setBasis", self._basis)):
            if value is not None:
                raise ValueError(
                    "a kriging with gradients derives its own covariance model and trend from them: call "
                    f"{setter}(None), or setUseGradient(False)"
                )
        if noisy_count == condition_count:
            raise ValueError(
                "the kriging of a noisy output takes no gradients: call setOutputNoise(None), or "
                "setUseGradient(False)"
            )
        if condition_count > MOST_SEPARATE_FITS:
            raise ValueError(
                f"gradients serve at most {MOST_SEPARATE_FITS} conditions, and the event has "
                f"{condition_count}: call setUseGradient(False)"
            )

    def _settings_by_input(self) -> list[str]:
        values = {
            "setInitialDesign": self._initial_inputs,
            "setCovarianceModel": self._covariance_model,
            "setBasis": self._basis,
        }
        given = [setter for setter, value in values.items() if value is not None]
        return super()._settings_by_input() + given

    def _check_new_event(self, problem: Problem) -> None:
        super()._check_new_event(problem)
        if self._initial_inputs is None and self._covariance_model is None and not self._basis:
            return
        space = checked_space(problem.inputs, problem.input_names)
        has_other_axes = not np.array_equal(space.free, self._standard_space()[1].free)
        if has_other_axes and (self._covariance_model is not None or self._basis):
            raise ValueError(
                "the new event has other random inputs: call setCovarianceModel(None) and setBasis(None) "
                "before setEvent()"
            )
        if self._initial_inputs is not None:
            try:
                read_design(problem, space, self._initial_inputs, None)
            except ValueError as error:
                raise ValueError(
                    f"the initial design does not suit the new event: {error}. Call setInitialDesign(None) "
                    "before setEvent()."
                ) from None

    def _check_dimensions(self, what: str, thing: Any) -> None:
        """Refuse a covariance model or a basis function that does not map the standard space to a number."""
        dimension = self._standard_space()[1].dimension
        if (thing.getInputDimension(), thing.getOutputDimension()) != (dimension, 1):
            raise ValueError(
                f"the {what} must have input dimension {dimension} (the inputs that are not constant) and "
                f"output dimension 1, got {thing.getInputDimension()} and {thing.getOutputDimension()}"
            )

    def _chosen_variant(self) -> Variant:
        return DEFAULT if self._safeguards else PUBLISHED

    def _settings(self) -> KrigingSettings:
        """Return the settings that concern the fit of a kriging."""
        trend = None if self._basis is None else BasisTrend(self._basis)
        return KrigingSettings(
            self._covariance_model, trend, self._warping, method=self._chosen_variant().fit_method
        )

    def _setup(self) -> Setup:
        """Return the user's choices as the method takes them."""
        outputs = self._initial_outputs
        if outputs is not None:
            refuse_failed_runs(self._read(), outputs, np.arange(len(outputs)), POLICY_ADVICE)
        return Setup(
            self._settings(),
            self._criterion,
            self._initial_inputs,
            self._initial_outputs,
            self._exploration,
            self._chosen_variant(),
            self._uses_earlier_runs,
        )


def _model_ids(problem: Problem) -> list[int]:
    """Return the identifiers of an event's models. Copies of an OpenTURNS function share theirs."""
    return [function.getEvaluation().getId() for function in problem.functions]
