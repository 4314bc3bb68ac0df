"""Rare-event reliability for OpenTURNS, from few model runs."""

from . import usecases
from .algorithms.akmcs import AKMCS
from .algorithms.bss.algorithm import BayesianSubsetSimulation
from .algorithms.bss.result import BayesianSubsetSimulationResult
from .algorithms.ce_amis.algorithm import EllipticalCEAMIS
from .algorithms.ce_amis.result import EllipticalCEAMISResult
from .algorithms.meta_is.algorithm import MetaIS
from .algorithms.meta_is.result import MetaISResult
from .algorithms.sur import StepwiseUncertaintyReduction
from .algorithms.vb_agp import VarianceBasedActiveGP, VarianceBasedActiveGPResult
from .base.algorithm import ReliabilityAlgorithm
from .base.kriging_algorithm import KrigingReliabilityAlgorithm
from .criteria.catalogue import (
    EFFCriterion,
    KMeansCriterion,
    RanjanCriterion,
    SURCriterion,
    TargetedIMSECriterion,
    UCriterion,
)
from .criteria.criterion import Criterion
from .criteria.selection import Candidates
from .design.optimization.algorithm import ReliabilityBasedOptimization
from .design.optimization.result import ReliabilityBasedOptimizationResult
from .design.parametric.algorithm import ParametricReliability
from .design.parametric.result import ParametricReliabilityResult
from .design.quantile.algorithm import TailQuantile
from .design.quantile.result import TailQuantileResult
from .evidence.measurement import Measurement
from .results.kriging_result import KrigingReliabilityResult
from .results.regions import FailureRegion
from .results.result import ReliabilityResult
from .sensitivity.controlled_bias import ControlledBiasResult, ControlledBiasSensitivity
from .sensitivity.result import SensitivityResult
from .sensitivity.score_function import ScoreFunctionSensitivity
from .sensitivity.target.algorithm import TargetSensitivity
from .sensitivity.target.result import TargetSensitivityResult
from .sensitivity.weighted_sample import WeightedSample
from .solvers.deferred_function import DeferredFunction
from .solvers.program_function import ProgramFunction
from .solvers.recorded_function import RecordedFunction
from .storage import old_modules as _old_modules
from .support.errors import ConvergenceWarning, ModelEvaluationError
from .tables.correlated_inputs import NatafDistribution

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
    "DeferredFunction",
    "EFFCriterion",
    "EllipticalCEAMIS",
    "EllipticalCEAMISResult",
    "FailureRegion",
    "KMeansCriterion",
    "KrigingReliabilityAlgorithm",
    "KrigingReliabilityResult",
    "Measurement",
    "MetaIS",
    "MetaISResult",
    "ModelEvaluationError",
    "NatafDistribution",
    "ParametricReliability",
    "ParametricReliabilityResult",
    "ProgramFunction",
    "RanjanCriterion",
    "RecordedFunction",
    "ReliabilityAlgorithm",
    "ReliabilityBasedOptimization",
    "ReliabilityBasedOptimizationResult",
    "ReliabilityResult",
    "SURCriterion",
    "ScoreFunctionSensitivity",
    "SensitivityResult",
    "StepwiseUncertaintyReduction",
    "TailQuantile",
    "TailQuantileResult",
    "TargetSensitivity",
    "TargetSensitivityResult",
    "TargetedIMSECriterion",
    "UCriterion",
    "VarianceBasedActiveGP",
    "VarianceBasedActiveGPResult",
    "WeightedSample",
    "usecases",
]

_old_modules.install()
