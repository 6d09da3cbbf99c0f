"""Gaussian-process regression with a squared-exponential kernel, exact under padding.

The same model for NumPyro is in `numpyro_model`.
"""

from jaxnow.kernels.gp.algebra import Factor, correlation, factorise, predict, squared_distances
from jaxnow.kernels.gp.sampler import Kernel, Regression, State, init, step

__all__ = [
    "Factor",
    "Kernel",
    "Regression",
    "State",
    "correlation",
    "factorise",
    "init",
    "predict",
    "squared_distances",
    "step",
]
