"""Mixed-frequency nowcasting and real-time backtests in JAX.

The verbs load on first use, so that importing this package, or only its kernels, stays quick.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "Comparison": "jaxnow.evaluate.comparison",
    "compare": "jaxnow.evaluate.compare",
    "export": "jaxnow.evaluate.export",
    "EXAMPLE": "jaxnow.api.demo",
    "fit": "jaxnow.api.fit.verb",
    "FittedModel": "jaxnow.api.fit.fitted_model",
    "InputError": "jaxnow.errors",
    "JaxnowWarning": "jaxnow.errors",
    "Run": "jaxnow.runs.run",
    "ahead": "jaxnow.api.ahead",
    "backtest": "jaxnow.api.verbs",
    "demo": "jaxnow.api.demo",
    "importance": "jaxnow.api.importance",
    "init": "jaxnow.api.init",
    "learn": "jaxnow.api.learn",
    "Learnt": "jaxnow.api.learn",
    "load_run": "jaxnow.runs.run",
    "news": "jaxnow.api.news",
    "nowcast": "jaxnow.api.verbs",
    "read": "jaxnow.api.read",
    "scenario": "jaxnow.api.scenario",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxnow' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
