"""Rare-event reliability for OpenTURNS, from few model runs."""

from . import usecases
from .algorithms.akmcs import AKMCS
from .algorithms.base import ReliabilityAlgorithm
from .algorithms.bss import BayesianSubsetSimulation
from .algorithms.kriging_base import KrigingReliabilityAlgorithm
from .algorithms.kriging_result import KrigingReliabilityResult
from .algorithms.levels import BayesianSubsetSimulationResult
from .algorithms.meta_is import MetaIS, MetaISResult
from .algorithms.result import ReliabilityResult
from .algorithms.sur import StepwiseUncertaintyReduction
from .algorithms.vb_agp import VarianceBasedActiveGP, VarianceBasedActiveGPResult
from .enrichment.criteria import (
    EFFCriterion,
    KMeansCriterion,
    RanjanCriterion,
    SURCriterion,
    TargetedIMSECriterion,
    UCriterion,
)
from .enrichment.criterion import Criterion
from .enrichment.selection import Candidates
from .model.errors import ConvergenceWarning, ModelEvaluationError

__version__ = "0.1.0"

__all__ = [
    "AKMCS",
    "BayesianSubsetSimulation",
    "BayesianSubsetSimulationResult",
    "Candidates",
    "ConvergenceWarning",
    "Criterion",
    "EFFCriterion",
    "KMeansCriterion",
    "KrigingReliabilityAlgorithm",
    "KrigingReliabilityResult",
    "MetaIS",
    "MetaISResult",
    "ModelEvaluationError",
    "RanjanCriterion",
    "ReliabilityAlgorithm",
    "ReliabilityResult",
    "SURCriterion",
    "StepwiseUncertaintyReduction",
    "TargetedIMSECriterion",
    "UCriterion",
    "VarianceBasedActiveGP",
    "VarianceBasedActiveGPResult",
    "usecases",
]
