"""The base class of the algorithms."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import openturns as ot

from ..bridge import interrupts
from ..bridge.arrays import Array, new_generator, to_sample
from ..events.causes import CAUSES, POLICIES
from ..events.output_noise import OutputNoise, given_noise, read_noise
from ..events.problem import Problem
from ..events.processes import KRIGING_RESIDUAL_VARIANCE, as_vector
from ..events.reader import read_event
from ..evidence.evidence_reader import with_evidence
from ..inputs.space import StandardSpace
from ..inputs.space_selection import checked_space
from ..reporting.progress import EstimateCallback, Progress, is_interactive
from ..results.result import ReliabilityResult
from ..results.study_result import StudyResult, StudySummary
from ..running.budget import DEFAULT_BUDGET, Budget
from ..running.limit_state import LimitState
from ..running.target import Target
from ..sampling.estimate import Estimate
from ..storage.pickling import Callback, Stored
from ..support import checks, cores, periodic_callback
from ..support.errors import ConvergenceWarning, Halt, Status
from ..tables.event_names import input_namings, require_consistent_names, require_input_order
from ..tables.name_matching import require_same_order, values_by_name
from .analytical_results import read_design_points
from .assessment_settings import AssessmentSettings
from .auxiliary_models import auxiliary_limit_state, on_other_model, require_gradient
from .conclusion import final_estimate, summarise
from .lifetime_setting import LIFETIME_METHODS, checked_minimum, event_target, lifetime_goal
from .recording import using_records, write_ending
from .setting_values import NO_LIMIT, settings_of
from .study import Analysis, Study

# The settings that OpenTURNS keeps, and that a pickle must hold too.
_INHERITED = (
    "Name",
    "BlockSize",
    "MaximumOuterSampling",
    "MaximumCoefficientOfVariation",
    "MaximumStandardDeviation",
    "MaximumTimeDuration",
    "ConvergenceStrategy",
)


class ReliabilityAlgorithm(Stored, AssessmentSettings, ot.EventSimulation):
    """What all the algorithms have in common. Use one of its subclasses.

    The settings inherited from :class:`openturns.EventSimulation` all take effect:

    - ``setMaximumCoefficientOfVariation`` (0.1 by default) and ``setMaximumStandardDeviation`` are the
      target. Meeting either is enough; with both at 0 the study spends its budget.
    - ``setBlockSize`` is the number of points that the model gets in one call, and
      ``setMaximumOuterSampling`` (no limit by default) caps the number of such calls.
    - ``setMaximumTimeDuration`` and ``setStopCallback`` take effect within two seconds, once the
      model's own run has ended. The time limit does not wait for a :class:`ProgramFunction` or an executor.
    - ``setConvergenceStrategy`` receives each estimate with its variance.

    Parameters
    ----------
    event : :class:`openturns.RandomVector`
        A threshold or domain event, a union or intersection of those, or a process event. The inputs may be
        continuous, discrete, mixed or constant. The distribution and the models must have the names that
        they share in the same order.
    """

    _result_class: type[ReliabilityResult] = ReliabilityResult
    _normal_space = True  # whether the standard space must be normal, and not the distribution's own
    _process_residual_variance = (
        KRIGING_RESIDUAL_VARIANCE  # the residual variance allowed in the expansion of a process
    )
    # The defaults of the settings that older pickles lack.
    _lifetime_minimum: float | None = None
    _estimate_callback = Callback(None)
    _output_noise: Array | None = None
    _asynchronous = False
    _use_gradient: bool | None = False  # None leaves the choice to the method
    _low_fidelity_model: ot.Function | None = None
    _relative_cost = 0.0
    _own_policies: Mapping[str, str] = {}  # the failed-run policies that were set for a single cause

    def __init__(self, event: Any) -> None:
        problem = read_event(event, rest=self._process_residual_variance)
        require_consistent_names(problem)
        ot.EventSimulation.__init__(self, problem.event)
        self.setMaximumOuterSampling(NO_LIMIT)
        self._event = problem.given
        self._maximum_calls = DEFAULT_BUDGET
        self._show_progress: bool | None = None
        self._failed_run_policy = "error"
        self._analytical_result: Any = None
        self._design_points = np.empty((0, len(problem.input_names)))
        self._stop_callback = Callback(None)
        self._progress_callback = Callback(None)
        self._result: StudyResult | None = None

    def run(self) -> None:
        """Estimate the probability of the event.

        A study that stops short of its target keeps its best estimate and issues a
        :class:`ConvergenceWarning`; Ctrl-C stops it in that way too. If the model fails or calls
        ``sys.exit``, that is raised and :meth:`getResult` still holds the finished runs.
        """
        study = self._prepare()
        analysis = self._new_analysis(study)
        study.limit_state.runner.records.check_workers(study.budget)
        study.settings = settings_of(self, _INHERITED)
        self._result = None
        with (
            interrupts.watching(),
            cores.one_blas_thread(),
            periodic_callback.calling(study.check_in),
        ):
            if self.getShowProgress():
                study.progress.open_bar(self.getClassName())
            try:
                self._solve(study, analysis)
            finally:
                if self._result is not None:
                    write_ending(study, self._result)
                study.progress.close()
                study.limit_state.runner.close()
        for text in self.getResult()._warnings():
            warnings.warn(f"{self.getClassName()} {text}", ConvergenceWarning, stacklevel=2)

    def getResult(self) -> Any:
        """The result of the last :meth:`run`."""
        if self._result is None:
            raise RuntimeError(f"{self.getClassName()} has no result yet: call run() before getResult()")
        return self._result

    def getClassName(self) -> str:
        """The name of the class."""
        return type(self).__name__

    def setEvent(self, event: Any) -> None:
        """Study another event on as many inputs, with the same settings. The last result is dropped."""
        problem = read_event(event, rest=self._process_residual_variance)
        dimension = self._design_points.shape[1]
        if len(problem.input_names) != dimension:
            raise ValueError(f"the event must have {dimension} inputs, got {len(problem.input_names)}")
        require_consistent_names(problem)
        try:
            problem = with_evidence(problem, self._evidence)
        except ValueError as error:
            raise ValueError(
                f"{error}. Call setEvidence([]) before setEvent(), and set it again afterwards."
            ) from None
        self._check_new_event(problem)
        self._event = problem.given
        self._result = None
        self._set_state(self._get_state())  # OpenTURNS takes an event only in its constructor

    def setKeepSample(self, keepSample: bool) -> None:
        """The runs are always kept, so only True is taken."""
        if not checks.boolean(keepSample, "keepSample"):
            raise ValueError("the runs are always kept; use setMaximumCallsNumber() to bound their number")

    def getKeepSample(self) -> bool:
        """Always True."""
        return True

    def getInputSample(self) -> ot.Sample:
        """The points that the last :meth:`run` evaluated."""
        return self.getResult().getInputSample()

    def getOutputSample(self) -> ot.Sample:
        """The model's outputs at :meth:`getInputSample`."""
        return self.getResult().getOutputSample()

    def setMaximumCallsNumber(self, maximumCallsNumber: int) -> None:
        """Cap the number of points at which the model is run, finite differences included."""
        self._maximum_calls = checks.integer(maximumCallsNumber, "the budget (maximumCallsNumber)", 0)

    def getMaximumCallsNumber(self) -> int:
        """The cap on model runs."""
        return self._maximum_calls

    def setMinimumProbability(self, minimumProbability: Any) -> None:
        """Meet the target at every instant of a lifetime whose probability is above this one.

        An instant with a smaller probability may have the standard deviation that the target allows at this
        one. By default (None) the target holds for the whole duration only. The event must have several
        instants: see :meth:`ReliabilityResult.getCumulativeProbabilities`. It needs a kriging method.
        """
        if minimumProbability is not None:
            if not self._estimates_probability:
                raise ValueError(f"{self.getClassName()} has no lifetime: {LIFETIME_METHODS}")
            minimumProbability = checked_minimum(minimumProbability, self._read())
        self._lifetime_minimum = minimumProbability

    def getMinimumProbability(self) -> float | None:
        """The probability above which the target holds at every instant, or None."""
        return self._lifetime_minimum

    def setShowProgress(self, showProgress: bool) -> None:
        """Show or hide the progress bar. By default it shows in a terminal or a notebook only."""
        self._show_progress = checks.boolean(showProgress, "showProgress")

    def getShowProgress(self) -> bool:
        """Whether the progress bar shows."""
        return is_interactive() if self._show_progress is None else self._show_progress

    def setFailedRunPolicy(self, policy: str, cause: str | None = None) -> None:
        """Say what a run that raises, or returns NaN or an infinite value, means.

        Parameters
        ----------
        policy : {"error", "failure", "safe", "ignore"}
            ``"error"`` (default) raises :class:`ModelEvaluationError`. With the others the study goes on:
            ``"failure"`` counts the point as a failure of the system, and ``"safe"`` as none. ``"ignore"``
            takes it to be like the runs around it: see :meth:`ReliabilityResult.getFailedRunProbability`.
            A few calls then test that the solver still works. If it does not, the error is raised after all.
        cause : {"nan", "error", "timeout", "lost"}, optional
            Only for the runs that :ref:`fail in this way <failed-runs>`. Without it, for all of them.
        """
        policy = checks.choice(policy, "policy", POLICIES)
        if cause is None:
            self._failed_run_policy = policy
            self._own_policies = {}
        else:
            self._own_policies = {**self._own_policies, checks.choice(cause, "cause", CAUSES): policy}

    def getFailedRunPolicy(self, cause: str | None = None) -> str:
        """What a failed run of that cause means; without one, the policy that was last set for all."""
        if cause is None:
            return self._failed_run_policy
        return self._own_policies.get(checks.choice(cause, "cause", CAUSES), self._failed_run_policy)

    def setAsynchronous(self, asynchronous: bool) -> None:
        """Start a new run whenever a worker is free, and so keep ``getBlockSize()`` runs going.

        It needs a :class:`RecordedFunction` with an executor, or a :class:`DeferredFunction`. By default each
        block waits for its slowest run. The result then depends on how long each run takes, and not on the
        seed alone; a record still replays it exactly.
        """
        self._asynchronous = checks.boolean(asynchronous, "asynchronous")

    def getAsynchronous(self) -> bool:
        """Whether a new run starts whenever a worker is free."""
        return self._asynchronous

    def setUseGradient(self, useGradient: bool) -> None:
        """Let the kriging learn from the model's own gradient too, such as an adjoint.

        Each gradient counts as one call towards the budget. A function that has only finite differences is
        refused. A gradient that the values contradict is reported, and not used.
        """
        useGradient = checks.boolean(useGradient, "useGradient")
        if useGradient:
            require_gradient(self._read())
        self._use_gradient = useGradient

    def getUseGradient(self) -> bool:
        """Whether the model's own gradient is learnt from."""
        return bool(self._use_gradient)

    def setLowFidelityModel(self, function: Any, relativeCost: float = 0.01) -> None:
        """Give a cheaper model, such as a coarse mesh. The answer stays that of the true one.

        Parameters
        ----------
        function : :class:`openturns.Function` or None
            It has the model's inputs and outputs. Its failed runs are ignored, and it is given up if it does
            not help. For :class:`EllipticalCEAMIS` it serves as the search function.
        relativeCost : float
            The cost of one of its runs, in runs of the model: at least 0, and under 1.
        """
        if not checks.positive(relativeCost, "relativeCost", zero=True) < 1:
            raise ValueError(
                f"relativeCost must be under 1, the cost of the model itself; got {relativeCost!r}"
            )
        if function is not None:
            on_other_model(self._read(), function, "low-fidelity model")
        self._low_fidelity_model = None if function is None else ot.Function(function)
        self._relative_cost = float(relativeCost)

    def getLowFidelityModel(self) -> ot.Function | None:
        """The cheaper model, or None."""
        return self._low_fidelity_model

    def getLowFidelityCost(self) -> float:
        """The cost of one of its runs, in runs of the model."""
        return self._relative_cost

    def setOutputNoise(self, outputNoise: Any) -> None:
        """Give the standard deviation of the model's numerical noise: one number, or one for each output.

        By default (None) the noise is found from the runs. 0 says that there is none. Labelled values are
        taken by name.
        """
        problem = self._read()
        if outputNoise is not None:
            outputNoise = values_by_name(outputNoise, problem.output_names, "outputNoise").tolist()
        self._output_noise = read_noise(problem, outputNoise)

    def getOutputNoise(self) -> ot.Point | None:
        """The noise level that was given, or None."""
        return None if self._output_noise is None else ot.Point(self._output_noise.tolist())

    def setAnalyticalResult(self, result: Any) -> None:
        """Start from the design points of a FORM, SORM or MultiFORM result. None removes them."""
        if result is None:
            self._analytical_result = None
            self._design_points = self._design_points[:0]
            return
        self._design_points = read_design_points(result, self._read())
        self._analytical_result = result

    def getAnalyticalResult(self) -> Any:
        """The FORM, SORM or MultiFORM result to start from, or None."""
        return self._analytical_result

    def setStopCallback(self, callback: Callable[[], bool] | None) -> None:
        """Give a function of no argument. The study stops, keeping its estimate, once it returns True."""
        self._stop_callback = Callback(callback)

    def getStopCallback(self) -> Callable[[], bool] | None:
        """The stop callback, or None."""
        return self._stop_callback.function

    def setProgressCallback(self, callback: Callable[[float], None] | None) -> None:
        """Give a function that takes the progress, in percent, towards the target or the budget."""
        self._progress_callback = Callback(callback)

    def getProgressCallback(self) -> Callable[[float], None] | None:
        """The progress callback, or None."""
        return self._progress_callback.function

    def setEstimateCallback(self, callback: EstimateCallback | None) -> None:
        """Give a function ``callback(probability, interval, calls)``, which gets each new estimate.

        ``interval`` is the 95% confidence interval, as an :class:`openturns.Interval`, and ``calls`` is the
        number of model runs so far. The last call has the result's figures. The earlier intervals are rough
        guides, since the study has not yet checked its surrogate or searched for further failure regions.
        """
        if callback is not None and not self._estimates_probability:
            raise ValueError(
                f"{self.getClassName()} has no single probability to give to setEstimateCallback(): use "
                "setProgressCallback()"
            )
        stored = Callback(callback)
        if callback is not None:
            checks.takes_arguments(callback, "callback", ("probability", "interval", "calls"))
        self._estimate_callback = stored

    def getEstimateCallback(self) -> EstimateCallback | None:
        """The estimate callback, or None."""
        return self._estimate_callback.function

    def drawProbabilityConvergence(self, level: float = 0.95) -> ot.Graph:
        """Draw the estimate and its confidence band against the number of calls."""
        return self.getResult().drawProbabilityConvergence(level)

    def __repr__(self) -> str:
        return (
            f"class={self.getClassName()}"
            f" maximumCoefficientOfVariation={self.getMaximumCoefficientOfVariation()}"
            f" maximumCallsNumber={self._maximum_calls} blockSize={self.getBlockSize()}"
        )

    def __str__(self, offset: str = "") -> str:
        return offset + repr(self)

    def _repr_html_(self) -> str:
        return f"<code>{self!r}</code>"

    def _new_analysis(self, study: Study) -> Analysis:
        """Check the settings and set the method up. Must not call the model."""
        raise NotImplementedError("use one of the algorithms that derive from this class")

    def _check_settings(self) -> None:
        """Refuse settings that conflict. Only ``run()`` checks this, so they may be set in any order."""
        for name in ("MaximumCoefficientOfVariation", "MaximumStandardDeviation", "MaximumTimeDuration"):
            if np.isnan(getattr(self, "get" + name)()):
                raise ValueError(f"set{name}() was given NaN: give it a number, or 0 to switch it off")
        self._refuse_with_evidence(
            bool(self._use_gradient), "a study with gradients", "setUseGradient(False)"
        )
        self._refuse_with_evidence(
            self._low_fidelity_model is not None, "a low-fidelity model", "setLowFidelityModel(None)"
        )

    def _check_new_outputs(self, problem: Problem, old: Problem) -> None:
        has_levels = self._output_noise is not None and len(self._output_noise) > 1
        if has_levels and problem.output_names != old.output_names:
            raise ValueError(
                "the evidence changes the outputs of a run: call setEvidence() before setOutputNoise()"
            )

    def _settings_by_input(self) -> list[str]:
        """Return the setters whose present values depend on the order of the inputs."""
        return [] if self._analytical_result is None else ["setAnalyticalResult"]

    def _check_new_event(self, problem: Problem) -> None:
        """Refuse an event under which a stored setting would go to the wrong variable."""
        old = self._read()
        for setter in self._settings_by_input():
            advice = f"Call {setter}(None) before setEvent(), and set it again afterwards."
            for names in input_namings(old):
                require_input_order(problem, "the last event's inputs", names, advice)
        if self._output_noise is not None and len(self._output_noise) > 1:
            require_same_order(
                "the last event's outputs",
                old.output_names,
                "the new event's outputs",
                problem.output_names,
                "Call setOutputNoise(None) before setEvent(), and set it again afterwards.",
            )

    def _identifying_numbers(self) -> Array:
        """Return numbers that distinguish this study from another with the same event and settings."""
        return np.empty(0)

    def _policies(self) -> dict[str, str]:
        """Return the failed-run policy for each cause."""
        return {cause: self.getFailedRunPolicy(cause) for cause in CAUSES}

    def _read_event(self) -> Problem:
        return read_event(self._event, self._policies())

    def _standard_space(self) -> tuple[Problem, StandardSpace]:
        """Return the event as ``_read`` does, and the standard space of its inputs."""
        problem = self._read()
        is_normal = self._normal_space or bool(self._evidence)
        return problem, checked_space(problem.inputs, problem.input_names, is_normal)

    def _prepare(self) -> Study:
        """Check the settings, and return the state of a new study. The model is not called."""
        self._check_settings()
        problem, space = self._standard_space()
        require_consistent_names(problem)  # an older release may have stored this algorithm
        if self._use_gradient:
            require_gradient(problem)
        budget = Budget(
            self._maximum_calls,
            self.getBlockSize(),
            self.getMaximumOuterSampling(),
            self.getMaximumTimeDuration(),
            self.getStopCallback(),
            self._asynchronous,
            bool(self._use_gradient),
        )
        target = Target(
            max(self.getMaximumCoefficientOfVariation(), 0), max(self.getMaximumStandardDeviation(), 0)
        )
        goal = None
        if self._lifetime_minimum is not None:
            goal = lifetime_goal(target, self._lifetime_minimum, problem)
            target = event_target(goal)
        else:
            target = replace(target, required=self._required_probability)
        progress = Progress(budget, target, self.getProgressCallback(), self.getEstimateCallback())
        output_noise = OutputNoise(given_noise(problem, self._output_noise))
        limit_state = LimitState(problem, space, budget, progress.show_calls, output_noise)
        points: Array = self._design_points
        head_start = space.to_standard(points) if len(points) else np.empty((0, space.dimension))
        study = Study(
            limit_state, target, new_generator(), head_start, progress, relative_cost=self._relative_cost
        )
        study.lifetime_goal = goal
        study.minimum_index = self._minimum_index
        study.shows_probability = self._estimates_probability
        if self._low_fidelity_model is not None:
            low_fidelity = replace(
                on_other_model(problem, self._low_fidelity_model, "low-fidelity model"), policies="ignore"
            )
            study.low_fidelity = auxiliary_limit_state(limit_state, low_fidelity)
        return study

    def _solve(self, study: Study, analysis: Analysis) -> None:
        """Carry out the study. However it ends, even by an error, there is a result afterwards."""
        try:
            with using_records(self, study), study.limit_state.runner.gathering():
                _solve_with_a_working_solver(study, analysis)
            self._conclude(study, analysis, Status.SUCCESS, "the target precision is met")
        except BaseException as error:
            halt = interrupts.as_halt(error)
            if halt is None:
                self._conclude(study, analysis, Status.FAILURE, str(error).partition("\n")[0], quickly=True)
                raise
            self._conclude(study, analysis, halt.status, str(halt))
            if halt.exit_request is not None:
                raise

    def _conclude(
        self, study: Study, analysis: Analysis, status: Status, message: str, quickly: bool = False
    ) -> None:
        """Store the result. If ``quickly``, the last estimate takes no long computation."""
        study.budget.stop_watching_clock()
        summary = summarise(self.getClassName(), study, status, message)
        self._result = self._make_result(study, summary)  # keeps the runs, should the rest fail
        if study.limit_state.runner.has_only_failed:
            return
        with study.progress.withholding_estimates():
            estimate = analysis.conclude(quickly or status in (Status.TIMEOUT, Status.INTERRUPTION))
        estimate, status, message = final_estimate(study, summary, estimate)
        study.report(estimate.probability, estimate.variance, estimate.rough_interval)
        self._result = self._make_result(study, summarise(summary.method, study, status, message), estimate)
        self._store_history(study)

    def _make_result(self, study: Study, summary: StudySummary, *estimate: Estimate) -> StudyResult:
        return self._result_class(self._event, summary, *estimate)

    def _store_history(self, study: Study) -> None:
        """Give each estimate and its variance to OpenTURNS' convergence strategy."""
        strategy = self.getConvergenceStrategy()
        strategy.setDimension(2)
        strategy.clear()
        strategy.store(to_sample(np.reshape(study.history, (-1, 3))[:, 1:]))
        self.setConvergenceStrategy(strategy)

    def _get_state(self) -> dict[str, Any]:
        return {
            **super()._get_state(),
            "inherited": {name: getattr(self, "get" + name)() for name in _INHERITED},
        }

    def _set_state(self, state: dict[str, Any]) -> None:
        inherited = state.pop("inherited")
        super()._set_state(state)
        self.__dict__.pop("this", None)  # or SWIG would keep the old C++ object beside the new one
        ot.EventSimulation.__init__(self, as_vector(self._event))
        for name, value in inherited.items():
            getattr(self, "set" + name)(value)


def _solve_with_a_working_solver(study: Study, analysis: Analysis) -> None:
    """Solve, and then test the user's solver if its last runs failed.

    No later run has succeeded, so those failures may come from a broken solver and not from their inputs.
    """
    watch = study.limit_state.runner.watch
    try:
        analysis.solve()
    except Halt as halt:
        if halt.status in (Status.FAILURE, Status.MAXIMUMCALLS):
            watch.close(may_run=study.budget.remaining > 0)
        raise
    watch.close(may_run=True)
