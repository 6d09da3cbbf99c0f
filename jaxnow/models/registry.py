"""Finding a model's class from its kind."""

from importlib import import_module
from typing import TYPE_CHECKING

from jaxnow.errors import InputError, suggest

if TYPE_CHECKING:
    from jaxnow.models.base import Model

# Each built-in kind's module and class. A module is imported only when its kind is asked for.
KINDS = {
    "ar": "var.ar:AR",
    "bart_midas": "midas.bart_midas:BartMidas",
    "bayes_midas": "midas.bayes_midas:BayesMidas",
    "bvar": "var.bvar:BVAR",
    "dfm": "factor.dfm:DynamicFactors",
    "dlm": "drifting.dlm:DLM",
    "external": "combination.external:External",
    "gp_midas": "midas.gp_midas:GpMidas",
    "mfvar": "var.mfvar:MFVAR",
    "midas": "midas.regression:Midas",
    "midas_factor": "factor.midas_factor:FactorMidas",
    "midas_gas": "midas.midas_gas:MidasGas",
    "pool": "combination.pool:Pool",
    "sem": "equations.sem:SEM",
    "stacked_bvar": "var.stacked_bvar:StackedBVAR",
    "synthesis": "combination.synthesis:Synthesis",
    "tvp_ar": "drifting.tvp_ar:TVPAR",
    "uc": "drifting.uc:UC",
}


def kinds() -> list[str]:
    """The built-in kinds, without importing them."""
    return sorted(KINDS)


def model_class(kind: str) -> "type[Model]":
    """The class whose fields are the config keys of `kind`."""
    if kind not in KINDS:
        raise InputError(f"there is no kind '{kind}'. {suggest(kind, kinds())}")
    module, name = KINDS[kind].split(":")
    return getattr(import_module(f"jaxnow.models.{module}"), name)
