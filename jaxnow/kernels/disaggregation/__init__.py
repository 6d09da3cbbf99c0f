"""Temporal disaggregation: months that follow some indicators and average to known quarters.

Any whole number of steps may stand for the months, and any period for the quarter. JAX arrays give
JAX arrays, under `jit`, `vmap` and `grad`. NumPy arrays give NumPy arrays, and nothing is compiled.
"""

from jaxnow.kernels.disaggregation.growth import GrowthFit, GrowthPath, fit_growth, spread_growth
from jaxnow.kernels.disaggregation.levels import Disaggregation, chow_lin, fernandez

__all__ = [
    "Disaggregation",
    "GrowthFit",
    "GrowthPath",
    "chow_lin",
    "fernandez",
    "fit_growth",
    "spread_growth",
]
