"""Brings the pickles of older formats up to date. Every such migration is in this module.

Format 2
    It keeps the model's own outputs for a level set, where format 1 kept the level function's. It adds
    learned directions, rounded and noisy outputs, shared krigings, discrete inputs, quantiles and designs.
Format 3
    It adds rebuilt standard spaces, failed runs by message, the distribution at an optimum, hidden outputs,
    policies by cause, krigings with gradients or a low-fidelity model, curves, process events, target
    indices and a study's settings.
Format 4
    It has typed details in place of dictionaries, and observation and error models in place of flags. It
    adds the checks of a program's runs, and those of a record.

A *step* edits the state of one object, which is a dictionary keyed by stored field names. The objects that
the state holds are already loaded. A step names classes and fields by their stored names only, so that no
renaming in the code touches it.

A *completion* computes what an older format did not keep. It needs the code of the layers above, so it works
on the loaded object, under the present names.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import openturns as ot

from ..bridge.printed_forms import kind_of
from .registry import REGISTERED, build, lineage, to_attributes

State = dict[str, Any]
Step = Callable[[State], str | None]  # it returns a stored name if the object becomes one of that class


def load(version: int, cls: type, state: State) -> Any:
    """Return the object of today's code for a state that was stored in the format ``version``."""
    for new_version, name, step in _STEPS:
        if version < new_version and name in lineage(cls):
            new_name = step(state)
            if new_name is not None:
                cls = REGISTERED[new_name]
    instance = build(cls, to_attributes(cls, state))
    for new_version, name, complete in _COMPLETIONS:
        if version < new_version and name in lineage(cls):
            complete(instance)
    return instance


def _new(name: str, state: State, version: int = 4) -> Any:
    """Return an object of the class with this stored name. Steps to later formats apply to it too."""
    return load(version, REGISTERED[name], state)


# Steps to format 2


def _fold_event(state: State) -> None:
    """The stored outputs are those of the level functions, so those functions become part of the model."""
    state["_event"] = _fold_level_sets(state["_event"])


def _fold_level_sets(event: ot.RandomVector) -> ot.RandomVector:
    """Return the same event, with each level set as a threshold on the level function of the model."""
    kind = kind_of(event)
    if kind in ("UnionEvent", "IntersectionEvent"):
        parts = list(event.getImplementation().getEventCollection())
        folded = [_fold_level_sets(part) for part in parts]
        if all(old is new for old, new in zip(parts, folded)):
            return event
        return ot.RandomVector(getattr(ot, kind)(folded))
    if kind != "DomainEvent" or kind_of(event.getDomain()) != "LevelSet":
        return event
    domain = event.getDomain().getImplementation()
    level = ot.ComposedFunction(domain.getFunction(), event.getFunction())
    vector = ot.CompositeRandomVector(level, event.getAntecedent())
    return ot.RandomVector(ot.ThresholdEvent(vector, domain.getOperator(), domain.getLevel()))


# Steps to format 4


def _type_estimate(state: State) -> str | None:
    """Turn the dictionary ``details`` into fields, and choose the class of the estimate by its keys."""
    details = state.pop("details")
    state["surrogate"] = details.get("surrogate")
    state["enrichment"] = _enrichment_of(details)
    state["correction"] = _correction_of(details)
    state["sample"] = _sample_of(details)
    if "levels" in details:
        levels = dict(details["levels"])
        levels["values"] = levels.pop("levels")
        state["levels"] = _new("Levels", levels)
        return "SubsetEstimate"
    if "curve" in details:
        state["curve"] = details["curve"]
        return "QuantileEstimate"
    if "search_calls" in details:
        state["search_calls"] = details["search_calls"]
        state["regions"] = [_new("Region", dict(region)) for region in details.get("regions", [])]
        return "CEAMISEstimate"
    if "modes" in details:
        state["modes"] = details["modes"]
        state["lifetime"] = details.get("lifetime")
        state["shared_surrogate"] = details.get("border")  # see ``completed_optimum``
        return "MemberEstimate"
    return None


def _enrichment_of(details: State) -> Any:
    if "design" not in details:
        return None
    enrichment = {
        "design": details["design"],
        "outputs": details.get("outputs"),  # see ``_complete_design_outputs``
        "limit_state_values": details["margins"],
        "ignored_points": details.get("ignored", details["design"][:0]),
        "has_failure": details["has_failure"],
        "needs_failing_run": details.get("needs_failing_run", True),
        "draws": details["draws"],
        "history": details["variances"],
    }
    if "sampler" in details:
        return _new("VarianceBasedDetails", {**enrichment, "sampler": details["sampler"]})
    return _new("EnrichmentDetails", enrichment)


def _correction_of(details: State) -> Any:
    if "correction_size" not in details:
        return None
    correction = {"size": details["correction_size"], "variance": details["correction_variance"]}
    return _new("CorrectionDetails", correction)


def _sample_of(details: State) -> Any:
    if "rows" not in details:
        return None
    sample = {
        "rows": details["rows"],
        "weights": details["weights"],
        "failed": details.get("failed"),  # see ``_complete_sample``
        "is_truncated": details["truncated"],
    }
    return _new("SampleDetails", sample)


def _type_region(state: State) -> None:
    state["_region"] = _new("Region", dict(state["_region"]))


def _type_optimum(state: State) -> None:
    """An empty dictionary stood for a study that ended before it had a design."""
    details = state["_details"]
    if not details:
        state["_details"] = None
        return
    optimum = {field: details[field] for field in ("place", "estimates", "surrogates", "history")}
    optimum["distribution"] = details.get("law")  # see ``completed_optimum``
    optimum["grid"] = details.get("grid")
    state["_details"] = _new("OptimumDetails", optimum)


def _type_range(state: State) -> None:
    """An empty dictionary stood for a study that ended before it had a curve."""
    details = dict(state["_details"])
    if not details:
        state["_details"] = None
        return
    details["parameter_names"] = details.pop("names")
    details.setdefault("correction_size", 0)
    state["_details"] = _new("RangeDetails", details)


def _add_observation_model(state: State) -> None:
    """The observation model was implied by the warp and by a field ``rounding``."""
    rounding = state.pop("rounding", None)
    if "LearntWarp" in lineage(type(state["warp"])):
        state["observation_model"] = _new("OrderOnly", {"table": state["warp"]})
    elif rounding is not None:
        state["observation_model"] = _new("QuantisedValues", {"rounding": rounding})
    else:
        state["observation_model"] = _new("ExactValues", {})


def _add_error_model(state: State) -> None:
    """A flag stood for the error model."""
    is_calibrated = state.pop("is_guarded", True)
    state["error_model"] = _new("CalibratedErrors" if is_calibrated else "PublishedErrors", {})


def _add_recheck(state: State) -> None:
    state["recheck"] = True


def _add_folders(state: State) -> None:
    state.setdefault("folders", [])


def _add_program_checks(state: State) -> None:
    state["success"] = []
    state["failure"] = []
    state["default_checks"] = True
    state["pass_through"] = []
    state["first_runs"] = REGISTERED["FirstRuns"]()  # its constructor makes a temporary file


# Each step with the format that it leads to and the class that it applies to, subclasses included.
_STEPS: list[tuple[int, str, Step]] = [
    (2, "ReliabilityResult", _fold_event),
    (2, "WeightedSample", _fold_event),
    (4, "Estimate", _type_estimate),
    (4, "FailureRegion", _type_region),
    (4, "ReliabilityBasedOptimizationResult", _type_optimum),
    (4, "ParametricReliabilityResult", _type_range),
    (4, "Kriging", _add_observation_model),
    (4, "Surrogate", _add_error_model),
    (4, "Recorder", _add_recheck),
    (4, "Template", _add_folders),
    (4, "Program", _add_program_checks),
]


# Completions


def _complete_algorithm_event(algorithm: Any) -> None:
    """Fold the event's level sets if the initial design has the level functions' outputs."""
    outputs = algorithm._initial_outputs
    if outputs is not None and outputs.shape[1] != len(algorithm._read().output_names):
        algorithm._event = _fold_level_sets(algorithm._event)
        algorithm._set_state(algorithm._get_state())  # OpenTURNS takes an event only in its constructor


def _complete_design_outputs(result: Any) -> None:
    """Recover the outputs at the design from the limit-state values. One that no condition uses is NaN."""
    enrichment = result._estimate.enrichment
    if enrichment is None or enrichment.outputs is not None:
        return
    problem = result._problem
    outputs = np.full((len(enrichment.design), len(problem.output_names)), np.nan)
    for condition, values in zip(problem.conditions, enrichment.limit_state_values.T):
        outputs[:, condition.column] = condition.output(values)
    result._estimate = replace(result._estimate, enrichment=replace(enrichment, outputs=outputs))


def _complete_sample(result: Any) -> None:
    """Find which runs of a CE-AMIS sample lie in the failure domain."""
    sample = result._estimate.sample
    if sample is None or sample.failed is not None:
        return
    problem = result._problem
    failed = problem.failed(problem.g_values(result._summary.outputs[sample.rows]))
    result._estimate = replace(result._estimate, sample=replace(sample, failed=failed))


# Each completion with the first format that does not need it, and the class that it applies to.
_COMPLETIONS: list[tuple[int, str, Callable[[Any], None]]] = [
    (2, "KrigingReliabilityAlgorithm", _complete_algorithm_event),
    (2, "KrigingReliabilityResult", _complete_design_outputs),
    (2, "EllipticalCEAMISResult", _complete_sample),
]


def completed_optimum(optimum: Any, inputs: Any) -> Any:
    """Return the details of an optimum with the distribution and the krigings that format 2 did not keep.

    This calls the user's function, which may not run where the pickle is opened. So it is not done on
    loading: the result calls it when it needs them.
    """
    if optimum.distribution is None:
        optimum = replace(optimum, distribution=inputs.distribution_at(optimum.place))
    if optimum.estimates[0].shared_surrogate is None:
        view = inputs.view(optimum.place)
        estimates = [
            replace(estimate, shared_surrogate=replace(surrogate, embedding=view))
            for estimate, surrogate in zip(optimum.estimates, optimum.surrogates)
        ]
        optimum = replace(optimum, estimates=estimates)
    return optimum
