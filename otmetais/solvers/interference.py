"""Finds out whether the runs of a Python model disturb each other when they are made at the same time.

That happens if the model keeps a global state, or writes to a file with a fixed name.
"""

from collections import defaultdict

from ..running.budget import Budget
from ..support.errors import ModelEvaluationError
from .differences import Differences
from .model_check import successful_runs
from .run_maker import RunMaker, as_trouble
from .run_record import Key, Outcome, RunRecord
from .workers import count_workers, shares_memory

# Two runs with the same outputs may have read the same file, or lie on a plateau. The first such pair is
# checked, and later ones ever more rarely.
_CHECKED_PAIRS = {1, 4, 16, 64}


class InterferenceCheck:
    """Keeps track of the runs that overlapped in time, and makes a few of them again.

    If the workers share their memory, the first such run is always checked. ``count`` is the number of runs
    made again. They are charged to the ``budget``, if there is one.
    """

    def __init__(self, maker: RunMaker, record: RunRecord, budget: Budget | None) -> None:
        self.count = 0
        self._maker = maker
        self._record = record
        self._budget = budget
        self._prepaid = 0
        self._start_afresh()
        if budget is not None and budget.block_size > 1 and self._is_first_check_due:
            self._prepaid = 1  # the first runs may use up all the rest
            budget.checking_calls += 1

    def note_started(self, keys: list[Key]) -> None:
        """Take note of runs that are about to go to the workers."""
        together = self._maker.under_way() + keys
        if keys and len(together) > 1 and count_workers(self._maker.executor) != 1:
            self._overlapping.update(together)

    def review(self, keys: list[Key]) -> None:
        """Look at runs that have ended. If they were disturbed, discard all that overlapped, and raise."""
        ended = {key: self._record.outcomes[key] for key in keys if key in self._overlapping}
        for key in self._suspects(successful_runs(ended)):
            if self._is_disturbed(key):
                self._discard(key)

    def leave_study(self) -> None:
        """Go on without a budget, for direct calls."""
        self._budget = None

    def _start_afresh(self) -> None:
        self._overlapping: set[Key] = set()
        self._is_first_check_due = shares_memory(self._maker.executor)
        self._keys_by_value: dict[bytes, list[Key]] = defaultdict(list)
        self._pairs = 0

    def _suspects(self, ended: dict[Key, Outcome]) -> list[Key]:
        suspects = []
        for key, outcome in ended.items():
            if self._is_first_check_due:
                self._is_first_check_due = False
                suspects.append(key)
            same = self._keys_by_value[outcome.value]
            if len(same) == 2 or key in same:
                continue
            same.append(key)
            if len(same) == 2:
                self._pairs += 1
                if self._pairs in _CHECKED_PAIRS:
                    suspects += same
        return list(dict.fromkeys(suspects))

    def _is_disturbed(self, key: Key) -> bool:
        """Return whether the model is repeatable when it runs alone, but was not among other runs."""
        stored = successful_runs(self._record.copy())
        differences = Differences(list(stored.values()))
        again = self._run(key)  # an asynchronous study has other runs going, and does not wait for them
        if again is None or (not again.has_failed and differences.are_equal(stored[key], again)):
            return False
        self._maker.wait_for(self._maker.under_way())
        first = self._run(key)
        second = self._run(key)
        if first is None or second is None or first.has_failed or second.has_failed:
            return False
        for earlier in (stored[key], again):
            if earlier.has_failed or differences.are_equal(earlier, first):
                continue
            if differences.is_repeatable(earlier, first, second):
                return True
        return False

    def _run(self, key: Key) -> Outcome | None:
        """Make a run again. Return None if the budget has no room beside the runs it has yet to count."""
        if self._prepaid:
            self._prepaid -= 1
        elif self._budget is not None:
            if self._budget.affordable <= 2 * self._budget.block_size:
                return None
            self._budget.checking_calls += 1
        self.count += 1
        return self._maker.run(key)

    def _discard(self, disturbed: Key) -> None:
        keys = self._overlapping
        self._start_afresh()
        with as_trouble():
            self._record.discard(keys)
            raise ModelEvaluationError(
                f"its runs disturb each other. At {self._maker.describe(disturbed)} it gives other outputs "
                "alone than beside other runs, so it keeps a global state or writes to a file with a fixed "
                f"name. The {len(keys)} runs that were made side by side are discarded. Give each run a "
                "folder of its own, as ProgramFunction does. For a global state, use processes, not threads."
            )
