"""The settings for an existing structure: the evidence on it, and the reliability that it must have."""

from typing import Any

from scipy import special

from ..events.problem import Problem
from ..evidence.evidence_reader import checked_evidence, with_evidence
from ..support import checks

_LEAST_INDEX = 1  # a smaller number is most likely a probability, and would be met by any structure
_LARGEST_INDEX = 8.5  # its probability is about the smallest that a study can tell from 0
_METHODS = "use MetaIS, StepwiseUncertaintyReduction or another method that estimates one probability"


class AssessmentSettings:
    """The part of an algorithm that holds the evidence and the required reliability index."""

    _estimates_probability = False  # whether the answer is the probability of one fixed event
    # The defaults, which older pickles take too.
    _evidence: tuple[Any, ...] = ()
    _minimum_index: float | None = None

    def setEvidence(self, evidence: Any) -> None:
        """Give what has been seen of the structure. The result is then the probability given that evidence.

        Outputs of the event's own model share its runs. Any other function is run at the same points.

        Parameters
        ----------
        evidence : list of events and :class:`Measurement`
            The events are known to have occurred. All are built on the random inputs of the failure event.
            There may be 50 events and measured values in all. An empty list removes the evidence.
        """
        items = checked_evidence(evidence)
        if items and not self._estimates_probability:
            raise ValueError(f"{type(self).__name__} takes no evidence: {_METHODS}")
        problem = self._read()
        self._check_new_outputs(with_evidence(self._read_event(), items), problem)
        self._evidence = items

    def getEvidence(self) -> list[Any]:
        """The events and the measurements that were given to :meth:`setEvidence`."""
        return list(self._evidence)

    def setMinimumReliabilityIndex(self, minimumReliabilityIndex: float | None) -> None:
        """Give the reliability index that the structure must have, from 1 up. None (default) removes it.

        The study then stops as soon as it is decided whether that is met, or else at the target precision.
        :meth:`ReliabilityResult.getVerdict` has the answer. The index is for the whole duration of a
        lifetime; with :meth:`setMinimumProbability`, the study does not stop early.
        """
        if minimumReliabilityIndex is None:
            self._minimum_index = None
            return
        if not self._estimates_probability:
            raise ValueError(f"{type(self).__name__} gives no verdict on one reliability index: {_METHODS}")
        index = checks.positive(minimumReliabilityIndex, "minimumReliabilityIndex")
        if index < _LEAST_INDEX:
            raise ValueError(
                f"minimumReliabilityIndex must be at least {_LEAST_INDEX}, got {index:g}, which looks like a "
                f"probability. A probability of failure of {min(index, 1 - index):.3g} is an index of "
                f"{abs(special.ndtri(index)):.3f}"
            )
        if index > _LARGEST_INDEX:
            raise ValueError(f"minimumReliabilityIndex must be at most {_LARGEST_INDEX}, got {index:g}")
        self._minimum_index = index

    def getMinimumReliabilityIndex(self) -> float | None:
        """The reliability index that the structure must have, or None."""
        return self._minimum_index

    @property
    def _required_probability(self) -> float:
        """The largest probability of failure that is allowed, or 0 if there is no requirement."""
        return 0.0 if self._minimum_index is None else float(special.ndtr(-self._minimum_index))

    def _read_event(self) -> Problem:
        """Return the event as conditions on the outputs, without the evidence."""
        raise NotImplementedError

    def _read(self) -> Problem:
        """Return the event as conditions on the outputs, with the observations of the evidence."""
        return with_evidence(self._read_event(), self._evidence)

    def _check_new_outputs(self, problem: Problem, old: Problem) -> None:
        """Refuse evidence that changes the outputs of a run, if a setting has a value for each of those."""

    def _refuse_with_evidence(self, is_set: bool, what: str, remedy: str) -> None:
        """Refuse a setting that cannot allow for evidence. ``remedy`` is the call that removes it."""
        if self._evidence and is_set:
            raise ValueError(f"{what} cannot allow for evidence: call {remedy}, or setEvidence([])")
