"""Bridge equations: fill the missing months, aggregate them exactly, and regress.

`estimate` fits a system of equations to a `Sample`, and `path` forecasts it from an `Edge`.
`estimate_learnt` fits equations whose `Settings` are learnt: `backtest` is differentiable in them,
and `learn` descends its errors.
"""

from jaxnow.kernels.bridge.aggregation import Layout, aggregate
from jaxnow.kernels.bridge.backtesting import Cases, backtest, case
from jaxnow.kernels.bridge.learning import learn
from jaxnow.kernels.bridge.learnt import Hints, Settings, estimate_learnt
from jaxnow.kernels.bridge.paths import Edge, path
from jaxnow.kernels.bridge.regression import Prior
from jaxnow.kernels.bridge.system import Estimates, Sample, Terms, estimate

__all__ = [
    "Cases",
    "Edge",
    "Estimates",
    "Hints",
    "Layout",
    "Prior",
    "Sample",
    "Settings",
    "Terms",
    "aggregate",
    "backtest",
    "case",
    "estimate",
    "estimate_learnt",
    "learn",
    "path",
]
