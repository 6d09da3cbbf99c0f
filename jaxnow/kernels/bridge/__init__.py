"""Bridge equations: fill the missing months, aggregate them exactly, and regress.

`estimate` fits a system of equations to a `Sample`, and `path` forecasts it from an `Edge`.
"""

from jaxnow.kernels.bridge.aggregation import Layout, aggregate
from jaxnow.kernels.bridge.paths import Edge, path
from jaxnow.kernels.bridge.regression import Prior
from jaxnow.kernels.bridge.system import Estimates, Sample, Terms, estimate

__all__ = [
    "Edge",
    "Estimates",
    "Layout",
    "Prior",
    "Sample",
    "Terms",
    "aggregate",
    "estimate",
    "path",
]
