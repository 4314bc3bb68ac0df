"""The two variants of the kriging algorithms, between which ``setSafeguards`` chooses."""

from dataclasses import dataclass

from ..enrichment.batch_policies import BatchPolicy, DefaultBatches, PublishedBatches
from ..enrichment.stopping_policies import DefaultStopping, PublishedStopping, StoppingPolicy
from ..kriging.fit_methods import DefaultFit, FitMethod, PublishedFit
from ..surrogate.error_models import CalibratedErrors, ErrorModel, PublishedErrors


@dataclass(frozen=True)
class Variant:
    """One object for each layer whose behaviour depends on the safeguards."""

    fit_method: FitMethod
    error_model: ErrorModel
    batches: BatchPolicy
    stopping: StoppingPolicy


DEFAULT = Variant(DefaultFit(), CalibratedErrors(), DefaultBatches(), DefaultStopping())
PUBLISHED = Variant(PublishedFit(), PublishedErrors(), PublishedBatches(), PublishedStopping())
