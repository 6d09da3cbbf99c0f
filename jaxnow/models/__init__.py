"""Every kind of model as a class, and the contract that a new one keeps.

A name is imported on first use, so that asking for one model does not load them all.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from jaxnow.models.registry import KINDS

if TYPE_CHECKING:  # for editors
    from jaxnow.models.base import CannotForecast, Cell, Fit, Model, Prediction, Request, Task
    from jaxnow.models.bridge.accounts import Accounts
    from jaxnow.models.bridge.learnt import LearntBridge
    from jaxnow.models.bridge.model import Bridge
    from jaxnow.models.combination.external import External
    from jaxnow.models.combination.pool import Pool
    from jaxnow.models.combination.synthesis import Synthesis
    from jaxnow.models.drifting.dlm import DLM
    from jaxnow.models.drifting.tvp_ar import TVPAR
    from jaxnow.models.drifting.uc import UC
    from jaxnow.models.equations.sem import SEM
    from jaxnow.models.factor.dfm import DynamicFactors
    from jaxnow.models.factor.midas_factor import FactorMidas
    from jaxnow.models.midas.bart_midas import BartMidas
    from jaxnow.models.midas.bayes_midas import BayesMidas
    from jaxnow.models.midas.gp_midas import GpMidas
    from jaxnow.models.midas.midas_gas import MidasGas
    from jaxnow.models.midas.regression import Midas
    from jaxnow.models.padding import pad
    from jaxnow.models.var.ar import AR
    from jaxnow.models.var.bvar import BVAR
    from jaxnow.models.var.mfvar import MFVAR
    from jaxnow.models.var.stacked_bvar import StackedBVAR
    from jaxnow.models.yardsticks import Mean, RandomWalk

__all__ = [
    "AR",
    "BVAR",
    "DLM",
    "MFVAR",
    "SEM",
    "TVPAR",
    "UC",
    "Accounts",
    "BartMidas",
    "BayesMidas",
    "Bridge",
    "CannotForecast",
    "Cell",
    "DynamicFactors",
    "External",
    "FactorMidas",
    "Fit",
    "GpMidas",
    "LearntBridge",
    "Mean",
    "Midas",
    "MidasGas",
    "Model",
    "Pool",
    "Prediction",
    "RandomWalk",
    "Request",
    "StackedBVAR",
    "Synthesis",
    "Task",
    "pad",
]

_HOMES = {name: module for module, name in (place.split(":") for place in KINDS.values())}
_HOMES["pad"] = "padding"


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'jaxnow.models' has no attribute {name!r}")
    return getattr(import_module(f"jaxnow.models.{_HOMES.get(name, 'base')}"), name)


def __dir__() -> list[str]:
    return list(__all__)
