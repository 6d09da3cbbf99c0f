"""Weights for forecasts, and two ways to average their densities."""

from jaxnow.kernels.pooling.averages import linear_pool, quantile_average
from jaxnow.kernels.pooling.weights import (
    best_members,
    calm_emphasis,
    inverse_mse_weights,
    keep_widening,
    log_score_weights,
    width_factor,
    with_stand_ins,
)

__all__ = [
    "best_members",
    "calm_emphasis",
    "inverse_mse_weights",
    "keep_widening",
    "linear_pool",
    "log_score_weights",
    "quantile_average",
    "width_factor",
    "with_stand_ins",
]
