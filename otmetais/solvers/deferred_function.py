"""A function whose runs are made by someone else, and come back later."""

import os
from collections.abc import Sequence
from typing import Any

import openturns as ot

from ..running.journal import Journal
from ..support import checks
from ..support.errors import Halt, Status
from .jobs import all_jobs, awaited_jobs, want
from .recorded_function import RecordedFunction
from .recorder import Recorder, as_trouble
from .result_rows import column_names, read_rows
from .run_record import Key, Outcome
from .told_runs import store


class DeferredFunction(RecordedFunction):
    """A solver that Python cannot call: a scheduler, another machine, a test rig.

    A study on it returns, not converged, as soon as it needs runs that the file has not got. :meth:`ask`
    gives them, and :meth:`tell` takes their outputs. Then run the same script again, on any day and with any
    seed.

    Parameters
    ----------
    inputs, outputs : sequence of str
        The names of the model's inputs and outputs.
    path : str or path
        The file of the runs, made if it does not exist. It is that of a :class:`RecordedFunction`.
    tag : str, optional
        Any text that tells this model from another with the same names.

    Examples
    --------
    >>> model = otmetais.DeferredFunction(["r", "s"], ["margin"], "runs.db")  # doctest: +SKIP
    >>> algo.run()  # doctest: +SKIP
    >>> points = model.ask()  # doctest: +SKIP
    >>> model.tell(points, outputs)  # doctest: +SKIP
    """

    def __init__(
        self, inputs: Sequence[str], outputs: Sequence[str], path: str | os.PathLike[str], *, tag: str = ""
    ) -> None:
        inputs = checks.names(inputs, "inputs")
        outputs = checks.names(outputs, "outputs")
        checks.names([*inputs, *outputs], "inputs and outputs together")
        if not isinstance(path, (str, os.PathLike)):
            raise TypeError(f"path must name the file of the runs, got {type(path).__name__}")
        function = ot.SymbolicFunction([f"x{i}" for i in range(len(inputs))], ["0"] * len(outputs))
        function.setDescription([*inputs, *outputs])
        self._open(Deferrer, function, path, tag)

    def ask(self) -> ot.Sample:
        """The points whose runs are awaited. It is empty once all are back, and after the study has ended."""
        return self._inputs([job.key for job in awaited_jobs(self._recorder.record)])

    def tell(self, points: Any, outputs: Any = None) -> None:
        """Store the results of any of the awaited runs, in any order. Telling one twice does no harm.

        A row that cannot be read, or contradicts the record, raises a ``ValueError`` with its number, and
        then none is stored. :meth:`correct` replaces a result that was told wrongly. While no run is awaited,
        runs at any other points are taken too: a study starts from them.

        Parameters
        ----------
        points : 2-d sequence of float, labelled table, or path
            Points from :meth:`ask`, to at least 6 digits. Without ``outputs``, a table, a CSV file or an xlsx
            workbook that holds the outputs too. A column ``id``, as the command line exports it, may stand
            for the inputs.
        outputs : 2-d sequence of float, optional
            NaN is a failed run, and so are the words ``"nan"``, ``"error"``, ``"timeout"`` and ``"lost"``.
            None is a run that is not back. A NaN in a pandas object could be either, and is refused. A failed
            run may later be told its outputs.
        """
        record = self._recorder.record
        store(record, read_rows(column_names(record), points, outputs))

    def correct(self, points: Any, outputs: Any = None) -> None:
        """Replace results that were told wrongly. The arguments are those of :meth:`tell`.

        A value may become another value or a failure, and a failure a value or another failure. Rows that
        agree with the record change nothing, and results that were awaited are stored. Then run the study
        again: it chooses its points afresh, and uses the runs that it has before it asks for new ones.
        """
        record = self._recorder.record
        store(record, read_rows(column_names(record), points, outputs), may_correct=True)


class Deferrer(Recorder):
    """A recorder that makes a job of each missing run, and stops the study where it would have to wait.

    The wanted jobs are those that each study of this script last waited for.
    """

    is_deferred = True

    def join(self, journal: Journal, limit: int | None) -> None:
        super().join(journal, limit)
        self._study = journal.study
        self._has_waited = False
        self._wanted[self._study] = {}

    def leave(self, is_over: bool) -> None:
        if is_over and not self._has_waited:
            self._wanted[self._study] = {}
            self._publish()
        self._study = ""
        super().leave(is_over)

    def start(self, keys: list[Key]) -> None:
        self._wanted.setdefault(self._study, {}).update(dict.fromkeys(self._missing(keys)))

    def awaits(self, key: Key) -> bool:
        return key not in self.record.outcomes

    def withdraw(self, key: Key) -> bool:
        return self.awaits(key)

    def wait(self) -> None:
        self._publish()
        self._has_waited = True
        count = sum(map(self.awaits, self._wanted[self._study]))
        runs = "1 run is" if count == 1 else f"{count} runs are"
        raise Halt(
            Status.INTERRUPTION, f"{runs} awaited: see ask() and tell(), and run the study again"
        ).as_runtime_error()

    def _publish(self) -> None:
        """Write the wanted jobs to the file. A call from outside any study withdraws none."""
        wanted = {key: None for keys in self._wanted.values() for key in keys}
        with as_trouble():
            want(self.record, wanted, withdraw_others=bool(self._study))

    def _again(self, key: Key) -> Outcome:
        self._complete([key])
        return self.record.outcomes[key]

    def _stored_keys(self) -> list[Key]:
        return list({*super()._stored_keys(), *(job.key for job in all_jobs(self.record))})

    def _set_state(self, state: dict[str, Any]) -> None:
        super()._set_state(state)
        self._wanted: dict[str, dict[Key, None]] = {}  # by study; "" for calls from outside any
        self._study = ""
        self._has_waited = False
