"""Vector autoregressions: conjugate posteriors, the Minnesota prior, paths and conditions.

Coefficients have a row for each regressor and a column for each equation. Regressors are all
variables at lag one, then at lag two and so on, then the constant and any exogenous terms.
"""

from jaxnow.kernels.var.conditioning import conditional_path, nested_updates
from jaxnow.kernels.var.conjugate import (
    NormalInverseWishart,
    draw_parameters,
    log_marginal_likelihood,
    update,
)
from jaxnow.kernels.var.minnesota import Spectrum, posterior_at, spectrum, tightness_nodes
from jaxnow.kernels.var.paths import lagged, path
from jaxnow.kernels.var.predictive import CommonVolatility, Simulation, simulate
from jaxnow.kernels.var.responses import cholesky_responses, generalised_responses, variance_shares

__all__ = [
    "CommonVolatility",
    "NormalInverseWishart",
    "Simulation",
    "Spectrum",
    "cholesky_responses",
    "conditional_path",
    "draw_parameters",
    "generalised_responses",
    "lagged",
    "log_marginal_likelihood",
    "nested_updates",
    "path",
    "posterior_at",
    "simulate",
    "spectrum",
    "tightness_nodes",
    "update",
    "variance_shares",
]
