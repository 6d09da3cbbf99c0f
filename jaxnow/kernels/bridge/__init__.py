"""Bridge equations: fill the missing months, aggregate them exactly, and regress.

`estimate` and `path` join the three steps for a system of equations. Each step also serves alone.
"""

from jaxnow.kernels.bridge.aggregation import Layout, aggregate
from jaxnow.kernels.bridge.filling import Dynamics, fill, fit_dynamics
from jaxnow.kernels.bridge.paths import Edge, path
from jaxnow.kernels.bridge.regression import Prior, Regression, regress
from jaxnow.kernels.bridge.system import Estimates, Sample, Terms, estimate

__all__ = [
    "Dynamics",
    "Edge",
    "Estimates",
    "Layout",
    "Prior",
    "Regression",
    "Sample",
    "Terms",
    "aggregate",
    "estimate",
    "fill",
    "fit_dynamics",
    "path",
    "regress",
]
