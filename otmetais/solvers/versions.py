"""Finds the version of a record that a model belongs to, so that the runs of different models never mix."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import openturns as ot

from ..running.records import RunSelection
from .file_parts import OUTSIDE
from .fingerprint import (
    ANY_DIGEST,
    PATTERNS,
    Fingerprint,
    Fingerprinter,
    Parts,
    are_only_comments,
    describe_changes,
    is_value,
    may_be_changed_by_a_run,
)
from .journal_table import JournalTable
from .model_check import ModelCheck, extreme_keys, outlying_key, successful_runs
from .run_record import FIRST_VERSION, GRADIENT, Key, Outcome, RunRecord

_CHECKS_AFTER_COMMENTS = 2  # also for a record that has no fingerprint


class VersionReport(NamedTuple):
    """The number of checking runs, and in words what became of the stored runs, if there were any."""

    checks: int = 0
    account: str = ""


class _Candidate(NamedTuple):
    """A stored version. ``changes`` names the parts in which the model differs from it, if that is known."""

    version: int
    changes: list[str] | None

    @property
    def is_unknown(self) -> bool:
        """Whether the version has no fingerprint, as in a record of an older format."""
        return self.changes is None

    @property
    def is_unchanged(self) -> bool:
        """Whether the model has the version's fingerprint."""
        return self.changes == []

    @property
    def is_edited(self) -> bool:
        """Whether the model is known to differ in more than comments."""
        return self.changes is not None and not are_only_comments(self.changes)


class VersionFinder:
    """Sets the version of a record, from the fingerprint of a function and from checking runs.

    ``run`` makes one run, whatever the record holds. Without ``recheck``, no run is made unless the
    fingerprint has changed.
    """

    def __init__(self, function: ot.Function, run: Callable[[Key], Outcome], recheck: bool) -> None:
        self._fingerprinter = Fingerprinter(function)
        self._run = run
        self._recheck = recheck
        self._fingerprint: Fingerprint | None = None  # when the model was last known to be the version
        self._own_changes: list[str] | None = None  # the parts that a run changes; None until the first run

    @property
    def has_python_code(self) -> bool:
        return self._fingerprint is not None and self._fingerprint.has_python_code

    def is_up_to_date(self) -> bool:
        """Return whether a version was found, and the model still looks as it did then."""
        if self._fingerprint is None:
            return False
        return not self._fingerprinter.take().changes_since(self._steady_parts())

    def find_without_runs(self, record: RunRecord) -> bool:
        """Set the version that the model looks like. Return False if only checking runs can tell."""
        if self._fingerprint is not None and (not self.has_python_code or self.is_up_to_date()):
            return True  # a formula or a program stays the one that it was made as
        candidates = _candidates(record, self._fingerprinter.take())
        if not candidates or candidates[0].changes:
            return False
        record.version = candidates[0].version
        return True

    def find(self, record: RunRecord, selection: RunSelection) -> VersionReport:
        """Set the version whose runs the model reproduces, or else a new one."""
        fingerprint = self._fingerprinter.take()
        self._fingerprint = None
        self._own_changes = None
        record.refresh()
        check = ModelCheck(self._run)
        report = self._choose(record, fingerprint, check, selection)
        self._fingerprint = fingerprint
        if check.count:
            self.note_own_changes(record)
        return report._replace(checks=0 if fingerprint.is_formula else check.count)

    def note_own_changes(self, record: RunRecord) -> None:
        """After the first run: allow for the parts that a run changes, such as a log or a counter."""
        if self._own_changes is None and self._fingerprint is not None:
            changes = self._fingerprinter.take().changes_since(self._fingerprint.parts)
            self._own_changes = list(filter(may_be_changed_by_a_run, changes))
            _remember(record, self._steady_parts())

    def note_changed_values(self, record: RunRecord) -> None:
        """After later runs: allow for the values of a Python model that those have changed."""
        if self._own_changes is not None:
            changes = self._fingerprinter.take().changes_since(self._steady_parts())
            self._own_changes += filter(is_value, changes)
            _remember(record, self._steady_parts())

    def require_same_files(self) -> None:
        """Before a run within a study: refuse to go on if a file that the program may read was edited."""
        if self._own_changes is None or not self._recheck:
            return
        files = {name: digest for name, digest in self._steady_parts().items() if name.endswith(OUTSIDE)}
        if not files:
            return
        changes = self._fingerprinter.take().changes_since(files)
        if not are_only_comments(changes):
            raise RuntimeError(
                f"{describe_changes(changes)} changed while the study ran. Start the study again: it checks "
                "the model against its runs. If the program does not read that file, pass recheck=False."
            )

    def _steady_parts(self) -> Parts:
        """Return the parts of the present version, with any digest allowed for those that a run changes."""
        assert self._fingerprint is not None
        return self._fingerprint.parts | dict.fromkeys(self._own_changes or (), ANY_DIGEST)

    def _choose(
        self, record: RunRecord, fingerprint: Fingerprint, check: ModelCheck, selection: RunSelection
    ) -> VersionReport:
        account = ""
        unused_versions = []  # they have no run that the study could ask for, so they need no check
        for candidate in _candidates(record, fingerprint):
            record.version = candidate.version
            stored = _runs_to_compare(record, candidate, selection)
            if not stored:
                if not candidate.changes:
                    unused_versions.append(candidate.version)
                continue
            keys = self._keys_to_check(stored, candidate, fingerprint, selection)
            if check.agrees(stored, keys, looks_changed=bool(candidate.changes)):
                if candidate.is_edited:
                    _copy_version(record, fingerprint, check, selection)
                elif not candidate.is_unchanged:
                    _remember(record, fingerprint.parts)
                return VersionReport(account=_confirmation_message(candidate, fingerprint, check))
            account = account or _refutation_message(candidate, len(stored))
        if unused_versions and not account:
            record.version = unused_versions[0]
            _remember(record, fingerprint.parts)
            return VersionReport()
        record.require_writable()
        with record.transaction():
            _start_version(record, fingerprint, may_join=not account)
            record.add_all(successful_runs(check.new_runs), [])
        record.refresh()
        return VersionReport(account=account)

    def _keys_to_check(
        self,
        stored: dict[Key, Outcome],
        candidate: _Candidate,
        fingerprint: Fingerprint,
        selection: RunSelection,
    ) -> list[Key]:
        """Return the stored runs to make again: the more the model has changed, the more of them."""
        if candidate.is_unchanged and fingerprint.is_complete:
            return []
        if fingerprint.is_formula:
            return list(stored)
        if not self._recheck and not candidate.changes:
            return []
        keys = [key for key in selection.critical(stored) if key in stored]
        if candidate.is_unchanged:
            return keys[:1] or list(stored)[-1:]  # a study's last runs lie near its limit state
        if keys and (candidate.is_unknown or PATTERNS in (candidate.changes or ())):
            keys.insert(1, outlying_key(stored))  # its numbers may have been written or read wrongly then
        keys = list(dict.fromkeys(keys)) or extreme_keys(stored)
        return keys if candidate.is_edited else keys[:_CHECKS_AFTER_COMMENTS]


def _candidates(record: RunRecord, fingerprint: Fingerprint) -> list[_Candidate]:
    """Return the versions that the model may be, in the order in which to check them.

    They are those with this fingerprint, the newest first. If there is none, they are the version that is
    most like it, and the runs of an older format.
    """
    known = [_Candidate(version, fingerprint.changes_since(parts)) for version, parts in record.fingerprints]
    same = sorted({one.version for one in known if not one.changes}, reverse=True)
    if same:
        return [_Candidate(version, []) for version in same]
    if not known:
        return [_Candidate(FIRST_VERSION, None)]
    with_runs = [one for one in known if successful_runs(record.copy(one.version))]
    with_runs.sort(key=lambda one: (one.is_edited, len(one.changes or ()), -one.version))
    candidates = with_runs[:1]
    if FIRST_VERSION not in {one.version for one in known}:
        candidates.append(_Candidate(FIRST_VERSION, None))
    return candidates


def _runs_to_compare(record: RunRecord, candidate: _Candidate, selection: RunSelection) -> dict[Key, Outcome]:
    """Return the successful runs of the present version that the study could ask for.

    A version with no fingerprint is about to get one, so it is checked on any runs that it has.
    """
    runs = successful_runs(record.copy())
    reachable = {key: runs[key] for key in selection.reachable(runs)} if runs else {}
    return runs if candidate.is_unknown and not reachable else reachable


def _remember(record: RunRecord, parts: Parts) -> None:
    """Store a fingerprint of the present version. A read-only record is checked again next time."""
    if (record.version, parts) not in record.fingerprints:
        with suppress(OSError):
            record.add_fingerprint(parts)


def _start_version(record: RunRecord, fingerprint: Fingerprint, may_join: bool) -> None:
    """Move to a new version. If it ``may_join``, take the one that another process has just begun."""
    record.refresh()
    versions = [version for version, parts in record.fingerprints if parts == fingerprint.parts]
    if may_join and versions:
        record.version = versions[-1]
    else:
        record.version = record.versions()[-1] + 1
        record.add_fingerprint(fingerprint.parts)


def _copy_version(
    record: RunRecord, fingerprint: Fingerprint, check: ModelCheck, selection: RunSelection
) -> None:
    """Start a version for an edited model, with the journals and the successful runs of the present one.

    Failed runs are left behind, since the edit may have mended them. So are the runs of other load cases,
    which were not checked. A read-only record stays as it is.
    """
    old_version = record.version
    everything = record.copy()
    outcomes = {key: everything[key] for key in selection.reachable(everything)}
    runs = successful_runs(outcomes)
    if check.gradient_agrees(outcomes):
        runs |= successful_runs(outcomes, GRADIENT)
    try:
        record.require_writable()
    except OSError:
        return
    with record.transaction():
        _start_version(record, fingerprint, may_join=False)
        record.add_all(runs, [])
        JournalTable(record).copy_from(old_version)
    record.refresh()


def _confirmation_message(candidate: _Candidate, fingerprint: Fingerprint, check: ModelCheck) -> str:
    if candidate.is_unknown:
        seen = "the record had no fingerprint of the model"
    elif candidate.changes:
        seen = f"{describe_changes(candidate.changes)} changed"
    else:
        seen = "the model's fingerprint is unchanged"
    if not check.count:
        return seen if candidate.is_unchanged and fingerprint.is_complete else f"{seen}; no run was checked"
    runs = "1 checking run agrees" if check.count == 1 else f"{check.count} checking runs agree"
    return f"{seen}; {runs} with the record" + (", within the model's scatter" if check.has_scatter else "")


def _refutation_message(candidate: _Candidate, count: int) -> str:
    seen = f"{describe_changes(candidate.changes)} changed, and " if candidate.changes else ""
    return f"{seen}the model does not reproduce the stored runs: those {count} are kept apart"
