"""What a use case holds."""

from dataclasses import dataclass, field

import openturns as ot


@dataclass(frozen=True, repr=False)
class UseCase:
    """A reliability problem and its answer.

    References come from closed forms, quadrature or large importance samples. They are good to 0.1%
    (0.5% for ``duffing`` and the derivatives of ``roof-truss``, 1% for the engineering problems), and
    differ from some published values.

    Attributes
    ----------
    model : :class:`openturns.Function`
    distribution : :class:`openturns.Distribution`
    probability : float
        The reference failure probability.
    threshold : float
    above : bool
        Whether failure is above the threshold, or else at or below it.
    distributionGradient, modelGradient : list of float
        Reference derivatives of the probability, in the order of ``getParameter()``. Empty if unknown.
    searchFunction : :class:`openturns.Function` or None
        A smooth stand-in for a model that is not smooth.
    """

    model: ot.Function
    distribution: ot.Distribution
    probability: float
    threshold: float = 0.0
    above: bool = False
    distributionGradient: list[float] = field(default_factory=list)
    modelGradient: list[float] = field(default_factory=list)
    searchFunction: ot.Function | None = None

    @property
    def event(self) -> ot.ThresholdEvent | ot.DomainEvent:
        """The failure event. With several outputs, any of them fails by passing the threshold."""
        output = ot.CompositeRandomVector(self.model, ot.RandomVector(self.distribution))
        count = self.model.getOutputDimension()
        if count == 1:
            return ot.ThresholdEvent(output, ot.Greater() if self.above else ot.LessOrEqual(), self.threshold)
        bounds = [self.threshold] * count
        has_lower_bound = [not self.above] * count
        has_upper_bound = [self.above] * count
        safe = ot.Interval(bounds, bounds, has_lower_bound, has_upper_bound)
        return ot.DomainEvent(output, ot.DomainComplement(safe))

    def __repr__(self) -> str:
        return f"UseCase({self.distribution.getDimension()} inputs, probability {self.probability:g})"
