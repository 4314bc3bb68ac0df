"""Runs a model again at stored points, to find out whether it is the model that made the stored runs."""

from collections.abc import Callable

import numpy as np

from ..support.errors import ModelEvaluationError
from .differences import Differences, shows_change
from .run_record import GRADIENT, OUTPUTS, Key, Outcome, unpack

# For a model with scatter: the stored runs that are made again, and how many of them twice. These show a
# shift of two standard deviations of the scatter half of the time, and one of three nine times in ten.
_SCATTER_POINTS = 10
_SCATTER_REPEATS = 2


def successful_runs(outcomes: dict[Key, Outcome], kind: int = OUTPUTS) -> dict[Key, Outcome]:
    """Return the runs of one kind that did not fail, in their order."""
    return {key: outcome for key, outcome in outcomes.items() if key[0] == kind and not outcome.has_failed}


def extreme_keys(runs: dict[Key, Outcome]) -> list[Key]:
    """Return the runs with the lowest and the highest first output. If any run fails, one of them does."""
    keys = list(runs)
    values = [unpack(outcome.value)[0] for outcome in runs.values()]
    return list(dict.fromkeys([keys[np.argmin(values)], keys[np.argmax(values)]]))


def outlying_key(runs: dict[Key, Outcome]) -> Key:
    """Return the run whose first output is farthest from the median, as that of a misread run would be."""
    values = np.array([unpack(outcome.value)[0] for outcome in runs.values()])
    return list(runs)[int(np.abs(values - np.median(values)).argmax())]


class ModelCheck:
    """Compares a model with the stored runs of one or more versions.

    ``run`` makes one run, whatever the record holds. ``new_runs`` keeps the first new run at each point, so
    that several versions can be compared with it. ``count`` is the number of runs made.
    """

    def __init__(self, run: Callable[[Key], Outcome]) -> None:
        self.new_runs: dict[Key, Outcome] = {}
        self.count = 0
        self.has_scatter = False
        self._run = run

    def agrees(self, stored: dict[Key, Outcome], keys: list[Key], looks_changed: bool) -> bool:
        """Return whether the model gives the ``stored`` outputs at the ``keys``.

        If its fingerprint ``looks_changed``, the model must agree beyond doubt. Otherwise it agrees unless
        the runs show a change.
        """
        differences = Differences(list(stored.values()))
        for key in keys:
            new = self._new_run(key)
            if new.has_failed:
                if not self._works_on_second_try(stored, key, looks_changed):
                    return False
                new = self.new_runs[key]
            if differences.are_equal(stored[key], new):
                continue
            if not self._is_scatter(stored, key, differences, looks_changed):
                return False
            if self.has_scatter:
                break
        return True

    def gradient_agrees(self, outcomes: dict[Key, Outcome]) -> bool:
        """Return whether the model gives the last of the stored gradients. It is False if there is none."""
        stored = successful_runs(outcomes, GRADIENT)
        if not stored:
            return False
        key = list(stored)[-1]
        new = self._new_run(key)
        return not new.has_failed and np.allclose(unpack(new.value), unpack(stored[key].value), atol=0)

    def _new_run(self, key: Key) -> Outcome:
        if key not in self.new_runs:
            self.new_runs[key] = self._repeat(key)
        return self.new_runs[key]

    def _repeat(self, key: Key) -> Outcome:
        self.count += 1
        return self._run(key)

    def _works_on_second_try(self, stored: dict[Key, Outcome], key: Key, looks_changed: bool) -> bool:
        """Handle a checking run that failed: the solver may be out of order, or the model may be another."""
        outcome = self.new_runs[key] = self._repeat(key)
        if not outcome.has_failed:
            return True
        central = _central_key(stored)
        control = self._new_run(central)
        if not control.has_failed:
            differences = Differences(list(stored.values()))
            if looks_changed or not differences.are_equal(stored[central], control):
                return False
        raise ModelEvaluationError(
            f"the model fails at {unpack(key[1]).tolist()}, where its record has a successful run: "
            f"{outcome.failure}\nSo it cannot be checked against the record, which was left as it is. Mend "
            "the solver, or give a model that was changed on purpose a new file. If the model is unchanged, "
            "RecordedFunction(..., recheck=False) uses the record without this check."
        )

    def _is_scatter(
        self, stored: dict[Key, Outcome], key: Key, differences: Differences, looks_changed: bool
    ) -> bool:
        """Return whether the model's own scatter explains that the new run at ``key`` differs."""
        first = self.new_runs[key]
        is_negligible = differences.is_negligible(stored[key], first)
        if looks_changed and not is_negligible:
            return False
        if is_negligible and not looks_changed and differences.is_last_digit(stored[key], first):
            return True
        second = self._repeat(key)
        if second.has_failed or differences.is_repeatable(stored[key], first, second):
            return False
        if is_negligible:
            return True
        self.has_scatter = True
        others = [other for other in reversed(stored) if other != key][: _SCATTER_POINTS - 1]
        others = [other for other in others if not self._new_run(other).has_failed]
        repeats = [(first, second)]
        for other in others[: _SCATTER_REPEATS - 1]:
            if not (again := self._repeat(other)).has_failed:
                repeats.append((self.new_runs[other], again))
        pairs = [(stored[one], self.new_runs[one]) for one in (key, *others)]
        return not shows_change(pairs, repeats)


def _central_key(runs: dict[Key, Outcome]) -> Key:
    """Return the run nearest to the median point, where a model is most likely to work."""
    points = np.array([unpack(point) for _, point in runs])
    spread = np.where(np.ptp(points, axis=0) > 0, points.std(axis=0), 1.0)
    distances = np.square((points - np.median(points, axis=0)) / spread).sum(axis=1)
    return list(runs)[int(distances.argmin())]
