"""Finding a model's class from its kind: a built-in one, or one that a package has registered."""

from importlib import import_module
from importlib.metadata import entry_points
from typing import TYPE_CHECKING

from jaxnow.errors import InputError, suggest

if TYPE_CHECKING:
    from jaxnow.models.base import Model

ENTRY_POINTS = "jaxnow.models"

# Each built-in kind's module and class. A module is imported only when its kind is asked for.
KINDS = {
    "accounts": "bridge.accounts:Accounts",
    "ar": "var.ar:AR",
    "bart_midas": "midas.bart_midas:BartMidas",
    "bayes_midas": "midas.bayes_midas:BayesMidas",
    "bridge": "bridge.model:Bridge",
    "bvar": "var.bvar:BVAR",
    "dfm": "factor.dfm:DynamicFactors",
    "dlm": "drifting.dlm:DLM",
    "external": "combination.external:External",
    "gp_midas": "midas.gp_midas:GpMidas",
    "learnt_bridge": "bridge.learnt:LearntBridge",
    "mean": "yardsticks:Mean",
    "mfvar": "var.mfvar:MFVAR",
    "midas": "midas.regression:Midas",
    "midas_factor": "factor.midas_factor:FactorMidas",
    "midas_gas": "midas.midas_gas:MidasGas",
    "pool": "combination.pool:Pool",
    "random_walk": "yardsticks:RandomWalk",
    "sem": "equations.sem:SEM",
    "stacked_bvar": "var.stacked_bvar:StackedBVAR",
    "synthesis": "combination.synthesis:Synthesis",
    "tvp_ar": "drifting.tvp_ar:TVPAR",
    "uc": "drifting.uc:UC",
}


def kinds() -> list[str]:
    """The built-in kinds, without importing them."""
    return sorted(KINDS)


def all_kinds() -> list[str]:
    """Those, and the kinds of installed packages."""
    return sorted({*KINDS, *entry_points(group=ENTRY_POINTS).names})


def model_class(kind: str) -> "type[Model]":
    """The class whose fields are the config keys of `kind`."""
    if kind not in KINDS:
        return _registered(kind)
    module, name = KINDS[kind].split(":")
    return getattr(import_module(f"jaxnow.models.{module}"), name)


def _registered(kind: str) -> "type[Model]":
    """A kind is only ever looked up among what is installed, so a config cannot name code."""
    from jaxnow.models.base import Model

    found = {point.value: point for point in entry_points(group=ENTRY_POINTS, name=kind)}
    if not found:
        raise InputError(f"there is no kind '{kind}'. {suggest(kind, all_kinds())}")
    if len(found) > 1:
        raise InputError(
            f"the kind '{kind}' is registered as {' and as '.join(sorted(found))}. Uninstall one."
        )
    ((place, point),) = found.items()
    try:
        cls = point.load()
    except Exception as error:
        raise InputError(
            f"the kind '{kind}' is registered as {place}, which does not load "
            f"({type(error).__name__}: {error}). Repair that package, or install it again."
        ) from error
    if not (isinstance(cls, type) and issubclass(cls, Model)):
        raise InputError(
            f"the kind '{kind}' is registered as {place}, which is no subclass of "
            "jaxnow.models.Model. Correct that package's entry point."
        )
    return cls
