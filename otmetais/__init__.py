"""Rare-event reliability for OpenTURNS, from few model runs."""

from . import usecases
from .algorithms.akmcs import AKMCS
from .algorithms.base import ReliabilityAlgorithm
from .algorithms.bss import BayesianSubsetSimulation
from .algorithms.ce_amis.algorithm import EllipticalCEAMIS
from .algorithms.ce_amis.regions import FailureRegion
from .algorithms.ce_amis.result import EllipticalCEAMISResult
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
from .model.recorded_function import RecordedFunction
from .sensitivity.controlled_bias import ControlledBiasResult, ControlledBiasSensitivity
from .sensitivity.result import SensitivityResult
from .sensitivity.score_function import ScoreFunctionSensitivity
from .sensitivity.weighted_sample import WeightedSample

__version__ = "0.1.0"

__all__ = [
    "AKMCS",
    "BayesianSubsetSimulation",
    "BayesianSubsetSimulationResult",
    "Candidates",
    "ControlledBiasResult",
    "ControlledBiasSensitivity",
    "ConvergenceWarning",
    "Criterion",
    "EFFCriterion",
    "EllipticalCEAMIS",
    "EllipticalCEAMISResult",
    "FailureRegion",
    "KMeansCriterion",
    "KrigingReliabilityAlgorithm",
    "KrigingReliabilityResult",
    "MetaIS",
    "MetaISResult",
    "ModelEvaluationError",
    "RanjanCriterion",
    "RecordedFunction",
    "ReliabilityAlgorithm",
    "ReliabilityResult",
    "SURCriterion",
    "ScoreFunctionSensitivity",
    "SensitivityResult",
    "StepwiseUncertaintyReduction",
    "TargetedIMSECriterion",
    "UCriterion",
    "VarianceBasedActiveGP",
    "VarianceBasedActiveGPResult",
    "WeightedSample",
    "usecases",
]
