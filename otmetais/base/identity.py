"""What tells one study from another that keeps its journal in the same record."""

import json
import zlib
from typing import Any

import numpy as np
import openturns as ot

from ..bridge.arrays import Array
from ..criteria.criterion import Criterion
from ..events.problem import Observation
from ..running.journal import Identity
from ..running.limit_state import LimitState
from ..storage.record_migrations import format_2_settings
from ..storage.registry import to_stored_fields
from .setting_values import given_setting, setting_names

# With these settings changed, it is still the same study. So it is with those that OpenTURNS keeps: the
# target, the block size and the time limit. The event and the evidence are compared by their own numbers.
FREE_SETTINGS = {
    "Asynchronous",
    "EstimateCallback",
    "Event",
    "Evidence",
    "FailedRunPolicy",
    "KeepSample",
    "MaximumCallsNumber",
    "MinimumReliabilityIndex",
    "ProgressCallback",
    "ShowProgress",
    "StopCallback",
}
# A setting that is None or has one of these values is left out. So a release that adds a setting, and lists
# its default here, still finds the studies of earlier releases. Never change or remove an entry.
DEFAULTS = {
    "ConditionalProbability": 0.1,
    "Correction": "margin",
    "Estimator": "importance-sampling",
    "Exploration": True,
    "MinimumProbability": 1e-8,
    "OutputWarping": True,
    "Refinement": "economy",
    "Safeguards": True,
    "Sampler": "auto",
    "UseEarlierRuns": True,
    "UseGradient": False,
    "Variant": "default",
}
_STANDARD_POINTS = np.array([[0.37], [-1.21], [2.63]])  # whose inputs stand for the distribution


def identity(algorithm: Any, limit_state: LimitState) -> Identity:
    """Return the identity of a study: its method, its public settings, its event and its distribution."""
    settings = {name: _comparable(value) for name, value in changed_settings(algorithm).items()}
    texts = {name: text for name, (text, _) in settings.items()}
    text = json.dumps([type(algorithm).__name__, texts, limit_state.problem.rule])
    numbers = [numbers for _, numbers in settings.values()]
    return Identity(text, np.concatenate([*numbers, study_numbers(algorithm, limit_state)]))


def format_2_identity(algorithm: Any, limit_state: LimitState) -> Identity:
    """Return the identity under which a record of format 2 holds the journal of this study."""
    texts, numbers = format_2_settings(algorithm)
    numbers.append(study_numbers(algorithm, limit_state))
    return Identity(f"{texts} {limit_state.problem.rule}", np.concatenate(numbers))


def changed_settings(algorithm: Any) -> dict[str, Any]:
    """Return, by their public names, the settings that differ from their defaults and decide the points."""
    settings = {}
    for name in sorted(set(setting_names(algorithm)) - FREE_SETTINGS):
        value = given_setting(algorithm, name)
        if value is not None and not (name in DEFAULTS and value == DEFAULTS[name]):
            settings[name] = value
    if "LowFidelityModel" in settings:
        settings["LowFidelityCost"] = algorithm.getLowFidelityCost()
    if "AnalyticalResult" in settings:
        settings["AnalyticalResult"] = algorithm._design_points
    if hasattr(algorithm, "getLevel"):
        settings["Level"] = algorithm.getLevel()
    return settings


def study_numbers(algorithm: Any, limit_state: LimitState) -> Array:
    """Return numbers that stand for the event, for the distribution, and for the problem of a design."""
    problem = limit_state.problem
    space = limit_state.space
    points = _STANDARD_POINTS * np.cos(np.arange(space.dimension) * [[1], [2], [3]])
    parts = [
        [(condition.column, condition.sign, condition.threshold) for condition in problem.conditions],
        *(function.getParameter() for function in problem.functions),
        space.to_physical(points),
        algorithm._identifying_numbers(),
        *map(_observation_numbers, problem.observations),
    ]
    return np.concatenate([np.ravel(np.array(part, float)) for part in parts])


def _observation_numbers(observation: Observation) -> list[float]:
    """Return numbers that stand for an observation: its g at fixed outputs, its rule and its error."""
    width = 1 + max(column for condition in observation.conditions for column in condition.columns)
    numbers = observation.g_values(1.0 + np.arange(width)[None]).ravel().tolist()
    numbers.append(zlib.crc32(str(observation.rule).encode()) % 1_000_003)
    if observation.error is not None:
        numbers += [observation.error.median, observation.error.spread, observation.error.largest_log_density]
    return numbers


def _comparable(value: Any) -> tuple[str, Array]:
    """Return a setting as a text and as numbers. Of a function or a kernel, only the presence counts."""
    if isinstance(value, (str, int, float)):
        return ascii(value), np.empty(0)
    if isinstance(value, Criterion):
        attributes = sorted(to_stored_fields(type(value), vars(value)).items())
        plain = [(name.strip("_"), one) for name, one in attributes if isinstance(one, (str, int, float))]
        return f"{type(value).__name__}{plain}", np.empty(0)
    if isinstance(value, (ot.Point, np.ndarray)):
        return "numbers", np.ravel(np.array(value, float))
    if isinstance(value, tuple) and isinstance(value[0], ot.Sample):  # an initial design
        return "runs", np.concatenate([np.ravel(sample) for sample in value if sample is not None])
    return "given", np.empty(0)
