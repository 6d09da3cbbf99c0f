"""Dynamic factor models for mixed frequencies, at a cost that is linear in periods and series.

    latent[t] = loadings @ factors[t] + term[t]

The factors follow a VAR, and each series' idiosyncratic term an AR(1). A fine series is its latent
value; a coarse one is a weighted sum of its recent latent values.
"""

from jaxnow.kernels.factor.cells import cell_moments
from jaxnow.kernels.factor.components import starting_values
from jaxnow.kernels.factor.em import Estimate, estimate
from jaxnow.kernels.factor.panel import (
    Panel,
    Parameters,
    Scales,
    Structure,
    panel_of,
    plain_scales,
    triangular_weights,
)
from jaxnow.kernels.factor.system import log_likelihood

__all__ = [
    "Estimate",
    "Panel",
    "Parameters",
    "Scales",
    "Structure",
    "cell_moments",
    "estimate",
    "log_likelihood",
    "panel_of",
    "plain_scales",
    "starting_values",
    "triangular_weights",
]
