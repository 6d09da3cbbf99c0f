"""The one predictive type, and its summaries and scores."""

from jaxnow.kernels.density.merging import merge
from jaxnow.kernels.density.mixture import (
    Predictive,
    cdf,
    from_draws,
    log_density,
    mean,
    mixture,
    quantiles,
    variance,
)
from jaxnow.kernels.density.scores import crps, weighted_crps

__all__ = [
    "Predictive",
    "cdf",
    "crps",
    "from_draws",
    "log_density",
    "mean",
    "merge",
    "mixture",
    "quantiles",
    "variance",
    "weighted_crps",
]
